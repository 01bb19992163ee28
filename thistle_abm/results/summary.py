"""What a run came to, in a few numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.analysis.tables import plain
from thistle_abm.lifecycle.build import build_life_cycle
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.results.folder import RECORD
from thistle_abm.results.stored import Results

# Well before the farthest plant reaches an edge, the longest flights have begun to leave the grid.
_NEAR_EDGE = 0.8


@dataclass(frozen=True)
class Advance:
    """A distance's `speed` in m/yr, as a straight line from year `first` to year `last`."""

    speed: float
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Summary:
    """A run, up to the last year that all of its replicates reached.

    Attributes:
        cycle: The model that was run.
        year: That last year.
        counts: Indexed by (year, replicate), with a column for each census stage.
        distance: Metres to the farthest occupied cell, over (year, replicate); NaN once extinct.
        area: The m² occupied, likewise.
        has_front: Whether it began in one place.
        edge_year: The first year in which the median front was near an edge, if any.
        front: How fast the median `distance` rose, if there were years enough to tell.
        body: The same for the radius of a disc of the median `area`, which outliers barely move.
    """

    cycle: LifeCycle
    year: int
    counts: pd.DataFrame
    distance: pd.DataFrame
    area: pd.DataFrame
    has_front: bool
    edge_year: int | None
    front: Advance | None
    body: Advance | None

    def numbers(self, stages: list[str]) -> pd.DataFrame:
        """The total of some stages, over (year, replicate)."""
        return self.counts[stages].sum(axis=1).unstack()

    @property
    def replicates(self) -> int:
        """How many replicates there were."""
        return self.distance.shape[1]

    @property
    def extinct(self) -> int:
        """How many of them had no plant and no seed left in the last year."""
        return int(self.distance.iloc[-1].isna().sum())

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data. Distance and area are medians over living replicates."""
        alive = self.extinct < self.replicates
        summary = {
            "year": self.year,
            "replicates": self.replicates,
            "extinct": self.extinct,
            "mean_count": self.counts.loc[self.year].mean(),
            "distance_m": self.distance.iloc[-1].median() if alive and self.has_front else None,
            "occupied_m2": self.area.iloc[-1].median() if alive else None,
            "front_speed": self.front and self.front.speed,
            "area_radius_speed": self.body and self.body.speed,
        }
        return {key: plain(value) for key, value in summary.items()}


def summarise(results: Results) -> Summary:
    """Sum up a run's tables."""
    cycle = build_life_cycle(results.record["model"], str(results.folder / RECORD))
    settings, stages = results.record["settings"], list(cycle.census_stages)
    year = int(results.front.groupby("replicate")["year"].max().min())
    census, front = (table[table["year"] <= year] for table in (results.census, results.front))
    counts = census.pivot(index=["year", "replicate"], columns="stage", values="count")[stages]
    area = front.pivot(index="year", columns="replicate", values="occupied_m2")
    distance = front.pivot(index="year", columns="replicate", values="distance_m").where(area > 0)
    area = area.where(area > 0)
    farthest, covered = (table.dropna(how="all").median(axis=1) for table in (distance, area))
    nearest_edge, farthest_edge = np.sort(settings["grid"]) // 2 * settings["cell_size"]
    has_front = not any(settings["start_density"].values()) and max(settings["grid"]) > 2
    measurable = has_front and len(covered) > year
    clear = _before_edge(farthest, farthest_edge)
    radius = _before_edge((covered / np.pi) ** 0.5, nearest_edge)
    return Summary(
        cycle=cycle,
        year=year,
        counts=counts,
        distance=distance,
        area=area,
        has_front=has_front,
        edge_year=len(clear) if has_front and len(clear) < len(farthest) else None,
        front=_advance(clear) if measurable else None,
        body=_advance(radius) if measurable else None,
    )


def _before_edge(metres: "pd.Series[float]", edge: float) -> "pd.Series[float]":
    return metres[metres.cummax() < _NEAR_EDGE * edge]


def _advance(metres: "pd.Series[float]") -> Advance | None:
    last = len(metres) - 1
    if last < 3:
        return None
    # The first half is left out: a founding clump takes years to settle into a wave.
    later = metres.iloc[last // 2 :]
    return Advance(round(float(np.polyfit(later.index, later, 1)[0]), 9) + 0.0, last // 2, last)
