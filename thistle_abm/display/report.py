"""report.html: a run beside its spatial projection and its matrix projection."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from projection import UndefinedError, grid_wave_speed, project_counts
from thistle_abm import copies
from thistle_abm.display import draw_words, wording
from thistle_abm.display.inputs import inputs_of
from thistle_abm.display.land_plots import directions_figure
from thistle_abm.display.management_words import spending
from thistle_abm.display.map_plots import density_maps
from thistle_abm.display.margins import LEGEND_COLUMNS, fit_margins
from thistle_abm.display.pages import compile_templates, write_page
from thistle_abm.display.projection_plots import plot_elasticity, plot_tornado
from thistle_abm.display.report_maps import map_figures
from thistle_abm.display.report_traits import trait_sections
from thistle_abm.display.run_plots import plot_chase, plot_expected_band, plot_front, plot_numbers
from thistle_abm.display.species_words import invasion_in_words, species_in_words
from thistle_abm.display.style import as_image, label, styled
from thistle_abm.display.wording import rough
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.folder import REPORT
from thistle_abm.runs.results.kept_wave import keep_wave
from thistle_abm.runs.results.recorded_theory import matrix_projection
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import Summary, edge_distances, summarise
from thistle_abm.runs.results.yearly import medians
from thistle_abm.theory.chance import Prospects, finite_wave_speed, front_parts, prospects
from thistle_abm.theory.labels import by_stage
from thistle_abm.theory.project import Projection

_MOST_STAGE_PANELS = 12
_FEW_FOUNDERS = 200  # Scattered founders beyond this leave little to chance.


def prepare_report() -> None:
    """Do what needs no results, so that `write_report` is quicker. Another thread may call this."""
    compile_templates("report.html", "report_maps.html", "density_maps.svg")


def write_report(results: Results, theory: Projection | None = None, cores: int = 1) -> None:
    """Write report.html from what a result folder holds, and its `matrix_projection` if known.

    With several `cores`, no other thread may be at work.
    """
    summary, record = summarise(results), results.record
    cycle, theory = summary.cycle, theory or matrix_projection(record["model"])
    keep_wave(results, theory.wave_speed)
    settings = record["settings"]
    chance = _prospects(summary, settings)
    with styled():
        apart = copies.begin(
            lambda: map_figures(results, summary) | _elasticity_figures(theory), cores
        )
        figures = {
            **_number_figures(results, summary, theory, chance),
            "front": _front_figure(results, summary, theory),
            "directions": _directions_figure(results, theory),
            "species": {
                name: _species_section(results, summary, theory, name) for name in summary.species
            },
            "traits": trait_sections(results, summary),
            **apart(),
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
        inputs=inputs_of(results),
        odds=odds_in_words(summary, chance) if chance else "",
        why=front_against_theory(summary, theory, record["settings"]),
        words=wording,
        draw_words=draw_words,
        drawn_growth=draw_words.growth_in_words(results, summary),
        spent=spending(results),
        crowded=record["settings"]["crowding"] and bool(cycle.inputs & set(cycle.densities)),
        assumed={name: p for name, p in cycle.parameters.items() if p.assumed},
        warnings=list(dict.fromkeys([*record["warnings"], *theory.warnings])),
    )


def _prospects(summary: Summary, settings: Mapping[str, Any]) -> Prospects | None:
    """What the branching process expects, if the run is simple enough for it to apply."""
    if summary.cycle.traits.keys() & summary.cycle.demographic_inputs or any(
        settings.get(key)
        for key in ("introductions", "covers", "treatments", "each_year", "species", "draws")
    ):
        return None
    start, uniform = Counter(settings["start"]), not settings["landscape_sha256"]
    if uniform:
        area = np.prod(settings["grid"]) * settings["cell_size"] ** 2
        start += Counter({s: round(n * area) for s, n in settings["start_density"].items()})
    if start and (summary.has_front or (uniform and start.total() <= _FEW_FOUNDERS)):
        return prospects(summary.cycle, start=start, years=summary.year)
    return None


def _matrix_counts(summary: Summary, theory: Projection, start: Floats) -> Floats:
    """Aᵗ·n₀ over (year, stage): no crowding, no edges, and constant weather."""
    sizes = map(make_setup(summary.cycle).founder_sizes.__getitem__, summary.cycle.focal_stages)
    founders = np.concatenate([n * shares for n, shares in zip(start, sizes, strict=True)])
    years = min(summary.year, int(200 / np.log(max(theory.growth_rate, 1.001))))
    counts = project_counts(theory.matrix, founders, years)
    return np.array([by_stage(theory.model, row) for row in counts])


def _chart(figure: Figure) -> str:
    return as_image(fit_margins(figure))


def _number_figures(
    results: Results, summary: Summary, theory: Projection, chance: Prospects | None
) -> dict[str, object]:
    stages = list(summary.cycle.focal_stages)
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
    plants.legend(loc="outside upper center", ncols=LEGEND_COLUMNS)
    apart = stages[:_MOST_STAGE_PANELS] if len(stages) > 1 else []
    by_name = {name: panel([name], (3, 2.4)) for name in apart}
    for name, figure in by_name.items():
        figure.axes[0].set_title(label(name, 24))
    return {
        "plants": _chart(plants),
        "stages": {n: _chart(figure) for n, figure in by_name.items()},
        "matrix_differs": differs,
    }


def _species_section(
    results: Results, summary: Summary, theory: Projection, name: str
) -> dict[str, str | None]:
    """The words and the figures of a species other than the focal plant."""
    own, stages = summary.species[name], summary.cycle.counted_stages(name)
    section: dict[str, str | None] = {
        "words": f"{species_in_words(summary, name)} {invasion_in_words(theory, name)}",
        "by_year": None,
        "maps": None,
    }
    if own.first_year is None:
        return section
    projected = results.projection[results.projection["stage"].isin(stages)]
    expected = projected.groupby("year")["expected"].sum().to_numpy()[: summary.year + 1]
    figure = Figure(figsize=(9, 3.6))
    numbers, chase = figure.subplots(1, 2)
    plot_numbers(numbers, own.numbers, expected, None)
    numbers.set_title("Numbers")
    plot_chase(chase, summary, name)
    for ax in (numbers, chase):
        ax.legend()
    section["by_year"] = as_image(figure)
    with results._open_maps() as maps:
        if maps.sizes["year"] and maps.sizes["x"] * maps.sizes["y"] > 1:
            lived = own.years_present[-1]
            last, shown = min(maps.sizes["year"] - 1, lived), summary.cycle.numbers_of(stages)
            section["maps"] = density_maps(maps, shown, last, None, label(name, 24))
    return section


def _front_figure(results: Results, summary: Summary, theory: Projection) -> str | None:
    if not summary.has_front or np.isnan(summary.distance).all():
        return None
    settings, figure = results.record["settings"], Figure(figsize=(8, 4))
    edge = None if wording.has_several_starts(settings) else edge_distances(settings)[1]
    plot_front(figure.add_subplot(), summary, theory.wave_speed, edge)
    figure.legend(loc="outside upper center", ncols=LEGEND_COLUMNS)
    return _chart(figure)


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
        elements = _chart(figure)
    if theory.parameter_elasticity is not None and theory.parameter_elasticity.any():
        figure = Figure(figsize=(4.4, 3.8))
        ax = plot_tornado(theory.parameter_elasticity, figure.add_subplot())
        ax.set_xlabel("Elasticity of λ")
        parameters = _chart(figure)
    return {"elements": elements, "parameters": parameters}


def _percent(chance: float) -> str:
    if 0 < chance < 1e-4 or 1e-12 < 1 - chance < 5e-3:
        return "under 0.01%" if chance < 0.5 else "over 99%"
    return f"{rough(100 * chance, 2)}%"


def odds_in_words(summary: Summary, chance: Prospects) -> str:
    """The chance that the introduction dies out."""
    text = f"In theory, the chance that it dies out is {_percent(chance.extinction)}"
    so_far = _percent(chance.by_year["extinction"].iloc[-1])
    if so_far != _percent(chance.extinction):
        text += f" in the end, and {so_far} by year {summary.year}"
    return f"{text}, leaving aside crowding, edges, habitat and changing weather."


def front_against_theory(summary: Summary, theory: Projection, settings: Mapping[str, Any]) -> str:
    """Why this front is slower or faster than c*."""
    wave = theory.wave_speed
    advance = summary.spread if summary.spread and summary.spread.clear else None
    if not summary.cycle.travelling:
        return "No seed of this model travels, so the population stays where it began."
    if wave is None:
        return "Theory expects no lasting spread, so this is only how far the founders’ seeds got."
    if advance is None:
        return "The run is too short or too variable to measure a speed to set against c*."
    pair = f"({rough(advance.speed, 2)} against {rough(wave.speed, 2)} m/yr)"
    slower = advance.speed < wave.speed
    if reason := _beyond_theory(summary, settings):
        return (
            f"The front is {'slower' if slower else 'faster'} than c* {pair}, and need not match "
            f"it: {reason}."
        )
    if wave.method == "sampled":
        return (
            f"The front is {'slower' if slower else 'faster'} than the sampled c* {pair}, and need "
            "not match it: with a fat tail, speed rises with the number of seeds shed, which that "
            f"convention fixes at {wave.draws:,}."
        )
    if abs(advance.speed - wave.speed) <= advance.margin:
        return f"The front’s speed cannot be told from c* {pair} in a run of this size."
    if slower:
        return f"The front is slower than c* {pair}, as it should be: {_slower(summary, settings)}."
    return f"The front is faster than c* {pair}: {_faster(summary, wave.speed, settings)}."


def _beyond_theory(summary: Summary, settings: Mapping[str, Any]) -> str:
    """What this run has that c* leaves out, if anything."""
    cycle = summary.cycle
    if settings.get("draws"):
        return "c* is for the central values, and the replicates drew others"
    if settings.get("each_year"):
        return "c* knows nothing of what the each_year function added or removed"
    if any(own.first_year is not None for own in summary.species.values()):
        return "c* is for ground that no other species has reached"
    if settings.get("treatments") or settings.get("covers") or cycle.downwind is not None:
        return "c* is for a straight front that moves downwind, over even and untreated ground"
    if used := sorted(cycle.traits.keys() & (cycle.demographic_inputs | cycle.dispersal_inputs)):
        return f"c* is for plants that all have the starting mean of {' and '.join(used)}"
    return ""


def _slower(summary: Summary, settings: Mapping[str, Any]) -> str:
    if settings["landscape_sha256"]:
        return "c* is for ground that is suitable everywhere, and for endlessly many plants"
    young = "a young front, or a round one, lags behind a straight and settled one"
    if not settings["crowding"] or summary.radius is None:
        return young
    whole = (
        "c* lets tiny fractions of a plant reproduce ahead of the front, and real plants are whole"
    )
    radius, side = medians(summary.radius[-1]), settings["cell_size"]
    width = max(min(2 * np.pi * radius, min(settings["grid"]) * side), 1e-3)
    try:
        grain = "cell" if settings["grain_rule"] == "cell" else "auto"
        likely = finite_wave_speed(summary.cycle, width=width, cell_size=side, grain=grain)
    except UndefinedError:
        return f"{whole}; and {young}"
    return (
        f"{whole}, which holds a front of this length to about {rough(likely, 2)} m/yr; and {young}"
    )


def _faster(summary: Summary, speed: float, settings: Mapping[str, Any]) -> str:
    try:
        on_grid = grid_wave_speed(*front_parts(summary.cycle, settings["cell_size"])[1]).speed
    except UndefinedError:
        on_grid = speed
    if on_grid > 1.05 * speed and settings["grain_rule"] == "cell":
        return (
            f"cells of {rough(settings['cell_size'])} m are large beside a seed’s flight, which "
            f"lifts c* on this grid to {rough(on_grid, 2)} m/yr; leave out --grain cell"
        )
    if summary.cycle.inputs & summary.cycle.drivers.keys():
        return "c* is for constant weather, and these years varied"
    return "c* holds in the long run, and this one is still filling in around its first seeds"
