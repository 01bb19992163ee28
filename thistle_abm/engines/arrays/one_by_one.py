"""The draws of individuals that differ from each other, in size or in attack."""

from dataclasses import dataclass

import numpy as np

from thistle_abm.engines.arrays.compiled import choose_fate
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Fate, Stage
from thistle_abm.numeric import Floats, Indices, Value

CHUNK = 32_768  # Individuals that share a random stream. Few enough to stay in the cache.


@dataclass(frozen=True)
class Arrivals:
    """Individuals on their way to a stage: their slots and, if it has one, their sizes."""

    to: str
    slots: Indices
    sizes: Floats | None


@dataclass(frozen=True)
class Lives:
    """What became of some individuals: their attack draws, mean seed outputs and fates."""

    slots: Indices
    sizes: Floats | None
    attack: dict[str, Value]
    seed_means: list[Floats]
    arrivals: list[Arrivals]


def live_stage(
    stage: Stage,
    slots: Indices,
    conditions: Conditions,
    rng: np.random.Generator,
    *,
    with_fates: bool,
) -> Lives:
    """Draw the attack, seed output and fate of individuals, given each one's conditions."""
    count = slots.size
    attack = stage.draw_attack(conditions, rng, count)
    conditions = conditions.given(attack)
    means = [np.broadcast_to(s.draw_mean(conditions, rng, count), count) for s in stage.seeds]
    arrivals = []
    if with_fates and stage.fates:
        luck = rng.random(count)
        for fate, chance in zip(stage.fates, stage.fate_chances(conditions), strict=True):
            chosen = choose_fate(luck, np.atleast_1d(chance))
            own = conditions.of(chosen) if fate.size else conditions
            arrivals.append(take_fate(fate, slots[chosen], own, rng))
    return Lives(slots, conditions["size"] if stage.mesh else None, attack, means, arrivals)


def take_fate(
    fate: Fate, slots: Indices, conditions: Conditions, rng: np.random.Generator
) -> Arrivals:
    """Give new sizes to individuals that take a fate, and drop those that die of them."""
    if fate.size is None:
        return Arrivals(fate.to, slots, None)
    sizes = fate.size.draw(conditions, rng, slots.size)
    lost = np.isnan(sizes)
    if lost.any():
        slots, sizes = slots[~lost], sizes[~lost]
    return Arrivals(fate.to, slots, sizes)
