"""Labelling the arrays that analyses give by stage and size, and converting results for JSON."""

import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from projection import UndefinedError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.theory.matrices import Matrices

if TYPE_CHECKING:
    import pandas as pd

NOT_ASKED = "it was not asked for"

_Result = TypeVar("_Result")


class UndefinedReasons:
    """Collects the reasons why quantities are undefined."""

    def __init__(self) -> None:
        self.by_quantity: dict[str, str] = {}

    def attempt(
        self, name: str, compute: Callable[..., _Result], *arguments: Any
    ) -> _Result | None:
        """Call `compute`. If it raises `UndefinedError`, keep the reason and return None."""
        try:
            return compute(*arguments)
        except UndefinedError as error:
            self.by_quantity[name] = str(error)
            return None


def plain(value: Any) -> Any:
    """Turn results into what JSON can hold. Tables become rows; NaN and infinities, None."""
    if hasattr(value, "items") and not hasattr(value, "columns"):  # a mapping or a Series
        return {key: plain(part) for key, part in value.items()}
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, LifeCycle):
        return value.name
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def class_labels(cycle: LifeCycle) -> tuple[list[str], list[float]]:
    """The stage and size of each row of the matrix. The size is NaN in a stage without one."""
    stages = [cycle.stages[name] for name in cycle.census_stages]
    sizes = np.concatenate([stage.mesh.sizes if stage.mesh else [np.nan] for stage in stages])
    return [stage.name for stage in stages for _ in range(stage.classes)], sizes.tolist()


def class_index(cycle: LifeCycle) -> "pd.Index[Any]":
    """The rows of the matrix: by stage, or by (stage, size) if any stage has a size."""
    import pandas as pd

    stages, sizes = class_labels(cycle)
    if len(stages) > len(cycle.census_stages):
        return pd.MultiIndex.from_arrays([stages, sizes], names=["stage", "size"])
    return pd.Index(stages, name="stage")


def labelled(cycle: LifeCycle, matrix: Floats) -> "pd.DataFrame":
    """A matrix with its rows and columns named."""
    import pandas as pd

    return pd.DataFrame(matrix, index=class_index(cycle), columns=class_index(cycle))


def rows_of(cycle: LifeCycle, *species: str) -> NDArray[np.bool_]:
    """Which rows of the matrix belong to these species."""
    return np.array([cycle.stages[stage].species in species for stage in class_labels(cycle)[0]])


def by_stage(cycle: LifeCycle, values: Floats) -> Floats:
    """Sum a vector or a matrix over the sizes within each stage."""
    for axis in range(values.ndim):
        values = np.add.reduceat(values, [rows.start for rows in cycle.rows.values()], axis)
    return values


def stage_series(cycle: LifeCycle, values: Floats) -> "pd.Series[float]":
    """One value for each census stage."""
    import pandas as pd

    return pd.Series(values, index=pd.Index(cycle.census_stages, name="stage"), dtype=float)


def entering(cycle: LifeCycle, matrices: Matrices, numbers: Floats) -> dict[str, Floats]:
    """How many individuals are in each stage, by size, during a year.

    `numbers` gives the census stages at the start of the year. The within-year stages are those
    that these individuals, or their offspring, pass through before the next census.
    """
    passing = {name: passing @ numbers for name, passing in matrices.passing.items()}
    return {name: numbers[rows] for name, rows in cycle.rows.items()} | passing


def size_table(cycle: LifeCycle, matrices: Matrices, numbers: Floats) -> "pd.DataFrame":
    """The size distribution of every occupied stage that has sizes, within-year stages too."""
    import pandas as pd

    rows = [
        (name, *row)
        for name, part in entering(cycle, matrices, numbers).items()
        if (mesh := cycle.stages[name].mesh) and part.any()
        for row in zip(mesh.sizes, part / part.sum(), part / part.sum() / mesh.weights, strict=True)
    ]
    return pd.DataFrame(rows, columns=["stage", "size", "share", "density"])
