"""The playback page: its data as JSON, with the files of web/ written in around it."""

import html
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thistle_abm.display import wording
from thistle_abm.display.patches import grid_corner
from thistle_abm.display.playback import palette
from thistle_abm.display.playback.data import PlaybackData, playback_data
from thistle_abm.display.playback.frames import EXACT, Frame, pack
from thistle_abm.display.playback.fronts import Fronts
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.yearly import band

MAP_BYTES = 14_000_000  # With single plants and the charts, a page stays under 20 MB.
_NOTEBOOK_MAP_BYTES = 3_000_000
_INDIVIDUAL_SHARE = 0.2
# In the order in which they build on one another.
MAP_SCRIPTS = ("words", "unpack", "scales", "camera", "ground", "patches", "maps", "legend")
_SCRIPTS = (
    *MAP_SCRIPTS,
    *("scene", "symbols", "plants", "fronts", "readout", "charts", "transport", "main"),
)
_PLANT_COLUMNS = ["stage", "x", "y", "size", "flowered", "damage"]
_FLIGHT_COLUMNS = ["from_x", "from_y", "to_x", "to_y"]
_UNKNOWN = -1
_STEPS_IN_CELL = 2**14  # Positions are kept to 2 mm in a cell of 30 m.


def read_scripts(names: Iterable[str]) -> list[str]:
    """The text of some scripts of web/."""
    web = resources.files(__package__) / "web"
    return [(web / f"{name}.js").read_text("utf-8") for name in names]


def playback_page(playback: PlaybackData, speed: float, map_bytes: int = MAP_BYTES) -> str:
    """The whole page, which begins at `speed` frames a second."""
    web = resources.files(__package__) / "web"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    run = _content(playback, int(_INDIVIDUAL_SHARE * map_bytes)) | {"speed": speed}
    return environment.from_string((web / "page.html").read_text("utf-8")).render(
        playback=playback,
        run=run,
        words=wording,
        darkened=palette.darkened,
        colours=playback.colours,
        style=(web / "page.css").read_text("utf-8"),
        scripts=read_scripts(_SCRIPTS),
        speeds=sorted({0.5, 1, 2, 4, 8, 16, speed}),
    )


def notebook_frame(results: Results) -> str:
    """A lighter page, in a frame that keeps its scripts and styles apart from the notebook's."""
    page = playback_page(playback_data(results, _NOTEBOOK_MAP_BYTES), 2, _NOTEBOOK_MAP_BYTES)
    return (
        f'<iframe title="Playback" sandbox="allow-scripts" srcdoc="{html.escape(page)}" '
        'style="width: 100%; height: 860px; border: 0; border-radius: 12px"></iframe>'
    )


def _listed(values: ArrayLike) -> Any:
    """Nested lists, with None for what is not finite."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()


def _plain(frames: list[Frame | None]) -> list[dict[str, Any] | None]:
    return [vars(frame) if frame else None for frame in frames]


def _fronts(fronts: Fronts) -> dict[str, Any]:
    joint = {year: [c.round(2).tolist() for c in each] for year, each in fronts.joint.items()}
    return {"starts": fronts.starts, "outline": fronts.outline.tolist(), "joint": joint}


def _content(playback: PlaybackData, individual_bytes: int) -> dict[str, Any]:
    summary, map_frames, years = playback.summary, playback.map_frames, playback.years
    many, wave_distance = summary.replicates > 1, playback.wave_distance
    simulated = map_frames.simulated.frames
    with playback.results._open_maps() as maps:
        has_reach = "reached" in maps
    single_plants = map_frames.simulated.block == 1 and bool(simulated)
    return {
        "grid": playback.grid,
        "cellSize": playback.cell_size,
        **playback.axes.for_page(),
        "ground": map_frames.ground.for_page() if map_frames.ground else None,
        "coverLight": palette.COVER_LIGHT,
        "patches": [vars(patch) for patch in map_frames.patches],
        "years": years,
        "stages": [
            {
                "name": name,
                "seed": summary.cycle.stages[name].kind == "seed",
                "focal": name in summary.cycle.focal_stages,
            }
            for name in playback.stages
        ],
        "groups": [
            {
                "title": title,
                "stages": stages,
                "limits": playback.density_limits(n),
                "band": _listed(band(playback.numbers(n))) if many else None,
            }
            for n, (title, stages) in enumerate(playback.groups)
        ],
        "replicates": [
            {
                "number": number,
                "counts": summary.counts[:, years, number].T.tolist(),
                "distance": _listed(summary.distance[years, number]),
                "area": _listed(summary.area[years, number]),
                "frames": _plain(simulated[n]) if simulated else None,
            }
            for n, number in enumerate(playback.replicates)
        ],
        "species": [
            vars(each) | {"reach": _listed(each.reach[:, playback.replicates].T)}
            for each in playback.species
        ],
        "traits": [
            {
                "title": trait.title,
                "group": trait.group,
                "limits": trait.limits,
                "frames": [_plain(frames) for frames in trait.frames],
                "means": _listed(trait.means[:, playback.replicates].T),
                "band": _listed(band(trait.means)) if many else None,
                "projected": _listed(trait.projected),
            }
            for trait in playback.traits.values()
        ],
        "group": playback.group,
        "replicate": playback.replicates.index(playback.replicate),
        "expected": _listed(playback.expected),
        "projected": _plain(map_frames.projected.frames[0]),
        "stills": {name: vars(frame) for name, frame in map_frames.stills.items()},
        "reachedOf": summary.replicates if has_reach else len(simulated),
        "view": playback.view,
        "hasFront": summary.has_front,
        "frontBand": _listed(band(summary.distance[years])) if many else None,
        "fronts": _fronts(playback.fronts),
        "waveDistance": None if wave_distance is None else wave_distance.tolist(),
        "individuals": (
            pack_individuals(
                playback.results, playback.stages, playback.replicates, years, individual_bytes
            )
            if single_plants
            else None
        ),
        "colours": playback.colours,
        "ramps": palette.ramp_bytes(
            palette.RAMPS | {s.hue: palette.SPECIES_RAMPS[s.hue] for s in playback.species}
        ),
        "fade": palette.FADE,
    }


def pack_individuals(
    results: Results,
    stages: Sequence[str],
    replicates: Sequence[int],
    years: Sequence[int],
    most_bytes: int,
) -> dict[str, Any]:
    """Tables of `plants` and `flights` by "replicate year", a column after another.

    A plant's `stage` is its place in `stages`, and its `size` runs from 0 to 1 between its stage's
    `sizes`. What is not known is -1. The earliest years are kept if not all fit, and then
    `complete` is False. If `exact` says so of a table, it ends with the offsets east and north of
    each of its points from the corner of its cell, in cells. `grain` is in cells too.
    """
    plants, flights = results.plants, results.flights
    packed: dict[str, Any] = {"plants": {}, "flights": {}, "sizes": {}, "complete": True}
    settings = results.record["settings"]
    packed["grain"] = (settings.get("grain") or 0) / settings["cell_size"]
    tables: list[tuple[str, pd.DataFrame, list[str]]] = []
    if flights is not None:
        tables.append(("flights", *_with_offsets(results, flights, _FLIGHT_COLUMNS)))
    if plants is not None:
        sizes = plants.groupby("stage")["size"]
        least, most = sizes.transform("min"), sizes.transform("max")
        ends = sizes.agg(["min", "max"]).dropna()
        packed["sizes"] = [list(ends.loc[n]) if n in ends.index else None for n in stages]
        plants = plants.assign(
            stage=plants["stage"].map({name: n for n, name in enumerate(stages)}),
            # Rounded, since the last digits of a symbol's size and colour would double the page.
            size=((plants["size"] - least) / (most - least).replace(0, 1) * 128).round() / 128,
            damage=(plants["damage"] * 128).round() / 128,
        )
        tables.append(("plants", *_with_offsets(results, plants, _PLANT_COLUMNS)))
    packed["exact"] = {kind: columns[-1].endswith("_m") for kind, _, columns in tables}
    parts = [
        (key, kind, rows[columns])
        for kind, table, columns in tables
        for key, rows in table[
            table["replicate"].isin(replicates) & table["year"].isin(years)
        ].groupby(["year", "replicate"])
    ]
    for (year, replicate), kind, rows in sorted(parts, key=lambda part: part[:2]):
        text = pack(rows.astype(float).fillna(_UNKNOWN).to_numpy().T, EXACT)
        most_bytes -= len(text) + 40
        if most_bytes < 0:
            return packed | {"complete": False}
        packed[kind][f"{replicate} {year}"] = {"rows": len(rows), "columns": text}
    return packed


def _with_offsets(
    results: Results, table: pd.DataFrame, columns: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Turn the columns of metres, if the table has them, into offsets, and list them too."""
    axes = [name for name in columns if name[-1] in "xy"]
    if not all(f"{name}_m" in table for name in axes):
        return table, columns
    with results._open_maps() as maps:
        corner = dict(zip("xy", grid_corner(maps), strict=True))
    side, offsets = results.record["settings"]["cell_size"], {}
    for name in axes:
        metres = pd.to_numeric(table[f"{name}_m"], errors="coerce")
        offset = ((metres - corner[name[-1]]) / side - table[name]).fillna(0.5)
        offsets[f"{name}_m"] = (offset * _STEPS_IN_CELL).round() / _STEPS_IN_CELL
    return table.assign(**offsets), [*columns, *offsets]
