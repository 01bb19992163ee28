import json
import shutil

import pytest

import thistle_abm
from thistle_abm.errors import InputError
from thistle_abm.runs.results.kept_wave import keep_wave, kept_wave
from thistle_abm.theory.wave_speed import Spread

KEY = "sampled_wave_speed"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    out = tmp_path_factory.mktemp("kept")
    return thistle_abm.run("nodding-thistle", years=2, replicates=1, grid=(15, 15), out=out)


def copy_with(reported, tmp_path, kept):
    folder = shutil.copytree(reported.folder, tmp_path / "copy")
    record = {key: value for key, value in reported.record.items() if key != KEY}
    (folder / "run.json").write_text(json.dumps(record | kept))
    return thistle_abm.open_results(folder)


def test_playback_is_the_same_with_the_kept_speed_as_without(reported, tmp_path, monkeypatch):
    afresh = thistle_abm.play(copy_with(reported, tmp_path, {}), tmp_path / "afresh.html")
    monkeypatch.delattr(Spread, "wave")  # It cannot be worked out again.
    kept = thistle_abm.play(reported.folder, tmp_path / "kept.html")
    assert "m/yr (sampled" in kept.read_text("utf-8")
    assert kept.read_bytes() == afresh.read_bytes()


def test_a_record_that_someone_has_changed_is_left_alone(reported, tmp_path):
    results = copy_with(reported, tmp_path, {})
    keep_wave(results, kept_wave(reported))
    assert KEY not in thistle_abm.open_results(results.folder).record


@pytest.mark.parametrize("change", [{"speed": "fast"}, {"interval": [1]}, {"interval": None}])
def test_a_damaged_speed_is_named(reported, tmp_path, change):
    results = copy_with(reported, tmp_path, {KEY: reported.record[KEY] | change})
    with pytest.raises(InputError, match=KEY):
        thistle_abm.play(results, tmp_path / "page.html")
