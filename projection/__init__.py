"""The mathematics of structured populations, on plain arrays.

The names listed here are the public interface. Lengths are metres and time is years.
"""

from projection.arrays import UndefinedError
from projection.cell_offsets import cell_kernel
from projection.eigen import (
    elasticity,
    growth_rate,
    period,
    reproductive_value,
    sensitivity,
    stable_structure,
)
from projection.renewal import generation_time, net_reproductive_rate
from projection.size_mesh import SizeMesh
from projection.trajectory import project_counts, project_maps
from projection.wave import WaveSpeed, sampled_wave_speed, wave_speed

__all__ = [
    "SizeMesh",
    "UndefinedError",
    "WaveSpeed",
    "cell_kernel",
    "elasticity",
    "generation_time",
    "growth_rate",
    "net_reproductive_rate",
    "period",
    "project_counts",
    "project_maps",
    "reproductive_value",
    "sampled_wave_speed",
    "sensitivity",
    "stable_structure",
    "wave_speed",
]
