"""Rose, Louda & Rees 2005. Figures are from a separate calculation, to their last digit."""

import numpy as np
import pandas as pd
import pytest

import thistle_abm as thistle

EGGS = {1993: -3.74, 1994: -3.39, 1995: -2.81, 1996: -1.64, 1997: -0.96, 1998: -0.75, 2000: -0.52}
# λ, equilibrium plants and stable flowering size: each with mean eggs, then with clumped ones.
YEARS = {
    1993: (1.029, 1.031, 503, 513, 20.4, 20.6),
    1995: (1.003, 1.014, 406, 444, 19.2, 20.2),
    1996: (0.926, 0.975, 202, 318, 15.1, 19.5),
    1998: (0.811, 0.934, 62, 218, 10.7, 19.1),
    2000: (0.773, 0.922, 40, 194, 9.6, 19.0),
}
WEEVILS = ["weevil-mean", "weevil-clumped"]


def limited(*scenarios, model="platte-thistle", **values):
    return thistle.load_model(model, ["seed-limited", *scenarios], values)


def plants(model):
    return 720 * thistle.equilibrium(model).density["rosette"]


def flowering(model):
    intercept = thistle.stable_strategy(model, parameter="flowering_intercept").value
    sizes = thistle.equilibrium(model, set={"flowering_intercept": intercept}).sizes
    rows = sizes.query("stage == 'flowering'")
    return intercept, np.exp(rows["size"]) @ rows["share"]


@pytest.mark.parametrize(
    ("scenarios", "rate"),
    [
        ([], 1.0462),
        (["plant-only"], 1.3709),
        (["as-printed"], 1.0153),
        (["as-printed", "plant-only"], 1.3246),
    ],
)
def test_growth_rates(scenarios, rate):
    assert thistle.project("platte-thistle", scenarios).growth_rate == pytest.approx(rate, abs=1e-4)


def test_equilibria_and_the_weevils_largest_cuts():
    assert [plants(limited("plant-only")), plants(limited())] == pytest.approx([4908, 582], abs=1)
    cuts = [1 - plants(limited(weevil)) / plants(limited()) for weevil in WEEVILS]
    assert cuts == pytest.approx([0.93, 0.67], abs=0.01)


def test_the_stable_flowering_size_depends_on_the_limits(tmp_path):
    intercept, size = flowering(limited())
    assert (intercept, size) == (pytest.approx(-13.22, abs=0.01), pytest.approx(21.1, abs=0.1))
    wide = tmp_path / "wide.toml"
    wide.write_text(
        thistle.model_text("platte-thistle").replace("[-0.5, 3.8]", "[-2, 5.5]"), "utf-8"
    )
    assert flowering(limited("plant-only", model=wide))[1] == pytest.approx(28, abs=1)


@pytest.mark.parametrize("kind", [0, 1], ids=WEEVILS)
@pytest.mark.parametrize(
    "year", [*(pytest.param(y, marks=pytest.mark.slow) for y in list(YEARS)[:-1]), 2000]
)
def test_each_year_of_the_weevil(year, kind):
    rate, number, size = YEARS[year][kind::2]
    eggs = {"egg_intercept": EGGS[year]}
    found = thistle.project("platte-thistle", WEEVILS[kind], eggs, spread=False).growth_rate
    assert found == pytest.approx(rate, abs=1e-3)
    assert plants(limited(WEEVILS[kind], **eggs)) == pytest.approx(number, abs=1)
    assert flowering(limited(WEEVILS[kind], **eggs))[1] == pytest.approx(size, abs=0.1)


@pytest.mark.parametrize(("weevil", "latest"), list(zip(WEEVILS, [0.011, 0.006], strict=True)))
def test_selection_changes_sign_as_eggs_rise(weevil, latest):
    before = {"flowering_intercept": -13.22}
    selection = {
        year: -thistle.selection_gradient(
            limited(weevil, egg_intercept=eggs, **before), resident=limited(**before)
        )["flowering_intercept"]
        for year, eggs in EGGS.items()
    }
    assert max(selection[year] for year in (1993, 1994, 1995)) < 0
    assert min(selection[year] for year in (1997, 1998, 2000)) > 0
    assert selection[2000] == pytest.approx(latest, abs=1e-3)


@pytest.mark.real_data
def test_the_recruitment_exponent_follows_from_the_papers_data(real_data):
    from statsmodels.discrete.discrete_model import NegativeBinomial

    years = pd.read_csv(real_data / "platte-seeds-recruits.csv").to_numpy()
    fit = NegativeBinomial(years[:, 1], np.log(years[:, 0])).fit([0.7, 0.5], disp=False)
    assert [fit.params[0], fit.bse[0]] == pytest.approx([0.668, 0.030], abs=1e-3)
    assert 1 / fit.params[1] == pytest.approx(2.14, abs=0.01)
    declared = limited().parameters["recruitment_exponent"]
    assert [declared.value, declared.se] == pytest.approx([fit.params[0], fit.bse[0]], abs=0.005)
