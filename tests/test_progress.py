"""Progress, with and without a terminal."""

import numba

from thistle_abm import progress
from thistle_abm.progress import progress_bars, progress_lines
from thistle_abm.space import sites


def test_a_long_step_says_now_and_then_how_far_it_has_come(capsys):
    now = 0
    advance = progress_lines("Searching", 8, lambda: now)
    for _ in range(8):
        now += 5
        advance(1)
    assert capsys.readouterr().err == "Searching...\nSearching: 37%\nSearching: 75%\n"


def test_no_lines_are_printed_if_progress_is_not_wanted(capsys):
    with progress_bars(False, progress_lines) as bars:
        bars("Searching", 2)(1)
    assert not capsys.readouterr().err


def test_compiling_is_explained_once_and_only_beside_progress_bars(capsys, monkeypatch):
    def compile_anew():
        numba.njit(sites.cells_of.py_func).compile("(int64[::1], int64, int64)")

    monkeypatch.setattr(progress, "_explained", set())
    with progress_bars():
        compile_anew()
    assert not capsys.readouterr().err
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bars():
        numba.njit(lambda: 1)()  # A user's own function.
        assert "Compiling" not in capsys.readouterr().err
        compile_anew()
        compile_anew()
    assert capsys.readouterr().err.count("Compiling for this computer") == 1
