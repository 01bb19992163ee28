"""The same invasions on cells of several sizes, and at half the grain. Prints a Markdown table.

Every run has a seed of its own, so that agreement owes nothing to shared random numbers. Give words
to run only the invasions whose names hold one.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import thistle_abm as thistle

TOLERANCE = 0.05
PERENNIAL = """format = 1
parameters = { flight = 1.5, survival = 0.6 }
densities.neighbours = { stages = ["adult"], within = 1.0 }
dispersal.fall = { kernel = "exponential", mean = "flight" }
stages.rosette.fates.adult = 0.5
stages.adult = { seeds = { mean = 200, dispersal = "fall" }, fates.adult = "survival" }
stages.seed = { within_year = true, fates.rosette = "0.03 / (1 + neighbours)" }
"""
# The founders stand 5 m west of the line between the two kinds of ground.
HALVES = "[landscape]\ndrawing_cell = 120\ndrawing = '''\nab\nab\n'''\n"
BESIDE_THE_LINE = "x = 115\ny = 120\n"


@dataclass(frozen=True)
class Case:
    """An invasion from one point. `across` is the side of the map in metres, if none is drawn."""

    model: str
    years: int
    founders: int
    replicates: int
    across: int | None = None
    top: str = ""
    tables: str = ""


CASES = {
    "Perennial": Case("perennial.toml", 25, 20, 200, 300),
    "Perennial, flights of 0.2 m": Case("perennial.toml", 25, 20, 200, 90, "set.flight = 0.2"),
    "Perennial, flights of 200 m": Case("perennial.toml", 10, 20, 200, 9000, "set.flight = 200"),
    "Perennial, at an edge of habitat": Case(
        "perennial.toml", 25, 20, 200, tables=f"{HALVES}classes = {{ a = 1, b = 0 }}\n"
    ),
    "Perennial, at the edge of a treatment": Case(
        "perennial.toml",
        25,
        20,
        200,
        tables=f"{HALVES}classes.other = 1\n[treatments.pull]\nclasses = 'b'\nset.survival = 0\n",
    ),
    "Knapweed": Case("spotted-knapweed", 30, 10, 100, 150),
    "Nodding thistle, steady wind": Case(
        "nodding-thistle", 20, 10, 100, 330, "scenarios = 'steady-wind'"
    ),
    "Nodding thistle, seasonal wind": Case("nodding-thistle", 12, 10, 200, 3030),
    "Platte thistle": Case("platte-thistle", 30, 1000, 400, 150),
    "Platte thistle without insects": Case(
        "platte-thistle", 30, 200, 200, 150, "scenarios = 'plant-only'"
    ),
}


def simulate(case: Case, cell: float, seed: int, grain: float | None = None) -> dict[str, float]:
    """The `grain`, the last year's `plants` and the `speed`. `NAME_error` is a standard error."""
    from scipy.stats import t

    run = f"years = {case.years}, replicates = {case.replicates}, seed = {seed}, cell_size = {cell}"
    if case.across:
        run += f", grid = {[int(case.across / cell) | 1] * 2}"
    point = "" if case.across else BESIDE_THE_LINE
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "perennial.toml").write_text(PERENNIAL, encoding="utf-8")
        Path(folder, "case.toml").write_text(
            f"format = 1\nmodel = '{case.model}'\n{case.top}\n"
            f"run = {{ {run}, edges = 'absorb', maps = 0 }}\n{case.tables}"
            f"[[introductions]]\n{point}count = {case.founders}\n",
            encoding="utf-8",
        )
        results = thistle.run_experiment(Path(folder, "case.toml"), grain=grain, progress=False)
    (only,), row = results.runs.values(), results.summary.iloc[0]
    width = t.ppf(0.975, case.replicates - 1)
    return {
        "grain": only.record["settings"]["grain"],
        "plants": row["plants"],
        "plants_error": (row["plants_high"] - row["plants"]) / width,
        "speed": row["spread_speed"],
        "speed_error": (row["spread_speed_high"] - row["spread_speed"]) / width,
    }


def agree(one: dict[str, float], other: dict[str, float], measure: str) -> bool:
    """Whether two runs differ by under 5%, or by under three standard errors if that is more."""
    error = np.hypot(one[f"{measure}_error"], other[f"{measure}_error"])
    return abs(one[measure] - other[measure]) <= max(TOLERANCE * abs(other[measure]), 3 * error)


def main() -> None:
    """Print the table, and exit with 1 if any two runs of a case disagree."""
    logging.disable(logging.WARNING)
    print("| Invasion | | 1 m cells | 5 m | 30 m | 30 m, half the grain | Widest gap |")
    print("|---|---|--:|--:|--:|--:|--:|")
    passed = True
    for name, case in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        runs = [simulate(case, cell, seed) for seed, cell in enumerate((1, 5, 30), 1)]
        runs.append(simulate(case, 30, 4, runs[-1]["grain"] / 2))
        for title, measure, form in ((name, "plants", ",.0f"), ("", "speed", ".3g")):
            values = [run[measure] for run in runs]
            cells = [
                f"{run[measure]:{form}} ± {run[f'{measure}_error']:{form.replace('3g', '1g')}}"
                for run in runs
            ]
            gap = f"{np.ptp(values) / abs(np.mean(values)):.1%}"
            label = "plants" if measure == "plants" else "m/yr"
            print(f"| {title} | {label} | {' | '.join(cells)} | {gap} |", flush=True)
            passed &= all(agree(one, other, measure) for one in runs for other in runs)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
