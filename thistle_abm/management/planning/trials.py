"""Simulating plans, and noting what each does to every patch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.patch_order import PatchGrounds
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.zoning import Zones
from thistle_abm.errors import RunError, TooManyError
from thistle_abm.management.planning.plans import Plan, Problem
from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.batch import BatchRunner, Tasks, WorkerResources
from thistle_abm.runs.job import Job
from thistle_abm.runs.replicate import warm_up
from thistle_abm.runs.results.map_totals import census_of

MOST_MAPPED = 20  # replicates whose treated cells are kept
# Among plans that eradicate as often, the search prefers the one that leaves fewer individuals.
_WEIGHT_OF_SURVIVORS = 0.01  # assumed: a tenth as many is worth 2.3 points of the chance


@dataclass(frozen=True, eq=False)
class Trial:
    """One replicate of a plan.

    Attributes:
        by_patch: The goal's measure on each patch's ground, by its number. For eradication, that
            is the plants and seeds that are left.
        work: Rows of year, step, patch, m² and cost. Patch 0 has the cost of searching.
        cells: By year and step, the cells that were treated; empty if they were not kept.
        size: Roughly the milliseconds that it takes. It is counted, so that searches repeat.
        at_edge: Whether the plant reached a cell on the edge of the map.
    """

    by_patch: Floats
    work: Floats
    cells: dict[tuple[int, int], Indices]
    size: float
    at_edge: bool
    merged: int

    def outcome(self, goal: str) -> float:
        """The goal's measure; for eradication, 1 if nothing is left and 0 otherwise."""
        total = float(self.by_patch.sum())
        return float(not total) if goal == "eradication" else total

    def loss(self, goal: str) -> float:
        """What the search makes as small as it can."""
        total = float(self.by_patch.sum())
        if goal == "eradication":
            return bool(total) + _WEIGHT_OF_SURVIVORS * float(np.log1p(total))
        return total

    def yearly_costs(self, years: int) -> Floats:
        """What was spent in each year."""
        return np.bincount(self.work[:, 0].astype(int), self.work[:, 4], years).astype(float)


@dataclass(frozen=True, eq=False)
class _Task:
    job: Job
    replicate: int
    goal: str
    grounds: PatchGrounds
    keeps_cells: bool


def simulate(
    problem: Problem,
    wanted: Sequence[tuple[Setup, int]],
    seed: int,
    runner: BatchRunner,
    advance: Callable[[int], None],
    *,
    keeps_cells: bool = False,
) -> Iterator[Trial]:
    """A trial for each set-up and replicate that is `wanted`. `advance` is told of years done."""
    job, goal, grounds = replace(problem.job, seed=seed), problem.goal, problem.grounds
    items = (
        _Task(replace(job, setup=setup), n, goal, grounds, keeps_cells and n < MOST_MAPPED)
        for setup, n in wanted
    )
    tasks = Tasks(
        work=_run_trial,
        items=items,
        count=len(wanted),
        prepare=partial(warm_up, job),
        steps_each=job.years,
        are_slow=job.uses_agents,
    )
    return (trial for some, _ in runner.run(tasks, advance) for trial in some)


def _run_trial(task: _Task, resources: WorkerResources) -> Trial:
    job = task.job.of_replicate(task.replicate)
    setup, grid, of_cell = job.setup, job.setup.grid, task.grounds.of_cell
    engine = job.start_engine(task.replicate, resources.threads, resources.most_held)
    by_patch, work = np.zeros(task.grounds.count + 1), [np.zeros((0, 5))]
    cells: dict[tuple[int, int], np.ndarray] = {}
    size, at_edge = 0.0, False
    for year in range(job.years):
        try:
            engine.step()
        except TooManyError as error:
            raise RunError(f"A simulation stopped after year {year}: {error}") from None
        census = engine.census()
        if weight := setup.harm.weight(year + 1, job.years):
            held, amounts = _measure(setup, census, task.goal)
            by_patch += weight * np.bincount(of_cell[held], amounts, by_patch.size)
        work += _work_by_patch(setup, engine.zones, year, of_cell)
        if task.keeps_cells:
            paid = (own for treatment, own in engine.zones.chosen if treatment.has_cost)
            cells |= {(year, step): own for step, own in enumerate(paid) if own.size}
        size += len(setup.cycle.stages) + grid.cell_count / 1e5
        size += sum(sites.size for sites, _ in census.places) / 1e3
        size += float(census.totals.sum()) / 5 if job.uses_agents else 0
        if not (at_edge or grid.wrap or setup.start_density):
            rows, columns = np.divmod(census_of(setup, census).cells, grid.width)
            inner = (rows % max(grid.height - 1, 1) > 0) & (columns % max(grid.width - 1, 1) > 0)
            at_edge = not inner.all()
        if resources.advance:
            resources.advance(1)
    return Trial(by_patch, np.concatenate(work), cells, size, at_edge, engine.most_merged)


def _measure(setup: Setup, census: Census, goal: str) -> tuple[Indices, Floats]:
    """The cells that count towards the goal, and by how much."""
    own, harm = census_of(setup, census), setup.harm
    if goal == "eradication":
        return own.cells, own.counts.sum(axis=0).astype(float)
    if harm.measure == "area":
        cells, amounts = own.cells, np.full(own.cells.size, setup.grid.cell_area)
    else:
        plants = census.counts[setup.cycle.numbers_of(setup.cycle.counted_stages(None))].sum(axis=0)
        cells, amounts = census.cells[plants > 0], plants[plants > 0].astype(float)
    return cells, amounts if harm.worth is None else amounts * harm.worth[cells]


def _work_by_patch(setup: Setup, zones: Zones, year: int, of_cell: Indices) -> Iterator[Floats]:
    """A year's rows of `Trial.work`. The cost of visits is shared equally among the patches."""
    grid, done = setup.grid, zip(zones.chosen, zones.efforts, strict=True)
    paid = [(*chosen, *effort) for chosen, effort in done if chosen[0].has_cost]
    for step, (treatment, cells, visits, searched) in enumerate(paid):
        costs = treatment.costs(grid, year, treatment.cells_reached(cells), visits, searched)
        if costs[2]:
            yield np.array([[year, step, 0, 0, costs[2]]])
        if cells.size:
            patches, places = np.unique(of_cell[cells], return_inverse=True)
            shares = np.bincount(places, None if treatment.release else treatment.shares(cells))
            area = shares * (0 if treatment.release else grid.cell_area)
            visiting = shares / shares.sum() if treatment.release else 1 / patches.size
            own = costs[0] * shares / shares.sum() + costs[1] * visiting
            yield np.column_stack(np.broadcast_arrays(year, step, patches, area, own))


class Judge:
    """Compares plans on shared random numbers, within a limit on simulations.

    Attributes:
        left: How many more it may make.
        advance: To be told of each year that is simulated.
    """

    def __init__(
        self, problem: Problem, seed: int, runner: BatchRunner, advance: Callable[[int], None]
    ) -> None:
        self.problem, self.left = problem, 0
        self._seed, self._runner, self.advance = seed, runner, advance
        self._trials: dict[Plan, list[Trial]] = {}

    def __contains__(self, plan: Plan) -> bool:
        return plan in self._trials

    @property
    def plans_tried(self) -> int:
        """How many different plans it has simulated."""
        return len(self._trials)

    def trials(self, plan: Plan) -> list[Trial]:
        """The replicates of a plan so far."""
        return self._trials.get(plan, [])

    def run(self, plans: Sequence[Plan], replicates: int) -> list[Plan]:
        """Bring plans up to so many replicates. Those that the limit allows are returned."""
        allowed, wanted, counts = [], list[tuple[Setup, int]](), []
        for plan in dict.fromkeys(plans):
            missing = range(len(self.trials(plan)), replicates)
            if len(wanted) + len(missing) <= self.left:
                setup = self._setup(plan)
                wanted += [(setup, number) for number in missing]
                allowed.append(plan)
                counts.append(len(missing))
        done = iter(self._simulate(wanted))
        for plan, count in zip(allowed, counts, strict=True):
            self._trials.setdefault(plan, []).extend(islice(done, count))
        return allowed

    def run_unlimited(self, plan: Plan, replicates: int) -> list[Trial]:
        """Replicates of a plan that has all the money that it can spend."""
        setup = self._setup(plan)
        assert setup.zoning is not None
        rich = tuple(replace(t, budget=np.inf, shared_budget=()) for t in setup.treatments)
        setup = replace(setup, zoning=setup.zoning.with_treatments(rich))
        return self._simulate([(setup, number) for number in range(replicates)])

    def _setup(self, plan: Plan) -> Setup:
        # One grain suits every treatment, so that the plans share their random numbers.
        own = self.problem.setup_of(plan)
        return replace(own, compared_with=self.problem.job.setup.cycles)

    def _simulate(self, wanted: Sequence[tuple[Setup, int]]) -> list[Trial]:
        self.left -= len(wanted)
        return list(simulate(self.problem, wanted, self._seed, self._runner, self.advance))

    def standing(self, plan: Plan, replicates: int) -> tuple[float, float]:
        """The `standing` of a plan's first replicates."""
        return standing(self.trials(plan)[:replicates], self.problem.goal)

    def race(self, plans: Sequence[Plan], first: int, last: int) -> Plan:
        """The best of some plans: the worse half is dropped each time that the replicates double.

        Of plans that tie, or if the limit allows no comparison, it is the first.
        """
        alive, replicates = list(dict.fromkeys(plans)), first
        while len(alive) > 1 and (ran := self.run(alive, replicates))[:1] == alive[:1]:
            # Lists of patches that did exactly the same would only crowd out the others. Other
            # plans may tie with them by luck, so those stay.
            distinct: dict[object, Plan] = {}
            for plan in sorted(ran, key=lambda plan: self.standing(plan, replicates)):
                is_listed = any(step.patches for step in plan)
                distinct.setdefault(self.standing(plan, replicates) if is_listed else plan, plan)
            alive = list(distinct.values())
            if replicates >= last:
                break
            alive, replicates = alive[: max(2, -(-len(alive) // 2))], min(2 * replicates, last)
        return alive[0]


def standing(trials: Sequence[Trial], goal: str) -> tuple[float, float]:
    """The mean loss, and then the mean cost. The lower comes first."""
    costs = [trial.work[:, 4].sum() for trial in trials]
    means = np.mean([trial.loss(goal) for trial in trials]), np.mean(costs)
    return float(f"{means[0]:.12g}"), float(f"{means[1]:.12g}")


def mean_costs(trials: Sequence[Trial], years: int, steps: int, patches: int) -> Floats:
    """The mean cost over (year, step, patch number)."""
    costs, work = np.zeros((years, steps, patches + 1)), np.concatenate([t.work for t in trials])
    np.add.at(costs, tuple(work[:, :3].T.astype(int)), work[:, 4] / len(trials))
    return costs
