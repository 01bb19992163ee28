"""Refusing a result folder whose tables were changed, as by saving them from a spreadsheet."""

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError
from thistle_abm.model.build import build_life_cycle
from thistle_abm.runs.results.folder import CENSUS, FRONT, PROJECTION, RECORD
from thistle_abm.runs.results.stored import Results


def check_tables(results: Results) -> None:
    """Raise InputError unless the tables that playback reads are as a run writes them."""
    stages = set(
        build_life_cycle(results.record["model"], str(results.folder / RECORD)).census_stages
    )
    for name, table, keys, values in (
        (CENSUS, results.census, ["replicate", "year", "stage"], ["count"]),
        (FRONT, results.front, ["replicate", "year"], ["distance_m", "occupied_m2"]),
        (PROJECTION, results.projection, ["year", "stage"], ["expected"]),
    ):
        fault = _fault(table, keys, values, stages)
        if not fault and name == CENSUS and len(table) != len(results.front) * len(stages):
            fault = f"its rows do not match those of {FRONT}"
        if fault:
            raise InputError(
                f"{results.folder / name}: has been changed since the run: {fault}. "
                "Put the original back, or run again."
            )


def _fault(table: pd.DataFrame, keys: list[str], values: list[str], stages: set[str]) -> str:
    if missing := [column for column in keys + values if column not in table]:
        return f"it has no column {missing[0]!r}"
    for column in (column for column in keys + values if column != "stage" and len(table)):
        numbers = table[column]
        if numbers.dtype.kind not in "if" or (
            column != "expected" and not np.isfinite(numbers).all()
        ):
            return f"not all of {column!r} is numbers"
    if "stage" in keys and (strange := set(table["stage"]) - stages):
        return f"the model has no stage {min(map(str, strange))!r}"
    return "a row is repeated" if table.duplicated(keys).any() else ""
