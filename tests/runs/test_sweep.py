import numpy as np
import pytest

import thistle_abm as thistle
from thistle_abm import sweep

ANNUAL = """
    parameters = { seeds = 4, lives_early = 0.5, lives_late = 0.8 }
    stages.plant.seeds = "seeds"
    stages.seed = { within_year = true, fates.plant = "lives_early * lives_late" }
    run = { grid = [1, 1], start.plant = 1 }
"""


def test_a_group_is_scaled_together_and_its_threshold_found(model_file):
    found = thistle.sweep(model_file(ANNUAL), scale={"lives_*": [0, 0.5, 1]})
    assert found.table["lambda"].tolist() == pytest.approx([0, 0.4, 1.6])
    assert found.thresholds["lives_* ×"].tolist() == pytest.approx([1.6**-0.5])


def test_the_contour_lies_where_lambda_is_1(model_file):
    levels = {"seeds": [1, 3, 9], "lives_early,lives_late": np.linspace(0, 1, 6)}
    seeds, lives = thistle.sweep(model_file(ANNUAL), vary=levels).thresholds.to_numpy().T
    assert len(seeds) >= 5
    np.testing.assert_allclose(seeds * lives**2, 1)


def test_tabulated_speeds_equal_those_of_project():
    found = thistle.sweep(
        "nodding-thistle", vary={"seed_escape": [0.1, 0.2, 1]}, outcomes="speed", repeats=21
    )
    waves = [
        thistle.project("nodding-thistle", set={"seed_escape": share}, repeats=21)
        for share in (0.2, 1)
    ]
    assert found.table["speed"].tolist() == pytest.approx(
        [0, *(w.wave_speed.speed for w in waves)], rel=1e-3
    )
    assert "21 samples of 10,000 seeds" in found.warnings[0]


def test_simulated_outcomes_are_those_of_a_poisson_brood(model_file):
    settings = {"outcomes": ["plants", "extinction"], "years": 1, "replicates": 300}
    table = thistle.sweep(model_file(ANNUAL), vary={"seeds": [1, 5]}, **settings).table
    assert (abs(table["plants"] - [0.4, 2]) < 4 * table["plants_se"]).all()
    assert (abs(table["extinction"] - np.exp([-0.4, -2])) < 4 * table["extinction_se"]).all()


@pytest.mark.slow
def test_workers_do_not_change_a_sweep(model_file):
    settings = {"vary": {"seeds": [3, 5]}, "outcomes": "plants", "years": 4, "replicates": 25}
    one, two = (thistle.sweep(model_file(ANNUAL), workers=n, **settings).table for n in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    ("scenario", "levels", "notes"),
    [
        ("steady-wind", [0, 0.5], ["At some values"]),
        ("steady-wind", [0.5], ["The kernel has"]),
        ((), [0], []),
    ],
)
def test_the_note_on_sampled_speeds_goes_by_the_values_swept(scenario, levels, notes):
    swept = {"vary": {"wind_log_sd": levels}, "outcomes": "speed", "repeats": 5}
    result = sweep("nodding-thistle", scenario, {"settling_log_sd": 0}, **swept)
    assert [w[:14] for w in result.warnings if "fat tail" in w] == notes
