"""How a run's inputs were understood: in a terminal, on a page of its own, and in the report."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from thistle_abm.display import terminal
from thistle_abm.display.wording import rough
from thistle_abm.runs.input_record import input_record, stored_wind
from thistle_abm.runs.job import recorded_introductions

if TYPE_CHECKING:
    from thistle_abm.display.ground import CoverLegend, GroundPiece
    from thistle_abm.display.map_axes import MapAxes
    from thistle_abm.runs.inspection import Inspection
    from thistle_abm.runs.results.stored import Results

PAGE = "inputs.html"


def show_inspection(result: "Inspection") -> None:
    """Print what was read."""
    terminal.say(f"{result.name}: {_headline(result)}")
    for subject, sentences in result.readings.items():
        terminal.say()
        terminal.say(subject)
        for sentence in sentences:
            terminal.say(sentence, indent=2)


def _headline(result: "Inspection") -> str:
    said = (
        f"{rough(result.founders, 6)} founders on {rough(result.habitat_m2 / 1e4, 4)} ha of habitat"
    )
    if wind := result.wind:
        bearing = wind["from_degrees"]
        way = "with no prevailing direction" if bearing is None else f"from {bearing:.0f}°"
        said += f", in a mean wind of {rough(wind['mean_speed'])} m/s {way}"
    others = (
        f" {name}: {rough(own['founders'], 6)} founders on {rough(own['habitat_m2'] / 1e4, 4)} ha."
        for name, own in result.species.items()
    )
    return f"{said}.{''.join(others)}"


def write_inspection(result: "Inspection", out: str | os.PathLike[str]) -> Path:
    """Write inputs.html in a folder, with a picture of the map, the patches and the wind rose.

    Returns:
        The path of the page.
    """
    from thistle_abm.display.ground import CoverLegend, GroundPiece
    from thistle_abm.display.input_plots import MOST_PIXELS
    from thistle_abm.display.map_axes import MapAxes
    from thistle_abm.display.pages import write_page

    setup, path = result._setup, Path(out, PAGE)
    grid, inputs = setup.grid, input_record(setup) | {"readings": result.readings}
    inputs["surveys"] = setup.observations
    ground = GroundPiece.of(grid, -(-max(grid.shape) // MOST_PIXELS))
    legend = CoverLegend.of(grid.land_cover) if grid.land_cover else None
    founders = recorded_introductions(setup)
    shown = _shown(MapAxes.of_grid(grid), grid.shape, ground, legend, founders, inputs)
    write_page(path, "inspection.html", result=result, headline=_headline(result), inputs=shown)
    return path


def inputs_of(results: "Results") -> dict[str, Any] | None:
    """What inputs.html shows of a finished run; None if it read no file but its model."""
    inputs, settings = results.record.get("inputs"), results.record["settings"]
    if not (inputs and inputs["readings"]):
        return None
    from thistle_abm.display.ground import read_ground, read_legend
    from thistle_abm.display.input_plots import MOST_PIXELS
    from thistle_abm.display.map_axes import MapAxes

    with results._open_maps() as maps:
        shape, axes = maps.shape, MapAxes.of(maps)
        view, block = (slice(0, shape[0]), slice(0, shape[1])), -(-max(shape) // MOST_PIXELS)
        ground = read_ground(maps, view, block) if "suitability" in maps else None
        founders = settings.get("introductions", [])
        if not founders and any(settings["start"].values()):
            x, y = axes.corner + (np.array(shape[::-1]) // 2 + 0.5) * axes.cell_size
            founders = [{"x_m": x, "y_m": y, "radius_m": 0}]
        return _shown(axes, shape, ground, read_legend(maps), founders, inputs)


def _shown(
    axes: "MapAxes",
    shape: tuple[int, int],
    ground: "GroundPiece | None",
    legend: "CoverLegend | None",
    founders: Sequence[Mapping[str, Any]],
    inputs: Mapping[str, Any],
) -> dict[str, Any]:
    from thistle_abm.display.input_plots import inputs_figure, rose_figure
    from thistle_abm.display.layer_plots import layer_figure
    from thistle_abm.display.style import as_image, styled

    wind, has_map = (
        stored_wind(inputs),
        ground or founders[1:] or any(map(inputs.get, ("masks", "sites", "surveys", "lines"))),
    )
    with styled():
        return {
            "readings": inputs["readings"],
            "map": has_map
            and as_image(
                inputs_figure(axes, shape, ground, legend, founders, inputs), trimmed=True
            ),
            "layers": [
                stored
                | {
                    "title": name,
                    "image": as_image(layer_figure(axes, shape, name, stored), trimmed=True),
                }
                for name, stored in inputs.get("layers", {}).items()
            ],
            "rose": wind and as_image(rose_figure(wind), trimmed=True),
        }
