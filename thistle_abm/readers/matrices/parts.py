"""Telling survival from reproduction in a matrix, and writing those parts as a model file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.dispersal.forms import NO_DISPERSAL
from thistle_abm.model.rates import ROUND_OFF
from thistle_abm.model.schema import FORMAT, Document
from thistle_abm.numeric import Floats
from thistle_abm.readers.matrices.named_matrix import NamedMatrix
from thistle_abm.readers.parameter_names import kernel_parameters, matrix_identifiers

PARTS = ("survival", "fertility", "clonal")
NOT_SPLIT = (
    "a matrix alone does not say which entries are survival and which are reproduction. Name the "
    "stages that reproduce (--fertile) and those that their offspring enter (--newborn), or give "
    "U and F (--survival, --fertility)"
)
_ROUNDING = 0.005  # The share by which A and U + F + C may differ in a printed table.
_KERNEL = "seeds"
_FOUNDERS = 10
_MOST_PARAMETERS = 400  # Past this, as in a discretised IPM, names would only slow the analyses.


@dataclass(frozen=True, eq=False)
class YearMatrices:
    """One year's matrix A.

    Attributes:
        parts: U, F and C, stacked, if they are known.
        fault: Why they are not known, or are impossible; "" if all is well.
        notes: What was changed, or looks wrong.
    """

    label: str
    origin: str
    total: Floats
    parts: Floats | None
    fault: str = ""
    notes: tuple[str, ...] = ()


def combine_parts(given: dict[str, NamedMatrix]) -> YearMatrices:
    """A year from A, from its parts, or from both. With A, one of U and F implies the other."""
    first = next(iter(given.values()))
    parts = np.array(
        [given[p].values if p in given else np.zeros_like(first.values) for p in PARTS]
    )
    needed = [given["matrix"]] if "matrix" in given else given.values()
    if missing := next(filter(None, (matrix.missing for matrix in needed)), ""):
        raise InputError(f"{missing}. λ needs every entry: fill in a number, or 0 for none.")
    year = YearMatrices(first.label, first.origin, parts.sum(axis=0), parts)
    if "matrix" not in given:
        return year
    year = replace(year, total=first.values)
    if len(given) == 1:
        return replace(year, parts=None, fault=NOT_SPLIT)
    if missing := next(filter(None, (matrix.missing for matrix in given.values())), ""):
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


def split_by_stages(
    year: YearMatrices,
    stages: Sequence[str],
    fertile: Sequence[str | int],
    newborn: Sequence[str | int],
) -> YearMatrices:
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


def check_survival(year: YearMatrices, stages: Sequence[str], cap: bool) -> YearMatrices:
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


def matrix_document(
    stages: Sequence[str], parts: Floats, dispersal: Mapping[str, Any] | None, *, named: bool
) -> Document:
    """The model whose matrices are `parts`, over (year, U F C, to, from).

    Args:
        stages: The stages' names.
        parts: The entries. Those that differ between years become drivers.
        dispersal: The table of the kernel that disperses F.
        named: Whether the entries and the kernel's settings become parameters.
    """
    entries = np.argwhere(parts.sum(axis=0).transpose(0, 2, 1)).tolist()
    identifiers = matrix_identifiers(stages)
    document: Document = {"format": FORMAT, "parameters": {}, "drivers": {}, "dispersal": {}}
    tables: dict[str, Document] = {
        stage: {"kind": _kind(stage, bool(parts[:, 1, :, place].any())), "seeds": [], "fates": {}}
        for place, stage in enumerate(stages)
    }
    for part, origin, to in entries:
        name = f"{PARTS[part]}_{identifiers[origin]}_to_{identifiers[to]}"
        series = parts[:, part, to, origin]
        rate: str | float = name
        if np.ptp(series):
            document["drivers"][name] = {"series": series.tolist(), "order": "random"}
        elif named and len(entries) <= _MOST_PARAMETERS:
            document["parameters"][name] = float(series[0])
        else:
            rate = float(series[0])
        table = tables[stages[origin]]
        if PARTS[part] == "survival":
            table["fates"][stages[to]] = rate
        else:
            flight = {"dispersal": _KERNEL} if PARTS[part] == "fertility" else {}
            table["seeds"].append({"to": stages[to], "mean": rate, **flight})
    kernel = dict(dispersal or NO_DISPERSAL)
    if named and dispersal:
        kernel, values = kernel_parameters(dispersal)
        document["parameters"] |= values
    document["dispersal"][_KERNEL] = kernel
    document["stages"] = {stage: _without_empty(table) for stage, table in tables.items()}
    offspring = parts[:, 1:].sum(axis=(0, 1, 2))
    document["run"] = {"start": {stages[int(offspring.argmax())]: _FOUNDERS}}
    return _without_empty(document)


def model_comments(years: Sequence[str], has_dispersal: bool) -> dict[str | tuple[str, ...], str]:
    """The comments of the model file, by the table that each stands above."""
    notes: dict[str | tuple[str, ...], str] = {
        "": "Made from a projection matrix. Lengths are metres, and one step is a year.",
        "parameters": "The matrix's entries. For `thistle uncertainty`, write one as\n"
        "{ value = 0.5, se = 0.1 } or { value = 0.5, range = [0.3, 0.6] }.",
        "drivers": f"The entries that differ between {', '.join(years)}. Each simulated year "
        "takes all of them from one of those, at random.",
        "run": "Assumed: the founders are of the stage that leaves most offspring.",
    }
    if not has_dispersal:
        notes[f"dispersal.{_KERNEL}"] = (
            "NO DISPERSAL WAS NAMED, so every seed stays where its parent is. For an invasion, "
            "remove `stays`, and give your species' kernel and its distance in metres."
        )
    return notes


def _without_empty(table: Document) -> Document:
    return {key: value for key, value in table.items() if value}


def _kind(stage: str, fertile: bool) -> str:
    """A stage's `kind`. Without one, any stage that offspring enter would be counted as seeds."""
    if fertile:
        return "flowering"
    return "seed" if re.search(r"(?<![a-z])seed(s|bank)?(?![a-z])", stage.lower()) else "rosette"
