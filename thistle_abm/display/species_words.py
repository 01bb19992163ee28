"""What became of the species other than the focal plant, in plain words."""

from typing import TYPE_CHECKING

import numpy as np

from thistle_abm.display.wording import advance_in_words, area_in_words, rough
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.stages import FOCAL
from thistle_abm.runs.results.summary import SpeciesSummary, Summary
from thistle_abm.runs.results.yearly import medians

if TYPE_CHECKING:
    from thistle_abm.theory.project import Projection


def focal_name(cycle: LifeCycle) -> str:
    """What to call the focal plant beside other species."""
    if cycle.focal.name != FOCAL:
        return cycle.focal.name
    return cycle.table.species or "Focal plant"


def species_in_words(summary: Summary, name: str) -> str:
    """Whether another species lasted, how far it got, and how fast."""
    own = summary.species[name]
    if own.first_year is None:
        return "It was never counted at a census: none was introduced, or none lived that long."
    sentences = [_numbers(own, summary)]
    if own.extinct < summary.replicates:
        sentences += [_reach(own, summary), _speed(own)]
    return " ".join(filter(None, sentences))


def invasion_in_words(theory: "Projection", name: str) -> str:
    """What theory expects of a species while it is rare, if it can tell."""
    own = theory.species[name]
    if own.invasion_growth is None:
        return ""
    spread = f", and spreads at {rough(own.invasion_speed)} m a year" if own.invasion_speed else ""
    return (
        "In theory, while rare among the others at their equilibrium, it multiplies by "
        f"{rough(own.invasion_growth)} a year{spread}."
    )


def _numbers(own: SpeciesSummary, summary: Summary) -> str:
    replicates, mean = summary.replicates, rough(own.numbers[-1].mean())
    if own.extinct == replicates:
        every = f" in all {replicates:,} replicates" if replicates > 1 else ""
        return f"It had died out{every} by year {own.years_present[-1] + 1}."
    since = f"First counted in year {own.first_year}, it" if own.first_year else "It"
    if replicates == 1:
        return f"{since} numbers {mean} in year {summary.year}."
    return (
        f"{since} numbers {mean} on average in year {summary.year}, and is present in "
        f"{replicates - own.extinct:,} of the {replicates:,} replicates."
    )


def _reach(own: SpeciesSummary, summary: Summary) -> str:
    last = own.to_dict()
    typical = "" if summary.replicates == 1 else " in the median replicate that has it"
    text = f"It occupies {area_in_words(last['occupied_m2'])}{typical}."
    plants = medians(np.where(own.area[-1] > 0, summary.distance[-1], np.nan))
    same = ", in the replicates that have it" if own.extinct else ""
    if summary.has_front and not np.isnan(plants):
        text += (
            f" Its farthest member is {rough(last['from_plant_start_m'])} m from the plant’s "
            f"start, and the farthest plant or seed {rough(plants)} m{same}."
        )
    return text


def _speed(own: SpeciesSummary) -> str:
    advance = own.spread or own.front
    subject = "The edge of its patch" if own.spread else "Its farthest member"
    sentences = [advance_in_words(subject, advance)] if advance else []
    if own.edge_year is not None:
        sentences.append(
            f"It meets the edge of the map in year {own.edge_year}, so its numbers and distances "
            "may be too low."
        )
    return " ".join(sentences)
