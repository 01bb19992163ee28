"""`sweep`: λ, c* or simulated outcomes over the values of one or two parameters."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thistle_abm.engines.base.setup import Setup, make_setup, with_settings
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike, load_model
from thistle_abm.model.settings import RunSettings
from thistle_abm.numeric import Floats
from thistle_abm.progress import progress_bars
from thistle_abm.readers.experiment_model import is_experiment, model_to_analyse
from thistle_abm.runs.experiments.design import read_design
from thistle_abm.runs.experiments.jobs import read_inputs
from thistle_abm.runs.final_outcomes import FINAL_OUTCOMES, final_outcomes, outcome_warnings
from thistle_abm.runs.job import Job, make_job
from thistle_abm.runs.results.intervals import standard_error
from thistle_abm.runs.space_checks import check_squares_fit, grain_warnings
from thistle_abm.theory.focal import alone_warnings
from thistle_abm.theory.labels import plain
from thistle_abm.theory.outcomes import OUTCOMES, evaluate, sampling_note
from thistle_abm.theory.perturbation import current_values
from thistle_abm.theory.size_checks import size_warnings
from thistle_abm.theory.wave_speed import Sampling

_MOST_SIMULATED_POINTS = 10_000
# Values by parameter. A key may name a group, as "a,b" or "survival_*".
Levels: TypeAlias = Mapping[str, ArrayLike]

_MOST_POINTS = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """Outcomes over a line or a grid of parameter values.

    Attributes:
        model: The life cycle.
        axes: The columns that hold the levels. One that scales ends in " ×".
        table: A row for each point: the axes, `lambda`, and the other outcomes. A simulated one is
            a mean over replicates, with its standard error in a column ending in `_se`.
        thresholds: The points at which λ = 1. On two axes they trace its contour.
        warnings: What to bear in mind.
    """

    model: LifeCycle
    axes: tuple[str, ...]
    table: pd.DataFrame
    thresholds: pd.DataFrame
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `thistle sweep --json` prints them."""
        results = {
            "model": self.model,
            "scenarios": self.model.scenarios,
            "axes": self.axes,
            "points": self.table.to_dict("records"),
            "thresholds": self.thresholds.to_dict("records"),
            "warnings": self.warnings,
        }
        return {key: plain(value) for key, value in results.items()}


def _of_experiment(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str],
    values: Mapping[str, float],
    run: Mapping[str, Any],
) -> tuple[Setup, RunSettings]:
    """An experiment's set-up. A setting that was left at its default gives way to the file's."""
    given = {key: value for key, value in run.items() if value != getattr(RunSettings, key, None)}
    design = read_design(path).with_settings(scenarios, values, given)
    setup = with_settings(read_inputs(design, design.table), design.table.run, f"{path}: landscape")
    note = (
        f"{path}: the simulated outcomes are on its landscape, with all its treatments and none of "
        "its factors. λ and c* are those of the model and wind alone."
    )
    return replace(setup, warnings=(*setup.warnings, note)), replace(
        design.located(design.table.run), maps=0
    )


def sweep(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    vary: Levels | None = None,
    scale: Levels | None = None,
    outcomes: str | Sequence[str] = (),
    draws: int = Sampling.draws,
    repeats: int = Sampling.repeats,
    seed: int = 1,
    engine: str | type = "array",
    years: int | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **setting: Any,
) -> Sweep:
    """Work out λ, and any other outcomes, at every combination of levels on one or two axes.

    Args:
        model: The model, as for `load_model`; or an experiment file. Its landscape, patches and
            treatments act on the simulated outcomes, and not on λ and c*.
        scenarios: Scenarios to apply.
        set: Parameter values to apply before the sweep.
        vary: The values to give each parameter. A key may name a group, as "a,b" or "survival_*".
            A driver that is swept becomes constant.
        scale: Likewise, factors to multiply by.
        outcomes: Any of "speed", which is 0 without spread, and the simulated "plants", "area",
            "distance" and "extinction" of the last year. All points share their random numbers.
        draws: Seeds in each sample of a fat-tailed kernel.
        repeats: How many such samples to take the median of.
        seed: The random seed, 0 or more.
        engine: As for `run`, and so are the next four.
        years: Years to simulate.
        replicates: Replicates at each point.
        workers: Cores to use.
        scheduler: The address of a Dask scheduler.
        progress: Whether to show progress bars.
        **setting: `grid`, `cell_size`, `grain`, `edges`, `start`, `start_density`, `landscape`
            and `crowding`, as for `run`. So is `draw_from`, which needs a simulated outcome. A
            parameter that is varied is then not drawn, and one that is scaled has its draws scaled.

    Example:
        >>> import thistle_abm as thistle
        >>> result = thistle.sweep("nodding-thistle", scale={"seed_escape": [0.5, 1]})
        >>> round(float(result.table["lambda"].iloc[-1]), 2)
        2.68
    """
    sampling = Sampling(draws, repeats, seed)
    run = {"engine": engine, "years": years, "replicates": replicates, "seed": seed, **setting}
    settings = RunSettings(**run, maps=0)
    wanted = list(
        dict.fromkeys(["lambda", *([outcomes] if isinstance(outcomes, str) else outcomes)])
    )
    for outcome in wanted:
        if outcome not in OUTCOMES | FINAL_OUTCOMES:
            raise unknown("outcome", outcome, OUTCOMES | FINAL_OUTCOMES, "outcome")
    simulated = [outcome for outcome in wanted if outcome in FINAL_OUTCOMES]
    if simulated and isinstance(model, str | os.PathLike) and is_experiment(model):
        setup, settings = _of_experiment(model, scenarios, set or {}, run)
    else:
        setup = make_setup(model_to_analyse(model, scenarios, set), settings)
    if settings.draw_from and not simulated:
        raise InputError(
            "draw-from: only simulated outcomes have replicates to draw for. Add one, such as "
            "--outcome area; or for λ and c* use `thistle uncertainty`."
        )
    first = make_job(setup, settings) if simulated else None
    cycle = (first.setup if first else setup).cycle
    axes = make_axes(cycle, vary or {}, scale or {})
    # A parameter may be called `speed` or `area` too.
    labels = [f"{a.label} (parameter)" if a.label in wanted else a.label for a in axes]
    table = pd.DataFrame(points(axes), columns=labels)
    values, notes = parameter_values(axes, points(axes)), list[str]()
    if simulated and len(table) > _MOST_SIMULATED_POINTS:
        raise InputError(f"a simulated sweep takes at most {_MOST_SIMULATED_POINTS:,} points.")
    with progress_bars(progress) as bars:
        for outcome in (outcome for outcome in wanted if outcome in OUTCOMES):
            advance = bars(OUTCOMES[outcome], len(table))
            table[outcome] = evaluate(cycle, outcome, values, sampling, advance)
        if first:
            cycles = [load_model(cycle, set=row) for row in pd.DataFrame(values).to_dict("records")]  # type: ignore[arg-type]
            jobs = [
                _job_at(first, each, axes, levels)
                for each, levels in zip(cycles, points(axes), strict=True)
            ]
            for job in jobs if not first.uses_agents else ():  # Each point has its own grain.
                check_squares_fit(job.setup, job.years)
                notes += grain_warnings(job.setup, uses_agents=False)
            whole = final_outcomes(jobs, bars, workers, scheduler)
            finals = [ends[simulated] for ends in whole]
            table = table.join(pd.DataFrame([ends.mean() for ends in finals]))
            if first.replicates > first.per_draw:
                errors = [{n: standard_error(e[n], first.per_draw)[0] for n in e} for e in finals]
                table = table.join(pd.DataFrame(errors).add_suffix("_se"))
            if first.draws:
                notes.append(
                    "The simulated outcomes are means over the drawn parameters. λ, c* and the "
                    "thresholds are for the central values alone."
                )
            notes += [*first.warnings, *outcome_warnings(first, whole)]
            notes += [
                f"The sweep gives {name} one value everywhere, so its layer is not used."
                for name in (setup.zoning.layers.by_name if setup.zoning else ())
                if name in values
            ]
    notes += sampling_note(cycle, sampling, values) if "speed" in wanted else []
    for row in {table["lambda"].argmin(), table["lambda"].argmax()}:
        extreme = {name: float(column[row]) for name, column in values.items()}
        where = ", ".join(f"{label} = {table[label].iloc[row]:g}" for label in labels)
        if any(stage.mesh for stage in cycle.stages.values()):
            notes += [f"At {where}: {w}" for w in size_warnings(load_model(cycle, set=extreme))]
    found = crossings(cycle, axes, table["lambda"].to_numpy())
    return Sweep(
        model=cycle,
        axes=tuple(labels),
        table=table,
        thresholds=pd.DataFrame(found, columns=labels),
        warnings=tuple(dict.fromkeys([*cycle.warnings, *alone_warnings(cycle), *notes])),
    )


@dataclass(frozen=True, eq=False)
class Axis:
    """One direction of a sweep. Each parameter in `factors` takes its factor times the level."""

    label: str
    factors: Mapping[str, float]
    levels: Floats


def _job_at(job: Job, cycle: LifeCycle, axes: Sequence[Axis], levels: Floats) -> Job:
    """The job of one point. Its draws give way to an axis that sets, and follow one that scales."""
    at = {n: level for axis, level in zip(axes, levels, strict=True) for n in axis.factors}
    held = [name for axis in axes if not axis.label.endswith(" ×") for name in axis.factors]
    draws = job.draws.altered(held, at) if job.draws else None
    return replace(job, setup=job.setup.with_cycle(cycle), draws=draws)


def make_axes(cycle: LifeCycle, vary: Levels, scale: Levels) -> list[Axis]:
    """Check what is to be set and what is to be scaled."""
    values, axes = current_values(cycle), []
    for scaling, given in ((False, vary), (True, scale)):
        for group, levels in given.items():
            factors = {n: values[n] if scaling else 1.0 for n in _members(group, list(values))}
            axes.append(Axis(f"{group} ×" if scaling else group, factors, _levels(group, levels)))
    if not 1 <= len(axes) <= 2:
        raise InputError(
            f"a sweep takes one or two axes, not {len(axes)}. "
            "Give --vary NAME=LOW:HIGH or --scale NAME=LOW:HIGH for each."
        )
    if len(axes) == 2 and (shared := sorted(axes[0].factors.keys() & axes[1].factors.keys())):
        raise InputError(f"{shared[0]} is on both axes of the sweep. Take it off one.")
    if (points := np.prod([axis.levels.size for axis in axes])) > _MOST_POINTS:
        raise InputError(f"the sweep has {points:,} points, and the limit is {_MOST_POINTS:,}.")
    return axes


def _members(group: str, names: list[str]) -> list[str]:
    members = []
    for pattern in (part.strip() for part in str(group).split(",")):
        matches = [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            raise unknown("parameter", pattern, names, "sweep")
        members += matches
    return members


def _levels(group: str, given: ArrayLike) -> Floats:
    try:
        levels = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if levels.ndim != 1 or not levels.size or not (np.abs(levels) <= 1e100).all():
        raise InputError(f"sweep {group}: needs a list of one or more finite numbers.")
    return np.unique(levels)


def points(axes: Sequence[Axis]) -> Floats:
    """Every combination of levels, over (point, axis)."""
    return np.array(list(product(*(axis.levels for axis in axes))))


def parameter_values(axes: Sequence[Axis], at: Floats) -> dict[str, Floats]:
    """The value of each swept parameter at some points."""
    return {n: f * at[:, a] for a, axis in enumerate(axes) for n, f in axis.factors.items()}


def crossings(cycle: LifeCycle, axes: Sequence[Axis], rates: Floats) -> Floats:
    """The points where λ = 1, between neighbouring points of the sweep, which has these `rates`."""
    grid = points(axes)
    pairs = np.concatenate(list(_neighbours(axes)), axis=1)
    low, high = pairs[:, (rates[pairs[0]] > 1) != (rates[pairs[1]] > 1)]
    if not low.size:
        return grid[:0]
    # One bisection for all of them at once.
    one, other, grows = grid[low], grid[high], rates[low] > 1
    for _ in range(36):
        middle = (one + other) / 2
        alike = (evaluate(cycle, "lambda", parameter_values(axes, middle), Sampling()) > 1) == grows
        one, other = np.where(alike[:, None], middle, one), np.where(alike[:, None], other, middle)
    # Rounding joins the crossings that meet at a point of the sweep itself.
    spans = 10 ** np.ceil(np.log10(np.maximum(np.ptp(grid, axis=0), 1e-300)))
    found = np.where(one == other, one, np.round((one + other) / 2 / spans, 9) * spans)
    return np.unique(found + 0.0, axis=0)


def _neighbours(axes: Sequence[Axis]) -> Iterator[np.ndarray]:
    shape = [axis.levels.size for axis in axes]
    places = np.arange(np.prod(shape)).reshape(shape)
    for along in range(len(axes)):
        yield np.array([np.delete(places, end, along).ravel() for end in (-1, 0)])
