"""run.json: what was run, so that it can be trusted, repeated or resumed."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError
from thistle_abm.results.folder import FORMAT, read_record
from thistle_abm.running.job import Job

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
