"""Treatments, and the groups of plants that their combinations make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thistle_abm.fitting.notes import FitNotes, name_lines
from thistle_abm.numeric import Indices
from thistle_abm.readers.parameter_names import unique_name

_MOST_TREATMENTS = 3
_MOST_GROUPS = 36
_FEW_PLANTS = 10
_CONTROLS = ("control", "ambient", "untreated")
_YES_OR_NO = ("yes", "no", "true", "false")


@dataclass(frozen=True)
class Treatments:
    """The combinations of treatments that occur. A census without treatments is one group.

    Attributes:
        names: The header of each treatment's column.
        groups: Each group's level of every treatment, controls first, then in the file's order.
    """

    names: tuple[str, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ((),)

    def codes(self, which: Sequence[int]) -> Indices:
        """For each group, a number from 0 that is shared by those alike in these treatments."""
        keys = [tuple(group[n] for n in which) for group in self.groups]
        return np.array([list(dict.fromkeys(keys)).index(key) for key in keys])

    def describe(self, group: int) -> str:
        """A group in the census's own words."""
        pairs = zip(self.names, self.groups[group], strict=True)
        return ", ".join(f"{name}: {level}" for name, level in pairs)

    @property
    def scenarios(self) -> list[str]:
        """A name for each group that can be typed on a command line; "" without treatments."""
        if not self.names:
            return [""]
        names: list[str] = []
        for group in self.groups:
            # A level such as 1 or yes means nothing without its treatment's name.
            words = [
                level if _is_descriptive(level) else f"{name} {level}"
                for name, level in zip(self.names, group, strict=True)
            ]
            name = re.sub(r"[^\w.+]+", "-", " ".join(words).lower()).strip("-") or "treatment"
            names.append(unique_name(name, [*names, "default"], "-"))
        return names


def _is_descriptive(level: str) -> bool:
    return len(level) > 1 and level[0].isalpha() and level.lower() not in _YES_OR_NO


def group_rows(
    rows: pd.DataFrame, names: Sequence[str], notes: FitNotes
) -> tuple[pd.DataFrame, Treatments]:
    """Replace the rows' `treatment`, a tuple of levels, by the number of their `group`."""
    if len(names) > _MOST_TREATMENTS:
        raise notes.error(
            f"at most {_MOST_TREATMENTS} treatments can be crossed. Join some in one column."
        )
    groups = list(dict.fromkeys(rows["treatment"]))
    groups.sort(key=lambda levels: -sum(level.lower() in _CONTROLS for level in levels))
    if len(groups) > _MOST_GROUPS:
        raise notes.error(
            f"{' and '.join(map(repr, names))} split the plants into {len(groups):,} groups, and "
            f"the limit is {_MOST_GROUPS}. A treatment takes a few levels, not a measurement."
        )
    numbers = [groups.index(group) for group in rows["treatment"]]
    grouped = rows.drop(columns="treatment").assign(group=np.array(numbers, int))
    treatments = Treatments(tuple(names), tuple(groups))
    for number in range(len(groups) if names else 0):
        lines = grouped["line"][grouped["group"] == number]
        if len(lines) < _FEW_PLANTS:
            notes.warnings.append(
                f"Too few plants have {treatments.describe(number)!r} ({name_lines(lines)}), so "
                "its rates rest on the other treatments. Is it misspelt?"
            )
    return grouped, treatments
