"""Real processes, really killed; and a real Dask cluster on loopback."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

import thistle_abm as thistle
from thistle_abm.runs.pools import cluster_pool

pytestmark = pytest.mark.slow
SETTINGS = {
    "years": 8,
    "replicates": 300,
    "grid": (41, 41),
    "cell_size": 4,
    "maps": 2,
    "report": False,
}
FLAGS = "nodding-thistle --years 8 --replicates 300 --grid 41x41 --cell-size 4 --maps 2 --no-report"
FILES = (
    "census.csv",
    "front.csv",
    "patch_edges.csv",
    "projection.csv",
    "plants.csv",
    "flights.csv",
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return thistle.run(
        "nodding-thistle", out=tmp_path_factory.mktemp("whole"), workers=1, **SETTINGS
    )


def assert_same(folder, unbroken):
    for name in FILES:
        assert (folder / name).read_bytes() == (unbroken.folder / name).read_bytes(), name
    assert thistle.open_results(folder).maps.equals(unbroken.maps)


def start(folder, *more):
    command = [sys.executable, "-m", "thistle_abm", "run", *FLAGS.split(), "--out", folder, *more]
    # A shell's background job ignores Ctrl-C, and would pass that on to the run.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(
            command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
        )
    finally:
        signal.signal(signal.SIGINT, earlier)


def wait_for(path, process):
    while not (path.exists() and path.stat().st_size):
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("blow", ["Ctrl-C", "kill -9", "dead worker"])
def test_a_broken_run_resumes_to_the_unbroken_result(tmp_path, unbroken, blow):
    process = start(tmp_path, "--workers", "2")
    wait_for(tmp_path / "unfinished.thistle" / "progress.json", process)
    if blow == "dead worker":  # The workers start after its other children.
        children = psutil.Process(process.pid).children()
        max(children, key=lambda child: (child.create_time(), child.pid)).kill()
    else:
        process.send_signal(signal.SIGINT if blow == "Ctrl-C" else signal.SIGKILL)
    message = process.communicate()[1]
    if blow != "kill -9":
        assert (process.returncode, "--resume" in message, "Traceback" in message) == (
            1,
            True,
            False,
        )
    assert thistle.open_results(tmp_path).record["status"] == "running"
    resumed = start(tmp_path, "--resume", "--workers", "1").communicate()[1]
    assert resumed.splitlines() == [f"warning: {text}" for text in unbroken.record["warnings"]]
    assert_same(tmp_path, unbroken)


@pytest.fixture
def scheduler(tmp_path):
    dask, address = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        address,
    ]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        wait_for(address, processes[0])
        worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
        processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        yield json.loads(address.read_text())["address"]
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


def test_losing_the_scheduler_leaves_a_run_to_resume(tmp_path, scheduler):
    with pytest.raises(thistle.RunError, match="connection"), cluster_pool(scheduler) as pool:  # noqa: PT012
        (process,) = (p for p in psutil.Process().children() if "scheduler" in p.cmdline())
        for _ in pool.map(time.sleep, [0.2] * 50):
            process.kill()


def test_a_cluster_gives_the_same_runs_and_sweeps(tmp_path, unbroken, scheduler):
    thistle.run("nodding-thistle", out=tmp_path / "out", scheduler=scheduler, **SETTINGS)
    assert_same(tmp_path / "out", unbroken)
    sweep = {"vary": {"seed_escape": [0.5, 1]}, "outcomes": "area", "years": 3, "grid": (9, 9)}
    here, there = (
        thistle.sweep("nodding-thistle", scheduler=s, **sweep).table for s in (None, scheduler)
    )
    assert here.equals(there)


@pytest.mark.parametrize(
    ("model", "start"), [("nodding-thistle", {"small": 15}), ("platte-thistle", {"rosette": 3})]
)
def test_a_large_run_is_the_same_on_any_number_of_threads(model, start):
    settings = {
        "grid": (400, 350),
        "cell_size": 1,
        "start_density": start,
        "years": 2,
        "replicates": 1,
    }
    one, three = (thistle.run(model, workers=n, **settings) for n in (1, 3))
    assert one.maps["count"].equals(three.maps["count"])


def test_a_job_past_the_machines_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("thistle_abm.limits.machine_memory", lambda: 2_000_000_000)
    with pytest.raises(
        thistle.InputError, match=r"needs about [\d.]+ GB, and this machine has 2.0"
    ):
        thistle.run("nodding-thistle", grid=(5000, 5000), start_density={"small": 1})
