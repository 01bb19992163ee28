"""The expected flows out of one stage, averaged over its attack draws."""

from dataclasses import dataclass

import numpy as np

from thistle_abm.lifecycle.quadrature import spread_out
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Stage
from thistle_abm.numeric import Floats, Value


@dataclass(frozen=True)
class Flow:
    """One fate or seed output. Leading axes of its arrays are those of the conditions.

    Attributes:
        to: The stage that it leads to.
        amount: The chance of the fate, or the mean number of seeds, at each size.
        sizes: Over (size now, size next), where the next stage has a size.
        born: Whether it makes new individuals.
        dispersal: The name of the kernel that they fly by.
    """

    to: str
    amount: Floats
    sizes: Floats | None = None
    born: bool = False
    dispersal: str | None = None

    def carry(self, numbers: Floats) -> Floats:
        """The expected arrivals, by size, from these numbers by size."""
        moving = numbers * self.amount
        if self.sizes is None:
            return np.asarray(moving.sum(axis=-1, keepdims=True))
        if self.sizes.ndim == 2:
            return moving @ self.sizes
        return np.asarray((moving[..., None, :] @ self.sizes)[..., 0, :])


def stage_flows(stage: Stage, conditions: Conditions) -> list[Flow]:
    """Every flow out of a stage. Arrays in `conditions` must end in two axes of length 1."""
    conditions, weights = spread_out(stage, conditions)
    by_size = np.ones((stage.classes, 1))

    def averaged(value: Value) -> Floats:
        return np.asarray((value * weights * by_size).sum(axis=-1))

    flows = [
        Flow(seeds.to, averaged(seeds.mean(conditions)), born=True, dispersal=seeds.dispersal)
        for seeds in stage.seeds
    ]
    for fate, chance in zip(stage.fates, stage.fate_chances(conditions), strict=True):
        amount, sizes = averaged(chance), None
        if fate.size:
            sizes = fate.size.mesh.normal(
                fate.size.mean(conditions) * by_size, fate.size.sd(conditions)
            )
            if sizes.shape[-2] > 1:
                share = chance * weights / np.where(amount == 0, 1, amount)[..., None]
                sizes = share[..., None, :] @ sizes
            sizes = sizes[..., 0, :]
        flows.append(Flow(fate.to, amount, sizes))
    return flows
