"""Life-history traits and transient behaviour of a life cycle."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import projection
from projection import UndefinedError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.theory.labels import UndefinedReasons, class_index
from thistle_abm.theory.matrices import Matrices, build_matrices, stage_flows


def traits(
    cycle: LifeCycle, matrices: Matrices, structure: Floats | None, reasons: UndefinedReasons
) -> dict[str, Any]:
    """The fields of a `Projection` that hold life-history traits and transient indices."""
    lifespan = projection.life_expectancy(matrices.survival)
    flowers, wait = projection.first_flowering(*_before_flowering(cycle))
    newborn = matrices.fertility.sum(axis=1)
    if structure is not None and (matrices.fertility @ structure).any():
        newborn = matrices.fertility @ structure

    def mean(values: Floats, weights: Floats, why_not: str = "") -> float:
        if not newborn.any():
            raise UndefinedError("no offspring are ever born")
        if not weights.any() or np.isinf(values[weights > 0]).any():
            raise UndefinedError(why_not)
        return float(np.average(values[weights > 0], weights=weights[weights > 0]))

    by_class = {
        "life_expectancy": lifespan,
        "chance_of_flowering": flowers,
        "years_to_flowering": wait,
    }
    bounds: dict[str, tuple[float, float] | None] = {}
    for name in ("reactivity", "inertia"):
        values = reasons.attempt(name, getattr(projection, name), matrices.total)
        bounds[name] = None if values is None else (float(values.min()), float(values.max()))
        if values is not None:
            by_class[name] = values
    of_newborn = {
        "life_expectancy": (lifespan, newborn, "some plants never die"),
        "chance_of_flowering": (flowers, newborn),
        "age_at_flowering": (wait, newborn * flowers, "no offspring ever flowers"),
    }
    return {
        **{name: reasons.attempt(name, mean, *given) for name, given in of_newborn.items()},
        "damping_ratio": reasons.attempt("damping_ratio", projection.damping_ratio, matrices.total),
        **bounds,
        "stage_traits": pd.DataFrame(by_class, index=class_index(cycle)),
    }


def _before_flowering(cycle: LifeCycle) -> tuple[Floats, Floats]:
    """The transitions made without flowering, and each class's chance of flowering in a year.

    To flower is to enter a stage that sheds seeds, so lives are cut short there. The offspring
    of a stage that is declared a rosette are clonal, and do not count.
    """
    conditions = cycle.conditions()
    flowering = {
        name: replace(stage, seeds=(), fates=())
        for name, stage in cycle.stages.items()
        if stage.kind != "rosette"
        and any(flow.born and flow.amount.any() for flow in stage_flows(stage, conditions))
    }
    matrices = build_matrices(replace(cycle, stages={**cycle.stages, **flowering}))
    chance = np.zeros(len(matrices.survival))
    for name in flowering:
        if name in cycle.rows:
            chance[cycle.rows[name]] = 1
        else:
            chance += matrices.passing[name].sum(axis=0)
    return matrices.survival, chance
