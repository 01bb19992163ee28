from pathlib import Path

import pandas as pd
import pytest

FURTHER = (
    "--equilibrium --stochastic --wave-elasticity --versus default --ess survival_adult=0.5:0.9"
)


def test_project_adds_the_analyses_asked_for(thistle):
    line = f"project spotted-knapweed --scenario biocontrol {FURTHER}"
    found = thistle(line, "--json").json
    assert found["ltre"]["difference"] == pytest.approx(1.0283 - 1.6456, abs=2e-4)
    assert found["stochastic_growth"]["growth_rate"] == pytest.approx(1.0283, abs=1e-4)
    assert (found["stable_strategy"]["value"], found["equilibrium"]["stable"]) == (0.9, True)
    assert "λ differs from the reference by -0.617" in thistle(line).out


def test_an_analysis_that_does_not_apply_says_why(thistle):
    found = thistle("project bull-thistle-ipm --wave-elasticity --json").json
    assert found["wave_elasticity"] is None
    assert "does not grow" in found["undefined"]["wave_elasticity"]


def test_setting_a_parameter_that_nothing_uses_is_warned_of(thistle):
    line = "project platte-thistle --set egg_intercept=-2"
    assert "egg_intercept changes nothing" in thistle(line).err
    assert "changes nothing" not in thistle(f"{line} --scenario weevil-mean").err


def test_uncertainty_is_repeatable_and_saves_its_samples(thistle):
    line = "uncertainty bull-thistle --samples 200 --seed 3"
    found = thistle(f"{line} --json --out here").json
    assert found == thistle(f"{line} --json").json
    assert (len(found["prcc"]), "seed_escape" in thistle(line).out) == (19, True)
    assert found["share_declining"] == (pd.read_csv("here/uncertainty.csv")["lambda"] <= 1).mean()
    assert thistle(f"{line} --out here").status == 2


def test_sweep_reads_ranges_lists_and_declared_ranges(thistle):
    found = thistle("sweep bull-thistle --vary seed_escape=0:0.1:3 --json --out here").json
    assert [point["seed_escape"] for point in found["points"]] == [0, 0.05, 0.1]
    assert found["thresholds"] == [{"seed_escape": pytest.approx(0.0183, abs=1e-4)}]
    assert Path("here/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (
        len(
            thistle("sweep bull-thistle --vary germination --scale seeds_large=1,2 --json").json[
                "points"
            ]
        )
        == 42
    )
    assert (
        "λ = 1 where seed_escape × is 0.31" in thistle("sweep bull-thistle --scale seed_escape").out
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sweep bull-thistle", "one or two axes"),
        ("sweep bull-thistle --vary seed_escap=0:1", "Did you mean 'seed_escape'"),
        ("sweep bull-thistle --vary seed_escape=0:2", "seed_escape = 1.1"),
        ("sweep bull-thistle --vary release_height=-1:1", "release_height = -1"),
        ("sweep bull-thistle --vary wind_speed", "no range"),
        ("sweep bull-thistle --vary seed_escape=0:1:0.1", "LOW:HIGH:N"),
        ("sweep bull-thistle --vary seed_escape --scale seed_*", "both axes"),
        ("sweep bull-thistle --vary seed_escape --outcome sped", "Did you mean 'speed'"),
        ("uncertainty bull-thistle --samples 1", "samples"),
        ("uncertainty bull-thistle --vary seed_escape=1:0", "from low to high"),
        ("uncertainty nodding-thistle --method bootstrap", "none has one"),
        ("project platte-thistle --ess nothing", "unknown parameter"),
    ],
)
def test_bad_input_is_named(thistle, line, cause):
    done = thistle(line)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_validate_prints_the_promised_keys_and_writes_a_page(thistle):
    done = thistle("validate bull-thistle --engine array --check 3 --check 9 --json --out here")
    (check,) = done.json["checks"]
    assert (done.status, done.json["passed"], check["passed"]) == (0, True, True)
    assert {"name", "engine", "expected", "observed"} <= set(check)
    assert Path("here/validation.html").read_text(encoding="utf-8").count("<img") == 1


def test_validate_exits_with_1_when_a_check_fails(thistle, monkeypatch):
    monkeypatch.setattr(
        "thistle_abm.model.attack.Beta.draw", lambda self, at, rng, count: self.mean(at)
    )
    done = thistle("validate bull-thistle --engine array --check 3")
    assert (done.status, "FAILED" in done.out) == (1, True)
