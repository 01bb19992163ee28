"""Write the files of a release that every later one must open.

Run this script from the root of a checkout of that release:

    python PATH/write_stored_files.py PATH/written-by-RELEASE
"""

import contextlib
import sys
from pathlib import Path

EXPERIMENT = '''format = 1
name = "Meadow"
model = "platte-thistle"
scenarios = ["weevil-clumped"]
run = { years = 3, replicates = 2, seed = 5, cell_size = 2 }

[landscape]
drawing_cell = 2
drawing = """
..,,#
..,,.
...,.
.....
"""
classes = { "." = 1, "," = 0.5, "#" = 0 }

[[introductions]]
x = 3
y = 3
count = 60

[treatments.mow]
scale.establishment = 0.5
cost = 100

[factors]
treatments = ["none", "mow"]
'''


def write():
    """A run, an experiment, a fitted model and a matrix's model, in the working folder."""
    import thistle_abm as thistle

    small = {"years": 3, "replicates": 2, "grid": (5, 4), "workers": 1, "report": False}
    thistle.run("platte-thistle", "weevil-clumped", out="array-run", **small)
    thistle.run(
        "nodding-thistle", "france", out="mesa-run", engine="mesa", start={"large": 20}, **small
    )
    Path("experiment.toml").write_text(EXPERIMENT, encoding="utf-8")
    thistle.run_experiment("experiment.toml", out="experiment", workers=1, report=False)
    fitted = thistle.fit(thistle.simulate_census("platte-thistle", plants=2000), samples=0)
    Path("fitted.toml").write_text(fitted.text, encoding="utf-8")
    Path("matrix.csv").write_text("stage,young,old\nyoung,0,4\nold,0.5,1\n", encoding="utf-8")
    matrix = thistle.read_matrix("matrix.csv", fertile=["old"], newborn=["young"])
    matrix.write("matrix.toml")
    print(f"Written by {Path(thistle.__file__).parent}; the fitted λ is {fitted.growth_rate}")


if __name__ == "__main__":
    sys.path.insert(0, str(Path.cwd()))
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        write()
