"""Life-history traits and transient behaviour of a life cycle."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import projection
from projection import UndefinedError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.stages import is_named_as_seeds
from thistle_abm.numeric import Floats
from thistle_abm.theory.labels import UndefinedReasons, class_index
from thistle_abm.theory.matrices import Matrices, build_matrices, each_flow

_NOT_SEPARATED = (
    "the model does not separate flowering from seed number: every plant in {!r} has a mean number "
    "of seeds, whether it flowers or not. To separate them, shed the seeds from a stage that only "
    "flowering plants enter, such as a within-year one"
)


def traits(
    cycle: LifeCycle, matrices: Matrices, structure: Floats | None, reasons: UndefinedReasons
) -> dict[str, Any]:
    """The fields of a `Projection` that hold life-history traits and transient indices."""
    lifespan = projection.life_expectancy(matrices.survival)
    flowering = _flowering_stages(cycle)
    flowers, wait = projection.first_flowering(*_before_flowering(cycle, flowering))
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
    found = {name: reasons.attempt(name, mean, *given) for name, given in of_newborn.items()}
    if mixed := [name for name in flowering if _hides_flowering(cycle, name, flowering)]:
        for name in ("chance_of_flowering", "age_at_flowering"):
            found[name], reasons.by_quantity[name] = None, _NOT_SEPARATED.format(mixed[0])
        by_class["chance_of_flowering"] = by_class["years_to_flowering"] = np.nan * flowers
    return {
        **found,
        "damping_ratio": reasons.attempt("damping_ratio", projection.damping_ratio, matrices.total),
        **bounds,
        "stage_traits": pd.DataFrame(by_class, index=class_index(cycle)),
    }


def _flowering_stages(cycle: LifeCycle) -> list[str]:
    """Those that shed seeds. Clonal offspring do not count, nor any of a declared rosette."""
    conditions = cycle.conditions()
    return [
        name
        for name, stage in cycle.stages.items()
        if stage.kind != "rosette"
        and any(
            flow.amount.any() and not seeds.clonal
            for seeds, flow in zip(stage.seeds, each_flow(stage, conditions), strict=False)
        )
    ]


def _hides_flowering(cycle: LifeCycle, name: str, flowering: list[str]) -> bool:
    """Whether a stage that sheds seeds must also hold the plants that do not flower.

    It must if the model has nowhere else for them: no other stage of plants at all or, where seed
    number depends on size, none that a plant of the same size could be in.
    """
    stage = cycle.stages[name]
    vegetative = {
        other.name: other
        for other in cycle.stages.values()
        if other.name not in flowering
        and not (other.kind == "seed" and (other.within_year or is_named_as_seeds(other.name)))
    }
    if not any("size" in seeds.mean.inputs for seeds in stage.seeds if not seeds.clonal):
        return bool(stage.fates) and not vegetative and not stage.within_year
    before = [other for other in vegetative.values() if any(f.to == name for f in other.fates)]
    if not stage.fates:  # To enter it is to flower once and die.
        return not before
    can_abstain = any(
        fate.to in vegetative and bool(fate.size) >= bool(other.mesh)
        for other in before
        for fate in other.fates
    )
    can_leave = stage.within_year or any(fate.to in vegetative for fate in stage.fates)
    return not (can_abstain and can_leave)


def _before_flowering(cycle: LifeCycle, stages: list[str]) -> tuple[Floats, Floats]:
    """The transitions made without flowering, and each class's chance of flowering in a year.

    To flower is to enter one of `stages`, so lives are cut short there.
    """
    flowering = {name: replace(cycle.stages[name], seeds=(), fates=()) for name in stages}
    matrices = build_matrices(replace(cycle, stages={**cycle.stages, **flowering}))
    chance = np.zeros(len(matrices.survival))
    for name in flowering:
        if name in cycle.rows:
            chance[cycle.rows[name]] = 1
        else:
            chance += matrices.passing[name].sum(axis=0)
    return matrices.survival, chance
