"""What people write out of habit from R and from papers."""

import pytest

import thistle_abm as thistle


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('stages.a.fates.a = "plogis(1)"', "mean 'logistic'"),
        ('stages.a.fates.a = "ln(2)"', "mean 'log'"),
        ('stages.a.fates.a = "ifelse(1, 1, 0)"', "a if condition else b"),
        ("stages.a.fates.dead = 0.5", "Death is what"),
        ('stages.a = {}\ndispersal.d = { kernel = "normal", sd = 1 }', "mean 'gaussian'"),
        ("stages.a.fates.a = .5", "a 0 before"),
        ("stages.a.fates.a = survival", "in quotes"),
    ],
)
def test_the_advice_is_what_was_meant_and_not_the_nearest_spelling(model_file, line, advice):
    with pytest.raises(thistle.InputError, match=advice):
        thistle.load_model(model_file(line))


def test_a_bank_is_not_counted_among_the_plants(model_file):
    model = thistle.load_model(model_file("stages = { SeedBank = {}, bank_2 = {}, seedling = {} }"))
    assert model.plant_stages == ["seedling"]
