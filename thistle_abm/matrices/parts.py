"""Telling survival from reproduction in a matrix, as far as the user has said which is which."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.lifecycle.rates import ROUND_OFF
from thistle_abm.matrices.square import Square
from thistle_abm.numeric import Floats

PARTS = ("survival", "fertility", "clonal")
NOT_SPLIT = (
    "a matrix alone does not say which entries are survival and which are reproduction. Name the "
    "stages that reproduce (--fertile) and those that their offspring enter (--newborn), or give "
    "U and F (--survival, --fertility)"
)
_ROUNDING = 0.005  # The share by which A and U + F + C may differ in a printed table.


@dataclass(frozen=True, eq=False)
class Year:
    """One year's matrix A.

    Attributes:
        parts: U, F and C, stacked, if they are known.
        fault: Why they are not known, or describe no real lives; "" if all is well.
        notes: What was changed, or looks wrong.
    """

    label: str
    origin: str
    total: Floats
    parts: Floats | None
    fault: str = ""
    notes: tuple[str, ...] = ()


def from_squares(given: dict[str, Square]) -> Year:
    """A year from A, from its parts, or from both. With A, one of U and F implies the other."""
    first = next(iter(given.values()))
    parts = np.array(
        [given[p].values if p in given else np.zeros_like(first.values) for p in PARTS]
    )
    needed = [given["matrix"]] if "matrix" in given else given.values()
    if missing := next(filter(None, (square.missing for square in needed)), ""):
        raise InputError(f"{missing}. λ needs every entry: fill in a number, or 0 for none.")
    year = Year(first.label, first.origin, parts.sum(axis=0), parts)
    if "matrix" not in given:
        return year
    year = replace(year, total=first.values)
    if len(given) == 1:
        return replace(year, parts=None, fault=NOT_SPLIT)
    if missing := next(filter(None, (square.missing for square in given.values())), ""):
        return replace(year, parts=None, fault=missing)
    for place, part in enumerate(PARTS[:2]):
        if part not in given:
            rest = year.total - parts.sum(axis=0)
            parts[place] = np.where(rest > ROUND_OFF * year.total, rest, 0)
    summed = parts.sum(axis=0)
    if (apart := ~np.isclose(summed, year.total, rtol=_ROUNDING, atol=0)).any():
        fault = (
            f"{first.place(apart)}: the entry is {year.total[apart][0]:g}, but its parts sum to "
            f"{summed[apart][0]:g}. Mend one of them, or give the parts alone"
        )
        return replace(year, parts=None, fault=fault)
    return replace(year, parts=parts * (year.total / np.where(summed > 0, summed, 1)))


def by_stages(
    year: Year, stages: Sequence[str], fertile: Sequence[str | int], newborn: Sequence[str | int]
) -> Year:
    """Take the entries from fertile stages to newborn ones as F, and the rest as U."""
    columns, rows = _chosen(fertile, stages, "--fertile"), _chosen(newborn, stages, "--newborn")
    born = np.outer(rows, columns) * year.total
    if not born.any():
        notes = [f"{year.origin}: every entry that was named as reproduction is 0."]
    else:
        lacking = "--fertile" if newborn else "--newborn"
        notes = [
            f"The entry from {stage!r} to itself was taken as reproduction. If it is survival, "
            f"add {lacking}; if it is both, give U and F."
            for stage, entry in zip(stages, born.diagonal(), strict=True)
            if entry and not (fertile and newborn)
        ]
    parts = np.array([year.total - born, born, np.zeros_like(born)])
    return replace(year, parts=parts, fault="", notes=tuple(notes))


def _chosen(names: Sequence[str | int], stages: Sequence[str], flag: str) -> np.ndarray:
    """Which stages are named, or numbered from 1. Naming none means all."""
    places = {str(place + 1): place for place in range(len(stages))}
    places |= {stage.casefold(): place for place, stage in enumerate(stages)}
    places |= {stage: place for place, stage in enumerate(stages)}
    chosen = np.full(len(stages), not names)
    for name in names:
        text = str(name).strip()
        if text not in places and text.casefold() not in places:
            raise unknown("stage", name, stages, flag)
        chosen[places[text if text in places else text.casefold()]] = True
    return chosen


def check_survival(year: Year, stages: Sequence[str], cap: bool) -> Year:
    """Flag the stages whose survival is above 1 or, if asked to, scale it down to 1."""
    if year.parts is None:
        return year
    survival = year.parts[0].sum(axis=0)
    if not (over := survival > 1 + ROUND_OFF).any():
        return year
    listed = ", ".join(f"{stages[i]!r} ({survival[i]:.10g})" for i in np.flatnonzero(over)[:8])
    if cap:
        parts = year.parts.copy()
        parts[0] /= np.maximum(survival, 1)
        note = f"{year.origin}: survival was scaled down to 1 in {listed}."
        return replace(year, total=parts.sum(axis=0), parts=parts, notes=(*year.notes, note))
    advice = "If that is rounding, add --cap-survival; otherwise some of it is reproduction"
    if survival.max() > 1.05 and year.parts[0].sum(axis=1).max() <= 1 + ROUND_OFF:
        advice += ", or the matrix runs from row to column and needs --transpose"
    if survival.max() > 2 and year.parts[1].sum(axis=0).max() <= 1 + ROUND_OFF:
        advice = (
            "Are survival and fertility the wrong way round? If not, some of it is reproduction"
        )
    return replace(year, fault=f"{year.origin}: survival is above 1 in {listed}. {advice}")
