"""Rose, Louda & Rees (2005), against its results and against experiments/separate/platte.py."""

import pandas as pd
import pytest
import rose_2005
from rose_2005 import EGGS, WEEVILS, flowering_under, limited, plants
from separate import platte

import thistle_abm as thistle

# The two calculations use different meshes of size, and each is exact to about this share.
MESH = 1e-4


@pytest.mark.slow
def test_each_published_number_is_within_its_cause_and_on_the_page(assert_on_page):
    assert_on_page(rose_2005.compare())


@pytest.mark.parametrize(
    ("scenarios", "changes"),
    [
        ([], {}),
        (["plant-only"], {"native_damage": 0}),
        (["as-printed"], {"establishment": 0.067}),
        (["as-printed", "plant-only"], {"establishment": 0.067, "native_damage": 0}),
    ],
)
def test_growth_rates_and_equilibria_come_back(scenarios, changes):
    rate = thistle.project("platte-thistle", scenarios, spread=False).growth_rate
    assert rate == pytest.approx(platte.growth_rate(platte.BASE | changes), rel=MESH)
    assert plants(limited(*scenarios)) == pytest.approx(platte.plants(platte.BASE | changes), MESH)


def test_the_stable_flowering_size_depends_on_the_limits(tmp_path):
    expected = platte.stable_intercept(platte.BASE), platte.stable_size(platte.BASE)
    assert flowering_under() == pytest.approx(expected, rel=MESH)
    wide = tmp_path / "wide.toml"
    wide.write_text(
        thistle.model_text("platte-thistle").replace("[-0.5, 3.8]", "[-2, 5.5]"), "utf-8"
    )
    size = rose_2005.stable_flowering(thistle.load_model(wide, ["seed-limited", "plant-only"]))[1]
    assert size == pytest.approx(platte.stable_size(platte.BASE | {"limits": (-2, 5.5)}), MESH)
    assert round(size) == 28  # as the model file and the manual say


@pytest.mark.parametrize("weevil", WEEVILS)
@pytest.mark.parametrize(
    "year", [*(pytest.param(y, marks=pytest.mark.slow) for y in (1993, 1995, 1996, 1998)), 2000]
)
def test_each_year_of_the_weevil_comes_back(year, weevil):
    eggs = {} if year == 2000 else {"egg_intercept": EGGS[year]}
    values = platte.BASE | {"weevil": weevil, "egg_intercept": EGGS[year]}
    found = thistle.project("platte-thistle", weevil, eggs, spread=False).growth_rate
    assert found == pytest.approx(platte.growth_rate(values), rel=MESH)
    assert plants(limited(weevil, **eggs)) == pytest.approx(platte.plants(values), rel=MESH)
    assert flowering_under(weevil, **eggs)[1] == pytest.approx(platte.stable_size(values), MESH)


@pytest.mark.parametrize("weevil", WEEVILS)
def test_selection_changes_sign_as_eggs_rise(weevil):
    before = {"flowering_intercept": platte.stable_intercept(platte.BASE)}
    for year in (1993, 1994, 1995, 1997, 1998, 2000):
        values = before | {"egg_intercept": EGGS[year]}
        slopes = thistle.selection_gradient(limited(weevil, **values), resident=limited(**before))
        expected = platte.selection(platte.BASE | values | {"weevil": weevil})
        assert -slopes["flowering_intercept"] == pytest.approx(expected, abs=1e-6)
        assert (expected > 0) == (year > 1996)  # as in the paper's Fig. 8b


@pytest.mark.real_data
def test_the_models_recruitment_follows_from_the_papers_data(real_data):
    years = pd.read_csv(real_data / "platte-seeds-recruits.csv")
    fit, declared = rose_2005.fit_recruitment(years), limited().parameters
    exponent = declared["recruitment_exponent"]
    assert [exponent.value, exponent.se] == pytest.approx([fit.params[0], fit.bse[0]], abs=0.005)
    share = years["recruits"].sum() / years["seeds"].sum()
    assert declared["establishment"].value == pytest.approx(share, abs=0.001)
