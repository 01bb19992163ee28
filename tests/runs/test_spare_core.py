"""Solving the projection beside the simulation changes nothing but the wait."""

import threading
from pathlib import Path

import numpy as np
import pytest

from thistle_abm import run
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.errors import TooManyError
from thistle_abm.runs import spare_core

SETTINGS = {"years": 5, "replicates": 1, "grid": (40, 40), "report": False}


@pytest.fixture
def threads(monkeypatch):
    """The threads that have stepped a projection."""
    seen, step = set(), GridProjection.step

    def noted(self):
        seen.add(threading.current_thread())
        step(self)

    monkeypatch.setattr(GridProjection, "step", noted)
    monkeypatch.setattr(spare_core, "usable_memory", lambda processes: 8e9)
    return seen


def files(folder):
    return {name: (folder / name).read_bytes() for name in ("projection.csv", "maps.nc")}


def test_a_second_core_solves_the_same_projection(tmp_path, threads):
    run("nodding-thistle", out=tmp_path / "two", workers=2, **SETTINGS)
    assert len(threads) == 1
    assert threading.current_thread() not in threads
    run("nodding-thistle", out=tmp_path / "one", workers=1, **SETTINGS)
    assert threading.current_thread() in threads
    assert files(tmp_path / "one") == files(tmp_path / "two")


def test_with_little_memory_one_thing_is_done_at_a_time(tmp_path, threads, monkeypatch):
    monkeypatch.setattr(spare_core, "usable_memory", lambda processes: 1e9)
    run("nodding-thistle", out=tmp_path, workers=2, **SETTINGS)
    assert threads == {threading.current_thread()}


def end_in_year_three(monkeypatch, error):
    step = ArrayEngine.step

    def failing(self):
        if self.year == 3:
            raise error
        step(self)

    monkeypatch.setattr(ArrayEngine, "step", failing)


def test_the_projection_ends_where_a_stopped_run_does(tmp_path, threads, monkeypatch):
    end_in_year_three(monkeypatch, TooManyError("there is no room."))
    for workers in (1, 2):
        results = run("nodding-thistle", out=tmp_path / str(workers), workers=workers, **SETTINGS)
        assert results.projection["year"].max() == 3
    assert files(tmp_path / "1") == files(tmp_path / "2")


def test_an_interrupted_run_leaves_no_projection_going(tmp_path, threads, monkeypatch):
    before = set(threading.enumerate())
    end_in_year_three(monkeypatch, KeyboardInterrupt())
    steps, step = [], GridProjection.step
    monkeypatch.setattr(GridProjection, "step", lambda self: steps.append(step(self)))
    with pytest.raises(KeyboardInterrupt):
        run("nodding-thistle", out=tmp_path, workers=2, **SETTINGS | {"years": 1000})
    assert len(steps) < 1000
    assert not any(thread.is_alive() for thread in threads - before)


def test_the_projection_shares_the_runs_maps_but_none_of_its_caches(tmp_path, threads, monkeypatch):
    """Workers are sent the set-up by another thread, which fails if a cache changes meanwhile."""
    setups = []
    for kind in (ArrayEngine, GridProjection):

        def noted(self, setup, *more, begin=kind.__init__, **named):
            setups.append(setup)
            begin(self, setup, *more, **named)

        monkeypatch.setattr(kind, "__init__", noted)
    landscape = Path(__file__).parents[1] / "space" / "cases" / "wide.tif"
    settings = {"years": 2, "replicates": 1, "report": False, "landscape": landscape}
    run("nodding-thistle", out=tmp_path, workers=2, **settings)
    simulated, projected = setups
    assert projected is not simulated
    assert projected.cycle is not simulated.cycle
    assert np.shares_memory(projected.grid.suitability, simulated.grid.suitability)
