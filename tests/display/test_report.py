import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import thistle_abm
from thistle_abm.display.wording import growth_in_words, rough, speed_in_words
from thistle_abm.runs.results.summary import summarise

NASTY = "</script><b>x $^$ &"
SMALL = {"replicates": 3, "grid": (21, 15), "years": 4}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.addresses = "", [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def figure_text(self):
        drawings = [base64.b64decode(a.split(",")[1]) for a in self.addresses if "svg" in a[:20]]
        return " ".join("".join(ElementTree.fromstring(svg).itertext()) for svg in drawings)


def test_the_report_leads_with_the_answer_and_needs_no_other_file(tmp_path):
    results = thistle_abm.run("nodding-thistle", "steady-wind", out=tmp_path, **SMALL)
    page = Page(results.report)
    order = ["grows and spreads", "λ = 2.6837", "3.39 m a year", "The front", "crowding_density"]
    places = [page.text.index(phrase) for phrase in order]
    assert places == sorted(places)
    plants = results.census.query("year == 4 and stage != 'seed_bank'")["count"].sum() / 3
    assert f"from 5 to a mean of {rough(plants)} in year 4" in page.text
    assert all(address.startswith("data:") for address in page.addresses)


def test_names_stay_text(tmp_path, model_file):
    model = model_file(f"""
        name = '{NASTY}'
        assumptions = ['{NASTY}']
        parameters.stay = {{ value = 0.9, unit = '{NASTY}', assumed = true }}
        stages.'{NASTY}'.fates = {{ '{NASTY}' = "stay", other = 0.05 }}
        stages.other.fates.other = 0.5
    """)
    page = Page(thistle_abm.run(model, out=tmp_path / "out", **SMALL).report)
    assert not {"b", "script"} & set(page.tags)
    assert NASTY in page.text
    assert NASTY in page.figure_text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "phrase"),
    [
        ("spray-grazing", {"years": 30}, "All 3 replicates had died out"),
        ("steady-wind", {"years": 0}, "only its start: 5 plants"),
        ("steady-wind", {"years": 1, "replicates": 1, "maps": 0}, "1 replicate of 1 year"),
        ("steady-wind", {"start": {"small": 0}}, "nobody at the start"),
        ("steady-wind", {"start_density": {"small": 1}}, "it has no front"),
        ("steady-wind", {"grid": (1, 1), "crowding": False, "years": 99}, "stopped early"),
        ("new-zealand", {}, "1,000 samples of 10,000 seeds; 90% lie from"),
    ],
)
def test_unusual_runs_are_reported_in_words(tmp_path, scenario, settings, phrase):
    results = thistle_abm.run("nodding-thistle", scenario, out=tmp_path, **SMALL | settings)
    text = Page(results.report).text
    assert phrase in text
    assert "nan" not in text.lower().split()


def test_speeds_are_fitted_to_the_later_years_before_the_edge(tmp_path):
    settings = {"years": 12, "replicates": 1, "grid": (51, 51), "cell_size": 2, "report": False}
    results = thistle_abm.run("nodding-thistle", out=tmp_path / "run", **settings)
    front, years = results.front, results.front["year"]
    front["distance_m"] = (10 + 3.5 * years).where(years > 1, 0).clip(upper=50)
    front["occupied_m2"] = 3.141592653589793 * (1 + 2 * years) ** 2
    front.to_csv(results.folder / "front.csv", index=False)
    summary = summarise(results)
    assert summary.edge_year == 9  # 10 + 3.5 × 9 is the first past 80% of 50 m.
    assert (summary.front.speed, summary.front.first, summary.front.last) == (3.5, 4, 8)
    assert summary.body.speed == pytest.approx(2)
    front["distance_m"] = 20 + 9 * (years % 2) - years / 10
    front.to_csv(results.folder / "front.csv", index=False)
    assert "outlier showed no clear trend" in speed_in_words(summarise(results))


@pytest.mark.parametrize(
    ("rate", "phrase"),
    [
        (4, "multiplies by 4 a year (λ = 4.0000), doubling every 6 months"),
        (2**0.25, "grows by 19% a year (λ = 1.1892), doubling every 4 years"),
        (0.5**0.5, "shrinks by 29% a year (λ = 0.7071), halving every 2 years"),
        (1, "just replaces itself"),
        (0, "every population ends"),
    ],
)
def test_growth_is_put_in_words(rate, phrase):
    assert phrase in growth_in_words(rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "phrase"),
    [
        ("nodding-thistle", {"cell_size": 2}, "slower than c*"),
        (
            "spotted-knapweed",
            {"cell_size": 10, "start": {"adult": 50}, "grain": "cell"},
            "lifts c* on this grid",
        ),
    ],
)
def test_the_report_says_why_the_front_parts_from_theory(tmp_path, model, settings, phrase):
    scenarios = ["steady-wind"] * (model == "nodding-thistle")
    settings = settings | {"years": 30, "grid": (121, 121), "maps": 0}
    results = thistle_abm.run(model, scenarios, out=tmp_path, **settings)
    assert phrase in Page(results.report).text


def test_the_report_gives_the_chance_of_dying_out(tmp_path, model_file):
    model = model_file("stages.a.seeds = { mean = 2, to = 'a' }")
    text = Page(thistle_abm.run(model, out=tmp_path / "out", start={"a": 1}, **SMALL).report).text
    assert "dies out is 20%" in text  # q = exp(2(q − 1))


def test_a_run_that_starts_everywhere_is_not_said_to_spread(tmp_path):
    everywhere = {"start_density": {"small": 1}, "out": tmp_path, **SMALL}
    text = Page(thistle_abm.run("nodding-thistle", "steady-wind", **everywhere).report).text
    assert "No front" in text
    assert "grows and spreads" not in text


@pytest.mark.parametrize(("east", "meets"), [(170, False), (200, True)])
def test_of_several_patches_the_edge_is_named_only_if_one_meets_it(
    experiment, tmp_path, east, meets
):
    points = "".join(f"[[introductions]]\nx = {x}\ny = 0\ncount = 50\n" for x in (-east, east))
    path = experiment(f"run = {{ grid = [201, 25], years = 4 }}\n{points}")
    (results,) = thistle_abm.run_experiment(path, out=tmp_path / "out").runs.values()
    text = Page(results.report).text
    assert ("meets the grid's edge" in text) == meets
    assert "nears the grid's edge" not in text
