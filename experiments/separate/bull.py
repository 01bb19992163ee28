"""Bull thistle, from Tables 1 and 2 of Tenhumberg et al. (2008), in the paper's own symbols."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from separate.algebra import dominant

# The model file's name, the lowest and highest values, and the base value.
TABLE_1 = {
    "a": ("small_to_medium", 0.4, 0.9, 0.9),
    "b": ("medium_stays", 0.224, 0.424, 0.324),
    "c": ("summer_survival_small", 0.2, 0.94, 0.516),
    "d": ("summer_survival_medium", 0.5, 0.78, 0.64),
    "e": ("summer_survival_large", 0.7, 0.99, 0.85),
    "f": ("foliage_escape_small", 0.25, 0.63, 0.515),
    "g": ("foliage_escape_medium", 0.75, 0.95, 0.85),
    "h": ("foliage_escape_large", 0.65, 0.85, 0.75),
    "i": ("winter_survival_small", 0.248, 1, 0.248),
    "j": ("winter_survival_medium", 0.8, 1, 0.9),
    "k": ("winter_survival_large", 0.8, 1, 0.9),
    "l": ("flowering_large", 0.5, 0.9, 0.7),
    "m": ("flowering_medium_ratio", 0.2, 0.65, 0.44),
    "n": ("seeds_large", 8000, 30_000, 22_119),
    "o": ("seeds_medium_ratio", 0.3, 0.7, 0.5),
    "p": ("seed_escape", 0.003, 0.6, 0.058),
    "q": ("predation_escape", 0.4, 0.8, 0.6),
    "r": ("germination", 0.06, 0.8, 0.214),
    "s": ("germination_from_bank", 0, 0.1, 0.03),
    "u": ("mowing_loss", 0, 1, 0),
    "v": ("cropland_loss", 0, 1, 0),
}
BASE = {name: base for name, _, _, base in TABLE_1.values()}
# Table 1 is "rounded to 3 decimal points", and the number of seeds to a whole one.
ROUNDING = dict.fromkeys(list(BASE)[:19], 0.0005) | {"seeds_large": 0.5}
SAMPLES = 50_000


def matrix(values: dict, *, as_the_text: bool = False) -> np.ndarray:
    """Table 2. Mowing and cropland cut all seeds, or as the text has it, they cut e and r."""
    x = SimpleNamespace(**{symbol: values[row[0]] for symbol, row in TABLE_1.items()})
    seeds = x.l * x.n * x.p * x.q
    if as_the_text:
        x.e, x.r = x.e * (1 - x.u), x.r * (1 - x.v)
    else:
        seeds = seeds * (1 - x.u) * (1 - x.v)
    banked, small, stays = seeds * (1 - x.r), seeds * x.r * x.c * x.f, x.j * (1 - x.l * x.m)
    medium, large = x.d * x.g, x.e * x.h
    rows = [
        *(0, 0, x.m * x.o * banked, banked),
        *(x.c * x.f * x.s, 0, x.m * x.o * small, small),
        *(0, x.a * x.i * medium, x.b * stays * medium, 0),
        *(0, (1 - x.a) * x.i * large, (1 - x.b) * stays * large, x.k * (1 - x.l) * large),
    ]
    return np.stack(np.broadcast_arrays(*rows), axis=-1).reshape(*np.shape(seeds), 4, 4)


def growth_rate(values: dict) -> float:
    """λ."""
    return float(dominant(matrix(values)))


@cache
def monte_carlo(*, managed: bool, as_the_text: bool = False) -> tuple[float, dict]:
    """The share of uniform draws with λ ≤ 1, and each parameter's partial rank correlation."""
    rng, rows = np.random.default_rng(2008), list(TABLE_1.values())[: 21 if managed else 19]
    drawn = {name: rng.uniform(low, high, SAMPLES) for name, low, high, _ in rows}
    rates = dominant(matrix(BASE | drawn, as_the_text=as_the_text))
    inverse = np.linalg.inv(np.corrcoef(np.argsort(np.argsort([*drawn.values(), rates]))))
    partial = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])
    return float(np.mean(rates <= 1)), dict(zip(drawn, partial, strict=True))


def correlation_error(correlation: float, *samples: int) -> float:
    """The standard error of the difference between correlations from samples of these sizes."""
    return (1 - correlation**2) * sum(1 / size for size in samples) ** 0.5
