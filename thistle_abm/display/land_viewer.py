"""The map of report.html that can be zoomed. It is drawn by playback's scripts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from thistle_abm.display.map_cells import FAINTEST, Cells, read_census
from thistle_abm.display.map_plots import view_of
from thistle_abm.display.patches import Patch, grid_corner
from thistle_abm.display.playback import palette
from thistle_abm.display.playback.background import read_background
from thistle_abm.display.playback.frames import fitted_frame
from thistle_abm.display.playback.page import MAP_SCRIPTS, read_scripts

if TYPE_CHECKING:
    import xarray

_GROUND_BYTES = 2_500_000
_LAYER_BYTES = 700_000
_LEAST_COLOUR_RANGE = 100
# Pink to indigo, darker for more: hues that maps of land cover seldom use.
_PLANTS = LinearSegmentedColormap.from_list("plants", ["#ffc2f0", "#f03cc3", "#9312b0", "#2b0a6b"])
_RAMPS = {
    "density": _PLANTS,
    "reached": _PLANTS,
    "arrival": _PLANTS.reversed(),
    "habitat": LinearSegmentedColormap.from_list("habitat", ["#a3a3a3", "#f4f2ec"]),
}
_COLOURS = palette.COLOURS | {"ground": "#f4f2ec", "barren": "#ffffff", "accent": "#ff3cd0"}


def land_viewer(
    maps: "xarray.Dataset",
    patches: Sequence[Patch],
    reach: Cells,
    stages: Sequence[int],
    year: int,
) -> dict[str, Any]:
    """What report_maps.html needs to show some stages in a year, and the `reach` of the run."""
    shape, cell = (maps.sizes["y"], maps.sizes["x"]), float(maps.attrs["cell_size_m"])
    layers, peak = {}, _LEAST_COLOUR_RANGE * FAINTEST
    for name, replicate in (("simulated", 0), ("projected", None)):
        if (census := read_census(maps, replicate, year)) is not None:
            plants = census.total(stages)
            plants = plants.where(plants.values[0] >= FAINTEST)
            layers[name] = fitted_frame(plants, _LAYER_BYTES, add=True)
            peak = max(peak, float(plants.values.max(initial=0)))
    layers["occupancy"] = fitted_frame(reach.total([1]), _LAYER_BYTES)
    layers["arrival"] = fitted_frame(Cells(reach.x, reach.y, reach.values[2:] + 1), _LAYER_BYTES)
    least = FAINTEST / layers["simulated"].block ** 2
    rows, columns = view_of([reach], shape)
    ground = read_background(maps, patches, reach, _GROUND_BYTES)
    run = {
        "grid": shape[::-1],
        "cellSize": cell,
        "corner": grid_corner(maps),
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
