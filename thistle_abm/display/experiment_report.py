"""report.html for an experiment: its runs, side by side."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from thistle_abm.display import ranking_text
from thistle_abm.display.draw_words import experiment_draws_in_words
from thistle_abm.display.land_plots import difference_figure, occupancy_figure
from thistle_abm.display.management_words import spending
from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.display.pages import write_page
from thistle_abm.display.run_plots import count_axis, year_axis
from thistle_abm.display.style import NEUTRAL, PROJECTED, SIMULATED, THIRD, as_image, label, styled
from thistle_abm.display.wording import rough
from thistle_abm.runs.experiments.differences import comparable_runs, differences
from thistle_abm.runs.experiments.stored import (
    ExperimentResults,
    other_species,
    species_columns,
    trait_columns,
    traits_of,
)
from thistle_abm.runs.results.folder import DIFFERENCES, REPORT
from thistle_abm.runs.results.intervals import mean_interval
from thistle_abm.runs.results.summary import replicates_per_draw

_COLOURS = (NEUTRAL, SIMULATED, PROJECTED, THIRD, "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_LINES = 2 * len(_COLOURS)
_MOST_MAPS = 12
_DIFFERENCE_TITLES = {
    "density": "Difference in plants per m²",
    "occupancy": "Difference in the chance of being occupied, in percentage points",
}


def write_experiment_report(results: ExperimentResults) -> None:
    """Write the page that compares an experiment's runs."""
    runs, summary = results.runs, results.summary
    compared = comparable_runs(runs)
    with styled(), ExitStack() as files:
        first = list(runs.items())[:_MOST_MAPS]
        mapped = {name: files.enter_context(run._open_maps()) for name, run in first}
        mapped = {name: maps for name, maps in mapped.items() if "occupancy" in maps}
        figures = {
            "outcomes": as_image(
                _outcomes_figure(ranking_text.summary_to_show(results).loc[summary.index])
            ),
            "by_year": as_image(_by_year_figure(results.table)),
            "species": {
                name: as_image(_by_year_figure(results.table, name))
                for name in other_species(runs.values())
            },
            "traits": {
                name: as_image(_trait_figure(results.table, name))
                for name in traits_of(runs.values())
            },
            "maps": as_image(occupancy_figure(mapped)) if len(mapped) > 1 else None,
            "differences": _difference_figures(results, compared[:_MOST_MAPS]),
        }
    treatments = [(name, row) for name, run in runs.items() for row in spending(run)]
    species_header, species_rows = ranking_text.species_table(summary)
    write_page(
        results.folder / REPORT,
        "experiment.html",
        record=results.record,
        rows=summary.to_dict("index"),
        drawn=experiment_draws_in_words(results),
        finding=_finding(results),
        figures=figures,
        shown={"lines": _MOST_LINES, "maps": _MOST_MAPS},
        compared=compared,
        not_compared=[name for name in list(runs)[1:] if mapped and name not in compared],
        difference_files=[
            name for name in DIFFERENCES.values() if (results.folder / name).exists()
        ],
        treatments=treatments,
        species_header=species_header,
        species_rows=species_rows,
        trait_rows=ranking_text.trait_rows(results),
        approximate=list(dict.fromkeys(r["name"] for _, r in treatments if r["approximate"])),
        unprojected=list(dict.fromkeys(r["name"] for _, r in treatments if not r["projected"])),
        stopped={name: run.stopped for name, run in runs.items() if run.stopped},
        reported={name for name, run in runs.items() if run.report},
        words=ranking_text,
    )


def _difference_figures(results: ExperimentResults, names: list[str]) -> dict[str, str]:
    """A figure of each layer in which any of some runs differs from the first, by its title."""
    figures = {}
    with next(iter(results.runs.values()))._open_maps() as maps:
        for layer, title in _DIFFERENCE_TITLES.items() if names else ():
            changes = {}
            for name, change in zip(names, differences(results.runs, names, layer), strict=True):
                y, x = np.divmod(change.cells, maps.sizes["x"])
                changes[name] = OccupiedCells(x, y, change.values[None])
            if any(cells.values.any() for cells in changes.values()):
                figure = difference_figure(maps, changes, title, is_share=layer == "occupancy")
                figures[title] = as_image(figure)
    return figures


def _finding(results: ExperimentResults) -> str:
    """Which run ends with the least ground invaded, and whether that is more than chance."""
    summary, table = results.summary.sort_values("occupied_m2", kind="stable"), results.table
    if summary["year"].nunique() > 1:
        return "The runs end in different years, so compare them on the curves below."
    last = table[table["year"] == summary["year"].iloc[0]]
    areas = last.pivot(index="replicate", columns="run", values="occupied_m2")
    best, second, worst = summary.index[[0, 1, -1]]
    least, most = (ranking_text.hectares(area) for area in summary["occupied_m2"].iloc[[0, -1]])
    lead, per_draw = (
        areas[second] - areas[best],
        max(map(replicates_per_draw, results.runs.values())),
    )
    clear = mean_interval("lead", lead, per_draw=per_draw)["lead_low"] > 0
    finding = (
        f"By year {summary['year'].iloc[0]} the least ground is invaded under “{best}” ({least} "
        f"ha), and the most under “{worst}” ({most} ha). The lead over “{second}” is "
        f"{'more than' if clear else 'no more than'} chance would explain."
    )
    # An enemy may thin a stand and leave its area alone, and so may a trait.
    if other_species(results.runs.values()) or traits_of(results.runs.values()):
        plants = summary["plants"]
        finding += (
            f" The plants are fewest under “{plants.idxmin()}” ({rough(plants.min())}), and most "
            f"under “{plants.idxmax()}” ({rough(plants.max())})."
        )
    return finding


def _outcomes_figure(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 1 + 0.3 * len(summary)))
    panels = (
        ("occupied_m2", 1e-4, "Area invaded (ha)"),
        ("distance_m", 1, "Farthest plant or seed, mean (m)"),
        ("eradicated", 100, "Eradicated (%)"),
    )
    known = [panel for panel in panels if summary[panel[0]].notna().any()]
    axes = figure.subplots(1, len(known), sharey=True)
    for ax, (name, factor, title) in zip(axes, known, strict=True):
        mean, low, high = (summary[name + end] * factor for end in ("", "_low", "_high"))
        ax.hlines(range(len(summary)), low, high, color=SIMULATED, alpha=0.5, lw=3)
        ax.plot(mean, range(len(summary)), "o", color=SIMULATED, clip_on=False)
        ax.set_xlim(0, 100 if name == "eradicated" else None)
        ax.set_title(title)
        ax.grid(color="#e8ebef")
    ax.set_yticks(range(len(summary)), [label(name, 40) for name in summary.index])
    ax.set_ylim(len(summary) - 0.5, -0.5)
    return figure


def _by_year_figure(table: pd.DataFrame, species: str | None = None) -> Figure:
    """The area and the numbers in each run, of the focal plant or of another `species`."""
    titles = "Area invaded (ha)", "Plants: simulated, and projected (dotted)"
    if species:
        titles = f"{label(species)}: area (ha)", f"{label(species)}: numbers"
        count, occupied = species_columns(species)
        table = table.assign(
            plants=table[count], occupied_m2=table[occupied], projected_plants=np.nan
        )
    means = table.groupby(["run", "year"])[["occupied_m2", "plants", "projected_plants"]].mean()
    figure = _two_panels(table, titles, (means["occupied_m2"] / 1e4, means["plants"]))
    area, plants = figure.axes
    for name, line in zip(table["run"].unique(), list(plants.lines), strict=False):
        plants.plot(means.loc[name]["projected_plants"], color=line.get_color(), ls=":", lw=1.2)
    top = max(float(means[["plants", "projected_plants"]].max().max()), 1)
    count_axis(plants, top, wide=top > 100)
    area.set_ylim(bottom=0)
    return figure


def _trait_figure(table: pd.DataFrame, name: str) -> Figure:
    """A trait's mean and SD in each run."""
    mean, sd = (table.groupby(["run", "year"])[column].mean() for column in trait_columns(name))
    figure = _two_panels(table, (f"Mean {label(name)}", "SD between plants"), (mean, sd))
    figure.axes[1].set_ylim(bottom=0)
    return figure


def _two_panels(
    table: pd.DataFrame, titles: Sequence[str], values: Sequence["pd.Series[float]"]
) -> Figure:
    """A line for each run in each panel, of `values` that are indexed by (run, year)."""
    names = table["run"].unique()[:_MOST_LINES]
    figure = Figure(figsize=(9, 3.6 + 0.08 * len(names)))
    for ax, title, by_run in zip(figure.subplots(1, 2), titles, values, strict=True):
        for number, name in enumerate(names):
            dashes = "-" if number < len(_COLOURS) else "--"
            ax.plot(by_run.loc[name], color=_COLOURS[number % len(_COLOURS)], ls=dashes, lw=2)
        ax.set_title(title)
        year_axis(ax, int(table["year"].max()))
    texts = [label(name, 36) for name in names]
    figure.legend(
        list(figure.axes[0].lines),
        texts,
        loc="outside upper center",
        ncols=4 if max(map(len, texts)) < 22 else 3,
    )
    return figure
