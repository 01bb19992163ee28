import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from thistle_abm.errors import InputError
from thistle_abm.runs.results.stored_maps import StoredMaps

STORED = sorted((Path(__file__).parents[2] / "formats").rglob("maps.nc"))


def test_stored_files_read_as_they_do_in_xarray(tmp_path):
    assert STORED
    for path in STORED:
        copy = shutil.copy(path, tmp_path / "Mädchen 薊.nc")
        with StoredMaps(copy) as ours, xarray.open_dataset(path) as theirs:
            assert ours.sizes.items() <= dict(theirs.sizes).items()
            assert ours.cell_size == theirs.attrs["cell_size_m"]
            assert ours.crs == theirs.attrs.get("crs_wkt", "")
            for name, variable in theirs.variables.items():
                np.testing.assert_array_equal(ours.read(name), variable)
                assert ours.attributes(name).get("units") == variable.attrs.get("units")


def test_a_missing_or_damaged_file_is_named(tmp_path):
    path = tmp_path / "maps.nc"
    with pytest.raises(InputError, match=r"maps\.nc: cannot be read: No such file"):
        StoredMaps(path)
    h5py.File(path, "w").close()
    for content in (path.read_bytes(), b"", b"text", STORED[0].read_bytes()[:3000]):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"maps\.nc: cannot be read: the file is damaged"):
            StoredMaps(path)
