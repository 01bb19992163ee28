"""Results in plain words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from projection import WaveSpeed
from thistle_abm.runs.results.yearly import band, medians, years_with_values

if TYPE_CHECKING:
    from thistle_abm.runs.results.summary import SpeedEstimate, Summary
    from thistle_abm.theory.project import Projection


def rough(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, in words if large: 0.0123, 12,300, 12.3 million."""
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


def area_in_words(square_metres: float) -> str:
    """An area in m², hectares or km²."""
    for size, unit in ((1e7, "km²"), (1e4, "ha")):
        if square_metres >= size:
            return f"{rough(square_metres / min(size, 1e6))} {unit}"
    return f"{rough(square_metres)} m²"


def verdict(projection: "Projection", rate: float | None = None, *, can_spread: bool = True) -> str:
    """Whether the population grows and spreads, in a few words.

    `rate` is a yearly factor to go by in place of λ. A population that began everywhere has nowhere
    to spread to, and then `can_spread` is False.
    """
    rate = projection.growth_rate if rate is None else rate
    if math.isclose(rate, 1, abs_tol=5e-5):
        return "The population holds steady"
    if rate < 1:
        return "The population declines"
    if projection.wave_speed and can_spread:
        return "The population grows and spreads"
    return "The population grows"


def growth_in_words(rate: float) -> str:
    """What λ means, as a yearly change and a doubling or halving time."""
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


def wave_in_words(projection: "Projection") -> str:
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
        last = years_with_values(summary.distance).size
        who = "The population had" if replicates == 1 else f"All {replicates:,} replicates had"
        return f"{who} died out by year {last}." if last else "There was nobody at the start."
    plants = summary.numbers(summary.cycle.plant_stages)
    if year == 0:
        return f"The run holds only its start: {rough(plants[0].mean())} plants."
    seeds = [name for name in summary.cycle.focal_stages if name not in summary.cycle.plant_stages]
    text = f"Not counting {' or '.join(map(str, seeds))}, plants" if seeds else "Plants"
    text += f" go from {rough(plants[0].mean())} to "
    if replicates == 1:
        left = " Only seeds are left." if summary.only_seeds else ""
        return f"{text}{int(plants[-1].sum()):,} in year {year}.{left}"
    low, high = (rough(end) for end in band(plants[-1]).round())
    text += f"a mean of {rough(plants[-1].mean())} in year {year} "
    text += f"(90% of replicates: {low} to {high})."
    text += f" {summary.extinct or 'None'} of the {replicates:,} replicates died out"
    if summary.only_seeds:
        joint = "and" if summary.extinct else "but"
        verb = "has" if summary.only_seeds == 1 else "have"
        return f"{text}, {joint} {summary.only_seeds:,} {verb} only seeds left."
    return f"{text}."


def has_several_starts(settings: Mapping[str, Any]) -> bool:
    """Whether founders were put in more than one place."""
    introductions = settings.get("introductions") or []
    places = {(each.get("x_m", each["x"]), each.get("y_m", each["y"])) for each in introductions}
    also_at_centre = any(settings["start"].values())
    return len(places) + also_at_centre > 1


def cut_short_by_edge(summary: "Summary", settings: Mapping[str, Any]) -> bool:
    """Whether the edge of the grid may have held back the farthest plant or seed.

    With several starts the farthest may belong to any of them, so its distance does not tell how
    near the edge it is. Only a patch that meets the edge counts then.
    """
    if has_several_starts(settings):
        return summary.met_edge
    return summary.met_edge or summary.edge_year is not None


def reach_in_words(summary: "Summary", settings: Mapping[str, Any]) -> str:
    """How far the simulation got."""
    if summary.extinct == summary.replicates:
        if not summary.has_front or np.isnan(summary.distance).all():
            return ""
        if not (farthest := np.nanmax(summary.distance)):
            return "No plant or seed lived away from the start."
        return f"No plant or seed lived farther than {rough(farthest)} m out."
    if summary.year == 0:
        return ""
    typical = "" if summary.replicates == 1 else " in the median living replicate"
    area = area_in_words(medians(summary.area[-1]))
    if not summary.has_front:
        everywhere = any(settings["start_density"].values())
        reason = "It began everywhere" if everywhere else "The grid is too small to spread over"
        return f"It occupies {area}{typical}. {reason}, so it has no front."
    several = has_several_starts(settings)
    text = (
        f"In year {summary.year} it occupies {area}{typical}, and its farthest plant or seed is "
        f"{rough(medians(summary.distance[-1]))} m from "
        f"{'the nearest start' if several else 'the start'}."
    )
    if several and summary.met_edge:
        text += " At least one patch meets the grid's edge, so it might go farther."
    elif not several and summary.edge_year is not None:
        text += f" That nears the grid's edge in year {summary.edge_year}, so it would go farther."
    return text


def mean_reach_in_words(summary: "Summary") -> str:
    """The farthest distance as a mean, which is what the table of an experiment shows."""
    alive = summary.replicates - summary.extinct
    if not (summary.has_front and summary.year and alive) or summary.replicates == 1:
        return ""
    mean = rough(np.nan_to_num(summary.distance[-1]).mean())
    dead = ", counting 0 for those that died out" if summary.extinct else ""
    return f"That distance is a median. The mean over all replicates is {mean} m{dead}."


def speed_in_words(summary: "Summary") -> str:
    """How fast the simulation spread, as far as that could be measured."""
    if not summary.has_front:
        return ""
    sentences = []
    if summary.filling and summary.year and summary.extinct < summary.replicates:
        sentences.append(
            "The plants do not fill the ground that the founders were scattered over, so a patch "
            "has no edge to follow. To measure its speed, start from a point."
        )
    for subject, advance in (
        ("The edge of a patch", summary.spread),
        ("The farthest outlier", summary.front),
    ):
        if advance:
            sentences.append(advance_in_words(subject, advance))
    return " ".join(sentences)


def advance_in_words(subject: str, advance: "SpeedEstimate") -> str:
    """How fast something moved."""
    size = f"{rough(abs(advance.speed), 2)} ± {rough(advance.margin, 2)} m a year"
    change = f"{'advanced' if advance.speed > 0 else 'fell back'} {size}"
    change = change if advance.clear else "showed no clear trend"
    return f"{subject} {change} in years {advance.first} to {advance.last}."


def speed_headline(summary: "Summary", projection: "Projection") -> str:
    """The speed of spread in a few words: as simulated if possible, or else c*."""
    if not summary.has_front:
        return "No front"
    advance, here = summary.spread, local_growth_rate(summary, projection)
    if advance and advance.clear and advance.speed > 0 and (here > 1 or growing_in_places(summary)):
        return f"{rough(advance.speed, 2)} m/yr"
    if advance and advance.clear and advance.speed < 0:
        return "It does not"
    if projection.wave_speed and summary.extinct < summary.replicates and here > 1:
        return f"c* = {rough(projection.wave_speed.speed, 2)} m/yr"
    return "Unclear" if growing_in_places(summary) else "It does not"


def speed_if_clear(run: Mapping[str, Any]) -> str:
    """The `spread_speed` of a row of an experiment's summary, unless its interval takes in 0."""
    if math.isnan(run["spread_speed"]):
        return "–"
    clear = run["spread_speed_low"] > 0 or run["spread_speed_high"] < 0
    return rough(run["spread_speed"], 2) if clear else "unclear"


def local_growth_rate(summary: "Summary", projection: "Projection") -> float:
    """λ where the founders stand; that of perfect ground, if the two cannot be told apart."""
    perfect = projection.growth_rate
    if summary.ground is None or abs(summary.ground.rate - perfect) < 5e-4:
        return perfect
    return summary.ground.rate


def growing_in_places(summary: "Summary") -> bool:
    """Whether some of the ground allows growth, and the simulated numbers were rising."""
    ground = summary.ground
    return bool(ground and ground.share_growing and (summary.recent_growth or 0) > 1)


def growth_headline(
    summary: "Summary", projection: "Projection", *, treated: bool
) -> tuple[str, str]:
    """The report's title, and its answer to "Is it growing?", both for this run's own ground."""
    rate, dead = local_growth_rate(summary, projection), summary.extinct == summary.replicates
    where = "" if rate == projection.growth_rate else " on this ground"
    company = [name for name, own in summary.species.items() if own.first_year is not None]
    if (treated or company) and (recent := summary.recent_growth) is not None:
        how = "as treated" if treated else f"with {' and '.join(company)}"
        answer = f"{'Yes' if recent > 1 else 'No'}: × {recent:.2f} a year {how}"
        return f"{verdict(projection, recent, can_spread=summary.has_front)} {how}", answer
    if rate <= 1 and growing_in_places(summary):
        return "The population grows on some of this ground", f"In places: λ = {rate:.3f}{where}"
    title = verdict(projection, rate, can_spread=summary.has_front) + where
    plants = summary.numbers(summary.cycle.plant_stages)
    if rate > 1 and dead:
        title += " in theory, but died out here"
    elif rate > 1 and plants[-1].mean() < 0.9 * plants[0].mean():
        title += " in theory, but has shrunk here"
    answer = "No"
    if rate >= 1.00005:
        answer = "In theory" if dead else "Yes"
    return title, f"{answer}: λ = {rate:.3f}{where}"


def growth_here_in_words(summary: "Summary", rate: float) -> str:
    """What λ on this ground means. A mean of growing and shrinking places has no doubling time."""
    if summary.ground and 0 < summary.ground.share_growing < 1:
        return (
            f"While uncrowded it grows in {summary.ground.share_growing:.0%} of the places where "
            "it starts, and shrinks in the rest."
        )
    return growth_in_words(rate)


def ground_in_words(summary: "Summary", perfect: float) -> str:
    """How growth where the founders stand differs from that on `perfect` ground, if it does."""
    ground = summary.ground
    if ground is None or max(ground.highest - perfect, perfect - ground.lowest) < 5e-4:
        return ""
    text = (
        f"On perfect ground λ is {perfect:.3f}. Where these founders stand it is "
        f"{ground.rate:.3f}, given the land cover and the seeds lost to poor ground or off the map."
    )
    if ground.highest - ground.lowest > 5e-4:
        text += f" That is a mean: places run from {ground.lowest:.3f} to {ground.highest:.3f}."
    return text


def grain_in_words(settings: Mapping[str, Any]) -> str:
    """How finely positions were kept, and why. Early result folders kept none."""
    rule, metres = settings.get("grain_rule", "cell"), rough(settings.get("grain", 0))
    if rule == "cell":
        return "Plants have no place within their cells, as in a classic grid model."
    if rule == "exact":
        return "Agents keep their exact positions."
    why = f"since {settings['grain_reason']}" if rule == "auto" else "as was asked"
    return f"Positions are kept to a grain of {metres} m, {why}."
