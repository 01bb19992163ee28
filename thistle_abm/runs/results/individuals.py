"""plants.csv and flights.csv: the single plants of a small run, and some of their seeds."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.census import MOST_SAMPLED, Engine, EventSample, Flowering, SeedRain
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.model.attack import Bernoulli, Beta
from thistle_abm.model.dispersal.kernels import POINTS
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.space.sites import Sites, rows_and_columns
from thistle_abm.space.squares import Squares
from thistle_abm.text import as_csv, guard_cell

_MOST_FLIGHTS = 300
_MOST_HELD_SEEDS = 20_000  # in a year whose arrays are put off
_FLIGHTS_PER_CELL = 3
_PAIRS_AT_ONCE = 20_000  # of a landing and a source: few enough to stay in the cache
_DISTANCES = 400  # at which a kernel's density is worked out
_LEAST_DENSITY = 1e-200  # so that every landing has some source


def sample_individuals(
    setup: Setup, engine: Engine, streams: Streams
) -> Callable[[], dict[str, Any]]:
    """A function that gives a year's single plants and seeds as arrays, unless they are too many.

    The work is put off, since many runs in memory are never asked for it.
    """
    cycle, sample = setup.cycle, engine.event_sample or EventSample()
    totals = dict(zip(cycle.census_stages, engine.census().totals, strict=True))
    sized = [name for name in cycle.focal_stages if cycle.stages[name].mesh]
    counted = [name for name in cycle.plant_stages if name not in sized]
    listed, counted = (sized + counted, []) if _focal_traits(cycle) else (sized, counted)
    if not sample.has_room(sum(int(totals[name]) for name in listed)):
        return dict
    placed = [
        Flowering(
            s, engine.positions(s), engine.sizes(s) if s in sized else None, {}, engine.traits(s)
        )
        for s in listed
    ]
    # Where a cell is large beside a flight, its count says little of where its plants stand.
    coarse = 0 < _FLIGHTS_PER_CELL * setup.typical_flight < setup.grid.cell_size
    at_sites = []
    if coarse and setup.grain != "cell" and sum(totals[name] for name in counted) <= MOST_SAMPLED:
        places = dict(zip(totals, engine.census().places, strict=True))
        at_sites = [(name, *places[name]) for name in counted]
    arrays = partial(_as_arrays, setup, engine.census().squares, placed, at_sites, sample, streams)
    if len(sample.flights) + sum(rain.sites.size for rain in sample.rains) > _MOST_HELD_SEEDS:
        return partial(dict, arrays())
    return arrays


def _focal_traits(cycle: LifeCycle) -> list[str]:
    return [name for name, trait in cycle.traits.items() if trait.species == cycle.focal.name]


def _as_arrays(
    setup: Setup,
    squares: Squares,
    placed: list[Flowering],
    at_sites: list[tuple[str, Sites, Counts]],
    sample: EventSample,
    streams: Streams,
) -> dict[str, Any]:
    cycle, rng = setup.cycle, streams.generator("watch")
    standing = [Flowering(n, squares.scattered(s.repeat(c)), None, {}) for n, s, c in at_sites]
    flowering = [
        Flowering(name, squares.scattered(sites), sizes, attack, traits)
        for name, sites, sizes, attack, traits in sample.flowering_at_sites
    ]
    groups = [(0, group) for group in (*placed, *standing)]
    groups += [(1, group) for group in (*sample.flowering, *flowering)]
    names, traits = list(cycle.stages), _focal_traits(cycle)
    columns = [np.zeros((6 + len(traits), 0))]
    for flowered, group in groups:
        sizes = np.nan if group.sizes is None else group.sizes
        damage = seed_damage(cycle, group) if flowered else np.nan
        row = names.index(group.stage), *group.positions, sizes, flowered, damage
        columns.append(np.array(np.broadcast_arrays(*row, *(group.traits[n] for n in traits))))
    flown = np.array(sample.flights).reshape(-1, 4)
    flights = [flown[rng.permutation(len(flown))[:_MOST_FLIGHTS]].T]
    for rain in sample.rains:
        if total := int(rain.landed.sum()):
            seeds = rng.choice(total, min(total, _MOST_FLIGHTS // len(sample.rains)), replace=False)
            landings = rain.sites[np.searchsorted(rain.landed.cumsum(), np.sort(seeds), "right")]
            flights.append(_traced_back(setup.squares, rain, landings, rng))
    return {"plants": np.hstack(columns), "flights": np.hstack(flights)}


def seed_damage(cycle: LifeCycle, group: Flowering) -> Floats | float:
    """The share of its seeds that each plant lost, against the kindest draws possible."""
    stage = cycle.stages[group.stage]
    if not stage.attacks:
        return np.nan
    own = {name: np.asarray(values) for name, values in group.traits.items()}
    base = cycle.conditions(checked=False).given(
        own if group.sizes is None else own | {"size": group.sizes}
    )
    drawn = stage.at_mean_attack(base).given({n: np.float64(v) for n, v in group.attack.items()})
    # A share or a yes-or-no may stand for escape as well as for harm.
    ends = [
        base.given(
            {n: np.float64(end * isinstance(a, Beta | Bernoulli)) for n, a in stage.attacks.items()}
        )
        for end in (0, 1)
    ]
    actual, one, other = (sum(seeds.mean(at) for seeds in stage.seeds) for at in (drawn, *ends))
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(1 - np.divide(actual, np.fmax(one, other)), 0, 1))


def write_individuals(
    plants: TextIO,
    flights: TextIO,
    setup: Setup,
    frames: Iterable[tuple[int, int, Mapping[str, Any]]],
) -> None:
    """Write both files from each (replicate, year, the arrays of `sample_individuals`)."""
    names = np.array([as_csv([[guard_cell(name)]])[:-1] for name in setup.cycle.stages])
    grid = setup.grid
    corner, traits = np.array(grid.corner)[:, None], _focal_traits(setup.cycle)

    def in_cells(positions: Floats) -> tuple[Indices, Indices]:
        rows, columns = rows_and_columns(Squares(grid).at(positions))
        return columns, rows

    def or_blank(values: Floats) -> NDArray[np.object_]:
        texts, known = np.full(values.size, "", object), ~np.isnan(values)
        texts[known] = [f"{value:.4g}" for value in values[known].tolist()]
        return texts

    def write(file: TextIO, row_format: str, *columns: NDArray[Any]) -> None:
        rows = zip(*(column.tolist() for column in columns), strict=True)
        file.write("".join([row_format % row for row in rows]))

    headings = "".join(f",trait_{name}" for name in traits)
    plants.write(f"replicate,year,stage,x,y,size,flowered,damage,x_m,y_m{headings}\n")
    flights.write("replicate,year,from_x,from_y,to_x,to_y,from_x_m,from_y_m,to_x_m,to_y_m\n")
    for replicate, year, frame in frames:
        if "plants" not in frame:
            continue
        (stage, _, _, size, flowered, damage), at = frame["plants"][:6], frame["plants"][1:3]
        write(
            plants,
            f"{replicate},{year},%s,%d,%d,%s,%d,%s,%.3f,%.3f{',%.7g' * len(traits)}\n",
            names[stage.astype(int)],
            *in_cells(at),
            or_blank(size),
            flowered.astype(int),
            or_blank(damage),
            *(at + corner),
            *frame["plants"][6:],
        )
        start, end = frame["flights"][:2], frame["flights"][2:]
        write(
            flights,
            f"{replicate},{year},%d,%d,%d,%d,%.3f,%.3f,%.3f,%.3f\n",
            *in_cells(start),
            *in_cells(end),
            *(start + corner),
            *(end + corner),
        )


def _traced_back(
    squares: Squares, rain: SeedRain, landings: Sites, rng: np.random.Generator
) -> Floats:
    """Draw each landing's origin, in proportion to every source's part in the rain on its square.

    Returns rows of from x, from y, to x and to y.
    """
    kernel, side, grid = rain.kernel, squares.side, squares.grid
    starts, ends = squares.scattered(rain.sources), squares.scattered(landings)
    farthest = np.hypot(*np.ptp(np.hstack([starts, ends]), axis=1))
    marks = np.geomspace(side / 2, farthest + side, _DISTANCES)
    density = np.exp(kernel.log_density(marks)) / (2 * np.pi * marks)
    # Within half a square, all that is known is the share of seeds that get no farther.
    density[0] = (1 - kernel.survival(marks[:1])[0]) / (np.pi * marks[0] ** 2)
    density = np.maximum(density, _LEAST_DENSITY)
    if kernel.facing is not None:
        by_point = POINTS * kernel.point_shares(marks) + 1e-12
        by_point[0] = 1
    draws, chosen = rng.random((landings.size, 1)), np.empty(landings.size, np.intp)
    step, per_mark = _PAIRS_AT_ONCE // starts.shape[1] + 1, 2 * np.log(marks[1] / marks[0])
    for batch in (slice(first, first + step) for first in range(0, landings.size, step)):
        moved = ends[:, batch, None] - starts[:, None]  # east and north, over (landing, source)
        if grid.wrap:
            sides = np.array(grid.sides)[:, None, None]
            moved -= sides * np.floor(moved / sides + 0.5)
        squared = (np.einsum("ils,ils->ls", moved, moved) / marks[0] ** 2).astype(np.float32)
        mark = (np.log(np.maximum(squared, 1)) / np.float32(per_mark) + 0.5).astype(np.intp)
        chances = density.take(mark) * rain.output
        if kernel.facing is not None:
            chances *= by_point[
                mark, np.rint(np.arctan2(*moved) * (POINTS / 2 / np.pi)).astype(int)
            ]
        shares = chances.cumsum(axis=1)
        chosen[batch] = (shares >= draws[batch] * shares[:, -1:]).argmax(axis=1)
    return np.vstack([starts[:, chosen], ends])
