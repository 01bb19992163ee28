"""The multitype branching process of a life cycle (Harris 1963; Caswell 2001, chapter 15).

Without crowding, individuals are independent, and all follows from the generating function of what
one of them leaves. That is carried backwards through the stages of each year: at a point it gives
extinction, and as a power series it gives moments. It is held less 1, so small chances keep their
digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from projection import power_series
from projection.arrays import Floats, as_parts


@dataclass(frozen=True, eq=False)
class Transition:
    """A fate or a brood. Its arrays broadcast over (class, attack draw).

    Attributes:
        to: The stage that it leads to.
        amount: The chance of a fate, or the mean size of a brood.
        sizes: The share that enters each class of that stage, along one more axis. What the shares
            lack of 1 dies. None for a stage of one class.
        clumping: k, above 0, for a negative binomial brood; None for a Poisson one.
        moves: For a brood on a grid, the chance of landing alive, over (from cell, to cell).
    """

    to: str
    amount: Floats
    sizes: Floats | None = None
    clumping: Floats | None = None
    moves: Floats | None = None


@dataclass(frozen=True, eq=False)
class BranchingStage:
    """An individual makes one attack draw; given that, has independent broods and takes one fate.

    Attributes:
        weights: The chance of each attack draw, over (class, draw). Each row sums to 1.
        fates: Exclusive fates. What their chances lack of 1 is death.
        broods: Offspring.
        counted: Whether it is a census stage, and not one passed through within the year.
    """

    weights: Floats
    fates: Sequence[Transition] = ()
    broods: Sequence[Transition] = ()
    counted: bool = True


class BranchingProcess:
    """Chance in a population of independent individuals.

    Args:
        stages: By name. The classes of the counted ones, in this order, are the process's classes.
            Those passed through within a year must not form a loop.
    """

    def __init__(self, stages: Mapping[str, BranchingStage]) -> None:
        self._stages = stages
        widths = {name: stage.weights.shape[-2] for name, stage in stages.items() if stage.counted}
        ends = np.cumsum(list(widths.values()))
        self._rows = {
            n: slice(end - w, end) for (n, w), end in zip(widths.items(), ends, strict=True)
        }
        self._classes = int(ends[-1])

    @classmethod
    def from_matrices(cls, survival: ArrayLike, fertility: ArrayLike) -> "BranchingProcess":
        """The process in which U holds the fates, and F the means of Poisson births."""
        stay, born = as_parts(survival, fertility)
        if stay.sum(axis=0).max() > 1 + 1e-9:
            raise ValueError("the columns of a survival matrix cannot sum to more than 1")

        def transition(matrix: Floats) -> list[Transition]:
            total = matrix.sum(axis=0)[:, None]
            return [Transition("all", total, (matrix.T / np.where(total > 0, total, 1))[:, None])]

        return cls(
            {"all": BranchingStage(np.ones((len(stay), 1)), transition(stay), transition(born))}
        )

    def mean(self, start: ArrayLike, years: int, values: ArrayLike = 1) -> Floats:
        """The mean, in years 0 to `years`, of the total of `values` over the population.

        `start` holds the founders of each class. `values` is what an individual of each class
        counts for; by default 1.
        """
        return np.asarray(self.moments(values, years, 1)[:, 0] @ self._start(start))

    def variance(self, start: ArrayLike, years: int, values: ArrayLike = 1) -> Floats:
        """The variance between replicates of the total that `mean` describes."""
        first, second = np.moveaxis(self.moments(values, years, 2), 1, 0)
        return np.asarray(np.maximum(second - first**2, 0) @ self._start(start))

    def extinction_probability(self, start: ArrayLike, years: int | None = None) -> float:
        """The chance that nobody is left after `years`, or by default in the end."""
        lasting = self.lasting() if years is None else self.surviving(years)[-1]
        return float(np.prod((1 - lasting) ** self._start(start)))

    def moments(self, values: ArrayLike, years: int, order: int = 2) -> Floats:
        """E[Yᵏ] over (year, k from 1 to `order`, founder's class), for the total Y of `values`.

        Leading axes of `values` come before the last axis of the result. On a grid, the axis
        before the class is the cell.
        """
        series = self.series(values, order)
        found = [series]
        for _ in range(_whole(years)):
            found.append(self.back(found[-1]))
        scale = np.reshape([factorial(k) for k in range(1, order + 1)], (-1, *[1] * series[0].ndim))
        return np.asarray(np.array(found)[:, 1:] * scale)

    def surviving(self, years: int) -> Floats:
        """The chance that one founder still has a living line, over (year, founder's class)."""
        found = [np.full((1, self._classes), -1.0)]
        for _ in range(_whole(years)):
            found.append(self.back(found[-1]))
        return np.asarray(np.clip(-np.array(found)[:, 0], 0, 1))

    def lasting(self) -> Floats:
        """The chance that the line of one founder of each class never ends."""
        excess, identity = -self.surviving(3)[-1], np.eye(self._classes)
        # Newton's method, which for a generating function closes in from one side.
        for _ in range(100):
            value, slopes = self.back(np.array([np.broadcast_to(excess, identity.shape), identity]))
            step = np.linalg.lstsq(identity - slopes.T, value[0] - excess, rcond=1e-13)[0]
            excess = np.clip(excess + step, -1, 0)
            if np.abs(step).max() < 1e-13:
                break
        return np.where(excess < -1e-11, -excess, 0)

    def series(self, values: ArrayLike, order: int) -> Floats:
        """exp(θ·value) − 1 as a series in θ, which `back` takes."""
        worth = np.asarray(values, dtype=np.float64) * np.ones(self._classes)
        return np.array([worth**k / factorial(k) * (k > 0) for k in range(order + 1)])

    def back(self, later: Floats) -> Floats:
        """Carry a generating function, less 1, from one census to the one before."""
        entering = {name: later[..., rows] for name, rows in self._rows.items()}

        def after(transition: Transition) -> Floats:
            if transition.to not in entering:
                entering[transition.to] = through(self._stages[transition.to])
            value = entering[transition.to]
            if transition.moves is not None:
                value = transition.moves @ value
            if transition.sizes is None:
                return np.asarray(transition.amount * value[..., None])
            shared = np.einsum("...m,...nqm->...nq", value, transition.sizes, optimize=True)
            return np.asarray(transition.amount * shared)

        def through(stage: BranchingStage) -> Floats:
            nothing = np.zeros((*later.shape[:-1], 1, 1))
            own = sum(map(after, stage.fates), nothing)
            if stage.broods:
                logs = (
                    after(b)
                    if b.clumping is None
                    else -b.clumping * power_series.log1p(-after(b) / b.clumping)
                    for b in stage.broods
                )
                young = power_series.expm1(sum(logs, nothing))
                own = own + young + power_series.multiply(own, young) if stage.fates else young
            return np.asarray((own * stage.weights).sum(axis=-1))

        return np.concatenate([through(self._stages[name]) for name in self._rows], axis=-1)

    def _start(self, start: ArrayLike) -> Floats:
        founders = np.asarray(start, dtype=np.float64)
        if (
            founders.shape != (self._classes,)
            or not (np.isfinite(founders) & (founders >= 0)).all()
        ):
            raise ValueError(
                f"a start needs a finite number, 0 or more, for {self._classes} classes"
            )
        return founders


def _whole(years: int) -> int:
    if years < 0 or years % 1:
        raise ValueError(f"years must be a whole number, 0 or more, not {years}")
    return int(years)
