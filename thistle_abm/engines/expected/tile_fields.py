"""Amounts on tiles, and how they pass between levels: summed going up, shared out going down."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.tile_layers import WHOLE, Weights
from thistle_abm.engines.expected.tiles import HALF, ROW, TILE, Keys, Layout, Levels, Tree
from thistle_abm.numeric import Floats, Indices
from thistle_abm.space.sites import distinct


@dataclass(frozen=True, eq=False)
class Field:
    """Amounts that can be read on any tile of the map.

    Attributes:
        tree: The tiles on which they are known.
        first: Over (class, tile, row, column), all that lies in each square of its first tiles.
        rest: The same for the others. So a mesh's own numbers need not be copied.
        weights: How the amount in a square is shared out among smaller ones.
    """

    tree: Tree
    first: Floats
    rest: Floats
    weights: Weights

    @classmethod
    def of(cls, tree: Tree, first: Floats, weights: Weights) -> Self:
        """From the amounts on the `first` tiles of a tree, which are its leaves."""
        first, count = np.ascontiguousarray(first), first.shape[1]
        rest, parents = (
            np.zeros((len(first), tree.keys.size - count, TILE, TILE)),
            tree.parents - count,
        )
        for own, sums in zip(first, rest, strict=True):
            add_to_parents(tree.keys[:count], own, parents, sums)
            add_to_parents(tree.keys[count:], sums, parents[count:], sums)
        return cls(tree, first, rest, weights)

    @classmethod
    def on_level(cls, levels: Levels, keys: Keys, amounts: Floats, weights: Weights) -> Self:
        """From the amounts on some sorted tiles of one level."""
        each = [keys]
        while each[-1].size and each[-1][0] != levels.root[0]:
            each.append(distinct(tiles.parents_of(each[-1])))
        return cls.of(Tree(np.concatenate(each) if keys.size else levels.root), amounts, weights)

    @classmethod
    def of_unit_values(cls, layout: Layout, on_leaves: Floats, weights: Weights) -> Self:
        """The transpose of a field: the value of a unit in any square, from that on the leaves.

        A unit on a larger square is shared out by `weights`, and so has their weighted mean.
        """
        values = np.zeros((len(on_leaves), layout.keys.size, TILE, TILE))
        values[:, : layout.leaves.size] = on_leaves
        order = layout.keys.argsort()
        for _, span in tiles.by_level(layout.keys[order]):
            keys, parents = layout.keys[order[span]], layout.parents[order[span]]
            shares = weights(keys)
            for each in values:
                add_to_parents(keys, each[order[span]] * shares, parents, each)
        return cls(layout, values, values[:, :0].copy(), lambda _: WHOLE)

    def of_all_classes(self) -> Self:
        """The sum of its classes, as one."""
        if len(self.first) == 1:
            return self
        first, rest = (each.sum(axis=0, keepdims=True) for each in (self.first, self.rest))
        return replace(self, first=first, rest=rest)

    def plus(self, other: Self) -> Self:
        """The sum of two fields that have the same weights."""
        if other.tree is self.tree:
            return replace(self, first=self.first + other.first, rest=self.rest + other.rest)
        keys = distinct(np.concatenate([self.tree.keys, other.tree.keys]))
        both = self.at(keys) + other.at(keys)
        return replace(self, tree=Tree(keys), first=both, rest=both[:, :0].copy())

    def at(self, keys: Keys, above: tuple[Keys, Floats] | None = None) -> Floats:
        """The amounts on some sorted tiles. It is faster given those on all their parents."""
        found, missing = _copied(self.first, self.rest, self.tree.find(keys))
        if missing.size:
            own = keys[missing]
            parents, shares = tiles.parents_of(own), self.weights(own)
            if above is None:
                above = (wanted := distinct(parents)), self.at(wanted)
            places = tiles.find(above[0], parents)
            for each, larger in zip(found, above[1], strict=True):
                share_out(keys, missing, places, shares, larger, each, False)
        return found


def joined(parts: list[Floats], species_of: Indices) -> Floats:
    """Put each species' classes back in their places, along the first axis."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((species_of.size, *parts[0].shape[1:]))
    for species, part in enumerate(parts):
        whole[species_of == species] = part
    return whole


@compiled
def _copied(first: Floats, rest: Floats, places: Indices) -> tuple[Floats, Indices]:
    """The tiles at some places, and which of those are −1, whose values are left unset."""
    found, split = np.empty((len(first), places.size, TILE, TILE)), first.shape[1]
    missing, count = np.empty(places.size, np.int64), 0
    for i in range(places.size):
        missing[count] = i
        count += places[i] < 0
        is_first = places[i] < split
        place = np.uint64(places[i] if is_first else places[i] - split)
        for kind in range(len(first) if places[i] >= 0 else 0):
            for up in range(TILE):
                for across in range(TILE):
                    at = kind, place, up, across
                    found[kind, i, up, across] = first[at] if is_first else rest[at]
    return found, missing[:count]


@compiled
def add_to_parents(keys: Keys, values: Floats, parents: Indices, out: Floats) -> None:
    """Add the amounts on each tile in turn to its parent's place in `out`, if that is 0 or more."""
    for i in range(keys.size):
        if parents[i] < 0:
            continue
        # Unsigned places spare the test for a negative index.
        parent, south, west = np.uint64(parents[i]), keys[i] >> ROW & 1, keys[i] & 1
        for up in range(HALF):
            for across in range(HALF):
                row, column = 2 * up, 2 * across
                left = values[i, row, column] + values[i, row + 1, column]
                right = values[i, row, column + 1] + values[i, row + 1, column + 1]
                out[parent, south * HALF + up, west * HALF + across] += left + right


@compiled
def share_out(
    keys: Keys,
    places: Indices,
    parents: Indices,
    weights: Floats,
    above: Floats,
    out: Floats,
    add: bool,
) -> None:
    """Give each square of some tiles its weight times the value of the square above it.

    The tiles are taken from last to first. They have `places` in `keys` and `out`, and their
    `parents` have places in `above`. The results replace those in `out`, unless asked to `add`.
    """
    for i in range(places.size - 1, -1, -1):
        place, parent = np.uint64(places[i]), np.uint64(parents[i])
        own = np.uint64(min(i, len(weights) - 1))
        south, west = (keys[place] >> ROW & 1) * HALF, (keys[place] & 1) * HALF
        for up in range(TILE):
            for across in range(TILE):
                share = (
                    weights[own, up, across] * above[parent, south + up // 2, west + across // 2]
                )
                out[place, up, across] = out[place, up, across] + share if add else share
