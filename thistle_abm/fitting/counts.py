"""Which distribution describes counts of seeds or insects best."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thistle_abm.fitting.curves import fit_design, main_effects
from thistle_abm.fitting.estimates import FitData
from thistle_abm.fitting.regression import Family
from thistle_abm.fitting.terms import ModelTerms

SEED_MODELS = ("poisson", "negative-binomial", "hurdle")
_PLAIN: tuple[Family, ...] = ("poisson", "negative-binomial")
_TRUNCATED: tuple[Family, ...] = ("truncated-poisson", "truncated-negative-binomial")
_FEWEST_FOR_HURDLE = 5


def choose_family(
    study: FitData, name: str, rows: pd.DataFrame, measures: Sequence[str], allowed: Sequence[str]
) -> Family:
    """The best of the `allowed` kinds of count, each tried with every main effect.

    A hurdle is a logistic regression for whether a count is above 0, and a truncated one for
    those that are. Unless it alone is allowed, it needs some zeros to explain.
    """
    terms, positive = main_effects(study, measures), rows["outcome"] > 0

    def tried(family: Family, part: pd.DataFrame) -> tuple[float, int]:
        fitted = fit_design(family, ModelTerms(terms, part, study.treatments))
        return (fitted.log_likelihood, len(fitted.estimates)) if fitted else (np.nan, 0)

    found: dict[Family, tuple[float, int]] = {
        family: tried(family, rows) for family in _PLAIN if family in allowed
    }
    wanted = len(allowed) == 1 or not positive.all()
    if "hurdle" in allowed and wanted and positive.sum() >= _FEWEST_FOR_HURDLE:
        zeros = (0.0, 0) if positive.all() else tried("binomial", rows.assign(outcome=positive))
        for family in _TRUNCATED:
            likelihood, count = tried(family, rows[positive])
            found[family] = (likelihood + zeros[0], count + zeros[1])
    scores = {f: study.score(*fit, len(rows)) for f, fit in found.items() if np.isfinite(fit[0])}
    if not scores:
        raise study.fit_notes.refuse(
            f"{name}: no {' or '.join(allowed)} model can be fitted to {len(rows):,} counts, of "
            f"which {positive.sum():,} are above 0. Try another --seed-model."
        )
    best, *_ = ranked = sorted(scores, key=scores.__getitem__)
    for family in ranked:
        kind = family.replace("truncated", "hurdle")
        likelihood, count = found[family]
        study.families.append((name, kind, count, likelihood, scores[family] - scores[best]))
    return best
