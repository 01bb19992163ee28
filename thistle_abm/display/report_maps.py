"""The maps of report.html."""

from thistle_abm.display.land_plots import reach_figure
from thistle_abm.display.map_plots import map_figure
from thistle_abm.display.style import as_image
from thistle_abm.results.stored import Results
from thistle_abm.results.summary import Summary


def map_figures(results: Results, summary: Summary) -> dict[str, object]:
    """What report_maps.html shows, by name."""
    return {"maps": _maps_figure(results, summary), "reach": _reach_figure(results)}


def _maps_figure(results: Results, summary: Summary) -> str | None:
    maps = results.maps
    if not maps.sizes["year"] or maps.sizes["x"] * maps.sizes["y"] == 1:
        return None
    # A run that dies out is shown while there is something to see.
    lived = int(summary.distance.iloc[:, 0].notna().sum())
    last = min(maps.sizes["year"] - 1, lived)
    with maps:
        return as_image(map_figure(maps, summary.cycle.plant_stages, last))


def _reach_figure(results: Results) -> str | None:
    with results.maps as maps:
        placed = "suitability" in maps or results.record["settings"].get("treatments")
        return as_image(reach_figure(maps)) if placed and "occupancy" in maps else None
