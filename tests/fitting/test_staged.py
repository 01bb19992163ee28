import numpy as np
import pandas as pd
import pytest

import thistle_abm
from thistle_abm import InputError, fit

MOVES = {
    ("small", "small"): 30,
    ("small", "large"): 20,
    ("small", "dead"): 50,
    ("large", "small"): 5,
    ("large", "large"): 35,
    ("large", "dead"): 10,
    ("", "small"): 40,
}
SURVIVAL = np.array([[0.3, 0.1], [0.2, 0.7]])
RATE = max(np.linalg.eigvals(SURVIVAL + np.array([[0, 40 / 50], [0, 0]])))


def census(moves=MOVES):
    pairs = [pair for pair, count in moves.items() for _ in range(count)]
    rows = pd.DataFrame(pairs, columns=["stage", "fate"])
    return rows.assign(seeds=10 * (rows["stage"] == "large"))


def test_transitions_are_the_counts_with_binomial_errors(numbers):
    result = fit(census())
    assert result.growth_rate == pytest.approx(RATE, rel=1e-5)
    assert numbers(result, "se")["large_survival"] == pytest.approx((0.8 * 0.2 / 50) ** 0.5)
    assert result.model.parameters["large_survival"].sample_size == 50


def test_the_interval_is_that_of_resampling_the_plants():
    rng, rates = np.random.default_rng(0), []
    for _ in range(4000):
        small, large = rng.multinomial(100, [0.3, 0.2, 0.5]), rng.multinomial(50, [0.1, 0.7, 0.2])
        matrix = np.array([small[:2] / 100, large[:2] / 50]).T
        matrix[0, 1] += rng.poisson(40) / 500 * rng.poisson(500) / 50
        rates.append(max(np.linalg.eigvals(matrix)))
    result = fit(census(), samples=4000)
    assert result.interval == pytest.approx(np.quantile(rates, [0.025, 0.975]), abs=0.015)


def test_one_row_for_each_plant_and_year_gives_the_same():
    rows = census().rename_axis("plant").reset_index()
    first = rows[rows["stage"] != ""].drop(columns="fate").assign(year=1)
    second = rows[["plant"]].assign(stage=rows["fate"], year=2)
    for later in (second, second[second["stage"] != "dead"]):
        assert fit(pd.concat([first, later])).growth_rate == pytest.approx(RATE, rel=1e-5)


def test_recruits_may_be_counted_against_flowering_plants():
    rows = census().drop(columns="seeds")
    assert fit(rows, flowering_stage="Large").growth_rate == pytest.approx(RATE, rel=1e-5)
    marked = rows.assign(flowered=(rows["stage"] == "large") & (rows.index % 2 == 0))
    assert fit(marked).growth_rate == pytest.approx(RATE, rel=1e-5)
    alone = fit(rows)
    assert alone.growth_rate == pytest.approx(max(np.linalg.eigvals(SURVIVAL)), rel=1e-5)
    assert "survival alone" in alone.warnings[0]


def test_a_stage_that_nothing_enters_holds_the_recruits():
    moves = {pair: n for pair, n in MOVES.items() if pair[0]}
    result = fit(census(moves | {("seedling", "small"): 10, ("seedling", "dead"): 30}))
    matrix = [[0, 0, 40 / 50], [0.25, 0.3, 0.1], [0, 0.2, 0.7]]
    assert result.model.census_stages == ("seedling", "small", "large")
    assert result.growth_rate == pytest.approx(max(abs(np.linalg.eigvals(matrix))), rel=1e-5)


def test_treatments_are_weighed_by_their_likelihood(numbers):
    mown = census(MOVES | {("large", "dead"): 25}).assign(treatment="mown")
    result = fit(pd.concat([census().assign(treatment="control"), mown]))

    def likelihood(alive, dead):
        return alive * np.log(alive / (alive + dead)) + dead * np.log(dead / (alive + dead))

    gain = likelihood(40, 10) + likelihood(40, 25) - likelihood(80, 35) - np.log(115) / 2
    weight = 1 / (1 + np.exp(-gain))
    expected = weight * 40 / 65 + (1 - weight) * 80 / 115
    assert numbers(result, scenario="mown")["large_survival"] == pytest.approx(expected)


def test_the_control_is_the_default_and_a_misspelt_treatment_is_noticed():
    rows = pd.concat([census().assign(treatment=name) for name in ("mown", "Control")])
    result = fit(pd.concat([census()[:1].assign(treatment="mwon"), rows]))
    assert result.model.scenarios == ("control",)
    assert "'treatment: mwon' (line 2)" in result.warnings[0]


def test_rare_moves_survive_the_bootstrap_of_the_saved_file():
    result = fit(census(MOVES | {("large", "small"): 1, ("large", "dead"): 1}))
    assert len(thistle_abm.uncertainty(result.model, samples=200).values) == 200


def test_a_fate_that_is_no_stage_is_asked_about():
    rows = census().replace("dead", "gone")
    with pytest.raises(InputError, match="If it means death, add --dead 'gone'"):
        fit(rows)
    assert fit(rows, dead="gone").growth_rate == pytest.approx(RATE, rel=1e-5)


@pytest.mark.parametrize(
    "names", [("=1+1", 'a "b".c'), ("seed", "value"), ("小", "大"), ("1", "2")]
)
def test_stages_may_have_any_names(names):
    result = fit(census().replace(dict(zip(["small", "large"], names, strict=True))))
    assert result.model.census_stages == names
    assert result.growth_rate == pytest.approx(RATE, rel=1e-5)
