"""From the maps that a run recorded to the files that hold them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from thistle_abm.engines.base.setup import Setup
from thistle_abm.runs.results.folder import FLIGHTS, PLANTS, PROJECTION, writing_text
from thistle_abm.runs.results.individuals import write_individuals
from thistle_abm.runs.results.maps import map_file, write_geotiffs
from thistle_abm.runs.results.projection import RunProjection
from thistle_abm.runs.results.tables import projection_text


@dataclass(frozen=True)
class RecordedMaps:
    """The maps of a finished run, on disk or in memory.

    Attributes:
        recorded: How many replicates have a map for each year.
        years: How many censuses all of those have.
        frame: Gives the arrays of a replicate and a year.
        reach: The `ArrivalTotals.state` of all the `replicates`.
    """

    setup: Setup
    recorded: int
    years: int
    frame: Callable[[int, int], Mapping[str, Any]]
    reach: Mapping[str, Any]
    replicates: int

    def frames(self) -> Iterator[tuple[int, int, Mapping[str, Any]]]:
        """Each replicate and year, with its arrays."""
        for replicate, year in product(range(self.recorded), range(self.years)):
            yield replicate, year, self.frame(replicate, year)

    def write_netcdf(self, folder: Path | None, projection: RunProjection) -> bytes:
        """Write maps.nc into a folder. Without one, return its content."""
        setup = self.setup
        stages, cover = setup.cycle.census_stages, setup.zoning.cover_of if setup.zoning else None
        with map_file(folder, setup.grid, stages, self.recorded, self.years, cover) as maps:
            for replicate, year, frame in self.frames():
                maps.write_counts(replicate, year, frame)
            if self.recorded:
                maps.write_reach(self.reach, self.replicates)
            projection.write(maps)
        return maps.content

    def write_files(self, folder: Path, projection: RunProjection) -> None:
        """Write maps.nc, projection.csv, the single plants and flights, and any GeoTIFFs."""
        self.write_netcdf(folder, projection)
        with writing_text(folder / PROJECTION) as file:
            file.write(projection_text(self.setup, projection.totals))
        if self.recorded:
            with writing_text(folder / PLANTS) as plants, writing_text(folder / FLIGHTS) as flights:
                write_individuals(plants, flights, self.setup, self.frames())
            if self.setup.grid.suitability is not None:
                write_geotiffs(folder, self.setup.grid, self.reach, self.replicates)
