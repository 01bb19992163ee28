"""The stored experiment must run, and its folder open, in every release. Never regenerate them.

Three plants stand on plain ground, and one more arrives on other ground in years 1 and 2. Pulling
takes the first three in year 1, from one cell of 25 m² at 400 a hectare.
"""

from pathlib import Path

import pytest

from thistle_abm import open_experiment, run_experiment

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "results",
    [
        lambda: run_experiment(HERE / "experiment-format-1.toml"),
        lambda: open_experiment(HERE / "experiment-results-format-1"),
    ],
    ids=["file", "folder"],
)
def test_it_gives_what_was_worked_out(results):
    results = results()
    assert results.table["plants"].tolist() == [3, 4, 5] * 2 + [3, 4, 2] * 2
    assert results.summary["cost"].to_dict() == {"none": 0, "pull": 1}
    pulled = results.runs["pull"]
    assert pulled.treatments["area_ha"].tolist() == [0, 0.0025] * 2
    assert pulled.maps["occupancy"].values.tolist() == [[0, 0, 0], [0, 1, 0]]
