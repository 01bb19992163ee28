"""Finding a plan, and scoring it on fresh random numbers beside the usual rules."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from thistle_abm.engines.base.setup import Setup
from thistle_abm.errors import InputError, check_number
from thistle_abm.limits import MOST_REPLICATES
from thistle_abm.management.planning.plans import Plan, Problem
from thistle_abm.management.planning.proposals import RULES
from thistle_abm.management.planning.result import NOTHING, SEARCH, Optimisation
from thistle_abm.management.planning.search import fewest_simulations, search
from thistle_abm.management.planning.trials import Judge, Trial, simulate, standing
from thistle_abm.progress import Bars
from thistle_abm.runs.batch import BatchRunner
from thistle_abm.runs.results.intervals import mean_interval, share_interval
from thistle_abm.runs.space_checks import merging_note

FEWEST_USUAL, MOST_USUAL = 72, 3000  # simulations
_USUAL_SIZE = 60_000  # in all, as `Trial.size` counts it
_SCORING_SHARE = 0.3
_MOST_NAMED = 8  # patches
# From so many simulations: the curves that are drawn, and at which other multiples of the budget.
_CURVES = {1000: (2, (0.25, 0.5, 2.0, 4.0)), 150: (2, (0.5, 2.0)), 0: (1, (0.5, 2.0))}


def optimise_problem(
    problem: Problem,
    simulations: int | None,
    replicates: int | None,
    runner: BatchRunner,
    bars: Bars,
) -> Optimisation:
    """Search with one seed, and score with the experiment's own."""
    if simulations is not None:
        simulations = int(check_number("simulations", simulations, 1, 10_000_000, whole=True))
        _share_effort(problem, simulations, replicates, is_given=True)
    job, goal = problem.job, problem.goal
    advance = bars("Projecting", 1)
    problem = problem.with_adjoint()
    advance(1)

    rng = np.random.default_rng([job.seed, 1])
    judge = Judge(problem, int(rng.integers(2**63)), runner, bars("Doing nothing", job.years))
    judge.left = 1
    judge.run([()], 1)
    usual = int(np.clip(_USUAL_SIZE / judge.trials(())[0].size, FEWEST_USUAL, MOST_USUAL))
    searching, replicates, (curves, scales) = _share_effort(
        problem, simulations or usual, replicates, is_given=simulations is not None
    )
    judge.left, judge.advance = searching - 1, bars("Searching", (searching - 1) * job.years)
    found = search(judge, rng)
    judge.advance(judge.left * job.years)

    plans = {SEARCH: found.plan, **found.rules, NOTHING: ()}
    distinct = list(dict.fromkeys(plans.values()))
    advance = bars("Scoring", len(distinct) * replicates * job.years)
    setups = {plan: problem.setup_as_run(plan) for plan in distinct}
    scored = _score(problem, list(setups.values()), replicates, runner, advance, keeps_cells=True)
    trials = {name: scored[distinct.index(plan)] for name, plan in plans.items()}
    best_rule = min(RULES, key=lambda rule: standing(trials[rule], goal))
    recommended = _recommended(problem, trials, best_rule)

    # Where the budget pays for nothing, the rule shows what would.
    drawn = list(dict.fromkeys([recommended, best_rule]))
    drawn = [name for name in drawn if name != NOTHING][:curves]
    others = {(name, at): problem.setup_of(plans[name], at) for name in drawn for at in scales}
    advance = bars("Trying other budgets", len(others) * replicates * job.years)
    scored = _score(problem, list(others.values()), replicates, runner, advance)
    points = dict(zip(others, scored, strict=True))
    for name in drawn:
        points |= {(name, 0.0): trials[NOTHING], (name, 1.0): trials[name]}
    curve = {
        (name, at * max(problem.budget)): _outcome(problem, own)
        for (name, at), own in points.items()
    }
    scores = {
        name: _outcome(problem, own)
        | _gain(problem, "gain", own, trials[NOTHING])
        | _gain(problem, "gain_over_rule", own, trials[best_rule])
        for name, own in trials.items()
    }
    made = searching - judge.left + (len(distinct) + len(others)) * replicates
    return Optimisation(
        name=problem.design.name,
        goal=goal,
        budget=problem.budget,
        years=job.years,
        recommended=recommended,
        best_rule=best_rule,
        scores=pd.DataFrame.from_dict(scores, orient="index").rename_axis("plan"),
        curve=pd.DataFrame.from_dict(curve, orient="index")
        .rename_axis(["plan", "budget"])
        .sort_index(),
        replicates=replicates,
        simulations=made,
        plans_tried=judge.plans_tried,
        warnings=(
            *problem.warnings,
            *_warnings(problem, trials, found.is_cut_short),
            *_curve_warnings(problem, [plans[name] for name in drawn], scales),
        ),
        _problem=problem,
        _plans=plans,
        _trials=trials[recommended],
    )


def _share_effort(
    problem: Problem, simulations: int, replicates: int | None, *, is_given: bool
) -> tuple[int, int, tuple[int, tuple[float, ...]]]:
    """The simulations of the search, the replicates of each score, and an entry of `_CURVES`."""
    curves = next(own for least, own in _CURVES.items() if simulations >= least)
    curves = curves if any(problem.budget) else (1, ())
    scored, per_draw = len(RULES) + 2 + curves[0] * len(curves[1]), problem.job.per_draw
    usual = max(int(_SCORING_SHARE * simulations / scored / per_draw), 4) * per_draw
    if replicates is None:
        replicates = usual
    replicates = int(
        check_number("replicates", replicates, 2 * per_draw, MOST_REPLICATES, whole=True)
    )
    fewest = fewest_simulations(problem)
    if not is_given:
        return max(simulations - scored * usual, fewest), replicates, curves
    if simulations < fewest + scored * replicates:
        raise InputError(
            f"simulations: {simulations:,} are too few. Trying each rule and proposal once takes "
            f"{fewest}, and scoring takes {scored} for each of {replicates:,} replicates."
        )
    return simulations - scored * replicates, replicates, curves


def _score(
    problem: Problem,
    setups: Sequence[Setup],
    replicates: int,
    runner: BatchRunner,
    advance: Callable[[int], None],
    *,
    keeps_cells: bool = False,
) -> list[list[Trial]]:
    wanted = [(setup, number) for setup in setups for number in range(replicates)]
    done = simulate(problem, wanted, problem.job.seed, runner, advance, keeps_cells=keeps_cells)
    trials = iter(list(done))
    return [list(islice(trials, replicates)) for _ in setups]


def _outcome(problem: Problem, trials: Sequence[Trial]) -> dict[str, float]:
    goal, job = problem.goal, problem.job
    outcomes = [trial.outcome(goal) for trial in trials]
    if goal == "eradication":
        row = share_interval("outcome", outcomes, per_draw=job.per_draw)
    else:
        row = mean_interval("outcome", outcomes, 0, per_draw=job.per_draw)
    costs = np.array([trial.yearly_costs(job.years) for trial in trials])
    return row | {"cost": float(costs.sum(axis=1).mean()), "dearest_year": float(costs.max())}


def _gain(
    problem: Problem, name: str, trials: Sequence[Trial], rival: Sequence[Trial]
) -> dict[str, float]:
    """How much better the outcome is than a rival's, replicate by replicate."""
    goal, pairs = problem.goal, zip(trials, rival, strict=True)
    gains = [other.outcome(goal) - own.outcome(goal) for own, other in pairs]
    if goal != "eradication" or trials is rival:
        return mean_interval(name, gains, per_draw=problem.job.per_draw)
    return paired_shares(name, [-each for each in gains], problem.job.per_draw)


def paired_shares(name: str, gains: Sequence[float], per_draw: int = 1) -> dict[str, float]:
    """The mean of differences that are −1, 0 or 1, with a 95% interval.

    The interval counts one more win and one more loss, or a few like pairs would give it no width.
    """
    row = mean_interval(name, [*[1] * per_draw, *[-1] * per_draw, *gains], per_draw=per_draw)
    mean = float(np.mean(gains)) + 0.0
    low, high = np.clip([min(row[f"{name}_low"], mean), max(row[f"{name}_high"], mean)], -1, 1)
    return {name: mean, f"{name}_low": float(low), f"{name}_high": float(high)}


def _recommended(problem: Problem, trials: dict[str, list[Trial]], best_rule: str) -> str:
    """The plan found, if it clearly beats the best rule; otherwise that, if it does any good."""
    goal, own, rule = problem.goal, trials[SEARCH], trials[best_rule]
    is_clear = _gain(problem, "gain", own, rule)["gain_low"] > 0
    chosen = SEARCH if is_clear else best_rule
    helps = standing(trials[chosen], goal)[0] < standing(trials[NOTHING], goal)[0]
    return chosen if helps else NOTHING


def _curve_warnings(problem: Problem, plans: Sequence[Plan], scales: Sequence[float]) -> list[str]:
    """Own budgets that hold only at the curve's larger budgets. Lower ones were told of before."""
    most = max(problem.budget)
    used = dict.fromkeys(step.name for plan in plans for step in plan)
    return [
        f"The treatment {name!r} keeps its own 'budget' of {own:,.10g} a year, so the curve may "
        "understate what more money would do. Remove that to let it take more."
        for name in used
        if most <= (own := problem.treatments[name].budget) < most * max(scales, default=1)
    ]


def _warnings(problem: Problem, trials: dict[str, list[Trial]], is_cut_short: bool) -> list[str]:
    every, found = [trial for own in trials.values() for trial in own], []
    tables, setup = problem.design.table.treatments, problem.job.setup
    has_spent = any(trial.work.size for trial in every)
    unsaid = [n for n in problem.treatments if problem.can_move(n) and not tables[n].width]
    if unsaid and has_spent:
        found.append(
            f"The front, core and outliers are taken at a 'width' of "
            f"{problem.treatments[unsaid[0]].width:g} m, which is assumed. Give "
            f"{' and '.join(map(repr, unsaid))} a 'width' to change that."
        )
    if problem.goal == "eradication" and not any(t.outcome(problem.goal) for t in every):
        found.append(
            "No plan eradicated the plant in any replicate, so plans were compared by the plants "
            "and seeds that they left. Try more money or years, or --goal plants."
        )
    if is_cut_short and has_spent:
        found.append(
            "The limit on simulations let the search try few changes, if any, to its best "
            "proposal. More --simulations may find a better plan."
        )
    owners = enumerate(problem.grounds.owners.tolist())
    if covered := [f"{patch} under {owner}" for patch, owner in owners if patch != owner]:
        more = f", and {len(covered) - _MOST_NAMED:,} more" if covered[_MOST_NAMED:] else ""
        found.append(
            "Some patches share all their cells with others, so the schedule has no rows of their "
            "own, even if they are treated. Their work is listed under the patches that they "
            f"overlap, such as {', '.join(covered[:_MOST_NAMED])}{more}."
        )
    if any(trial.at_edge for trial in every):
        found.append(
            "In some replicates the plant reaches the edge of the map. What it would do beyond "
            "is not counted, which may change the best plan."
        )
    if merged := max(trial.merged for trial in every):
        found.append(merging_note(setup, merged))
    return found
