"""Placing founders as agents: those of year 0, and those that are introduced later."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from thistle_abm.engines.agents.individual import Individual
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.space.squares import Squares

if TYPE_CHECKING:
    from thistle_abm.engines.agents.model import InvasionModel


def plant_founders(model: "InvasionModel", setup: Setup) -> None:
    """Add the founders of the model's present year, stage by stage."""
    for stage in model.life_cycle.census_stages:
        points = _founder_points(setup, stage, model.year, model.rng)
        plant_at(model, setup, stage, points, None, model.rng)


def plant_at(
    model: "InvasionModel",
    setup: Setup,
    stage: str,
    points: Floats,
    size: float | None,
    rng: np.random.Generator,
    traits: Mapping[str, float] | None = None,
) -> None:
    """Add a founder at each point. Any size or traits that are not given are drawn."""
    sizes = [size] * points.shape[1]
    if model.life_cycle.stages[stage].mesh and sizes and size is None:
        sizes = setup.draw_founder_sizes(stage, len(sizes), rng).tolist()
    plants = []
    for (x, y), own in zip((points / model.cell_size).T.tolist(), sizes, strict=True):
        plants.append(model.add_plant(stage, model.cell_at(x, y), own))
        plants[-1].place_in_cell = x % 1, y % 1
    if traits:
        give_founders_traits(model.life_cycle, stage, plants, rng, traits)


def give_founders_traits(
    cycle: LifeCycle,
    stage: str,
    plants: Sequence[Individual],
    rng: np.random.Generator,
    given: Mapping[str, float] | None = None,
) -> None:
    """Draw the traits of some founders of a stage, if its species has any."""
    if heredity := cycle.heredity_of(stage):
        carried = heredity.draw_founders(len(plants), rng, given)
        for number, plant in enumerate(plants):
            plant.carried = {name: float(values[number]) for name, values in carried.items()}


def introduction_points(
    setup: Setup, founders: Introduction, year: int, rng: np.random.Generator
) -> Floats:
    """Where the founders of one introduction stand, in metres, as a row of x and a row of y."""
    ground = setup.ground_of(founders, year)
    if setup.grain != "cell":
        return founders.draw_points(ground, founders.draw_count(rng), rng)
    cells = Squares(ground, classic=True)
    return cells.middles(np.repeat(*founders.draw_sites(cells, rng)))


def _founder_points(setup: Setup, stage: str, year: int, rng: np.random.Generator) -> Floats:
    """The same for all of a year's founders of a stage."""
    cells, points = Squares(setup.grid, classic=True), [np.zeros((2, 0))]
    if not year:
        sites = cells.cell_sites(np.repeat(*setup.even_founders(stage, rng)))
        offsets = rng.random((2, sites.size)) - 0.5
        points.append(cells.middles(sites) + offsets * setup.grid.cell_size)
    points += [introduction_points(setup, each, year, rng) for each in setup.arriving(stage, year)]
    return np.hstack(points)
