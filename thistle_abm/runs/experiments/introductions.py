"""From the [[introductions]] of an experiment file, and the files that they name, to founders."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.schema import read_table
from thistle_abm.numeric import Floats
from thistle_abm.readers.calendar_years import ADD_START_YEAR, FIRST_CALENDAR_YEAR
from thistle_abm.readers.maps.coordinates import DEGREES, converted, read_crs
from thistle_abm.readers.maps.raster_file import is_raster
from thistle_abm.readers.maps.vector_file import is_vector
from thistle_abm.readers.notes import Notes, counted, listed, rows_listed
from thistle_abm.readers.patches.records import PatchList, PatchRecord, read_patch_list
from thistle_abm.readers.spreadsheet.sheet import name_key
from thistle_abm.runs.experiments.infestation import read_infestation
from thistle_abm.runs.experiments.land import Land
from thistle_abm.runs.experiments.placing import (
    OFF_THE_MAP,
    Place,
    UnusableError,
    on_other_ground,
    place_disc,
    place_polygon,
    points_on_grid,
    shapes_on_grid,
)
from thistle_abm.runs.experiments.schema import FounderTable, IntroductionTable
from thistle_abm.space.outlines import Outline

_KEYS_OF = {
    "a raster": {"table", "crs", "band", "scale", "nodata", "values"},
    "a table or vector file": {"table", "crs", "layer", "where", "columns", "units"},
    "a single point": {"crs", "x", "y", "longitude", "latitude"},
}
_LEAST_UNCERTAINTY = 30  # metres; assumed: a hand-held GPS does as well


def read_introductions(
    table: IntroductionTable,
    land: Land,
    cycle: LifeCycle,
    years: int,
    folder: Path,
    place: str,
    notes: Notes,
) -> list[Introduction]:
    """The founders of one [[introductions]] entry, in each year up to `years`."""
    if table.table is None:
        _check_keys(table, "a single point", place)
        return [_single(table, land, cycle, years, place, notes)]
    path, subject = folder / table.table, f"Patches {os.path.basename(table.table)}"  # noqa: PTH119
    if not is_vector(path) and is_raster(path):
        _check_keys(table, "a raster", place)
        when = _when(table, cycle, years, place)
        grounds = read_infestation(
            table, land.of_stage(when["stage"]), folder, place, notes, subject
        )
        found = [replace(each, **when) for each in grounds]
    else:
        _check_keys(table, "a table or vector file", place)
        stated = table.model_dump(exclude_unset=True, exclude={"where"})
        stated["start_year"] = land.start_year
        patches = read_patch_list(path, stated, table.where, years, notes, subject)
        found = _listed(patches, table, land, cycle, years, notes)
    places = len({(each.x, each.y, each.radius) for each in found})
    noun = "patch" if all(each.stage in cycle.focal_stages for each in found) else "place"
    stages = listed(dict.fromkeys(each.stage for each in found))
    total = f"{round(sum(each.count for each in found), 1):,.12g} founders ({stages})"
    notes.understood(subject, f"That gives {total} in {counted(places, noun)}.")
    return found


def _check_keys(table: IntroductionTable, kind: str, place: str) -> None:
    own = _KEYS_OF[kind] | set(FounderTable.model_fields)
    own -= {"radius", "area"} if kind == "a raster" else set()
    own |= _KEYS_OF["a single point"] if "table" in kind else set()  # Blanks were once filled so.
    if other := sorted(table.model_fields_set - own):
        raise InputError(f"{place}: {other[0]!r} does not apply to {kind}. Remove it.")


def census_stage(name: str, cycle: LifeCycle, where: str) -> str:
    """The census stage that a user means, in whatever case it is written."""
    stages = {name_key(stage): stage for stage in cycle.census_stages}
    stage = name if name in cycle.census_stages else stages.get(name_key(name), name)
    if stage not in cycle.census_stages:
        raise unknown("census stage", stage, cycle.census_stages, where)
    return stage


def _when(table: FounderTable, cycle: LifeCycle, years: int, where: str) -> dict[str, Any]:
    """The stage, the years and the name of an introduction."""
    stage = census_stage(table.stage or cycle.focal_stages[-1], cycle, where)
    if table.year > years:
        dated = f" {ADD_START_YEAR}" if table.year >= FIRST_CALENDAR_YEAR else ""
        raise InputError(
            f"{where}: year {table.year} is after the run's last, {years}. Years count from 0."
            f"{dated}"
        )
    if table.until is not None and (table.every is None or table.until < table.year):
        raise InputError(f"{where}: 'until' needs 'every', and cannot be before 'year'.")
    last = table.year if table.every is None else years if table.until is None else table.until
    arrivals = range(table.year, min(last, years) + 1, table.every or 1)
    return {"stage": stage, "years": arrivals, "name": table.name}


def _founded(place: Place, table: FounderTable, where: str, share: float = 1.0) -> Introduction:
    """The place with its count, or a share of that."""
    if table.count is not None:
        return replace(place.ground, count=table.count * place.on_map * share)
    if table.density is None:
        raise InputError(
            f"{where}: give a 'count' of the individuals introduced, or a 'density' per m²."
        )
    if not place.habitat_m2:
        raise InputError(f"{where}: a 'density' needs a 'radius', an 'area' or a polygon.")
    return replace(place.ground, count=float(f"{table.density * place.habitat_m2:.10g}"))


def _single(
    table: IntroductionTable, land: Land, cycle: LifeCycle, years: int, where: str, notes: Notes
) -> Introduction:
    when, own, degrees = (
        _when(table, cycle, years, where),
        (table.x, table.y),
        (table.longitude, table.latitude),
    )
    land = land.of_stage(when["stage"])
    given = [pair for pair in (own, degrees) if pair != (None, None)]
    if len(given) > 1 or (given and None in given[0]):
        raise InputError(f"{where}: give both 'x' and 'y', or both 'longitude' and 'latitude'.")
    (x, y), shown = land.grid.centre_point, "the centre of the grid"
    if given:
        stated = DEGREES if table.crs is None and given[0] is degrees else table.crs
        crs = None if stated is None else read_crs(stated, where)
        x, y = points_on_grid(land, np.array(given, float).T, crs, where)[:, 0].tolist()
        shown = f"the point ({given[0][0]:.10g}, {given[0][1]:.10g})"
    try:
        place = place_disc(land, x, y, table.disc_radius, measured=table.count is None)
    except UnusableError as error:
        off = str(error) == OFF_THE_MAP
        remedy = why_off_the_map(land, np.array(given[0], float), crs) if off else "Move it."
        raise InputError(f"{where}: {shown} is {error}. {remedy}") from None
    if lost := land.lost_class(place.ground.x, place.ground.y):
        notes.warnings.append(f"{where}: the point is {on_other_ground(lost, land)}.")
    return replace(_founded(place, table, where), **when)


def why_off_the_map(land: Land, given: Floats, crs: Any) -> str:
    """The likely slip in a point that is off the map, and where the map is."""
    (x, y), grid = given.tolist(), land.grid
    slips = [("Its two coordinates are the wrong way round.", (y, x), crs)]
    slips += [("A minus sign is missing, or one too many.", p, crs) for p in ((-x, y), (x, -y))]
    if crs is None and grid.crs:
        remedy = f"It is in degrees: add crs = \"{DEGREES}\", or use 'longitude' and 'latitude'."
        slips.append((remedy, (x, y), read_crs(DEGREES, "")))
    for slip, point, system in slips:
        east, north = points_on_grid(land, np.array(point)[:, None], system, "")[:, 0]
        if 0 < east < grid.sides[0] and 0 < north < grid.sides[1]:
            return slip
    corners = np.array(grid.corner)[:, None] + [[0, grid.sides[0]], [0, grid.sides[1]]]
    if land.frame:
        corners = converted(corners, land.frame.crs, crs or land.frame.own_crs)
    (west, east), (south, north) = corners
    return (
        f"The grid runs from about ({west:.8g}, {south:.8g}) to ({east:.8g}, {north:.8g}). If the "
        "point is in another coordinate system, state its 'crs'."
    )


def _listed(
    patches: PatchList,
    table: IntroductionTable,
    land: Land,
    cycle: LifeCycle,
    years: int,
    notes: Notes,
) -> list[Introduction]:
    """The founders of every usable record. Faults, and skipped records, are each told together."""
    shapes = np.array([record.shape for record in patches.records], object)
    shapes = shapes_on_grid(land, shapes, patches.crs, patches.origin)
    found: dict[PatchRecord, list[Introduction]] = {}
    faults: dict[str, list[str]] = {}
    cut, far = [], _far_off(shapes, patches, table, land)
    for record, shape, is_far in zip(patches.records, shapes, far, strict=True):
        try:
            if is_far:
                raise UnusableError(OFF_THE_MAP)
            own = _with_columns(table, record)
            when = _when(own, cycle, years, "")
            parts = list(_places(land.of_stage(when["stage"]), shape, own))
            found[record] = [replace(_founded(p, own, "", 1 / len(parts)), **when) for p in parts]
            cut += [record.label] if min(part.on_map for part in parts) < 0.999 else []
        except UnusableError as reason:
            patches.skipped.setdefault(str(reason), []).append(record.label)
        except InputError as error:
            faults.setdefault(str(error).lstrip(": "), []).append(record.label)
    if faults:
        lines = [f"{rows_listed(labels)}: {fault}" for fault, labels in faults.items()]
        joiner = "\n  " if lines[1:] else " "
        raise InputError(f"{patches.origin}:{joiner}{listed(lines, joiner)}")
    found = {record: kept for record, own in found.items() if (kept := [e for e in own if e.count])}
    skipped = "; ".join(f"{why}: {rows_listed(labels)}" for why, labels in patches.skipped.items())
    if not found and skipped:
        hint = ""
        if far.size and far[0]:
            x, y = point = np.array(patches.records[0].shape.bounds[:2])
            cause = why_off_the_map(land, point, patches.crs)
            hint = f" {patches.records[0].label.title()} is at ({x:.10g}, {y:.10g}). {cause}"
        raise InputError(f"{patches.origin}: no record can be used. They are {skipped}.{hint}")
    if skipped:
        number = counted(sum(map(len, patches.skipped.values())), "record")
        notes.warnings.append(f"{patches.origin}: skipped {number}. They are {skipped}.")
    if cut:
        notes.warnings.append(
            f"{patches.origin}: only the part on the grid gets founders, of {rows_listed(cut)}."
        )
    notes.warnings += [f"{patches.origin}: {doubt}" for doubt in _doubts(found, land)]
    return [each for own in found.values() for each in own]


def _far_off(
    shapes: NDArray[Any], patches: PatchList, table: IntroductionTable, land: Land
) -> NDArray[np.bool_]:
    """Which records cannot reach the grid, as most of a national export cannot."""
    import shapely

    sizes = np.array(
        [[r.values.get(key, 0) for key in ("radius", "area")] for r in patches.records]
    )
    radii, areas = np.abs(sizes).reshape(-1, 2).T
    reach = (table.disc_radius + radii + np.sqrt(areas) + land.grid.cell_size)[:, None]
    bounds = shapely.bounds(shapes).reshape(-1, 4)
    near = (bounds[:, 2:] >= -reach) & (bounds[:, :2] <= land.grid.sides + reach)
    return np.asarray(~near.all(axis=1))


def _with_columns(table: IntroductionTable, record: PatchRecord) -> FounderTable:
    """A record's own values, with the entry's keys in its blanks."""
    keys = table.model_dump(exclude_unset=True, include=set(FounderTable.model_fields))
    own = {
        key: int(cell) if isinstance(cell, float) and cell.is_integer() else cell
        for key, cell in record.values.items()
    }
    if own.get("area") == 0:  # Exports write 0 for an area that was not measured.
        del own["area"]
    sized = any(either.get(key) for either in (own, keys) for key in ("radius", "area"))
    if "count" in keys and not (sized or record.shape.area):
        own.pop("density", None)
    for pair in (("count", "density"), ("radius", "area")):
        if given := [key for key in pair if key in own]:
            keys = {key: value for key, value in keys.items() if key not in pair}
            own = {key: value for key, value in own.items() if key not in given[1:]}
    return read_table(FounderTable, keys | own, "")


def _places(land: Land, shape: Outline, table: FounderTable) -> Iterator[Place]:
    """Where a record's founders go: several places only if it is several points."""
    import shapely

    dimension, radius = shapely.get_dimensions(shape), table.disc_radius
    if dimension == 1 and not table.radius:
        raise UnusableError("a line, which needs a 'radius' to say how far each side is infested")
    if dimension:
        finite = dimension == 1 and np.isfinite(shape.bounds).all()
        yield place_polygon(land.grid, shape.buffer(radius) if finite else shape)
        return
    for x, y in shapely.get_coordinates(shape).tolist():
        yield place_disc(land, x, y, radius, measured=table.count is None)


def _doubts(found: dict[PatchRecord, list[Introduction]], land: Land) -> Iterator[str]:
    """What may make the founders other than the user thinks."""
    first = {record: own[0] for record, own in found.items()}
    points = {record: each for record, each in first.items() if each.outline is None}
    lost = {
        r.label: own
        for r, each in points.items()
        if (own := land.of_stage(each.stage).lost_class(each.x, each.y))
    }
    for label, own in list(lost.items())[:1]:
        more = f" That is so for {len(lost):,} points in all." if len(lost) > 1 else ""
        yield f"{label}: the point is {on_other_ground(own, land)}.{more}"
    for doubt in dict.fromkeys(doubt for record in first for doubt in record.doubts):
        yield f"{rows_listed([r.label for r in first if doubt in r.doubts])}: {doubt}"
    least = max(_LEAST_UNCERTAINTY, land.grid.cell_size)
    if vague := [r for r, each in first.items() if r.uncertainty > max(least, each.radius)]:
        yield (
            f"the position of {counted(len(vague), 'record')} is uncertain by over {least:.0f} m, "
            f"and up to {max(r.uncertainty for r in vague):,.0f} m: "
            f"{rows_listed([r.label for r in vague])}. 'where' can leave them out."
        )
    places = Counter((each.x, each.y, each.stage, each.years) for each in first.values())
    if repeats := sum(places.values()) - len(places):
        yield (
            f"founders are added up for {counted(repeats, 'record')} at the place of an earlier "
            "one. If they are visits to the same plants, keep one season's with 'where'."
        )
