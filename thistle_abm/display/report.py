"""report.html: a run beside its spatial projection and its matrix projection."""

import json
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from projection import project_counts
from thistle_abm.display import wording
from thistle_abm.display.explanations import front_against_theory, odds_in_words
from thistle_abm.display.land_plots import directions_figure
from thistle_abm.display.management_words import spending
from thistle_abm.display.pages import write_page
from thistle_abm.display.projection_plots import plot_elasticity, plot_tornado
from thistle_abm.display.report_maps import map_figures
from thistle_abm.display.run_plots import plot_expected_band, plot_front, plot_numbers
from thistle_abm.display.style import as_image, label, styled
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.model.build import build_life_cycle
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.folder import RECORD, REPORT
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import Summary, edge_distances, summarise
from thistle_abm.theory.chance import Prospects, prospects
from thistle_abm.theory.labels import by_stage
from thistle_abm.theory.project import Projection, project

_MOST_STAGE_PANELS = 12
_FEW_FOUNDERS = 200  # Scattered founders beyond this leave little to chance.


def write_report(results: Results) -> None:
    """Write report.html from what a result folder holds."""
    summary, record = summarise(results), results.record
    cycle, theory = summary.cycle, _matrix_projection(json.dumps(record["model"]))
    settings = record["settings"]
    chance = _prospects(summary, settings)
    with styled():
        figures = {
            **_number_figures(results, summary, theory, chance),
            "front": _front_figure(results, summary, theory),
            **map_figures(results, summary),
            "directions": _directions_figure(results, theory),
            **_elasticity_figures(theory),
        }
    write_page(
        results.folder / REPORT,
        "report.html",
        record=record,
        settings=record["settings"],
        model=cycle.table,
        summary=summary,
        theory=theory,
        figures=figures,
        odds=odds_in_words(summary, chance) if chance else "",
        why=front_against_theory(summary, theory, record["settings"]),
        words=wording,
        spent=spending(results),
        crowded=record["settings"]["crowding"] and bool(cycle.inputs & set(cycle.densities)),
        assumed={name: p for name, p in cycle.parameters.items() if p.assumed},
        warnings=list(dict.fromkeys([*record["warnings"], *theory.warnings])),
    )


def _prospects(summary: Summary, settings: Mapping[str, Any]) -> Prospects | None:
    """What the branching process expects, if the run is simple enough for it to apply."""
    if any(settings.get(key) for key in ("introductions", "covers", "treatments")):
        return None
    start, uniform = Counter(settings["start"]), not settings["landscape_sha256"]
    if uniform:
        area = np.prod(settings["grid"]) * settings["cell_size"] ** 2
        start += Counter({s: round(n * area) for s, n in settings["start_density"].items()})
    if start and (summary.has_front or (uniform and start.total() <= _FEW_FOUNDERS)):
        return prospects(summary.cycle, start=start, years=summary.year)
    return None


@lru_cache(maxsize=4)
def _matrix_projection(model: str) -> Projection:
    """`project` of a model in JSON. It is cached, since c* is slow and runs often share a model."""
    return project(build_life_cycle(json.loads(model), RECORD))


def _matrix_counts(summary: Summary, theory: Projection, start: Floats) -> Floats:
    """Aᵗ·n₀ over (year, stage): no crowding, no edges, and constant weather."""
    sizes = make_setup(summary.cycle).founder_sizes.values()
    founders = np.concatenate([n * shares for n, shares in zip(start, sizes, strict=True)])
    years = min(summary.year, int(200 / np.log(max(theory.growth_rate, 1.001))))
    counts = project_counts(theory.matrix, founders, years)
    return np.array([by_stage(summary.cycle, row) for row in counts])


def _number_figures(
    results: Results, summary: Summary, theory: Projection, chance: Prospects | None
) -> dict[str, object]:
    stages = list(summary.cycle.census_stages)
    projected = results.projection.pivot(index="year", columns="stage", values="expected")
    expected = projected[stages].to_numpy()[: summary.year + 1]
    by_matrix = _matrix_counts(summary, theory, expected[0])
    differs = by_matrix.shape != expected.shape or not np.allclose(by_matrix, expected, rtol=0.02)

    def panel(chosen: list[str], size: tuple[float, float]) -> Figure:
        figure, columns = Figure(figsize=size), [stages.index(name) for name in chosen]
        totals = [counts[:, columns].sum(axis=1) for counts in (expected, by_matrix)]
        ax = figure.add_subplot()
        plot_numbers(ax, summary.numbers(chosen), totals[0], totals[1] if differs else None)
        return figure

    plants = panel(summary.cycle.plant_stages, (8, 3.8))
    if chance:
        plot_expected_band(plants.axes[0], chance.by_year)
    plants.axes[0].set_ylabel("Plants")
    plants.legend(loc="outside upper center", ncols=3)
    by_name = {name: panel([name], (3, 2.4)) for name in stages[:_MOST_STAGE_PANELS]}
    for name, figure in by_name.items():
        figure.axes[0].set_title(label(name, 24))
    return {
        "plants": as_image(plants),
        "stages": {n: as_image(figure) for n, figure in by_name.items() if len(stages) > 1},
        "matrix_differs": differs,
    }


def _front_figure(results: Results, summary: Summary, theory: Projection) -> str | None:
    if not summary.has_front or summary.distance.isna().all(axis=None):
        return None
    settings, figure = results.record["settings"], Figure(figsize=(8, 4))
    edge = None if wording.has_several_starts(settings) else edge_distances(settings)[1]
    plot_front(figure.add_subplot(), summary, theory.wave_speed, edge)
    figure.legend(loc="outside upper center", ncols=3)
    return as_image(figure)


def _directions_figure(results: Results, theory: Projection) -> str | None:
    shape = results.record.get("front_shape")
    if not (shape and theory.wave_speed):
        return None
    return as_image(directions_figure(np.array(shape) * theory.wave_speed.speed))


def _elasticity_figures(theory: Projection) -> dict[str, str | None]:
    elements = parameters = None
    if theory.elasticity is not None:
        figure = Figure(figsize=(4.4, 3.8))
        plot_elasticity(theory, figure.add_subplot())
        elements = as_image(figure)
    if theory.parameter_elasticity is not None and theory.parameter_elasticity.any():
        figure = Figure(figsize=(4.4, 3.8))
        ax = plot_tornado(theory.parameter_elasticity, figure.add_subplot())
        ax.set_xlabel("Elasticity of λ")
        parameters = as_image(figure)
    return {"elements": elements, "parameters": parameters}
