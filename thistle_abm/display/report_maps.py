"""The maps of report.html."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from thistle_abm.display.land_plots import reach_figure
from thistle_abm.display.map_axes import MapAxes
from thistle_abm.display.map_cells import (
    LEAST_COLOUR_RANGE,
    LEAST_DRAWN,
    OccupiedCells,
    joined,
    read_reach,
    read_stage_maps,
)
from thistle_abm.display.map_plots import density_maps, view_of
from thistle_abm.display.patches import (
    Patch,
    find_patches,
    grid_corner,
    nearest_patch,
    read_founding_sites,
)
from thistle_abm.display.playback import palette
from thistle_abm.display.playback.background import read_background
from thistle_abm.display.playback.frames import fitted_frame
from thistle_abm.display.playback.page import MAP_SCRIPTS, read_scripts
from thistle_abm.display.style import as_image
from thistle_abm.runs.results.folder import RECORD
from thistle_abm.runs.results.stored import Results
from thistle_abm.runs.results.stored_maps import StoredMaps
from thistle_abm.runs.results.summary import Summary
from thistle_abm.runs.results.yearly import years_with_values

_LEAST_PATCH_SHARE = 0.1  # of the side of a panel, below which patches are too small to read
_MOST_ROWS = 12
_GROUND_BYTES = 2_500_000
_LAYER_BYTES = 700_000
# Pink to indigo, darker for more: hues that maps of land cover seldom use.
_PLANTS = LinearSegmentedColormap.from_list("plants", ["#ffc2f0", "#f03cc3", "#9312b0", "#2b0a6b"])
_RAMPS = {
    "density": _PLANTS,
    "reached": _PLANTS,
    "arrival": _PLANTS.reversed(),
    "habitat": LinearSegmentedColormap.from_list("habitat", ["#a3a3a3", "#f4f2ec"]),
}
_COLOURS = palette.COLOURS | {"ground": "#f4f2ec", "barren": "#ffffff", "accent": "#ff3cd0"}


def map_figures(results: Results, summary: Summary) -> dict[str, object]:
    """What report_maps.html shows, by name."""
    figures: dict[str, object] = dict.fromkeys(["maps", "close_up", "reach", "viewer"])
    settings, cycle = results.record["settings"], summary.cycle
    patch_table = results.patches if settings.get("introductions") else None
    figures["patch_count"] = 0 if patch_table is None else len(patch_table)
    figures["patch_rows"] = (
        [] if patch_table is None else patch_table.head(_MOST_ROWS).to_dict("records")
    )
    with results._open_maps() as maps:
        has_reach = "occupancy" in maps
        reach = read_reach(maps) if has_reach else joined([])
        if has_reach and ("suitability" in maps or settings.get("treatments")):
            figures["reach"] = as_image(reach_figure(maps, reach))
        if not maps.sizes["year"] or maps.sizes["x"] * maps.sizes["y"] == 1:
            return figures
        founding_sites = read_founding_sites(
            settings, grid_corner(maps), str(results.folder / RECORD)
        )
        patches = find_patches(founding_sites, reach)
        # A run that dies out is shown while there is something to see.
        lived = years_with_values(summary.distance[:, :1])
        last = min(maps.sizes["year"] - 1, int(lived.max(initial=-1)) + 1)
        stages = [list(cycle.census_stages).index(name) for name in cycle.plant_stages]
        number = _close_up(maps, patches, reach)
        figures["maps"] = density_maps(maps, stages, last, patches[number - 1] if number else None)
        figures["close_up"] = number
        if has_reach and (len(patches) > 1 or "land_cover" in maps):
            figures["viewer"] = land_viewer(maps, patches, reach, stages, maps.sizes["year"] - 1)
    return figures


def _close_up(maps: StoredMaps, patches: Sequence[Patch], reach: OccupiedCells) -> int | None:
    """The number of the patch that reached most cells, if a view of them all would show none."""
    if len(patches) < 2 or not reach:
        return None
    largest = int(np.bincount(nearest_patch(patches, reach)).argmax())
    side = max(s.stop - s.start for s in view_of([reach], maps.shape))
    too_small = 2 * patches[largest].extent < _LEAST_PATCH_SHARE * side
    return largest + 1 if too_small else None


def land_viewer(
    maps: StoredMaps,
    patches: Sequence[Patch],
    reach: OccupiedCells,
    stages: Sequence[int],
    year: int,
) -> dict[str, Any]:
    """The data and scripts of the map that can be zoomed: some stages in a year, and `reach`."""
    shape, cell = maps.shape, maps.cell_size
    layers, peak = {}, LEAST_COLOUR_RANGE * LEAST_DRAWN
    for name, replicate in (("simulated", 0), ("projected", None)):
        if (census := read_stage_maps(maps, replicate, year)) is not None:
            plants = census.total(stages)
            plants = plants.where(plants.values[0] >= LEAST_DRAWN)
            layers[name] = fitted_frame(plants, _LAYER_BYTES, add=True)
            peak = max(peak, float(plants.values.max(initial=0)))
    layers["occupancy"] = fitted_frame(reach.total([1]), _LAYER_BYTES)
    layers["arrival"] = fitted_frame(
        OccupiedCells(reach.x, reach.y, reach.values[2:] + 1), _LAYER_BYTES
    )
    least = LEAST_DRAWN / layers["simulated"].block ** 2
    rows, columns = view_of([reach], shape)
    ground = read_background(maps, patches, reach, _GROUND_BYTES)
    run = {
        "grid": shape[::-1],
        "cellSize": cell,
        **MapAxes.of(maps).for_page(),
        "years": [0, int(np.ceil(reach.values[2].max(initial=maps.sizes["year"] - 1)))],
        "view": [columns.start, rows.start, columns.stop, rows.stop],
        "layers": {name: vars(frame) for name, frame in layers.items()},
        "limits": [least / cell**2, peak / cell**2],
        "patches": [vars(patch) for patch in patches],
        "ground": ground.for_page() if ground else None,
        "coverLight": 1,
        "colours": _COLOURS,
        "ramps": palette.ramp_bytes(_RAMPS),
        "fade": palette.FADE,
    }
    return {
        "run": run,
        "year": year,
        "ground": ground,
        "block": max(frame.block for frame in layers.values()),
        "scripts": read_scripts([*MAP_SCRIPTS, "report"]),
    }
