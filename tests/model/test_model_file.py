import json
import random
import re
from contextlib import suppress
from pathlib import Path

import pytest

from thistle_abm import InputError, load_model, project

EVERY_KEY = (Path(__file__).parents[1] / "formats" / "model-format-1.toml").read_text("utf-8")
STAGE = "[stages.plant]\n"
WITHIN = "[stages.{}]\nwithin_year = true\nfates.{} = 1\n"
FLIGHT = STAGE + "[dispersal.wind]\n"
CHAIN = "".join(f"r{n + 1} = 'r{n} + r{n}'\n" for n in range(500))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("nmae = 'a'\n" + STAGE, "top level: .*Did you mean 'name'"),
        (STAGE + "fate.plant = 1", "stages.plant: .*Did you mean 'fates'"),
        (STAGE + "fates.plnat = 1", "stages.plant.fates: .*Did you mean 'plant'"),
        (STAGE + "fates.plant = 'surv'\n[parameters]\nsurvive = 1", "fates.plant: .*'survive'"),
        (STAGE + "[run]\nstart.plants = 1", "run.start: .*'plant'"),
        (STAGE + "[run]\ngrid = [3, 0]", r"run.grid\[2\]"),
        (STAGE + "fates = {plant = 0.6, b = 0.5}\n[stages.b]", "plant.fates: .*sum to 1.1"),
        (STAGE + "fates.plant = -0.1", "fates.plant: .*probability.*-0.1"),
        (STAGE + "fates.plant = nan", "fates.plant: .*finite"),
        (STAGE + "fates.plant = true", "fates.plant: must be a number"),
        (STAGE + "seeds = {mean = -1, to = 'plant'}", "seeds.mean: .*0 or more"),
        (STAGE + "fates.plant = '1 / a'\n[parameters]\na = 0", "inf, where a = 0"),
        (STAGE + "[parameters]\na = inf", "parameters.a: .*finite"),
        (STAGE + "size.limits = [0, 2]\nfates.plant = 'size'", "where size = 1.0"),
        (STAGE + "size.limits = [2, 0]", "plant.size: .*must rise"),
        (STAGE + "fates.plant = 'size'", "has no size"),
        (STAGE + "fates.plant = 'n'\nattack.n = {distribution = 'poisson', mean = 0.1}", "n = 2"),
        (STAGE + "fates.plant = 'rain'\n[drivers.rain]\nseries = [1, 3]", "rain = 3"),
        (STAGE + "[drivers.a]\ndistribution = 'uniform'\nlow = 2\nhigh = 1", "drivers.a: .*low"),
        (STAGE + "[drivers.a]\ndistribution = 'lognormal'\nmedian = 1\nlog_sd = 99", "a.log_sd"),
        (STAGE + "[drivers.a]\nseries = [1e300]\nfactor = 1e300", "drivers.a: .*finite"),
        (STAGE + WITHIN.format("a", "b") + WITHIN.format("b", "a"), "cycle: a → b → a"),
        (STAGE + WITHIN.format("a", "a"), "cycle: a → a"),
        (STAGE + "[rates]\na = 'b'\nb = 'a'", "rates: .*one another"),
        (STAGE + "[parameters]\nlambda = 1", "reserved"),
        (STAGE + "[parameters]\na = 1\n[rates]\na = 2", "already used"),
        (FLIGHT + "kernel = 'gausian'", "wind.kernel: .*'gaussian'"),
        (FLIGHT + "kernel = 'gaussian'", "dispersal.wind: the key 'sd' is missing"),
        (FLIGHT + "kernel = 'mixture'\nparts = [{kernel='gaussian', sd=1, weight=0.9}]", "0.9"),
        (STAGE + "fates.plant = 0,5", "line 3.*decimal point"),
        ("name =\u00a0'a'", r"U\+00A0"),
        ("```", "Markdown"),
        (FLIGHT + "kernel = 'ＷＡＬＤ'", "Did you mean 'wald'"),
        ("name = “a”", "straight quotes"),
        pytest.param(STAGE + "[parameters]\nr0 = 1\n[rates]\n" + CHAIN, "nest", id="chained-rates"),
        pytest.param("a = " + "[" * 5000 + "]" * 5000, "nest", id="lists"),
        pytest.param("a." * 50_000 + "a = 1", "nest", id="keys"),
        pytest.param("a = {" + "a." * 50_000 + "a = 1}", "nest", id="inline-keys"),
        pytest.param("name = 0x" + "f" * 5000 + "\n" + STAGE, "too large", id="huge-number"),
    ],
)
def test_a_mistake_is_reported_with_its_file_place_and_cause(model_file, body, message):
    path = model_file(body)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}"):
        load_model(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("noding-thistle", "mean 'nodding-thistle'"), ("a.toml", "no such file"), (".", "be read")],
)
def test_a_model_that_is_not_there_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        load_model(name)


@pytest.mark.parametrize(
    ("first", "message"),
    [("", "must begin"), ("format = 2", "Upgrade"), ("format = '1'", "whole number")],
)
def test_another_format_is_refused(tmp_path, first, message):
    (tmp_path / "model.toml").write_text(f"{first}\n{STAGE}")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.toml")


ODD_NUMBERS = ["0", "-1", "1", "1e-300", "1e-9", "1e9", "1e300", "1e308", "9" * 400, "nan"]
ODD_VALUES = [*ODD_NUMBERS, "true", "[]", "{}", "[[1]]", "''", "'size'", "'adult'", "2020-01-01"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trials", [40, pytest.param(800, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_projection_or_an_input_error(tmp_path, trials):
    rng, path, projected = random.Random(trials), tmp_path / "damaged.toml", 0
    values = list(re.finditer(r'(?<== )("[^"]*"|[\d.]+|true|\[[^\]{]*\])|\b\d[\d.]*', EVERY_KEY))
    for _ in range(trials):
        spot = rng.choice(values)
        odd = rng.choice(rng.choice([ODD_NUMBERS, ODD_VALUES]))
        path.write_text(EVERY_KEY[: spot.start()] + odd + EVERY_KEY[spot.end() :], "utf-8")
        with suppress(InputError):
            result = project(path, rng.choice(["home", "away"]), draws=100, repeats=1)
            json.dumps(result.to_dict(), allow_nan=False)
            projected += 1
    assert 0 < projected < trials


def test_a_model_loaded_again_owes_nothing_to_earlier_values_or_to_an_older_file(model_file):
    body = """
        parameters = { survival = 0.5, flight = 2 }
        dispersal.wind = { kernel = "gaussian", sd = "flight" }
        stages.plant.fates.plant = "survival"
    """
    path = model_file(body)
    changed = load_model(path, set={"survival": 0.25, "flight": 3})
    assert (changed.values["survival"], changed.kernels["wind"].sd) == (0.25, 3)
    again = load_model(path)
    assert (again.values["survival"], again.kernels["wind"].sd) == (0.5, 2)
    assert again.document["parameters"] == {"survival": 0.5, "flight": 2}
    for values in ({"survival": 1.5}, {"flight": -1}):
        with pytest.raises(InputError, match="must be"):
            load_model(path, set=values)
    path.write_text(path.read_text().replace("0.5", "7.5"))
    with pytest.raises(InputError, match=r"comes to 7\.5"):
        load_model(path)
    assert load_model(path, set={"survival": 0.75}).values["survival"] == 0.75
