"""Files of earlier releases open whole. Never regenerate them: see write_stored_files.

The expected values are the files' own, read here without the product.
"""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from PIL import Image

import thistle_abm as thistle
from tests.fitting.midpoint_rule import midpoint_lambda

HERE = Path(__file__).parent
RELEASE = HERE / "written-by-f0e9d02"
RUNS = sorted(path.parent for path in HERE.rglob("run.json"))
EXPERIMENTS = sorted(path.parent for path in HERE.rglob("experiment.json"))
TABLES = ("census", "front", "projection", "treatments", "plants", "flights")


def short(folder):
    return folder.relative_to(HERE).as_posix()


def assert_holds(table, path):
    """The table has every cell of the CSV file."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert len(table) == len(rows)
    for place, name in enumerate(header):
        cells = [row[place] for row in rows]
        if name in ("stage", "treatment", "treatments", "run"):
            assert table[name].tolist() == [cell.removeprefix("'") for cell in cells]
        else:
            expected = [float(cell or "nan") for cell in cells]
            np.testing.assert_allclose(table[name].to_numpy(float), expected, rtol=1e-12)
    assert set(header) <= set(table)


def test_every_stored_folder_is_found():
    assert (len(RUNS), len(EXPERIMENTS)) == (7, 2)


@pytest.mark.parametrize("folder", RUNS, ids=short)
def test_a_run_gives_its_record_and_every_cell_of_every_table(folder):
    results = thistle.open_results(folder)
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    assert {key: results.record[key] for key in record} == record
    assert (results.stopped, results.report) == (None, None)
    assert {path.stem for path in folder.glob("*.csv")} <= set(TABLES)
    for name in TABLES:
        if (folder / f"{name}.csv").exists():
            assert_holds(getattr(results, name), folder / f"{name}.csv")
        else:
            assert getattr(results, name) is None


@pytest.mark.parametrize("folder", RUNS, ids=short)
def test_a_run_gives_every_layer_of_its_maps(folder):
    results = thistle.open_results(folder)
    with netCDF4.Dataset(folder / "maps.nc") as file:
        file.set_auto_mask(False)
        layers = {name: (layer.dimensions, layer[:]) for name, layer in file.variables.items()}
    for name, (dimensions, values) in layers.items():
        assert results.maps[name].dims == dimensions
        np.testing.assert_array_equal(results.maps[name], values)
    counted = results.census.query("replicate == 0")["count"]
    assert results.maps["count"][0].sum(["y", "x"]).values.ravel().tolist() == counted.tolist()


@pytest.mark.parametrize("folder", RUNS, ids=short)
def test_a_run_plays_and_is_left_as_it_was(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "run")
    page = thistle.play(copy, tmp_path / "run.html", progress=False).read_text(encoding="utf-8")
    assert thistle.open_results(copy).record["model"]["name"] in page
    assert {p.name: p.read_bytes() for p in copy.iterdir()} == {
        p.name: p.read_bytes() for p in folder.iterdir()
    }


@pytest.mark.slow
def test_a_run_makes_a_film_with_a_frame_for_each_year(tmp_path):
    film = thistle.play(RELEASE / "experiment" / "2-mow", tmp_path / "run.gif", progress=False)
    with Image.open(film) as frames:
        assert frames.n_frames == 4


@pytest.mark.parametrize("folder", EXPERIMENTS, ids=short)
def test_an_experiment_gives_its_table_its_runs_and_their_means(folder):
    results = thistle.open_experiment(folder)
    assert_holds(results.table, folder / "results.csv")
    assert [run.folder for run in results.runs.values()] == sorted(folder.glob("[12]-*"))
    last = results.table[results.table["year"] == results.table["year"].max()]
    for column in ("plants", "occupied_m2", "distance_m", "cost"):
        means = last.groupby("run")[column].mean().to_dict()
        assert results.summary[column].to_dict() == pytest.approx(means)


def test_the_experiment_file_starts_as_it_did():
    # Seeded numbers may differ between releases, but the founders, the ground and the runs may not.
    now = thistle.run_experiment(RELEASE / "experiment.toml", workers=1)
    then = thistle.open_experiment(RELEASE / "experiment")
    keys = ["run", "treatments", "replicate", "year"]
    assert now.table[keys].equals(then.table[keys])
    for name, run in then.runs.items():
        np.testing.assert_array_equal(now.runs[name].maps["count"][0, 0], run.maps["count"][0, 0])
        np.testing.assert_array_equal(now.runs[name].maps["suitability"], run.maps["suitability"])


def test_a_fitted_model_file_keeps_its_meaning():
    text = (RELEASE / "fitted.toml").read_text(encoding="utf-8")
    values = {name: p["value"] for name, p in tomllib.loads(text)["parameters"].items()}
    expected = midpoint_lambda(values, (-0.9, 4.12), fatal=True, of_survivors=True)
    found = thistle.project(RELEASE / "fitted.toml").growth_rate
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_matrixs_model_file_keeps_its_meaning():
    assert thistle.project(RELEASE / "matrix.toml").growth_rate == pytest.approx(2)  # λ² = λ + 2
