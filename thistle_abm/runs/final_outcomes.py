"""The last year of each replicate of many jobs, for sweeps and rankings."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError, RunError
from thistle_abm.progress import Bars
from thistle_abm.runs.batch import BatchRunner
from thistle_abm.runs.job import Job
from thistle_abm.runs.replicate import run_replicates
from thistle_abm.runs.results.patch_radii import meets_edge
from thistle_abm.runs.results.tables import ReplicateResult, missed_note, yearly_spending
from thistle_abm.runs.space_checks import merging_note

FINAL_OUTCOMES = {
    "plants": "Plants in the last year",
    "area": "Occupied area (m²)",
    "distance": "Farthest plant or seed (m)",
    "extinction": "Share of replicates extinct",
}


def final_outcomes(
    jobs: Sequence[Job], progress: Bars, workers: int | None = None, scheduler: str | None = None
) -> list[pd.DataFrame]:
    """For each job, a table with a row for each replicate. The jobs differ only in their set-up.

    The columns are `FINAL_OUTCOMES`, the `cost` of all treatments, their cost in the `dearest`
    year, whether any patch `met_edge` of the map, the most cells `merged`, and the releases that
    were `missed`. All describe the focal plant, but for "NAME present" of each other species.

    Raises:
        RunError: If a replicate outgrows its engine, or a worker fails.
    """
    each = jobs[0].replicates
    advance = progress("Simulating", len(jobs) * each * jobs[0].years)
    with BatchRunner(workers, scheduler) as runner:
        results = (one for some, _ in run_replicates(runner, jobs, advance) for one in some)
        return [
            pd.DataFrame([_last_year(job, one) for one in islice(results, each)]) for job in jobs
        ]


def _last_year(job: Job, outcome: ReplicateResult) -> dict[str, Any]:
    cycle = job.setup.cycle
    if outcome.stop:
        setting = ", ".join(f"{name} = {value:g}" for name, value in cycle.overrides.items())
        raise (InputError if outcome.bad_input else RunError)(
            f"{setting or cycle.origin}: {outcome.stop}"
        )
    counts, (distance, area) = outcome.counts[-1], outcome.front[-1, :2]
    plants = counts[np.isin(cycle.census_stages, cycle.plant_stages)].sum()
    costs = yearly_spending(job.setup, outcome.front).sum(axis=(1, 2)).tolist()
    met = meets_edge(outcome.patches[..., 0], outcome.patches[..., 1])
    row = dict(zip(FINAL_OUTCOMES, (plants, area, distance, not area), strict=True))
    row |= {"cost": sum(costs), "dearest": max(costs, default=0)}
    row |= {"met_edge": met.any(), "merged": outcome.merged}
    for name, stages in cycle.other_species.items():
        row[f"{name} present"] = counts[cycle.numbers_of(stages)].any()
    return {name: float(value) for name, value in row.items()} | {"missed": outcome.missed}


def outcome_warnings(job: Job, tables: Iterable[pd.DataFrame]) -> list[str]:
    """What the user should know of how some tables of `final_outcomes` came about."""
    every, found = pd.concat(tables), []
    most = every[["met_edge", "merged"]].max()
    if missed := sorted({name for names in every["missed"] for name in names}):
        found.append(missed_note(missed))
    if most["met_edge"]:
        found.append(
            "In some runs a patch meets the edge of the map, so their numbers, areas and distances "
            "may be too low. Use a larger map or fewer years."
        )
    if most["merged"]:
        found.append(merging_note(job.setup, int(most["merged"])))
    return found
