"""`priority_map`: the harm that one more plant would go on to do, in every cell."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from thistle_abm.engines.base.harm import CREDITS
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.adjoint import future_harm
from thistle_abm.errors import InputError, check_number
from thistle_abm.files.writing import check_free, write_text
from thistle_abm.limits import MOST_YEARS
from thistle_abm.model.schema import read_table
from thistle_abm.model.settings import given_settings
from thistle_abm.numeric import Floats
from thistle_abm.progress import progress_bars
from thistle_abm.readers.calendar_years import run_year
from thistle_abm.readers.experiment_model import is_experiment
from thistle_abm.runs.experiments.design import Design, read_design
from thistle_abm.runs.experiments.jobs import build_job
from thistle_abm.runs.experiments.schema import ExperimentTable
from thistle_abm.runs.job import OF_THE_PROJECTION
from thistle_abm.runs.results.geotiffs import write_geotiff
from thistle_abm.runs.results.layers import MapLayer
from thistle_abm.space.grid import Grid
from thistle_abm.text import guard_cell
from thistle_abm.theory.labels import plain

FILES = ("priority.tif", "harm_by_stage.tif", "harm_by_patch.csv")
_MOST_VALUES = 200_000_000  # cells times stages times years


@dataclass(frozen=True, eq=False, kw_only=True)
class PriorityMap:
    """The harm that one more plant would do, itself and through its descendants.

    Attributes:
        name: Of the model or experiment.
        horizon: The last year of the run whose harm counts.
        units: What harm is counted in, before any weighting by worth or discount.
        total: The projected harm as things stand.
        priority: Over (year, y, x), that of one more plant at the year's census. The plant is of
            the last census stage, as founders are by default. It is NaN where none can live.
        by_stage: The same over (year, stage, y, x), for one individual of each census stage.
        patches: A row for each patch, most harmful first: its number, `name`, `x`, `y`,
            `founders`, the `harm_of_one_more` founder, and the `harm` of all its descendants. That
            is what clearing it would avert, unless another patch took its ground.
        warnings: Where the maps are approximate, and what else to bear in mind.
    """

    name: str
    horizon: int
    units: str
    total: float
    priority: xr.DataArray
    by_stage: xr.DataArray
    patches: pd.DataFrame
    warnings: tuple[str, ...]
    _grid: Grid = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """All but the maps, and their range, as `thistle priority --json` prints them."""
        own = {key: getattr(self, key) for key in ("name", "horizon", "units", "total", "warnings")}
        ranges = [
            {"year": int(each.year), "lowest": float(each.min()), "highest": float(each.max())}
            for each in self.priority
        ]
        own["stage"] = str(self.priority.stage.item())
        return dict(plain(own | {"maps": ranges, "patches": self.patches.to_dict("records")}))

    def write(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write priority.tif, harm_by_stage.tif and harm_by_patch.csv in a folder."""
        paths = [Path(out) / name for name in FILES]
        check_free(paths, overwrite)
        cells, years = self._grid.habitable_cells(), self.priority.year.values.tolist()
        stage = self.priority.stage.item()
        meaning = f"harm that one more individual does by year {self.horizon}"

        def band(label: str, values: xr.DataArray) -> MapLayer:
            return MapLayer(label, meaning, self.units, cells, values.values.ravel()[cells], np.nan)

        bands = (band(f"{stage}, year {year}", self.priority.sel(year=year)) for year in years)
        write_geotiff(paths[0], self._grid, bands, len(years))
        pairs = list(product(years, self.by_stage.stage.values.tolist()))
        bands = (band(f"{s}, year {y}", self.by_stage.sel(year=y, stage=s)) for y, s in pairs)
        write_geotiff(paths[1], self._grid, bands, len(pairs))
        table = self.patches.assign(name=self.patches["name"].map(guard_cell))
        write_text(paths[2], table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def priority_map(
    model: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    horizon: int | None = None,
    measure: str | None = None,
    when: str | None = None,
    discount: float | None = None,
    credit: str | None = None,
    protect: str | os.PathLike[str] | None = None,
    year: int | Sequence[int] = 0,
    grid: Sequence[int] | None = None,
    cell_size: float | None = None,
    grain: str | float | None = None,
    edges: str | None = None,
    start: Mapping[str, int] | None = None,
    start_density: Mapping[str, float] | None = None,
    landscape: str | os.PathLike[str] | None = None,
    crowding: bool | None = None,
    progress: bool = False,
) -> PriorityMap:
    """Map the future harm of one more plant, from the adjoint of the spatial projection.

    An experiment's treatments act, but for those whose priority is "benefit". The six keywords
    from `horizon` on replace those of its [harm].

    Args:
        model: A built-in name, or the path of a model file or an experiment file.
        scenarios: Scenarios to apply.
        set: Parameter values to apply last.
        horizon: The last year whose harm counts, from 1. By default the run's last.
        measure: "plants" (the default), or "area" for the m² of occupied cells.
        when: Whether harm counts "every year" (the default) or only "at the end".
        discount: The yearly rate, from 0 to 1, at which later harm counts less. By default 0.
        credit: "marginal" (the default) for the change in the total harm, once neighbours have
            felt the plant; or "descendants" for all the harm that it and they do.
        protect: A raster of each place's worth, 0 or more; or a vector file of what has any.
        year: The census at which the plant is added, or several; each before the horizon.
        grid: This and the rest are as for `run`.
        cell_size: As for `run`.
        grain: As for `run`.
        edges: As for `run`.
        start: As for `run`.
        start_density: As for `run`.
        landscape: As for `run`.
        crowding: As for `run`.
        progress: Whether to show a progress bar.

    Example:
        One map, of the plant-years that a nodding thistle would lead to in three years.

        >>> import thistle_abm as thistle
        >>> found = thistle.priority_map(
        ...     "nodding-thistle", "steady-wind", horizon=3, grid=(5, 5), edges="wrap", grain="cell"
        ... )
        >>> found.units, found.priority.shape
        ('plant-years', (1, 5, 5))
    """
    run = given_settings(locals())
    harm = {"horizon": horizon, "measure": measure, "when": when, "discount": discount}
    harm["credit"] = credit
    harm["protect"] = None if protect is None else str(Path(protect).absolute())
    design = _design(model, {key: value for key, value in harm.items() if value is not None})
    design = design.with_settings(scenarios, set or {}, run | {"engine": "array"})
    design = design.with_settings((), {}, {"years": design.table.harm.horizon})
    acting = {n: t for n, t in design.table.treatments.items() if t.priority != "benefit"}
    job = build_job(design, design.table.model_copy(update={"treatments": acting}))
    setup, years = job.setup, _map_years(year, design.table.start_year, job.years)
    stages, shape = list(setup.cycle.census_stages), setup.grid.shape
    if len(years) * len(stages) * setup.grid.cell_count > _MOST_VALUES:
        raise InputError("year: that many maps do not fit in memory. Ask for fewer, or a window.")
    with progress_bars(progress) as bars:
        found = future_harm(setup, job.years, (), bars("Projecting", 2 * job.years), years)
        by_credit = dict.fromkeys(CREDITS, found.per_founder)
        is_linear = setup.harm.measure == "plants" and not (
            setup.crowding and setup.cycle.densities
        )
        if setup.patch_founders and not is_linear:
            (other,) = (each for each in CREDITS if each != setup.harm.credit)
            again = replace(setup, harm=replace(setup.harm, credit=other))
            advance = bars("Ranking patches", 2 * job.years)
            by_credit[other] = future_harm(again, job.years, (), advance, ()).per_founder
    years, cells = sorted(found.per_plant), setup.grid.habitable_cells()
    maps = np.full((len(years), len(stages), setup.grid.cell_count), np.nan, np.float32)
    for own, each in zip(maps, years, strict=True):
        own[:, cells] = found.per_plant[each].at(cells)
    axes = {"year": years, "stage": stages, "y": setup.grid.y, "x": setup.grid.x}
    by_stage = xr.DataArray(maps.reshape(len(years), -1, *shape), axes, tuple(axes))
    warnings = [each for each in job.warnings if not each.endswith(OF_THE_PROJECTION)]
    if acting:
        warnings.append(f"This is the harm that is left under the treatments: {', '.join(acting)}.")
    if design.table.factors:
        warnings.append("The file's [factors] play no part in a priority map.")
    if job.draws:
        warnings.append(f"The map is for the central values of {job.draws.source}.")
    return PriorityMap(
        name=design.name,
        horizon=job.years,
        units=setup.harm.units,
        total=found.total,
        priority=by_stage.sel(stage=setup.cycle.focal_stages[-1]),
        by_stage=by_stage,
        patches=_patches(setup, *(by_credit[credit] for credit in CREDITS)),
        warnings=(*warnings, *found.notes),
        _grid=setup.grid,
    )


def _design(model: str | os.PathLike[str], harm: Mapping[str, Any]) -> Design:
    """The experiment, or one that holds only the model, with some keys of [harm] replaced."""
    if is_experiment(model):
        design = read_design(model)
    else:
        document = {"format": 1, "model": os.fspath(model)}
        path = Path(Path(model).name)
        design = Design(path, document, read_table(ExperimentTable, document, str(path)))
    own = design.document.get("harm", {}) | harm
    return replace(design, document=design.document | {"harm": own})


def _map_years(given: int | Sequence[int], start_year: int | None, horizon: int) -> list[int]:
    listed = [given] if np.ndim(given) == 0 else list(np.ravel(given))
    years = [int(check_number("year", each, 0, MOST_YEARS, whole=True)) for each in listed]
    years = [run_year(each, start_year, "year") for each in years] if start_year else years
    if not years or max(years) >= horizon:
        raise InputError(f"year: give one or more, each before the horizon, which is {horizon}.")
    return years


def _patches(setup: Setup, marginal: Floats, descendants: Floats) -> pd.DataFrame:
    """Numbered as in a run's patch_summary.csv."""
    places = {(each.x, each.y, each.radius): n for n, each in enumerate(setup.patch_founders)}
    founders, harm, whole = np.zeros((3, len(places)))
    for each, one, all_told in zip(setup.placed, marginal, descendants, strict=True):
        number = places.get((each.x, each.y, each.radius))
        if number is not None and each.count and each.stage in setup.cycle.focal_stages:
            founders[number] += each.count * len(each.years)
            harm[number] += each.count * one
            whole[number] += each.count * all_told
    west, south = setup.grid.corner
    table = pd.DataFrame(
        {
            "patch": np.arange(len(places)) + 1,
            "name": [each.name for each in setup.patch_founders],
            "x": west + setup.patches[:, 0],
            "y": south + setup.patches[:, 1],
            "founders": founders,
            "harm_of_one_more": harm / np.where(founders > 0, founders, np.nan),
            "harm": whole,
        }
    )
    return table.sort_values("harm", ascending=False, kind="stable", ignore_index=True)
