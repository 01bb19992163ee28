"""The wave speed in each direction, where the wind favours some."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from projection import UndefinedError
from thistle_abm.expectation.matrices import build_matrices
from thistle_abm.expectation.spread import Sampling, Spread
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.model_file import ModelLike, load_model
from thistle_abm.numeric import Floats

_BEARINGS = np.linspace(0, 360, 16, endpoint=False)
_REPEATS = 100


def wave_speed_by_direction(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    draws: int = Sampling.draws,
    repeats: int = _REPEATS,
    seed: int = Sampling.seed,
) -> "pd.Series[float]":
    """c* in m/yr of a straight front that moves towards each of 16 bearings.

    The index is degrees clockwise from north. A front that cannot advance has speed 0. The
    arguments are those of `project`.

    Raises:
        UndefinedError: If the population does not spread at all.
    """
    cycle, sampling = load_model(model, scenarios, set), Sampling(draws, repeats, seed)
    speeds = _speeds(cycle, _BEARINGS, sampling)
    return pd.Series(speeds, pd.Index(_BEARINGS, name="bearing"), name="wave_speed")


def front_shape(cycle: LifeCycle) -> list[float] | None:
    """c* towards every fifth degree, as a share of that downwind; None without a wind rose."""
    if cycle.downwind is None:
        return None
    try:
        speeds = _speeds(cycle, (cycle.downwind + _BEARINGS) % 360, Sampling(repeats=_REPEATS))
    except UndefinedError:
        return None
    shape = np.interp(np.arange(0, 360, 5), cycle.downwind + _BEARINGS, speeds, period=360)
    return [round(float(speed / speeds[0]), 4) for speed in shape] if speeds[0] else None


def _speeds(cycle: LifeCycle, bearings: Floats, sampling: Sampling) -> Floats:
    spread = Spread.of(build_matrices(cycle), cycle.kernels)
    if cycle.downwind is None:
        return np.full(bearings.size, spread.wave(sampling).speed)
    speeds = []
    for bearing in bearings.tolist():
        kernels = {name: kernel.towards(bearing) for name, kernel in spread.kernels.items()}
        try:
            speeds.append(max(replace(spread, kernels=kernels).wave(sampling).speed, 0))
        except UndefinedError:
            speeds.append(0.0)
    return np.array(speeds)
