"""The speed and memory of the program's parts, and what each feature costs."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import calibration_cost
import map_layers
import numpy as np
import optimise_cost
import priority_cost
import regional
import trait_cost
import two_species
import zion
from commands import FIELD, KM2, import_seconds, wide_costs
from measure import (
    ROOT,
    THISTLE,
    Row,
    command,
    environment,
    fastest,
    first_release,
    in_turns,
    quoted,
    simulate,
)

import thistle_abm as thistle

RNG = np.random.default_rng(1)


def field() -> Iterator[Row]:
    """A square kilometre of nodding thistle."""
    means = np.full((1000, 1000), 15.0)
    seeds = "--set seeds_small=24370 --set seeds_medium=27760 --set seeds_large=35760"
    base, fecund = in_turns([(f"{FIELD} {KM2}", 1), (f"{FIELD} {KM2} {seeds}", 1)], rounds=2)
    poisson, year = fastest(lambda: RNG.poisson(means), 30), base.simulating / 5
    yield "1 km²: a year ÷ one `poisson` call", year / poisson, "≤", 10, f"{year:.2f} s"
    yield "1 km²: peak memory, GB", base.memory / 1e9, "≤", 1, "projection included"
    yield "10 × the fecundity: time", fecund.simulating / base.simulating, "≤", 1.3, ""
    wide = wide_costs()[0]
    yield "10 × the cells: time", wide.simulating / base.simulating, "≤", 13, ""
    size = f"{wide.memory / 1e9:.1f} GB"
    yield "10 × the cells: memory", wide.memory / base.memory, "≤", 11, size


def full_ground() -> Iterator[Row]:
    """A hundred square kilometres of full infestation, against one at a grain of a metre."""
    for name, start in (("nodding-thistle", "small=15"), ("spotted-knapweed", "adult=9.62")):
        job = f"{name} --start-density {start} --edges absorb --replicates 1 --years 5"
        fine = f"{job} {KM2} --cell-size 1"
        one, hundred = in_turns(
            [(f"{fine} --grain 1", 1), (f"{job} --grid 334x334 --cell-size 30", 1)], 2
        )
        note = f"whole command {hundred.elapsed / one.elapsed:.2f}"
        ratio = hundred.simulating / one.simulating
        yield f"100 km² ÷ 1 km², {name}: time", ratio, "≤", 10, note
        yield "The same: peak memory, GB", hundred.memory / 1e9, "≤", 2, ""
        unmerged = simulate(fine).counts.iloc[-1] / 1e6
        gap = abs(hundred.counts.iloc[-1] / (334 * 30) ** 2 / unmerged - 1)
        yield "The same: gap in density, %", 100 * gap, "≤", 5, "against 1 km² at its own grain"


def region() -> Iterator[Row]:
    """The same 200 patches, on land cover of 1,000 km² and of 10,000 km²."""
    with tempfile.TemporaryDirectory() as folder:
        for name, years in (("spotted-knapweed", 30), ("nodding-thistle", 12)):
            paths = [regional.experiment(Path(folder), name, years, n) for n in (1054, 3333)]
            small, large = in_turns([(quoted(path), 1) for path in paths], 2)
            note = (
                f"{small.elapsed:.0f} s; simulation alone {large.simulating / small.simulating:.2f}"
            )
            ratio = large.elapsed / small.elapsed
            yield f"200 patches of {name}, 10 × the map: whole command", ratio, "≤", 1.3, note


def colony() -> Iterator[Row]:
    """One small colony, on a grid that just holds it and on one of a hundred times the area."""
    job = "nodding-thistle --scenario steady-wind --cell-size 1 --years 10 --replicates 20"
    small, large = in_turns([(f"{job} --grid {side}x{side}", 1) for side in (400, 4000)], 2)
    note = f"whole command {large.elapsed / small.elapsed:.2f}"
    yield "Small colony: 4000² ÷ 400² cells", large.simulating / small.simulating, "≤", 2, note


def sized() -> Iterator[Row]:
    """Ten million Platte thistle rosettes."""
    job, plants = f"platte-thistle {KM2} --cell-size 1 --grain 1 --replicates 1", 10**7
    draws = fastest(lambda: (RNG.random(plants), RNG.random(plants), RNG.standard_normal(plants)))
    many = simulate(f"{job} --years 3 --start-density rosette=10", repeats=2)
    per_plant = many.simulating / many.counts.iloc[:-1].sum()
    yield (
        "10 million sized plants ÷ three NumPy draws each",
        per_plant * plants / draws,
        "≤",
        4,
        f"{per_plant * 1e9:.0f} ns a plant-year",
    )
    idle = simulate("platte-thistle --grid 3x3 --years 1 --replicates 1").memory
    yield (
        "The same: peak bytes a plant",
        (many.memory - idle) / plants,
        "≤",
        64,
        f"{many.memory / plants:.0f} with the libraries",
    )


def engines() -> Iterator[Row]:
    """Arrays against agents, at about 100,000 agents a year."""
    job = "nodding-thistle --grid 20x20 --cell-size 1 --edges wrap --start-density medium=0.15"
    job += " --years 3 --replicates 1"
    array, mesa = simulate(job, repeats=3), simulate(f"{job} --engine mesa")
    yield (
        "Mesa ÷ array engine",
        mesa.simulating / array.simulating,
        "≥",
        200,
        f"{mesa.simulating:.0f} s on Mesa",
    )


def species() -> Iterator[Row]:
    """Two species against one, in processor time."""
    for what, one, two in two_species.ratios():
        yield f"Two species ÷ one: {what}", two / one, "≤", 2.5, f"{one:.2f} s for one"


def priority() -> Iterator[Row]:
    """The projection's adjoint against the projection, in processor time."""
    forward, adjoint = priority_cost.seconds()
    yield "Adjoint ÷ projection", adjoint / forward, "≤", 6, f"{forward:.2f} s to project"


def layers() -> Iterator[Row]:
    """A layer, or roads, against the same run without, in processor time."""
    for what, plain, mapped in map_layers.ratios():
        yield f"With ÷ without: {what}", mapped / plain, "≤", 2.5, f"{plain:.2f} s without"


def traits() -> Iterator[Row]:
    """Sized plants with a trait, against the same without."""
    for what, without, carried in trait_cost.costs():
        note = f"simulation alone {carried.simulating / without.simulating:.2f}"
        yield f"A trait ÷ none: {what}", carried.elapsed / without.elapsed, "≤", 2, note


def replicates() -> Iterator[Row]:
    """Many replicates of a tiny run."""
    job = "nodding-thistle --grid 5x5 --years 5 --replicates 2000"
    one, two = in_turns([(job, 1), (job, 2)], rounds=2)
    idle = simulate("nodding-thistle --grid 5x5 --years 5 --replicates 1").elapsed
    yield (
        "2,000 tiny replicates: ms a replicate-year",
        (one.elapsed - idle) / 10,
        "≤",
        2,
        "all of it, not just overhead",
    )
    note = f"whole command {one.elapsed / two.elapsed:.2f}"
    yield "Two cores, many replicates", one.simulating / two.simulating, "≥", 1.6, note


def small_run() -> Iterator[Row]:
    """One small run from Python, against release 0.1.0 as this clone's history has it."""

    def seconds(source: Path, grain: str) -> float:
        words = [sys.executable, ROOT / "benchmarks" / "small_run.py", grain]
        return float(subprocess.check_output(words, env=environment(source=source)))

    jobs = [(first_release(), "cell"), (ROOT, "cell"), (ROOT, "auto")]
    before, now, finer = np.min([[seconds(*job) for job in jobs] for _ in range(3)], axis=0)
    note = f"{1e3 * now:.1f} ms against {1e3 * before:.0f}; {1e3 * finer:.1f} at its own grain"
    yield "A small run from Python ÷ the same on 0.1.0", now / before, "≤", 0.1, note


def calibration() -> Iterator[Row]:
    """A whole calibration, against whole runs of the same job on release 0.1.0."""
    whole, one, found = calibration_cost.costs()
    note = f"{whole:.0f} s against {one:.1f} s; {found}"
    yield "`thistle calibrate` ÷ one `thistle run` on 0.1.0", whole / one, "≤", 300, note


def optimise() -> Iterator[Row | str]:
    """A whole search for a plan, against a whole run of one replicate. It needs a public map."""
    if not zion.COVER.is_file():
        yield f"`thistle optimise` was skipped: {zion.MISSING}"
        return
    with tempfile.TemporaryDirectory() as folder:
        whole, one, said = optimise_cost.costs(Path(folder))
    note = f"{whole:.0f} s against {one:.1f} s; {said}"
    yield "`thistle optimise` ÷ one `thistle run`", whole / one, "≤", 100, note


def analyses() -> Iterator[Row]:
    """The Latin hypercube, and the start-up of `thistle project`."""
    matrices = thistle.project("bull-thistle").matrix.to_numpy() * RNG.uniform(
        0.5, 2, (10_000, 4, 4)
    )
    bare = fastest(lambda: np.linalg.eigvals(matrices))
    whole = fastest(lambda: thistle.uncertainty("bull-thistle", samples=10_000))
    yield "Latin hypercube with PRCC ÷ bare eigenvalues", whole / bare, "≤", 5, f"{whole:.2f} s"
    project = min(command([*THISTLE, "project", "bull-thistle"]).elapsed for _ in range(7))
    yield (
        "`thistle project` ÷ importing NumPy, linalg and pandas",
        project / import_seconds(),
        "≤",
        2,
        f"{project:.2f} s",
    )
