"""A stage's flows in each square of the projection's mesh, where crowding or layers differ."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from thistle_abm.model.eggs import pressure_name
from thistle_abm.model.rates import Conditions
from thistle_abm.model.stages import Stage
from thistle_abm.numeric import Floats, Indices, Value
from thistle_abm.theory.matrices import Flow, stage_flows

_NUMBERS_AT_ONCE = 4_000_000
_SQUARES_AT_ONCE = 32_768  # few enough to stay in the processor's cache
_PRESSURES = np.r_[0, np.geomspace(1e-9, 1, 400)]  # as shares of the greatest on the map


def flows_by_square(
    stage: Stage, numbers: Floats, conditions: Conditions, felt: Mapping[str, Value]
) -> Iterator[tuple[Indices | slice, Flow]]:
    """A stage's flows, a batch of squares at a time where they differ between them.

    They are right wherever there are any `numbers`, which are over (square, size).
    """
    local = {name: values for name, values in felt.items() if values.ndim}
    conditions = conditions.given({n: v for n, v in felt.items() if n not in local})
    if not local:
        yield from ((slice(None), flow) for flow in stage_flows(stage, conditions))
        return
    is_occupied = numbers.any(axis=1)
    count = np.count_nonzero(is_occupied)
    by_eggs_alone = len(local) == 1 and any(pressure_name(e.by) in local for e in stage.eggs)
    varying = {*stage.attacks, *local}
    stunts = any(rate.inputs & varying for size in stage.new_sizes for rate in size.rates)
    if by_eggs_alone and not stunts and count > 2 * _PRESSURES.size:
        ((name, pressure),) = local.items()
        squares = slice(None) if 2 * count > len(numbers) else np.flatnonzero(is_occupied)
        flows = _flows_by_pressure(stage, conditions, name, (pressure * is_occupied)[squares])
        yield from ((squares, flow) for flow in flows)
        return
    sizes = max((size.mesh.points for size in stage.new_sizes), default=1)
    each = stage.classes * sizes * (200 if stage.attacks else 1)
    step = min(max(1, _NUMBERS_AT_ONCE // each), _SQUARES_AT_ONCE)
    batches: list[Indices | slice]
    if sizes == 1 and not stage.attacks and 2 * count > len(numbers):
        # To pick out the occupied squares would cost more than the rates do. The empty ones borrow
        # an occupied one's inputs, so that no rate is checked at a value that nobody feels.
        first = is_occupied.argmax()
        local = {name: np.where(is_occupied, v, v[first]) for name, v in local.items()}
        batches = [slice(start, start + step) for start in range(0, len(numbers), step)]
    else:
        occupied = np.flatnonzero(is_occupied)
        batches = [occupied[start : start + step] for start in range(0, count, step)]
    for batch in batches:
        here = conditions.given({n: v[batch, None, None] for n, v in local.items()})
        yield from ((batch, flow) for flow in stage_flows(stage, here))


def _flows_by_pressure(
    stage: Stage, conditions: Conditions, name: str, pressure: Floats
) -> Iterator[Flow]:
    """A host's flows at each egg pressure, read from a table to about 1 part in 1,000.

    Summing over the number of eggs in every square would take most of the projection's time. The
    host's new sizes must not depend on its eggs.
    """
    levels = _PRESSURES * (pressure.max() or 1)
    below = (levels.searchsorted(pressure, "right") - 1).clip(0, levels.size - 2)
    part = (pressure - levels[below]) / np.diff(levels)[below]
    for flow in stage_flows(stage, conditions.given({name: levels[:, None, None]})):
        table = np.broadcast_to(flow.amount, (levels.size, stage.classes)).T
        if not (steps := np.diff(table)).any():
            yield replace(flow, amount=table[:, 0])
            continue
        amount = steps.take(below, axis=1)
        amount *= part
        amount += table.take(below, axis=1)
        yield replace(flow, amount=amount.T)
