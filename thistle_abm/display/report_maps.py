"""The maps of report.html."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from thistle_abm.display.land_plots import reach_figure
from thistle_abm.display.land_viewer import land_viewer
from thistle_abm.display.map_cells import Cells, joined, read_reach
from thistle_abm.display.map_plots import map_figure, view_of
from thistle_abm.display.patches import (
    Patch,
    find_patches,
    grid_corner,
    nearest_patch,
    read_foundings,
)
from thistle_abm.display.style import as_image
from thistle_abm.results.folder import RECORD
from thistle_abm.results.stored import Results
from thistle_abm.results.summary import Summary

if TYPE_CHECKING:
    import xarray

_LEAST_PATCH_SHARE = 0.1  # of the side of a panel, below which patches are too small to read


def map_figures(results: Results, summary: Summary) -> dict[str, object]:
    """What report_maps.html shows, by name."""
    figures: dict[str, object] = dict.fromkeys(["maps", "close_up", "reach", "viewer"])
    settings, cycle = results.record["settings"], summary.cycle
    with results.maps as maps:
        has_reach = "occupancy" in maps
        reach = read_reach(maps) if has_reach else joined([])
        if has_reach and ("suitability" in maps or settings.get("treatments")):
            figures["reach"] = as_image(reach_figure(maps, reach))
        if not maps.sizes["year"] or maps.sizes["x"] * maps.sizes["y"] == 1:
            return figures
        foundings = read_foundings(settings, grid_corner(maps), str(results.folder / RECORD))
        patches = find_patches(foundings, reach)
        # A run that dies out is shown while there is something to see.
        lived = np.flatnonzero(summary.distance.iloc[:, 0].notna())
        last = min(maps.sizes["year"] - 1, int(lived.max(initial=-1)) + 1)
        stages = [list(cycle.census_stages).index(name) for name in cycle.plant_stages]
        number = _close_up(maps, patches, reach)
        figure = map_figure(maps, stages, last, patches[number - 1] if number else None)
        figures |= {"maps": as_image(figure), "close_up": number}
        if has_reach and (len(patches) > 1 or "land_cover" in maps):
            figures["viewer"] = land_viewer(maps, patches, reach, stages, maps.sizes["year"] - 1)
    return figures


def _close_up(maps: "xarray.Dataset", patches: Sequence[Patch], reach: Cells) -> int | None:
    """The number of the patch that reached most cells, if a view of them all would show none."""
    if len(patches) < 2 or not reach:
        return None
    largest = int(np.bincount(nearest_patch(patches, reach)).argmax())
    side = max(s.stop - s.start for s in view_of([reach], (maps.sizes["y"], maps.sizes["x"])))
    lost = 2 * patches[largest].extent < _LEAST_PATCH_SHARE * side
    return largest + 1 if lost else None
