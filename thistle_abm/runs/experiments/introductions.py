"""From the points of an experiment file, or of a table, to introductions."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.schema import read_table
from thistle_abm.readers.grid_layout import DEGREES
from thistle_abm.readers.spreadsheet.sheet import Sheet, name_key, read_sheet
from thistle_abm.runs.experiments.land import Land
from thistle_abm.runs.experiments.schema import IntroductionTable

_COLUMNS = {
    "x": ("x", "easting", "east"),
    "y": ("y", "northing", "north"),
    "longitude": ("longitude", "lon", "long", "lng", "decimalLongitude"),
    "latitude": ("latitude", "lat", "decimalLatitude"),
    "count": ("count", "number", "plants", "n"),
    "radius": ("radius",),
    "year": ("year",),
    "every": ("every",),
    "until": ("until",),
}


def read_introductions(
    table: IntroductionTable,
    land: Land,
    cycle: LifeCycle,
    years: int,
    folder: Path,
    place: str,
    notes: list[str],
) -> Iterator[Introduction]:
    """The founders of one [[introductions]] entry, in each year up to `years`."""
    points = _rows(table, folder / table.table, notes) if table.table else [(place, table)]
    stages = {name_key(name): name for name in cycle.census_stages}
    misplaced = []
    for where, point in points:
        stage = point.stage or cycle.census_stages[-1]
        stage = stage if stage in cycle.census_stages else stages.get(name_key(stage), stage)
        if stage not in cycle.census_stages:
            raise unknown("census stage", stage, cycle.census_stages, where)
        if point.count is None:
            raise InputError(f"{where}: give a 'count': how many individuals are introduced.")
        if point.year > years:
            raise InputError(
                f"{where}: year {point.year} is after the run's last, {years}. Years count from 0."
            )
        if point.until is not None and (point.every is None or point.until < point.year):
            raise InputError(f"{where}: 'until' needs 'every', and cannot be before 'year'.")
        last = point.year if point.every is None else years if point.until is None else point.until
        arrivals = range(point.year, min(last, years) + 1, point.every or 1)
        position = _position(point, land, where)
        if own := land.lost_class(*position):
            misplaced.append(f"{where}: the point {_on_other_ground(own, land)}")
        yield Introduction(stage, *position, point.count, point.radius, arrivals)
    if misplaced:
        more = f" That is so for {len(misplaced):,} points in all." if misplaced[1:] else ""
        notes.append(misplaced[0] + more)


def _on_other_ground(own: str, land: Land) -> str:
    return (
        f"is on class {own!r} in the cover map, but resampling to {land.grid.cell_size:.3g} m gave "
        "its cell another class, which can change whether it grows. Use a smaller --cell-size."
    )


def _rows(
    table: IntroductionTable, path: Path, notes: list[str]
) -> list[tuple[str, IntroductionTable]]:
    sheet = read_sheet(path, [name for names in _COLUMNS.values() for name in names])
    headers = {key: header for key, names in _COLUMNS.items() if (header := sheet.find(*names))}
    if {"longitude", "latitude"} <= headers.keys():
        headers = {key: header for key, header in headers.items() if key not in ("x", "y")}
    elif not {"x", "y"} <= headers.keys():
        raise InputError(
            f"{sheet.origin}: name two columns 'x' and 'y', or 'longitude' and 'latitude'. "
            f"It has: {', '.join(sheet.headers[:40])}."
        )
    _check_columns(sheet, headers)
    columns: dict[str, list[Any]] = {k: sheet.numbers(h).tolist() for k, h in headers.items()}
    if stage := sheet.find("stage"):
        columns["stage"] = sheet.texts(stage)
    shared, rows = table.model_dump(exclude_defaults=True, exclude={"table"}), []
    for number, line in enumerate(sheet.lines):
        cells = {key: column[number] for key, column in columns.items()}
        given = {
            key: int(cell) if isinstance(cell, float) and cell.is_integer() else cell
            for key, cell in cells.items()
            if cell == cell and cell != ""
        }
        where = f"{sheet.origin}: line {line}"
        if lacking := [key for key in list(_COLUMNS)[:4] if key in cells and key not in given]:
            raise InputError(f"{where}: the {lacking[0]} is missing.")
        rows.append((where, read_table(IntroductionTable, shared | given, where)))
    notes += sheet.warnings
    return rows


def _check_columns(sheet: Sheet, headers: dict[str, str]) -> None:
    """Other columns are the user's own business, unless they look like a slip."""
    if "radius" in headers and sheet.unit(headers["radius"]).lower() not in (
        "",
        "m",
        "metres",
        "meters",
    ):
        raise InputError(
            f"{sheet.origin}: column {headers['radius']!r}: give the radius in metres."
        )
    known = {sheet.find(*names) for names in (*_COLUMNS.values(), ("stage",))}
    unused = [header for header in sheet.headers if header not in known]
    absent = [
        key
        for key in ("count", "stage", "radius", "year")
        if not sheet.find(*_COLUMNS.get(key, (key,)))
    ]
    for header, key in product(unused, absent):
        typed = name_key(header)
        if sorted(typed) == sorted(key) or typed == f"{key}s":
            raise InputError(f"{sheet.origin}: column {header!r}: did you mean {key!r}? Rename it.")
    if unused:
        sheet.warnings.append(f"{sheet.origin}: these columns were not used: {', '.join(unused)}.")


def _position(point: IntroductionTable, land: Land, where: str) -> tuple[float, float]:
    """A habitable point's metres east and north of the grid's south-west corner."""
    grid, frame = land.grid, land.frame
    own, degrees = (point.x, point.y), (point.longitude, point.latitude)
    given = [pair for pair in (own, degrees) if pair != (None, None)]
    if len(given) > 1 or (given and None in given[0]):
        raise InputError(f"{where}: give both 'x' and 'y', or both 'longitude' and 'latitude'.")
    column, row, shown = grid.width // 2 + 0.5, grid.height // 2 + 0.5, "the centre of the grid"
    if given:
        (x, y), in_degrees = np.array(given, float).T, given[0] is degrees
        shown = f"the point ({x[0]:.10g}, {y[0]:.10g})"
        if in_degrees and not grid.crs:
            raise InputError(
                f"{where}: longitude and latitude need a map with a coordinate system."
            )
        if frame:
            x, y = frame.metres(x, y, DEGREES if in_degrees else None)
        half = grid.cell_size / 2
        column, row = np.array([x[0] - grid.x[0], y[0] - grid.y[0]]) / grid.cell_size + 0.5
        if not (0 <= column < grid.width and 0 <= row < grid.height):
            raise InputError(
                f"{where}: {shown} is off the map. In metres it is at ({x[0]:.0f}, {y[0]:.0f}), "
                f"and the grid spans x from {grid.x[0] - half:.0f} to {grid.x[-1] + half:.0f} and "
                f"y from {grid.y[0] - half:.0f} to {grid.y[-1] + half:.0f}. Are x and y the right "
                "way round, and in the map's own coordinates? Degrees go under 'longitude' and "
                "'latitude'."
            )
    # Round-off must not move a point on the side of a cell into the next.
    east, north = (np.clip(at, int(at) + 1e-7, int(at) + 1 - 1e-7) for at in (column, row))
    position = float(east * grid.cell_size), float(north * grid.cell_size)
    cell = int(row) * grid.width + int(column)
    if grid.suitability is not None and not grid.suitability.flat[cell]:
        lost = land.lost_class(*position)
        if lost and (entry := land.entries[land.classes.index(lost)]) and entry.suitability:
            raise InputError(f"{where}: {shown} {_on_other_ground(lost, land)}")
        kind = -1 if land.class_of is None else land.class_of[cell]
        ground = f"class {land.classes[kind]!r}" if kind >= 0 else "nodata or on other ground"
        raise InputError(f"{where}: {shown} lies on {ground} where nothing can live. Move it.")
    return position
