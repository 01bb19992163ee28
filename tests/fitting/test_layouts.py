import numpy as np
import pandas as pd
import pytest

from thistle_abm import InputError, fit


def by_year(census, style):
    """The same plants, with one row for each plant and year."""
    census = census.rename_axis("tag").reset_index()
    first = census.dropna(subset="size").drop(columns="size_next").assign(year=2020)
    second = census[["tag", "size_next"]].rename(columns={"size_next": "size"}).assign(year=2021)
    if style in ("absent", "forward"):
        second = second.dropna()
    if style != "forward":
        first = first.drop(columns="survival")
    if style == "status":
        first["status"], second["status"] = (
            "alive",
            np.where(second["size"].isna(), "Dead", "alive"),
        )
    return pd.concat([first, second]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("style", ["absent", "blank", "status", "forward"])
def test_both_layouts_give_the_same_model(perennial, numbers, style):
    expected = numbers(fit(perennial(), samples=0))
    found = numbers(fit(by_year(perennial(), style), samples=0))
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-6)


@pytest.mark.slow
def test_a_plant_that_was_missed_is_neither_dead_nor_a_recruit(perennial, numbers):
    rows = by_year(perennial(), "absent")
    third = rows[rows["year"] == 2021].assign(year=2022)
    missed = pd.DataFrame({"tag": 9999, "year": [2020, 2022], "size": 1.0, "flowering": 0.0})
    before = numbers(fit(pd.concat([rows, third]), samples=0), "plants")
    result = fit(pd.concat([rows, third, missed]), samples=0)
    gained = numbers(result, "plants") - before
    assert gained[["survival_slope", "growth_slope", "establishment"]].tolist() == [1, 0, 0]
    assert "its next size is missing" in {*result.dropped["reason"]}


@pytest.mark.slow
def test_plots_that_start_late_or_end_early_bring_no_recruits_or_deaths(perennial, numbers):
    one, other = (by_year(perennial(300, seed), "absent") for seed in (1, 2))
    together = pd.concat([one.assign(plot="A"), other.assign(plot="B")])
    apart = together.assign(year=together["year"] + (together["plot"] == "B"))
    result = fit(apart, samples=0)
    assert result.growth_rate == pytest.approx(fit(together, samples=0).growth_rate)
    assert "not visited again" in result.warnings[0]
    with pytest.raises(InputError, match="more than one row in 202"):
        fit(apart, plant="tag")


def test_dropped_rows_are_named_by_line_and_cause(perennial, numbers):
    census = perennial()
    faulty = pd.DataFrame(
        [
            (1, 1.2, 0, 0, None),
            (1, 1.2, 1, 0, 30),
            (None, None, None, None, 4),
            (1, None, None, 0, None),
            (1, None, 1, 0, None),
        ],
        columns=census.columns,
    )
    result = fit(pd.concat([faulty, census]), samples=0)
    assert result.dropped.to_numpy().tolist() == [
        [2, "every fit", "it is marked as dead, but was seen at the next census"],
        [3, "every fit", "it has seeds, but did not flower"],
        [4, "every fit", "it has no size"],
        [5, "survival", "its survival is missing"],
        [6, "growth", "its next size is missing"],
    ]
    assert numbers(result, "plants")["survival_slope"] == 401


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda c: c.drop(columns="survival"),
        lambda c: c.assign(survival=c["survival"].replace(0, np.nan)),
        lambda c: c.assign(flowering=c["flowering"].replace(0, np.nan)),
        lambda c: c.assign(size_next=c["size_next"].fillna(0), seeds=c["seeds"].fillna(0)),
        lambda c: c.assign(survival=c["survival"].map({1: "Alive", 0: "dead"})),
        lambda c: c.rename(columns={"size": "Size (cm)", "size_next": "SizeNext"}),
    ],
)
@pytest.mark.slow
def test_usual_ways_to_record_the_same_plants_agree(perennial, rewrite):
    expected = fit(perennial(), samples=0).growth_rate
    assert fit(rewrite(perennial()), samples=0).growth_rate == pytest.approx(expected)


def test_a_size_of_zero_is_not_taken_for_a_recruit_when_logged(perennial, numbers):
    census = perennial()
    census = census.assign(**np.exp(census[["size", "size_next"]]))
    recruits = census["size"].isna().sum()
    census.loc[:4, "size"] = 0
    result = fit(census, log_size=True, samples=0)
    assert numbers(result, "plants")["recruit_size_sd"] == recruits
    assert result.dropped["line"].tolist() == [2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda c: c.assign(survival=1 - c["survival"]), {}, "must hold 1 for a plant that lived"),
        (lambda c: c.fillna(-999), {}, "code for a missing value|neither yes nor no"),
        (lambda c: c.assign(seeds=-c["seeds"]), {}, "'seeds': -.* cannot be below 0"),
        (lambda c: c, {"log_size": True}, "seem to be logs"),
        (lambda c: c, {"size": "sise"}, "Did you mean 'size'"),
        (lambda c: c, {"size": "size", "size_next": "size"}, "named for both"),
        (lambda c: c.assign(height=c["size"]), {"size": "height"}, "Name --size-next"),
        (lambda c: c.assign(x=np.arange(len(c))), {"treatment": "x"}, "not a measurement"),
        (lambda c: c, {"recruit_stage": "a"}, "not for plants with sizes"),
        (
            lambda c: (c[["size", "size_next"]] + 9).fillna({"size_next": 0}),
            {},
            "may mean death",
        ),
    ],
)
def test_what_could_be_misread_is_refused(perennial, spoil, settings, message):
    with pytest.raises(InputError, match=message):
        fit(spoil(perennial()), **settings)


def test_a_mistyped_year_is_not_taken_for_a_census(perennial):
    rows = by_year(perennial(), "absent").reset_index(drop=True)
    rows.loc[0, "year"] = 2019
    with pytest.raises(InputError, match="line 2: hardly any other row is of 2019"):
        fit(rows, samples=0)


def staged(death):
    """Of 40 plants in stage 1, 10 stay and 10 advance; of 20 in stage 2, 15 stay."""
    fates = [1] * 10 + [2] * 10 + [death] * 20 + [2] * 15 + [death] * 5
    return pd.DataFrame({"stage": [1] * 40 + [2] * 20, "fate": fates})


@pytest.mark.parametrize("death", ["dead", np.nan, "-"])
def test_blank_fates_are_deaths_if_no_other_is_recorded(numbers, death):
    found = numbers(fit(staged(death), samples=0))
    assert found[["stage_1_survival", "stage_2_survival"]].tolist() == pytest.approx([0.5, 0.75])


def test_deaths_that_are_partly_blank_are_warned_of():
    census = staged("dead")
    census.loc[20:29, "fate"] = np.nan
    assert any("10 plants (17%) is missing" in w for w in fit(census, samples=0).warnings)


def test_pasted_rows_and_unused_columns_are_named(perennial):
    census = perennial().rename_axis("tag").reset_index().assign(spray=1)
    result = fit(pd.concat([census, census[:1]]), samples=0)
    assert any(f"(line {len(census) + 2})" in warning for warning in result.warnings)
    assert "These columns play no part: spray." in result.assumptions


def test_a_worksheet_can_be_named(tmp_path, numbers):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        staged("dead").to_excel(book, sheet_name="a", index=False)
        staged("dead").drop(range(20, 30)).to_excel(book, sheet_name="b", index=False)
    found = numbers(fit(f"{tmp_path / 'book.xlsx'}:b", samples=0))
    assert found["stage_1_survival"] == pytest.approx(2 / 3)
