import gc
import os
from collections import Counter
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_REAL_DATA = Path(
    os.environ.get("THISTLE_DATA") or Path(__file__).parents[2] / "shared" / "data"
).resolve()


def pytest_configure(config):
    # Where each core already runs tests, more threads or processes would only add their start-up.
    # A run that asks for `workers` still gets them.
    if config.getoption("numprocesses", None):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Put the files with the most slow tests first, so that no core is left with one at the end."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])


def pytest_collection_finish():
    # Mesa tests make millions of agents, and each full collection would look at every module too.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 10, 2)


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not _REAL_DATA.is_dir():
        pytest.skip(f"there is no folder {_REAL_DATA}: set THISTLE_DATA to that of the public data")


@pytest.fixture(scope="session")
def real_data():
    return _REAL_DATA


@pytest.fixture
def model_file(tmp_path):
    """Write a model file from the TOML that follows `format = 1`, and return its path."""
    numbers = count()

    def write(body):
        path = tmp_path / f"model-{next(numbers)}.toml"
        path.write_text(f"format = 1\n{body}", encoding="utf-8")
        return path

    return write


# An annual with a seed bank, so simple that its means can be worked out by hand.
ANNUAL = """format = 1
[parameters]
fecundity = 4
establishment = 0.5
survival = 0.5
flight = 2
[dispersal.wind]
kernel = "gaussian"
sd = "flight"
[stages.plant]
seeds = { mean = "fecundity", dispersal = "wind" }
fates.plant = "survival"
[stages.seed]
within_year = true
fates.plant = "establishment"
[scenarios.spray]
management = true
scale.survival = 0.2
[scenarios.mow]
management = true
scale = { fecundity = 0.9, flight = 0.25 }
[run]
years = 2
replicates = 2
grid = [21, 21]
cell_size = 2
"""


@pytest.fixture
def experiment(tmp_path):
    """Write an experiment on the annual from the TOML that follows its `model`."""
    (tmp_path / "annual.toml").write_text(ANNUAL)

    def write(body, model="annual.toml"):
        path = tmp_path / "experiment.toml"
        path.write_text(f"format = 1\nmodel = '{model}'\n{body}", encoding="utf-8")
        return path

    return write
