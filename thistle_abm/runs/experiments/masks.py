"""From a treatment's `mask` and `classes` to the ground that it may reach."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from thistle_abm.engines.base.mask import Mask
from thistle_abm.errors import InputError
from thistle_abm.readers.maps.raster_file import open_raster
from thistle_abm.readers.maps.vector_file import describe_shapes, is_vector, read_features
from thistle_abm.readers.notes import Notes
from thistle_abm.readers.row_filter import matching_rows
from thistle_abm.runs.experiments.land import Land
from thistle_abm.runs.experiments.placing import shapes_on_grid
from thistle_abm.runs.experiments.schema import MaskTable, TreatmentTable
from thistle_abm.space.grid import Grid
from thistle_abm.space.outlines import Outline, cell_shares, polygons_of

_MOST_PIXEL_SIDES = 1_000_000  # along the boundary of a raster's outline
_ROUND_OFF = 1e-6


def read_mask(
    table: TreatmentTable, land: Land, folder: Path, place: str, notes: Notes, subject: str
) -> Mask | None:
    """The ground of a treatment; None if it may go anywhere. Errors begin with `place`."""
    if not (table.mask or table.classes):
        return None
    mask, grid = Mask(np.ones(land.grid.cell_count, np.bool_)), land.grid
    if table.mask:
        read = mask_of_shapes if is_vector(folder / table.mask.file) else _from_raster
        mask = read(table.mask, land, folder, f"{place}.mask", notes, subject)
    if table.classes:
        inside = land.in_classes(table.classes, f"{place}.classes", notes.warnings)
        mask = replace(mask, shares=mask.shares * inside)
    habitat = mask.shares[grid.habitable_cells()]
    if not habitat.any():
        raise InputError(
            f"{place}: its mask or classes hold no habitable cell of the grid. Check that they "
            "lie over the landscape."
        )
    hectares = float(habitat.sum(dtype=float)) * grid.cell_area / 1e4
    notes.understood(subject, f"It may reach {hectares:,.6g} ha of habitat.")
    if divided := int(((habitat > 0) & (habitat < 1)).sum()):
        who = (
            "the plants within the mask" if mask.outline else "that share of its plants, by chance"
        )
        notes.understood(subject, f"In {divided:,} cells it covers a part, and reaches {who}.")
        if mask.outline:
            notes.understood(subject, "The spatial projection blurs its edge a little.")
    return mask


def refuse_keys(table: MaskTable, keys: set[str], kind: str, place: str) -> None:
    """Refuse keys that do not apply to a `kind` of file."""
    if other := sorted(table.model_fields_set & keys):
        raise InputError(f"{place}: {other[0]!r} does not apply to {kind}. Remove it.")


def mask_of_shapes(
    table: MaskTable, land: Land, folder: Path, place: str, notes: Notes, subject: str
) -> Mask:
    """The ground that the shapes of a vector file cover."""
    import shapely

    refuse_keys(table, {"band", "scale", "nodata", "values"}, "a vector file", place)
    features = read_features(folder / table.file, table.layer, table.crs, lines_first=True)
    shapes, said = features.shapes[matching_rows(features, table.where)], features.reading
    said += [f"'where' keeps {describe_shapes(shapes)}."] if table.where else []
    shapes = shapes_on_grid(land, shapes, features.crs, features.origin)
    shapes = shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
    thin = shapely.get_dimensions(shapes) < 2
    if thin.any() and table.buffer is None:
        cause = (
            f"{features.origin}: a width is needed to treat {describe_shapes(shapes[thin])}. "
            f'To treat so many metres on each side, write mask = {{ file = "{table.file}", '
            "buffer = 2 }."
        )
        if thin.all():
            raise InputError(cause)
        notes.warnings.append(f"{cause} They were left out.")
    whole = shapely.box(0, 0, *land.grid.sides)
    near = shapes[shapely.dwithin(shapely.envelope(shapes), whole, table.buffer or 0)]
    if table.buffer:
        near = shapely.buffer(shapely.make_valid(near), table.buffer, quad_segs=16)
        said.append(f"Each is widened by {table.buffer:g} m on every side.")
    notes.understood(subject, *said)
    notes.warnings += features.warnings
    outline = shapely.union_all([polygons_of(shape) for shape in near])
    return _within(polygons_of(outline.intersection(whole)), land.grid)


def _from_raster(
    table: MaskTable, land: Land, folder: Path, place: str, notes: Notes, subject: str
) -> Mask:
    refuse_keys(table, {"layer", "where", "buffer"}, "a raster", place)
    file, frame = open_raster(folder, table), land.frame_for("a raster mask", place)
    raster = frame.read(file, notes.warnings).as_floats()
    values = np.nan_to_num(raster.values)
    if table.values == "share":
        if values.min() < 0 or values.max() > 1 + _ROUND_OFF:
            raise InputError(
                f"{file.name}: shares must lie from 0 to 1, but run from {values.min():g} to "
                f"{values.max():g}. State a 'scale', or the 'nodata' value."
            )
        notes.understood(subject, *file.reading, "A value is the share of its pixel to treat.")
        return _as_mask(frame.fit(raster, notes.warnings).ravel())
    notes.understood(subject, *file.reading, "Pixels that are neither 0 nor nodata are inside.")
    if table.values is None and (fractions := values[(values > 0) & (values < 1)]).size:
        notes.warnings.append(
            f"{file.name}: any value but 0 is treated in full, {fractions.min():.3g} too. If "
            f'values are shares of the ground, write mask = {{ file = "{table.file}", '
            'values = "share" }; if not, values = "inside".'
        )
    inside = values != 0
    mask = _as_mask(frame.fit(replace(raster, values=inside * 1.0), notes.warnings).ravel())
    if not mask.divided_cells.size:
        return mask
    notes.warnings.append(
        f"{file.name} covers only part of {mask.divided_cells.size:,} cells. That part is treated "
        "and paid for, and not the whole cell."
    )
    if sum(int(np.diff(inside, axis=axis).sum()) for axis in (0, 1)) > _MOST_PIXEL_SIDES:
        notes.warnings.append(
            f"{file.name} is too intricate to follow within cells. In a cell that it covers in "
            "part, that share of the plants is treated, drawn anew each year."
        )
        return mask
    return _within(frame.outlines(raster, inside.astype(np.uint8), [])[1], land.grid)


def _within(outline: Outline, grid: Grid) -> Mask:
    cells, covered = cell_shares(outline, grid)
    shares = np.zeros(grid.cell_count)
    shares[cells] = covered
    mask = _as_mask(shares)
    return replace(mask, outline=outline) if mask.divided_cells.size else mask


def _as_mask(shares: np.ndarray) -> Mask:
    """With booleans if every cell is whole."""
    whole = abs(shares - shares.round()) < _ROUND_OFF
    return Mask(shares > 0.5 if whole.all() else np.where(whole, shares.round(), shares))
