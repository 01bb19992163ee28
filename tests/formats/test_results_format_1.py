"""The stored folder must open in every release. Never regenerate it.

In its model nothing is left to chance: the three "=young" plants all become adults, which live on.
"""

from pathlib import Path

from thistle_abm import open_results

FOLDER = Path(__file__).parent / "results-format-1"
COUNTS = [3, 1, 0, 4, 0, 4]


def test_its_record_opens():
    results = open_results(FOLDER)
    assert results.stopped is None
    assert (results.record["format"], results.record["seed"]) == (1, 1)
    assert results.record["model"]["name"] == "Certain"


def test_its_tables_open():
    results = open_results(FOLDER)
    assert results.census["stage"].tolist() == ["=young", "adult"] * 6
    assert results.census["count"].tolist() == COUNTS * 2
    assert results.projection["expected"].tolist() == COUNTS
    assert results.front.values.tolist() == [[r, y, 0, 4] for r in (0, 1) for y in (0, 1, 2)]


def test_its_maps_open():
    maps = open_results(FOLDER).maps
    assert dict(maps["count"].sizes) == {"replicate": 1, "year": 3, "stage": 2, "y": 2, "x": 3}
    for layer in ("count", "expected"):
        assert maps[layer].sel(x=0, y=0).values.ravel().tolist() == COUNTS
