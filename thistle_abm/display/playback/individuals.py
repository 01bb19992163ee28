"""Single plants and seed flights, packed for the page."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from thistle_abm.display.patches import grid_corner
from thistle_abm.display.playback.frames import EXACT, pack
from thistle_abm.runs.results.stored import Results

_PLANT_COLUMNS = ["stage", "x", "y", "size", "flowered", "damage"]
_FLIGHT_COLUMNS = ["from_x", "from_y", "to_x", "to_y"]
_UNKNOWN = -1
_STEPS_IN_CELL = 2**14  # Positions are kept to 2 mm in a cell of 30 m.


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
    corner = dict(zip("xy", grid_corner(results.maps), strict=True))
    side, offsets = results.record["settings"]["cell_size"], {}
    for name in axes:
        metres = pd.to_numeric(table[f"{name}_m"], errors="coerce")
        offset = ((metres - corner[name[-1]]) / side - table[name]).fillna(0.5)
        offsets[f"{name}_m"] = (offset * _STEPS_IN_CELL).round() / _STEPS_IN_CELL
    return table.assign(**offsets), [*columns, *offsets]
