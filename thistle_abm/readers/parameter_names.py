"""Naming the parameters of a model file that is made from a census or from a matrix."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from thistle_abm.model.schema import Document

_LONGEST_CENSUS_NAME = 30
_LONGEST_MATRIX_NAME = 20


def unique_name(name: str, taken: Collection[str], separator: str = "_") -> str:
    """`name`, with a number after it if it is taken."""
    numbered = (f"{name}{separator}{number}" for number in range(2, len(taken) + 2))
    return next(candidate for candidate in (name, *numbered) if candidate not in taken)


def _ascii_words(stage: str) -> list[str]:
    """The words of a stage's name, in lower case and without accents."""
    unaccented = unicodedata.normalize("NFKD", stage).encode("ascii", "ignore").decode()
    return re.findall("[a-z0-9]+", unaccented.lower())


def census_identifiers(stages: Sequence[str]) -> dict[str, str]:
    """For each stage of a census, a distinct identifier that can begin a parameter's name.

    'Small rosette' gives the `small_rosette` of `small_rosette_to_adult`. The word "to" is dropped
    because it joins two stages, and "new" is reserved for recruits.
    """
    identifiers: dict[str, str] = {}
    for stage in stages:
        words = [word for word in _ascii_words(stage) if word != "to"]
        name = "_".join(words)[:_LONGEST_CENSUS_NAME]
        if not name[:1].isalpha():
            name = f"stage_{name}".rstrip("_")
        identifiers[stage] = unique_name(name, [*identifiers.values(), "new"])
    return identifiers


def matrix_identifiers(stages: Sequence[str]) -> list[str]:
    """For each stage of a matrix, what stands for it in a name such as `survival_small_to_large`.

    If any stage's name is long or ambiguous, all are numbered from 1 instead, as the rows are.
    """
    words = [_ascii_words(stage) for stage in stages]
    names = ["_".join(each) for each in words]
    short = all(0 < len(name) <= _LONGEST_MATRIX_NAME for name in names)
    ambiguous = len(set(names)) < len(names) or any("to" in each for each in words)
    if short and not ambiguous:
        return names
    return [str(number) for number in range(1, len(stages) + 1)]


def kernel_parameters(kernel: Mapping[str, Any]) -> tuple[Document, dict[str, float]]:
    """Turn the numbers in a kernel's table into parameters, so that users can set and vary them.

    Returns:
        The table with `sd = 2` replaced by `sd = "dispersal_sd"`, and the parameters' values.
    """
    table, values = dict(kernel), {}
    for key, value in kernel.items():
        if isinstance(value, int | float):
            table[key] = f"dispersal_{key}"
            values[table[key]] = value
    return table, values
