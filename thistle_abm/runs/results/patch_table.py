"""patch_summary.csv: where each patch is, and what became of it over all replicates."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.patch_radii import meets_edge
from thistle_abm.runs.results.yearly import last_year_of_all, read_yearly
from thistle_abm.space.patches import MEASURES
from thistle_abm.text import as_csv, guard_cell


def patches_text(setup: Setup, edges: Path | TextIO, treated: Mapping[str, Any] | None) -> str:
    """The whole file, for the last year that every replicate reached.

    Args:
        setup: A run that has patches.
        edges: Its patch_edges.csv.
        treated: The `TreatedGround.state` of all replicates; None if that was not kept.
    """
    patches = read_yearly(edges, MEASURES, "patch", blank=MEASURES[2:]).values()
    year = last_year_of_all(next(iter(patches))[0])
    measures = np.array([own[:, year] for own in patches]).transpose(2, 0, 1)
    founding = _founding(setup, year)
    outcome = _outcome(setup, measures) | _treatment(setup, treated, len(measures))
    outcome["chance_gone"][founding["first_year"] > year] = np.nan
    table = founding | {"year": [year] * len(patches)}
    table |= {name: _six_digits(values) for name, values in outcome.items()}
    cells = ([_cell(value) for value in column] for column in table.values())
    return as_csv([list(table), *zip(*cells, strict=True)])


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return value


def _founding(setup: Setup, year: int) -> dict[str, Any]:
    """Each patch's name, place and founders."""
    introductions: dict[tuple[float, ...], list[Introduction]] = {}
    for each in (each for each in setup.placed if each.stage in setup.cycle.focal_stages):
        introductions.setdefault((each.x, each.y, each.radius), []).append(each)
    patches = introductions.values()
    x, y = (setup.patches[:, :2] + setup.grid.corner).T
    longitude, latitude = _in_degrees(setup.grid.crs, x, y)
    names = ("; ".join(dict.fromkeys(each.name for each in own if each.name)) for own in patches)
    return {
        "patch": np.arange(len(patches)) + 1,
        "name": [guard_cell(name) for name in names],
        "x": x.round(3) + 0.0,
        "y": y.round(3) + 0.0,
        "longitude": longitude.round(7),
        "latitude": latitude.round(7),
        "founders": [
            sum(each.count * bisect_right(each.years, year) for each in own) for own in patches
        ],
        "first_year": np.array([min(each.years[0] for each in own) for own in patches]),
    }


def _in_degrees(crs: str, x: Floats, y: Floats) -> Floats:
    """A row of longitudes and one of latitudes in WGS 84, or NaN if the map is not on the Earth."""
    if crs:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        with suppress(ProjError):
            degrees = np.array(Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y))
            return np.where(np.isfinite(degrees), degrees, np.nan)
    return np.full((2, x.size), np.nan)


def _outcome(setup: Setup, measures: Floats) -> dict[str, Floats]:
    """From `MEASURES` over (replicate, patch, measure)."""
    plants, at_edge, radii, farthest = np.moveaxis(measures, 2, 0)
    alive, radii = ~np.isnan(radii), np.nan_to_num(radii)
    # A polygon's radius has been corrected to follow its edge, and no longer gives its area.
    for patch, (by_area, by_edge) in setup.patch_shapes.widened.items():
        radii[:, patch] -= np.interp(radii[:, patch], by_edge, by_edge - by_area)
    low, high = np.quantile(plants, [0.05, 0.95], axis=0)
    living = np.where(alive.any(axis=0), alive.sum(axis=0), np.nan)
    return {
        "plants": plants.mean(axis=0),
        "plants_p05": low,
        "plants_p95": high,
        "area_m2": np.pi * np.mean(radii**2, axis=0),
        "farthest_m": np.nansum(farthest, axis=0) / living,
        "chance_gone": np.mean(~alive, axis=0),
        "chance_at_edge": meets_edge(plants, at_edge).mean(axis=0),
    }


def _treatment(
    setup: Setup, treated: Mapping[str, Any] | None, replicates: int
) -> dict[str, Floats]:
    keys = {"chance_treated": "patch_replicates_treated", "years_treated": "patch_years_treated"}
    if treated is None:
        return dict.fromkeys(keys, np.full(len(setup.patches), np.nan if setup.treatments else 0))
    return {column: treated[key] / replicates for column, key in keys.items()}


def _six_digits(values: Floats) -> list[float]:
    return [round(value) if value >= 1e6 else float(f"{value:.6g}") for value in values.tolist()]
