"""Results in plain words."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from projection import WaveSpeed
from thistle_abm.theory.project import Projection

if TYPE_CHECKING:
    from thistle_abm.runs.results.summary import Summary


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


def verdict(projection: Projection, rate: float | None = None) -> str:
    """Growing or not, in a few words. `rate` is a yearly factor to go by in place of λ."""
    rate = projection.growth_rate if rate is None else rate
    if math.isclose(rate, 1, abs_tol=5e-5):
        return "The population holds steady"
    if rate < 1:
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
        left = " Only seeds are left." if summary.only_seeds else ""
        return f"{text}{int(plants.iloc[-1].sum()):,} in year {year}.{left}"
    low, high = (rough(end) for end in plants.iloc[-1].quantile([0.05, 0.95]).round())
    text += f"a mean of {rough(plants.iloc[-1].mean())} in year {year} "
    text += f"(90% of replicates: {low} to {high})."
    text += f" {summary.extinct or 'None'} of the {replicates:,} replicates died out"
    if summary.only_seeds:
        joint, verb = (
            "and" if summary.extinct else "but",
            "has" if summary.only_seeds == 1 else "have",
        )
        return f"{text}, {joint} {summary.only_seeds:,} {verb} only seeds left."
    return f"{text}."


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
        text += f" That nears the grid's edge in year {summary.edge_year}, so it would go farther."
    return text


def speed_in_words(summary: "Summary") -> str:
    """How fast the simulation spread, as far as that could be measured."""
    sentences = []
    if summary.filling and summary.year and summary.extinct < summary.replicates:
        sentences.append(
            "The plants do not fill the ground that the founders were scattered over, so a patch "
            "has no edge to follow. To measure its speed, start from a point."
        )
    for subject, rise, fall, advance in (
        ("The edge of a patch", "advanced", "fell back", summary.spread),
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
    advance, here = summary.spread, ground_rate(summary, projection)
    if advance and advance.clear and advance.speed > 0 and (here > 1 or growing_anyway(summary)):
        return f"{rough(advance.speed, 2)} m/yr"
    if advance and advance.clear and advance.speed < 0:
        return "It does not"
    if projection.wave_speed and summary.extinct < summary.replicates and here > 1:
        return f"c* = {rough(projection.wave_speed.speed, 2)} m/yr"
    return "Unclear" if growing_anyway(summary) and summary.has_front else "It does not"


def ground_rate(summary: "Summary", projection: Projection) -> float:
    """λ where the founders stand; that of perfect ground, if the two cannot be told apart."""
    perfect = projection.growth_rate
    if summary.ground is None or abs(summary.ground.rate - perfect) < 5e-4:
        return perfect
    return summary.ground.rate


def growing_anyway(summary: "Summary") -> bool:
    """Whether some of the ground allows growth, and the simulated numbers were rising."""
    ground = summary.ground
    return bool(ground and ground.share_growing and (summary.recent_growth or 0) > 1)


def growth_headline(
    summary: "Summary", projection: Projection, *, treated: bool
) -> tuple[str, str]:
    """The report's title, and its answer to "Is it growing?", both for this run's own ground."""
    rate, dead = ground_rate(summary, projection), summary.extinct == summary.replicates
    where = "" if rate == projection.growth_rate else " on this ground"
    if treated and (recent := summary.recent_growth) is not None:
        answer = f"{'Yes' if recent > 1 else 'No'}: × {recent:.2f} a year as treated"
        return f"{verdict(projection, recent)} as treated", answer
    if rate <= 1 and growing_anyway(summary):
        return "The population grows on some of this ground", f"In places: λ = {rate:.3f}{where}"
    title, plants = verdict(projection, rate) + where, summary.numbers(summary.cycle.plant_stages)
    if rate > 1 and dead:
        title += " in theory, but died out here"
    elif rate > 1 and plants.iloc[-1].mean() < 0.9 * plants.iloc[0].mean():
        title += " in theory, but has shrunk here"
    answer = "No" if rate < 1.00005 else "In theory" if dead else "Yes"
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
