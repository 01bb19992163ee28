"""A whole `thistle optimise`, against a whole `thistle run` of one replicate of the same job.

The job is 200 made-up patches of spotted knapweed on the land cover of Zion, for 30 years, with
money for a fifth of them. The ratio is of CPU time on one core. The run has no treatment and writes
no report. The map is not shipped: see tests/README.md, and set THISTLE_DATA.
"""

import argparse
import json
import resource
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import zion
from measure import THISTLE, environment

TREATMENTS = """
[treatments.spray]
description = "Every effect and cost is assumed"
set.adult_removal = 0.99
scale = { survival_rosette = 0.05, rosette_to_adult = 0.05, seedling_to_rosette = 0.05, \
seedling_to_adult = 0.05 }
place = "occupied"
detection = 0.95
cost = 500
cost_visit = 50

[treatments.pull]
description = "Every effect and cost is assumed"
set.adult_removal = 0.95
place = "occupied"
detection = 0.95
cost = 200
cost_visit = 50
"""
BUDGET = 4000  # A patch starts as one cell of 0.1 ha, so this sprays 40 of the 200.


def cpu_seconds(words: Sequence[object]) -> float:
    """The CPU time of a whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*map(str, words)], check=True, stdout=subprocess.DEVNULL, env=environment())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def costs(folder: Path) -> tuple[float, float, str]:
    """The CPU seconds of the search and of one run, and what the search gained."""
    untreated = zion.experiment(folder, "spotted-knapweed")
    (folder / "treated.toml").write_text(untreated.read_text("utf-8") + TREATMENTS, "utf-8")
    run = [*THISTLE, "run", untreated, "--replicates", 1, "--no-report"]
    one = cpu_seconds([*run, "--workers", 1, "--out", folder / "run"])
    search = [*THISTLE, "optimise", folder / "treated.toml", "--budget", BUDGET]
    whole = cpu_seconds([*search, "--workers", 1, "--out", folder / "plan"])
    record = json.loads((folder / "plan" / "optimise.json").read_text("utf-8"))
    found, rule = record["scores"]["search"], record["scores"][record["best_rule"]]
    gain, low, high = (found[f"gain_over_rule{end}"] / 1e4 for end in ("", "_low", "_high"))
    said = (
        f"{gain:.2f} ha ({low:.2f} to {high:.2f}) less than the {rule['outcome'] / 1e4:.1f} ha of "
        f"the best rule, {record['best_rule']}, in {record['simulations']} simulations"
    )
    return whole, one, said


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="an empty folder in which to keep the results")
    with tempfile.TemporaryDirectory() as name:
        whole, one, said = costs(parser.parse_args().keep or Path(name))
    print(f"{whole:.0f} s ÷ {one:.1f} s = {whole / one:.0f} runs; {said}")
