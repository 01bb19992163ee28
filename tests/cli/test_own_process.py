"""Work in a copy of the command's process, and its quick end."""

import json
import re
import shlex
import subprocess
import sys

import pytest

START = "import atexit, os, sys, threading, time\nfrom thistle_abm import copies, own_process\n"
COPY = """
original = os.getpid()
def work():
    if os.getpid() != original:
        {in_copy}
    {in_both}
    return "original" if os.getpid() == original else "copy" * 100_000
{claim}
print(copies.begin(work, 2)()[:8])
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Only there is a process copied.")


def python(code):
    return subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True)


def copy(in_copy="pass", in_both="pass", claim="own_process.claim()"):
    return python(COPY.format(in_copy=in_copy, in_both=in_both, claim=claim))


@on_linux
def test_a_copy_does_the_work_but_only_for_the_command():
    assert copy().stdout == "copycopy\n"
    assert copy(claim="").stdout == "original\n"


@pytest.mark.parametrize("failure", ["os.kill(os.getpid(), 9)", "raise MemoryError"])
def test_the_work_of_a_copy_that_fails_is_done_again(failure):
    done = copy(in_copy=failure)
    assert (done.stdout, done.stderr) == ("original\n", "")


def test_an_error_of_the_work_itself_is_raised_once():
    done = copy(in_both="raise KeyError('wrong')")
    assert (done.returncode, done.stderr.count("KeyError: 'wrong'")) == (1, 1)


@pytest.mark.parametrize(
    ("ending", "status"),
    [("sys.exit(0)", 0), ("sys.exit(2)", 2), ("sys.exit('no')", 1), ("1 / 0", 1), ("pass", 0)],
)
def test_a_quick_end_keeps_the_status_the_output_threads_and_exit_handlers(ending, status):
    done = python(f"""
with own_process.ending_quickly():
    atexit.register(print, "handler", end="")
    threading.Thread(target=lambda: (time.sleep(0.1), print("thread"))).start()
    {ending}
""")
    assert (done.returncode, done.stdout) == (status, "thread\nhandler")


@on_linux
def test_a_copy_tells_of_its_steps_and_can_be_cancelled():
    done = python("""
print(copies.Copy(lambda advance: (advance(1), advance(2), 7)[2]).result(print))
endless = copies.Copy(lambda advance: time.sleep(600))
endless.cancel()
print(endless.result())
""")
    assert done.stdout.split() == ["1", "2", "7", "None"]


@on_linux
def test_a_copy_does_not_outlast_a_process_that_is_killed():
    # The output is read to its end, which comes only when the copy too has closed it.
    done = python("""
copies.Copy(lambda advance: (advance(1), time.sleep(60), print("outlasted", flush=True))).result(
    lambda steps: os.kill(os.getpid(), 9)
)
""")
    assert (done.returncode, done.stdout) == (-9, "")


def test_the_commands_copies_change_none_of_its_files(tmp_path):
    line = "run nodding-thistle --scenario steady-wind --grid 70x70 --years 6 --replicates 1"
    for workers in "12":
        command = [sys.executable, "-m", "thistle_abm", *line.split(), "--workers", workers]
        subprocess.run([*command, "--out", tmp_path / workers], check=True, capture_output=True)
    for name in ("projection.csv", "maps.nc"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    one, two = (
        re.findall(r'data:[^"]+', (tmp_path / n / "report.html").read_text("utf-8")) for n in "12"
    )
    assert len(one) > 5
    assert one == two


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a POSIX shell.")
@pytest.mark.parametrize("closed", [">&-", "2>&-"])
def test_a_closed_stream_harms_neither_the_run_nor_the_other_stream(tmp_path, closed):
    line = "run nodding-thistle --grid 3x3 --years 3 --replicates 1 --no-report --json --out here"
    command = f"{shlex.quote(sys.executable)} -m thistle_abm {line} {closed}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0
    if closed == "2>&-":
        assert json.loads(done.stdout)["warnings"]
    else:
        assert done.stderr.startswith("warning: ")
