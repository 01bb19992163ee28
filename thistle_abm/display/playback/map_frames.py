"""Every map of a run, read a year at a time and made to fit a page."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from thistle_abm.display.map_cells import (
    LEAST_DRAWN,
    OccupiedCells,
    joined,
    read_reach,
    read_stage_maps,
    read_trait_map,
)
from thistle_abm.display.patches import FoundingSite, Patch, find_patches
from thistle_abm.display.playback.background import Background, read_background
from thistle_abm.display.playback.frames import (
    CLOSE,
    EXACT,
    MOST_SQUARES,
    ROUGH,
    Frame,
    body_span,
    coarser,
    fitted_frame,
)
from thistle_abm.display.trait_maps import trait_means
from thistle_abm.runs.results.stored_maps import StoredMaps

_SAMPLED_YEARS = 4
_SAMPLING_ERROR = 1.2  # the factor by which those years may overstate the rest
# Shares of a page's bytes for maps. The frames have the rest.
_GROUND_SHARE = 0.25
_STILL_SHARE = 0.04  # for each of three
_SIMULATED_SHARE = 0.65  # of the frames' bytes, at least; the projection has what is left


@dataclass
class FrameSeries:
    """The frames of some replicates, or of the spatial projection. A year with no map is None.

    Attributes:
        block: How many cells along each side were added into one square.
        peaks: The most individuals per cell in any frame, for each group of stages.
        frames: Over (replicate, year shown), with a layer for each stage.
        arrivals: For each replicate, the first year that cells held a whole individual.
        corners: In cells, the corners of what shows in each frame, without outliers.
        traits: For each trait, frames of its mean, over (replicate, year shown).
    """

    block: int
    peaks: list[float]
    frames: list[list[Frame | None]] = field(default_factory=list)
    arrivals: list[OccupiedCells] = field(default_factory=list)
    corners: list[tuple[int, int]] = field(default_factory=list)
    traits: dict[str, list[list[Frame | None]]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        rows = [row for each in (self.frames, *self.traits.values()) for row in each]
        return sum(frame.size for row in rows for frame in row if frame)

    def excess(self, most_bytes: float) -> float:
        """How many times too large it is, in bytes or in the squares of a frame."""
        squares = max((frame.count for row in self.frames for frame in row if frame), default=0)
        return max(self.size / max(most_bytes, 1), squares / MOST_SQUARES)


@dataclass(frozen=True, eq=False)
class MapFrames:
    """The maps of the years shown.

    Attributes:
        projected: Its squares are never smaller than those of `simulated`.
        stills: Maps that sum up the whole run, by name. Years of arrival are stored plus 1.
        ground: None if all ground is alike.
    """

    simulated: FrameSeries
    projected: FrameSeries
    stills: dict[str, Frame]
    patches: list[Patch]
    ground: Background | None

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        parts = [self.simulated, self.projected, *self.stills.values(), self.ground]
        return sum(part.size for part in parts if part)


@dataclass(frozen=True)
class MapReader:
    """Reads maps.nc for some years and replicates.

    Attributes:
        groups: The stages, by number, that are to be shown added up.
        advance: Called with 1 after each frame.
        focal: The stages of the focal plant, whose arrival is mapped.
        traits: For each trait to read, the stages that its mean is over.
    """

    maps: StoredMaps
    years: Sequence[int]
    replicates: Sequence[int]
    groups: Sequence[Sequence[int]]
    advance: Callable[[int], None]
    focal: Sequence[int]
    traits: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def map_frames(self, founding_sites: Sequence[FoundingSite], most_bytes: int) -> MapFrames:
        """The finest maps that take no more than `most_bytes`."""
        stored = "reached" in self.maps
        reach = read_reach(self.maps) if stored else joined([])
        patches = find_patches(founding_sites, reach)
        ground = read_background(self.maps, patches, reach, int(_GROUND_SHARE * most_bytes))
        room = (1 - 3 * _STILL_SHARE) * most_bytes - (ground.size if ground else 0)
        share = max(_SIMULATED_SHARE, len(self.replicates) / (len(self.replicates) + 1))
        simulated = self._fitted(self.replicates, share * room, 1)
        projected = self._fitted([None], room - simulated.size, simulated.block)
        (first,) = projected.arrivals
        stills = {"projected_arrival": OccupiedCells(first.x, first.y, first.values + 1)}
        if stored:
            shares, _, years = reach.values
        else:
            each = joined(simulated.arrivals)
            counts_and_years = np.vstack([np.ones(len(each)), each.values])
            reach = OccupiedCells(each.x, each.y, counts_and_years).merged(1)
            shares = reach.values[0] / max(len(self.replicates), 1)
            years = reach.values[1] / reach.values[0]
        if stored or self.replicates:
            stills["reached"] = OccupiedCells(reach.x, reach.y, shares[None])
            stills["arrival"] = OccupiedCells(reach.x, reach.y, years[None] + 1)
        most = int(_STILL_SHARE * most_bytes)
        frames = {name: fitted_frame(cells, most) for name, cells in stills.items()}
        return MapFrames(simulated, projected, frames, patches, ground)

    def _fitted(self, sources: Sequence[int | None], most_bytes: float, block: int) -> FrameSeries:
        """The finest frames from `block` up, for replicates or with None for the projection."""
        block = self._likely_block(sources, most_bytes, block)
        while True:
            series = FrameSeries(block, [0.0] * len(self.groups))
            for source in sources:
                self._add_frames(series, source)
                if source is not None:
                    self._add_traits(series, source)
            excess = series.excess(most_bytes)
            if excess <= 1 or block >= max(self.maps.shape):
                return series
            block = min(coarser(block, excess), max(self.maps.shape))

    def _likely_block(self, sources: Sequence[int | None], most_bytes: float, block: int) -> int:
        """Judge from a few years, since reading them all again is slow."""
        if not sources:
            return block
        middles = (np.arange(_SAMPLED_YEARS) + 0.5) / _SAMPLED_YEARS * len(self.years)
        samples = [read_stage_maps(self.maps, sources[0], self.years[int(n)]) for n in middles]
        sampled_bytes = most_bytes * _SAMPLED_YEARS / len(self.years) / len(sources)
        while block < max(self.maps.shape):
            frames = [self._frame(cells, block, sources[0])[0] for cells in samples if cells]
            excess = FrameSeries(block, [], [[*frames]]).excess(sampled_bytes)
            if excess <= _SAMPLING_ERROR:
                break
            block = min(coarser(block, excess), max(self.maps.shape))
        return block

    def _frame(
        self, cells: OccupiedCells, block: int, source: int | None
    ) -> tuple[Frame, OccupiedCells]:
        squares = cells.merged(block)
        squares = squares.where(squares.values.sum(axis=0) >= LEAST_DRAWN)
        precision = EXACT if source is not None and block == 1 else ROUGH
        return Frame.of(squares, block, precision), squares

    def _add_traits(self, series: FrameSeries, replicate: int) -> None:
        def frame(name: str, year: int) -> Frame | None:
            if year >= self.maps.sizes["year"]:
                return None
            cells = read_trait_map(self.maps, name, self.traits[name], replicate, year)
            squares = trait_means(cells, series.block)
            squares.values[squares.values == 0] = 1e-30  # To a page, 0 is an empty square.
            return Frame.of(squares, series.block, CLOSE)

        for name in self.traits:
            series.traits.setdefault(name, []).append([frame(name, year) for year in self.years])

    def _add_frames(self, series: FrameSeries, source: int | None) -> None:
        """Add one source's frames."""
        frames: list[Frame | None] = []
        arrivals, (height, width), block = joined([]), self.maps.shape, series.block
        for year in self.years:
            self.advance(1)
            if (cells := read_stage_maps(self.maps, source, year)) is None:
                frames.append(None)
                continue
            new = cells.values[list(self.focal)].sum(axis=0) >= 1
            new &= ~np.isin(cells.y * width + cells.x, arrivals.y * width + arrivals.x)
            first = OccupiedCells(cells.x[new], cells.y[new], np.full((1, new.sum()), year))
            arrivals = joined([arrivals, first])
            frame, squares = self._frame(cells, block, source)
            frames.append(frame)
            if not squares:
                continue
            per_cell = squares.values / squares.areas(block, self.maps.shape)
            for n, group in enumerate(self.groups):
                peak = float(per_cell[list(group)].sum(axis=0).max())
                series.peaks[n] = max(series.peaks[n], min(peak, 1e38))
            (west, east), (south, north) = (
                (int(places.min()), int(places.max()) + 1) if source is None else body_span(places)
                for places in (squares.x, squares.y)
            )
            series.corners.append((west * block, south * block))
            series.corners.append((min(east * block, width), min(north * block, height)))
        series.frames.append(frames)
        series.arrivals.append(arrivals)
