"""Small introductions simulated plant by plant, without crowding or a map, many times at once."""

import numpy as np
from scipy.special import expit

from separate import nodding, platte


def nodding_thistle(site: str, large: int, years: int, runs: int) -> np.ndarray:
    """The rosettes of each run, at a site where every seed escapes the insects."""
    rng, v = np.random.default_rng(1), nodding.rates(site)
    stay, born = nodding.matrices(v)
    bolting = np.array([0, *(v[f"survival_{s}"] * v[f"bolting_{s}"] for s in nodding.ROSETTES)])
    counts = np.tile([0, 0, 0, large], (runs, 1))
    for _ in range(years):
        following = np.zeros_like(counts)
        for stage in range(4):
            # The last fate, death, takes whatever chance is left.
            fates = rng.multinomial(counts[:, stage], [*stay[:, stage], bolting[stage], 0])
            following += fates[:, :4]
            if stage:
                following += rng.poisson(fates[:, [4]] * born[:, stage] / bolting[stage])
        counts = following
    return counts[:, 1:].sum(axis=1)


def platte_thistle(rosettes: int, years: int, runs: int) -> np.ndarray:
    """The rosettes of each run under clumped weevil eggs, from founders of the stable sizes."""
    rng, v = np.random.default_rng(1), platte.BASE | {"weevil": "weevil-clumped"}
    sizes, growth, _, seeds, recruits = platte.parts(v)
    roots, vectors = np.linalg.eig(growth + v["establishment"] * np.outer(recruits, seeds))
    stable = np.abs(vectors[:, roots.real.argmax()])
    run = np.repeat(np.arange(runs), rosettes)
    x = rng.choice(sizes, run.size, p=stable / stable.sum())

    def line(name: str, size: np.ndarray) -> np.ndarray:
        return v[f"{name}_intercept"] + v[f"{name}_slope"] * size

    def clumped(mean: np.ndarray, k: float) -> np.ndarray:
        return rng.poisson(mean * rng.gamma(k, 1 / k, mean.size))

    for _ in range(years):
        lives = rng.random(x.size) < expit(line("survival", x))
        run, x = run[lives], x[lives]
        flowers = rng.random(x.size) < expit(line("flowering", x))
        eggs = clumped(np.exp(line("egg", x[flowers])), v["egg_clumping"])
        losses = v["egg_effect"] * eggs + v["native_effect"] * v["native_damage"]
        young = clumped(v["establishment"] * np.exp(line("seeds", x[flowers]) - losses), 0.24)
        grown = rng.normal(line("growth", x[~flowers]), v["growth_variance"] ** 0.5)
        new = rng.normal(v["recruit_size_mean"], v["recruit_size_variance"] ** 0.5, young.sum())
        run, x = np.r_[run[~flowers], np.repeat(run[flowers], young)], np.r_[grown, new]
        inside = (v["limits"][0] < x) & (x < v["limits"][1])
        run, x = run[inside], x[inside]
    return np.bincount(run, minlength=runs)
