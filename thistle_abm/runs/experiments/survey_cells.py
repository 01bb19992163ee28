"""Which cells of the grid the rows of a survey describe."""

from pathlib import Path

import numpy as np

from thistle_abm.errors import InputError
from thistle_abm.numeric import Floats, Indices
from thistle_abm.readers.maps.coordinates import is_on_earth
from thistle_abm.readers.maps.raster_file import open_raster, place_of
from thistle_abm.readers.maps.source import MapSource
from thistle_abm.readers.notes import counted
from thistle_abm.readers.survey_table import SurveyRows, check_counts
from thistle_abm.runs.experiments.land import Land
from thistle_abm.runs.experiments.placing import points_on_grid, shapes_on_grid
from thistle_abm.space.grid import Grid

_NEARLY_WHOLE = 0.9  # of a cell's pixels must have been surveyed; assumed


def cells_at(grid: Grid, points: Floats) -> Indices:
    """The cell of each point, in metres from the south-west corner; −1 beyond the grid."""
    column, row = np.floor(np.nan_to_num(points, nan=-1, posinf=-1, neginf=-1) / grid.cell_size)
    inside = (column >= 0) & (column < grid.width) & (row >= 0) & (row < grid.height)
    return np.where(inside, row * grid.width + column, -1).astype(np.int64)


def place_rows(rows: SurveyRows, land: Land) -> tuple[Indices, Indices]:
    """Pairs of a row and a cell. A polygon describes each cell whose middle it holds."""
    import shapely

    grid, shapes = land.grid, shapes_on_grid(land, rows.shapes, rows.crs, rows.origin)
    dimensions = shapely.get_dimensions(shapes)
    rows.refuse(dimensions == 1, "it is a line. Give a point or a polygon.")
    points, owners = shapely.get_coordinates(shapes[dimensions == 0], return_index=True)
    numbers, cells = [np.flatnonzero(dimensions == 0)[owners]], [cells_at(grid, points.T)]
    steps = np.nan_to_num(points, posinf=0, neginf=0) / grid.cell_size
    on_edge = (np.abs(steps - steps.round()) < 1e-6).any(axis=1)
    if on_edge.size and on_edge.mean() > 0.5:
        doubt = (
            "the point lies on the edge between cells, and is taken to describe the one to its "
            "north or east. Give the middle of each quadrat, and let the cells match the quadrats."
        )
        rows.doubts[doubt] = np.isin(np.arange(shapes.size), numbers[0][on_edge])
    for row in np.flatnonzero(dimensions == 2):
        bounds = np.nan_to_num(shapes[row].bounds).reshape(2, 2) / grid.cell_size
        low, high = np.clip(np.add(bounds, [[0], [1]]), 0, (grid.width, grid.height)).astype(int)
        middles = (
            np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1) + 0.5
        ) * grid.cell_size
        inside = middles[:, shapely.contains_xy(shapes[row], *middles)]
        if not inside.size:
            inside = shapely.get_coordinates(shapes[row].centroid).T
        cells.append(cells_at(grid, inside))
        numbers.append(np.full(cells[-1].size, row))
    pairs = np.unique([np.concatenate(numbers), np.concatenate(cells)], axis=1)
    several = np.bincount(pairs[0], minlength=shapes.size) > 1
    cause = "its count is for several cells. Give a count for each cell, or 'present' alone."
    rows.refuse(several & (rows.counts > 0), cause)
    return pairs[0], pairs[1]


def read_survey_raster(
    source: MapSource,
    meaning: str | None,
    year: int | None,
    land: Land,
    folder: Path,
    said: list[str],
    warnings: list[str],
) -> tuple[SurveyRows, Indices]:
    """A row for each cell that a raster covers, and those cells. Nodata was not visited."""
    file, grid = open_raster(folder, source), land.grid
    raster = (land.frame.read(file, warnings) if land.frame else file.read()).as_floats()
    down, across = np.nonzero(~np.isnan(raster.values))
    values, crs = raster.values[down, across].astype(float), raster.crs
    crs = crs if is_on_earth(crs) else None

    def on_grid(right: float, below: float) -> Floats:
        points = place_of(raster.transform, across + right, down + below)
        return points_on_grid(land, points, crs, file.name)

    middles = on_grid(0.5, 0.5)
    cells = cells_at(grid, middles)
    if not (cells >= 0).any():
        raise InputError(f"{file.name}: none of its values lies on the grid. Check its 'crs'.")
    if meaning is None:
        if not np.isin(values, (0, 1)).all():
            raise InputError(
                f'{file.name}: say what its values are, in [observations]: values = "count", '
                '"presence" or "first_record".'
            )
        meaning = "presence"
        warnings.append(f"{file.name}: its 1s and 0s were taken as presence, and not as counts.")
    corner = place_of(raster.transform, across + 0.5, down + 0.5)
    pixels = SurveyRows(
        file.name,
        np.full(values.size, "", object),
        corner,
        crs,
        np.where(values > 0, values, np.nan),
        values,
        values,
        cells < 0,
    )
    odd = np.flatnonzero((values < 0) | (values % 1 > 0) | (values > 1e9))[:1000]
    pixels.labels[:] = "pixel others"
    pixels.labels[odd] = [f"pixel at ({x:.10g}, {y:.10g})" for x, y in corner[:, odd].T]
    if meaning == "count":
        check_counts(pixels)
    pixels.refuse(values < 0, "it is below 0. If that marks ground not visited, state 'nodata'.")

    across, down = across[cells >= 0][:1], down[cells >= 0][:1]
    pixel = abs(np.linalg.det(np.hstack([on_grid(1, 0), on_grid(0, 1)]) - on_grid(0, 0)))
    if pixel > 1.1 * grid.cell_area:
        raise InputError(
            f"{file.name}: its pixels of {pixel**0.5:.4g} m are larger than the grid's cells of "
            f"{grid.cell_size:.4g} m. Set cell_size = {pixel**0.5:.4g} in [run]."
        )
    values, dates = values[cells >= 0], pixels.years[cells >= 0]
    cells, owner, seen = np.unique(cells[cells >= 0], return_inverse=True, return_counts=True)
    side = grid.cell_size / pixel**0.5
    whole = seen >= _NEARLY_WHOLE * int(side + 0.05) ** 2
    if not whole.all():
        warnings.append(
            f"{file.name}: {counted(int((~whole).sum()), 'cell')} of the grid were surveyed only "
            "in part, and are taken as not visited. Smaller cells would keep them."
        )
    if meaning == "count" and abs(side - round(side)) > 0.05:
        warnings.append(
            f"{file.name}: its pixels do not divide the grid's cells evenly, so some cells take in "
            "more ground than others. Make cell_size a multiple of the pixel."
        )
    sums, blank = np.bincount(owner, values)[whole], np.full(int(whole.sum()), np.nan)
    first = np.full(cells.size, np.nan)
    np.fmin.at(first, owner, dates)
    cells = cells[whole]
    x, y = grid.x[cells % grid.width], grid.y[cells // grid.width]
    rows = SurveyRows(
        file.name,
        np.array([f"cell at ({a:.10g}, {b:.10g})" for a, b in zip(x, y, strict=True)]),
        np.array([x, y]),
        None,
        first[whole] if meaning == "first_record" else np.full(blank.size, year, float),
        sums.round().astype(float) if meaning == "count" else blank,
        (sums > 0).astype(float) if meaning == "presence" else blank,
        np.zeros(blank.size, np.bool_),
        meaning == "first_record",
        pixels.faults,
    )
    said += [*file.reading, f"{Path(file.name).name} covers {counted(cells.size, 'cell')}."]
    return rows, cells
