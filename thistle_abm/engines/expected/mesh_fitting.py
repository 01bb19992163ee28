"""Choosing the tiles of the adaptive mesh: small squares where the density changes quickly."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.tile_fields import Field
from thistle_abm.engines.expected.tile_layers import MapLayer
from thistle_abm.engines.expected.tile_sums import unevenness
from thistle_abm.engines.expected.tiles import HALF, TILE, Keys, Layout, Levels
from thistle_abm.numeric import Floats
from thistle_abm.space.grid import Grid

_EVEN = 0.15  # Neighbouring squares that differ by less than this share need not be divided.
# Unevenness is worth dividing squares for if it passes this share of all individuals. A front with
# a wave speed is pulled along by its faint leading edge, so for that a far smaller number will do.
_LEAST_SHARE, _LEAST_AT_A_FRONT = 1e-5, 1e-3
_SMOOTH = 0.02  # A layer's mean will do in a square, if it changes by less of its range than this.
_FEW_PATCHES = 100  # With more, the share is smaller in proportion.


class _Watched:
    """A field whose unevenness matters if it passes the `least`, and what is known of it so far."""

    def __init__(self, field: Field, least: float) -> None:
        self.field, self.least = field, least
        self.scores: dict[int, tuple[Keys, Floats]] = {}
        self.above: tuple[Keys, Floats] | None = None  # on the last level that was scored


class MeshFitter:
    """Fits a layout to each year's population.

    Args:
        levels: The squares that it may use.
        detailed: Maps over cells, within which a mean will not do where anyone stands.
        most: How many squares there is room for.
        has_front: Whether the focal plant's front has a speed to be kept.

    Attributes:
        short_of_room: Whether it has ever left the mesh coarser than the population called for.
    """

    def __init__(
        self, levels: Levels, detailed: Sequence[Floats], most: int, *, has_front: bool
    ) -> None:
        self._levels, self._most, self._has_front = levels, most, has_front
        self._slopes = MapLayer(levels, _slopes(detailed, levels.grid)) if detailed else None
        self._strictness, self.short_of_room = 1.0, False

    def fit(
        self, species: Sequence[Sequence[Field]], patches: int, foreseen: Field | None
    ) -> Layout:
        """The layout for each species' stages, from so many patches, and for further arrivals."""
        watched, margin = [], math.inf
        for number, stages in enumerate(species):
            if not stages:
                continue
            totals = reduce(Field.plus, (each.of_all_classes() for each in stages))
            everyone = float(totals.at(self._levels.root).sum())
            least = enough = _LEAST_SHARE * everyone / max(patches / _FEW_PATCHES, 1)
            least = min(least / 10, _LEAST_AT_A_FRONT) if self._has_front or number else least
            watched.append(_Watched(totals, least))
            margin = min(margin, enough / least) if least else margin
        if foreseen is not None:
            watched.append(_Watched(foreseen, min(each.least for each in watched if each.least)))
        self._strictness = max(self._strictness / 4, 1)
        while (layout := self._refined(watched)) is None:
            self._strictness *= 4
        # Only if what was left out could matter to the totals.
        self.short_of_room |= self._strictness > 10 * margin
        return layout

    def _refined(self, watched: list[_Watched]) -> Layout | None:
        """Tiles that are divided wherever a field passes its least; None if they are too many."""
        levels, keys, count = self._levels, self._levels.root, 1
        leaves, divided = [], []
        for level in range(levels.top, 0, -1):
            is_uneven = np.zeros((keys.size, 2, 2), np.bool_)
            for each in watched:
                is_uneven |= self._scores(each, level, keys) > each.least * self._strictness
            wanted = tiles.parents_of(levels.near(tiles.quarters(keys, is_uneven)))
            is_divided = np.zeros(keys.size + 1, np.bool_)  # The last is for those not found.
            is_divided[tiles.find(keys, wanted)] = True
            if not (parents := keys[is_divided[:-1]]).size:
                break
            children = levels.children(parents)
            count += children.size - parents.size
            if count * TILE**2 > self._most:
                return None
            leaves.append(keys[~is_divided[:-1]])
            divided.append(parents)
            keys = children
        return Layout(
            np.concatenate([keys, *leaves[::-1]]), np.concatenate([keys[:0], *divided[::-1]])
        )

    def _scores(self, watched: _Watched, level: int, keys: Keys) -> Floats:
        """How much each quarter of some tiles calls for smaller squares."""
        if level in watched.scores:  # A stricter try has only tiles that the last one had.
            known, scores = watched.scores[level]
            return scores[tiles.find(known, keys)]
        levels, around = self._levels, self._levels.around(keys)
        watched.above = around, watched.field.at(around, watched.above)
        values = watched.above[1][0]
        scores = unevenness(
            around, values.ravel(), levels.shape(level), levels.grid.wrap, keys, _EVEN
        )
        # Larger squares come first, since the same unevenness puts plants farther astray.
        scores *= 2.0 ** min(level - 1, 6)
        if self._slopes and level > levels.of_cells:
            change = self._slopes.at(keys) * 2.0 ** (level - levels.of_cells)
            on_slopes = values[around.searchsorted(keys)] * (change > _SMOOTH)
            scores += on_slopes.reshape(-1, 2, HALF, 2, HALF).sum(axis=(2, 4))
        watched.scores[level] = keys, scores
        return scores


def _slopes(maps: Sequence[Floats], grid: Grid) -> Floats:
    """How much any of some maps changes from each cell to the next, as a share of its range."""
    steepest = np.zeros(grid.shape, np.float32)
    for each in (each.reshape(grid.shape) for each in maps if np.ptp(each)):
        steps = np.abs(np.diff(each, axis=0, append=each[-1:]))
        steps += np.abs(np.diff(each, axis=1, append=each[:, -1:]))
        np.maximum(steepest, steps / np.ptp(each), out=steepest, casting="same_kind")
    return np.asarray(steepest)
