"""An experiment's ground: its grid, and the land cover of each cell."""

import json
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thistle_abm.engines.base.map_layers import YearlyMaps
from thistle_abm.engines.base.setup import make_grid
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.amend import Change
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.settings import RunSettings
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.readers.maps.coordinates import read_crs
from thistle_abm.readers.maps.grid_layout import GridLayout, window_in
from thistle_abm.readers.maps.landscape import CoverMap, as_cover, as_suitability, place_type
from thistle_abm.readers.maps.raster_file import Raster, RasterFile, open_raster
from thistle_abm.readers.maps.source import MapSource
from thistle_abm.readers.notes import Notes
from thistle_abm.runs.experiments.changes import change_of
from thistle_abm.runs.experiments.class_tables import class_key, read_class_table
from thistle_abm.runs.experiments.schema import ClassTable, LandscapeTable, SpeciesTable
from thistle_abm.runs.experiments.years import from_year, in_year, map_schedule
from thistle_abm.space.grid import CoverClass, Grid, LandCover


@dataclass(frozen=True, eq=False)
class Land:
    """A grid, and what is known of it from maps.

    Attributes:
        frame: How it lies on those maps; None without any.
        classes: The name of each class of land cover.
        class_of: Each cell's place in `classes`, or −1.
        covers: The distinct changes that classes make to the life cycle.
        cover_of: Each cell's place in `covers`.
        source: The cover map on its own cells.
        entries: What the experiment says of each of the `classes`.
        cropped: Whether the cover map has ground, and so perhaps classes, beyond the grid.
        stage_grids: The grid for each census stage, with the suitability that its species meets.
        start_year: The calendar year of year 0, if the experiment gives it.
        periods: If its maps change, the land from each of some years on. The `grid` then has each
            cell's highest suitability, and the classes are the first year's.
    """

    grid: Grid
    frame: GridLayout | None = None
    classes: tuple[str, ...] = ()
    class_of: Indices | None = None
    covers: tuple[Change | None, ...] = (None,)
    cover_of: Indices | None = None
    source: Raster | None = None
    entries: tuple[ClassTable | None, ...] = ()
    cropped: bool = False
    stage_grids: Mapping[str, Grid] = field(default_factory=dict)
    start_year: int | None = None
    periods: Mapping[int, "Land"] = field(default_factory=dict)

    def in_year(self, year: int) -> "Land":
        """The land in the year that follows a census."""
        return self.periods[max(y for y in self.periods if y <= year)] if self.periods else self

    def by_year(self, map_of: Callable[["Land"], Value]) -> YearlyMaps | None:
        """Some map of each of the `periods`; None if it is always the same."""
        maps = [map_of(land) for land in self.periods.values()]
        changes = any(not np.array_equal(each, maps[0]) for each in maps[1:])
        return YearlyMaps((*self.periods,), (*maps,)) if changes else None

    def of_stage(self, stage: str) -> "Land":
        """The land on which a stage is introduced."""
        own = self.stage_grids.get(stage, self.grid)
        return self if own is self.grid else replace(self, grid=own, source=None)

    def lost_class(self, east: float, north: float) -> str | None:
        """The cover map's class at a point, if plants fare otherwise in the cell that holds it.

        The point is in metres from the grid's south-west corner.
        """
        if self.source is None or self.frame is None or self.class_of is None:
            return None
        grid, side = self.grid, self.grid.cell_size
        own = self.frame.class_under(self.source, self.frame.west + east, self.frame.south + north)
        kept = self.class_of[int(north / side) * grid.width + int(east / side)]
        effects = [
            entry.model_dump(exclude={"description"}) if n >= 0 and entry else None
            for n, entry in ((own, self.entries[own]), (kept, self.entries[kept]))
        ]
        return self.classes[own] if own >= 0 and effects[0] != effects[1] else None

    def in_classes(
        self, names: Iterable[object], place: str, notes: list[str]
    ) -> NDArray[np.bool_]:
        """Whether each cell is of one of these classes."""
        keys = [class_key(name) for name in names]
        found = [self.classes.index(name) for name in keys if name in self.classes]
        for name in (name for name in keys if name not in self.classes):
            if not (found and self.cropped and name.isdecimal()):
                raise unknown("class", name, self.classes, place)
            notes.append(f"{place}: class {name} does not occur on the grid.")
        assert self.class_of is not None
        return np.isin(self.class_of, found)

    def frame_for(self, what: str, place: str) -> GridLayout:
        """The `frame`, for something that cannot do without one."""
        if self.frame is None:
            raise InputError(f"{place}: {what} needs a [landscape] to be laid over.")
        return self.frame


def read_land(
    table: LandscapeTable | None,
    run: RunSettings,
    cycle: LifeCycle,
    folder: Path,
    place: str,
    notes: Notes,
    start_year: int | None = None,
) -> Land:
    """Read the maps of [landscape], whose paths start from `folder`. Errors begin with `place`."""
    if table is None:
        return Land(make_grid(cycle, run, notes), start_year=start_year)
    schedules = {
        key: map_schedule(given, start_year, run.years_for(cycle), f"{place}.{key}", notes.warnings)
        for key in ("cover", "suitability")
        if (given := getattr(table, key))
    }
    periods: dict[int, Land] = {}
    for year in sorted({0}.union(*schedules.values())):
        sources = {key: in_year(schedule, year) for key, schedule in schedules.items()}
        titles = {
            key: f"{key.title()} map {Path(own[year].file).name}"
            + from_year(year, start_year, alone=len(own) == 1)
            for key, own in schedules.items()
            if year in own
        }
        files = _open_maps(table, sources, folder, place)
        for key, title in titles.items():
            notes.understood(title, *files[key].reading)
        periods[year] = _read_period(table, files, run, cycle, folder, place, notes, periods.get(0))
    land = periods[0] if len(periods) == 1 else _joined(periods, start_year, place, notes)
    return replace(land, start_year=start_year)


def land_under(
    source: MapSource, run: RunSettings, cycle: LifeCycle, folder: Path, notes: Notes
) -> Land:
    """The land of an experiment that has only layers: all habitat, wherever this one has data."""
    plain, file = make_grid(cycle, run, Notes()), open_raster(folder, source)
    cells = None if run.grid is None else (plain.width, plain.height)
    frame = GridLayout.over(file, notes.warnings, run.cell_size, cells)
    raster = frame.read(file, []).as_floats()
    known = frame.fit(replace(raster, values=1.0 - np.isnan(raster.values)), [])
    notes.understood(
        "Landscape", f"None is given, so plants can live wherever {Path(file.name).name} has data."
    )
    return Land(frame.grid(file.name, known, plain.wrap, notes.warnings), frame)


def _joined(periods: dict[int, Land], start_year: int | None, place: str, notes: Notes) -> Land:
    """One land for all the years, whose periods share a list of covers."""
    covers = {_cover_key(each): each for land in periods.values() for each in land.covers}
    first, highest = periods[0], np.zeros(periods[0].grid.shape)
    for year, land in periods.items():
        assert land.grid.suitability is not None
        np.maximum(highest, land.grid.suitability, out=highest)
        if len(covers) > 1:
            places = np.array([list(covers).index(_cover_key(c)) for c in land.covers], np.int32)
            own = np.zeros(highest.size, np.int32) if land.cover_of is None else land.cover_of
            periods[year] = replace(land, covers=(*covers.values(),), cover_of=places[own])
        hectares, when = (
            land.grid.suitability.sum() * land.grid.cell_area / 1e4,
            year + (start_year or 0),
        )
        notes.understood("Habitat by year", f"From year {when} there are {hectares:,.6g} ha.")
        if not hectares:
            notes.warnings.append(
                f"{place}: the map from year {when} has no habitat on the grid, so no seed lives."
            )
    notes.understood(
        "Habitat by year",
        "A year's map acts on the seeds that land between its census and the next. Plants and "
        "buried seeds that are there already live on. Maps of the results show each cell's highest "
        "suitability, and treatments may reach any cell that is ever habitable."
        + (
            " Wherever classes are named or shown, they are the first map's."
            if first.classes
            else ""
        ),
    )
    return replace(periods[0], grid=replace(first.grid, suitability=highest), periods=periods)


def _read_period(
    table: LandscapeTable,
    files: Mapping[str, RasterFile],
    run: RunSettings,
    cycle: LifeCycle,
    folder: Path,
    place: str,
    notes: Notes,
    opening: Land | None,
) -> Land:
    """The land under one year's maps. Later years are laid on the cells of the `opening` one."""
    plain, warnings = make_grid(cycle, run, Notes()), notes.warnings

    def grid_of(name: str, suitability: Floats) -> Grid:
        if opening:
            return replace(opening.grid, suitability=suitability.clip(0, 1))
        return frame.grid(name, suitability, plain.wrap, warnings)

    cover = _drawn(table.drawing, table.drawing_cell, place) if table.drawing else None
    base = cover.raster if cover else files.get("cover") or files["suitability"]
    cells, window = None if run.grid is None else (plain.width, plain.height), table.window
    if window and table.window_crs is not None:
        window = window_in(base.name, window, read_crs(table.window_crs, place), base.crs)
    if opening:
        frame = opening.frame_for("a later map", place)
    else:
        frame = GridLayout.over(base, [] if cover else warnings, run.cell_size, cells, window)
    rasters = {key: frame.read(file, warnings) for key, file in files.items()}
    quality = as_suitability(rasters["suitability"]) if table.suitability else None
    cover = as_cover(rasters["cover"]) if table.cover else cover
    soil = frame.fit(quality, warnings) if quality else None
    if cover is None:
        assert soil is not None
        return Land(grid_of(base.name, soil), frame)
    first = cover.raster
    classes = (
        read_class_table(folder / table.class_table, cycle, warnings) if table.class_table else {}
    )
    classes |= {class_key(name): entry for name, entry in table.classes.items()}
    entries = [classes.get(code, classes.get("other")) for code in cover.codes]
    _refuse_unmapped(frame, cover, entries, place)
    suited = [entry.suitability if entry else 0.0 for entry in entries]
    mapped, class_of, suitability = _fit_cover(
        frame, first, suited, [] if table.drawing else warnings
    )
    if quality and soil is not None:
        known = frame.fit(replace(quality, values=1.0 - np.isnan(quality.values)), [])
        if (gap := ((1 - known) * suitability).sum() / max(suitability.sum(), 1e-300)) > 0.01:
            warnings.append(
                f"{quality.name} has no data for {gap:.0%} of the cover map's habitat, and nothing "
                "can live there."
            )
        suitability *= soil
    shown = " and ".join(layer.name for layer in (first, quality) if layer)
    names = {**cover.names, **{c: e.description for c, e in classes.items() if e.description}}
    legend = tuple(
        CoverClass(code, names.get(code, ""), cover.colours.get(code, ""), chance)
        for code, chance in zip(cover.codes, suited, strict=True)
    )
    grid = replace(grid_of(shown, suitability), land_cover=LandCover(legend, mapped))
    listed = [
        (code if code in classes else "other", entry)
        for code, entry in zip(cover.codes, entries, strict=True)
    ]
    covers, cover_of = _covers(listed, class_of.ravel(), cycle, place)
    codes, cropped = tuple(cover.codes), first.shape != base.shape
    return Land(
        grid, frame, codes, class_of.ravel(), covers, cover_of, first, tuple(entries), cropped
    )


def read_habitat(
    name: str, table: SpeciesTable, land: Land, years: int, folder: Path, place: str, notes: Notes
) -> YearlyMaps:
    """The suitability over (y, x) in each year, for a species other than the focal plant."""
    if not (table.suitability or table.classes):
        raise InputError(f"{place}: give a 'suitability' map, or one for each of the 'classes'.")
    given, maps = table.suitability, []
    schedule = map_schedule(given, land.start_year, years, place, notes.warnings) if given else {}
    starts = sorted({0, *schedule, *(land.periods if table.classes else ())})
    for year in starts:
        source = in_year(schedule, year) if schedule else None
        subject = f"Habitat of {name}{from_year(year, land.start_year, alone=len(starts) == 1)}"
        maps.append(_habitat(source, table, land.in_year(year), folder, place, subject, notes))
    if not any(each.any() for each in maps):
        raise InputError(
            f"{place}: it can live in no cell of the grid. Check the values, and that any map lies "
            "over the landscape."
        )
    return YearlyMaps((*starts,), (*maps,))


def _habitat(
    source: MapSource | None,
    table: SpeciesTable,
    land: Land,
    folder: Path,
    place: str,
    subject: str,
    notes: Notes,
) -> Floats:
    frame, habitat = land.frame_for("a habitat", place), np.ones(land.grid.shape)
    if source:
        file = open_raster(folder, source)
        habitat *= frame.fit(as_suitability(frame.read(file, notes.warnings)), notes.warnings)
        notes.understood(subject, *file.reading)
    if table.classes:
        if land.source is None:
            raise InputError(f"{place}: classes need a 'cover' map or a 'drawing' in [landscape].")
        given = {class_key(code): ClassTable(suitability=s) for code, s in table.classes.items()}
        if named := [code for code in given if code != "other"]:
            land.in_classes(named, f"{place}.classes", notes.warnings)  # It refuses a misspelling.
        entries = [given.get(code, given.get("other")) for code in land.classes]
        _refuse_unmapped(frame, CoverMap(land.source, list(land.classes)), entries, place)
        suited = [entry.suitability if entry else 0.0 for entry in entries]
        habitat *= _fit_cover(frame, land.source, suited, [])[2]
    hectares = float(habitat.sum()) * land.grid.cell_area / 1e4
    notes.understood(subject, f"Weighted by suitability, it has {hectares:,.6g} ha.")
    return habitat


def _open_maps(
    table: LandscapeTable, sources: Mapping[str, MapSource], folder: Path, place: str
) -> dict[str, RasterFile]:
    """The headers of the 'cover' and 'suitability' maps that are given."""
    if table.cover and table.drawing:
        raise InputError(f"{place}: give a 'cover' map or a 'drawing', not both.")
    if not (table.cover or table.drawing) and (table.classes or table.class_table):
        raise InputError(f"{place}: classes need a 'cover' map or a 'drawing'.")
    if not (sources or table.drawing):
        raise InputError(f"{place}: give a 'suitability' map, a 'cover' map or a 'drawing'.")
    if (stated := table.stated()) and (len(sources) != 1 or table.drawing):
        raise InputError(
            f"{place}: say which map {min(stated)!r} describes, as in suitability = "
            f'{{ file = "map.tif", {min(stated)} = … }}.'
        )
    return {
        key: open_raster(folder, source.model_copy(update=stated | source.stated()))
        for key, source in sources.items()
    }


def _drawn(drawing: str, side: float | None, place: str) -> CoverMap:
    from rasterio import Affine

    if side is None:
        raise InputError(f"{place}: give 'drawing_cell', the metres that one character stands for.")
    rows = [row.rstrip() for row in textwrap.dedent(drawing).splitlines() if row.strip()]
    for number, row in enumerate(rows or [""], 1):
        if not row or len(row) != len(rows[0]):
            raise InputError(
                f"{place}.drawing: row {number} is empty, or not as long as the first."
            )
    names, places = np.unique([list(row) for row in rows], return_inverse=True)
    transform = Affine(side, 0, 0, 0, -side, side * len(rows))
    values = places.reshape(len(rows), -1).astype(place_type(names.size))
    return CoverMap(Raster(f"{place}.drawing", values, transform, None, -1), names.tolist())


def _only(cover: Raster, kept: Iterable[bool]) -> Raster:
    """The map with no class in place of those that are not kept."""
    table = np.array([*(n if keep else -1 for n, keep in enumerate(kept)), -1], cover.values.dtype)
    return replace(cover, values=table[cover.values])


def _refuse_unmapped(
    frame: GridLayout, cover: CoverMap, entries: list[ClassTable | None], place: str
) -> None:
    """Only classes that fall on the grid need an entry."""
    if all(entries):
        return
    strays = frame.fit_classes(_only(cover.raster, (not entry for entry in entries)), [])
    if missing := [cover.codes[n] for n in np.unique(strays[strays >= 0])]:
        raise InputError(
            f"{place}.classes: no entry for class {', '.join(map(repr, missing[:30]))} of "
            f"{cover.raster.name}. Add each, or an entry named 'other' for all the rest."
        )


def _fit_cover(
    frame: GridLayout, cover: Raster, suited: list[float], notes: list[str]
) -> tuple[Indices, Indices, Floats]:
    """Over (y, x): the class that maps show, the class whose rates hold, and the suitability.

    A cell that takes in several of the map's has their mean suitability, and the commonest class
    among those that are habitable. If none is, maps show the commonest of all.
    """
    chances, commonest = np.array([*suited, 0.0]), frame.fit_classes(cover, notes)
    if not frame.merges(cover):
        return commonest, commonest, chances[commonest]
    living = frame.fit_classes(_only(cover, map(bool, suited)), [])
    mean = frame.fit(replace(cover, values=chances[cover.values]), [])
    return np.where(living < 0, commonest, living), living, mean * (living >= 0)


def _covers(
    entries: list[tuple[str, ClassTable | None]], class_of: Indices, cycle: LifeCycle, place: str
) -> tuple[tuple[Change | None, ...], Indices | None]:
    """Classes that change the same things share a cover."""
    covers: dict[str, Change | None] = {"": None}
    places = []
    for name, entry in entries:
        change = change_of(entry or ClassTable(), cycle, f"class {name}", f"{place}.classes.{name}")
        key = _cover_key(change)
        covers.setdefault(key, change)
        places.append(list(covers).index(key))
    cover_of = np.array([*places, 0], np.int32)[class_of] if len(covers) > 1 else None
    return tuple(covers.values()), cover_of


def _cover_key(change: Change | None) -> str:
    return json.dumps(change.to_dict(), sort_keys=True) if change else ""
