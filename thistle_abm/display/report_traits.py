"""The part of a run's report that shows its inherited traits."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from projection import UndefinedError
from thistle_abm.display.run_plots import plot_trait
from thistle_abm.display.style import THIRD, as_image, label
from thistle_abm.display.trait_maps import trait_map_figure
from thistle_abm.display.trait_words import trait_in_words, trait_title
from thistle_abm.display.wording import rough
from thistle_abm.errors import InputError
from thistle_abm.runs.results.projected_traits import projected_traits
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.summary import Summary
from thistle_abm.runs.results.yearly import years_with_values
from thistle_abm.theory.evolution import trait_strategy


def trait_sections(results: Results, summary: Summary) -> dict[str, Any]:
    """The words and figures of `each` trait, by name, and the `notes` that go with them all."""
    if not summary.traits:
        return {"each": {}, "notes": []}
    try:
        found = projected_traits(results)
        projected, notes = found.table, list(found.warnings)
    except (UndefinedError, InputError) as error:
        projected, notes = None, [f"There is no projection of traits: {str(error).rstrip('.')}."]
    each = {name: _section(results, summary, name, projected) for name in summary.traits}
    return {"each": each, "notes": notes}


def _section(
    results: Results, summary: Summary, name: str, projected: pd.DataFrame | None
) -> dict[str, str | None]:
    own, (stable, about_stable) = summary.traits[name], _stable_value(results, summary, name)
    figure = Figure(figsize=(9, 3.6))
    means, sds = figure.subplots(1, 2)
    for ax, column, table in ((means, "mean", own.mean), (sds, "sd", own.sd)):
        rows = None if projected is None else projected[projected["trait"] == name]
        plot_trait(ax, table, None if rows is None else rows.set_index("year")[column])
    if stable is not None:
        means.axhline(stable, color=THIRD, lw=1.4, ls=":", label="Stable strategy")
    means.set_title(f"Mean {label(trait_title(summary.cycle, name), 40)}")
    sds.set_title("SD between plants")
    sds.set_ylim(0, 1.1 * sds.get_ylim()[1])
    figure.legend(*means.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return {
        "words": trait_in_words(summary, name),
        "stable": about_stable,
        "by_year": as_image(figure),
        "maps": _maps(results, summary, name),
    }


def _maps(results: Results, summary: Summary, name: str) -> str | None:
    cycle, lived = summary.cycle, years_with_values(summary.traits[name].mean[:, :1])
    trait, title = cycle.traits[name], f"Mean {label(name, 24)}"
    with results._open_maps() as maps:
        kept = "trait_mean" in maps and maps.sizes["replicate"] and maps.sizes["year"]
        if not (kept and lived.size and maps.sizes["x"] * maps.sizes["y"] > 1):
            return None
        last = min(maps.sizes["year"] - 1, int(lived[-1]))
        stages = cycle.numbers_of(cycle.counted_stages(trait.species))
        return as_image(trait_map_figure(maps, name, stages, last, trait.mean, title))


def _stable_value(results: Results, summary: Summary, name: str) -> tuple[float | None, str]:
    """The value that selection leads to, if that applies to this run, and a sentence about it."""
    cycle = summary.cycle
    if not results.record["settings"]["crowding"]:
        return None, "No stable strategy is drawn, because that is for a crowded population."
    try:
        found = trait_strategy(cycle, name)
    except (UndefinedError, InputError) as error:
        return None, f"No stable strategy is drawn: {str(error).rstrip('.')}."
    if found.at_bound:
        return None, f"Selection favours values of {rough(found.value, 4)} or beyond."
    weather = ", in its long-run mean weather" if cycle.inputs & cycle.drivers.keys() else ""
    rivals = "" if found.uninvadable else " Other values can invade it, so it may split in two."
    return found.value, (
        f"The stable strategy, to which selection leads in the end, is {rough(found.value, 4)}. "
        f"That is for the model alone{weather}, with no treatment or land cover.{rivals}"
    )
