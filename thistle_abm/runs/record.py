"""run.json: what was run and how it ended, so that it can be trusted, repeated or resumed."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError
from thistle_abm.runs.job import Job
from thistle_abm.runs.results.folder import FORMAT, read_record
from thistle_abm.runs.results.ground_growth import growth_on_ground
from thistle_abm.runs.results.tables import RunTotals
from thistle_abm.runs.space_checks import merging_note
from thistle_abm.theory.wave_speed import front_shape

_PACKAGES = ("thistle-abm", "numpy", "scipy", "numba", "mesa")


def new_record(job: Job) -> dict[str, Any]:
    """The record of a job that is about to start."""
    cycle = job.setup.cycle
    record = {
        "format": FORMAT,
        "status": "running",
        "stopped": None,
        "seed": job.seed,
        "scenarios": {name: cycle.scenario_notes[name] for name in cycle.scenarios},
        "set": {name: float(value) for name, value in cycle.overrides.items()},
        "settings": job.settings(),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "simulation_seconds": None,
        "warnings": list(job.warnings),
        "model": {"name": cycle.name} | cycle.document,
    }
    stored: dict[str, Any] = json.loads(json.dumps(record))
    return stored


def record_to_resume(folder: Path, job: Job) -> dict[str, Any]:
    """The folder's record, if it is of this same job."""
    earlier, now = read_record(folder), new_record(job)
    pairs = {
        k: (earlier["settings"].get(k), now["settings"].get(k))
        for k in now["settings"] | earlier["settings"]
    }
    changed = [
        f"{key} was {old}, now {new}" if len(f"{old}{new}") < 200 else f"the {key} differ"
        for key, (old, new) in pairs.items()
        if old != new
    ]
    if json.dumps(earlier["model"]) != json.dumps(now["model"]):  # The order of stages matters.
        changed.append("the model, its scenarios or its values differ")
    if earlier["status"] == "running":
        changed += [
            f"{package} was {earlier['versions'].get(package)}, now {now['versions'][package]}"
            for package in ("thistle-abm", "numpy")
            if earlier["versions"].get(package) != now["versions"][package]
        ]
    if changed:
        raise InputError(
            f"{folder}: cannot resume with other settings: {'; '.join(changed)}. "
            "Repeat the first command, or choose another --out."
        )
    return earlier


def finished_record(
    record: dict[str, Any], job: Job, totals: RunTotals, notes: list[str]
) -> dict[str, Any]:
    """The record of a job that has ended, with the `notes` that came up on the way."""
    stopped = why_stopped(job, totals)
    return record | {
        "status": "stopped" if stopped else "complete",
        "stopped": stopped,
        "simulation_seconds": totals.seconds,
        "warnings": [*record["warnings"], *notes],
        "front_shape": front_shape(job.setup.cycle),
        "ground_growth": asdict(growth_on_ground(job.setup)),
        "merged_cells": totals.merged,
    }


def why_stopped(job: Job, totals: RunTotals) -> str | None:
    """Why the job ended before its last year, if it did."""
    if totals.replicates < job.replicates:
        return f"{totals.stop} The later replicates were not run."
    if totals.stopped_replicates > 1:
        stopped = f"{totals.stopped_replicates} of {job.replicates}"
        return f"{totals.stop} In all, {stopped} replicates stopped early."
    return totals.stop or None


def simulation_notes(job: Job, totals: RunTotals) -> list[str]:
    """What the user must hear of how the replicates went."""
    notes = [merging_note(job.setup, totals.merged)] if totals.merged else []
    return [*notes, *filter(None, [totals.edges.warning(job.setup)])]
