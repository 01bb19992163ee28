import numpy as np
import pytest
from when_to_trust import THIN_TAILS, speeds

import thistle_abm as thistle
from thistle_abm.validation.comparisons import mean_of

# Each model meets these scenarios in turn, one for each seed.
SCENARIOS = {
    "nodding-thistle": [
        "",
        "gallfly steady-wind",
        "australia steady-wind",
        "france",
        "spray-grazing",
    ],
    "bull-thistle": ["", "no-floral-herbivory"],
    "platte-thistle": [
        "",
        "weevil-clumped seed-limited",
        "weevil-mean",
        "plant-only",
        "weevil-clumped weevil-arrival",
    ],
    "spotted-knapweed": ["", "precipitation", "biocontrol", "biocontrol precipitation"],
    "bull-thistle-ipm": ["", "reduced-low", "ambient-low"],
    "tall-thistle-ipm": ["", "reduced-low", "reduced-high"],
}


def failures(result):
    return [
        (check.number, check.engine, check.comparison)
        for check in result.checks
        if not check.passed
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("model", SCENARIOS)
def test_every_built_in_model_passes_on_both_engines(model, seed):
    scenarios = SCENARIOS[model][(seed - 1) % len(SCENARIOS[model])].split()
    result = thistle.validate(model, scenarios, seed=seed)
    assert failures(result) == []
    made = {(check.number, check.engine) for check in result.checks}
    assert made >= {
        (n, engine) for n in (1, 2, 3, 4, 5, 10, 12) for engine in ("array", "mesa")
    } | {(11, "both")}


def test_the_array_engine_passes_every_check_that_applies():
    result = thistle.validate("spotted-knapweed", "precipitation", engine="array")
    assert [check.number for check in result.checks if check.passed] == [*range(1, 11), 12]
    assert [(entry["number"], "only" in entry["reason"]) for entry in result.not_applicable] == [
        (11, True)
    ]


def test_a_subclass_that_only_watches_passes():
    seen = []

    class Watched(thistle.FloweringPlant):
        def step(self):
            super().step()
            seen.append(self.seed_count)

    class Model(thistle.InvasionModel):
        flowering_class = Watched

    result = thistle.validate("platte-thistle", "weevil-clumped", engine=Model, checks=[3, 11])
    assert (failures(result), len(result.checks)) == ([], 2)
    assert len(seen) > 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    "stages",
    [
        "a.fates.b = 0.5\nb.seeds = { mean = 3, to = 'a' }",
        "a.fates.b = 0.5\nb = {}",
        "a.fates = { a = 1 }",
        "a.fates.a = 0.5\nb.seeds = { mean = 8, to = 'a' }",
    ],
    ids=["strict biennial", "never reproduces", "immortal", "unreachable flowering"],
)
def test_awkward_models_pass_and_say_what_does_not_apply(model_file, stages):
    result = thistle.validate(model_file(f"[stages]\n{stages}"))
    assert failures(result) == []
    assert {4, 6, 7, 8, 9} <= {entry["number"] for entry in result.not_applicable}


def test_no_check_is_no_pass():
    assert not thistle.validate("nodding-thistle", checks=[6, 9]).passed


@pytest.mark.parametrize("skewed", ["rare and huge", "lognormal"])
def test_the_test_of_a_mean_raises_few_false_alarms_in_skewed_counts(skewed):
    rng, shape = np.random.default_rng(1), (4000, 100)
    if skewed == "lognormal":
        samples, mean, variance = rng.lognormal(0, 2, shape), np.exp(2), np.exp(8) - np.exp(4)
    else:
        samples, mean, variance = 1000.0 * (rng.random(shape) < 0.002), 2, 1996
    alarms = sum(mean_of("", values, mean, variance).p < 0.001 for values in samples)
    assert alarms <= 14  # Binomial(4000, 0.001), at 1 in 10,000.


@pytest.mark.slow
def test_the_finite_population_estimate_is_within_15_percent_in_six_unseen_cases():
    found = [speeds(*case) for case in THIN_TAILS.values()]
    assert sum(abs(each["estimate"] / each["simulated"] - 1) <= 0.15 for each in found) >= 6
    assert all(each["simulated"] < each["c*"] for each in found)
