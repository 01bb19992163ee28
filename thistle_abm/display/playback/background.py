"""The ground of a page or film: all of it, and in its own cells wherever a reader will zoom."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thistle_abm.display.ground import CoverLegend, GroundPiece, read_ground, read_legend
from thistle_abm.display.map_cells import OccupiedCells
from thistle_abm.display.patches import Patch
from thistle_abm.display.playback.frames import ROUGH, coarser, pack, pack_whole
from thistle_abm.runs.results.stored_maps import StoredMaps

_MOST_SQUARES = 3_000_000
_LONGEST_CANVAS = 8192
_TILE = 64  # cells along a side of a piece of detail
_MOST_TILES = 1500
_MARGIN = 16  # cells of detail around a patch or an occupied cell


@dataclass(frozen=True, eq=False)
class Background:
    """Packed `pieces` of ground: the whole grid, then detail if that had to be coarsened.

    Attributes:
        complete: Whether every patch and occupied cell lies on ground in the map's own cells.
    """

    legend: CoverLegend | None
    pieces: list[dict[str, Any]]
    complete: bool

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        return sum(map(_size, self.pieces))

    @property
    def coarsening(self) -> str:
        """That the ground was coarsened, if it was."""
        block = self.pieces[0]["block"]
        where = "Away from the plants, and under some," if not self.complete else "Away from plants"
        return (
            f"{where} the ground is drawn in squares of {block} × {block} cells."
            if block > 1
            else ""
        )

    def for_page(self) -> dict[str, Any]:
        """What web/ground.js reads."""
        classes = [vars(each) for each in self.legend.classes] if self.legend else None
        return {"classes": classes, "pieces": self.pieces}


def read_background(
    maps: StoredMaps, patches: Sequence[Patch], reached: OccupiedCells, most_bytes: int
) -> Background | None:
    """The finest ground that takes about `most_bytes` at most; None if all ground is alike."""
    if "suitability" not in maps:
        return None
    legend, (height, width) = read_legend(maps), maps.shape
    least = max((width * height / _MOST_SQUARES) ** 0.5, max(width, height) / _LONGEST_CANVAS)
    block = int(np.ceil(least))
    while True:
        whole = _packed(read_ground(maps, (slice(0, height), slice(0, width)), block), legend)
        excess = _size(whole) / (most_bytes if block == 1 else most_bytes / 2)
        if excess <= 1 or block >= max(width, height):
            break
        block = coarser(block, excess)
    pieces, room = [whole], most_bytes - _size(whole)
    for x, y in _detailed_tiles(patches, reached, width, height) if block > 1 else ():
        view = slice(y * _TILE, (y + 1) * _TILE), slice(x * _TILE, (x + 1) * _TILE)
        piece = _packed(read_ground(maps, view, 1), legend)
        room -= _size(piece)
        if room < 0 or len(pieces) > _MOST_TILES:
            return Background(legend, pieces, complete=False)
        pieces.append(piece)
    return Background(legend, pieces, complete=True)


def _detailed_tiles(
    patches: Sequence[Patch], reached: OccupiedCells, width: int, height: int
) -> list[list[int]]:
    """The column and row of each tile near a patch's centre, then of those near other plants."""
    centres = np.array([(patch.x, patch.y) for patch in patches], np.int64).reshape(-1, 2)
    squares = reached.merged(_MARGIN)
    points = np.vstack([centres, np.column_stack([squares.x, squares.y]) * _MARGIN])
    corners = _MARGIN * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    tiles = (points[:, None] + corners).reshape(-1, 2).clip(0, (width - 1, height - 1)) // _TILE
    firsts = np.unique(tiles @ (1, width), return_index=True)[1]
    return list(tiles[np.sort(firsts)].tolist())


def _packed(piece: GroundPiece, legend: CoverLegend | None) -> dict[str, Any]:
    """Classes are stored plus 1. Suitability is left out where a class's own stands for it."""
    height, width = piece.suitability.shape
    packed = {"x": piece.x, "y": piece.y, "width": width, "height": height, "block": piece.block}
    if legend is None or piece.classes is None:
        return packed | {"classes": "", "suitability": pack(piece.suitability, ROUGH)}
    chances = np.array([*(each.suitability for each in legend.classes), 0], np.float32)
    by_class = (chances[piece.classes] == piece.suitability).all()
    return packed | {
        "classes": pack_whole(piece.classes.astype(np.int32) + 1),
        "suitability": "" if by_class else pack(piece.suitability, ROUGH),
    }


def _size(piece: dict[str, Any]) -> int:
    return 90 + len(piece["classes"]) + len(piece["suitability"])
