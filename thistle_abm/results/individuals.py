"""plants.csv and flights.csv: the single plants of a small run, and some of their seeds."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.dispersal.tables import offset_table
from thistle_abm.lifecycle.attack import Bernoulli, Beta
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats, Indices
from thistle_abm.results.folder import FLIGHTS, PLANTS, replacing
from thistle_abm.simulation.census import Engine
from thistle_abm.simulation.setup import Setup
from thistle_abm.simulation.witness import Flowering, Witness
from thistle_abm.text import guard_cell

_MOST_FLIGHTS = 300
_TABLE_REACH = 24  # cells


def watched(setup: Setup, engine: Engine, rng: np.random.Generator) -> dict[str, Any]:
    """A year's single plants and seeds as arrays, or nothing if they are too many."""
    cycle, witness = setup.cycle, engine.witness or Witness()
    totals = dict(zip(cycle.census_stages, engine.census().totals, strict=True))
    sized = [name for name in totals if cycle.stages[name].mesh]
    if not witness.has_room(sum(int(totals[name]) for name in sized)):
        return {}
    groups = [(0, Flowering(s, engine.locations(s), engine.sizes(s), {})) for s in sized]
    groups += [(1, group) for group in witness.flowering]
    names, columns = list(cycle.stages), [np.zeros((5, 0))]
    for flowered, group in groups:
        sizes = np.nan if group.sizes is None else group.sizes
        damage = _damage(cycle, group) if flowered else np.nan
        columns.append(
            np.array(
                np.broadcast_arrays(names.index(group.stage), group.cells, sizes, flowered, damage)
            )
        )
    flights = np.array(witness.flights, np.int64).reshape(-1, 2)
    arrays = {
        "plants": np.hstack(columns),
        "flights": flights[rng.permutation(len(flights))[:_MOST_FLIGHTS]],
    }
    # Seeds that fell together have no origins yet. Those are drawn when the files are written.
    for rain in witness.rains:
        if total := int(rain.landed.sum()):
            seeds = rng.choice(
                total, min(total, _MOST_FLIGHTS // len(witness.rains)), replace=False
            )
            number = list(cycle.kernels).index(rain.kernel)
            arrays[f"landings{number}"] = rain.cells[
                np.searchsorted(rain.landed.cumsum(), seeds, "right")
            ]
            arrays[f"sources{number}"] = np.array([rain.sources, rain.output])
    return arrays


def _damage(cycle: LifeCycle, group: Flowering) -> Floats | float:
    """The share of its seeds that each plant lost, against the kindest draws possible."""
    stage = cycle.stages[group.stage]
    if not stage.attacks:
        return np.nan
    base = cycle.conditions(checked=False).given(
        {} if group.sizes is None else {"size": group.sizes}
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
    folder: Path, setup: Setup, seed: int, frames: Iterable[tuple[int, int, Mapping[str, Any]]]
) -> None:
    """Write both files from each (replicate, year, what `watched` gave)."""
    names, width = np.array([guard_cell(name) for name in setup.cycle.stages]), setup.grid.width
    with (
        replacing(folder / PLANTS) as plants_path,
        replacing(folder / FLIGHTS) as flights_path,
        plants_path.open("w", encoding="utf-8", newline="") as plants,
        flights_path.open("w", encoding="utf-8", newline="") as flights,
    ):
        plants.write("replicate,year,stage,x,y,size,flowered,damage\n")
        flights.write("replicate,year,from_x,from_y,to_x,to_y\n")
        for replicate, year, frame in frames:
            if "plants" not in frame:
                continue
            stage, cells, size, flowered, damage = frame["plants"]
            y, x = np.divmod(cells.astype(int), width)
            columns = [
                replicate,
                year,
                names[stage.astype(int)],
                x,
                y,
                size,
                flowered.astype(int),
                damage,
            ]
            table = pd.DataFrame(dict(enumerate(columns)))
            table.to_csv(
                plants, header=False, index=False, float_format="%.4g", lineterminator="\n"
            )
            rng = np.random.default_rng([seed, replicate, year])
            for pair in (*frame["flights"].tolist(), *_traced_back(setup, frame, rng)):
                (from_y, from_x), (to_y, to_x) = (divmod(cell, width) for cell in pair)
                flights.write(f"{replicate},{year},{from_x},{from_y},{to_x},{to_y}\n")


def _traced_back(
    setup: Setup, frame: Mapping[str, Any], rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Draw each landing's origin, in proportion to every source's part in the rain on its cell."""
    grid = setup.grid
    for number, kernel in enumerate(setup.cycle.kernels.values()):
        if f"landings{number}" not in frame:
            continue
        landings, (sources, output) = frame[f"landings{number}"], frame[f"sources{number}"]
        dy, dx = (
            _apart(to[:, None], origin, side, grid.wrap)
            for to, origin, side in zip(
                np.divmod(landings, grid.width),
                np.divmod(sources.astype(int), grid.width),
                grid.shape,
                strict=True,
            )
        )
        near = offset_table(kernel, grid.cell_size, (_TABLE_REACH, _TABLE_REACH))
        reach = len(near) // 2
        # Further out, a cell is small enough to stand for a point.
        rings = np.arange(1, np.hypot(*grid.shape) + 2)
        far = (
            np.exp(kernel.log_density(rings * grid.cell_size))
            * grid.cell_size
            / (2 * np.pi * rings)
        )
        inside = near[reach + np.minimum(dy, reach), reach + np.minimum(dx, reach)]
        outside = far[np.maximum(np.sqrt(dy**2 + dx**2).round().astype(int), 1) - 1]
        shares = np.cumsum(
            (np.where(np.maximum(dy, dx) <= reach, inside, outside) + 1e-300) * output, axis=1
        )
        chosen = (shares >= rng.random((len(shares), 1)) * shares[:, -1:]).argmax(axis=1)
        yield from zip(sources[chosen].astype(int).tolist(), landings.tolist(), strict=True)


def _apart(one: Indices, other: Indices, side: int, wrap: bool) -> Indices:
    gap = np.abs(one - other)
    return np.asarray(np.minimum(gap, side - gap) if wrap else gap)
