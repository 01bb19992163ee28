"""A run's tables as arrays over (year, replicate), in which NaN stands for no value.

This needs no pandas, whose import would be a tenth of a short run.
"""

import csv
import math
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from thistle_abm.numeric import Floats, Indices
from thistle_abm.text import unguard_cell


def read_yearly(
    source: Path | TextIO, columns: Sequence[str], by: str = "", blank: Sequence[str] = ()
) -> dict[str, Floats]:
    """Some columns of a table, over (column, year, replicate), for each value of the column `by`.

    Without `by` there is one such array, under "". The columns named in `blank` may have gaps.

    Raises:
        OSError: If it cannot be opened.
        ValueError: If it lacks a column, or its rows are not as a run writes them.
    """
    fields: list[tuple[str, type]] = [(name, float) for name in ("year", "replicate", *columns)]
    fields += [(by, object)] if by else []
    opened = source.open(encoding="utf-8-sig", newline="") if isinstance(source, Path) else source
    with closing(opened) as file:
        header = next(csv.reader([file.readline()]))
        if missing := [name for name, _ in fields if name not in header]:
            raise ValueError(f"it has no column {missing[0]!r}.")
        if not (first := file.readline()).strip():
            raise ValueError("it has no rows.")
        rows = np.loadtxt(
            chain([first], file),
            fields,
            comments=None,
            delimiter=",",
            converters={header.index(name): _number_or_nan for name in blank},
            usecols=[header.index(name) for name, _ in fields],
            ndmin=1,
            quotechar='"',
        )
    keys = rows[by].tolist() if by else [""] * rows.size
    number_of = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    numbered = np.array([rows["year"], rows["replicate"]])
    if not ((numbered >= 0) & (numbered < rows.size) & (numbered == np.floor(numbered))).all():
        raise ValueError("its years and replicates must each count up from 0.")
    places = [np.array([number_of[key] for key in keys]), *numbered.astype(np.int64)]
    values = np.full([len(columns), *(place.max() + 1 for place in places)], np.nan)
    if np.bincount(np.ravel_multi_index(places, values.shape[1:])).max() > 1:
        raise ValueError("a row is repeated.")
    for own, name in zip(values, columns, strict=True):
        own[*places] = rows[name]
    return {unguard_cell(key): values[:, number] for key, number in number_of.items()}


def _number_or_nan(cell: str) -> float:
    return float(cell) if cell else math.nan


def last_year_of_all(table: Floats) -> int:
    """The last year that every replicate reached, in a column without gaps; −1 if there is none."""
    return int((~np.isnan(table)).sum(axis=0).min()) - 1


def years_with_values(table: Floats) -> Indices:
    """The years in which any replicate has a value."""
    return np.flatnonzero(~np.isnan(table).all(axis=1))


def means(values: ArrayLike) -> Any:
    """The mean along the last axis of the values that are there; NaN where none is.

    A table gives one for each year, and a single year gives a number.
    """
    table = np.asarray(values, float)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(table, axis=-1) / (~np.isnan(table)).sum(axis=-1))[()]


def quantiles(values: ArrayLike, share: float) -> Any:
    """The same for a quantile. NumPy's `nanquantile` goes row by row, and warns of empty ones."""
    ordered = np.sort(np.asarray(values, float), axis=-1)  # NaN comes last.
    place = share * np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounded(place).astype(int), -1)
        for rounded in (np.floor, np.ceil)
    )
    return np.asarray(below + (above - below) * (place % 1))[..., 0][()]


def medians(values: ArrayLike) -> Any:
    """The same for the median."""
    return quantiles(values, 0.5)


def band(table: ArrayLike) -> Floats:
    """A row of each year's 5% point, and a row of its 95% point."""
    return np.array([quantiles(table, share) for share in (0.05, 0.95)])
