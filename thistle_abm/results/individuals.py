"""plants.csv and flights.csv: the single plants of a small run, and some of their seeds."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.dispersal.kernels import POINTS, Kernel
from thistle_abm.dispersal.tables import offset_table
from thistle_abm.engines.base.census import Engine
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.witness import Flowering, Witness
from thistle_abm.lifecycle.attack import Bernoulli, Beta
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats, Indices
from thistle_abm.results.folder import FLIGHTS, PLANTS, replacing
from thistle_abm.space.grid import Grid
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
        damage = seed_damage(cycle, group) if flowered else np.nan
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
    # Seeds that fell together have no origins yet. Where it can, that work waits for the files.
    usual = list(cycle.kernels.values())
    for rain in witness.rains:
        if total := int(rain.landed.sum()):
            seeds = rng.choice(
                total, min(total, _MOST_FLIGHTS // len(witness.rains)), replace=False
            )
            landings = rain.cells[np.searchsorted(rain.landed.cumsum(), seeds, "right")]
            sources = np.array([rain.sources, rain.output])
            number = usual.index(rain.kernel) if rain.kernel in usual else None
            if number is None or f"landings{number}" in arrays:
                pairs = _traced_back(setup.grid, rain.kernel, landings, sources, rng)
                arrays["flights"] = np.vstack([arrays["flights"], pairs])
            else:
                arrays |= {f"landings{number}": landings, f"sources{number}": sources}
    return arrays


def seed_damage(cycle: LifeCycle, group: Flowering) -> Floats | float:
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
            pairs = [frame["flights"]]
            for n, kernel in enumerate(setup.cycle.kernels.values()):
                if f"landings{n}" in frame:
                    ends = frame[f"landings{n}"], frame[f"sources{n}"]
                    pairs.append(_traced_back(setup.grid, kernel, *ends, rng))
            for pair in np.vstack(pairs).tolist():
                (from_y, from_x), (to_y, to_x) = (divmod(cell, width) for cell in pair)
                flights.write(f"{replicate},{year},{from_x},{from_y},{to_x},{to_y}\n")


def _traced_back(
    grid: Grid, kernel: Kernel, landings: Indices, sources: Floats, rng: np.random.Generator
) -> Indices:
    """Draw each landing's origin, in proportion to every source's part in the rain on its cell.

    `sources` is a row of cells and a row of their outputs. Returns rows of (from, to).
    """
    origins, output = sources[0].astype(int), sources[1]
    dy, dx = (
        (to[:, None] - origin + side // 2) % side - side // 2 if grid.wrap else to[:, None] - origin
        for to, origin, side in zip(
            np.divmod(landings, grid.width), np.divmod(origins, grid.width), grid.shape, strict=True
        )
    )
    near = offset_table(kernel, grid.cell_size, (_TABLE_REACH, _TABLE_REACH))
    reach = len(near) // 2
    inside = near[reach + dy.clip(-reach, reach), reach + dx.clip(-reach, reach)]
    # Further out, a cell is small enough to stand for a point.
    rings = np.arange(1, np.hypot(*grid.shape) + 2)
    far = np.exp(kernel.log_density(rings * grid.cell_size)) * grid.cell_size / (2 * np.pi * rings)
    ring = np.maximum(np.sqrt(dy**2 + dx**2).round().astype(int), 1) - 1
    outside = far[ring]
    if kernel.facing is not None:
        point = np.round(np.arctan2(dx, dy) * (POINTS / 2 / np.pi)).astype(int)
        outside *= POINTS * kernel.point_shares(rings * grid.cell_size)[ring, point]
    chances = np.where(np.maximum(abs(dy), abs(dx)) <= reach, inside, outside) + 1e-300
    shares = np.cumsum(chances * output, axis=1)
    chosen = (shares >= rng.random((len(shares), 1)) * shares[:, -1:]).argmax(axis=1)
    return np.column_stack([origins[chosen], landings])
