"""Where the batch runner does its tasks."""

import os
import signal
import sys

import pytest
from loky.backend.process import LokyProcess

from thistle_abm import own_process
from thistle_abm.runs import batch, pools
from thistle_abm.runs.batch import BatchRunner, Tasks


def processes(workers, **about):
    """The items in the order that they came back, and how many were done in this process."""
    tasks = Tasks(work=lambda item, _: (item, os.getpid()), items=range(40), count=40, **about)
    steps = []
    with BatchRunner(workers) as runner:
        done = [result for results, _ in runner.run(tasks, steps.append) for result in results]
    here = sum(process == os.getpid() for _, process in done)
    assert sum(steps) == len(done) - here  # A task that is done here reports its own progress.
    return [item for item, _ in done], here


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(pools, "_usable_cores", lambda: 2)


def test_quick_tasks_stay_in_this_process(monkeypatch):
    monkeypatch.setattr(batch, "_WORTH_A_POOL_SECONDS", float("inf"))
    assert processes(None) == ([*range(40)], 40)
    assert processes(None, are_slow=True, shared_unasked=False) == ([*range(40)], 40)


@pytest.mark.slow
def test_a_pool_starts_by_itself_once_the_first_task_proves_long(monkeypatch):
    monkeypatch.setattr(batch, "_WORTH_A_POOL_SECONDS", 0)
    assert processes(None) == ([*range(40)], 1)


@pytest.mark.parametrize(("workers", "here"), [(1, 8), pytest.param(2, 0, marks=pytest.mark.slow)])
def test_nothing_comes_after_the_result_that_ends_the_tasks(workers, here):
    assert processes(workers, is_last=lambda result: result[0] == 7) == ([*range(8)], here)


def notes_seen(item, resources):
    from thistle_abm import progress

    return os.getpid(), "noted" in progress._explained


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Workers are forked only on Linux.")
@pytest.mark.parametrize("is_command", [True, False])
def test_workers_are_copies_of_the_command_but_never_of_a_users_program(monkeypatch, is_command):
    monkeypatch.setattr(own_process, "_claimed", is_command)
    monkeypatch.setattr("thistle_abm.progress._explained", {"noted"})
    with BatchRunner(2, forks=True) as runner:
        tasks = Tasks(work=notes_seen, items=range(4), count=4)
        results = [each for batch, _ in runner.run(tasks, lambda _: None) for each in batch]
    assert os.getpid() not in {process for process, _ in results}
    assert [noted for _, noted in results] == [is_command] * 4


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_while_workers_start_leaves_none_behind(monkeypatch):
    started, start = [], LokyProcess.start

    def interrupted(process):
        start(process)
        started.append(process)
        if len(started) == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(LokyProcess, "start", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            processes(2)
        assert [process.is_alive() for process in started] == [False, False]
    finally:
        signal.signal(signal.SIGINT, earlier)
        for process in started:
            process.terminate()
