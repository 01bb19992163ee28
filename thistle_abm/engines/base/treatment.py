"""A treatment: a changed life cycle or a release, in some years and places, while money lasts."""

import hashlib
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.census import Census
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.harm import Benefits
from thistle_abm.engines.base.mask import Mask
from thistle_abm.engines.base.patch_order import PatchOrder
from thistle_abm.model.amend import Change
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid

_HECTARE = 10_000  # m²
PARTS = ("front", "core", "outliers")  # of the occupied ground
PLACES = ("everywhere", "occupied", *PARTS)
PRIORITIES = ("random", "farthest", "densest", "benefit", *PARTS)
KINDS_OF_COST = ("treating", "visits", "searching")
ROUND_OFF = 1 + 1e-12  # Money that falls short by less than this ratio is enough.
USUAL_VISIT_GAP = 20.0  # metres; assumed
_ITEMS = ("cost_visit", "visit_gap", "cost_search", "shared_budget")
_MAIN_SHARE = 0.1  # assumed: a patch with less than this share of the largest's cells is an outlier


@dataclass(frozen=True, eq=False)
class Release:
    """Individuals that a treatment sets free, such as the insects of biological control.

    Attributes:
        sites: Who is released at each site, at full strength. Money goes to the first ones.
        is_fixed: Whether their positions hold. If not, they are chosen among the plants each time.
        cost_each: The cost of one individual.
    """

    sites: tuple[Introduction, ...]
    is_fixed: bool
    cost_each: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """The release as run.json holds it. Points are metres from the south-west corner."""
        shown = self.sites if self.is_fixed else self.sites[:1]
        return {
            "sites": len(self.sites),
            "stages": [each.stage for each in shown],
            "counts": [each.count for each in shown],
            "radii_m": [each.radius for each in shown],
            "points": [[each.x, each.y] for each in shown] if self.is_fixed else None,
            "cost_each": self.cost_each,
        }


@dataclass(frozen=True, eq=False)
class Treatment:
    """In year t it acts on the step from census t to the next, in the cells that it chooses.

    Attributes:
        change: What it does.
        strengths: Its strength from 0 to 1 in each year from 0. The last holds.
        place: One of `PLACES`.
        width: The metres that define the front and the patches.
        mask: The part of each cell that it may reach; None for all.
        detection: The chance that a cell in its place is found, each year.
        cost: Of a hectare, or of one site of a release, each time that it is treated.
        budget: The most to spend in a year.
        priority: Which cells come first when money is short: one of `PRIORITIES`, or "map".
        release: Who it sets free, just after the census. Such a treatment changes no rate.
        cost_visit: Of each site that it treats, each time.
        visit_gap: Cells are one site if no wider gap parts them, in metres.
        cost_search: Of each hectare of habitat in its mask, each time that it acts.
        shared_budget: The most that it and all others with one may spend together, in each year
            from 0. The last holds.
        priority_map: For the priority "map", a value for each cell. The highest come first.
        benefits: For the priority "benefit", the harm that it averts.
        patches: The only patches whose ground it treats. Their order outranks its priority.
    """

    name: str
    change: Change
    strengths: tuple[float, ...] = (1.0,)
    place: str = "everywhere"
    width: float = 0.0
    mask: Mask | None = None
    detection: float = 1.0
    cost: float = 0.0
    budget: float = math.inf
    priority: str = "random"
    release: Release | None = None
    cost_visit: float = 0.0
    visit_gap: float = USUAL_VISIT_GAP
    cost_search: float = 0.0
    shared_budget: tuple[float, ...] = ()
    priority_map: Floats | None = None
    benefits: Benefits | None = None
    patches: PatchOrder | None = None

    def strength(self, year: int) -> float:
        """How strongly it acts in a year; 0 if it does not."""
        return self.strengths[min(year, len(self.strengths) - 1)]

    def acts(self, year: int) -> bool:
        """Whether it has any strength in a year, and any patch to treat."""
        return bool(self.strength(year) and (not self.patches or self.patches.in_year(year)))

    @property
    def has_cost(self) -> bool:
        """Whether it costs anything."""
        each = self.release.cost_each if self.release else 0
        return bool(self.cost or self.cost_visit or self.cost_search or each)

    @property
    def is_itemised(self) -> bool:
        """Whether it has costs of several kinds, or draws on a shared budget."""
        return bool(self.cost_visit or self.cost_search or self.shared_budget)

    @property
    def follows_plants(self) -> bool:
        """Whether what it reaches may depend on where the plants are."""
        if self.release:
            return not self.release.is_fixed
        by_plants = self.priority in ("densest", "benefit", *PARTS) or self.is_itemised
        limited = self.budget < math.inf or bool(self.shared_budget)
        return self.place != "everywhere" or (by_plants and limited) or bool(self.patches)

    @property
    def is_projected(self) -> bool:
        """Whether the spatial projection takes it in: roughly, if it follows the plants."""
        return not (self.release and self.follows_plants)

    @property
    def is_certain(self) -> bool:
        """Whether it reaches the same cells whenever it acts."""
        if self.shared_budget or self.patches:
            return False
        if self.release:
            return self.release.is_fixed
        return self.place == "everywhere" and self.detection == 1 and self.budget == math.inf

    def cell_cost(self, grid: Grid) -> float:
        """The cost of treating one whole cell."""
        return self.cost * grid.cell_area / _HECTARE

    def costs(
        self, grid: Grid, year: int, reached: float, visits: float, searched: float
    ) -> tuple[float, float, float]:
        """The `KINDS_OF_COST` of a year's work. A release `reached` sites, and the rest cells."""
        searching = searched * self.cost_search * grid.cell_area / _HECTARE
        if self.release is None:
            return reached * self.cell_cost(grid), visits * self.cost_visit, searching
        return self.released(reached, year) * self.release.cost_each, reached * self.cost, searching

    def ground_to_search(self, grid: Grid) -> float:
        """The ground that it pays to search, in cells."""
        return self.cells_in_reach(grid) if self.cost_search else 0.0

    def cells_in_reach(self, grid: Grid) -> float:
        """The habitat that its mask covers, in cells."""
        return float(self.shares(grid.habitable_cells()).sum())

    def released(self, reached: float, year: int) -> float:
        """The mean number set free in a year in which it `reached` so many sites."""
        sites = self.release.sites[: int(reached)] if self.release else ()
        return self.strength(year) * sum(each.count for each in sites)

    def affordable_sites(self, year: int, money: float = math.inf) -> list[Introduction]:
        """The sites of its release that its budget and some `money` pay for, in a year."""
        if not (self.release and self.acts(year)):
            return []
        strength = self.strength(year)
        sites = [replace(each, count=each.count * strength) for each in self.release.sites]
        spent = np.cumsum([self.cost + each.count * self.release.cost_each for each in sites])
        return sites[: spent.searchsorted(min(self.budget, money) * ROUND_OFF, "right")]

    def place_release(
        self, plants: Census, year: int, rng: np.random.Generator, money: float
    ) -> list[Introduction]:
        """Who is set free this year, and where, given a census of the `plants` alone.

        Each site is at a plant, in a cell of its own for as long as there are cells enough.
        """
        sites, squares = self.affordable_sites(year, money), plants.squares
        if not (sites and self.follows_plants):
            return sites
        stands, counts = map(np.concatenate, zip(*plants.places, strict=True))
        cells, points = squares.cells_of(stands), squares.middles(stands)
        usable = np.isin(cells, self._in_place(squares.grid, plants.cells))
        if self.mask:
            usable &= self.mask.shares_of_squares(cells, points, squares.side) > 0
        cells, points, counts = cells[usable], points[:, usable], counts[usable]
        totals = plants.counts.sum(axis=0)
        found = self._found(squares.grid, sparse.distinct(cells), plants.cells, totals, rng)
        found = self.patches.arranged(found, year) if self.patches else found
        placed = []
        for site, cell in zip(sites, itertools.cycle(found)):
            within = np.flatnonzero(cells == cell)
            x, y = points[:, rng.choice(within, p=counts[within] / counts[within].sum())]
            placed.append(replace(site, x=float(x), y=float(y)))
        return placed

    def find(
        self, grid: Grid, cells: Indices, plants: Counts, rng: np.random.Generator, money: float
    ) -> Indices:
        """The cells found this year, given the `plants` in each of the `cells` that have any.

        They are in the order of its priority, unless the `money` surely pays for them all.
        """
        chosen = self._in_place(grid, cells)
        most = self.cells_reached(chosen) * self.cell_cost(grid) + chosen.size * self.cost_visit
        if self.detection == 1 and most <= money * ROUND_OFF:
            return chosen
        return self._found(grid, chosen, cells, plants, rng)

    def _in_place(self, grid: Grid, cells: Indices) -> Indices:
        """The cells of its place and its mask, given the `cells` that hold plants."""
        if self.place == "everywhere":
            return self.allowed(grid.habitable_cells())
        return self.allowed(np.sort(cells[lie_in(self.place, grid, cells, self.width)]))

    def _found(
        self, grid: Grid, chosen: Indices, cells: Indices, plants: Counts, rng: np.random.Generator
    ) -> Indices:
        """Those of the `chosen` cells that are detected, in the order of its priority."""
        # One draw for every cell of the grid, so that compared options share random numbers.
        uniform_draws = rng.random(grid.cell_count)
        chosen = chosen[uniform_draws[chosen] < self.detection]
        merit = np.zeros(grid.cell_count)
        if self.priority == "densest":
            merit[cells] = plants
        elif self.priority in PARTS:
            merit[cells] = 1 + lie_in(self.priority, grid, cells, self.width)
        else:
            merit[chosen] = self.fixed_merit(grid, chosen)
        return np.asarray(chosen[np.lexsort((uniform_draws[chosen], -merit[chosen]))])

    def fixed_merit(self, grid: Grid, cells: Indices) -> Floats:
        """How early some cells come, as far as that does not depend on their plants."""
        if self.priority_map is not None:
            return self.priority_map[cells]
        if self.priority == "farthest":
            return grid.distance_from_start(cells)
        return np.zeros(cells.size)

    def shares(self, cells: Indices) -> Floats:
        """The share of each of some cells that it reaches, if it chooses them."""
        return np.ones(cells.size) if self.mask is None else self.mask.shares[cells].astype(float)

    def cells_reached(self, chosen: Indices) -> float:
        """The area that it reaches in the cells that it has chosen, in whole cells.

        A release lists a cell once for each site in it, and this is then the number of sites.
        """
        if self.release or self.mask is None or not self.mask.divided_cells.size:
            return chosen.size
        return float(self.shares(chosen).sum())

    def chances(self, grid: Grid) -> NDArray[np.float64]:
        """The chance that each cell of the grid is chosen, if that does not follow the plants."""
        from scipy.special import betaincc

        cells, chances = self.allowed(grid.habitable_cells()), np.zeros(grid.cell_count)
        most, found = self._affordable(grid), self.detection
        chances[cells] = found
        if most < self.cells_reached(cells):
            merit = self.fixed_merit(grid, cells)
            order = np.argsort(-merit)
            tie = np.unique(merit[order], return_inverse=True)[1]

            def mean_of_ties(values: Floats) -> Floats:
                return np.asarray((np.bincount(tie, values) / np.bincount(tie))[tie])

            # A cell that is found is chosen if there is money for it and those found ahead of it,
            # which are each taken to be of their mean size.
            ahead = np.arange(cells.size)
            mean_share = mean_of_ties(self.shares(cells[order])).cumsum() / (ahead + 1)
            paid_for = np.floor(most / mean_share)
            inner = paid_for.clip(1, np.maximum(ahead, 1))
            # The binomial chance that fewer than that are found ahead of it.
            fewer = betaincc(inner, np.maximum(ahead - inner + 1, 1), found)
            paid = np.where(paid_for > ahead, 1, fewer * (paid_for >= 1))
            chances[cells[order]] *= mean_of_ties(paid)
        return chances

    def allowed(self, cells: Indices) -> Indices:
        """Those of some cells that its mask covers any of."""
        return cells if self.mask is None else cells[self.mask.shares[cells] > 0]

    def _affordable(self, grid: Grid) -> float:
        """How many whole cells the budget pays for."""
        return self.budget / self.cell_cost(grid) * ROUND_OFF if self.cost else math.inf

    def to_dict(self) -> dict[str, Any]:
        """The treatment as run.json holds it."""
        keys = ["name", "change", "strengths", "place", "width", "detection", "cost", "budget"]
        keys += ["priority", *(_ITEMS if self.is_itemised else ())]
        plain = {key: getattr(self, key) for key in keys}
        if self.priority_map is not None:
            plain["priority_sha256"] = hashlib.sha256(self.priority_map.tobytes()).hexdigest()
        if self.patches:
            plain["patches"] = [list(each) for each in self.patches.by_year]
        return plain | {
            "change": self.change.to_dict(),
            "mask_sha256": None if self.mask is None else self.mask.sha256(),
            "budget": self.budget if self.budget < math.inf else None,
            "projected": self.is_projected,
            **({"approximate": True} if self.is_projected and self.follows_plants else {}),
            **({"release": self.release.to_dict()} if self.release else {}),
        }


def lie_in(place: str, grid: Grid, cells: Indices, width: float) -> NDArray[np.bool_]:
    """Which of the cells that hold plants lie in a place.

    Cells join one patch across gaps of up to about `width` metres. The front is the cells of the
    main patches within `width` of their outer edge, and the core is the rest of those patches.
    The edge of the grid is no edge of a patch, and nor is a hole within one.
    """
    from scipy import ndimage

    if place == "occupied" or not cells.size:
        return np.ones(cells.size, np.bool_)
    band = max(width / grid.cell_size, 1)
    y, x = np.divmod(cells, grid.width)
    margin = int(band / 2) + 2
    south, west = max(y.min() - margin, 0), max(x.min() - margin, 0)
    north, east = min(y.max() + margin + 1, grid.height), min(x.max() + margin + 1, grid.width)
    empty, spots = np.ones((north - south, east - west), np.bool_), (y - south, x - west)
    empty[spots] = False
    joined = ndimage.binary_fill_holes(ndimage.distance_transform_edt(empty) <= band / 2)
    patch = ndimage.label(joined, np.ones((3, 3)))[0][spots]
    sizes = np.bincount(patch)
    main = np.asarray(sizes[patch] >= _MAIN_SHARE * sizes.max())
    if place == "outliers":
        return ~main
    depth = np.inf if joined.all() else ndimage.distance_transform_edt(joined)[spots]
    return np.asarray(main & ((depth - int(band / 2) <= band) == (place == "front")))
