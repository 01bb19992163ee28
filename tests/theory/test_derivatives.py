import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thistle_abm as thistle
from projection import UndefinedError
from thistle_abm import wave_elasticity
from thistle_abm.model.dispersal import kernels
from thistle_abm.model.dispersal.forms import KERNELS, KernelForm
from thistle_abm.model.rates import POSITIVE

VALUES = st.fixed_dictionaries(
    {
        "seed_escape": st.floats(0.3, 0.95),
        "survival_small": st.floats(0.1, 0.9),
        "release_height": st.floats(0.2, 1.5),
        "wind_speed": st.floats(1, 6),
    }
)


def steady(values):
    return thistle.load_model("nodding-thistle", "steady-wind", values)


@settings(max_examples=8)
@given(VALUES)
def test_elasticities_match_finite_differences_and_have_their_sums(values):
    growth, wave = thistle.project(steady(values)), thistle.wave_elasticity(steady(values))
    assert growth.elasticity.to_numpy().sum() == pytest.approx(1)
    speed, steepness = growth.wave_speed.speed, growth.wave_speed.steepness
    assert wave.elasticity.to_numpy().sum() == pytest.approx(1 / speed / steepness)
    for name, value in values.items():
        up, down = (thistle.project(steady(values | {name: value * f})) for f in (1.001, 1 / 1.001))
        step = 2 * np.log(1.001)
        slope = np.log(up.growth_rate / down.growth_rate) / step
        assert growth.parameter_elasticity[name] == pytest.approx(slope, abs=1e-5)
        slope = np.log(up.wave_speed.speed / down.wave_speed.speed) / step
        assert wave.parameter_elasticity[name] == pytest.approx(slope, abs=1e-4)


@settings(max_examples=10)
@given(VALUES)
def test_speed_rises_with_fecundity_and_with_release_height(values):
    for name in ("seeds_*", "release_height"):
        found = thistle.sweep(steady(values), scale={name: [1, 1.1, 2, 5]}, outcomes="speed")
        assert (np.diff(found.table["speed"]) > 0).all()


@settings(max_examples=15)
@given(st.floats(0.001, 0.3), st.floats(-14, -6))
def test_r0_and_lambda_lie_on_the_same_side_of_1(establishment, intercept):
    values = {"establishment": establishment, "flowering_intercept": intercept}
    result = thistle.project("platte-thistle", set=values, spread=False)
    assert (result.r0 - 1) * (result.growth_rate - 1) > 0


def test_a_gaussian_annual_has_closed_form_wave_elasticities(annual):
    found = thistle.wave_elasticity(annual()).parameter_elasticity  # c* = sd·√(2 ln seeds)
    assert found.to_dict() == pytest.approx(
        {"seeds": 0.5 / np.log(4), "other": 0, "sd": 1}, abs=1e-6
    )
    with pytest.raises(UndefinedError, match="does not grow"):
        thistle.wave_elasticity(annual("0.1"))


def test_contributions_are_changes_times_slopes_half_way(annual):
    reference = thistle.load_model(annual("other"))
    treatment = thistle.load_model(reference, set={"seeds": 8, "other": 0.7, "sd": 5})
    growth = thistle.ltre(treatment, reference)
    assert growth.parameters.to_dict() == pytest.approx(
        {"seeds": 4 * 0.6, "other": 0.2 * 6, "sd": 0}
    )
    assert [growth.difference, growth.elements.iloc[0, 0]] == pytest.approx([3.6, 3.6])
    spread, root = thistle.ltre(treatment, reference, outcome="speed"), (2 * np.log(3.8)) ** 0.5
    assert spread.parameters["sd"] == pytest.approx(2 * root)
    assert spread.elements.iloc[0, 0] == pytest.approx(3.6 * 4 / 3.8 / root)
    assert spread.difference == pytest.approx(
        5 * (2 * np.log(5.6)) ** 0.5 - 3 * (2 * np.log(2)) ** 0.5
    )
    with pytest.raises(thistle.InputError, match="same census stages"):
        thistle.ltre(reference, "bull-thistle")


def test_where_a_tail_turns_fat_the_elasticity_is_that_of_the_thin_side(model_file, monkeypatch):
    def thin_from_one(shape):
        return kernels.Gaussian(shape) if shape >= 1 else kernels.Lognormal(1, 2)

    monkeypatch.setitem(KERNELS, "turning", KernelForm(thin_from_one, {"shape": POSITIVE}))
    path = model_file("""
        parameters.shape = 1
        dispersal.wind = { kernel = "turning", shape = "shape" }
        stages.plant.seeds = { mean = 2, to = "plant", dispersal = "wind" }
    """)
    # c* = sd × √(2 ln λ), so its elasticity to sd is 1.
    assert wave_elasticity(path).parameter_elasticity["shape"] == pytest.approx(1, rel=1e-3)
