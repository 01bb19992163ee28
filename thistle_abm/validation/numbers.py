"""Checks 1 and 2: the means, variances and extinctions of populations without crowding."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from projection import project_counts
from thistle_abm.expectation.branching import branching_process
from thistle_abm.expectation.matrices import build_matrices
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats
from thistle_abm.validation import variants
from thistle_abm.validation.bench import Bench, Measure, by_class, cells_setup, cumulants
from thistle_abm.validation.comparisons import Comparison, estimate, mean_of, none_of, share_of
from thistle_abm.validation.variants import in_place, one_step, steady, sterile, uncrowded

_MOST_YEARS = 5
_FEWEST_CELLS = 100


@dataclass(frozen=True, eq=False)
class _Trial:
    """Many cells begun alike. Arrays are over (year from 1, measure); measure 0 is everyone."""

    label: str
    measures: list[Measure]
    values: Floats  # and over cells
    means: Floats
    variances: Floats
    fourth_cumulants: Floats
    extinction: Floats  # by year only

    def each(self) -> Iterator[tuple[str, tuple[int, int]]]:
        for year, place in np.ndindex(self.means.shape):
            if place or len(self.measures) != 2:
                yield (
                    f"{self.label}: {self.measures[place].label} in year {year + 1}",
                    (year, place),
                )


def check_means(bench: Bench) -> list[Comparison]:
    """Mean counts and sizes follow matrix powers, and each stage takes its declared fates."""
    fates = _fate_trials(bench)
    found, impossible = [], 0.0
    for trial in (*_lineage_trials(bench), *fates):
        for label, at in trial.each():
            if trial.means[at] > 0:
                found.append(mean_of(label, trial.values[at], trial.means[at], trial.variances[at]))
            elif trial.measures[at[1]].worth is None:
                impossible += trial.values[at].sum()
    # An error common to all stages shows most clearly in their sum.
    survivors = [(t.values[0, 0], t.means[0, 0], t.variances[0, 0]) for t in fates]
    pooled = np.sum(
        [(v.size * mean, v.sum(), v.size * max(var, v.var())) for v, mean, var in survivors], axis=0
    )
    found.append(estimate("survivors of all stages", pooled[0], pooled[1], pooled[2] ** 0.5))
    return [*found, none_of("individuals where no path leads", impossible)]


def check_chance(bench: Bench) -> list[Comparison]:
    """Variances and chances of extinction are those of the branching process."""
    found = []
    for trial in _lineage_trials(bench):
        for year, chance in enumerate(trial.extinction):
            ended = trial.values[year, 0] == 0
            label = f"{trial.label}: extinct by year {year + 1}"
            found.append(share_of(label, int(ended.sum()), ended.size, float(chance)))
        for label, at in trial.each():
            variance, squares = trial.variances[at], (trial.values[at] - trial.means[at]) ** 2
            if variance > 1e-9 * trial.means[at] ** 2 and trial.measures[at[1]].worth is None:
                spread = max(trial.fourth_cumulants[at] + 2 * variance**2, 0)
                found.append(mean_of(f"variance, {label}", squares, variance, spread))
    return found


def _lineage_trials(bench: Bench) -> list[_Trial]:
    """One founder in each cell, for each census stage in turn."""
    if "lineages" not in bench.kept:
        edits = (steady, uncrowded, in_place)
        cycles = {"": bench.affordable(*edits)}
        if bench.uses_agents:
            cycles = {" (few seeds)": cycles[""], "": variants.altered(bench.cycle, *edits)}
        bench.kept["lineages"] = [
            trial for note, cycle in cycles.items() for trial in _lineages(bench, cycle, note)
        ]
    return list(bench.kept["lineages"])


def _lineages(bench: Bench, cycle: LifeCycle, note: str) -> Iterator[_Trial]:
    budget = bench.budget(2 if note or not bench.uses_agents else 1) / len(cycle.rows)
    sizes = variants.acting_sizes(bench.cycle)
    most = (600 if bench.uses_agents else 100_000) * bench.effort
    for stage in cycle.census_stages:
        start = by_class(cells_setup(cycle, 1, {}, sizes), {stage: 1})
        cells = budget / bench.costs(cycle, start, _MOST_YEARS)
        years = max(1, int(np.sum(cells >= most / 4)))
        if cells[0] >= _FEWEST_CELLS or note or not bench.uses_agents:
            count = int(np.clip(cells[years - 1], _FEWEST_CELLS, most))
            yield _trial(bench, cycle, f"from one {stage}{note}", {stage: 1}, count, years)


def _fate_trials(bench: Bench) -> list[_Trial]:
    """A year of each stage by itself, those within the year too, with many plants and no seeds."""
    cycle = variants.altered(bench.cycle, steady, uncrowded, sterile, one_step)
    matrix, sizes = build_matrices(cycle).total, variants.acting_sizes(bench.cycle)
    # Effort goes where there are survivors to count.
    needs = {
        s: 0.03 + float(matrix[:, rows].sum(axis=0) @ sizes[s]) for s, rows in cycle.rows.items()
    }
    each = bench.budget(3 if bench.uses_agents else 1) / sum(needs.values()) / _FEWEST_CELLS
    return [
        _trial(bench, cycle, f"fates of {stage}", {stage: np.ceil(each * need)}, _FEWEST_CELLS, 1)
        for stage, need in needs.items()
    ]


def _trial(
    bench: Bench, cycle: LifeCycle, label: str, founders: dict[str, float], cells: int, years: int
) -> _Trial:
    sizes = variants.acting_sizes(bench.cycle)
    setup, measures = cells_setup(cycle, cells, founders, sizes), _measures(cycle, sizes)
    worth = np.array([measure.by_class(cycle) for measure in measures])
    process = branching_process(cycle)
    moments = np.moveaxis(process.moments(worth, years, 4)[1:], 1, 0)
    _, variances, fourth = cumulants(setup, moments, founders)
    counts = project_counts(build_matrices(cycle).total, by_class(setup, founders), years)[1:]
    ((stage, number),) = founders.items()
    living = process.surviving(years)[1:, cycle.rows[stage]] @ sizes[stage]
    values = bench.cells_apart(setup, years, measures)
    ended = np.clip(1 - living, 0, 1) ** number
    return _Trial(label, measures, values, counts @ worth.T, variances, fourth, ended)


def _measures(cycle: LifeCycle, sizes: dict[str, Floats]) -> list[Measure]:
    measures = [Measure("all", cycle.census_stages)]
    for name in cycle.census_stages:
        measures.append(Measure(name, (name,)))
        if mesh := cycle.stages[name].mesh:
            # A soft step, since the mesh integrates a sharp one poorly.
            softness = 0.7 * float(mesh.weights.max())
            for size in np.interp([0.1, 0.5, 0.9], np.cumsum(sizes[name]), mesh.sizes):
                above = partial(_soft_step, float(size), softness)
                measures.append(Measure(f"{name} above size {size:.3g}", (name,), above))
    return measures


def _soft_step(middle: float, softness: float, sizes: Floats) -> Floats:
    return np.asarray(expit((sizes - middle) / softness))
