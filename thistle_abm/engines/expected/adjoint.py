"""The future harm of one more individual, at each place and year: the projection's adjoint.

The projection runs forward to the horizon, and then values pass back through it a year at a time.
Only so many censuses are held as fit in memory; the others are worked out again when needed.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.harm import Benefits, BlockMap
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.treatment import Treatment
from thistle_abm.engines.expected.flows import weighted_sum
from thistle_abm.engines.expected.reverse_year import ByStage, ReversibleProjection
from thistle_abm.engines.expected.zone import of_all_sizes
from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats

MOST_HELD = 600_000_000  # bytes, of censuses
MOST_KEPT = 300_000_000  # bytes, of finished maps
_MOST_VALUE = 1e36  # Maps are stored in single precision.


@dataclass(frozen=True, eq=False)
class FutureHarm:
    """Harm after each census, up to the horizon. Maps are by year, with a value for each stage.

    Within a cell, an individual has the place and size of those that are expected there.

    Attributes:
        total: The projected harm of the whole run.
        per_plant: The harm that one more individual adds.
        expected: The expected number in one cell.
        savings: For each probed treatment, how much of that harm it averts, in the years it acts.
        per_founder: For each of `Setup.placed`, the harm that one more founder there adds.
        notes: Where all this is approximate.
    """

    total: float
    per_plant: Mapping[int, BlockMap]
    expected: Mapping[int, BlockMap]
    savings: Mapping[str, Mapping[int, BlockMap]]
    per_founder: Floats
    notes: tuple[str, ...]

    def benefits(self, treatment: str) -> Benefits:
        """What a probed treatment needs for the priority "benefit"."""
        return Benefits(self.per_plant, self.savings[treatment])


def projected_harm(setup: Setup, years: int) -> float:
    """The harm in the projection of a run of so many years, as `setup.harm` counts it."""
    projection, last, total = ReversibleProjection(setup), setup.harm.last_year(years), 0.0
    meter = _HarmMeter(setup, last)
    for _ in range(last):
        projection.step()
        total += meter.measure(projection)[0]
    return total


def future_harm(
    setup: Setup,
    years: int,
    treatments: Sequence[Treatment] = (),
    advance: Callable[[int], None] | None = None,
    kept: Collection[int] | None = None,
) -> FutureHarm:
    """The derivatives of `projected_harm`, under the set-up's own treatments.

    If harm is credited to "descendants", they are those with every density held as it is.

    Args:
        setup: What to project, and what counts as harm.
        years: The length of the run, which is the horizon unless `setup.harm` has its own.
        treatments: Further ones to probe. They act nowhere.
        advance: Is told of each step, of which there are two for each year to the horizon.
        kept: The years whose maps are wanted; by default all.

    Raises:
        InputError: If insects lay eggs in the model, or the harm is too great to hold.
    """
    if setup.cycle.hosts and setup.crowding:
        raise InputError(
            f"{setup.cycle.origin}: future harm cannot be worked out for a model in which insects "
            "lay eggs. Use a scenario with a fixed rate of attack, or another priority."
        )
    last, advance = setup.harm.last_year(years), advance or (lambda _: None)
    meter, total, widest = _HarmMeter(setup, last), 0.0, 0.0
    wanted = sorted(set(range(last)) & set(range(last) if kept is None else kept))
    per_plant, expected, added = {}, {}, dict[Introduction, float]()
    savings: dict[str, dict[int, BlockMap]] = {each.name: {} for each in treatments}
    values: ByStage = {}
    thinned = short_of_room = False
    start = ReversibleProjection(setup, treatments)
    with np.errstate(over="ignore", invalid="ignore"):
        for census in _backwards(start, last, MOST_HELD, advance):
            year, short_of_room = census.year, short_of_room or census.mesh.short_of_room
            if values:
                work = census.copy()
                values, averted = work.step_back(values)
                _check_size(values, year)
                if year in wanted:
                    blocks = _Blocks(setup, work)
                    per_plant[year], expected[year] = blocks.means(values), blocks.numbers()
                    for name, own in averted.items():
                        savings[name][year] = blocks.means(own)
                    widest = max(widest, blocks.widest)
                    each = per_plant[year].nbytes * (2 + len(treatments))
                    if len(per_plant) == 1 and (every := each * len(wanted) // MOST_KEPT + 1) > 1:
                        acting = ([y for y in wanted if t.strength(y)] for t in treatments)
                        firsts = [year for own in acting for year in own[:1]]
                        wanted, thinned = wanted[::every] + firsts, True
                values = work.refits_back(values)[0]
                advance(1)
            harm, slopes = meter.measure(census)
            total += harm
            values = {name: own + values.get(name, 0) for name, own in slopes.items()}
            _check_size({"all": np.array(harm)}, year)
            values, own_added = census.refits_back(values)
            for founders, value in own_added.items():
                added[founders] = added.get(founders, 0) + value
    notes = [*start.notes, *_limits(setup, widest, short_of_room)]
    if thinned:
        shown = ", ".join(map(str, sorted(per_plant)))
        notes.append(f"To fit in memory, future harm is kept only for the years {shown}.")
    per_founder = np.array([added.get(e, 0) / e.count if e.count else np.nan for e in setup.placed])
    return FutureHarm(total, per_plant, expected, savings, per_founder, tuple(notes))


def _check_size(values: ByStage, year: int) -> None:
    if not all(np.abs(own).max() < _MOST_VALUE for own in values.values()):
        raise InputError(
            f"harm.horizon: from year {year}, the projected harm passes {_MOST_VALUE:g}. Choose a "
            "nearer horizon."
        )


def _backwards(
    start: ReversibleProjection, last: int, room: float, advance: Callable[[int], None]
) -> Iterator[ReversibleProjection]:
    """The projection at each census from `last` back to its own, holding about `room` bytes."""
    held, every, running = [start], 1, start.copy()
    while running.year < last:
        running.step()
        advance(1)
        if (running.year - start.year) % every == 0:
            held.append(running.copy())
        if len(held) > 4 and sum(map(_bytes_of, held)) > room / 2:
            held, every = held[::2], 2 * every
    del running
    while held:
        first = held.pop()
        if first.year == last:
            yield first
        else:
            yield from _backwards(first, last, room / 2, lambda _: None)
        last = first.year - 1


def _bytes_of(projection: ReversibleProjection) -> int:
    """Its numbers, and about four more arrays for its mesh."""
    arrays = projection.numbers.values()
    return sum(each.nbytes for each in arrays) + 4 * 8 * len(next(iter(arrays)))


class _HarmMeter:
    """The harm at one census."""

    def __init__(self, setup: Setup, last_year: int) -> None:
        grid, worth = setup.grid, setup.harm.worth
        self._setup, self._last_year = setup, last_year
        self._habitable: np.ndarray = np.zeros(grid.cell_count, np.float32)
        self._habitable[grid.habitable_cells()] = 1
        self._worth = None if worth is None else worth * self._habitable

    def measure(self, projection: ReversibleProjection) -> tuple[float, ByStage]:
        """The harm, and its derivative with respect to each of the projection's numbers."""
        harm, cycle, mesh = self._setup.harm, self._setup.cycle, projection.mesh
        counted = cycle.plant_stages if harm.measure == "plants" else cycle.focal_stages
        numbers = np.sum([projection.numbers[name].sum(axis=1) for name in counted], axis=0)
        slopes = np.full(numbers.size, harm.weight(projection.year, self._last_year))
        if self._worth is not None:
            slopes *= mesh.means_of(self._worth) / mesh.means_of(self._habitable).clip(1e-30)
        if harm.measure == "plants":
            total = float(slopes @ numbers)
        else:
            groups, cell = mesh.cell_groups, self._setup.grid.cell_area
            areas = mesh.places()[1] ** 2 * mesh.means_of(self._habitable)
            each = (np.bincount(groups, numbers) / (np.bincount(groups, areas) / cell).clip(1))[
                groups
            ]
            total = float(slopes @ (areas * -np.expm1(-each)))
            if harm.credit == "marginal":
                slopes *= cell * np.exp(-each)
            else:  # Those in a cell share it equally.
                slopes *= cell * -np.expm1(-each.clip(1e-300)) / each.clip(1e-300)
        return total, {
            name: np.broadcast_to(slopes[:, None] if name in counted else 0.0, own.shape)
            for name, own in projection.numbers.items()
        }


class _Blocks:
    """A projection's squares as blocks of whole cells.

    Attributes:
        widest: The side of the largest block, in metres.
    """

    def __init__(self, setup: Setup, projection: ReversibleProjection) -> None:
        self._setup, self._numbers, grid = setup, projection.numbers, setup.grid
        self._groups, (middles, sides) = projection.mesh.cell_groups, projection.mesh.places()
        # Squares of one group lie in runs, which are faster to add up.
        self._runs = np.flatnonzero(np.diff(self._groups, prepend=-1))
        one_of = np.zeros(self._groups.max() + 1, np.int64)
        one_of[self._groups[self._runs]] = self._runs
        self._squares = self._summed(np.ones(sides.size))
        self._totals = {
            name: self._summed(of_all_sizes(own)) for name, own in self._numbers.items()
        }
        self._sides = np.rint(sides[one_of] / grid.cell_size).astype(np.int64).clip(1)
        columns, rows = (middles[:, one_of] / grid.cell_size).astype(np.int64) // self._sides
        columns, rows = columns * self._sides, rows * self._sides
        self._corners = rows * grid.width + columns
        on_map = np.flatnonzero((rows < grid.height) & (columns < grid.width))
        on_map = on_map[np.argsort(self._corners[on_map])]
        self._by_side = {int(n): on_map[self._sides[on_map] == n] for n in set(self._sides[on_map])}
        self.widest = max(self._by_side) * grid.cell_size
        habitable: np.ndarray = np.zeros(grid.cell_count, np.float32)
        habitable[grid.habitable_cells()] = 1
        shares = projection.mesh.means_of(habitable)[one_of]
        heights = np.minimum(self._sides, grid.height - rows)
        self._cells = (shares * heights * np.minimum(self._sides, grid.width - columns)).clip(1)

    def means(self, values: ByStage) -> BlockMap:
        """Each stage's mean, weighted by the expected numbers, or evenly where there are none."""
        columns = []
        for name, own in values.items():
            even = self._summed(weighted_sum(own, self._setup.founder_sizes[name])) / self._squares
            weights, sums = self._totals[name], self._summed(weighted_sum(self._numbers[name], own))
            columns.append(np.divide(sums, weights, out=even, where=weights > 1e-200))
        return self._as_map(columns)

    def numbers(self) -> BlockMap:
        """The expected number of each stage in one habitable cell."""
        return self._as_map([each / self._cells for each in self._totals.values()])

    def _summed(self, values: Floats) -> Floats:
        sums = np.bincount(self._groups[self._runs], np.add.reduceat(values, self._runs))
        return np.asarray(sums, np.float64)

    def _as_map(self, columns: list[Floats]) -> BlockMap:
        values = np.column_stack(columns).astype(np.float32)
        blocks = {side: (self._corners[own], values[own]) for side, own in self._by_side.items()}
        return BlockMap(self._setup.grid.width, blocks)


def _limits(setup: Setup, widest: float, short_of_room: bool) -> Iterator[str]:
    """What the user should know of future harm, on a mesh with squares up to `widest` metres."""
    if setup.crowding and setup.cycle.densities and setup.harm.credit == "descendants":
        yield (
            "Future harm is all that a plant's descendants do. It overstates the gain from "
            "thinning a crowded patch, which others would fill, and over a long horizon the harm "
            "of a lone plant on empty ground, whose offspring would come to crowd one another."
        )
    elif setup.crowding and setup.cycle.densities:
        yield (
            "Future harm is that of a small change in numbers. It understates the gain from "
            "clearing a whole crowded patch, and over a long horizon it overstates the harm of a "
            "lone plant on empty ground, whose offspring would come to crowd one another."
        )
    if widest > setup.grid.cell_size:
        yield (
            f"Where few plants are expected, future harm is a mean over squares up to "
            f"{widest:,.6g} m wide, and misses the detail of the map within them."
        )
    if short_of_room:
        yield (
            "To fit in memory, future harm was found on larger squares than its fronts call for. "
            "That alone can make like patches differ by a third or more, so do not rank by smaller "
            "differences. A smaller 'window' of the map is more exact."
        )
    if setup.harm.measure == "area":
        yield (
            "The projected area takes each cell's plants and seeds to be a Poisson number. Real "
            "ones are clumped, so they cover less."
        )
    if setup.cycle.traits:
        yield "Future harm gives every plant the starting mean of each trait: nothing evolves."
    if names := [repr(t.name) for t in setup.treatments if t.follows_plants and t.is_projected]:
        yield (
            f"Future harm allows for {' and '.join(names)} approximately, and takes it that one "
            "more plant does not change which cells are treated."
        )
    if names := [repr(t.name) for t in setup.treatments if not t.is_projected]:
        yield f"Future harm leaves out {' and '.join(names)}, whose sites cannot be foreseen."
