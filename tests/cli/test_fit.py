from pathlib import Path

import pandas as pd
import pytest

import thistle_abm


@pytest.fixture
def census(thistle):
    rows = thistle_abm.simulate_census("platte-thistle", "plant-only", plants=600)
    rows.to_csv("census.csv", index=False)
    return rows


def test_the_model_file_gives_the_same_lambda_and_has_a_page(thistle, census):
    fitted = thistle("fit census.csv --out weed.toml --samples 50 --dispersal 2 --json").json
    projected = thistle("project weed.toml --json").json
    assert projected["lambda"] == pytest.approx(fitted["lambda"], rel=1e-12)
    assert projected["wave_speed"]["speed"] > 0
    for rate in ("survival", "growth", "flowering", "seeds"):
        assert {"intercept", "slope"} <= fitted["vital_rates"][rate].keys()
    assert Path("weed.html").read_text("utf-8").count("<img") == 1 + len(fitted["vital_rates"])
    assert thistle_abm.load_model("weed.toml").parameters["dispersal_mean"].assumed


@pytest.mark.slow
def test_a_european_spreadsheet_gives_the_same(thistle, census):
    words = census.assign(survival=census["survival"].map({1: "Yes", 0: "No"}))
    text = words.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",", na_rep="n/a")
    Path("other.csv").write_text(f"Sandhills plots\n\n{text}", "utf-16")
    plain, other = (thistle(f"fit {n}.csv --samples 0 --json").json for n in ("census", "other"))
    assert other["vital_rates"] == plain["vital_rates"]


def test_treatments_become_scenarios_and_stay_text(thistle):
    names = ["=cmd()", '<script>"$x$"']
    parts = [
        pd.DataFrame({"stage": "<b>", "fate": ["<b>"] * alive + ["dead"] * 50, "treatment": name})
        for name, alive in zip(names, (150, 10), strict=True)
    ]
    pd.concat(parts).to_csv("census.csv", index=False)
    assert "cmd" in thistle("fit census.csv --out weed.toml").out
    second = thistle("project weed.toml --scenario treatment-script-x --json").json
    assert second["lambda"] == pytest.approx(10 / 60, rel=1e-4)
    page = Path("weed.html").read_text("utf-8")
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.parametrize("existing", ["weed.toml", "weed.html"])
def test_no_file_is_replaced_unasked(thistle, census, existing):
    Path(existing).write_text("mine")
    done = thistle("fit census.csv --out weed.toml")
    assert (done.status, Path(existing).read_text()) == (2, "mine")
    assert "--overwrite" in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out census.csv --overwrite", "must end in .toml"),
        ("--dispersal gausian:sd=1", "Did you mean 'gaussian'"),
        ("--dispersal 2dt:scale=1", "needs shape"),
        ("--dispersal -3", "--dispersal mean: must be"),
        ("--recruit-size 1", "MEAN:SD"),
        ("--criterion dic", "unknown criterion"),
        ("--samples 5", "from 40"),
    ],
)
@pytest.mark.slow
def test_bad_options_are_named(thistle, census, flags, message):
    done = thistle(f"fit census.csv {flags}")
    assert done.status == 2
    assert message in done.err


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize("name", ["iceplant-census.csv --log-size", "aquilegia-stage-census.csv"])
def test_fitted_models_run_and_pass_validation(thistle, real_data, name):
    file, *flags = name.split()
    assert thistle("fit --out weed.toml --dispersal 1", real_data / file, *flags).status == 0
    assert thistle("run weed.toml --years 3 --replicates 2 --out run").status == 0
    assert thistle("validate weed.toml --check 1 --json").json["passed"]
