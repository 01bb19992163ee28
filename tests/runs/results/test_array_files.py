"""The files of a run's work in progress."""

import numpy as np

from thistle_abm.runs.results.array_files import read_arrays, save_arrays

ARRAYS = {
    "odd\nname": np.arange(3, dtype=np.uint8),
    "one": np.array(7),
    "none": np.zeros((2, 0)),
    "rows": [[1.5, np.nan], [3, 4]],
    "turned": np.arange(6, dtype=np.int32).reshape(2, 3).T,
    "flags": np.array([True, False]),
}


def test_arrays_come_back_as_they_were_and_fit_for_compiled_loops(tmp_path):
    save_arrays(tmp_path / "a", ARRAYS)
    for (name, given), found in zip(
        ARRAYS.items(), read_arrays(tmp_path / "a").items(), strict=True
    ):
        assert name == found[0]
        np.testing.assert_array_equal(found[1], given, strict=True)
        assert found[1].flags.carray


def test_any_cut_or_changed_byte_is_noticed(tmp_path):
    save_arrays(path := tmp_path / "a", ARRAYS)
    whole = path.read_bytes()
    for place in range(len(whole)):
        changed = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (whole[:place], changed, bytes(place)):
            path.write_bytes(damaged)
            assert read_arrays(path) is None
    assert read_arrays(tmp_path / "missing") is None
