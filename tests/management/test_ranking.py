import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from separate import nodding

from thistle_abm import InputError, rank
from thistle_abm.cli import main
from thistle_abm.runs.results.intervals import mean_interval, share_interval


def gaussian_speed(staying, seeding, sd):
    def speed(s):
        return np.log(staying + seeding * np.exp((s * sd) ** 2 / 2)) / s

    return optimize.minimize_scalar(speed, bounds=(0.01, 9)).fun


def test_growth_and_spread_can_put_options_in_opposite_orders(experiment, tmp_path):
    experiment("")
    ranking = rank(tmp_path / "annual.toml", years=4, replicates=8, start={"plant": 5})
    rates = {"(none)": (0.5, 2, 2), "spray": (0.1, 2, 2), "mow": (0.5, 1.8, 0.5)}
    for plan, (staying, seeding, sd) in (rates | {"spray + mow": (0.1, 1.8, 0.5)}).items():
        expected = [staying + seeding, gaussian_speed(staying, seeding, sd)]
        assert ranking.table.loc[plan, ["lambda", "wave_speed"]].tolist() == pytest.approx(expected)
    assert sorted(ranking.disagreements.values.tolist()) == [
        ["spray", "mow", "lambda", "occupied_m2"],
        ["spray", "mow", "lambda", "wave_speed"],
    ]


def test_only_combinations_within_the_budget_are_ranked(experiment, tmp_path):
    experiment("")
    table = rank(tmp_path / "annual.toml", options={"spray": 3, "mow": 4}, budget=6).table
    assert table["cost"].to_dict() == {"(none)": 0, "spray": 3, "mow": 4}
    with pytest.raises(InputError, match="needs costs"):
        rank(tmp_path / "annual.toml", budget=6)


def test_treatments_cost_what_their_dearest_year_does(experiment):
    cells = "[run]\ngrid = [5, 5]\ncell_size = 20\n"  # one hectare
    path = experiment(f"{cells}[treatments.spray]\ncost = 5\nyears = 1\n[treatments.mow]\ncost = 2")
    ranking = rank(path, budget=6)
    assert ranking.table["cost"].to_dict() == pytest.approx({"(none)": 0, "spray": 5, "mow": 2})
    assert ranking.over_budget == ("spray + mow",)


def test_intervals_are_students_and_wilsons():
    expected = [2, *stats.t.interval(0.95, 2, loc=2, scale=3**-0.5)]
    assert list(mean_interval("m", [1, 2, 3]).values()) == pytest.approx(expected)
    assert share_interval("s", [False] * 20)["s_high"] == pytest.approx(
        1.96**2 / (20 + 1.96**2), 1e-4
    )


@pytest.mark.slow
def test_the_two_weevils_change_places(capsys):
    """Shea et al. 2010: in New Zealand one slows growth more, and the other spread."""
    line = "rank nodding-thistle --years 4 --replicates 3 --grid 101x101"
    with pytest.raises(SystemExit):
        main([*line.split(), "--option", "receptacle-weevil-nz", "--option", "crown-weevil-nz"])
    said = " ".join(capsys.readouterr().out.split())
    assert "receptacle-weevil-nz beats crown-weevil-nz by λ, but loses by c*." in said


@pytest.mark.slow
def test_every_management_scenario_is_ranked_with_its_own_growth_and_speed(tmp_path):
    line = "rank nodding-thistle --scenario steady-wind --years 2 --replicates 2 --grid 31x31"
    with pytest.raises(SystemExit):
        main([*line.split(), "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "ranking.csv", index_col=0).rename({"(none)": ""})
    assert sorted(table.index) == sorted(nodding.FACTORS)
    for name, row in table.iterrows():
        rates = nodding.rates("new-zealand", name)
        assert row["lambda"] == pytest.approx(nodding.growth_rate(rates), rel=1e-5)
        if row["lambda"] > 1:
            assert row["wave_speed"] == pytest.approx(nodding.steady_wave(rates)[0], rel=1e-4)


def test_the_commands_print_strict_json(experiment, tmp_path, capsys):
    path = experiment("[treatments.spray]")
    for line in (["rank"], ["run", "--no-report", "--out", str(tmp_path / "out")]):
        with pytest.raises(SystemExit) as stop:
            main([*line, str(path), "--json", "--replicates", "1"])
        printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        assert not stop.value.code
        assert printed.get("table", printed.get("runs"))[0]["occupied_m2_high"] is None
