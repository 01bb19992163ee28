import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

SMALL_RUN = "run nodding-thistle --years 2 --replicates 2 --grid 9x7 --no-report"


def test_a_printed_model_is_a_file_that_projects_alike(thistle):
    assert "nodding-thistle" in thistle("models").out
    Path("mine.toml").write_text(thistle("models nodding-thistle").out, encoding="utf-8")
    result = thistle("project mine.toml --scenario australia --no-spread --json").json
    assert result["lambda"] == pytest.approx(1.2028, abs=1e-4)


def test_project_prints_the_promised_keys_and_warns_elsewhere(thistle):
    done = thistle("project nodding-thistle --repeats 20 --json")
    assert {"lambda", "r0", "generation_time", "parameter_elasticity"} <= set(done.json)
    assert list(done.json["stable_structure"]) == ["seed_bank", "small", "medium", "large"]
    assert sum(map(sum, done.json["elasticity"])) == pytest.approx(1)
    wave = done.json["wave_speed"]
    assert (wave["method"], wave["draws"]) == ("sampled", 10_000)
    assert wave["interval"][0] < wave["speed"] < wave["interval"][1]
    assert done.json["warnings"][0] in done.err


def test_a_sampled_speed_is_never_shown_without_its_sample(thistle):
    text = " ".join(thistle("project nodding-thistle --repeats 5 --draws 500").out.split())
    assert "5 samples of 500 seeds; 90% lie from" in text


def test_a_declining_population_has_no_wave_speed(thistle):
    assert thistle("project nodding-thistle --scenario france --json").json["wave_speed"] is None
    assert "does not spread" in thistle("project nodding-thistle --scenario france").out


def test_set_applies_after_scenarios(thistle):
    done = thistle("project nodding-thistle --set seed_escape=1 --scenario gallfly --no-spread")
    assert "λ = 2.6837" in done.out


def test_run_sums_up_what_its_files_hold(thistle):
    done = thistle(f"{SMALL_RUN} --start medium=7 --out here --json")
    census = pd.read_csv("here/census.csv")
    assert census.query("year == 0 and count > 0")["count"].tolist() == [7, 7]
    means = census.query("year == 2").groupby("stage")["count"].mean()
    assert (done.status, done.json["mean_count"]) == (0, means.to_dict())


def test_runs_without_a_folder_each_get_their_own(thistle):
    folders = {thistle(f"{SMALL_RUN} --json").json["folder"] for _ in range(2)}
    assert {Path(folder).name for folder in folders} == {"nodding-thistle", "nodding-thistle-2"}


def test_results_are_replaced_only_when_asked(thistle):
    thistle(f"{SMALL_RUN} --out here")
    first = Path("here/census.csv").read_bytes()
    refused = thistle(f"{SMALL_RUN} --out here --seed 2")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert Path("here/census.csv").read_bytes() == first
    assert thistle(f"{SMALL_RUN} --out here --seed 2 --overwrite").status == 0
    assert Path("here/census.csv").read_bytes() != first


def test_unchecked_growth_exits_with_1_and_keeps_its_years(thistle):
    done = thistle(f"{SMALL_RUN} --years 99 --no-crowding --edges wrap --out here --json")
    assert (done.status, done.json["status"]) == (1, "stopped")
    assert "crowding" in done.err
    assert pd.read_csv("here/census.csv")["year"].max() >= done.json["year"] > 20


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("models noding-thistle", "Did you mean 'nodding-thistle'"),
        ("project missing.toml", "no such file"),
        ("project nodding-thistle --scenario austrlia", "Did you mean 'australia'"),
        ("project nodding-thistle --set seed_escap=1", "Did you mean 'seed_escape'"),
        ("project nodding-thistle --set seed_escape", "name=5"),
        ("project nodding-thistle --set seed_escape=0,5", "decimal point"),
        ("project nodding-thistle --set seed_escape=nan", "finite"),
        ("project nodding-thistle --set seeds_small=-1", "seeds_small = -1"),
        ("project nodding-thistle --set seed_to_bank=0.99", "sum to 1.0094"),
        ("project nodding-thistle --set wind_speed=1 --set wind_speed=2", "twice"),
        ("run nodding-thistle --grid 10", "WIDTHxHEIGHT"),
        ("run nodding-thistle --grid 0x4", "grid"),
        ("run nodding-thistle --years -1", "years"),
        ("run nodding-thistle --years many", "--years"),
        ("run nodding-thistle --cell-size nan", "cell-size"),
        ("run nodding-thistle --engine meas", "Did you mean 'mesa'"),
        ("run nodding-thistle --edges warp", "Did you mean 'wrap'"),
        ("run nodding-thistle --start larg=3", "Did you mean 'large'"),
        ("run nodding-thistle --start large=2.5", "whole number"),
        ("run nodding-thistle --landscape missing.tif", "no such file"),
        ("run nodding-thistle --resume", "--out"),
        ("run nodding-thistle --engine mesa --grid 1000x1000", "--engine array"),
    ],
)
def test_bad_input_exits_with_2_and_names_its_cause(thistle, tmp_path, line, cause):
    done = thistle(line, "--json")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not list(tmp_path.iterdir())


def test_projecting_loads_no_engine_and_no_plotting():
    check = (
        "import atexit, sys; from thistle_abm.cli import main;"
        "heavy = {'mesa', 'numba', 'matplotlib', 'rasterio', 'xarray'};"
        "atexit.register(lambda: print('loaded:', heavy & set(sys.modules)));"
        "main(['project', 'nodding-thistle', '--no-spread'])"
    )
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, check=True)
    assert done.stdout.strip().endswith(b"loaded: set()")
