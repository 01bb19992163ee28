"""Where flowering falls in the year of a sized plant, as the census records it."""

from dataclasses import dataclass

import pandas as pd

from thistle_abm.fitting.ledger import Ledger, plants


@dataclass(frozen=True)
class Timing:
    """Whether flowering is `fatal`, and whether it is a choice only `of_survivors`."""

    fatal: bool
    of_survivors: bool


def time_flowering(
    rows: pd.DataFrame, fatal: bool | None, ledger: Ledger
) -> tuple[pd.DataFrame, Timing]:
    """Read the timing from the rows of established plants, and fill in what follows from it."""
    flowered, dead = rows["flowering"] == 1, rows["survival"] == 0
    measured = flowered & rows["size_next"].notna()
    if fatal is None:
        fatal = bool(flowered.any() and not measured.any())
        if fatal:
            ledger.assumptions.append(
                f"Flowering is fatal: none of the {plants(flowered.sum())} that flowered has a "
                "next size."
            )
        elif measured.sum() < flowered.sum() / 10:
            ledger.warnings.append(
                f"Only {measured.sum()} of the {plants(flowered.sum())} that flowered have a next "
                "size. If flowering is fatal, add --fatal-flowering."
            )
    elif fatal and measured.any():
        ledger.warnings.append(
            f"Flowering was declared fatal, but {plants(measured.sum())} flowered and had a next "
            "size. Those sizes were not used."
        )
    if fatal:
        lived = rows["survival"][flowered]
        timing = Timing(True, bool((lived == 1).sum() > len(lived) / 2))
    else:
        timing = Timing(False, bool(dead.any() and rows["flowering"][dead].isna().all()))
    unknown = dead & rows["flowering"].isna()
    if timing.of_survivors:
        ledger.assumptions.append("A plant first survives, and then may flower.")
        rows = rows.assign(survival=rows["survival"].mask(flowered, 1))
    elif fatal:
        ledger.assumptions.append("A plant may flower first. Survival is of those that do not.")
        if unknown.any():
            ledger.assumptions.append(
                f"The {plants(unknown.sum())} that died with no record of flowering did not flower."
            )
    if timing.fatal or timing.of_survivors:
        rows = rows.assign(flowering=rows["flowering"].mask(unknown, 0))
    return rows, timing


def fates(timing: Timing) -> tuple[str, str, str | None]:
    """The chances that a plant flowers, that it lives on without, and that it lives on after."""
    flowers = "survival * flowering" if timing.of_survivors else "flowering"
    after = None if timing.fatal else "1" if timing.of_survivors else "survival"
    return flowers, "survival * (1 - flowering)", after
