import errno
import os
from itertools import count

import pytest

from tests.engines.reference import WEED
from thistle_abm import InputError, RunError, open_results, run
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.runs import execute, observers
from thistle_abm.runs.results import recorded_maps
from thistle_abm.runs.results.tables import TableFiles


def run_into(out, **settings):
    return run(WEED, out=out, report=False, **{"workers": 1, "maps": 2, "years": 3} | settings)


def break_off(out, owner, name, call, error=KeyboardInterrupt, **settings):
    """Run until one call of a function fails."""
    original, calls = getattr(owner, name), count(1)

    def failing(*arguments):
        if next(calls) == call:
            raise error
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(observers, "CHECKPOINT_SECONDS", -1)
        patch.setattr(owner, name, failing)
        with pytest.raises((KeyboardInterrupt, RunError)) as caught:
            run_into(out, **settings)
    return caught.value


@pytest.mark.parametrize(
    ("engine", "owner", "name", "call"),
    [
        ("array", execute, "write_json", 1),
        ("array", observers, "save_frame", 1),
        ("array", observers, "save_frame", 7),
        ("mesa", observers, "save_frame", 7),
        ("array", TableFiles, "_add", 4),  # between census.csv and front.csv
        ("array", recorded_maps, "projection_text", 1),
        ("array", execute, "clear_work", 1),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, engine, owner, name, call):
    break_off(tmp_path / "broken", owner, name, call, engine=engine)
    resumed = run_into(tmp_path / "broken", engine=engine, resume=True)
    whole = run_into(tmp_path / "whole", engine=engine)
    assert resumed.stopped is None
    assert resumed.maps.identical(whole.maps)
    assert {p.name for p in resumed.folder.iterdir()} == {p.name for p in whole.folder.iterdir()}
    for table in whole.folder.glob("*.csv"):
        assert (resumed.folder / table.name).read_bytes() == table.read_bytes()


def test_finished_years_are_not_simulated_again(tmp_path, monkeypatch):
    break_off(tmp_path, ArrayEngine, "step", 6)
    assert "--resume" in open_results(tmp_path).stopped
    step, years = ArrayEngine.step, []
    monkeypatch.setattr(ArrayEngine, "step", lambda self: (years.append(self.year), step(self)))
    run_into(tmp_path, resume=True)
    run_into(tmp_path, resume=True)
    assert years == [2, 0, 1, 2]


def test_a_full_disk_says_how_to_go_on(tmp_path):
    error = break_off(tmp_path, TableFiles, "_add", 3, OSError(errno.ENOSPC, "No space left"))
    assert "No space left" in str(error)
    assert "--resume" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1, now 2"),
        ({"years": 4}, "years was 3, now 4"),
        ({"crowding": False}, "crowding"),
        ({"set": {"fecundity": 15}}, "its values differ"),
    ],
)
def test_other_settings_are_refused_and_change_nothing(tmp_path, change, message):
    break_off(tmp_path, ArrayEngine, "step", 6)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    with pytest.raises(InputError, match=message):
        run_into(tmp_path, resume=True, **change)
    assert before == {path: path.read_bytes() for path in before}


def test_a_census_cut_short_since_the_break_is_noticed(tmp_path):
    break_off(tmp_path, ArrayEngine, "step", 6)
    (tmp_path / "census.csv").write_text("replicate")
    with pytest.raises(InputError, match=r"census\.csv: has changed"):
        run_into(tmp_path, resume=True)


@pytest.mark.parametrize("damaged", ["progress.json", "checkpoint-1.arrays"])
@pytest.mark.parametrize("bytes_left", [0, 40])
def test_work_that_a_power_cut_damaged_is_done_again(tmp_path, damaged, bytes_left):
    break_off(tmp_path / "broken", ArrayEngine, "step", 6)
    os.truncate(tmp_path / "broken" / "unfinished.thistle" / damaged, bytes_left)
    resumed = run_into(tmp_path / "broken", resume=True)
    assert resumed.census.equals(run_into(tmp_path / "whole").census)


def test_a_damaged_map_is_named(tmp_path):
    break_off(tmp_path, ArrayEngine, "step", 6)
    os.truncate(tmp_path / "unfinished.thistle" / "map-0-1.arrays", 0)
    with pytest.raises(InputError, match=r"map-0-1\.arrays: .*damaged.*--overwrite"):
        run_into(tmp_path, resume=True)


def test_someone_elses_files_are_not_resumed_over(tmp_path):
    (tmp_path / "census.csv").write_text("field data")
    with pytest.raises(InputError, match="no record of writing"):
        run_into(tmp_path, resume=True)
    assert (tmp_path / "census.csv").read_text() == "field data"


@pytest.mark.parametrize("again", [{"resume": True}, {"overwrite": True}])
def test_a_run_that_is_still_going_keeps_its_folder_to_itself(tmp_path, monkeypatch, again):
    settings = {"out": tmp_path, "years": 1, "replicates": 2, "grid": (3, 3), "report": False}
    finish, refusals = execute._finish, []

    def interfere(*given):
        with pytest.raises(InputError, match="still writing") as refusal:
            run("nodding-thistle", **settings, **again)
        refusals.append(refusal)
        finish(*given)

    monkeypatch.setattr(execute, "_finish", interfere)
    assert run("nodding-thistle", **settings).census["replicate"].nunique() == 2
    assert (len(refusals), list(tmp_path.glob(".*"))) == (1, [])
