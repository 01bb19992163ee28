"""What a run came to, in a few numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.model.build import build_life_cycle
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Counts, Floats
from thistle_abm.runs.results.folder import CENSUS, FRONT, PATCH_EDGES, RECORD, SPECIES, TRAITS
from thistle_abm.runs.results.intervals import standard_error, students_t
from thistle_abm.runs.results.patch_radii import meets_edge, patch_radii
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.variation import Variation, split_variance
from thistle_abm.runs.results.yearly import last_year_of_all, means, medians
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

    numbers: Counts
    area: Floats
    distance: Floats
    from_plant_start: Floats
    front: SpeedEstimate | None
    spread: SpeedEstimate | None
    edge_year: int | None

    @property
    def years_present(self) -> list[int]:
        """The censuses at which any replicate has it."""
        return np.flatnonzero(self.area.any(axis=1)).tolist()

    @property
    def first_year(self) -> int | None:
        """The first of those."""
        return min(self.years_present, default=None)

    @property
    def extinct(self) -> int:
        """How many replicates are without it in the last year."""
        return int((self.area[-1] == 0).sum())

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data. Distances and area are medians where it lives."""
        area = self.area[-1]
        return {
            "first_year": self.first_year,
            "extinct": self.extinct,
            "mean_count": self.numbers[-1].mean(),
            "distance_m": medians(self.distance[-1]),
            "from_plant_start_m": medians(self.from_plant_start[-1]),
            "occupied_m2": medians(np.where(area > 0, area, np.nan)),
            "spread_speed": self.spread and self.spread.speed,
            "front_speed": self.front and self.front.speed,
        }


@dataclass(frozen=True, eq=False)
class TraitSummary:
    """A trait's `mean` and `sd` among the plants, over (year, replicate); NaN without plants."""

    mean: Floats
    sd: Floats

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data: means over the replicates that have plants."""
        return {"mean": means(self.mean[-1]), "sd": means(self.sd[-1])}


@dataclass(frozen=True, eq=False)
class Summary:
    """A run, up to the last year that all of its replicates reached.

    All but `counts`, `species` and `traits` describe the focal plant.

    Attributes:
        cycle: The model that was run.
        year: That last year.
        counts: Over (census stage, year, replicate).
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
    counts: Counts
    distance: Floats
    area: Floats
    has_front: bool
    edge_year: int | None
    front: SpeedEstimate | None
    body: SpeedEstimate | None
    radius: Floats | None = None
    spread: SpeedEstimate | None = None
    met_edge: bool = False
    ground: GroundGrowth | None = None
    filling: bool = False
    species: Mapping[str, SpeciesSummary] = field(default_factory=dict)
    per_draw: int = 1
    traits: Mapping[str, TraitSummary] = field(default_factory=dict)

    def numbers(self, stages: list[str]) -> Counts:
        """The total of some stages, over (year, replicate)."""
        return np.asarray(self.counts[self.cycle.numbers_of(stages)].sum(axis=0))

    @property
    def replicates(self) -> int:
        """How many replicates there were."""
        return int(self.distance.shape[1])

    @property
    def extinct(self) -> int:
        """How many of them had no plant and no seed left in the last year."""
        return int(np.isnan(self.distance[-1]).sum())

    @property
    def only_seeds(self) -> int:
        """How many had seeds but no plant in the last year."""
        return int((self.numbers(self.cycle.plant_stages)[-1] == 0).sum()) - self.extinct

    @property
    def recent_growth(self) -> float | None:
        """The yearly factor by which the mean number of plants changed, over the later half."""
        plants, first = self.numbers(self.cycle.plant_stages).mean(axis=1), self.year // 2
        if not (self.year and plants[first]):
            return None
        return float((plants[self.year] / plants[first]) ** (1 / (self.year - first)))

    @cached_property
    def variation(self) -> dict[str, Variation]:
        """Chance against unknown parameters in the last year, for each outcome that varies."""
        if self.per_draw == 1:
            return {}
        tables = {"plants": self.numbers(self.cycle.plant_stages), "occupied_m2": self.area}
        tables |= {"distance_m": self.distance} if self.has_front else {}
        parts = {n: split_variance(np.nan_to_num(t[-1]), self.per_draw) for n, t in tables.items()}
        return {name: part for name, part in parts.items() if part}

    def to_dict(self) -> dict[str, Any]:
        """The last year as plain data. Distance and area are medians over living replicates."""
        summary = {
            "year": self.year,
            "replicates": self.replicates,
            "extinct": self.extinct,
            "mean_count": dict(
                zip(self.cycle.census_stages, means(self.counts[:, -1]), strict=True)
            ),
            "distance_m": medians(self.distance[-1]) if self.has_front else None,
            "occupied_m2": medians(self.area[-1]),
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
    settings, per_draw = results.record["settings"], replicates_per_draw(results)
    distance, area = results._yearly(FRONT, ["distance_m", "occupied_m2"])[""]
    year = last_year_of_all(area)
    if year < 0:
        raise _changed(results, FRONT, "a replicate")
    counts = _read(results, CENSUS, ["count"], "stage", cycle.census_stages, year)[:, 0]
    distance, area = (np.where(area > 0, table, np.nan)[: year + 1] for table in (distance, area))
    nearest_edge, farthest_edge = edge_distances(settings)
    has_front = not any(settings["start_density"].values()) and (
        max(settings["grid"]) * settings["cell_size"]
        > 2 * settings.get("grain", settings["cell_size"])
    )
    lasted = not np.isnan(area).all(axis=1).any()
    clear = _years_before_edge(medians(distance), farthest_edge)
    inside = _years_before_edge((medians(area) / np.pi) ** 0.5, nearest_edge)
    radii, spread, met_edge, filling = None, None, False, False
    if results._has(PATCH_EDGES):
        columns = ["plants", "plants_at_edge", "radius_m"]
        patches = results._yearly(PATCH_EDGES, columns, "patch", blank=["radius_m"])
        in_order = [patches[number] for number in sorted(patches, key=lambda n: (len(n), n))]
        plants, plants_at_edge, each = np.stack(in_order, axis=1)[:, :, : year + 1]
        if not np.isnan(each).all():
            at_edge = meets_edge(plants, plants_at_edge)
            radii, years = patch_radii(each, at_edge, settings)
            met_edge, filling = bool(at_edge.any()), years is None
            spread = _fit_speed(radii, years, per_draw) if years and lasted else None
    measurable = has_front and lasted
    ground = results.record.get("ground_growth")
    return Summary(
        cycle=cycle,
        year=year,
        counts=counts.astype(np.int64),
        distance=distance,
        area=area,
        has_front=has_front,
        edge_year=clear if has_front and (distance[clear : clear + 1] >= 0).any() else None,
        front=_fit_speed(distance, slice(clear), per_draw) if measurable else None,
        body=_fit_speed((area / np.pi) ** 0.5, slice(inside), per_draw) if measurable else None,
        radius=radii,
        spread=spread,
        met_edge=met_edge,
        ground=GroundGrowth(**ground) if ground else None,
        filling=filling,
        per_draw=per_draw,
        species={name: _of_species(results, name, year) for name in cycle.other_species},
        traits={name: _of_trait(results, name, year) for name in cycle.traits},
    )


def _read(
    results: Results,
    file: str,
    columns: Sequence[str],
    by: str,
    names: Sequence[str],
    year: int,
    blank: Sequence[str] = (),
) -> Floats:
    """The rows of some stages, species or traits up to a year: (name, column, year, replicate)."""
    found = results._yearly(file, columns, by, blank) if results._has(file) else {}
    whole = [number for number, column in enumerate(columns) if column not in blank]
    for name in names:
        own = found.get(name)
        if own is None or own.shape[1] <= year or np.isnan(own[whole, : year + 1]).any():
            raise _changed(results, file, repr(name))
    return np.array([found[name][:, : year + 1] for name in names])


def _changed(results: Results, file: str, what: str) -> InputError:
    return InputError(
        f"{results.folder / file}: is missing, or lacks rows of {what}. Put the original back, or "
        "run again."
    )


def _of_trait(results: Results, name: str, year: int) -> TraitSummary:
    moments = "mean", "sd"
    return TraitSummary(*_read(results, TRAITS, moments, "trait", [name], year, moments)[0])


def replicates_per_draw(results: Results) -> int:
    """How many replicates in a row drew the same parameters; 1 if none were drawn."""
    return int(results.record["settings"].get("draws", {}).get("replicates_per_draw", 1))


def _of_species(results: Results, name: str, year: int) -> SpeciesSummary:
    lengths = "distance_m", "radius_m", "from_plant_start_m"
    columns = "count", "occupied_m2", "starts", "at_edge", *lengths
    table = _read(results, SPECIES, columns, "species", [name], year, lengths)[0]
    numbers, area, starts, at_edge, distance, radius, from_plant_start = table
    # A new start moves the point that distances are from, so speeds begin after the last.
    first, touching = int(medians(starts).argmax()), medians(at_edge) > 0
    edge_year = int(touching.argmax()) if touching.any() else None
    settings, per_draw = results.record["settings"], replicates_per_draw(results)
    founders = settings.get("species", {}).get(name, {}).get("introductions")
    edge = edge_distances(settings | {"introductions": founders})[1]
    clear = first + _years_before_edge(medians(distance[first:]), edge)
    return SpeciesSummary(
        numbers=numbers.astype(np.int64),
        area=area,
        distance=distance,
        from_plant_start=from_plant_start,
        front=_fit_speed(distance, slice(first, clear), per_draw),
        spread=_fit_speed(radius, slice(first, edge_year), per_draw),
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


def _years_before_edge(metres: Floats, edge: float) -> int:
    """The first year in which a distance is near the edge, or else the year after its last."""
    near, known = np.flatnonzero(metres >= _NEAR_EDGE * edge), np.flatnonzero(~np.isnan(metres))
    return int(near[0] if near.size else known.max(initial=-1) + 1)


def _fit_speed(metres: Floats, span: slice, per_draw: int) -> SpeedEstimate | None:
    """The speed in a `span` of years, of those replicates that have a distance throughout."""
    years = np.arange(len(metres))[span]
    if years.size < 4:
        return None
    # The first half is left out: a founding clump takes years to settle into a wave.
    years = years[(years.size - 1) // 2 :]
    centred = years - years.mean()
    slopes = (centred[:, None] * metres[years]).sum(axis=0) / (centred @ centred)
    if not (whole := np.flatnonzero(~np.isnan(slopes))).size:
        return None
    error, freedom = standard_error(slopes, per_draw)
    if not freedom:  # One replicate has only the scatter of its own yearly steps to go by.
        steps = np.diff(metres[years, whole[0]])
        error, freedom = steps.std(ddof=1) / steps.size**0.5, steps.size - 1
    speed, margin = (round(float(v), 9) + 0.0 for v in (means(slopes), students_t(freedom) * error))
    return SpeedEstimate(speed, margin, int(years[0]), int(years[-1]))
