"""The cells of maps.nc that hold anything, read without touching empty ground."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.results.stored_maps import StoredMaps

LEAST_DRAWN = 0.05  # expected individuals in a square; less is not drawn
LEAST_COLOUR_RANGE = 100  # A colour scale of density spans at least this factor.
REACH_LAYERS = ("reached", "occupancy", "arrival_year")
_LEAST_EXPECTED = 1e-3  # in a cell; less is not read
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class OccupiedCells:
    """Some cells, or squares of cells: their columns, their rows, and values over (layer, cell)."""

    x: Indices
    y: Indices
    values: Floats

    def __len__(self) -> int:
        return len(self.x)

    def where(self, chosen: NDArray[Any]) -> "OccupiedCells":
        """Those that a mask or a list of places picks."""
        if chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        return OccupiedCells(self.x[chosen], self.y[chosen], self.values.take(chosen, axis=1))

    def total(self, layers: Sequence[int]) -> "OccupiedCells":
        """The sum of some layers, where it is above zero."""
        values = self.values[list(layers)].sum(axis=0, keepdims=True)
        return OccupiedCells(self.x, self.y, values).where(values[0] > 0)

    def within(self, view: tuple[slice, slice]) -> "OccupiedCells":
        """Those in some rows and columns, counted from the first of each."""
        rows, columns = view
        x, y = self.x - columns.start, self.y - rows.start
        inside = (x >= 0) & (y >= 0) & (self.x < columns.stop) & (self.y < rows.stop)
        return OccupiedCells(x, y, self.values).where(inside)

    def merged(self, block: int) -> "OccupiedCells":
        """Squares of `block` cells a side, row by row, with the sum of each."""
        if not len(self):
            return self
        x, y = (self.x, self.y) if block == 1 else (self.x // block, self.y // block)
        squares = y * (int(x.max()) + 1) + x
        order = np.argsort(squares, kind="stable")
        firsts = np.flatnonzero(np.diff(squares[order], prepend=-1))
        values = self.values.take(order, axis=1)
        if firsts.size < order.size:
            values = np.add.reduceat(values, firsts, axis=1)
        return OccupiedCells(x[order[firsts]], y[order[firsts]], values)

    def averaged(self, block: int) -> "OccupiedCells":
        """As `merged`, with the mean of those cells of a square that are listed."""
        with_ones = np.vstack([self.values, np.ones(len(self))])
        sums = OccupiedCells(self.x, self.y, with_ones).merged(block)
        return OccupiedCells(sums.x, sums.y, sums.values[:-1] / sums.values[-1])

    def areas(self, block: int, shape: tuple[int, ...]) -> Indices:
        """How many cells each square holds; a grid of `shape` may cut the last ones short."""
        high = np.minimum(block, shape[0] - self.y * block)
        return np.asarray(high * np.minimum(block, shape[1] - self.x * block))

    def per_cell(self, block: int, shape: Sequence[int]) -> Floats:
        """The first layer's mean in every square of a grid of `shape`, over (y, x)."""
        high, wide = (np.minimum(block, side - np.arange(0, side, block)) for side in shape)
        squares = self.y // block * wide.size + self.x // block
        sums = np.bincount(squares, self.values[0], high.size * wide.size)
        return np.asarray(sums.reshape(high.size, wide.size) / np.outer(high, wide))

    def picture(self, shape: tuple[int, ...]) -> Floats:
        """The first layer over (y, x), with NaN elsewhere."""
        pixels = np.full(shape, np.nan)
        pixels[self.y, self.x] = self.values[0]
        return pixels


def joined(parts: Sequence[OccupiedCells], layers: int = 1) -> OccupiedCells:
    """Concatenate several sets of cells."""
    none = OccupiedCells(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((layers, 0)))
    x, y, values = zip(*((part.x, part.y, part.values) for part in (none, *parts)), strict=True)
    return OccupiedCells(np.concatenate(x), np.concatenate(y), np.concatenate(values, axis=1))


def read_stage_maps(maps: StoredMaps, replicate: int | None, year: int) -> OccupiedCells | None:
    """Each stage's counts in a year of a replicate; None if that map was not kept.

    If `replicate` is None, they are the expected counts of the spatial projection.
    """
    if year >= maps.sizes["year"]:
        return None
    name, place = ("expected", (year,)) if replicate is None else ("count", (replicate, year))
    least = _LEAST_EXPECTED if replicate is None else 1
    if replicate is None and np.isnan(maps.read(name, year, 0, 0, 0)):
        return None
    parts = []
    for box in maps.filled_boxes(name, place, least):
        values = maps.read(name, *place, _ALL, *box)
        parts.append(_listed(values, values.max(axis=0) >= least, box))
    return joined(parts, maps.sizes["stage"])


def read_trait_map(
    maps: StoredMaps, name: str, stages: Sequence[int], replicate: int, year: int
) -> OccupiedCells:
    """The number of individuals of some stages in each cell, and the sum of a trait over them."""
    trait, parts = maps.read("trait").tolist().index(name), []
    for box in maps.filled_boxes("count", (replicate, year), 1):
        counts = maps.read("count", replicate, year, _ALL, *box)[list(stages)].sum(axis=0)
        means = maps.read("trait_mean", replicate, year, trait, *box)
        parts.append(_listed(np.array([counts, counts * means]), np.isfinite(means), box))
    return joined(parts, 2)


def read_reach(maps: StoredMaps) -> OccupiedCells:
    """The cells that any replicate reached, with the values of `REACH_LAYERS`."""
    parts = []
    for box in maps.filled_boxes("reached", (), np.finfo(np.float32).tiny):
        values = np.array([maps.read(name, *box) for name in REACH_LAYERS])
        parts.append(_listed(values, values[0] > 0, box))
    return joined(parts, len(REACH_LAYERS))


def _listed(
    values: NDArray[Any], kept: NDArray[np.bool_], box: tuple[slice, slice]
) -> OccupiedCells:
    places = np.flatnonzero(kept)
    y = places // kept.shape[1]
    x, listed = places - y * kept.shape[1], values.reshape(len(values), -1).take(places, axis=1)
    return OccupiedCells(x + box[1].start, y + box[0].start, listed.astype(np.float64))
