"""Whether straight lines and one spread describe the data."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import spearmanr

from thistle_abm.fitting.curves import Curve, fit_design, main_effects
from thistle_abm.fitting.design import Design
from thistle_abm.fitting.estimates import Study
from thistle_abm.fitting.ledger import name_lines

_STRONG_EVIDENCE = 10  # in BIC
_UNEVEN_SPREAD = 0.3  # rank correlation of size with the residual's size
_OUTLYING = 5  # standard deviations


def check_shapes(curves: Iterable[Curve], study: Study, logged: bool) -> None:
    """Warn of curvature, of growth whose spread changes with size, and of outlying sizes."""
    advice = "See the plots." if logged else "Unless sizes are logs already, try --log-size."
    warnings, bent = study.ledger.warnings, []
    for curve in curves:
        rows = curve.rows
        if curve.measures and _is_bent(curve, study):
            bent.append(curve.name)
        if curve.family != "normal":
            continue
        misses = np.abs(rows["outcome"] - curve.mean(rows)) / curve.values[0, -1]
        if (outlying := misses > _OUTLYING).any():
            warnings.append(
                f"{curve.name}: the size on {name_lines(rows['line'][outlying])} lies over "
                f"{_OUTLYING} standard deviations from the fit. It was kept; check it for a slip."
            )
        if curve.measures and rows["size"].nunique() > 1 and misses.nunique() > 1:
            trend = spearmanr(rows["size"], misses)
            if abs(trend.statistic) > _UNEVEN_SPREAD and trend.pvalue < 1e-3:
                warnings.append(
                    f"{curve.name}: its spread changes with size, but the model has one. {advice}"
                )
    if bent:
        warnings.append(
            f"{', '.join(bent)}: a curve in size fits far better than the straight line used "
            f"(by over {_STRONG_EVIDENCE} in BIC). {advice}"
        )


def _is_bent(curve: Curve, study: Study) -> bool:
    terms = main_effects(study, curve.measures)
    line, bend = (
        fit_design(curve.family, Design((*terms, *more), curve.rows, study.treatments))
        for more in ([], [("size", "size")])
    )
    if line is None or bend is None or bend.separated:
        return False
    gain = 2 * (bend.log_likelihood - line.log_likelihood) - np.log(len(curve.rows))
    return bool(gain > _STRONG_EVIDENCE)
