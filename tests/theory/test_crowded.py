import numpy as np
import pytest

import thistle_abm as thistle
from projection import UndefinedError


@pytest.mark.parametrize("rate", [0.5, 1.5, 2.5])
def test_the_ricker_model_loses_stability_at_a_log_growth_of_2(annual, rate):
    found = thistle.equilibrium(annual("exp(-n / 10)"), set={"seeds": np.exp(rate)})
    assert (found.density["plant"], found.multiplier) == pytest.approx((10 * rate, abs(1 - rate)))
    assert (found.stable, found.oscillates) == (rate < 2, rate > 1)


def test_equilibria_of_decline_of_unchecked_growth_and_beyond_an_allee_threshold(annual):
    dying = thistle.equilibrium(annual("exp(-n)"), set={"seeds": 0.5})
    assert (dying.density["plant"], dying.stable) == (0, True)
    for lives in ("1", "0.5 + 0.5 / (1 + n)"):
        with pytest.raises(UndefinedError, match="never stops"):
            thistle.equilibrium(annual(lives))
    allee = thistle.equilibrium(annual("n / (1 + n ** 2)"))
    assert (allee.density["plant"], allee.allee) == (pytest.approx(2 + 3**0.5), True)


def test_a_rate_that_goes_negative_only_past_the_equilibrium_is_no_obstacle(annual):
    assert thistle.equilibrium(annual("1 - n / 8"), set={"seeds": 2}).density[
        "plant"
    ] == pytest.approx(4)


def test_two_densities_balance(annual):
    model = annual("1 / (1 + n + m / 2)", 'densities.m = { stages = ["seed"] }')
    assert thistle.equilibrium(model).crowding.to_dict() == pytest.approx({"n": 1, "m": 4})


def test_the_forecast_ends_at_the_equilibrium():
    last = thistle.forecast("spotted-knapweed", years=400).iloc[-1]
    np.testing.assert_allclose(thistle.equilibrium("spotted-knapweed").density, last, rtol=1e-8)


def test_an_ess_maximises_the_crowding_that_can_be_borne_and_not_r0(annual):
    # The resident settles at n = ln(4x(1 − x)·seeds) · (1 + x), which an ESS maximises.
    model = annual("4 * other * (1 - other) * exp(-n / (1 + other))")
    x = np.linspace(0.01, 0.99, 100_001)
    best = x[np.argmax(np.log(16 * x * (1 - x)) * (1 + x))]
    found = thistle.stable_strategy(model, parameter="other")
    assert found.value == pytest.approx(best, abs=2e-5)
    assert (found.method, found.uninvadable, found.at_bound) == ("invasion", True, False)
    gradient = thistle.selection_gradient(model)["other"]
    assert gradient == pytest.approx(np.log(4) / 1.5)  # ∂/∂x of −n / (1 + x), at x = ½


def test_without_crowding_the_strategy_is_that_of_most_offspring(annual):
    found = thistle.stable_strategy(
        annual("other * (1 - other) ** 2"), parameter="other", bounds=(0, 1)
    )
    assert (found.method, found.value) == ("r0", pytest.approx(1 / 3, abs=1e-6))
    assert thistle.stable_strategy(annual("other"), parameter="other", bounds=(0, 0.8)).at_bound
    with pytest.raises(UndefinedError, match="not under selection"):
        thistle.stable_strategy(annual(), parameter="other")


def test_selection_is_undefined_where_numbers_never_settle(annual):
    swinging = thistle.load_model(annual("other * exp(-n)"), set={"seeds": 100})
    with pytest.raises(UndefinedError, match="unstable"):
        thistle.stable_strategy(swinging, parameter="other")
    with pytest.raises(UndefinedError, match="unstable"):
        thistle.selection_gradient(swinging)


def test_a_dip_is_not_passed_off_as_control(annual):
    model = annual(more='drivers.seeds = { series = [0.1, 4], order = "hold" }')
    found = thistle.time_to_control(model, threshold=0.5, years=5)
    assert (found.mean, found.warnings) == (
        1,
        ("100% of runs dip to the threshold, but end above it.",),
    )
