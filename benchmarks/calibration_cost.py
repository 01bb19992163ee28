"""A whole `thistle calibrate`, against a whole `thistle run` of the same job on release 0.1.0.

Both use one core. The run is of one replicate and writes no report, which favours it.
"""

import json
import sys
import tempfile
from pathlib import Path

from measure import THISTLE, command, first_release, quoted, simulate

sys.path.append(str(Path(__file__).parents[1] / "experiments"))
from recover_flight import write_experiment

RUN = "--years 12 --replicates 1 --grid 61x61 --cell-size 5 --start adult=20"


def costs() -> tuple[float, float, str]:
    """The seconds of the calibration and of one run, and what the calibration found."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        experiment = write_experiment(folder, 1.5)
        run = f"{quoted(folder / 'perennial.toml')} {RUN}"
        one = simulate(run, repeats=3, source=first_release()).elapsed
        whole = command(
            [*THISTLE, "calibrate", experiment, "--workers", 1, "--out", folder / "out"]
        )
        record = json.loads((folder / "out" / "calibration.json").read_text("utf-8"))
    flight = record["posterior"]["flight"]
    found = f"a flight of {flight['median']:.2f} m ({flight['low']:.2f} to {flight['high']:.2f})"
    return whole.elapsed, one, found


if __name__ == "__main__":
    whole, one, found = costs()
    print(
        f"{whole:.0f} s ÷ {one:.2f} s = {whole / one:.0f} runs; {found}, where the truth is 1.5 m"
    )
