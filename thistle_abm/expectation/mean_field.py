"""One year of a well-mixed population with crowding: the nonlinear matrix model or IPM."""

from collections.abc import Mapping

import numpy as np

from thistle_abm.expectation.flows import stage_flows
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.numeric import Floats, Value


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
        felt = {
            label: np.reshape(sum(acting[s].sum(axis=1) for s in density.stages), (-1, 1, 1))
            for label, density in cycle.densities_felt_by(stage).items()
            if crowding
        }
        for flow in stage_flows(stage, conditions.given(felt)):
            arrived[flow.to] += flow.carry(acting[name])
    return np.concatenate([arrived[name] for name in cycle.census_stages], axis=1)
