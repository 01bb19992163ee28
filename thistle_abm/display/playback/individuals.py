"""Single plants and seed flights, packed for the page."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from thistle_abm.display.playback.packing import EXACT, pack
from thistle_abm.results.stored import Results

_PLANT_COLUMNS = ["stage", "x", "y", "size", "flowered", "damage"]
_FLIGHT_COLUMNS = ["from_x", "from_y", "to_x", "to_y"]
_UNKNOWN = -1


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
    `complete` is False.
    """
    plants, flights = results.plants, results.flights
    packed: dict[str, Any] = {"plants": {}, "flights": {}, "sizes": {}, "complete": True}
    tables: list[tuple[str, pd.DataFrame, list[str]]] = []
    if flights is not None:
        tables.append(("flights", flights, _FLIGHT_COLUMNS))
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
        tables.append(("plants", plants, _PLANT_COLUMNS))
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
