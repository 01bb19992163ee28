"""From an experiment's [lines] to the networks that carry seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.lines import Lines
from thistle_abm.engines.base.zoning import Zoning
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import idle_warning
from thistle_abm.model.names import Namespace
from thistle_abm.model.rates import PROBABILITY, Domain
from thistle_abm.readers.maps.vector_file import describe_shapes, read_features
from thistle_abm.readers.notes import Notes, counted
from thistle_abm.readers.row_filter import matching_rows
from thistle_abm.runs.experiments.land import Land
from thistle_abm.runs.experiments.placing import shapes_on_grid
from thistle_abm.runs.experiments.schema import LinesTable
from thistle_abm.space.network import Network, join_lines

_JOURNEY = Domain(1e-3, 1e6, "a length from 0.001 to 1000000 metres")
_MARGIN = 0.1  # Lines are followed this share of the map's side beyond it, since they may return.
_WAYS = {
    "both": "either way along the lines, and turn back at a dead end",
    "downstream": "the way that each line was drawn, and stop where one ends",
    "reversed": "against the way that each line was drawn, and stop where one begins",
}


def read_lines(
    name: str, table: LinesTable, land: Land, cycle: LifeCycle, origin: Path, notes: Notes
) -> Lines:
    """One network of roads or streams, from the experiment at `origin`."""
    place, subject = f"{origin}: lines.{name}", f"Lines {name}"
    if land.grid.wrap:
        raise InputError(f'{place}: lines cannot wrap round the map. Use edges = "absorb".')
    names = Namespace(cycle.table, str(origin))
    share = names.rate(table.share, f"lines.{name}.share", PROBABILITY, names.constants)
    distance = names.rate(table.distance, f"lines.{name}.distance", _JOURNEY, names.constants)
    network = _read_network(table, land, origin.parent, place, subject, notes)
    stages, formulas = _stages(table, cycle, place, notes), (table.share, table.distance)
    lines = Lines(name, network, land.grid, table.within, share, distance, stages, formulas)
    carrier = lines.under(cycle)
    notes.understood(
        subject,
        f"Of the seeds that land within {table.within:g} m of a line, {100 * carrier.share:.4g}% "
        f"are carried, for {carrier.distance:,.6g} m on average, and are set down within "
        f"{table.within:g} m of it. That is in the stage {' and '.join(map(repr, stages))}.",
        f"They go {_WAYS[table.direction]}. At a junction every way on is equally likely.",
    )
    return lines


def _read_network(
    table: LinesTable, land: Land, folder: Path, place: str, subject: str, notes: Notes
) -> Network:
    import shapely

    features = read_features(folder / table.file, table.layer, table.crs, lines_first=True)
    shapes, said = features.shapes[matching_rows(features, table.where)], features.reading
    said += [f"'where' keeps {describe_shapes(shapes)}."] if table.where else []
    notes.warnings += features.warnings
    parts = _single_parts(shapes)
    if (others := parts[shapely.get_dimensions(parts) != 1]).size:
        cause = f"{features.origin}: only lines carry seeds, and not {describe_shapes(others)}."
        if others.size == parts.size:
            raise InputError(f"{cause} Give the centre lines of the roads or streams.")
        notes.warnings.append(f"{cause} They were left out.")
    lines = parts[shapely.get_dimensions(parts) == 1]
    lines = shapes_on_grid(land, lines, features.crs, features.origin)
    vertices, owners = shapely.get_coordinates(lines, return_index=True)
    if (broken := np.unique(owners[~np.isfinite(vertices).all(axis=1)])).size:
        lines = np.delete(lines, broken)
        notes.warnings.append(
            f"{features.origin}: left out, for coordinates that are not numbers or cannot be put "
            f"on this map: {counted(broken.size, 'line')}."
        )
    (width, height), margin = land.grid.sides, _MARGIN * max(land.grid.sides) + table.within
    lines = shapely.clip_by_rect(lines, -margin, -margin, width + margin, height + margin)
    lines = _single_parts(shapely.reverse(lines) if table.direction == "reversed" else lines)
    lines, network = lines[shapely.length(lines) > 0], None
    on_map = float(shapely.length(shapely.clip_by_rect(lines, 0, 0, width, height)).sum())
    if shapely.dwithin(lines, shapely.box(0, 0, width, height), table.within).any():
        two_way = table.direction == "both"
        network = join_lines(lines, table.snap, (width, height), two_way=two_way)
    if network is None:
        raise InputError(
            f"{place}: no line of {table.file} lies on the grid. Check its coordinate system, and "
            "any 'where' and 'snap'."
        )
    notes.understood(
        subject,
        *said,
        f"{on_map / 1000:,.4g} km lie on the grid. Lines join where they cross, or end within "
        f"{table.snap:g} m of another, which makes {counted(network.junction_count, 'junction')}.",
    )
    if stops := np.flatnonzero(network.stops).tolist():
        x, y = network.positions(network.ends[[stops[0] >> 1]] - 1e-6)[:, 0] + land.grid.corner
        notes.warnings.append(
            f"{place}: the flow stops within the map at {counted(len(stops), 'place')}, such as "
            f"({x:.0f}, {y:.0f}), and seeds that get there are set down. If the water goes on, a "
            "line is drawn the wrong way, or a gap needs a larger 'snap'."
        )
    return network


def _single_parts(shapes: NDArray[Any]) -> NDArray[Any]:
    """The points, lines and polygons of some shapes, one by one."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))
    return np.asarray(parts[~shapely.is_empty(parts)])


def _stages(table: LinesTable, cycle: LifeCycle, place: str, notes: Notes) -> tuple[str, ...]:
    """The stages in which seeds are carried: by default, all that the focal plant's are shed to."""
    outputs = [(s.species, seeds) for s in cycle.stages.values() for seeds in s.seeds]
    sown = list(dict.fromkeys(seeds.to for _, seeds in outputs))
    for stage in table.stages:
        if stage not in sown:
            raise unknown("stage that seeds enter", stage, sown, f"{place}.stages")
    own = [seeds.to for name, seeds in outputs if name == cycle.focal.name and not seeds.clonal]
    stages = tuple(dict.fromkeys(table.stages or own))
    if not stages:
        raise InputError(f"{place}: the plant sheds no seeds. Name the 'stages' to be carried.")
    if mixed := [s.to for _, s in outputs if s.clonal and s.to in own and s.to in stages]:
        notes.warnings.append(
            f"{place}: clonal offspring enter {mixed[0]!r} as seeds do, and are carried too. To "
            "keep them apart, let the seeds pass through a within-year stage."
        )
    return stages


def lines_warnings(lines: Sequence[Lines], cycle: LifeCycle) -> tuple[str, ...]:
    """The model's warnings, now that lines use some of its parameters and carry its seeds."""
    used = {idle_warning(name) for each in lines for name in each.inputs}
    return (
        *(warning for warning in cycle.warnings if warning not in used),
        "λ and c* leave out the seeds that lines carry. The simulation and the spatial projection "
        "take them in.",
    )


def check_lines(lines: Lines, zoning: Zoning, origin: Path) -> None:
    """Refuse a share or a distance that would differ from place to place."""
    for name in sorted(lines.inputs):
        values = {cycle.conditions()[name] for cycle in zoning.variants()}
        if name in zoning.layers.varying or values != {zoning.base.values[name]}:
            raise InputError(
                f"{origin}: lines.{lines.name}: depends on {name!r}, which a layer, a class or a "
                "treatment changes. Lines carry alike everywhere and in every year: compare values "
                "under [factors], or give each kind of line a table of its own, with 'where'."
            )
