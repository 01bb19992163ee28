"""Where each life cycle holds in the projection, under treatments that follow the plants.

A plant's own cell holds a plant for certain, so a treatment of occupied ground reaches it with the
chance of detection. Seeds are reached only if their cell holds a plant, and for that the plants are
taken to be a Poisson number. Fronts are those of the cells that more likely hold a plant than not,
and a budget pays for expected costs. Real plants are clumped, so all but the first are approximate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.spending import shared_money, site_numbers, turns
from thistle_abm.engines.base.treatment import PARTS, ROUND_OFF, Treatment, lie_in
from thistle_abm.engines.base.zoning import ZoneShare
from thistle_abm.engines.expected.mesh import Mesh
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space.grid import Grid

_LEAST_IN_A_SITE = 0.02  # A cell that is less likely to be found needs a visit of its own.


@dataclass(frozen=True, eq=False)
class Place:
    """A life cycle, the squares in which it may hold this year, and its zone's number.

    Attributes:
        of_plants: Over (square, 1), the chance that it holds for a focal plant; None for 1.
        of_others: The same for seeds, and for other species.
    """

    cycle: LifeCycle
    squares: Indices | slice = field(default_factory=lambda: slice(None))
    zone: int = 0
    of_plants: Floats | None = None
    of_others: Floats | None = None

    def chance(self, *, are_plants: bool) -> Floats | None:
        """One of those two."""
        return self.of_plants if are_plants else self.of_others


@dataclass(frozen=True, eq=False)
class ExpectedWork:
    """What the treatments that depend on the plants are expected to do in a year.

    Attributes:
        occupied: The chance that each cell holds a plant.
        chosen: By treatment's number, the chance that it chooses each cell, if that holds one.
        released: The fixed releases that a shared budget has money left for.
    """

    occupied: Floats
    chosen: dict[int, Floats] = field(default_factory=dict)
    released: list[Introduction] = field(default_factory=list)


def expected_work(
    setup: Setup, year: int, by_cell: Callable[[], tuple[Indices, Floats]]
) -> ExpectedWork:
    """Spend a year's money on the expected plants, which `by_cell` gives over (stage, cell)."""
    treatments, grid = setup.treatments, setup.grid
    groups = [
        group
        for group in turns(treatments, year)
        if (first := treatments[group[0]]).shared_budget
        or (first.follows_plants and first.is_projected)
    ]
    if not groups:
        return ExpectedWork(np.zeros(0))
    (cells, counts), plants = by_cell(), np.zeros(grid.cell_count)
    plants[cells] = counts[setup.cycle.numbers_of(setup.cycle.plant_stages)].sum(axis=0)
    work, left = ExpectedWork(-np.expm1(-plants)), shared_money(treatments, year)
    for group in groups:
        money = left if treatments[group[0]].shared_budget else math.inf
        merits, costs = {}, {}
        for number in group:
            treatment = treatments[number]
            search = treatment.costs(grid, year, 0, 0, treatment.ground_to_search(grid))[2]
            if search > min(money, treatment.budget) * ROUND_OFF:
                continue
            money, cap = max(money - search, 0), max(treatment.budget - search, 0)
            if treatment.release:
                sites = treatment.affordable_sites(year, min(money, cap))
                work.released.extend(sites if treatment.is_projected else ())
                money = max(money - sum(treatment.costs(grid, year, len(sites), 0, 0)), 0)
                continue
            work.chosen[number] = _found(treatment, grid, work.occupied)
            listed = treatment.patches
            ranks = listed.ranks(np.arange(grid.cell_count), year) if listed else None
            if ranks is not None:
                work.chosen[number] *= np.isfinite(ranks)
            if min(money, cap) < math.inf:
                there = 1.0 if treatment.place == "everywhere" else work.occupied
                own = _costs(treatment, grid, work.chosen[number] * there)
                merit = _merits(treatment, grid, year, cells, counts, plants)
                if ranks is not None:  # Its priority then only orders the cells of each patch.
                    merit = np.arctan(merit) / 4 - ranks
                paid = _shares_paid(merit, own, cap)
                work.chosen[number] *= paid
                merits[number], costs[number] = merit, own * paid
        if costs and money < math.inf:
            merit, own = (np.concatenate(list(each.values())) for each in (merits, costs))
            paid = _shares_paid(merit, own, money)
            for number, part in zip(costs, np.split(paid, len(costs)), strict=True):
                work.chosen[number] *= part
            money = max(money - float(own @ paid), 0)
        left = money if treatments[group[0]].shared_budget else left
    return work


def _found(treatment: Treatment, grid: Grid, occupied: Floats) -> Floats:
    """The chance that each cell is in the treatment's place and is found, if it holds a plant."""
    found = np.zeros(grid.cell_count)
    found[treatment.allowed(grid.habitable_cells())] = treatment.detection
    if treatment.place in ("everywhere", "occupied"):
        return found
    likely = np.flatnonzero(occupied >= 0.5)
    if not likely.size:  # The few plants that there may be are their own front.
        return found * (treatment.place == "front")
    from scipy.spatial import KDTree

    # A cell lies where the nearest likely one does, unless it is too far off to join its patch.
    gap = max(treatment.width / grid.cell_size, 1) + 0.5
    own = lie_in(treatment.place, grid, likely, treatment.width)
    inside = np.full(grid.cell_count, treatment.place == "outliers")
    inside[likely] = own
    rest = np.flatnonzero((occupied > 0) & (occupied < 0.5) & _roughly_near(grid, likely, gap))
    tree = KDTree(np.column_stack(np.divmod(likely, grid.width)))
    nearest = tree.query(np.column_stack(np.divmod(rest, grid.width)), distance_upper_bound=gap)
    inside[rest] = np.r_[own, treatment.place == "outliers"][nearest[1]]
    return np.asarray(found * inside)


def _roughly_near(grid: Grid, cells: Indices, gap: float) -> NDArray[np.bool_]:
    """For each cell, False only if it is over `gap` cells from all of some `cells`."""
    side, (rows, columns) = math.ceil(min(gap, max(grid.shape))), np.divmod(cells, grid.width)
    blocks = np.zeros([length // side + 3 for length in grid.shape], np.bool_)
    for up, across in product(range(3), repeat=2):
        blocks[rows // side + up, columns // side + across] = True
    rows, columns = (np.arange(length) // side + 1 for length in grid.shape)
    return blocks.take(rows, axis=0).take(columns, axis=1).ravel()


def _costs(treatment: Treatment, grid: Grid, chances: Floats) -> Floats:
    """The expected cost of each cell that is found with some chance, with its part of a visit."""
    costs = chances * treatment.cell_cost(grid) * (treatment.mask.shares if treatment.mask else 1)
    if not treatment.cost_visit:
        return np.asarray(costs)
    cells, visits = np.flatnonzero(chances > _LEAST_IN_A_SITE), chances.copy()
    sites = site_numbers(grid, cells, treatment.visit_gap)
    unvisited = np.exp(np.bincount(sites, np.log(np.maximum(1 - chances[cells], 1e-300))))
    visits[cells] *= ((1 - unvisited) / np.bincount(sites, chances[cells]))[sites]
    return np.asarray(costs + visits * treatment.cost_visit)


def _merits(
    treatment: Treatment, grid: Grid, year: int, cells: Indices, counts: Floats, plants: Floats
) -> Floats:
    """How early each cell comes, if it holds a plant."""
    if treatment.priority == "densest":
        return plants
    if treatment.priority in PARTS:
        part = _found(replace(treatment, place=treatment.priority), grid, -np.expm1(-plants))
        return np.asarray(part + (plants > 0) / 2)
    merits = treatment.fixed_merit(grid, np.arange(grid.cell_count))
    if treatment.benefits:
        there = 1.0 if treatment.place == "everywhere" else -np.expm1(-plants[cells])
        averted = treatment.benefits.of(year, cells, counts)[1] / np.maximum(there, 1e-9)
        merits[cells] = averted / (treatment.cell_cost(grid) or 1e-30)
    return merits


def _shares_paid(merits: Floats, costs: Floats, money: float) -> Floats:
    """The share of each cost that is paid, if the highest merits come first and ties share."""
    if costs.sum() <= money * ROUND_OFF:
        return np.ones(costs.size)
    levels, tie = np.unique(-merits[costs > 0], return_inverse=True)
    totals = np.bincount(tie, costs[costs > 0])
    last = min(int(totals.cumsum().searchsorted(money, "right")), totals.size - 1)
    share = np.clip((money - totals[:last].sum()) / totals[last], 0, 1)
    paid_for = (-merits < levels[last]) * float(money > 0)
    return np.asarray(np.where(-merits == levels[last], share, paid_for))


def zone_places(setup: Setup, year: int, mesh: Mesh, work: ExpectedWork) -> list[Place]:
    """Every zone that may occur in a year, on the squares of a mesh."""
    zoning, grid = setup.zoning, setup.grid
    assert zoning is not None
    parts = zoning.shares(grid, year)
    followed = [_as_share(setup, zoning.treatments[n], own) for n, own in work.chosen.items()]
    if followed:
        cells = np.flatnonzero(work.occupied)
        followed.append(ZoneShare(setup.cycle, cells, work.occupied[cells]))
    means = mesh.shares_of([*parts, *followed])
    shares, reached = means[: len(parts)], [each.clip(0, 1) for each in means[len(parts) :]]
    if setup.cycle.other_species or setup.habitats:
        # They may stand where no focal plant can, and so in no zone.
        shares[0] = shares[0] + (sum(shares) == 0)
    # Each zone's chance in a cell with a plant, and in one without.
    zones = {part.zone: (share, share) for part, share in zip(parts, shares, strict=True)}
    for number, chance in zip(work.chosen, reached, strict=False):
        if_empty = chance * (zoning.treatments[number].place == "everywhere")
        earlier, zones = zones, {}
        for (zone, (full, empty)), acts in product(earlier.items(), (0, 1)):
            own = (chance, if_empty) if acts else (1 - chance, 1 - if_empty)
            if (both := (full * own[0], empty * own[1]))[0].any() or both[1].any():
                zones[zone | acts << number] = both
    places = []
    for zone, (full, empty) in zones.items():
        others = full * reached[-1] + empty * (1 - reached[-1]) if followed else full
        squares = np.flatnonzero(full + others)
        chances = full[squares, None], others[squares, None]
        places.append(Place(zoning.cycle(zone, year), squares, zone, *chances))
    return places


def _as_share(setup: Setup, treatment: Treatment, chosen: Floats) -> ZoneShare:
    cells, mask = np.flatnonzero(chosen), treatment.mask
    outlined = ((mask, chosen, True),) if mask and mask.outline is not None else ()
    return ZoneShare(setup.cycle, cells, chosen[cells] * treatment.shares(cells), outlined)
