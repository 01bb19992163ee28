"""The mathematics of structured populations, on plain arrays.

The names listed here are the public interface. Lengths are metres and time is years.
"""

from projection.arrays import UndefinedError
from projection.branching import BranchingProcess, BranchingStage, Transition
from projection.cell_offsets import cell_kernel
from projection.eigen import (
    elasticity,
    growth_rate,
    period,
    reproductive_value,
    sensitivity,
    stable_structure,
)
from projection.finite_wave import finite_wave_speed, grid_wave_speed
from projection.inference import aic, model_weights, prcc
from projection.life_history import first_flowering, life_expectancy
from projection.renewal import generation_time, net_reproductive_rate
from projection.sampled_wave import sampled_wave_speed
from projection.size_mesh import SizeMesh
from projection.stochastic import StochasticGrowth, stochastic_growth
from projection.trajectory import project_counts, project_maps
from projection.transients import damping_ratio, inertia, reactivity
from projection.wave import WaveSpeed, wave_speed

__all__ = [
    "BranchingProcess",
    "BranchingStage",
    "SizeMesh",
    "StochasticGrowth",
    "Transition",
    "UndefinedError",
    "WaveSpeed",
    "aic",
    "cell_kernel",
    "damping_ratio",
    "elasticity",
    "finite_wave_speed",
    "first_flowering",
    "generation_time",
    "grid_wave_speed",
    "growth_rate",
    "inertia",
    "life_expectancy",
    "model_weights",
    "net_reproductive_rate",
    "period",
    "prcc",
    "project_counts",
    "project_maps",
    "reactivity",
    "reproductive_value",
    "sampled_wave_speed",
    "sensitivity",
    "stable_structure",
    "stochastic_growth",
    "wave_speed",
]
