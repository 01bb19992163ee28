"""From the parts of a matrix to a model file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from thistle_abm.lifecycle.dispersal import NO_DISPERSAL
from thistle_abm.lifecycle.schema import FORMAT, Document
from thistle_abm.matrices.parts import PARTS
from thistle_abm.numeric import Floats

_KERNEL = "seeds"
_FOUNDERS = 10
_MOST_PARAMETERS = 400  # Past this, as in a discretised IPM, names would only slow the analyses.


def matrix_document(
    stages: Sequence[str], parts: Floats, dispersal: Mapping[str, Any] | None, *, named: bool
) -> Document:
    """The model whose matrices are `parts`, over (year, U F C, to, from).

    Args:
        stages: The stages' names.
        parts: The entries. Those that differ between years become drivers.
        dispersal: The table of the kernel that F flies by.
        named: Whether the entries and the kernel's settings become parameters.
    """
    entries = np.argwhere(parts.sum(axis=0).transpose(0, 2, 1)).tolist()
    words = _words(stages)
    document: Document = {"format": FORMAT, "parameters": {}, "drivers": {}, "dispersal": {}}
    tables: dict[str, Document] = {
        stage: {"kind": _kind(stage, bool(parts[:, 1, :, place].any())), "seeds": [], "fates": {}}
        for place, stage in enumerate(stages)
    }
    for part, origin, to in entries:
        name, series = f"{PARTS[part]}_{words[origin]}_to_{words[to]}", parts[:, part, to, origin]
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
    kernel = document["dispersal"][_KERNEL] = dict(dispersal or NO_DISPERSAL)
    for key, value in (dispersal or {}).items():
        if named and isinstance(value, int | float):
            kernel[key] = f"dispersal_{key}"
            document["parameters"][kernel[key]] = value
    document["stages"] = {stage: _filled(table) for stage, table in tables.items()}
    offspring = parts[:, 1:].sum(axis=(0, 1, 2))
    document["run"] = {"start": {stages[int(offspring.argmax())]: _FOUNDERS}}
    return _filled(document)


def comments(years: Sequence[str], has_dispersal: bool) -> dict[str | tuple[str, ...], str]:
    """What the model file says to its reader."""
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


def _filled(table: Document) -> Document:
    return {key: value for key, value in table.items() if value}


def _kind(stage: str, fertile: bool) -> str:
    """Said outright, because by default any stage that offspring enter is counted as seeds."""
    if fertile:
        return "flowering"
    return "seed" if re.search(r"(?<![a-z])seed(s|bank)?(?![a-z])", stage.lower()) else "rosette"


def _words(stages: Sequence[str]) -> list[str]:
    """The stages as they stand in parameters' names: as short words if possible, else numbers."""
    plain = (unicodedata.normalize("NFKD", stage).encode("ascii", "ignore") for stage in stages)
    words = [re.sub(r"[\W_]+", "_", stage.decode()).strip("_").lower() for stage in plain]
    clear = all(0 < len(word) <= 20 and "_to_" not in f"_{word}_" for word in words)
    if clear and len(set(words)) == len(words):
        return words
    return [str(number) for number in range(1, len(stages) + 1)]
