"""`project`: the matrix projection of a life cycle, which has no space and no crowding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import projection
from projection import WaveSpeed
from projection.renewal import reproducing_part
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike
from thistle_abm.model.stages import FOCAL
from thistle_abm.numeric import Floats
from thistle_abm.readers.matrices.model import MatrixModel, open_model, per_year
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.invasion import SpeciesInvasion, invasions
from thistle_abm.theory.labels import (
    NOT_ASKED,
    UndefinedReasons,
    by_stage,
    class_labels,
    labelled,
    plain,
    size_table,
    stage_series,
)
from thistle_abm.theory.life_history import traits
from thistle_abm.theory.matrices import build_matrices, route_kernels
from thistle_abm.theory.perturbation import current_values, parameter_sensitivity
from thistle_abm.theory.size_checks import size_warnings
from thistle_abm.theory.wave_speed import Sampling, Spread

GENERATION_TIMES = {
    "generation_time": "ln R0 / ln λ",
    "generation_time_cohort": "mean age of parents of a cohort's offspring",
    "generation_time_stable": "mean age of parents at the stable structure",
}
_MOST_DRIVERS_NAMED = 30
_NEED_SURVIVAL_AND_FERTILITY = (
    *("r0", *GENERATION_TIMES, "survival", "fertility", "wave_speed"),
    *("life_expectancy", "chance_of_flowering", "age_at_flowering"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Projection:
    """A matrix projection: the long-run behaviour of a life cycle at low density, in mean weather.

    A quantity that does not exist is None, and `undefined` gives the reason. Tables run from
    column to row. They are labelled by stage, or by (stage, size) if any stage has a size.
    With several species, all but `species` describes the focal plant with the others absent.

    Attributes:
        model: The life cycle.
        growth_rate: λ, the factor by which the population multiplies each year.
        step: The years in one step of `matrix`. It is 1, unless `read_matrix` was told otherwise.
            Sensitivities, elasticities and reactivity are for a step; all else is in years.
        r0: The factor by which it multiplies each generation.
        generation_time: ln R0 / ln λ, in years, with λ of the stages that take part in
            reproduction.
        generation_time_cohort: The mean age of parents, over all of a cohort's offspring, in years.
        generation_time_stable: The mean age of parents at the stable structure, in years.
        stable_structure: Each stage's long-run share.
        reproductive_value: The mean worth of an individual in each stage, relative to the first.
        matrix: A, the projection matrix.
        survival: U, the part of A made by existing individuals.
        fertility: F, the part made by new ones.
        sensitivity: ∂λ/∂a for each element.
        elasticity: ∂ ln λ / ∂ ln a for each element; they sum to 1.
        parameter_sensitivity: ∂λ/∂p for each parameter.
        parameter_elasticity: ∂ ln λ / ∂ ln p for each parameter.
        wave_speed: c*, in metres a year, and how it was found.
        sizes: The stable sizes of each sized stage, within-year ones too: columns `stage`, `size`,
            `share` (summing to 1 in a stage) and `density` (per unit of size).
        life_expectancy: The mean number of censuses at which a newborn is alive, times `step`.
        chance_of_flowering: The chance that a newborn ever flowers.
        age_at_flowering: The mean years from seed to first flowering, among those that flower.
        damping_ratio: λ over the next eigenvalue's modulus; the higher, the faster it settles.
        reactivity: The least and the most growth in a first year, relative to λ.
        inertia: The least and the most long-run size, relative to a stable start.
        stage_traits: Those traits for an individual now in each stage and size. What never
            happens takes infinitely many years.
        species: How each species fares when rare among the others, by name. It is empty for a
            model that names no species.
        undefined: Why each missing quantity is missing, by its name.
        warnings: What to bear in mind.
    """

    model: LifeCycle
    growth_rate: float
    r0: float | None
    generation_time: float | None
    stable_structure: "pd.Series[float] | None"
    reproductive_value: "pd.Series[float] | None"
    matrix: pd.DataFrame
    survival: pd.DataFrame | None
    fertility: pd.DataFrame | None
    sensitivity: pd.DataFrame | None
    elasticity: pd.DataFrame | None
    parameter_sensitivity: "pd.Series[float] | None"
    parameter_elasticity: "pd.Series[float] | None"
    wave_speed: WaveSpeed | None
    sizes: pd.DataFrame | None
    life_expectancy: float | None
    chance_of_flowering: float | None
    age_at_flowering: float | None
    damping_ratio: float | None
    reactivity: tuple[float, float] | None
    inertia: tuple[float, float] | None
    stage_traits: pd.DataFrame
    undefined: Mapping[str, str]
    warnings: tuple[str, ...]
    generation_time_cohort: float | None = None
    generation_time_stable: float | None = None
    step: float = 1.0
    species: Mapping[str, SpeciesInvasion] = field(default_factory=dict)

    def __repr__(self) -> str:
        speed = f", c* = {self.wave_speed.speed:.4g} m/yr" if self.wave_speed else ""
        return f"<Projection of {self.model.name!r}: λ = {self.growth_rate:.4f}{speed}>"

    @property
    def growth_per_step(self) -> float:
        """The leading eigenvalue of `matrix`."""
        return float(self.growth_rate**self.step)

    @property
    def kernel(self) -> pd.DataFrame:
        """The IPM kernel: `matrix`, with each sized row given per unit of size."""
        meshes = [self.model.stages[name].mesh for name in self.model.census_stages]
        return self.matrix.div(np.concatenate([m.weights if m else [1] for m in meshes]), axis=0)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain data, as `thistle project --json` prints them."""
        wave = self.wave_speed and asdict(self.wave_speed)
        stages, sizes = class_labels(self.model)
        results = {
            "model": self.model.name,
            "scenarios": self.model.scenarios,
            "lambda": self.growth_rate,
            "step": self.step,
            "lambda_per_step": self.growth_per_step,
            "r0": self.r0,
            **{name: getattr(self, name) for name in GENERATION_TIMES},
            "generation_time_definitions": GENERATION_TIMES,
            "stable_structure": self.stable_structure,
            "reproductive_value": self.reproductive_value,
            "stages": stages,
            "sizes": sizes,
            "matrix": self.matrix,
            "sensitivity": self.sensitivity,
            "elasticity": self.elasticity,
            "parameter_sensitivity": self.parameter_sensitivity,
            "parameter_elasticity": self.parameter_elasticity,
            "wave_speed": wave and {key: part for key, part in wave.items() if part is not None},
            "life_expectancy": self.life_expectancy,
            "chance_of_flowering": self.chance_of_flowering,
            "age_at_flowering": self.age_at_flowering,
            "damping_ratio": self.damping_ratio,
            "reactivity": self.reactivity,
            "inertia": self.inertia,
            "stage_traits": self.stage_traits.to_dict("list"),
            **({"species": self.species} if self.species else {}),
            "undefined": self.undefined,
            "warnings": self.warnings,
        }
        return {key: plain(value) for key, value in results.items()}


def project(
    model: ModelLike | MatrixModel,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    spread: bool = True,
    draws: int = Sampling.draws,
    repeats: int = Sampling.repeats,
    seed: int = Sampling.seed,
) -> Projection:
    """The matrix projection of a model: λ, stable structure, elasticities and wave speed c*.

    λ is the factor by which an uncrowded population multiplies each year. c* is the long-run speed
    of an invasion's front, in metres a year.

    Args:
        model: A built-in name, the path of a model file or a matrix, or the result of
            `load_model` or `read_matrix`. Several yearly matrices are averaged.
        scenarios: Scenarios to apply.
        set: Parameter values to apply last.
        spread: Whether to work out the wave speed, which takes a second or two if it is sampled.
        draws: Seeds in each sample of a fat-tailed kernel, from 10 to 10,000,000.
        repeats: How many such samples to take the median of, 1 or more.
        seed: The random seed for those samples, 0 or more.

    Example:
        Nodding thistle in New Zealand has λ = 2.68 (Shea et al. 2010). A steady wind makes c*
        exact.

        >>> import thistle_abm as thistle
        >>> result = thistle.project("nodding-thistle", "steady-wind")
        >>> print(f"λ = {result.growth_rate:.2f}, c* = {result.wave_speed.speed:.2f} m/yr")
        λ = 2.68, c* = 3.39 m/yr
    """
    cycle, matrix_model = open_model(model, scenarios, set)
    sampling = Sampling(draws, repeats, seed)
    if matrix_model and matrix_model.fault:
        spread = False
    asked = sampling if spread else None
    result = _project(focal_cycle(cycle), asked, matrix_model.step if matrix_model else 1)
    if matrix_model:
        return _limit_to_matrices(result, matrix_model)
    return result if list(cycle.species) == [FOCAL] else _with_invasions(result, cycle, asked)


def _with_invasions(result: Projection, cycle: LifeCycle, sampling: Sampling | None) -> Projection:
    species, notes = invasions(cycle, sampling, result.wave_speed)
    undefined = {
        f"species.{name}.{quantity}": why
        for name, invasion in species.items()
        for quantity, why in invasion.undefined.items()
    }
    return replace(
        result,
        species=species,
        undefined={**result.undefined, **undefined},
        warnings=tuple(dict.fromkeys([*result.warnings, *size_warnings(cycle), *notes])),
    )


def _in_years(result: Projection, step: float) -> Projection:
    """Convert the rates and times of a matrix whose step is not a year."""
    times = {
        name: time * step
        for name in (*GENERATION_TIMES, "life_expectancy", "age_at_flowering")
        if (time := getattr(result, name)) is not None
    }
    stage_traits = result.stage_traits.copy()
    stage_traits[["life_expectancy", "years_to_flowering"]] *= step
    if wave := result.wave_speed:
        interval = wave.interval and (wave.interval[0] / step, wave.interval[1] / step)
        wave = replace(wave, speed=wave.speed / step, interval=interval)
    return replace(
        result,
        **times,
        step=step,
        growth_rate=per_year(result.growth_rate, step),
        damping_ratio=result.damping_ratio and per_year(result.damping_ratio, step),
        wave_speed=wave,
        stage_traits=stage_traits,
    )


def _limit_to_matrices(result: Projection, matrix_model: MatrixModel) -> Projection:
    """Drop the quantities that the user's matrices do not determine, and add their warnings."""
    warnings = [
        *matrix_model.warnings,
        *(w for w in result.warnings if w not in result.model.warnings),
    ]
    if (count := len(matrix_model.matrices)) > 1 and matrix_model.step == 1:
        warnings.append(f"λ is for the mean of {count} yearly matrices, as if no year differed.")
    elif count > 1:
        warnings.append(f"λ is for the mean of {count} matrices, as if no step differed.")
    result = replace(result, warnings=tuple(warnings))
    if not matrix_model.fault:
        return result
    missing: dict[str, Any] = dict.fromkeys(_NEED_SURVIVAL_AND_FERTILITY)
    return replace(
        result,
        **missing,
        stage_traits=result.stage_traits.filter(["reactivity", "inertia"]),
        undefined={**result.undefined, **dict.fromkeys(missing, matrix_model.fault)},
    )


def _project(cycle: LifeCycle, sampling: Sampling | None, step: float) -> Projection:
    matrices, reasons = build_matrices(cycle), UndefinedReasons()
    matrix, parts = matrices.total, (matrices.survival, matrices.fertility)
    rate = projection.growth_rate(matrix)
    structure = reasons.attempt("stable_structure", projection.stable_structure, matrix)
    value = reasons.attempt("reproductive_value", projection.reproductive_value, matrix)
    sensitivity = reasons.attempt("sensitivity", projection.sensitivity, matrix)
    slopes = elasticities = None
    if sensitivity is None:
        for name in ("elasticity", "parameter_sensitivity", "parameter_elasticity"):
            reasons.by_quantity[name] = reasons.by_quantity["sensitivity"]
    else:
        slopes = pd.Series(parameter_sensitivity(cycle, sensitivity), dtype=float)
        elasticities = slopes * pd.Series(current_values(cycle), dtype=float) / rate + 0.0
    wave = None
    if sampling:
        wave = reasons.attempt(
            "wave_speed", lambda: Spread.of(matrices, route_kernels(cycle)).wave(sampling)
        )
    else:
        reasons.by_quantity["wave_speed"] = NOT_ASKED
    shares = None if structure is None else stage_series(cycle, by_stage(cycle, structure))
    generations = {
        name: reasons.attempt(name, projection.generation_time, *parts, definition)
        for name, definition in zip(GENERATION_TIMES, ("r0", "cohort", "stable"), strict=True)
    }
    warnings = [*cycle.warnings, *size_warnings(cycle), *_warnings(cycle, matrix, rate, wave, step)]
    result = Projection(
        model=cycle,
        growth_rate=rate,
        r0=reasons.attempt("r0", projection.net_reproductive_rate, *parts),
        generation_time=generations["generation_time"],
        generation_time_cohort=generations["generation_time_cohort"],
        generation_time_stable=generations["generation_time_stable"],
        stable_structure=shares,
        reproductive_value=None if value is None else _value_by_stage(cycle, value, structure),
        matrix=labelled(cycle, matrix),
        survival=labelled(cycle, matrices.survival),
        fertility=labelled(cycle, matrices.fertility),
        sensitivity=None if sensitivity is None else labelled(cycle, sensitivity),
        elasticity=None if sensitivity is None else labelled(cycle, sensitivity * matrix / rate),
        parameter_sensitivity=slopes,
        parameter_elasticity=elasticities,
        wave_speed=wave,
        sizes=None if structure is None else size_table(cycle, matrices, structure),
        **traits(cycle, matrices, structure, reasons),
        undefined=reasons.by_quantity,
        warnings=tuple(warnings),
    )
    result = result if step == 1 else _in_years(result, step)
    return replace(result, warnings=(*warnings, *_generation_warnings(result, *parts)))


def _generation_warnings(result: Projection, survival: Floats, fertility: Floats) -> list[str]:
    """Say so if the generation time is not ln R0 over the ln λ that is shown."""
    if not (result.r0 and result.generation_time):
        return []
    stay, born = reproducing_part(survival, fertility)
    if len(stay) == len(survival):
        return []
    own, whole = per_year(projection.growth_rate(stay + born), result.step), result.growth_rate
    if math.isclose(own, whole, rel_tol=1e-6):
        return []
    warning = (
        f"λ = {whole:.4g} is set by stages that take no part in reproduction, such as long-lived "
        f"sterile plants. The generation times use λ = {own:.4g}, that of the other stages."
    )
    if 0 < whole < 1 and result.r0 < 1:
        years = math.log(result.r0) / math.log(whole)
        warning += f" With λ of the whole matrix, ln R0 / ln λ would be {years:.4g} years."
    return [warning]


def _value_by_stage(cycle: LifeCycle, value: Floats, sizes: Floats | None) -> "pd.Series[float]":
    weights = np.ones_like(value) if sizes is None else sizes
    means = np.array(
        [
            np.average(value[rows], weights=weights[rows] if weights[rows].any() else None)
            for rows in cycle.rows.values()
        ]
    )
    return stage_series(cycle, means / next(iter(means[means > 0]), 1))


def _warnings(
    cycle: LifeCycle, matrix: Floats, rate: float, wave: WaveSpeed | None, step: float
) -> list[str]:
    warnings = []
    if rate > 0 and (steps := projection.period(matrix)) > 1:
        warnings.append(
            f"The life cycle is periodic: its structure repeats every {steps * step:g} years and "
            "never settles. λ and the stable structure describe the average over that cycle."
        )
    if varying := [name for name in cycle.drivers if name in cycle.inputs]:
        means = cycle.conditions()
        held = ", ".join(f"{name} = {means[name]:.4g}" for name in varying[:_MOST_DRIVERS_NAMED])
        if len(varying) > _MOST_DRIVERS_NAMED:
            held += f", and {len(varying) - _MOST_DRIVERS_NAMED:,} more at their means"
        warnings.append(f"λ is for constant conditions ({held}); in a run they vary by year.")
    if wave and cycle.downwind is not None:
        warnings.append(
            f"Spread differs by direction. c* is that downwind, towards {cycle.downwind:.0f}°."
        )
    if wave and wave.method == "sampled":
        warnings.append(
            "The dispersal kernel has a fat tail, so there is no finite wave speed. The sampled "
            f"speed is a convention: it holds for {wave.draws:,} seeds, and grows with that number."
        )
    return warnings
