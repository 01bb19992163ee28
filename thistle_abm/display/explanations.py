"""Why a run differs from theory, in a sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from projection import UndefinedError, grid_wave_speed
from thistle_abm.display.wording import rough
from thistle_abm.runs.results.summary import Summary
from thistle_abm.theory.chance import Prospects, finite_wave_speed, front_parts
from thistle_abm.theory.project import Projection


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
    if settings.get("each_year"):
        return (
            f"The front is {'slower' if slower else 'faster'} than c* {pair}, and need not match "
            "it: c* knows nothing of what the each_year function added or removed."
        )
    if settings.get("treatments") or settings.get("covers") or summary.cycle.downwind is not None:
        return (
            f"The front is {'slower' if slower else 'faster'} than c* {pair}, and need not match "
            "it: c* is for a straight front that moves downwind, over even and untreated ground."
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


def _slower(summary: Summary, settings: Mapping[str, Any]) -> str:
    if settings["landscape_sha256"]:
        return "c* is for ground that is suitable everywhere, and for endlessly many plants"
    young = "a young front, or a round one, lags behind a straight and settled one"
    if not settings["crowding"] or summary.radius is None:
        return young
    whole = (
        "c* lets tiny fractions of a plant reproduce ahead of the front, and real plants are whole"
    )
    radius, side = summary.radius.iloc[-1].median(), settings["cell_size"]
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
