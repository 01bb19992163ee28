"""What a run came to, in a few numbers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.errors import InputError
from thistle_abm.model.build import build_life_cycle
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.runs.results.folder import RECORD, SPECIES, TRAITS
from thistle_abm.runs.results.intervals import standard_error, students_t
from thistle_abm.runs.results.patch_radii import at_edge, patch_radii
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.variation import Variation, split_variance
from thistle_abm.theory.labels import plain

# Well before the farthest plant reaches an edge, the longest flights have begun to leave the grid.
_NEAR_EDGE = 0.8


@dataclass(frozen=True)
class GroundGrowth:
    """λ where the founders stand, uncrowded, untreated and in mean weather.

    Attributes:
        rate: Its mean over the places: the patches, or an even sample of the habitat.
        lowest: That of the worst place.
        highest: That of the best.
        share_growing: The share of places at which it is above 1.
    """

    rate: float
    lowest: float
    highest: float
    share_growing: float


@dataclass(frozen=True)
class SpeedEstimate:
    """A distance's mean `speed` in m/yr from year `first` to `last`, with its 95% `margin`."""

    speed: float
    margin: float
    first: int
    last: int

    @property
    def clear(self) -> bool:
        """Whether it can be told from standing still."""
        return abs(self.speed) > self.margin


@dataclass(frozen=True, eq=False)
class SpeciesSummary:
    """A species other than the focal plant. Each table is over (year, replicate).

    Attributes:
        numbers: Its count, without seeds.
        area: The m² that it occupies.
        distance: Metres from its nearest start to its farthest member; NaN without either.
        from_plant_start: Metres to that member from the focal plant's start, likewise.
        front: How fast `distance` rose, from its last new start until it neared the edge.
        spread: The same for the radius of its patch, if it has one start.
        edge_year: The first year in which it met the edge of the map in most replicates, if any.
    """

    numbers: pd.DataFrame
    area: pd.DataFrame
    distance: pd.DataFrame
    from_plant_start: pd.DataFrame
    front: SpeedEstimate | None
    spread: SpeedEstimate | None
    edge_year: int | None

    @property
    def first_year(self) -> int | None:
        """The first census at which any replicate has it."""
        present = self.area.index[self.area.any(axis=1)]
        return int(present[0]) if present.size else None

    @property
    def extinct(self) -> int:
        """How many replicates are without it in the last year."""
        return int((self.area.iloc[-1] == 0).sum())

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data. Distances and area are medians where it lives."""
        lengths = {
            "distance_m": self.distance,
            "from_plant_start_m": self.from_plant_start,
            "occupied_m2": self.area.where(self.area > 0),
        }
        last = {name: table.iloc[-1].dropna() for name, table in lengths.items()}
        return {
            "first_year": self.first_year,
            "extinct": self.extinct,
            "mean_count": self.numbers.iloc[-1].mean(),
            **{name: values.median() if values.size else None for name, values in last.items()},
            "spread_speed": self.spread and self.spread.speed,
            "front_speed": self.front and self.front.speed,
        }


@dataclass(frozen=True, eq=False)
class TraitSummary:
    """A trait's `mean` and `sd` among the plants, over (year, replicate); NaN without plants."""

    mean: pd.DataFrame
    sd: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data: means over the replicates that have plants."""
        return {"mean": self.mean.iloc[-1].mean(), "sd": self.sd.iloc[-1].mean()}


@dataclass(frozen=True, eq=False)
class Summary:
    """A run, up to the last year that all of its replicates reached.

    All but `counts`, `species` and `traits` describe the focal plant.

    Attributes:
        cycle: The model that was run.
        year: That last year.
        counts: Indexed by (year, replicate), with a column for each census stage.
        distance: Metres to the farthest plant or seed, over (year, replicate); NaN once extinct.
        area: The m² occupied, likewise.
        has_front: Whether it began in one place.
        edge_year: The first year in which the median front was near an edge, if any.
        front: How fast `distance` rose, if there were years enough to tell.
        body: The same for the radius of a disc of the `area`, which depends on the cell size.
        radius: Metres to the edge of a typical patch, over (year, replicate), if that was kept.
        spread: How fast that rose: the speed of spread.
        met_edge: Whether any patch met the edge of the map.
        ground: Growth where the founders stand, if that was kept.
        filling: Whether the founders were still filling the ground that they were scattered over.
        species: The other species, by name.
        per_draw: How many replicates in a row drew the same parameters; 1 if none were drawn.
        traits: The inherited traits, by name.
    """

    cycle: LifeCycle
    year: int
    counts: pd.DataFrame
    distance: pd.DataFrame
    area: pd.DataFrame
    has_front: bool
    edge_year: int | None
    front: SpeedEstimate | None
    body: SpeedEstimate | None
    radius: pd.DataFrame | None = None
    spread: SpeedEstimate | None = None
    met_edge: bool = False
    ground: GroundGrowth | None = None
    filling: bool = False
    species: Mapping[str, SpeciesSummary] = field(default_factory=dict)
    per_draw: int = 1
    traits: Mapping[str, TraitSummary] = field(default_factory=dict)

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

    @property
    def only_seeds(self) -> int:
        """How many had seeds but no plant in the last year."""
        return int((self.numbers(self.cycle.plant_stages).iloc[-1] == 0).sum()) - self.extinct

    @property
    def recent_growth(self) -> float | None:
        """The yearly factor by which the mean number of plants changed, over the later half."""
        means, first = self.numbers(self.cycle.plant_stages).mean(axis=1), self.year // 2
        if not (self.year and means[first]):
            return None
        return float((means[self.year] / means[first]) ** (1 / (self.year - first)))

    @cached_property
    def variation(self) -> dict[str, Variation]:
        """Chance against unknown parameters in the last year, for each outcome that varies."""
        if self.per_draw == 1:
            return {}
        tables = {"plants": self.numbers(self.cycle.plant_stages), "occupied_m2": self.area}
        tables |= {"distance_m": self.distance} if self.has_front else {}
        parts = {n: split_variance(t.iloc[-1].fillna(0), self.per_draw) for n, t in tables.items()}
        return {name: part for name, part in parts.items() if part}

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
            "only_seeds": self.only_seeds,
            "lambda_on_ground": self.ground and self.ground.rate,
            "recent_growth": self.recent_growth,
            "spread_speed": self.spread and self.spread.speed,
            "front_speed": self.front and self.front.speed,
            "area_radius_speed": self.body and self.body.speed,
        }
        if self.per_draw > 1:
            summary["variation"] = {name: asdict(each) for name, each in self.variation.items()}
        if self.species:
            summary["species"] = {name: each.to_dict() for name, each in self.species.items()}
        if self.traits:
            summary["traits"] = {name: each.to_dict() for name, each in self.traits.items()}
        return {key: plain(value) for key, value in summary.items()}


def summarise(results: Results) -> Summary:
    """Sum up a run's tables."""
    cycle = build_life_cycle(results.record["model"], RECORD)
    settings, stages = results.record["settings"], list(cycle.census_stages)
    per_draw = replicates_per_draw(results)
    year = int(results.front.groupby("replicate")["year"].max().min())
    census, front = (table[table["year"] <= year] for table in (results.census, results.front))
    counts = census.pivot(index=["year", "replicate"], columns="stage", values="count")[stages]
    area = front.pivot(index="year", columns="replicate", values="occupied_m2")
    distance = front.pivot(index="year", columns="replicate", values="distance_m").where(area > 0)
    area = area.where(area > 0)
    farthest, covered = (table.dropna(how="all").median(axis=1) for table in (distance, area))
    nearest_edge, farthest_edge = edge_distances(settings)
    has_front = not any(settings["start_density"].values()) and (
        max(settings["grid"]) * settings["cell_size"]
        > 2 * settings.get("grain", settings["cell_size"])
    )
    measurable = has_front and len(covered) > year
    clear = _years_before_edge(farthest, farthest_edge)
    radius, inside = (
        (area / np.pi) ** 0.5,
        _years_before_edge((covered / np.pi) ** 0.5, nearest_edge),
    )
    radii, spread, met_edge, filling, edges = None, None, False, False, results.patch_edges
    if edges is not None and edges["radius_m"].notna().any():
        edges = edges[edges["year"] <= year]
        radii, years = patch_radii(edges, settings)
        met_edge, filling = bool(at_edge(edges).any()), years is None
        spread = _fit_speed(radii.iloc[years], per_draw) if years and len(covered) > year else None
    ground = results.record.get("ground_growth")
    return Summary(
        cycle=cycle,
        year=year,
        counts=counts,
        distance=distance,
        area=area,
        has_front=has_front,
        edge_year=clear if has_front and clear in farthest.index else None,
        front=_fit_speed(distance.iloc[:clear], per_draw) if measurable else None,
        body=_fit_speed(radius.iloc[:inside], per_draw) if measurable else None,
        radius=radii,
        spread=spread,
        met_edge=met_edge,
        ground=GroundGrowth(**ground) if ground else None,
        filling=filling,
        per_draw=per_draw,
        species={name: _of_species(results, name, year) for name in cycle.other_species},
        traits={name: _of_trait(results, name, year) for name in cycle.traits},
    )


def _rows_of(
    results: Results, table: pd.DataFrame | None, file: str, column: str, name: str, year: int
) -> pd.DataFrame:
    """The rows of one species or one trait, up to a year."""
    if table is None or name not in table[column].to_numpy():
        raise InputError(
            f"{results.folder / file}: is missing, or has no rows of {name!r}. Put the original "
            "back, or run again."
        )
    return table[(table[column] == name) & (table["year"] <= year)]


def _of_trait(results: Results, name: str, year: int) -> TraitSummary:
    own = _rows_of(results, results.traits, TRAITS, "trait", name, year)
    return TraitSummary(
        *(own.pivot(index="year", columns="replicate", values=each) for each in ("mean", "sd"))
    )


def replicates_per_draw(results: Results) -> int:
    """How many replicates in a row drew the same parameters; 1 if none were drawn."""
    return int(results.record["settings"].get("draws", {}).get("replicates_per_draw", 1))


def _of_species(results: Results, name: str, year: int) -> SpeciesSummary:
    own = _rows_of(results, results.species, SPECIES, "species", name, year)
    wide: Any = (
        own.drop(columns="species")
        .astype(float)
        .set_index([own["year"], own["replicate"]])
        .unstack()
    )
    # A new start moves the point that distances are from, so speeds begin after the last.
    starts, touching = wide["starts"].median(axis=1), wide["at_edge"].median(axis=1) > 0
    first, edge_year = int(starts.idxmax()), int(touching.idxmax()) if touching.any() else None
    settings, per_draw = results.record["settings"], replicates_per_draw(results)
    farthest = wide["distance_m"].dropna(how="all").median(axis=1).loc[first:]
    founders = settings.get("species", {}).get(name, {}).get("introductions")
    edge = edge_distances(settings | {"introductions": founders})[1]
    return SpeciesSummary(
        numbers=wide["count"].astype("int64"),
        area=wide["occupied_m2"],
        distance=wide["distance_m"],
        from_plant_start=wide["from_plant_start_m"],
        front=_fit_speed(
            wide["distance_m"].iloc[first : _years_before_edge(farthest, edge)], per_draw
        ),
        spread=_fit_speed(wide["radius_m"].iloc[first:edge_year], per_draw),
        edge_year=edge_year,
    )


def edge_distances(settings: Mapping[str, Any]) -> tuple[float, float]:
    """The metres from the start to the grid's nearest side, and to its farthest."""
    (width, height), side = settings["grid"], settings["cell_size"]
    within = (side - settings.get("grain", side)) / 2  # Positions may lie anywhere in a cell.
    listed = settings.get("introductions") or [{"x": width // 2, "y": height // 2}]
    x, y = np.transpose([(each["x"], each["y"]) for each in listed])
    gaps = [x.min(), y.min(), width - 1 - x.max(), height - 1 - y.max()]
    return float(min(gaps) * side + within), float(max(gaps) * side + within)


def _years_before_edge(metres: "pd.Series[float]", edge: float) -> int:
    """The first year in which a distance is near the edge. Years with nobody alive are missing."""
    near = metres.index[metres >= _NEAR_EDGE * edge]
    return int(near[0] if near.size else max(metres.index, default=-1) + 1)


def _fit_speed(metres: pd.DataFrame, per_draw: int = 1) -> SpeedEstimate | None:
    last = len(metres) - 1
    # The first half is left out: a founding clump takes years to settle into a wave.
    later = metres.iloc[last // 2 :].dropna(axis=1)
    if last < 3 or later.empty:
        return None
    years = later.index.to_numpy() - np.mean(later.index)
    slopes = years @ later.to_numpy() / (years @ years)
    error, freedom = standard_error(pd.Series(slopes, later.columns), per_draw)
    if not freedom:  # One replicate has only the scatter of its own yearly steps to go by.
        steps = np.diff(later.to_numpy()[:, 0])
        error, freedom = steps.std(ddof=1) / steps.size**0.5, steps.size - 1
    speed, margin = (round(float(v), 9) + 0.0 for v in (slopes.mean(), students_t(freedom) * error))
    return SpeedEstimate(speed, margin, int(later.index[0]), int(later.index[-1]))
