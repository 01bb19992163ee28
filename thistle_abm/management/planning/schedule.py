"""What a plan treats in each year, as a table of patches and as ground on the map."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.management.planning.plans import Plan, Problem
from thistle_abm.management.planning.trials import Trial
from thistle_abm.numeric import Indices
from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid
from thistle_abm.space.outlines import polygons_of

_KEYS = ["year", "step", "patch"]


def schedule_table(problem: Problem, plan: Plan, trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each year, treatment and patch that any replicate treated, in the order of work.

    Areas and costs are means over all replicates. A row without a patch is the cost of searching.
    """
    work = pd.DataFrame(np.concatenate([t.work for t in trials]), columns=[*_KEYS, "m2", "cost"])
    rows = work.astype(dict.fromkeys(_KEYS, int)).assign(chance=1.0).groupby(_KEYS).sum()
    rows = (rows / len(trials)).reset_index()
    rows["listed"] = _places_in_lists(plan, rows)
    rows = rows.sort_values(["year", "step", "listed", "chance"], ascending=[True] * 3 + [False])
    grid, founders = problem.job.setup.grid, problem.job.setup.patch_founders
    points = [(np.nan, np.nan), *([(each.x, each.y) for each in founders] or [grid.centre_point])]
    x, y = (np.array(points) + grid.corner)[rows["patch"]].T
    names = np.array(["", *([each.name for each in founders] or [""])], object)
    table = {
        "year": rows["year"].to_numpy() + (problem.design.table.start_year or 0),
        "treatment": np.array([step.name for step in plan], object)[rows["step"]],
        "patch": pd.array([each or None for each in rows["patch"]], "Int64"),
        "name": names[rows["patch"]],
        "x": x,
        "y": y,
        **_in_degrees(grid, x, y),
        "chance": rows["chance"].to_numpy(),
        "area_ha": rows["m2"].to_numpy() / 1e4,
        "cost": rows["cost"].to_numpy(),
    }
    return pd.DataFrame(table)


def _places_in_lists(plan: Plan, rows: pd.DataFrame) -> list[int]:
    """Where each row's patch stands in its step's list for the year. Searching comes first."""
    lists = [[{p: n for n, p in enumerate(own, 1)} for own in s.patches] or [{}] for s in plan]
    return [
        lists[step][min(year, len(lists[step]) - 1)].get(patch, 0) if patch else -1
        for year, step, patch in rows[_KEYS].to_numpy().tolist()
    ]


def _in_degrees(grid: Grid, x: Any, y: Any) -> dict[str, Any]:
    if not grid.crs:
        return {}
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        degrees = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(x, y)
    except ProjError:  # A local system is nowhere on the Earth.
        return {}
    found = np.where(np.isfinite(degrees), degrees, np.nan)
    return dict(zip(("longitude", "latitude"), found, strict=True))


def treated_ground(problem: Problem, plan: Plan, trials: Sequence[Trial]) -> list[Any]:
    """For each row of the `schedule_table`, the ground that any mapped replicate treated, or None.

    It is in the map's coordinates, and within any outline of the treatment's mask.
    """
    import shapely

    grid, parts = problem.job.setup.grid, defaultdict(list)
    for trial in trials:
        for key, cells in trial.cells.items():
            parts[key].append(cells)
    shapes, start = {}, problem.design.table.start_year or 0
    for (year, step), each in parts.items():
        cells = sparse.distinct(np.concatenate(each))
        mask = problem.treatments[plan[step].name].mask
        patches = problem.grounds.of_cell[cells]
        for patch in np.unique(patches).tolist():
            shape = _outline(grid, own := cells[patches == patch])
            if mask and mask.outline is not None and (mask.shares[own] < 1).any():
                shape = polygons_of(shape.intersection(mask.outline))
            moved = shapely.transform(shape, lambda xy: xy + grid.corner)
            shapes[year + start, plan[step].name, patch] = moved
    rows = schedule_table(problem, plan, trials).fillna({"patch": 0})
    return [shapes.get(row) for row in zip(rows.year, rows.treatment, rows.patch, strict=True)]


def _outline(grid: Grid, cells: Indices) -> Any:
    """The polygon of some cells in rising order, made from their unbroken runs along rows."""
    import shapely

    rows, columns = np.divmod(cells, grid.width)
    firsts = np.flatnonzero(np.r_[True, (np.diff(cells) != 1) | (columns[1:] == 0)])
    lasts = np.r_[firsts[1:], cells.size] - 1
    edges = np.array([columns[firsts], rows[firsts], columns[lasts] + 1, rows[firsts] + 1])
    return shapely.union_all(shapely.box(*edges * grid.cell_size)).simplify(0)
