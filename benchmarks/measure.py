"""Timing and memory, each measured in a fresh process."""

import atexit
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import pandas as pd

# What was measured, its value, "≤" or "≥" (or "" without a target), the target, and a note.
Row = tuple[str, float, str, float, str]

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "f0e9d02"
THISTLE = [sys.executable, "-P", "-m", "thistle_abm"]  # -P: not the working folder's copy

# A child's peak memory starts from its parent's, so this small process stands between.
_LAUNCHER = """
import os, resource, subprocess, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-int(sys.argv[1]):])
began = time.perf_counter()
subprocess.run(sys.argv[2:], check=True)
print()
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    """What a command took, and what came of it.

    Attributes:
        simulating: Seconds of simulation.
        elapsed: Seconds in all.
        memory: Peak bytes.
        printed: Its standard output.
        written: The bytes of its results.
        counts: The mean total count in each year.
        final: The last year's counts, with a row for each replicate and a column for each stage.
    """

    simulating: float
    elapsed: float
    memory: float
    printed: str = ""
    written: int = 0
    counts: "pd.Series[float] | None" = None
    final: pd.DataFrame | None = None


def quoted(path: str | Path) -> str:
    """A path as one word among the arguments of `simulate`."""
    return shlex.quote(str(path))


def environment(cores: int = 1, source: Path = ROOT) -> dict[str, str]:
    """The variables under which the thistle-abm in `source` runs, with a BLAS thread a core."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(cores))
    return kept | threads | {"PYTHONPATH": str(source)}


def warm_up(source: Path = ROOT) -> None:
    """Fill the caches of bytecode, compiled kernels and fonts."""
    for model in ("platte-thistle", "nodding-thistle"):
        simulate(f"{model} --years 2 --replicates 1 --grid 9x9", report=True, source=source)


@cache
def first_release() -> Path:
    """A folder that holds release 0.1.0, as this clone's history has it, with warm caches."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", FIRST_RELEASE], cwd=ROOT)
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    warm_up(folder)
    return folder


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, in seconds."""
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        timings.append(time.perf_counter() - began)
    return min(timings)


def command(
    words: Sequence[object],
    cores: int = 1,
    source: Path = ROOT,
    variables: Mapping[str, str] | None = None,
) -> Cost:
    """The cost of a whole command. Where the system allows, it is held to so many `cores`."""
    launch = [sys.executable, "-c", _LAUNCHER, str(cores), *map(str, words)]
    variables = environment(cores, source) | dict(variables or {})
    done = subprocess.run(launch, capture_output=True, encoding="utf-8", env=variables)
    if done.returncode:
        raise SystemExit(done.stderr)
    printed, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Cost(seconds, seconds, peak * (1 if sys.platform == "darwin" else 1024), printed)


def simulate(
    arguments: str, workers: int = 1, repeats: int = 1, *, report: bool = False, source: Path = ROOT
) -> Cost:
    """The cost of `thistle run`: the best of `repeats`."""
    flags = ["--workers", workers] if report else ["--workers", workers, "--no-report"]
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as out:
            words = [*THISTLE, "run", *shlex.split(arguments), *flags, "--out", out]
            costs.append(_with_results(command(words, workers, source), Path(out)))
    return best(costs)


def _with_results(cost: Cost, folder: Path) -> Cost:
    census = pd.read_csv(folder / "census.csv")
    last = census[census["year"] == census["year"].max()]
    return replace(
        cost,
        simulating=json.loads((folder / "run.json").read_text("utf-8"))["simulation_seconds"],
        written=sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()),
        counts=census.groupby("year")["count"].sum() / census["replicate"].nunique(),
        final=last.pivot_table("count", "replicate", "stage", "sum"),
    )


def best(costs: Sequence[Cost]) -> Cost:
    """The fastest whole command among repeats of a job, with the fastest of their simulations."""
    quickest = min(costs, key=lambda cost: cost.elapsed)
    return replace(quickest, simulating=min(cost.simulating for cost in costs))


def take_turns(jobs: Sequence[Callable[[], Cost]], rounds: int) -> list[Cost]:
    """The best cost of each job. They take turns, as machines drift."""
    costs = [[job() for job in jobs] for _ in range(rounds)]
    return [best(own) for own in zip(*costs, strict=True)]


def in_turns(jobs: Iterable[tuple[str, int]], rounds: int) -> list[Cost]:
    """`take_turns` at runs without a report, each given as (arguments, workers)."""
    return take_turns([partial(simulate, *job) for job in jobs], rounds)
