"""Rankings and experiments as text in a terminal."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from thistle_abm.display import draw_words
from thistle_abm.display.management_words import spending_in_words
from thistle_abm.display.terminal import say, show_draws, table
from thistle_abm.display.trait_words import trait_value
from thistle_abm.display.wording import counted, grain_in_words, rough, speed_if_clear
from thistle_abm.files.writing import replacing
from thistle_abm.management.ranking import CRITERIA, Ranking
from thistle_abm.runs.experiments.stored import ExperimentResults, trait_columns, traits_of
from thistle_abm.text import guard_cell

_MOST_PAIRS = 6


def with_interval(row: Mapping[Any, Any], name: str, word: Callable[[float], str] = rough) -> str:
    """A column's value, and in brackets its interval if it has one."""
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    return word(value) + (f" ({word(low)} to {word(high)})" if low < high else "")


def hectares(square_metres: float) -> str:
    """An area as a bare number of hectares."""
    return rough(square_metres / 1e4)


def percent(share: float) -> str:
    """A share as a bare percentage."""
    return f"{100 * share:.0f}"


def show_ranking(ranking: Ranking) -> None:
    """Print the plans in order, and where the orders disagree."""
    plans = ranking.table
    say(
        f"{ranking.name}: {counted(len(plans), 'plan')}, each simulated for "
        f"{counted(ranking.years, 'year')} in {counted(ranking.replicates, 'replicate')}."
    )
    priced = bool(plans["cost"].notna().any())
    header = ["Plan", "λ", "#", "c* (m/yr)", "#", "Area (ha)", "#", "Eradicated (%)", "#"]
    note = "# is the rank, 1 for the best. Brackets hold 95% intervals, or 90% of a sampled c*."
    if "plants" in plans:
        header += ["Plants", "#"]
    if priced:
        header.insert(1, "Cost")
        note += " Cost is that of a year."
    rows = [_plan_row(name, row, priced) for name, row in plans.to_dict("index").items()]
    table(header, rows, digits=3)
    say(note)
    if ranking.draws:
        say(draw_words.compared_in_words(ranking.draws, plans, "λ and c*"))
    _show_species(plans, "Plan")
    if ranking.over_budget:
        say(f"Over budget: {'; '.join(ranking.over_budget)}.")
    say()
    if ranking.disagreements.empty and len(plans) > 1:
        say("The rankings agree, as far as these replicates can tell.")
    for (by, but), pairs in ranking.disagreements.groupby(["by", "but_not_by"], sort=False):
        one, other = CRITERIA[str(by)], CRITERIA[str(but)]
        say(f"The rankings by {one} and by {other} disagree:")
        # Those nearest the top of either list matter most.
        place = pairs["better"].map(plans[f"{by}_rank"]) + pairs["worse"].map(plans[f"{but}_rank"])
        for pair in pairs.loc[place.sort_values(kind="stable").index[:_MOST_PAIRS]].itertuples():
            say(f"{pair.better} beats {pair.worse} by {one}, but loses by {other}.", indent=2)
        if len(pairs) > _MOST_PAIRS:
            say(f"--json lists {counted(len(pairs) - _MOST_PAIRS, 'more pair')}.", indent=2)


def _plan_row(name: object, row: Mapping[Any, Any], priced: bool) -> list[object]:
    cells = [name, rough(row["cost"])] if priced else [name]
    cells += [float(row["lambda"]), int(row["lambda_rank"])]
    for column, word in (("wave_speed", rough), ("occupied_m2", hectares), ("eradicated", percent)):
        cells += [with_interval(row, column, word), int(row[f"{column}_rank"])]
    if "plants" in row:
        cells += [with_interval(row, "plants"), int(row["plants_rank"])]
    return cells


def species_table(outcomes: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """How each other species ended in each plan or run: the headings after the first, and rows."""
    names = [c.removesuffix("_present") for c in outcomes.columns if c.endswith("_present")]
    if not names:
        return [], []
    columns: dict[str, tuple[str, Callable[[float], str]]] = {"Present (%)": ("present", percent)}
    if f"{names[0]}_count" in outcomes:
        columns |= {"Number": ("count", rough), "Area (ha)": ("occupied_m2", hectares)}
    rows = [
        [str(run), name, *(with_interval(row, f"{name}_{c}", word) for c, word in columns.values())]
        for name in names
        for run, row in outcomes.to_dict("index").items()
    ]
    return ["Species", *columns], rows


TRAIT_HEADER = ("Run", "Trait", "Mean", "SD between plants")


def trait_rows(results: ExperimentResults) -> list[list[str]]:
    """How each trait ended in each run that has plants with it, under `TRAIT_HEADER`."""
    rows = []
    for name in traits_of(results.runs.values()):
        mean, sd = trait_columns(name)
        for run, row in results.summary.to_dict("index").items():
            if pd.notna(row.get(mean)):
                value = with_interval(row, mean, partial(trait_value, spread=row[sd]))
                rows.append([str(run), name, value, rough(row[sd], 2)])
    return rows


def _show_species(outcomes: pd.DataFrame, first: str) -> None:
    header, rows = species_table(outcomes)
    if header:
        table([first, *header], rows)


def _run_row(name: object, row: Mapping[Any, Any], priced: bool) -> list[object]:
    cells = [
        name,
        int(row["year"]),
        rough(row["plants"]),
        with_interval(row, "occupied_m2", hectares),
        "–" if math.isnan(row["distance_m"]) else rough(row["distance_m"]),
        speed_if_clear(row),
        row["lambda_on_ground"],
        with_interval(row, "eradicated", percent),
    ]
    return [*cells, rough(row["cost"])] if priced else cells


def write_ranking(ranking: Ranking, path: Path) -> None:
    """Write its table as CSV."""
    with replacing(path) as scratch:
        ranking.table.rename(index=guard_cell).to_csv(scratch, lineterminator="\n")


def summary_to_show(results: ExperimentResults) -> pd.DataFrame:
    """Its summary, less the distances of runs that began everywhere, and so have no front."""
    summary = results.summary.copy()
    for name, run in results.runs.items():
        if any(run.record["settings"]["start_density"].values()):
            summary.loc[name, ["distance_m", "distance_m_low", "distance_m_high"]] = math.nan
    return summary


def show_experiment(results: ExperimentResults) -> None:
    """Print how each run of an experiment ended, and where the files are."""
    summary = summary_to_show(results)
    say(f"{results.record['name']}: {counted(len(summary), 'run')}.")
    priced = bool(summary["cost"].any())
    header = ["Run", "Year", "Plants", "Area (ha)", "Mean farthest (m)", "Spread (m/yr)"]
    header += ["λ here", "Eradicated (%)"]
    if priced:
        header.append("Total cost")
    rows = [_run_row(name, row, priced) for name, row in summary.to_dict("index").items()]
    table(header, rows, digits=3)
    say(
        "Means over replicates, with 95% intervals in brackets. Spread is that of a patch's edge. "
        "λ here is where the founders stand, uncrowded and untreated."
    )
    for name, run in results.runs.items() if priced else ():
        if spent := spending_in_words(run):
            say(f"{name}: {spent}")
    if len(summary) == 1:
        show_draws(next(iter(results.runs.values())))
    elif drawn := draw_words.experiment_draws_in_words(results):
        say(drawn)
    _show_species(summary, "Run")
    if traits := trait_rows(results):
        table(TRAIT_HEADER, traits)
    say(
        " ".join(dict.fromkeys(grain_in_words(r.record["settings"]) for r in results.runs.values()))
    )
    print(f"Results: {results.folder}")
    if results.report:
        print(f"Report:  {results.report}")
