"""From a life cycle to its projection matrix, with or without crowding.

The matrix is a sum of the expected flows between stages, over every path through the within-year
stages.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from projection import UndefinedError, stable_structure
from thistle_abm.errors import InputError
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.quadrature import quadrature_conditions
from thistle_abm.model.rates import Conditions
from thistle_abm.model.sizes import NewSize
from thistle_abm.model.stages import Stage
from thistle_abm.numeric import Floats, Value
from thistle_abm.space.disc import Disc
from thistle_abm.theory.parent_kernels import SizeKernels, kernels_of_sizes, size_kernels

# Whether a path includes a birth, and the names of the dispersal kernels along it.
Route: TypeAlias = tuple[bool, tuple[str, ...]]

_MOST_OFFSPRING = 1e30  # Far past any plant, and leaves room for the products in a wave speed.
_FEWEST_INSECTS = 1e-30  # per m². Their eggs stand for the limit as they become rare.


@dataclass(frozen=True)
class Flow:
    """One fate, seed output or hatching. Leading axes of its arrays are those of the conditions.

    Attributes:
        to: The stage that it leads to.
        amount: The chance of the fate, or the mean number of seeds, at each size.
        sizes: Over (size now, size next), where the next stage has a size.
        born: Whether it makes new individuals.
        dispersal: The name of the kernel that disperses them.
        laid_by: For insects that hatch from eggs on the stage, the stage that laid those.
    """

    to: str
    amount: Floats
    sizes: Floats | None = None
    born: bool = False
    dispersal: str | None = None
    laid_by: str | None = None

    def apply(self, numbers: Floats) -> Floats:
        """The expected arrivals, by size, from these numbers by size."""
        moving = numbers * self.amount
        if self.sizes is None:
            return moving if moving.shape[-1] == 1 else moving.sum(axis=-1, keepdims=True)
        if self.sizes.ndim == 2:
            # The result keeps the order of `numbers` in memory, where a mix would be slow to add.
            shape = *moving.shape[:-1], self.sizes.shape[1]
            return np.asarray(np.matmul(moving, self.sizes, out=np.empty_like(moving, shape=shape)))
        return np.asarray((moving[..., None, :] @ self.sizes)[..., 0, :])


def stage_flows(stage: Stage, conditions: Conditions) -> list[Flow]:
    """Every flow out of a stage. Arrays in `conditions` must end in two axes of length 1."""
    return list(each_flow(stage, conditions))


def each_flow(stage: Stage, conditions: Conditions) -> Iterator[Flow]:
    """`stage_flows`, worked out as they are asked for. Those of the seed outputs come first."""
    conditions, weights = quadrature_conditions(stage, conditions)
    by_size = weights * np.ones((stage.classes, 1))

    def averaged(value: Value) -> Floats:
        weighted: Floats = value * by_size
        return weighted[..., 0] if weighted.shape[-1] == 1 else np.asarray(weighted.sum(axis=-1))

    def amount_and_sizes(rate: Value, size: NewSize | None) -> tuple[Floats, Floats | None]:
        amount = averaged(rate)
        if size is None:
            return amount, None
        sizes = size.shares(conditions, stage.classes)
        if sizes.shape[-2] > 1:
            share = rate * weights / np.where(amount == 0, 1, amount)[..., None]
            sizes = share[..., None, :] @ sizes
        return amount, sizes[..., 0, :]

    for seeds in stage.seeds:
        amount, sizes = amount_and_sizes(seeds.mean(conditions), seeds.size)
        yield Flow(seeds.to, amount, sizes, born=True, dispersal=seeds.dispersal)
    for fate, chance in zip(stage.fates, stage.fate_chances(conditions), strict=True):
        yield Flow(fate.to, *amount_and_sizes(chance, fate.size), dispersal=fate.dispersal)
    for eggs in stage.hatching:
        hatching = averaged(eggs.mean_hatching(conditions))
        yield Flow(str(eggs.to), hatching, None, True, eggs.dispersal, eggs.by)


def host_weights(stage: Stage, insect: str, conditions: Conditions) -> Floats:
    """The weight at each size of a stage, as a host for the insects of a laying stage."""
    sized = conditions.given({"size": stage.mesh.sizes[:, None]} if stage.mesh else {})
    return np.asarray(stage.host_weight(insect, sized) * np.ones((stage.classes, 1)))[..., 0]


def by_parent_size(
    flow: Flow, stage: str, kernels: Mapping[tuple[str, str], SizeKernels]
) -> list[Flow]:
    """A flow in parts that each have one kernel, if its own depends on the parent's size."""
    if not (sized := kernels.get((stage, flow.dispersal or ""))):
        return [flow]
    parts = zip(sized.names, sized.shares, strict=True)
    return [replace(flow, amount=flow.amount * share, dispersal=name) for name, share in parts]


def route_kernels(cycle: LifeCycle, conditions: Conditions | None = None) -> dict[str, Kernel]:
    """Every kernel that a route may name, at the model's parameter values or in other conditions.

    They are the model's own, those of parents of each size, and the reach of each insect.
    """
    own = cycle.kernels if conditions is None else cycle.kernels_at(conditions)
    own = own | kernels_of_sizes(cycle, conditions)
    reaches = {_reach_name(insect): cycle.stages[insect].reach for insect in cycle.hosts}
    return own | {name: Disc.of(each) for name, each in reaches.items() if each.in_metres}


def _reach_name(insect: str) -> str:
    return f"reach of {insect}"


@dataclass(frozen=True)
class Matrices:
    """A projection matrix in parts. Leading axes, if any, are over sets of conditions.

    Attributes:
        survival: U, the transitions of individuals that were there at the last census.
        births: F, the transitions of new individuals, by the kernels that dispersed them.
        passing: For each within-year stage, how many enter it at each size, from each column.
        moves: The part of U in which individuals move, by the kernels that moved them.
        arrivals: `passing`, by the kernels along the way. Only `matrices_at` gives it.
    """

    survival: Floats
    births: Mapping[tuple[str, ...], Floats]
    passing: Mapping[str, Floats]
    moves: Mapping[tuple[str, ...], Floats] = field(default_factory=dict)
    arrivals: Mapping[str, Sequence[tuple[tuple[str, ...], Floats]]] = field(default_factory=dict)

    @cached_property
    def by_route(self) -> dict[tuple[str, ...], Floats]:
        """A in parts, by the kernels along the way. Those who stay where they are have none."""
        staying = np.maximum(self.survival - sum(self.moves.values()), 0)
        parts = {(): staying if self.moves else self.survival, **self.moves}
        return parts | {route: part + parts.get(route, 0) for route, part in self.births.items()}

    @cached_property
    def fertility(self) -> Floats:
        """F, whether the offspring disperse or not."""
        return sum(self.births.values(), np.zeros_like(self.survival))

    @cached_property
    def total(self) -> Floats:
        """A = U + F."""
        return self.survival + self.fertility


def build_matrices(
    cycle: LifeCycle, changes: Mapping[str, Value] | None = None, *, checked: bool = True
) -> Matrices:
    """The projection matrices at zero density and in mean weather.

    `changes` replaces parameters, drivers or densities. Arrays of values give a stack of matrices.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        matrices = _sum_paths(cycle, changes, checked)
        if checked and not (matrices.total <= _MOST_OFFSPRING).all():
            raise InputError(
                f"{cycle.origin}: stages: one individual leaves over {_MOST_OFFSPRING:g} "
                "offspring in a year. Check the 'seeds' of each stage, and any size limits."
            )
    return matrices


def matrices_at(
    cycle: LifeCycle,
    densities: Floats,
    changes: Mapping[str, Value] | None = None,
    *,
    checked: bool = True,
) -> Matrices:
    """The year's matrices where there are these individuals per m² of each class, well mixed.

    A times `densities` is `next_densities`. Insects that hatch are in the columns of those that
    laid them. So where a species is absent, its own block is its matrix when rare. `changes` holds
    single numbers. Routes name the kernels of `route_kernels`.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        return _sum_paths(cycle, changes, checked, np.asarray(densities, np.float64))


def _sum_paths(
    cycle: LifeCycle,
    changes: Mapping[str, Value] | None,
    checked: bool,
    densities: Floats | None = None,
) -> Matrices:
    arrays = {name: np.asarray(value, np.float64) for name, value in (changes or {}).items()}
    stack = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    conditions = cycle.conditions(
        {name: a[..., None, None] if a.ndim else a[()] for name, a in arrays.items()},
        checked=checked,
    )
    columns, sized = max(rows.stop for rows in cycle.rows.values()), size_kernels(cycle)
    # One individual of each class, along a first axis that the flows broadcast over.
    one_each = np.eye(columns).reshape(columns, *[1] * len(stack), columns)
    arrived: dict[str, dict[Route, Floats]] = {name: {} for name in cycle.stages}
    present = arrived | {n: {(False, ()): one_each[..., rows]} for n, rows in cycle.rows.items()}

    def acting(name: str) -> Floats:
        paths = sum(present[name].values(), np.zeros((columns, cycle.stages[name].classes)))
        assert densities is not None
        return np.asarray(densities @ paths)

    for name, stage in cycle.stages.items():
        felt = (
            {} if densities is None else felt_by(cycle, stage, conditions, acting, _FEWEST_INSECTS)
        )
        flows = stage_flows(stage, conditions.given(felt) if felt else conditions)
        for flow in (part for whole in flows for part in by_parent_size(whole, name, sized)):
            source = name
            kernels: tuple[str, ...] = (flow.dispersal,) if flow.dispersal else ()
            if insect := flow.laid_by:
                if densities is None:
                    continue
                layer = cycle.stages[insect]
                each = flow.apply(acting(name)) / max(acting(insect).sum(), _FEWEST_INSECTS)
                source, flow = insect, Flow(flow.to, each, born=True)
                kernels = (_reach_name(insect), *kernels) if layer.reach.in_metres else kernels
            for (born, flown), numbers in present[source].items():
                onward = born or flow.born, (*flown, *kernels)
                arrived[flow.to][onward] = arrived[flow.to].get(onward, 0) + flow.apply(numbers)

    def block(name: str, numbers: Value) -> Floats:
        full = np.broadcast_to(numbers, (columns, *stack, cycle.stages[name].classes))
        return np.moveaxis(full, 0, -1)

    def matrix(route: Route) -> Floats:
        blocks = [block(name, arrived[name].get(route, 0.0)) for name in cycle.census_stages]
        return np.concatenate(blocks, axis=-2)

    routes = {route: None for name in cycle.census_stages for route in arrived[name]}
    moves = {flown: matrix((born, flown)) for born, flown in routes if flown and not born}
    return Matrices(
        survival=sum(moves.values(), matrix((False, ()))),
        births={flown: matrix((born, flown)) for born, flown in routes if born},
        moves=moves,
        passing={
            name: block(name, sum(arrived[name].values(), 0.0))
            for name, stage in cycle.stages.items()
            if stage.within_year
        },
        arrivals={
            name: [(flown, block(name, numbers)) for (_, flown), numbers in arrived[name].items()]
            for name, stage in cycle.stages.items()
            if stage.within_year and densities is not None
        },
    )


def felt_at(cycle: LifeCycle, densities: Floats) -> dict[str, Value]:
    """Each named density and egg pressure that is felt among these individuals per m²."""
    acting = {name: densities[rows] for name, rows in cycle.rows.items()}
    acting |= {
        name: part @ densities for name, part in matrices_at(cycle, densities).passing.items()
    }
    felt: dict[str, Value] = {}
    for stage in cycle.stages.values():
        felt |= felt_by(cycle, stage, cycle.conditions(), acting.__getitem__)
    return felt


def felt_by(
    cycle: LifeCycle,
    stage: Stage,
    conditions: Conditions,
    acting: Callable[[str], Floats],
    fewest_insects: float = 0,
) -> dict[str, Value]:
    """The densities and egg pressures that a stage feels, given the numbers per m² by size."""

    def total(numbers: Value) -> Value:
        summed = numbers.sum(axis=-1)
        return summed[..., None, None] if summed.ndim else summed

    felt = {
        label: sum(total(acting(counted)) for counted in density.stages)
        for label, density in cycle.densities_felt_by(stage).items()
    }
    for insect in {eggs.by for eggs in stage.eggs}:
        lays, weight, hosts = cycle.stages[insect].lays, 0.0, 0.0
        assert lays is not None
        for host in cycle.hosts[insect] if lays.load else ():
            weights = host_weights(cycle.stages[host], insect, conditions)
            weight = weight + total(acting(host) * weights)
            hosts = hosts + total(acting(host) * (weights > 0))
        insects = np.maximum(total(acting(insect)), fewest_insects)
        felt[pressure_name(insect)] = insects * lays.expected_search(conditions, weight, hosts)
    return felt


def next_densities(
    cycle: LifeCycle,
    densities: Floats,
    changes: Mapping[str, Value] | None = None,
    *,
    crowding: bool = True,
    checked: bool = True,
) -> Floats:
    """Next year's individuals per m² over (population, class).

    `changes` holds parameters or drivers, each one number or one for each population.
    """
    shaped = {name: np.reshape(np.float64(v), (-1, 1, 1)) for name, v in (changes or {}).items()}
    conditions = cycle.conditions(shaped, checked=checked)
    arrived = {name: np.zeros((len(densities), s.classes)) for name, s in cycle.stages.items()}
    acting = arrived | {name: densities[:, rows] for name, rows in cycle.rows.items()}
    for name, stage in cycle.stages.items():
        felt = felt_by(cycle, stage, conditions, acting.__getitem__) if crowding else {}
        for flow in stage_flows(stage, conditions.given(felt)):
            arrived[flow.to] += flow.apply(acting[name])
    return np.concatenate([arrived[name] for name in cycle.census_stages], axis=1)


def stable_sizes(cycle: LifeCycle) -> dict[str, Floats]:
    """For each census stage, the share at each mesh size: the stable sizes, or else even ones."""
    shares = {name: np.ones(1) for name in cycle.census_stages}
    meshes = {name: mesh for name in shares if (mesh := cycle.stages[name].mesh)}
    try:
        stable = stable_structure(build_matrices(cycle).total) if meshes else np.zeros(0)
    except UndefinedError:
        stable = np.zeros(0)
    for name, mesh in meshes.items():
        part = stable[cycle.rows[name]]
        part = part if part.any() else mesh.weights
        shares[name] = part / part.sum()
    return shares
