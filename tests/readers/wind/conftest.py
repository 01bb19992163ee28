import pytest

from thistle_abm.readers.wind import WindTable
from thistle_abm.readers.wind.season import read_wind


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    """Read a record, first writing it if its text or bytes are given."""

    def read_record(content=None, record="wind.csv", **keys):
        if content is not None:
            raw = content if isinstance(content, bytes) else content.encode()
            (tmp_path / record).write_bytes(raw)
        notes.clear()
        return read_wind(WindTable(record=record, **keys), tmp_path, "wind", notes)

    return read_record
