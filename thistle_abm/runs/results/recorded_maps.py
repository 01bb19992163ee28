"""Writing a finished run's maps, and its spatial projection beside them."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, TextIO, TypeAlias

import numpy as np

from thistle_abm.copies import Copy
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.errors import InputError
from thistle_abm.files.writing import write_text, writing_text
from thistle_abm.numeric import Floats
from thistle_abm.progress import Bars, no_bars
from thistle_abm.runs.results.folder import FLIGHTS, PATCH_EDGES, PATCHES, PLANTS, PROJECTION
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.individuals import write_individuals
from thistle_abm.runs.results.map_totals import MapTotals
from thistle_abm.runs.results.maps import MapFile, map_file
from thistle_abm.runs.results.packing import PackedMap, Tiling
from thistle_abm.runs.results.patch_table import patches_text
from thistle_abm.runs.results.tables import projection_text

Solved: TypeAlias = tuple[list[PackedMap], list[Floats], list[str]]  # maps, totals and notes
_MOST_EXPECTED = 1e30  # Maps of the projection are stored in single precision.


class RunProjection:
    """Solved by `write`, or before that by `keep`.

    Attributes:
        totals: The expected count of each census stage, by year.
        notes: What the user should know of how they were found.
    """

    def __init__(self, setup: Setup, years: int, mapped: bool, progress: Bars = no_bars) -> None:
        self._setup, self._years, self._mapped, self._progress = setup, years, mapped, progress
        self._kept: list[PackedMap] | None = None
        self._solving: Future[None] | None = None
        self.totals: list[Floats] = []
        self.notes: list[str] = []

    def covers(self, years: int, mapped: bool) -> bool:
        """Whether it is of these years, and has maps or not."""
        return (years, mapped) == (self._years, self._mapped)

    def keep(self, is_wanted: Callable[[], bool] = lambda: True) -> Solved:
        """Solve it now, and hold its maps in memory. It is useless once it is no longer wanted."""
        self._kept = list(self._solve(is_wanted))
        return self._kept, self.totals, self.notes

    def keep_on(
        self, thread: Executor, is_wanted: Callable[[], bool], copy: Copy[Solved] | None = None
    ) -> None:
        """Have another thread `keep` it, or take what a `copy` has kept. `write` waits for that."""

        def take_or_keep() -> None:
            if copy and (solved := copy.result(self._progress("Projecting", self._years + 1))):
                self._kept, self.totals, self.notes = solved
            elif is_wanted():
                self.keep(is_wanted)

        self._solving = thread.submit(take_or_keep)

    def write(self, maps: MapFile) -> None:
        """Write its maps, solving it on the way if they are not kept."""
        if self._solving:
            self._solving.result()
        for year, packed in enumerate(self._solve() if self._kept is None else self._kept):
            maps.write_expected(year, packed)
        maps.end_expected(len(self.totals))

    def _solve(self, is_wanted: Callable[[], bool] = lambda: True) -> Iterator[PackedMap]:
        advance = self._progress("Projecting", self._years + 1)
        expected, tiling = GridProjection(self._setup), Tiling.of(self._setup)
        try:
            for year in range(self._years + 1):
                if not is_wanted():
                    return
                with np.errstate(over="ignore", invalid="ignore"):
                    if year:
                        expected.step()
                    if not (totals := expected.totals()).sum() < _MOST_EXPECTED:
                        raise InputError(f"it passes {_MOST_EXPECTED:g} individuals.")
                self.totals.append(totals)
                if self._mapped:
                    yield PackedMap.of_expected(tiling, expected.in_blocks(tiling.side))
                advance(1)
        except InputError as error:
            self.notes.append(f"The projection ends at year {len(self.totals) - 1}: {error}")
        self.notes += expected.notes
        if expected.mesh.short_of_room:
            self.notes.append(
                "The projection is approximate: to fit in memory, it was solved on larger squares "
                "than its fronts call for. Its flights are corrected so that they keep their "
                "speed, but it understates crowding at small patches and the loss of seeds at "
                "edges."
            )


@dataclass(frozen=True)
class RecordedMaps:
    """The maps of a finished run, on disk or in memory.

    Attributes:
        recorded: How many replicates have a map for each year.
        years: How many censuses all of those have.
        frame: Gives the arrays of a replicate and a year.
        totals: The sums over all the `replicates`.
    """

    setup: Setup
    recorded: int
    years: int
    frame: Callable[[int, int], Mapping[str, Any]]
    totals: MapTotals
    replicates: int

    def frames(self) -> Iterator[tuple[int, int, Mapping[str, Any]]]:
        """Each replicate and year, with its arrays."""
        for replicate, year in product(range(self.recorded), range(self.years)):
            yield replicate, year, self.frame(replicate, year)

    def netcdf_content(self, projection: RunProjection) -> bytes:
        """What maps.nc would hold, made in memory."""
        with self._map_file(None, projection) as maps:
            for frame in self.frames():
                maps.write_counts(*frame)
        return maps.content

    def write_files(self, folder: Path, projection: RunProjection) -> None:
        """Write maps.nc, projection.csv, the single plants and flights, and any GeoTIFFs.

        patch_summary.csv too is written, from the tables, which must be in the folder already.
        """
        with self._map_file(folder, projection) as maps:

            def mapped_frames() -> Iterator[tuple[int, int, Mapping[str, Any]]]:
                for frame in self.frames():  # Each is read once, for its map and for its plants.
                    maps.write_counts(*frame)
                    yield frame

            if self.recorded:
                with (
                    writing_text(folder / PLANTS) as plants,
                    writing_text(folder / FLIGHTS) as flights,
                ):
                    write_individuals(plants, flights, self.setup, mapped_frames())
        with writing_text(folder / PROJECTION) as file:
            file.write(projection_text(self.setup, projection.totals))
        if self.setup.patches.size:
            write_text(folder / PATCHES, self.patches_text(folder / PATCH_EDGES))
        if self.recorded and self.setup.grid.suitability is not None:
            self._write_geotiffs(folder)

    def patches_text(self, edges: Path | TextIO) -> str:
        """patch_summary.csv, given the run's patch_edges.csv."""
        return patches_text(
            self.setup, edges, self.totals.treated.state() if self.recorded else None
        )

    def _write_geotiffs(self, folder: Path) -> None:
        grid, land = self.setup.grid, self.setup.grid.land_cover
        classes = land.class_of if land and land.has_nodata else None
        layers = self.totals.layers(self.replicates)
        write_geotiff(folder / "density.tif", grid, [layers.pop("density")], 1, classes)
        for name, layer in layers.items():  # Scripts rely on these being 0 beyond the land cover.
            write_geotiff(folder / f"{name}.tif", grid, [layer])
        for name, bands in self.totals.species_layers(self.replicates).items():
            write_geotiff(folder / f"{name}.tif", grid, bands, len(bands), classes)
        if count := len(self.setup.treatments):
            treated = self.totals.treated.layers(self.replicates)
            write_geotiff(folder / "treated.tif", grid, treated, count, classes)

    @contextmanager
    def _map_file(self, folder: Path | None, projection: RunProjection) -> Iterator[MapFile]:
        """maps.nc, to write the counts in. The other layers follow them."""
        setup = self.setup
        stages, cover = setup.cycle.census_stages, setup.zoning.cover_of if setup.zoning else None
        with map_file(folder, Tiling.of(setup), stages, self.recorded, self.years, cover) as maps:
            if setup.cycle.traits:
                maps.add_traits(list(setup.cycle.traits))
            yield maps
            if self.recorded:
                maps.write_layers(self.totals.layers(self.replicates))
                maps.write_stack(
                    "treated", "treatment", self.totals.treated.layers(self.replicates)
                )
                for name, layers in self.totals.species_layers(self.replicates).items():
                    maps.write_stack(name, "species", layers)
            if others := setup.cycle.other_species:
                owners = {stage: name for name, own in others.items() for stage in own}
                maps.write_stage_species([owners.get(stage, "") for stage in stages])
            projection.write(maps)
