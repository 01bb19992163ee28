from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_REAL_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not _REAL_DATA.is_dir():
        pytest.skip("other people's data files are not in ../shared/data")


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
