"""Results in plain words."""

import math
from typing import TYPE_CHECKING

from projection import WaveSpeed
from thistle_abm.analysis.project import Projection

if TYPE_CHECKING:
    from thistle_abm.results.summary import Summary


def rough(value: float, digits: int = 3) -> str:
    """A number as one would say it: 0.0123, 12.3, 12,300, 12.3 million."""
    value = float(f"{value:.{digits}g}")
    if abs(value) >= 1e15:
        return f"{value:.{digits}g}"
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:g} {word}"
    return f"{value + 0.0:,g}"


def counted(number: float, noun: str) -> str:
    """A number and its noun, in the singular or the plural."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def ground(square_metres: float) -> str:
    """An area in m², hectares or km²."""
    for size, unit in ((1e7, "km²"), (1e4, "ha")):
        if square_metres >= size:
            return f"{rough(square_metres / min(size, 1e6))} {unit}"
    return f"{rough(square_metres)} m²"


def verdict(projection: Projection) -> str:
    """Growing or not, in a few words."""
    if math.isclose(projection.growth_rate, 1, abs_tol=5e-5):
        return "The population holds steady"
    if projection.growth_rate < 1:
        return "The population declines"
    return "The population grows and spreads" if projection.wave_speed else "The population grows"


def growth_in_words(rate: float) -> str:
    """What λ means."""
    if rate == 0:
        return "No stage replaces itself, so every population ends (λ = 0)."
    if math.isclose(rate, 1, abs_tol=5e-5):
        return "While uncrowded it just replaces itself (λ = 1.0000)."
    years = math.log(2) / abs(math.log(rate))
    time = f"{rough(years, 2)} years" if years >= 1.05 else f"{rough(12 * years, 2)} months"
    change = f"multiplies by {rough(rate)}"
    if rate < 2:
        change = f"{'grows' if rate > 1 else 'shrinks'} by {rough(100 * abs(rate - 1), 2)}%"
    return (
        f"While uncrowded it {change} a year (λ = {rate:.4f}), "
        f"{'doubling' if rate > 1 else 'halving'} every {time}."
    )


def wave_method(wave: WaveSpeed) -> str:
    """How a wave speed was found. A sampled one always shows its sample size and its spread."""
    if wave.interval is None:
        return f"exact, at a steepness of {wave.steepness:.4g} per m"
    low, high = (rough(end) for end in wave.interval)
    return (
        f"sampled: the median of {counted(wave.repeats or 0, 'sample')} of {wave.draws:,} seeds; "
        f"90% lie from {low} to {high} m/yr"
    )


def wave_in_words(projection: Projection) -> str:
    """What theory says of the speed of spread."""
    wave = projection.wave_speed
    if wave is None:
        return f"There is no wave speed: {projection.undefined['wave_speed']}."
    if wave.method == "exact":
        return (
            f"Theory puts the front's long-run speed at no more than {rough(wave.speed)} m a year."
        )
    return (
        f"The conventional wave speed is {rough(wave.speed)} m a year ({wave_method(wave)}). "
        "Rare long flights make it a yardstick, not a limit."
    )


def numbers_in_words(summary: "Summary") -> str:
    """How many plants the simulation ended with."""
    replicates, year = summary.replicates, summary.year
    if summary.extinct == replicates:
        last = int(summary.distance.notna().any(axis=1).sum())
        who = "The population had" if replicates == 1 else f"All {replicates:,} replicates had"
        return f"{who} died out by year {last}." if last else "There was nobody at the start."
    plants = summary.numbers(summary.cycle.plant_stages)
    if year == 0:
        return f"The run holds only its start: {rough(plants.iloc[0].mean())} plants."
    seeds = [name for name in summary.counts if name not in summary.cycle.plant_stages]
    text = f"Not counting {' or '.join(map(str, seeds))}, plants" if seeds else "Plants"
    text += f" go from {rough(plants.iloc[0].mean())} to "
    if replicates == 1:
        return f"{text}{int(plants.iloc[-1].sum()):,} in year {year}."
    low, high = (rough(end) for end in plants.iloc[-1].quantile([0.05, 0.95]).round())
    text += f"a mean of {rough(plants.iloc[-1].mean())} in year {year} "
    text += f"(90% of replicates: {low} to {high})."
    return f"{text} {summary.extinct or 'None'} of the {replicates:,} replicates died out."


def reach_in_words(summary: "Summary") -> str:
    """How far the simulation got."""
    if summary.extinct == summary.replicates:
        if not summary.has_front or summary.distance.isna().all(axis=None):
            return ""
        return f"No plant or seed lived farther than {rough(summary.distance.max().max())} m out."
    if summary.year == 0:
        return ""
    typical = "" if summary.replicates == 1 else " in the median living replicate"
    area = ground(summary.area.iloc[-1].median())
    if not summary.has_front:
        return f"It occupies {area}{typical}. It began everywhere, so it has no front."
    text = (
        f"In year {summary.year} it occupies {area}{typical}, and its farthest plant or seed is "
        f"{rough(summary.distance.iloc[-1].median())} m from the start."
    )
    if summary.edge_year is not None:
        text += f" It nears the grid's edge in year {summary.edge_year}, so it would go farther."
    return text


def speed_in_words(summary: "Summary") -> str:
    """How fast the simulation spread, as far as that could be measured."""
    sentences = []
    for subject, rise, fall, advance in (
        ("The radius of the occupied area", "grew", "shrank", summary.body),
        ("The farthest outlier", "advanced", "fell back", summary.front),
    ):
        if advance:
            size = f"{rough(abs(advance.speed), 2)} ± {rough(advance.margin, 2)} m a year"
            change = f"{rise if advance.speed > 0 else fall} {size}"
            change = change if advance.clear else "showed no clear trend"
            sentences.append(f"{subject} {change} in years {advance.first} to {advance.last}.")
    return " ".join(sentences)


def speed_headline(summary: "Summary", projection: Projection) -> str:
    """The speed of spread in a few words: as simulated if possible, else as projected."""
    advance = next((a for a in (summary.body, summary.front) if a and a.clear), None)
    if advance and advance.speed > 0 and projection.growth_rate > 1:
        return f"{rough(advance.speed, 2)} m/yr"
    if projection.wave_speed and summary.extinct < summary.replicates:
        return f"c* = {rough(projection.wave_speed.speed, 2)} m/yr"
    return "It does not"
