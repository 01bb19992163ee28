"""run.json: what was run and how it ended, so that it can be trusted, repeated or resumed."""

import json
import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError
from thistle_abm.runs.input_record import input_record
from thistle_abm.runs.job import Job
from thistle_abm.runs.results.folder import FORMAT, read_record
from thistle_abm.runs.results.ground_growth import growth_on_ground
from thistle_abm.runs.results.tables import RunTotals, missed_note
from thistle_abm.runs.space_checks import merging_note
from thistle_abm.theory.wave_speed import front_shape

_PACKAGES = ("thistle-abm", "numpy", "scipy", "numba", "mesa")
_MOST_NAMED = 8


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
        "inputs": input_record(job.setup),
        "versions": package_versions(),
        "simulation_seconds": None,
        "warnings": list(job.warnings),
        "model": recorded_model(job),
    }
    stored: dict[str, Any] = json.loads(json.dumps(record))
    return stored


def recorded_model(job: Job) -> dict[str, Any]:
    """The `model` of a job's record."""
    return {"name": job.setup.cycle.name} | job.setup.cycle.document


def record_to_resume(folder: Path, job: Job) -> dict[str, Any]:
    """The folder's record, if it is of this same job."""
    earlier, now = read_record(folder), new_record(job)
    changed = differences(earlier["settings"], now["settings"])
    if json.dumps(earlier["model"]) != json.dumps(now["model"]):  # The order of stages matters.
        changed.append("the model, its scenarios or its values differ")
    if earlier["status"] == "running":
        changed += version_changes(earlier["versions"])
    if changed:
        raise InputError(
            f"{folder}: cannot resume with other settings: {'; '.join(changed)}. "
            "Repeat the first command, or choose another --out."
        )
    return earlier


def differences(old: Any, new: Any, place: str = "") -> list[str]:
    """Each setting that differs between two JSON values, in words. Entries count from 1."""
    if isinstance(old, list) and isinstance(new, list) and all(type(e) is dict for e in old + new):
        old, new = dict(enumerate(old, 1)), dict(enumerate(new, 1))
    if isinstance(old, dict) and isinstance(new, dict):
        found = [
            difference
            for key in old | new
            for difference in differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
        ]
        return found if len(found) <= _MOST_NAMED else [*found[:_MOST_NAMED], "and more"]
    if old == new:
        return []
    if old is None or new is None:
        return [f"{place} was {'added' if old is None else 'removed'}"]
    brief = len(f"{old}{new}") < 100 and "\n" not in f"{old}{new}"
    return [f"{place} was {old}, now {new}" if brief else f"{place} has changed"]


@cache
def package_versions() -> dict[str, str]:
    """The versions of Python, and of the packages on which results depend."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def version_changes(earlier: dict[str, str]) -> list[str]:
    """Each upgrade since `earlier` that may change the random numbers, in words."""
    return [
        f"{package} was {earlier.get(package)}, now {package_versions()[package]}"
        for package in ("thistle-abm", "numpy")
        if earlier.get(package) != package_versions()[package]
    ]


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
    notes += [missed_note(totals.missed)] if totals.missed else []
    return [*notes, *filter(None, [totals.edges.warning(job.setup)])]
