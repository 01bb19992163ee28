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
