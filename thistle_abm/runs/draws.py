"""Giving each replicate its own parameter values, from a posterior or the model's uncertainty."""

import hashlib
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import InputError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import load_model
from thistle_abm.model.settings import OWN_UNCERTAINTY
from thistle_abm.numeric import Floats
from thistle_abm.readers.parameter_table import ParameterTable, read_parameter_table
from thistle_abm.theory import parameter_draws
from thistle_abm.theory.matrices import build_matrices
from thistle_abm.theory.outcomes import possible_samples

if TYPE_CHECKING:
    import pandas as pd

# Two replicates of one draw differ by chance alone, which is what lets the variance be split.
REPLICATES_PER_DRAW = 2
_OWN_SETS = 2000  # that stand for a model's own uncertainty
_FEW_DRAWS = 10
_ENDS = np.array([0.05, 0.95])


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """The sets of values that replicates draw from. A draw depends only on the seed and replicate.

    Attributes:
        source: "model", or the name of the table or folder.
        values: A column for each parameter, with a row for each set.
        weights: Each row's chance of being drawn.
        possible: Which rows give a valid model. Any other is drawn again.
        central: The values for all that is worked out once, such as the projection. Empty for the
            model's own.
        warnings: What the user should know.
    """

    source: str
    values: Mapping[str, Floats]
    weights: Floats
    possible: NDArray[np.bool_]
    central: Mapping[str, float]
    warnings: tuple[str, ...] = ()

    def of_replicate(self, seed: int, replicate: int) -> dict[str, float]:
        """The values of one replicate."""
        rng = Streams(seed, replicate // REPLICATES_PER_DRAW, 0).generator("parameter draw")
        below = np.cumsum(self.weights)
        while not self.possible[row := int(below.searchsorted(rng.random() * below[-1]))]:
            pass
        return {name: float(column[row]) for name, column in self.values.items()}

    def table(self, seed: int, replicates: int) -> "pd.DataFrame":
        """Columns `replicate`, `draw` and one for each parameter."""
        import pandas as pd

        numbers = np.arange(replicates)
        draws = numbers // REPLICATES_PER_DRAW
        rows = [self.of_replicate(seed, n) for n in range(0, replicates, REPLICATES_PER_DRAW)]
        values = pd.DataFrame(rows, columns=list(self.values)).iloc[draws].reset_index(drop=True)
        return pd.concat([pd.DataFrame({"replicate": numbers, "draw": draws}), values], axis=1)

    def text(self, seed: int, replicates: int) -> str:
        """parameters.csv."""
        return self.table(seed, replicates).to_csv(index=False, lineterminator="\n")

    def extremes(self, names: Collection[str]) -> list[dict[str, float]]:
        """The rows at the 5% and 95% points of each drawn parameter that is among some `names`."""
        rows, weights = list[int](), self.weights * self.possible
        for name in (name for name in self.values if name in names):
            order = self.values[name].argsort(kind="stable")
            rows += order[weights[order].cumsum().searchsorted(weights.sum() * _ENDS)].tolist()
        return [{n: float(column[row]) for n, column in self.values.items()} for row in rows]

    def altered(self, held: Collection[str], factors: Mapping[str, float]) -> "ParameterDraws":
        """The same draws without some parameters, and with others multiplied."""
        values = {n: v * factors.get(n, 1) for n, v in self.values.items() if n not in held}
        return replace(self, values=values)

    def to_dict(self) -> dict[str, Any]:
        """As run.json holds them. The checksum lets a resumed run notice an edited table."""
        columns = np.array([*self.values.values(), self.weights * self.possible])
        return {
            "source": self.source,
            "parameters": list(self.values),
            "replicates_per_draw": REPLICATES_PER_DRAW,
            "central": dict(self.central),
            "sha256": hashlib.sha256(columns.tobytes()).hexdigest(),
        }

    def notes(self, replicates: int) -> list[str]:
        """Its `warnings`, and one if so many replicates make too few draws."""
        draws = -(-replicates // REPLICATES_PER_DRAW)
        if draws >= _FEW_DRAWS or replicates == 1:
            return [*self.warnings]
        return [
            *self.warnings,
            f"{replicates} replicates draw only {draws} set{'s' if draws > 1 else ''} of "
            "parameters, which is too few to show their uncertainty. Use 100 replicates or more.",
        ]


def read_draws(source: str | os.PathLike[str], setup: Setup) -> ParameterDraws:
    """What `draw_from` names: "model", a calibration's folder, or a table."""
    if source == OWN_UNCERTAINTY:
        return _own_uncertainty(setup)
    path, cycle = Path(source), setup.cycle
    if not (os.path.lexists(path) or ":" in path.name):
        raise InputError(
            f"draw-from: there is no {path}. Give a calibration's folder, a table of parameter "
            f"values, or the word {OWN_UNCERTAINTY!r} for the model's own ranges and errors."
        )
    names = [name for name in cycle.parameters if name not in cycle.drivers]
    return _of_table(read_parameter_table(path, names), path.absolute().name, setup)


def _mapped(setup: Setup) -> list[str]:
    return list(setup.zoning.layers.by_name) if setup.zoning else []


def _own_uncertainty(setup: Setup) -> ParameterDraws:
    """Each parameter from its standard error or sample size, or else evenly over its range."""
    cycle, used = setup.cycle, setup.free_parameters
    fixed = {*cycle.drivers, *cycle.overrides}
    free = {name: p for name, p in cycle.parameters.items() if name in used - fixed}
    errors = parameter_draws.bootstrap_quantiles(free)
    ranges = parameter_draws.declared_ranges({n: p for n, p in free.items() if n not in errors})
    quantiles = errors | parameter_draws.range_quantiles(cycle, ranges, "uniform")
    if not quantiles:
        raise InputError(
            f"draw-from: no parameter of {cycle.origin} has a 'range', 'se' or 'sample_size'. Add "
            "some in its [parameters], or draw from a calibration or a table."
        )
    # Numbers by name, so that scenarios with other parameters still share their draws.
    uniforms = np.transpose([_even_uniforms(name) for name in quantiles])
    uniforms = parameter_draws.correlate(uniforms, {n: free[n] for n in quantiles}, cycle.origin)
    values = {
        name: quantile(uniforms[:, n]) for n, (name, quantile) in enumerate(quantiles.items())
    }
    possible, warnings = possible_samples(cycle, values), []
    if not possible.all():
        lost = (
            f"{100 * np.mean(~possible):.2g}% of the draws from the model's own uncertainty take "
            "a rate out of its range"
        )
        cause = _why_impossible(cycle, values, int(possible.argmin()))
        if possible.mean() < 0.5:
            raise InputError(f"draw-from: {lost}, so narrow the ranges. For one: {cause}")
        warnings.append(f"{lost}, and are drawn again. For one: {cause}")
    if held := [name for name in free if name not in quantiles]:
        warnings.append(
            "These parameters have no range or standard error, so they are taken as known: "
            f"{', '.join(held)}."
        )
    weights = np.full(_OWN_SETS, 1 / _OWN_SETS)
    return ParameterDraws(OWN_UNCERTAINTY, values, weights, possible, {}, tuple(warnings))


def _even_uniforms(name: str) -> Floats:
    """One column of a Latin hypercube."""
    order = Streams(0, 0, 0).generator(f"uncertainty of {name}").permutation(_OWN_SETS)
    return (order + 0.5) / _OWN_SETS


def _of_table(table: ParameterTable, source: str, setup: Setup) -> ParameterDraws:
    cycle, warnings = setup.cycle, [*table.warnings]
    factors, held = _scenario_effects(table, cycle, warnings)
    held |= {n: "it is set" for n, v in cycle.overrides.items() if v != table.first_guesses.get(n)}
    held |= dict.fromkeys(_mapped(setup), "a layer gives it")
    values = {n: v * factors.get(n, 1) for n, v in table.values.items() if n not in held}
    reasons = [f"{name} is not drawn, since {held[name]}" for name in table.values if name in held]
    if not values:
        raise InputError(f"draw-from: nothing is left to draw: {'; '.join(reasons)}.")
    warnings += [f"{table.origin}: {reason}." for reason in reasons]
    if idle := [name for name in values if name not in setup.free_parameters]:
        warnings.append(f"Drawing {', '.join(idle)} changes nothing: no rate uses it in this run.")
    possible = possible_samples(cycle, values)
    if not possible.all():
        row = int(possible.argmin())
        raise InputError(
            f"{table.origin}: line {table.lines[row]}: these values give no valid model (rows "
            f"that do not: {np.sum(~possible):,}). {_why_impossible(cycle, values, row)}"
        )
    # A row and not the medians themselves, which need not be plausible together.
    row = _nearest_to_medians(table.values, table.weights)
    central = {name: float(column[row]) for name, column in values.items()}
    return ParameterDraws(source, values, table.weights, possible, central, tuple(warnings))


def _scenario_effects(
    table: ParameterTable, cycle: LifeCycle, warnings: list[str]
) -> tuple[dict[str, float], dict[str, str]]:
    """Drawn values must not undo a scenario. The factors to apply, and why others are held."""
    factors, held = dict[str, float](), dict[str, str]()
    now = set(cycle.scenarios)
    then = {n for n in now if cycle.on_offer[n].default}
    then = then if table.scenarios is None else set(table.scenarios)
    for title, scenario in cycle.on_offer.items():
        for name in table.values if title in now ^ then else ():
            if (factor := scenario.scale.get(name)) is not None:
                if title in then and not factor:
                    raise InputError(
                        f"{table.origin}: {name} was calibrated under {title!r}, which makes it 0."
                    )
                factor = factor if title in now else 1 / factor
                factors[name] = factors.get(name, 1) * factor
                warnings.append(
                    f"Drawn values of {name} are multiplied by {factor:.4g}, since the scenario "
                    f"{title!r} {'applies' if title in now else 'no longer applies'}."
                )
            elif title in now and name in {*scenario.set, *scenario.parameters}:
                if scenario.management:
                    held[name] = f"the scenario {title!r} sets it"
                else:
                    warnings.append(f"Drawn values of {name} replace that of scenario {title!r}.")
    return factors, held


def _nearest_to_medians(values: Mapping[str, Floats], weights: Floats) -> int:
    gaps = np.zeros(weights.size)
    for column in values.values():
        kinds = np.unique(column, return_inverse=True)[1]
        shares = np.bincount(kinds, weights)
        gaps += ((np.cumsum(shares) - shares / 2)[kinds] - 0.5) ** 2
    return int(gaps.round(12).argmin())


def _why_impossible(cycle: LifeCycle, values: Mapping[str, Floats], row: int) -> str:
    try:
        drawn = load_model(cycle, set={name: float(column[row]) for name, column in values.items()})
        drawn.kernels_at(drawn.conditions())
        build_matrices(drawn)
    except InputError as error:
        return str(error)
    return "A rate leaves its range."
