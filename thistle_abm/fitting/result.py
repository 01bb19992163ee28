"""A fitted model, and the tables that describe it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.fitting.estimates import Estimate
from thistle_abm.fitting.treatments import Treatments
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.theory.labels import plain


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """A model fitted to a census. Without treatments, its one scenario is called "".

    Attributes:
        text: The model file.
        models: The life cycle under each treatment, by scenario. The first is the default.
        bootstrap: λ in each bootstrap sample, with a column for each scenario.
        columns: The census's headers that were used, by role.
        criterion: "bic" or "aic".
        families: For each count, the distributions compared: `rate`, `family`, `parameters`,
            `log_likelihood`, and `delta`, the criterion less the best one's.
        dropped: What was left out: the `line` of the file, the fit that it was `left_out_of`,
            and the `reason`.
        assumptions: What had to be taken for granted.
        warnings: What to bear in mind.
    """

    text: str
    models: Mapping[str, LifeCycle]
    bootstrap: pd.DataFrame
    columns: Mapping[str, tuple[str, ...]]
    criterion: str
    families: pd.DataFrame
    dropped: pd.DataFrame
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    # For the page, and no part of the public interface.
    parts: "FitParts" = field(repr=False)

    def __repr__(self) -> str:
        span = "" if self.interval is None else " ({:.4f} to {:.4f})".format(*self.interval)
        return f"<Fit of {self.model.name!r}: λ = {self.growth_rate:.4f}{span}>"

    @property
    def model(self) -> LifeCycle:
        """The life cycle under the first treatment."""
        return next(iter(self.models.values()))

    @property
    def growth_rate(self) -> float:
        """λ under the first treatment."""
        return self.parts.growth_rates[0]

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% bootstrap interval of that λ; None if no samples were asked for."""
        low, high = self.growth_rates.iloc[0][["low", "high"]]
        return (float(low), float(high)) if len(self.bootstrap) else None

    @cached_property
    def growth_rates(self) -> pd.DataFrame:
        """By scenario: `lambda`, its 95% interval from `low` to `high`, and `share_declining`."""
        table = {
            "lambda": self.parts.growth_rates,
            "low": self.bootstrap.quantile(0.025),
            "high": self.bootstrap.quantile(0.975),
            "share_declining": (self.bootstrap <= 1).mean(),
        }
        return pd.DataFrame(table, index=pd.Index(self.models, name="scenario"))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Each `scenario`, `rate` and `term`, with its `parameter`, `value`, `se` and `plants`."""
        rows = [
            (scenario, e.name, term, e.parameters[n], e.values[g, n], e.errors[g, n], e.plants(g))
            for g, scenario in enumerate(self.models)
            for e in self.parts.estimates
            for n, term in enumerate(e.terms)
        ]
        columns = ["scenario", "rate", "term", "parameter", "value", "se", "plants"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Each `rate` and `model`, with `parameters`, `log_likelihood`, `delta` and `weight`."""
        rows = []
        for estimate in self.parts.estimates:
            ranked = sorted(
                zip(estimate.candidates, estimate.weights, strict=True), key=lambda c: c[0].score
            )
            best = ranked[0][0].score
            rows += [
                (estimate.name, c.formula, c.parameters, c.log_likelihood, c.score - best, weight)
                for c, weight in ranked
            ]
        columns = ["rate", "model", "parameters", "log_likelihood", "delta", "weight"]
        return pd.DataFrame(rows, columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `thistle fit --json` prints them."""
        scenarios = {name: self._scenario(group) for group, name in enumerate(self.models)}
        results = {
            "model": self.model,
            **next(iter(scenarios.values())),
            "samples": len(self.bootstrap),
            "scenarios": {name: part for name, part in scenarios.items() if name},
            "columns": self.columns,
            "rows": self.parts.rows,
            "criterion": self.criterion,
            "candidates": self.candidates.to_dict("records"),
            "families": self.families.to_dict("records"),
            "dropped": self.dropped.to_dict("records"),
            "assumptions": self.assumptions,
            "warnings": self.warnings,
        }
        return {key: plain(value) for key, value in results.items()}

    def _scenario(self, group: int) -> dict[str, Any]:
        growth = self.growth_rates.iloc[group]
        rates = {}
        for estimate in self.parts.estimates:
            values, errors = (
                dict(zip(estimate.terms, numbers[group], strict=True))
                for numbers in (estimate.values, estimate.errors)
            )
            about = {"family": estimate.family, "plants": estimate.plants(group), "se": errors}
            # Stages have users' names, which must not be mistaken for the keys beside them.
            rates[estimate.name] = (
                {"to": values} if estimate.name.endswith("_moves") else values
            ) | about
        return {
            "lambda": growth["lambda"],
            "interval": None if np.isnan(growth["low"]) else [growth["low"], growth["high"]],
            "share_declining": growth["share_declining"],
            "vital_rates": rates,
        }


@dataclass(frozen=True, eq=False)
class FitParts:
    """The details of a fit that its page and plots need.

    Attributes:
        census: The file's name.
        rows: How many rows of data it has.
        yearly: Whether a row is one plant in one year.
        size_unit: What the sizes of the fit are; "" for stages.
        survival_only: Whether λ counts no recruitment.
        treatments: The census's treatment groups.
        estimates: The fitted rates.
        draws: For each of those, its bootstrap values over (draw, group, term).
        growth_rates: λ for each group.
    """

    census: str
    rows: int
    yearly: bool
    size_unit: str
    survival_only: bool
    treatments: Treatments
    estimates: tuple[Estimate, ...]
    draws: tuple[Floats, ...]
    growth_rates: tuple[float, ...]
