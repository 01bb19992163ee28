import pytest

import thistle_abm
from thistle_abm import InputError, load_model, project

MODEL = """
parameters.a = { value = 0.1, se = 0.02, range = [0, 0.2], source = "a paper" }
dispersal.wind = { kernel = "gaussian", sd = 1 }
[stages.plant]
size = { limits = [0, 10], mesh = 30, outside = "truncated" }
fates.plant = { probability = "a", size = { mean = 5, sd = 1 } }
seeds = { mean = 2, to = "kernel", dispersal = "wind" }
[stages.kernel]
fates = { kernel = 0.1, plant = { probability = 0.5, size = 1 } }
[scenarios]
home = { group = "site", default = true, set.a = 0.2 }
away = { group = "site", set.a = 0.4 }
half = { scale.a = 0.5 }
fifth = { scale.a = 0.2 }
high = { set.a = 0.8 }
low = { set.a = 0.6 }
peak = { set.a = 0.8 }
short = { stages.plant = { fates.plant = 0.3, seeds = 4 }, stages.kernel.fates.kernel = 0.2 }
[scenarios.long.stages]
plant = { fates.plant.probability = 0.3, seeds.mean = 4 }
kernel.fates = { kernel.probability = 0.2, plant.probability = 0.5 }
"""


@pytest.mark.parametrize(
    ("scenarios", "values", "expected"),
    [
        ("", {}, 0.2),
        ("half away", {}, 0.2),
        ("half fifth", {}, 0.02),
        ("half high", {}, 0.4),
        ("high away", {}, 0.8),
        ("high low", {}, 0.6),
        ("low high", {}, 0.8),
        ("half high", {"a": 0.7}, 0.7),
    ],
)
def test_groups_come_first_then_settings_then_factors_then_the_users_values(
    model_file, scenarios, values, expected
):
    model = load_model(model_file(MODEL), scenarios.split(), values)
    assert model.parameters["a"].value == pytest.approx(expected)


def test_the_last_warning_of_a_clash_names_the_winner(model_file):
    assert "peak wins" in load_model(model_file(MODEL), ["high", "low", "peak"]).warnings[-1]


def test_evidence_scales_with_a_value_and_goes_when_it_is_replaced(model_file):
    model = load_model(model_file(MODEL.replace(", set.a = 0.2", "")), "half")
    changed = load_model(model, set={"a": 0.3})
    assert (model.parameters["a"].se, model.parameters["a"].range) == (0.01, [0, 0.1])
    assert (changed.parameters["a"].se, changed.parameters["a"].range) == (None, None)


def test_a_short_form_in_a_scenario_changes_only_the_key_that_it_stands_for(model_file):
    short, long = (project(model_file(MODEL), name) for name in ("short", "long"))
    assert short.matrix.equals(long.matrix)
    assert short.wave_speed == long.wave_speed
    assert short.growth_rate == pytest.approx(0.25 + (0.05**2 + 2) ** 0.5)


@pytest.mark.parametrize(
    ("scenarios", "values", "message"),
    [
        ("hlaf", {}, "Did you mean 'half'"),
        ("home away", {}, "alternatives"),
        ("half half", {}, "twice"),
        ("", {"aa": 1}, "--set: .*'a'"),
        ("", {"a": 2}, "where a = 2"),
        *[("", {"a": odd}, "finite number") for odd in (float("nan"), "1", True, 10**400)],
    ],
)
def test_a_wrong_choice_is_explained(model_file, scenarios, values, message):
    with pytest.raises(InputError, match=message):
        load_model(model_file(MODEL), scenarios.split(), values)


@pytest.mark.parametrize("call", ["load_model", "run", "project", "run_experiment"])
@pytest.mark.parametrize("of_experiment", [False, True])
def test_a_second_scenario_in_the_place_of_values_is_explained(call, of_experiment, tmp_path):
    path = tmp_path / "experiment.toml"
    path.write_text('format = 1\nmodel = "nodding-thistle"\n')
    model = path if of_experiment or call == "run_experiment" else "nodding-thistle"
    with pytest.raises(InputError, match="Give several scenarios as one list"):
        getattr(thistle_abm, call)(model, "australia", "steady-wind")
