"""`rank`: management options in order, by growth, by spread and by simulated outcome."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from projection import UndefinedError, growth_rate
from thistle_abm.errors import InputError, check_number
from thistle_abm.management.options import ManagementOptions, experiment_options, model_options
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike, load_model
from thistle_abm.model.settings import RunSettings, given_settings
from thistle_abm.progress import progress_bars
from thistle_abm.readers.experiment_model import is_experiment
from thistle_abm.runs.experiments.design import read_design
from thistle_abm.runs.final_outcomes import final_outcomes, outcome_warnings
from thistle_abm.runs.job import OF_THE_PROJECTION
from thistle_abm.runs.results.intervals import mean_interval, share_interval
from thistle_abm.runs.results.variation import split_variance
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.labels import plain
from thistle_abm.theory.matrices import build_matrices, route_kernels
from thistle_abm.theory.wave_speed import Sampling, Spread

NOTHING = "(none)"
CRITERIA = {
    "lambda": "λ",
    "wave_speed": "c*",
    "occupied_m2": "area invaded",
    "eradicated": "chance of eradication",
    "plants": "number of plants",  # With several species only: an enemy may just thin a stand.
}
_OF_THE_PLANT_ALONE = (
    "λ and c* are those of the focal plant alone, so no other species or release changes them. "
    "Judge those by the simulated plants and area."
)
_SIMULATED = {"occupied_m2": ("area", 1), "eradicated": ("extinction", -1), "plants": ("plants", 1)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking:
    """Plans of management, each one option or several together.

    Attributes:
        name: Of the model or experiment.
        years: How long each plan was simulated.
        replicates: How many times.
        table: A row for each plan, and for "(none)", least area first. The columns are the yearly
            `cost`; `lambda`; `wave_speed` in m/yr; the mean `occupied_m2` in the last year, and its
            `change_m2` from doing nothing; and the share of replicates `eradicated`. `NAME_low`
            and `NAME_high` bound 95% intervals, or for a sampled c* 90% of its samples.
            `NAME_rank` is 1 for the best. With several species there are also the mean `plants`
            in the last year, and the share of replicates in which each other is `NAME_present`.
        disagreements: Each pair of plans that two criteria put in opposite orders: `better` beats
            `worse` `by` one criterion, `but_not_by` another. Simulated outcomes count only where
            the two plans differ at the 5% level, replicate by replicate.
        over_budget: The plans that cost more than the budget.
        warnings: What to bear in mind.
        draws: With `draw_from`, its `source`, the `parameters` drawn, and the `central` values for
            which λ and c* are given. The table then has `share_parameters`: the share of the
            area's variance that the draws cause.
    """

    name: str
    years: int
    replicates: int
    table: pd.DataFrame
    disagreements: pd.DataFrame
    over_budget: tuple[str, ...]
    warnings: tuple[str, ...]
    draws: Mapping[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `thistle rank --json` prints them."""
        tables = {
            "table": self.table.reset_index().to_dict("records"),
            "disagreements": self.disagreements.to_dict("records"),
        }
        return dict(plain(vars(self) | tables))


def rank(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    options: Sequence[str] | Mapping[str, float | None] = (),
    budget: float | None = None,
    together: int | None = None,
    engine: str | None = None,
    years: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    grid: Sequence[int] | None = None,
    cell_size: float | None = None,
    grain: str | float | None = None,
    edges: str | None = None,
    start: Mapping[str, int] | None = None,
    start_density: Mapping[str, float] | None = None,
    landscape: str | os.PathLike[str] | None = None,
    crowding: bool | None = None,
    draw_from: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Ranking:
    """Rank management options by λ, by c*, and by simulated area and chance of eradication.

    All plans use the same random numbers, so that chance adds little to the differences.

    Args:
        model: A model, whose options are scenarios that act everywhere and always; or the path of
            an experiment file, whose options are its treatments.
        scenarios: Scenarios that hold under every plan.
        set: Parameter values to apply before the options.
        options: Their names, or for a model the yearly cost of each, 0 or more. By default an
            experiment's treatments, or the scenarios marked `management`.
        budget: The most that a plan may cost in a year. A plan of treatments costs what its
            costliest year does, in the mean replicate.
        together: The most options in one plan, from 1. By default any number if there is a budget
            or there are at most four options, and otherwise 1.
        engine: This and the rest are as for `run`.
        years: As for `run`.
        replicates: As for `run`.
        seed: As for `run`.
        grid: As for `run`.
        cell_size: As for `run`.
        grain: As for `run`.
        edges: As for `run`.
        start: As for `run`.
        start_density: As for `run`.
        landscape: As for `run`.
        crowding: As for `run`.
        draw_from: As for `run`. A replicate has the same draw under every plan.
        workers: As for `run`.
        scheduler: As for `run`.
        progress: Whether to show progress bars.

    Example:
        Against nodding thistle in New Zealand, the gallfly lowers λ more than the crown weevil does
        (Shea et al. 2010).

        >>> import thistle_abm as thistle
        >>> ranking = thistle.rank(
        ...     "nodding-thistle",
        ...     "steady-wind",
        ...     options=["gallfly", "crown-weevil"],
        ...     together=1,
        ...     years=2,
        ...     replicates=2,
        ...     grid=(21, 21),
        ...     workers=1,
        ... )
        >>> ranking.table["lambda"].sort_values().round(2).to_dict()
        {'gallfly': 1.31, 'crown-weevil': 2.47, '(none)': 2.68}
    """
    run = given_settings(locals())
    names = [options] if isinstance(options, str) else options
    wanted = dict(options) if isinstance(options, Mapping) else dict.fromkeys(names)
    for name, amount in {**wanted, "budget": budget}.items():
        check_number(name, 0 if amount is None else amount, 0, 1e300)
    if not isinstance(model, LifeCycle) and is_experiment(model):
        choices = experiment_options(
            read_design(model).with_settings(scenarios, set or {}, run), wanted
        )
        treatments = choices.plan(list(choices.costs))[1].setup.treatments
        priced = any(t.has_cost for t in treatments)
    else:
        choices = model_options(
            load_model(model, scenarios, set), wanted, RunSettings(**run, maps=0)
        )
        priced = None not in choices.costs.values()
    if budget is not None and not priced:
        raise InputError(
            "--budget needs costs. Give each option as --option NAME=COST, or in an experiment "
            "file give treatments a 'cost' per hectare."
        )
    plans = {
        " + ".join(names) or NOTHING: names for names in choices.combinations(together, budget)
    }
    table, finals = _measure(choices, plans, workers, scheduler, progress)
    over_budget = table["cost"] > (np.inf if budget is None else budget * (1 + 1e-9))
    over_budget &= table.index != NOTHING
    table = table[~over_budget].assign(cost=table["cost"] if priced else np.nan)
    for column in filter(table.__contains__, CRITERIA):
        order = table[column].round(10).rank(method="min", ascending=column != "eradicated")
        table[f"{column}_rank"] = order.astype("Int64")
    job = choices.baseline
    return Ranking(
        name=choices.name,
        years=job.years,
        replicates=job.replicates,
        table=table.sort_values(["occupied_m2", "lambda"], kind="stable"),
        disagreements=_disagreements(table, finals, job.per_draw),
        draws=job.draws.to_dict() if job.draws else None,
        over_budget=tuple(over_budget.index[over_budget]),
        warnings=(
            *(w for w in job.warnings if not w.endswith(OF_THE_PROJECTION)),
            *choices.warnings,
            *([_OF_THE_PLANT_ALONE] if "plants" in table else []),
            *outcome_warnings(job, finals.values()),
            *_ranking_warnings(table, choices),
        ),
    )


def _measure(
    choices: ManagementOptions,
    plans: Mapping[str, tuple[str, ...]],
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    cycles, jobs = zip(*map(choices.plan, plans.values()), strict=True)
    with progress_bars(progress) as bars:
        advance, rows = bars("Projecting", len(plans)), {}
        for name, cycle in zip(plans, cycles, strict=True):
            rows[name] = _theory(focal_cycle(cycle), Sampling(seed=choices.baseline.seed))
            advance(1)
        finals = dict(zip(plans, final_outcomes(jobs, bars, workers, scheduler), strict=True))
    species = dict.fromkeys(name for cycle in cycles for name in cycle.other_species)
    per_draw = choices.baseline.per_draw
    mean, share = (partial(each, per_draw=per_draw) for each in (mean_interval, share_interval))
    for name, ends in finals.items():
        cost = ends["dearest"].mean() + sum(choices.costs[option] or 0 for option in plans[name])
        rows[name] = {"cost": cost} | rows[name] | mean("occupied_m2", ends["area"], 0)
        rows[name] |= mean("change_m2", ends["area"] - finals[NOTHING]["area"])
        rows[name] |= share("eradicated", ends["extinction"])
        if per_draw > 1:
            split = split_variance(ends["area"], per_draw)
            rows[name]["share_parameters"] = split.share_parameters if split else np.nan
        if species:
            rows[name] |= mean("plants", ends["plants"], 0)
        for other in species:
            present = ends.get(f"{other} present", np.zeros(len(ends)))
            rows[name] |= share(f"{other}_present", present)
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="plan")), finals


def _theory(cycle: LifeCycle, sampling: Sampling) -> dict[str, float]:
    matrices = build_matrices(cycle)
    try:
        wave = Spread.of(matrices, route_kernels(cycle)).wave(sampling)
        speeds = (wave.speed, *(wave.interval or (np.nan, np.nan)))
    except UndefinedError:
        speeds = (0.0, np.nan, np.nan)
    names = ("wave_speed", "wave_speed_low", "wave_speed_high")
    return {"lambda": growth_rate(matrices.total)} | dict(zip(names, speeds, strict=True))


def _disagreements(
    table: pd.DataFrame, finals: Mapping[str, pd.DataFrame], per_draw: int
) -> pd.DataFrame:
    rows, criteria = [], [name for name in CRITERIA if name in table]
    for one, other in combinations(table.index, 2):
        # How much worse the first is than the second, or 0 if that cannot be told.
        gaps = {}
        for column in ("lambda", "wave_speed"):
            first, second = table.loc[[one, other], column]
            gaps[column] = 0 if np.isclose(first, second, rtol=1e-3) else first - second
        for column, (outcome, sign) in _SIMULATED.items():
            gap = mean_interval(
                "mean", sign * (finals[one][outcome] - finals[other][outcome]), per_draw=per_draw
            )
            significant = gap["mean_low"] > 0 or gap["mean_high"] < 0
            gaps[column] = gap["mean"] if significant else 0
        for by, but in combinations(criteria, 2):
            if gaps[by] * gaps[but] < 0:
                better, worse = (one, other) if gaps[by] < 0 else (other, one)
                rows.append((better, worse, by, but))
    return pd.DataFrame(rows, columns=["better", "worse", "by", "but_not_by"])


def _ranking_warnings(table: pd.DataFrame, choices: ManagementOptions) -> list[str]:
    grid, warnings = choices.baseline.setup.grid, []
    if table["wave_speed_low"].notna().any():
        warnings.append(
            "The kernel has a fat tail, so c* is the median of samples of 10,000 seeds. Every plan "
            "has the same samples, so their order is far surer than the intervals suggest."
        )
    if table["occupied_m2"].max() > 0.5 * grid.habitable_cells().size * grid.cell_area:
        warnings.append(
            "Under some plans over half of the habitable ground is invaded, which hides "
            "differences in area. Use a larger grid or fewer years."
        )
    if len(table) == 1:
        warnings.append("No option is within the budget.")
    return warnings
