import numpy as np
import pandas as pd
import pytest
from scipy import stats

import thistle_abm as thistle

ANNUAL = """
    dispersal.wind = { kernel = "gaussian", sd = 3 }
    [stages.plant]
    attack.spared = { distribution = "beta", mean = 0.8, concentration = 5 }
    seeds = { mean = "2 * spared", dispersal = "wind", to = "plant" }
"""


def read(results, name):
    return pd.read_csv(results.folder / f"{name}.csv")


@pytest.mark.parametrize("engine", ["array", "mesa"])
def test_flights_and_damage_have_their_distributions(model_file, engine):
    settings = {"grid": (61, 41), "start_density": {"plant": 0.1}, "edges": "wrap", "replicates": 1}
    results = thistle.run(model_file(ANNUAL), engine=engine, years=3, **settings)
    plants, flights = read(results, "plants"), read(results, "flights")
    assert plants.groupby("year").size().tolist() == results.census["count"][:3].tolist()
    assert stats.kstest(plants["damage"], stats.beta(1, 4).cdf).pvalue > 1e-4
    across = (flights["to_x"] - flights["from_x"] + 30) % 61 - 30
    assert across.var() == pytest.approx(9 + 1 / 6, rel=4 * (2 / len(across)) ** 0.5)
    counts = results.maps["count"][0, :, 0].to_numpy()
    assert counts[flights["year"] - 1, flights["from_y"], flights["from_x"]].all()
    assert counts[flights["year"], flights["to_y"], flights["to_x"]].all()


def test_every_sized_plant_is_listed_and_watching_changes_nothing():
    sample_individuals, unwatched = (
        thistle.run("platte-thistle", years=4, replicates=1, maps=n) for n in (1, 0)
    )
    assert sample_individuals.census.equals(unwatched.census)
    listed = read(sample_individuals, "plants").query("flowered == 0").groupby("year").size()
    assert listed.tolist() == sample_individuals.census["count"].tolist()


def test_arrival_layers_sum_up_every_replicate(model_file):
    settings = {"grid": (300, 9), "years": 5, "replicates": 6, "start": {"plant": 9}}
    maps = thistle.run(model_file(ANNUAL), maps=1, **settings).maps
    occupied = (
        thistle.run(model_file(ANNUAL), maps=6, **settings).maps["count"].to_numpy().any(axis=2)
    )
    first = np.ma.array(occupied.argmax(axis=1), mask=~occupied.any(axis=1))
    np.testing.assert_allclose(maps["reached"], first.count(axis=0) / 6, rtol=1e-6)
    np.testing.assert_allclose(maps["arrival_year"], first.mean(axis=0).filled(np.nan), rtol=1e-6)
