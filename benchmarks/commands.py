"""The time that a user waits: whole commands, against other programs and against each other."""

import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import range_shifter
import zion
from measure import (
    ROOT,
    THISTLE,
    Cost,
    Row,
    command,
    first_release,
    in_turns,
    quoted,
    simulate,
    take_turns,
)

import thistle_abm as thistle

HERE = Path(__file__).parent
FIELD = "nodding-thistle --cell-size 1 --grain 1 --start-density small=15 --replicates 1 --years 5"
KM2 = "--grid 1000x1000"
TINY = "nodding-thistle --grid 5x5 --years 5 --replicates 1"
DEMO = "nodding-thistle --scenario new-zealand"
# With one replicate, these are the runs whose projection costs most beside their simulation.
COSTLY_TO_PROJECT = {
    "random weather": "spotted-knapweed --scenario precipitation --edges absorb --grid 50x50",
    "two thistles": "bull-and-tall-thistle",
    "a weevil": "nodding-thistle --scenario living-weevil",
    "a weevil on plants with a size": (
        "platte-thistle --scenario living-weevil --edges absorb --grid 100x100"
    ),
}

PERENNIAL = f"{quoted(ROOT / 'experiments' / 'perennial.toml')} --start adult=20 --edges absorb"
PERENNIAL_YEARS = 80
PERENNIAL_SIDE = 400.5  # metres. The invasion stays about 100 m short of the edge.
PERENNIAL_GRIDS = {
    "0.5 m cells": "--grid 801x801 --cell-size 0.5",
    "30 m cells": "--grid 15x15 --cell-size 30",
}
REPLICATES, STUDENTS_T = 10, 3.25  # With 9 degrees of freedom, t is beyond ± that once in 100.

RANGE_SHIFTER_SIDE, RANGE_SHIFTER_YEARS = 300, 50  # cells when full; years of the invasion


def import_seconds() -> float:
    """The time of a Python process that imports NumPy, SciPy's linalg and pandas, just now."""
    words = [sys.executable, "-c", "import numpy, scipy.linalg, pandas"]
    return min(command(words).elapsed for _ in range(3))


def field_costs() -> list[Cost]:
    """The cost of a square kilometre of nodding thistle, on one core and on two."""
    return in_turns([(f"{FIELD} {KM2}", workers) for workers in (1, 2)], rounds=4)


@cache
def wide_costs() -> list[Cost]:
    """The same for ten square kilometres."""
    return in_turns([(f"{FIELD} --grid 3162x3162", workers) for workers in (1, 2)], rounds=2)


def against_slim(program: Path | None) -> Iterator[Row | str]:
    """A perennial's invasion, against SLiM with exact positions."""
    job = f"{PERENNIAL} --years {PERENNIAL_YEARS} --replicates 1"
    jobs = [partial(simulate, f"{job} {grid}") for grid in PERENNIAL_GRIDS.values()]
    if program:
        constants = ["-d", f"YEARS={PERENNIAL_YEARS}", "-d", f"SIDE={PERENNIAL_SIDE}"]
        jobs.append(partial(command, [program, "-s", 1, *constants, HERE / "perennial.slim"]))
    costs = take_turns(jobs, rounds=4)
    ours, slim = dict(zip(PERENNIAL_GRIDS, costs, strict=False)), costs[-1]
    written = ours["0.5 m cells"].written / 1e6
    yield "Perennial, 0.5 m cells: MB written", written, "≤", 40, ""
    if program is None:
        yield "SLiM was skipped: no program was given (make bench SLIM=PATH)."
        return
    adults = int(slim.printed.split()[-1].split(",")[-1])
    for (cells, cost), target in zip(ours.items(), (15, 25), strict=True):
        note = f"{slim.elapsed:.0f} s against {cost.elapsed:.1f} s"
        yield f"SLiM ÷ ours, perennial, {cells}", slim.elapsed / cost.elapsed, "≥", target, note
    for cells, grid in PERENNIAL_GRIDS.items():
        job = f"{PERENNIAL} {grid} --years {PERENNIAL_YEARS} --replicates {REPLICATES} --maps 0"
        own = simulate(job, workers=2).final["adult"]
        # The error of one more run's difference from the mean of ours.
        gap = abs(adults - own.mean()) / (own.std() * np.sqrt(1 + 1 / len(own)))
        note = f"SLiM has {adults:,}; ours have {own.mean():,.0f}, with an SD of {own.std():,.0f}"
        yield f"Gap in adults, {cells}, in standard errors", gap, "≤", STUDENTS_T, note


def against_range_shifter(program: Path | None) -> Iterator[Row | str]:
    """A full landscape and an invasion, with our report, against RangeShifter."""
    if program is None:
        yield "RangeShifter was skipped: no program was given (make bench RANGESHIFTER=PATH)."
        return
    side, years = RANGE_SHIFTER_SIDE, RANGE_SHIFTER_YEARS
    full = f"{quoted(HERE / 'range_shifter.toml')} --grid {side}x{side} --years 4"
    full += "".join(f" --start-density stage{n}={0.25 if n == 1 else 0.125}" for n in (1, 2, 3))
    them = range_shifter.run(program, side, 5000, 4, (0, side - 1))
    us = simulate(full, repeats=3, report=True)
    what = "RangeShifter ÷ ours with its report"
    yield f"{what}, full landscape", them.elapsed / us.elapsed, "≥", 40, _times(them, us)
    yield _gap_in_plant_years("full landscape", them, us)
    note = f"{us.memory / 1e9:.2f} GB against {them.memory / 1e9:.1f} GB"
    yield "Our memory ÷ RangeShifter's, full landscape", us.memory / them.memory, "≤", 0.2, note

    invasion = f"{quoted(HERE / 'range_shifter_invasion.toml')} --years {years}"
    them = range_shifter.run(program, 100, 5000, years, (48, 52))
    us = simulate(invasion, repeats=3, report=True)
    yield f"{what}, invasion", them.elapsed / us.elapsed, "", 0, _times(them, us)
    # One invasion's plant-years vary by 5%, so theirs is set against the mean of ours.
    yield _gap_in_plant_years("invasion", them, simulate(f"{invasion} --replicates 20 --maps 0"))


def _times(them: Cost, us: Cost) -> str:
    ours = f"{us.elapsed:.1f} s, {us.simulating:.2f} s of it simulating"
    return f"{them.elapsed:.0f} s against {ours}"


def _gap_in_plant_years(job: str, them: Cost, us: Cost) -> Row:
    last = min(them.counts.index[-1], us.counts.index[-1])
    gap = abs(us.counts.loc[:last].sum() / them.counts.loc[:last].sum() - 1)
    note = f"{them.counts[last]:,.0f} and {us.counts[last]:,.0f} plants at the end"
    return f"Gap in plant-years, {job}", gap, "≤", 0.1, note


def overhead() -> Iterator[Row | str]:
    """Runs without a report, against twice their simulation plus four imports of the libraries."""

    def row(job: str, cost: Cost) -> Row:
        imports = import_seconds()
        allowed = 2 * cost.simulating + 4 * imports
        note = f"{cost.elapsed:.1f} s; simulation {cost.simulating:.2f} s; import {imports:.2f} s"
        what = f"Whole run ÷ (2 simulations + 4 imports): {job}"
        return what, cost.elapsed / allowed, "≤", 1, note

    yield row("a tiny run", simulate(TINY, repeats=5))
    for model in thistle.list_models().index:
        yield row(model, simulate(model, repeats=2))
    for what, job in COSTLY_TO_PROJECT.items():
        yield row(f"one replicate with {what}", simulate(f"{job} --replicates 1", repeats=2))
    for cells, grid in PERENNIAL_GRIDS.items():
        job = f"{PERENNIAL} {grid} --years {PERENNIAL_YEARS} --replicates 1"
        yield row(f"perennial, {cells}", simulate(job, repeats=2))
    yield row("1 km²", simulate(f"{FIELD} {KM2}", repeats=2))
    if not zion.COVER.is_file():
        yield f"The runs in Zion were skipped: {zion.MISSING}"
        return
    with tempfile.TemporaryDirectory() as folder:
        for model in zion.YEARS:
            path = quoted(zion.experiment(Path(folder), model))
            simulate(f"{path} --replicates 1 --years 2")  # Compile what only a map needs.
            yield row(f"{model} in Zion", simulate(f"{path} --replicates 2"))


def demo() -> Iterator[Row]:
    """The first run of `make demo` on two cores, and its playback, against release 0.1.0."""
    sources = ROOT, first_release()
    with tempfile.TemporaryDirectory() as folder:
        latest: dict[Path, Path] = {}

        def run(source: Path, *, cold: bool = False) -> Cost:
            scratch = Path(tempfile.mkdtemp(dir=folder))
            latest[source] = scratch / "run"
            words = [*THISTLE, "run", *DEMO.split(), "--out", latest[source]]
            return command(words, 2, source, {"NUMBA_CACHE_DIR": str(scratch)} if cold else None)

        def play(source: Path) -> Cost:
            page = Path(tempfile.mkdtemp(dir=folder), "playback.html")
            return command([*THISTLE, "play", latest[source], "--out", page], 2, source)

        for what, job, rounds, sign in (
            ("The demo's first run", run, 3, "≤"),
            ("`thistle play` on it", play, 3, "≤"),
            ("That run with nothing compiled yet", partial(run, cold=True), 1, ""),
        ):
            now, before = take_turns([partial(job, source) for source in sources], rounds)
            note = f"{now.elapsed:.1f} s against {before.elapsed:.1f} s"
            yield f"{what} ÷ the same on 0.1.0", now.elapsed / before.elapsed, sign, 0.5, note


def two_cores() -> Iterator[Row]:
    """Large runs on one core, against the same on two."""
    costs = {"1 km²": field_costs(), "10 km²": wide_costs()}
    if zion.COVER.is_file():
        with tempfile.TemporaryDirectory() as folder:
            job = f"{quoted(zion.experiment(Path(folder), 'nodding-thistle'))} --replicates 1"
            simulate(f"{job} --years 2")  # Compile what only a map needs.
            costs["nodding-thistle in Zion"] = in_turns([(job, 1), (job, 2)], rounds=2)
    for job, (one, two) in costs.items():
        for what, alone, shared in (
            ("whole command", one.elapsed, two.elapsed),
            ("simulation", one.simulating, two.simulating),
        ):
            note = f"{alone:.1f} s against {shared:.1f} s"
            yield f"One core ÷ two, {job}: {what}", alone / shared, "≥", 1.7, note


def dense_matrix() -> Iterator[Row]:
    """`thistle project` on a matrix of 100 stages without a zero, against one of 4."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_matrix_files(Path(folder), stages) for stages in (4, 100))
        for what in small:
            jobs = [partial(command, [*THISTLE, "project", each[what]]) for each in (small, large)]
            few, many = take_turns(jobs, rounds=5)
            note = f"{many.elapsed:.2f} s against {few.elapsed:.2f} s"
            ratio = many.elapsed / few.elapsed
            yield f"`thistle project`, 100 stages ÷ 4: {what}", ratio, "≤", 2, note


def _matrix_files(folder: Path, stages: int) -> dict[str, Path]:
    """Write a random matrix in each form; return the files by what they are."""
    survival, fertility = np.random.default_rng(1).uniform(0.1, 1, (2, stages, stages))
    survival, fertility = 0.8 * survival / survival.sum(axis=0), fertility / stages
    to_first = np.zeros_like(fertility)
    to_first[0] = fertility.sum(axis=0)
    names, table = [f"s{n}" for n in range(stages)], folder / f"{stages}.csv"
    pd.DataFrame(survival + to_first, names, names).to_csv(table)

    def model_file(name: str, births: np.ndarray) -> Path:
        matrix = thistle.read_matrix(survival=survival, fertility=births, stages=names)
        return matrix.write(folder / f"{name}-{stages}.toml")

    return {
        "a CSV file": table,
        "its model file": model_file("first", to_first),
        "a model file with births into every stage too": model_file("every", fertility),
    }
