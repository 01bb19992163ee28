"""Checking the numbers that users give as settings."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from thistle_abm.errors import InputError


def check_number(
    name: str, value: object, low: float, high: float, *, whole: bool = False
) -> float:
    """Refuse a setting that is not a number from `low` to `high`."""
    number = float(value) if isinstance(value, Real) and abs(value) < 1e300 else math.nan  # type: ignore[operator]
    if isinstance(value, bool) or not low <= number <= high or (whole and number % 1):
        kind = "a whole number" if whole else "a number"
        ends = " to ".join(
            f"{end:,.12g}" if abs(end) < 1e12 else f"{end:.2g}" for end in (low, high)
        )
        raise InputError(f"{name}: must be {kind} from {ends}, not {value!r}.")
    return number


def check_range(name: str, ends: Sequence[float]) -> tuple[float, float]:
    """Refuse what is not a pair of finite numbers that rises."""
    if np.shape(ends) == (2,):
        low, high = (check_number(name, end, -1e100, 1e100) for end in ends)
        if low < high:
            return low, high
    raise InputError(f"{name}: must run from low to high, not {ends!r}.")
