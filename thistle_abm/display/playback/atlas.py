"""Every map of a run, read a layer at a time and made to fit a page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from thistle_abm.display.playback.frames import (
    Frame,
    block_for,
    body_box,
    cells_in_blocks,
    mean_frame,
    occupied_box,
)
from thistle_abm.display.playback.packing import CLOSE, EXACT, ROUGH
from thistle_abm.space.grid import merge_cells

if TYPE_CHECKING:
    import xarray

FAINTEST = 0.05  # expected individuals in a square; less is not drawn
_LEAST_KEPT = 1e-3
_MOST_SQUARES = 512 * 512  # in a frame, so that scrubbing keeps up
_MOST_STILL_SQUARES = 400 * 400
_SAMPLED_YEARS = 4


@dataclass
class Atlas:
    """The maps of the years shown. A year that has no map is None.

    Attributes:
        block: How many cells along each side were added into one square.
        simulated: Each replicate's frames, with a layer for each stage.
        projected: The projection's frames, likewise.
        peaks: The most individuals per cell in any frame, for each group of stages.
        body: The west, south, east and north limits of what shows, in cells, without stragglers.
        stills: Maps of the whole run, by name. Years of arrival are stored plus 1.
    """

    block: int
    peaks: list[float]
    simulated: list[list[Frame | None]] = field(default_factory=list)
    projected: list[Frame | None] = field(default_factory=list)
    body: list[int] | None = None
    stills: dict[str, Frame] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        frames = [*self.projected, *(f for row in self.simulated for f in row)]
        return sum(frame.size for frame in [*frames, *self.stills.values()] if frame)


@dataclass(frozen=True)
class MapReader:
    """Reads maps.nc for some years and replicates.

    Attributes:
        groups: The stages, by number, that are to be shown added up.
        advance: Called with 1 after each frame.
    """

    maps: "xarray.Dataset"
    years: Sequence[int]
    replicates: Sequence[int]
    groups: Sequence[Sequence[int]]
    advance: Callable[[int], None]

    def atlas(self, most_bytes: int) -> Atlas:
        """The finest maps that take no more than `most_bytes`."""
        block = self._likely_block(most_bytes)
        while (atlas := self._read(block)).size > most_bytes and block < max(self._shape):
            block = int(block * (atlas.size / most_bytes) ** 0.5) + 1
        return atlas

    @property
    def _shape(self) -> tuple[int, int]:
        return self.maps.sizes["y"], self.maps.sizes["x"]

    def _layers(self, replicate: int | None, year: int) -> list[NDArray[Any]] | None:
        """Each stage's map in one replicate, or in the projection."""
        if year >= self.maps.sizes["year"]:
            return None
        source = self.maps["expected" if replicate is None else "count"].variable
        place = (year,) if replicate is None else (replicate, year)
        layers = [source[(*place, n)].to_numpy() for n in range(self.maps.sizes["stage"])]
        if replicate is not None:
            return layers
        return None if np.isnan(layers[0].flat[0]) else [x * (x >= _LEAST_KEPT) for x in layers]

    def _likely_block(self, most_bytes: int) -> int:
        """Judge from a few years, since reading them all again is slow."""
        chosen = np.linspace(0, len(self.years) - 1, _SAMPLED_YEARS + 1)[1:].round().astype(int)
        block, size = 1, 0.0
        for replicate in (None, *self.replicates[:1]):
            for index in chosen:
                if layers := self._layers(replicate, self.years[index]):
                    block = max(block, block_for(occupied_box(layers), _MOST_SQUARES))
                    frame = Frame.of([merge_cells(x, block) for x in layers], block, ROUGH)
                    copies = 1 if replicate is None else len(self.replicates)
                    size += copies * frame.size * block**2 * len(self.years) / len(chosen)
        return min(max(block, int(np.ceil((size / most_bytes) ** 0.5))), max(self._shape))

    def _read(self, block: int) -> Atlas:
        atlas = Atlas(block, [0.0] * len(self.groups))
        atlas.projected, expected_arrival = self._follow(atlas, None)
        arrivals, years = np.zeros(self._shape, np.float32), np.zeros(self._shape, np.float32)
        for replicate in self.replicates:
            frames, arrival = self._follow(atlas, replicate)
            atlas.simulated.append(frames)
            arrivals += np.isfinite(arrival)
            years += np.nan_to_num(arrival)
        stills: dict[str, NDArray[Any]] = {"projected_arrival": expected_arrival + 1}
        if "reached" in self.maps:
            stills["reached"] = self.maps["reached"].to_numpy()
            stills["arrival"] = self.maps["arrival_year"].to_numpy() + 1
        elif self.replicates:
            stills["reached"] = arrivals / len(self.replicates)
            stills["arrival"] = years / np.where(arrivals > 0, arrivals, np.nan) + 1
        if "suitability" in self.maps:
            stills["habitat"] = self.maps["suitability"].to_numpy()
        for name, values in stills.items():
            precision = ROUGH if name == "habitat" else CLOSE
            atlas.stills[name] = mean_frame(values, _MOST_STILL_SQUARES, precision)
        return atlas

    def _follow(
        self, atlas: Atlas, replicate: int | None
    ) -> tuple[list[Frame | None], NDArray[np.float32]]:
        """One source's frames, and the first year that each cell held a whole individual."""
        frames: list[Frame | None] = []
        arrival = np.full(self._shape, np.nan, np.float32)
        cells = cells_in_blocks(self._shape, atlas.block)
        precision = EXACT if replicate is not None and atlas.block == 1 else ROUGH
        for year in self.years:
            self.advance(1)
            if (layers := self._layers(replicate, year)) is None:
                frames.append(None)
                continue
            arrival[(sum(layers) >= 1) & np.isnan(arrival)] = year
            squares = [merge_cells(layer, atlas.block) for layer in layers]
            frames.append(Frame.of(squares, atlas.block, precision))
            for n, group in enumerate(self.groups):
                peak = (sum(squares[stage] for stage in group) / cells).max()
                atlas.peaks[n] = max(atlas.peaks[n], min(float(peak), 1e38))
            shown = np.asarray(sum(squares)) >= FAINTEST
            self._widen(atlas, occupied_box([shown]) if replicate is None else body_box(shown))
        return frames, arrival

    def _widen(self, atlas: Atlas, box: tuple[slice, slice]) -> None:
        rows, columns = box
        if rows.stop:
            low = [columns.start * atlas.block, rows.start * atlas.block]
            high = np.minimum(np.array([columns.stop, rows.stop]) * atlas.block, self._shape[::-1])
            old = atlas.body or [*low, *high]
            atlas.body = np.r_[np.minimum(old[:2], low), np.maximum(old[2:], high)].tolist()
