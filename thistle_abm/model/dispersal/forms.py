"""Dispersal as a model file declares it: a named kernel whose settings are rates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from thistle_abm.errors import InputError
from thistle_abm.model.dispersal import kernels
from thistle_abm.model.dispersal.directions import WindRose
from thistle_abm.model.dispersal.kernels import Kernel, Mixture, Stationary
from thistle_abm.model.dispersal.wald import wald
from thistle_abm.model.rates import Conditions, Domain, Rate

_LENGTH = Domain(1e-6, 1e6, "a length from 0.000001 to 1000000 metres")
_SPEED = Domain(1e-3, 1e3, "a speed from 0.001 to 1000 m/s")
_LOG_SD = Domain(0, 3, "a standard deviation of logs, from 0 to 3")
# For a model made from data that say nothing of dispersal: a table to edit, which moves no seed.
NO_DISPERSAL = {"kernel": "exponential", "mean": 1, "stays": 1}


@dataclass(frozen=True)
class KernelForm:
    """A kind of kernel: how to make it, and the settings that it takes."""

    make: Callable[..., Kernel]
    domains: Mapping[str, Domain]
    optional: tuple[str, ...] = ()


KERNELS = {
    "wald": KernelForm(
        wald,
        {
            "release_height": Domain(0, 1e3, "a height from 0 to 1000 metres"),
            "vegetation_height": _LENGTH,
            "settling_velocity": _SPEED,
            "wind_speed": Domain(0, 1e3, "a speed from 0 to 1000 m/s"),
            "settling_log_sd": _LOG_SD,
            "wind_log_sd": _LOG_SD,
            "wind_height": _LENGTH,
        },
        optional=("settling_log_sd", "wind_log_sd", "wind_height"),
    ),
    "exponential": KernelForm(kernels.Exponential, {"mean": _LENGTH}),
    "exponential-2d": KernelForm(kernels.PlanarExponential, {"mean": _LENGTH}),
    "gaussian": KernelForm(kernels.Gaussian, {"sd": _LENGTH}),
    "lognormal": KernelForm(
        kernels.Lognormal,
        {"median": _LENGTH, "log_sd": Domain(0.01, 5, "a standard deviation from 0.01 to 5")},
    ),
    "2dt": KernelForm(
        kernels.TwoDt, {"scale": _LENGTH, "shape": Domain(0.1, 1e6, "a number from 0.1 to 1000000")}
    ),
    "inverse-gaussian": KernelForm(kernels.InverseGaussian, {"mean": _LENGTH, "shape": _LENGTH}),
}


@dataclass(frozen=True)
class Dispersal:
    """A kernel with its `settings`, or a mixture of weighted `parts`. A share `stays` put."""

    kernel: str
    settings: Mapping[str, Rate]
    parts: tuple[tuple[Rate, "Dispersal"], ...]
    stays: Rate | None
    place: str
    rose: WindRose | None = None

    @property
    def rates(self) -> list[Rate]:
        """Every rate that shapes it."""
        nested = [rate for weight, part in self.parts for rate in (weight, *part.rates)]
        return [*self.settings.values(), *nested, *([self.stays] if self.stays else [])]

    def build(self, conditions: Conditions) -> Kernel:
        """The kernel at these parameter values."""
        if self.parts:
            shares = [(float(w(conditions)), part.build(conditions)) for w, part in self.parts]
            total = sum(weight for weight, _ in shares)
            if conditions.checked and abs(total - 1) > 1e-6:
                raise InputError(f"{self.place}.parts: the weights sum to {total:.8g}, not to 1.")
            moving = _mix(shares)
        else:
            settings = {name: float(rate(conditions)) for name, rate in self.settings.items()}
            if self.rose and self.kernel == "wald":
                settings.setdefault("wind_speed", self.rose.typical_speed)
            try:
                moving = KERNELS[self.kernel].make(**settings)
            except ValueError as error:
                raise InputError(f"{self.place}: {error}.") from None
            if self.rose:
                moving = self.rose.blow(moving) if self.kernel == "wald" else self.rose.aim(moving)
        stays = float(self.stays(conditions)) if self.stays else 0
        return _mix([(stays, Stationary()), (1 - stays, moving)])


def _mix(shares: list[tuple[float, Kernel]]) -> Kernel:
    weights, parts = zip(*[share for share in shares if share[0] > 0], strict=True)
    return Mixture(tuple(w / sum(weights) for w in weights), parts) if len(parts) > 1 else parts[0]
