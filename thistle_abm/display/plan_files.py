"""The folder of a plan: its experiment, its tables, its GeoPackage and its page."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.display import plan_text as words
from thistle_abm.display.pages import write_page
from thistle_abm.display.plan_plots import budget_figure, map_figure
from thistle_abm.display.style import as_image, styled
from thistle_abm.errors import InputError
from thistle_abm.files.writing import check_free, remove, replacing, write_json, write_text
from thistle_abm.management.planning.result import SEARCH, Optimisation
from thistle_abm.management.planning.schedule import treated_ground
from thistle_abm.runs.results.folder import holds_results
from thistle_abm.text import guard_cell

PLAN, FOUND, SCHEDULE, PAGE = "plan.toml", "found.toml", "schedule.csv", "report.html"
_SCORES, _CURVE, _MAP, _RECORD = "scores.csv", "curve.csv", "schedule.gpkg", "optimise.json"
FILES = (PLAN, FOUND, SCHEDULE, _SCORES, _CURVE, _MAP, _RECORD, PAGE)
_MOST_ROWS_SHOWN = 60


class PlanFolder:
    """Where a plan is kept. Making one refuses a folder that may not be written."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self._path, self._files = path, [path / name for name in FILES]
        if holds_results(path):
            raise InputError(f"{path}: holds the results of a run. Choose another --out.")
        check_free(self._files, overwrite)

    def write(self, result: Optimisation) -> None:
        """Write `FILES`, in place of an earlier plan's."""
        remove(self._files)  # A failure must not leave parts of two plans.
        _write_files(result, self._path)


def _write_files(result: Optimisation, folder: Path) -> None:
    write_text(folder / PLAN, result.experiment(folder=folder))
    write_text(folder / FOUND, result.experiment(SEARCH, folder))
    schedule = result.schedule
    tables = {SCHEDULE: schedule.copy(), _SCORES: result.scores.reset_index()}
    for column in ("treatment", "name"):
        tables[SCHEDULE][column] = schedule[column].map(guard_cell)
    for name, table in (tables | {_CURVE: result.curve.reset_index()}).items():
        text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
        write_text(folder / name, text)
    ground = treated_ground(result._problem, result._plans[result.recommended], result._trials)
    _write_geopackage(folder / _MAP, schedule, ground, result._problem.job.setup.grid.crs)
    write_json(folder / _RECORD, result.to_dict())
    with styled():
        figures = {"map": map_figure(result, ground), "curve": budget_figure(result)}
        images = {name: as_image(figure) for name, figure in figures.items()}
    first = schedule[schedule["year"] == schedule["year"].min()]
    years = schedule.assign(patches=schedule["chance"] * schedule["patch"].notna())
    years = years.groupby(["year", "treatment"], sort=False)[["patches", "area_ha", "cost"]].sum()
    write_page(
        folder / PAGE,
        "plan.html",
        result=result,
        words=words,
        figures=images,
        first=first.astype({"patch": float}).fillna({"patch": 0}).to_dict("records"),
        most_rows=_MOST_ROWS_SHOWN,
        years=years.reset_index().to_dict("records"),
    )


def _write_geopackage(path: Path, schedule: pd.DataFrame, ground: list[Any], crs: str) -> None:
    """One layer, with the schedule's rows that have ground."""
    import pyogrio.raw
    import shapely

    kept = np.array([shape is not None and not shape.is_empty for shape in ground], np.bool_)
    rows, shapes = schedule[kept].astype({"patch": np.int64}), np.array(ground, object)[kept]
    memory = io.BytesIO()  # GDAL does not report a full disk.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            memory,
            shapely.to_wkb(shapes),
            [rows[column].to_numpy() for column in rows],
            list(rows),
            layer="schedule",
            driver="GPKG",
            geometry_type="MultiPolygon",
            promote_to_multi=True,
            crs=crs or None,
        )
    with replacing(path) as scratch:
        scratch.write_bytes(memory.getbuffer())
