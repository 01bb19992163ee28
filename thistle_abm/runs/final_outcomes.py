"""How many jobs end, without keeping their years: for sweeps and other comparisons."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError, RunError
from thistle_abm.runs.job import Job
from thistle_abm.runs.pools import cluster_pool, count_workers, local_pool
from thistle_abm.runs.replicate import WorkerResources, run_batch, warm_up
from thistle_abm.runs.results.tables import ReplicateResult
from thistle_abm.runs.space_checks import merging_note, room_for
from thistle_abm.space.patches import meets_edge

FINAL_OUTCOMES = {
    "plants": "Plants in the last year",
    "area": "Occupied area (m²)",
    "distance": "Farthest plant or seed (m)",
    "extinction": "Share of replicates extinct",
}
_WORTH_A_POOL_YEARS = 2000  # replicate-years
_REPLICATES_AT_ONCE = 10


def final_outcomes(
    jobs: Sequence[Job],
    advance: Callable[[int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[pd.DataFrame]:
    """For each job in turn, a table with a row for each replicate.

    Columns: `FINAL_OUTCOMES`, the `cost` of all treatments, their cost in the `dearest` year,
    whether any patch `met_edge` of the map, and the most cells `merged`.

    Raises:
        RunError: If a replicate outgrows its engine, or a worker fails.
    """
    cores = count_workers(workers)
    places = [
        (number, range(first, min(first + _REPLICATES_AT_ONCE, job.replicates)))
        for number, job in enumerate(jobs)
        for first in range(0, job.replicates, _REPLICATES_AT_ONCE)
    ]
    long = sum(job.years * job.replicates for job in jobs) > _WORTH_A_POOL_YEARS
    tasks = [(jobs[number], replicates) for number, replicates in places]
    with ExitStack() as stack:
        if scheduler is not None:
            done = stack.enter_context(cluster_pool(scheduler)).map(
                partial(_run, WorkerResources()), tasks
            )
        elif min(cores, len(tasks)) > 1 and (workers or long or jobs[0].uses_agents):
            pool = stack.enter_context(
                local_pool(min(cores, len(tasks)), partial(warm_up, jobs[0]))
            )
            done = pool.map(partial(_run, WorkerResources(None, 1, room_for(pool.size))), tasks)
        else:
            done = map(partial(_run, WorkerResources(None, cores, room_for(1))), tasks)
        for _, batches in groupby(zip(places, done, strict=True), key=lambda pair: pair[0][0]):
            rows = []
            for _, batch in batches:
                rows += batch
                advance(len(batch))
            yield pd.DataFrame(
                rows, columns=[*FINAL_OUTCOMES, "cost", "dearest", "met_edge", "merged"]
            )


def _run(resources: WorkerResources, task: tuple[Job, range]) -> list[list[float]]:
    return [_ending(task[0], outcome) for outcome in run_batch(*task, resources)]


def _ending(job: Job, outcome: ReplicateResult) -> list[float]:
    cycle = job.setup.cycle
    if outcome.stop:
        setting = ", ".join(f"{name} = {value:g}" for name, value in cycle.overrides.items())
        raise (InputError if outcome.bad_input else RunError)(
            f"{setting or cycle.origin}: {outcome.stop}"
        )
    counts, (distance, area) = outcome.counts[-1], outcome.front[-1, :2]
    plants = counts[np.isin(cycle.census_stages, cycle.plant_stages)].sum()
    costs = outcome.front[:, 2:] @ [t.cell_cost(job.setup.grid) for t in job.setup.treatments]
    met = meets_edge(outcome.patches[..., 0], outcome.patches[..., 1])
    ending = plants, area, distance, not counts.any(), costs.sum(), costs.max()
    return [float(value) for value in (*ending, met.any(), outcome.merged)]


def outcome_warnings(job: Job, endings: Iterable[pd.DataFrame]) -> list[str]:
    """What the user should know of how some tables of `final_outcomes` came about."""
    most, found = pd.concat(endings)[["met_edge", "merged"]].max(), []
    if most["met_edge"]:
        found.append(
            "In some runs a patch meets the edge of the map, so their numbers, areas and distances "
            "may be too low. Use a larger map or fewer years."
        )
    if most["merged"]:
        found.append(merging_note(job.setup, int(most["merged"])))
    return found
