"""What the command loads, and what it does to its process."""

import gc
import json
import subprocess
import sys

import pytest

# Prints, as the process ends, what it has loaded and the state of its garbage collector.
COMMAND = """
import atexit, gc, json, sys
state = lambda: [list(sys.modules), gc.isenabled(), gc.get_freeze_count()]
atexit.register(lambda: print(json.dumps(state())))
from thistle_abm.cli import main
main()
"""
SLOW_TO_IMPORT = {
    *("mesa", "matplotlib", "xarray", "netCDF4", "rasterio", "pyproj", "shapely", "jinja2"),
    *("scipy.interpolate", "scipy.optimize", "scipy.stats", "scipy.sparse", "scipy.spatial"),
    *("scipy.ndimage", "scipy.signal", "rich", "loky", "pandas", "thistle_abm.runs.experiments"),
}


@pytest.mark.parametrize(
    "run",
    [
        "nodding-thistle --scenario new-zealand --grid 9x9 --years 4",
        "platte-thistle --years 4",
    ],
)
def test_a_plain_run_loads_no_library_that_it_can_do_without(run, tmp_path):
    line = f"run {run} --replicates 2 --workers 1 --no-report --out here".split()
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, *line], capture_output=True, check=True, cwd=tmp_path
    )
    loaded, collecting, frozen = json.loads(done.stdout.splitlines()[-1])
    assert "numba" in loaded
    assert not SLOW_TO_IMPORT.intersection(loaded)
    assert collecting
    assert frozen


def test_a_run_that_needs_nothing_of_scipy_loads_none_of_its_parts(tmp_path):
    line = "run spotted-knapweed --years 6 --replicates 2 --workers 1 --no-report --out here"
    command = [sys.executable, "-c", COMMAND, *line.split()]
    done = subprocess.run(command, capture_output=True, check=True, cwd=tmp_path)
    loaded = json.loads(done.stdout.splitlines()[-1])[0]
    assert not [name for name in loaded if name.startswith(("scipy.linalg", "scipy.special"))]


def test_a_report_and_playback_load_little_more(tmp_path):
    def loaded(line):
        command = [sys.executable, "-c", COMMAND, *line.split()]
        done = subprocess.run(command, capture_output=True, check=True, cwd=tmp_path)
        return set(json.loads(done.stdout.splitlines()[-1])[0])

    unneeded = SLOW_TO_IMPORT - {"matplotlib", "jinja2", "pandas"}
    report = loaded(
        "run nodding-thistle --grid 9x9 --years 4 --replicates 1 --workers 1 --out here"
    )
    assert "matplotlib.figure" in report
    assert not unneeded & report
    assert not {*unneeded, "numba", "matplotlib.figure"} & loaded("play here --out page.html")


def test_a_program_that_calls_the_command_keeps_its_garbage_collector(thistle):
    frozen = gc.get_freeze_count()
    assert thistle("run spotted-knapweed --years 1 --replicates 1 --no-report").status == 0
    assert gc.isenabled()
    assert gc.get_freeze_count() <= frozen
