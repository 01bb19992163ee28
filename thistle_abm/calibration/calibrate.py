"""Calibrating an experiment to its surveys, from start to end."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from thistle_abm.calibration import checks
from thistle_abm.calibration.folder import CalibrationFolder
from thistle_abm.calibration.result import Calibration
from thistle_abm.calibration.sampling import FEWEST_NEAR, Sample, sample_posterior
from thistle_abm.calibration.simulating import (
    IMPOSSIBLE,
    OVERSHOT,
    TOO_LARGE,
    SimulatedSurvey,
    SurveySimulator,
)
from thistle_abm.calibration.split import known_by
from thistle_abm.calibration.summaries import Summaries
from thistle_abm.engines.base.surveys import Observations
from thistle_abm.errors import InputError, check_number
from thistle_abm.limits import MOST_SINGLE_DRAWS
from thistle_abm.numeric import Floats
from thistle_abm.progress import Bars, no_bars
from thistle_abm.readers.calendar_years import ADD_START_YEAR, FIRST_CALENDAR_YEAR, run_year
from thistle_abm.readers.notes import listed
from thistle_abm.runs.batch import BatchRunner, Tasks
from thistle_abm.runs.experiments.design import Design
from thistle_abm.runs.experiments.priors import Priors, read_priors
from thistle_abm.runs.job import OF_THE_PROJECTION, Job
from thistle_abm.runs.replicate import warm_up

_DRAWS = 1000
_SIMULATIONS_EACH = 500  # parameter, for two to six of them
_MOST_CHECKS = 100  # of the simulations, which are made last, from the posterior
_MOST_HELD = 2_000_000
_FEW_DRAWS = 50
_REMEDY = (
    "Check the founders, their year and the stages seen. Then widen the priors, calibrate other "
    "parameters or the detection, or change the model."
)


@dataclass
class _Simulations:
    """Makes simulations in turn, taking those that an earlier command made as they are."""

    simulator: SurveySimulator
    priors: Priors
    runner: BatchRunner
    advance: Callable[[int], None]
    folder: CalibrationFolder | None
    made: list[SimulatedSurvey] = field(default_factory=list)

    def summaries(self, points: Floats) -> Floats:
        """A row for each point, with NaN where its simulation stopped."""
        rows, first = self.priors.values(points).to_numpy().tolist(), len(self.made)
        kept = self.folder.done if self.folder else []
        for own, (earlier, outcome) in zip(rows, kept[first:], strict=False):
            if own != earlier:
                break
            self.made.append(outcome)
        self.advance(len(self.made) - first)
        if rest := rows[len(self.made) - first :]:
            del kept[len(self.made) :]
            try:
                for outcome, own in zip(self.run(rest), rest, strict=True):
                    kept.append((own, outcome))
                    if self.folder:
                        self.folder.save()
            finally:
                if self.folder:
                    self.folder.save(now=True)
        if all(each.stopped == IMPOSSIBLE for each in self.made):
            raise InputError(f"calibrate: no values within the priors can run. {self.made[0].why}")
        blank = np.full(len(self.simulator.summaries.table()), np.nan)
        return np.array([blank if s.summaries is None else s.summaries for s in self.made[first:]])

    def run(self, rows: list[list[float]]) -> Iterator[SimulatedSurvey]:
        """One new replicate for each row of parameter values."""
        values = (dict(zip(self.priors.each, row, strict=True)) for row in rows)
        tasks = Tasks(
            work=self.simulator,
            items=enumerate(values, len(self.made)),
            count=len(rows),
            prepare=partial(warm_up, self.simulator.job),
        )
        for some, _ in self.runner.run(tasks, self.advance):
            self.made += some
            yield from some


def calibrate_design(
    design: Design,
    job: Job,
    real: Observations,
    *,
    until: int | None = None,
    simulations: int | None = None,
    most_held: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: CalibrationFolder | None = None,
    bars: Bars = no_bars,
) -> Calibration:
    """Calibrate an experiment, given its `read_surveyed`. The keywords are those of `calibrate`."""
    warnings = [each for each in job.warnings if not each.endswith(OF_THE_PROJECTION)]
    if design.table.factors:
        warnings.append(
            f"{design.path}: [factors] are left out, so every treatment in the file acts. Keep "
            "only what was really done in the years of the surveys."
        )
    real = _used(real, until, f"{design.path}: observations", warnings)
    priors = read_priors(design.table.calibrate, job.setup, f"{design.path}: calibrate", warnings)
    if simulations is None:
        simulations = _SIMULATIONS_EACH * min(max(len(priors.each), 2), 6)
    simulations = int(check_number("simulations", simulations, 100, 1_000_000, whole=True))
    most_held = _MOST_HELD if most_held is None else most_held
    most_held = int(check_number("most-held", most_held, 1, MOST_SINGLE_DRAWS, whole=True))
    job = replace(job, setup=known_by(job.setup, real.last_year))
    layers = job.setup.zoning.layers.at(real.last_year - 1) if job.setup.zoning else {}
    summaries = Summaries(real, job.setup.grid, layers)
    job = replace(job, years=real.last_year, setup=replace(job.setup, observations=None))
    simulator = SurveySimulator(job, real, summaries, most_held)
    rng, spare = np.random.default_rng(job.seed), min(_MOST_CHECKS, simulations // 5)
    bounded = np.array([prior.bounds is not None for prior in priors.each.values()])
    with BatchRunner(workers, scheduler, keeps_pool=True) as runner:
        if folder:
            folder.begin(simulator, priors, simulations)
        made = _Simulations(simulator, priors, runner, bars("Calibrating", simulations), folder)
        sample = sample_posterior(
            made.summaries, summaries(real), bounded, simulations - spare, rng
        )
        if sample is not None:
            points = rng.permutation(sample.evenly(_DRAWS))
            checked = list(made.run(priors.values(points[:spare]).to_numpy().tolist()))
    steps = (np.arange(_DRAWS) + 0.5) / _DRAWS
    prior = priors.values(np.column_stack([rng.permutation(steps) for _ in priors.each]))
    if sample is None:
        result = _unfinished(design.name, made, prior, warnings)
    else:
        result = _judged(design.name, made, sample, points, prior, checked, warnings)
    if folder:
        folder.finish(result)
    return result


def _used(real: Observations, until: int | None, place: str, warnings: list[str]) -> Observations:
    """The surveys after the start, and up to a year."""
    if until is not None:
        until = int(check_number("until", until, 0, 9999, whole=True))
        if real.start_year is None and until >= FIRST_CALENDAR_YEAR:
            raise InputError(f"until: {until} is a calendar year. {ADD_START_YEAR}")
        real = real.until(run_year(until, real.start_year, "until"))
    if real.last_year < max(real.since, 1):
        limit = "" if until is None else f" and up to {until}"
        raise InputError(f"{place}: there is no survey after the start{limit} to learn from.")
    if real.first_records or real.years.all():
        return real
    warnings.append(
        f"{place}: the survey of {real.year_name(0)} is not used, since that is the start. To "
        "begin from it, name its table under [[introductions]] too."
    )
    return real.only(real.years > 0)


def _stops(made: list[SimulatedSurvey]) -> Iterator[str]:
    """How many simulations were not finished, and why."""
    why = {each.stopped: each.why for each in reversed(made)}
    causes = {
        IMPOSSIBLE: "had values that the model refuses, and were ruled out. The first:",
        TOO_LARGE: "passed a limit on size (see --most-held), and were ruled out. The first:",
        OVERSHOT: "were ruled out early, since",
    }
    for kind, count in Counter(each.stopped for each in made if each.stopped).items():
        yield f"{count:,} of {len(made):,} simulations {causes[kind]} {why[kind]}"


def _unfinished(
    name: str, made: _Simulations, prior: pd.DataFrame, warnings: list[str]
) -> Calibration:
    """The result when too few simulations were finished to say even which values are closest."""
    misfit = (
        "The model cannot produce these surveys, so there is no posterior: next to no simulation "
        f"could be finished. {' '.join(_stops(made.made))} {_REMEDY}"
    )
    return Calibration(
        name=name,
        misfit=misfit,
        parameters=pd.DataFrame(),
        closest=prior.iloc[:0],
        prior=prior,
        tied=[],
        comparison=pd.DataFrame(),
        simulations=len(made.made),
        effective_draws=0.0,
        warnings=tuple(dict.fromkeys(warnings)),
        _setup=made.simulator.job.setup,
        _observations=made.simulator.real,
        _last_period=pd.DataFrame(),
        _log_scaled=frozenset(),
    )


def _judged(
    name: str,
    made: _Simulations,
    sample: Sample,
    points: Floats,
    prior: pd.DataFrame,
    checked: list[SimulatedSurvey],
    warnings: list[str],
) -> Calibration:
    """The result, once new simulations from the posterior are set beside the surveys."""
    priors, summaries, real = made.priors, made.simulator.summaries, made.simulator.real
    finished = [each for each in checked if not each.stopped]
    usable = [each for each in made.made if not each.stopped]
    rows = np.array([each.summaries for each in (finished if finished[2:] else usable)])
    comparison = checks.compare(summaries, rows)
    parameters, tied = (
        checks.describe(priors, prior, points),
        checks.tied_pairs(points, [*priors.each]),
    )
    misfit = checks.misses(comparison, checks.FAR_BEYOND)
    if len(usable) <= FEWEST_NEAR or len(finished) < len(checked) / 2:
        misfit = misfit or "too few simulations could be finished"
    if misfit or any(each.stopped in (IMPOSSIBLE, TOO_LARGE) for each in made.made):
        warnings += _stops(made.made)
    if misfit:
        ends = [f"{n} at its {end} end" for n, end in parameters["at_bound"].items() if end]
        hint = f" They have {listed(ends)}." if ends else ""
        misfit = (
            "The model cannot produce these surveys, so there is no posterior. Even the closest "
            f"values miss: {misfit}.{hint} {_REMEDY}"
        )
        parameters, tied = parameters.iloc[:0], []
    else:
        warnings += _cautions(comparison, sample, checked)
        warnings += checks.doubts(parameters, tied)
    visited = np.unique(real.cells[real.first_records | np.isin(real.years, summaries.periods[-1])])
    finds = sum((np.isin(visited, s.last_finds) for s in finished if s.last_finds is not None), 0)
    last = {
        "found": np.isin(visited, summaries.last_finds(real)),
        "chance": finds / max(len(finished), 1),
    }
    return Calibration(
        name=name,
        misfit=misfit,
        parameters=parameters,
        closest=priors.values(points),
        prior=prior,
        tied=tied,
        comparison=comparison,
        simulations=len(made.made),
        effective_draws=sample.effective_size,
        warnings=tuple(dict.fromkeys(warnings)),
        _setup=made.simulator.job.setup,
        _observations=real,
        _last_period=pd.DataFrame(last, index=visited),
        _log_scaled=frozenset(name for name, own in priors.each.items() if own.log),
    )


def _cautions(
    comparison: pd.DataFrame, sample: Sample, checked: list[SimulatedSurvey]
) -> Iterator[str]:
    if strained := checks.misses(comparison, checks.BEYOND):
        yield (
            "The model has trouble producing these surveys, so the intervals may be too narrow. "
            f"It misses: {strained}."
        )
    if sample.effective_size < _FEW_DRAWS:
        yield (
            f"The posterior is worth only about {sample.effective_size:.0f} independent draws, so "
            "its intervals are rough. Ask for more --simulations."
        )
    if stopped := sum(each.stopped == TOO_LARGE for each in checked):
        yield (
            f"{stopped} of {len(checked)} simulations from the posterior passed the limit on size, "
            "so the posterior leans to small invasions. Raise --most-held."
        )
