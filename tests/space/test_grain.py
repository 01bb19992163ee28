import json

import pytest

import thistle_abm as thistle
from thistle_abm import limits
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.management.options import model_options
from thistle_abm.model.settings import RunSettings

ANNUAL = """
    dispersal.fall = {{ kernel = "exponential", mean = {flight} }}
    densities.near = {{ stages = "plant", within = {within} }}
    stages.plant.seeds = {{ mean = "{seeds}", to = "plant", dispersal = "fall" }}
"""
SMALL = {"years": 1, "replicates": 1, "grid": (9, 9), "cell_size": 30}


@pytest.fixture
def annual(model_file):
    return lambda flight=3, within=1, seeds="3 / (1 + near)": model_file(
        ANNUAL.format(flight=flight, within=within, seeds=seeds)
    )


@pytest.mark.parametrize(
    ("model", "metres", "reason"),
    [
        ({}, 0.5, "crowd within 1 m"),
        ({"seeds": "3 * max(0, 1 - near)"}, 0.25, "crowd within 1 m"),
        ({"flight": 0.3}, 0.3 * 0.6931 / 1.5, "go under 0.208 m"),
        ({"seeds": 3}, 3 * 0.6931 / 1.5, "go under 2.08 m"),
    ],
)
def test_the_grain_follows_the_flights_and_the_crowding(annual, model, metres, reason):
    settings = thistle.run(annual(**model), **SMALL).record["settings"]
    assert metres / 1.13 < settings["grain"] <= metres * 1.001
    assert (settings["grain_rule"], reason in settings["grain_reason"]) == ("auto", True)


def test_a_fat_tail_does_not_coarsen_the_grain():
    grains = [
        make_setup(
            thistle.load_model("nodding-thistle", wind), RunSettings(crowding=False)
        ).needed_grain.metres
        for wind in ((), "steady-wind")
    ]
    assert grains[0] < grains[1] < 1.2


@pytest.mark.parametrize(
    ("grain", "metres", "warning"),
    [
        (0.4, 0.4, None),
        (0.7, 30 / 43, "coarser than the 0.5 m"),
        ("cell", 30, "exaggerates spread"),
    ],
)
def test_a_grain_is_never_coarser_than_asked_and_too_coarse_a_one_is_warned_of(
    annual, grain, metres, warning
):
    record = thistle.run(annual(), grain=grain, **SMALL).record
    assert record["settings"]["grain"] == pytest.approx(metres)
    assert [warning in text for text in record["warnings"]] == ([True] if warning else [])


@pytest.mark.parametrize("grain", ["fine", 0, -1, True, float("nan"), [1]])
def test_a_wrong_grain_is_named(annual, grain):
    with pytest.raises(thistle.InputError, match="grain: must be"):
        thistle.run(annual(), grain=grain, **SMALL)


def test_crowding_by_cell_is_warned_of_with_what_to_write(annual):
    (warning,) = thistle.run(annual(within='"cell"'), **SMALL).record["warnings"]
    assert "depends on the cell size" in warning
    assert "within = 1.0" in warning
    assert not thistle.run(annual(within='"cell"'), crowding=False, **SMALL).record["warnings"]


@pytest.mark.parametrize("name", thistle.list_models().index)
def test_built_in_models_crowd_in_metres(name):
    assert all(density.in_metres for density in thistle.load_model(name).densities.values())


@pytest.mark.parametrize(
    ("settings", "choice"),
    [
        ({"start_density": {"small": 15}, "grain": 0.5, "years": 1}, "leave out --grain"),
        (
            {"start_density": {"small": 15}, "cell_size": 2, "grid": (2999, 2999)},
            "use cells of 5 m",
        ),
        ({"years": 1500, "grain": 0.5, "scenarios": "steady-wind"}, r"run at most \d+ years"),
    ],
)
def test_a_job_too_large_is_refused_at_once_with_its_estimate(tmp_path, settings, choice):
    settings = {"grid": (333, 333), "cell_size": 30} | settings
    with pytest.raises(thistle.InputError, match=f"about .* squares, in .* GB.*{choice}.*--grain"):
        thistle.run("nodding-thistle", out=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_run_that_outgrows_its_squares_stops_and_is_never_coarsened(
    annual, monkeypatch, tmp_path
):
    monkeypatch.setattr(limits, "MOST_SINGLE_DRAWS", 5000)
    monkeypatch.setattr("thistle_abm.runs.job.check_squares_fit", lambda *_: None)
    results = thistle.run(annual(), out=tmp_path, report=False, **SMALL | {"years": 40})
    assert "squares of 0.5 m would be occupied" in results.stopped
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["settings"]["grain"] == 0.5


def test_the_plans_of_a_ranking_share_one_grain():
    options = model_options(
        thistle.load_model("nodding-thistle"),
        {"crown-weevil-au": None},
        RunSettings(crowding=False),
    )
    sides = {options.plan(names)[1].setup.squares.side for names in ([], ["crown-weevil-au"])}
    alone = make_setup(
        thistle.load_model("nodding-thistle"), RunSettings(crowding=False)
    ).squares.side
    assert len(sides) == 1
    assert sides.pop() < alone
