"""A stage's flows in each square of the projection's mesh, where crowding or layers differ."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from thistle_abm.compiling import compiled
from thistle_abm.engines.expected.zone import Zone
from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.rates import Conditions
from thistle_abm.model.stages import Stage
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.theory.matrices import Flow, stage_flows

_NUMBERS_AT_ONCE = 4_000_000
_SQUARES_AT_ONCE = 32_768  # few enough to stay in the processor's cache
_MOST_KEPT = 4_000_000  # numbers, in a year's flows
_PRESSURE_RATIO, _PRESSURE_STEPS = 1.05, 425  # They reach down to 1e-9 of the greatest on the map.
_LEVELS_AT_ONCE = 32
Part: TypeAlias = tuple[Indices | slice, Flow]


class FlowsBySquare:
    """Works out flows, and keeps those that the next year may need again."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[range, list[Flow]]] = {}
        self._earlier, self._room = self._kept, _MOST_KEPT

    def begin_year(self) -> None:
        """Forget those that the last year did not use."""
        self._kept, self._earlier, self._room = {}, self._kept, _MOST_KEPT

    def of(
        self, name: str, zone: Zone, numbers: Floats, felt: Mapping[str, Value]
    ) -> Iterator[Part]:
        """A stage's flows, a batch of squares at a time where they differ between them.

        They are right wherever there are any `numbers`, which are over (square, size).
        """
        stage, local = zone.cycle.stages[name], {n: v for n, v in felt.items() if v.ndim}
        conditions = zone.conditions.given({n: v for n, v in felt.items() if n not in local})
        shared = sorted(stage.inputs & {*zone.cycle.drivers, *felt} - local.keys())
        key = zone.cycle, name, *((each, float(conditions[each])) for each in shared)
        if not local:
            known = self._known(key) or (range(0), stage_flows(stage, conditions))
            yield from ((slice(None), flow) for flow in self._keep(key, *known))
            return
        is_occupied = numbers[:, 0] != 0 if numbers.shape[1] == 1 else numbers.any(axis=1)
        count = np.count_nonzero(is_occupied)
        by_eggs_alone = len(local) == 1 and any(pressure_name(e.by) in local for e in stage.eggs)
        if by_eggs_alone and not _sizes_vary(stage, local) and count > _PRESSURE_STEPS:
            ((eggs, pressure),) = local.items()
            squares = slice(None) if 2 * count > len(numbers) else np.flatnonzero(is_occupied)
            table = partial(_flows_at_pressures, stage, conditions, eggs)
            flows = self._by_pressure((key, eggs), table, (pressure * is_occupied)[squares])
            yield from ((squares, flow) for flow in flows)
        else:
            yield from _in_batches(stage, conditions, local, is_occupied)

    def _known(self, key: Hashable) -> tuple[range, list[Flow]] | None:
        return self._kept.get(key) or self._earlier.get(key)

    def _keep(self, key: Hashable, steps: range, flows: list[Flow]) -> list[Flow]:
        if key not in self._kept:
            self._room -= sum(a.size for f in flows for a in (f.amount, f.sizes) if a is not None)
        if self._room > 0:
            self._kept[key] = steps, flows
        return flows

    def _by_pressure(
        self, key: Hashable, table: Callable[[Floats], list[Flow]], pressure: Floats
    ) -> Iterator[Flow]:
        """A host's flows at each egg pressure, read from a `table` to about 1 part in 1,000.

        Summing over the number of eggs in every square would take most of the projection's time.
        The table has 0 and a range of powers of one ratio, so that each year adds only a few.
        """
        greatest = pressure.max() or 1
        top = math.ceil(math.log(np.fmin(np.fmax(greatest, 1e-250), 1e250), _PRESSURE_RATIO))
        steps = range(top - _PRESSURE_STEPS, top + 1)
        had, flows = self._known(key) or (range(0), [])
        if not flows or steps.start >= had.stop or steps.stop <= had.start:
            flows = table(np.r_[0, _PRESSURE_RATIO ** np.array(steps)])
        elif missing := [*range(steps.start, had.start), *range(had.stop, steps.stop)]:
            rows = np.r_[0, 1 + np.argsort([*had, *missing])]
            steps = range(min(steps.start, had.start), max(steps.stop, had.stop))
            flows = [
                replace(old, amount=np.concatenate([old.amount, new.amount])[rows])
                for old, new in zip(flows, table(_PRESSURE_RATIO ** np.array(missing)), strict=True)
            ]
        else:
            steps = had
        levels = np.r_[0, _PRESSURE_RATIO ** np.array(steps)]
        with np.errstate(divide="ignore"):
            powers = np.log(pressure) / math.log(_PRESSURE_RATIO)
        below = np.fmin(np.fmax(powers - (steps.start - 1), 0), levels.size - 2).astype(np.intp)
        part = (pressure - levels[below]) / np.diff(levels)[below]
        for flow in self._keep(key, steps, flows):
            values = flow.amount.T
            if (values == values[:, :1]).all():
                yield replace(flow, amount=values[:, 0])
                continue
            values = values[:1] if (values == values[0]).all() else values  # One size may do.
            yield replace(flow, amount=_interpolated(values.copy(), below, part).T)


def _flows_at_pressures(
    stage: Stage, conditions: Conditions, name: str, levels: Floats
) -> list[Flow]:
    """A host's flows, with amounts over (level, size). Its new sizes must not depend on eggs."""
    # The sum over eggs is as long as the highest level needs, so low ones are done apart.
    groups = np.array_split(levels, levels.size // _LEVELS_AT_ONCE + 1)
    parts = [stage_flows(stage, conditions.given({name: each[:, None, None]})) for each in groups]
    flows = []
    for alike in zip(*parts, strict=True):
        amounts = [
            np.broadcast_to(flow.amount, (own.size, stage.classes))
            for flow, own in zip(alike, groups, strict=True)
        ]
        flows.append(replace(alike[0], amount=np.concatenate(amounts)))
    return flows


@compiled
def _interpolated(values: Floats, below: Indices, part: Floats) -> Floats:
    """Each row of `values`, read at some `part` of the way on from the columns `below`."""
    found = np.empty((len(values), below.size))
    for row in range(len(values)):
        for i in range(below.size):
            low = values[row, np.uint64(below[i])]
            found[row, i] = low + (values[row, np.uint64(below[i] + 1)] - low) * part[i]
    return found


def _sizes_vary(stage: Stage, local: Iterable[str]) -> bool:
    """Whether any new size depends on an attack, or on what differs between squares."""
    varying = {*stage.attacks, *local}
    return any(rate.inputs & varying for size in stage.new_sizes for rate in size.rates)


def _in_batches(
    stage: Stage, conditions: Conditions, local: Mapping[str, Value], is_occupied: Value
) -> Iterator[Part]:
    count = np.count_nonzero(is_occupied)
    sizes = max(size.mesh.points for size in stage.new_sizes) if _sizes_vary(stage, local) else 1
    each = stage.classes * sizes * (200 if stage.attacks else 1)
    step = min(max(1, _NUMBERS_AT_ONCE // each), _SQUARES_AT_ONCE)
    batches: list[Indices | slice]
    if sizes == 1 and not stage.attacks and 2 * count > is_occupied.size:
        # To pick out the occupied squares would cost more than the rates do. The empty ones borrow
        # an occupied one's inputs, so that no rate is checked at a value that nobody feels.
        first = is_occupied.argmax()
        local = {name: np.where(is_occupied, v, v[first]) for name, v in local.items()}
        batches = [slice(start, start + step) for start in range(0, is_occupied.size, step)]
    else:
        occupied = np.flatnonzero(is_occupied)
        batches = [occupied[start : start + step] for start in range(0, count, step)]
    for batch in batches:
        here = conditions.given({n: v[batch, None, None] for n, v in local.items()})
        yield from ((batch, flow) for flow in stage_flows(stage, here))


def weighted_sum(numbers: Floats, weights: Floats) -> Floats:
    """The sum in each square of numbers over (square, size), with weights that broadcast to it."""
    if weights.ndim == 1 and weights.size > 1:
        return np.asarray(numbers @ weights)
    return np.asarray(np.einsum("ij,ij->i", numbers, np.broadcast_to(weights, numbers.shape)))


def arrivals(flow: Flow, numbers: Floats) -> Floats:
    """`Flow.apply` for numbers over (square, size), in fewer passes. The result is a new array."""
    amount, sizes, classes = flow.amount, flow.sizes, numbers.shape[1]
    if sizes is not None and sizes.ndim > 2:
        return flow.apply(numbers)
    if sizes is None and classes == 1:
        return numbers * amount
    if sizes is None:
        return weighted_sum(numbers, amount)[:, None]
    if sizes.shape == (classes, classes) and np.array_equal(sizes, np.eye(classes)):
        return np.multiply(numbers, amount, order="F")
    if amount.ndim == 1:
        return np.asarray(((amount[:, None] * sizes).T @ numbers.T).T)
    if classes == 1:
        return np.asarray((sizes.T * (numbers * amount).T).T)
    return np.asarray((sizes.T @ (numbers * amount).T).T)
