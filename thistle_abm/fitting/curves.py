"""A vital rate as a regression on size and treatments, averaged over candidate models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from thistle_abm.fitting.estimates import Candidate, Estimate, FitContext
from thistle_abm.fitting.notes import plants
from thistle_abm.fitting.regression import Family, Regression, inverse_link, regress, spread_name
from thistle_abm.fitting.terms import RegressionDesign, Terms, candidate_terms, formula
from thistle_abm.numeric import Floats

_SLOPES = {"size": "slope", "attack": "attack_slope"}
_NOTABLE_WEIGHT = 0.05
_FEWEST_PLANTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Estimate):
    """A regression. Its terms are an intercept, a slope on each of `measures`, and any spread.

    Attributes:
        measures: Which of "size" and "attack" it may depend on.
        logged: Which terms were fitted as logarithms of the model file's parameters.
    """

    family: Family
    measures: tuple[str, ...]
    logged: tuple[bool, ...]

    @property
    def values(self) -> Floats:
        """The parameters of the model file, over (group, term)."""
        return self._unlogged(self.averaged)

    @property
    def errors(self) -> Floats:
        """Their standard errors, by the delta method for those fitted as logarithms."""
        return super().errors * np.where(self.logged, self.values, 1)

    def mean(self, rows: pd.DataFrame, values: Floats | None = None) -> Floats:
        """The expected outcome of these rows; with `values` from `draw`, over (draw, row)."""
        chosen = (self.values if values is None else values)[..., rows["group"].to_numpy(), :]
        linear = np.log(chosen[..., 0]) if self.logged[0] else chosen[..., 0]
        for number, measure in enumerate(self.measures, 1):
            linear = linear + chosen[..., number] * rows[measure].to_numpy(float)
        with np.errstate(over="ignore"):
            mean = inverse_link(self.family, linear)
        if not self.family.startswith("truncated"):
            return mean
        mean, k = np.maximum(mean, 1e-100), chosen[..., -1]
        zero = -k * np.log1p(mean / k) if spread_name(self.family) else -mean
        return np.asarray(mean / -np.expm1(zero))

    def expression(self, attack: str = "attack") -> str:
        """The curve as a model file's expression, in which `attack` stands for that measure."""
        measured = [attack if measure == "attack" else measure for measure in self.measures]
        slopes = [f"{p} * {m}" for p, m in zip(self.parameters[1:], measured, strict=False)]
        linear = " + ".join([self.parameters[0], *slopes])
        if self.family == "normal":
            return linear
        return f"{'logistic' if self.family == 'binomial' else 'exp'}({linear})"

    def _unlogged(self, fitted: Floats) -> Floats:
        return np.where(self.logged, np.exp(np.where(self.logged, fitted, 0)), fitted)

    def _draw_from(self, candidate: int, rng: np.random.Generator, count: int) -> Floats:
        model = self.candidates[candidate]
        covariance = model.covariance.reshape(model.values.size, -1)
        errors = np.sqrt(np.diag(covariance).clip(0))
        # As correlations, because the terms may differ in scale by many powers of ten.
        correlation = covariance / np.maximum(np.outer(errors, errors), 1e-300)
        scores = rng.multivariate_normal(0 * errors, correlation, count, check_valid="ignore")
        return self._unlogged(model.values + (scores * errors).reshape(count, *model.values.shape))


def require_plants(context: FitContext, name: str, rows: pd.DataFrame) -> None:
    """Refuse to fit a rate to a handful of plants."""
    if len(rows) < _FEWEST_PLANTS:
        dropped = context.notes.dropped["reason"].value_counts()
        lost = "".join(f" Left out: {n:,} because {why}." for why, n in dropped.head(2).items())
        raise context.notes.error(
            f"too few plants to fit {name}: {plants(len(rows))} can be used, and it takes at least "
            f"{_FEWEST_PLANTS}.{lost} Add more plants, plots or years."
        )


def fit_curve(
    context: FitContext,
    name: str,
    description: str,
    family: Family,
    rows: pd.DataFrame,
    measures: Sequence[str] = ("size",),
    *,
    natural: bool = False,
) -> Curve:
    """Fit every candidate regression to the rows' `outcome`, and weight them by AIC or BIC.

    If the rows have an `exposure`, the outcome is a count for so many units. A `natural` curve is
    a count without measures, whose parameter `name` is the mean itself and not its logarithm.
    """
    treatments, spread = context.treatments, spread_name(family)
    as_rate = "exposure" in rows
    observations = rows["outcome"].sum() if as_rate else len(rows)
    ranks: dict[frozenset[object], int] = {}
    candidates, separated, failed = [], [], []
    for terms in candidate_terms(measures, len(treatments.names)):
        design = RegressionDesign(terms, rows, treatments)
        ranks[frozenset(terms)] = design.rank
        repeats = any(ranks.get(frozenset(terms) - {term}) == design.rank for term in terms)
        if repeats or (terms and not as_rate and design.rank > len(rows) - 3):
            continue
        if fitted := fit_design(family, design):
            candidates.append(_candidate(context, design, fitted, measures, observations))
            separated.append(fitted.separated)
        else:
            failed.append(formula(terms, treatments))
    if not candidates:
        raise context.notes.error(
            f"{name}: no {family} model converges. Look for extreme values in its column."
        )
    weights = context.weights([candidate.score for candidate in candidates])
    names = (
        "value" if natural else "intercept",
        *(_SLOPES[m] for m in measures),
        *([spread] if spread else []),
    )
    curve = Curve(
        name=name,
        description=description,
        family=family,
        terms=names,
        parameters=tuple(name if term == "value" else f"{name}_{term}" for term in names),
        rows=rows,
        candidates=tuple(candidates),
        weights=weights,
        measures=tuple(measures),
        logged=tuple(term in ("value", spread) for term in names),
    )
    if failed:
        context.notes.warnings.append(
            f"{name}: these models did not converge, and were left out: {'; '.join(failed)}."
        )
    if weights @ separated > _NOTABLE_WEIGHT:
        context.notes.warnings.append(_separation_in_words(curve, context))
    context.note_missing_groups(name, rows)
    return curve


def fit_design(family: Family, design: RegressionDesign) -> Regression | None:
    """Regress the `outcome` of a design's rows."""
    rows = design.rows
    exposure = rows["exposure"].to_numpy(float) if "exposure" in rows else np.ones(len(rows))
    return regress(family, design.matrix, rows["outcome"].to_numpy(float), np.log(exposure))


def main_effects(context: FitContext, measures: Sequence[str]) -> Terms:
    """The terms of the model with every variable and no interaction."""
    return tuple((variable,) for variable in (*measures, *range(len(context.treatments.names))))


def _candidate(
    context: FitContext,
    design: RegressionDesign,
    fitted: Regression,
    measures: Sequence[str],
    rows: float,
) -> Candidate:
    count = len(fitted.estimates)
    spread = np.eye(count - design.rank)
    contrasts = np.array([block_diag(group, spread) for group in design.contrasts(measures)])
    return Candidate(
        formula(design.terms, context.treatments),
        count,
        fitted.log_likelihood,
        context.score(fitted.log_likelihood, count, rows),
        contrasts @ fitted.estimates,
        np.tensordot(contrasts @ fitted.covariance, contrasts, (2, 2)),
    )


def _separation_in_words(curve: Curve, context: FitContext) -> str:
    """A warning of perfect separation, naming the plants that share one outcome if it can."""
    rows, binary = curve.rows, curve.family == "binomial"
    causes = []
    parts = [("", rows)] + [
        (f" under {context.treatments.describe(group)}", rows[rows["group"] == group])
        for group in rows["group"].unique()
    ]
    for where, part in parts:
        yes, no = part[part["outcome"] > 0], part[part["outcome"] == 0]
        if yes.empty or (binary and no.empty):
            causes.append(f"it is {int(no.empty)} for every plant{where}")
        elif binary and "size" in curve.measures:
            for value, large, small in ((1, yes, no), (0, no, yes)):
                if small["size"].max() <= large["size"].min():
                    edge = f"size {small['size'].max():.4g}"
                    causes.append(f"it is {value} above {edge} and {1 - value} below{where}")
        if causes and not where:
            break
    return (
        f"{curve.name}: perfect separation: {'; '.join(causes) or 'its outcome can be foretold'}"
        ". No best estimate exists, so Firth's penalised one is given, and its standard errors "
        "are rough. More plants would settle it."
    )
