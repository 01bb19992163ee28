import numpy as np
import pytest

from thistle_abm import InputError
from thistle_abm.readers.raster_file import read_ascii_grid

GRID = (
    "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nNODATA_value -9\n1 0.5 -9\n0 0 1\n"
)


@pytest.mark.parametrize(
    "saved",
    [
        GRID.encode("utf-8-sig"),
        GRID.upper().replace("\n", "\r\n").encode("utf-16"),
        GRID.replace("0.5 -9", "0,5\tNA").encode(),
        GRID.replace("corner 10", "center 11").replace("corner 20", "center 21").encode(),
    ],
)
def test_a_grid_reads_alike_however_it_was_saved(tmp_path, saved):
    (tmp_path / "map.asc").write_bytes(saved)
    values, transform, _ = read_ascii_grid(tmp_path / "map.asc")
    np.testing.assert_array_equal(values, [[1, 0.5, np.nan], [0, 0, 1]])
    assert tuple(transform)[:6] == (2, 0, 10, 0, -2, 24)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0 0 1", "0 1", "there are 5"),
        ("0.5", "0.5 1", "there are 7"),
        ("0.5", "O.5", "'O.5' is not"),
        ("cellsize 2\n", "", "cellsize"),
    ],
)
def test_a_damaged_grid_is_never_misread(tmp_path, old, new, cause):
    (tmp_path / "map.asc").write_text(GRID.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_ascii_grid(tmp_path / "map.asc")
