"""Statistics for weighing parameters and models."""

import numpy as np
from numpy.typing import ArrayLike

from projection.arrays import Floats, UndefinedError


def prcc(inputs: ArrayLike, output: ArrayLike) -> Floats:
    """The partial rank correlation, −1 to 1, of each column of `inputs` with `output`.

    It is the correlation of their ranks once the ranks of the other columns are regressed out
    (Blower & Dowlatabadi 1994). A column that is constant, or adds nothing, gets 0.

    Raises:
        UndefinedError: If the output is constant, or there are too few rows to tell columns apart.
    """
    from scipy.stats import rankdata

    columns, outcome = np.asarray(inputs, dtype=np.float64), np.asarray(output, dtype=np.float64)
    if columns.ndim != 2 or outcome.shape != columns.shape[:1]:
        raise ValueError("PRCC needs a table of inputs, and one output for each of its rows")
    if not (np.isfinite(columns).all() and np.isfinite(outcome).all()):
        raise ValueError("PRCC needs finite inputs and outputs")
    if len(columns) < columns.shape[1] + 3:
        raise UndefinedError("there are too few samples for so many parameters")
    if np.ptp(outcome) <= 1e-12 * np.abs(outcome).max():
        raise UndefinedError("the outcome is the same in every sample")
    varying = np.ptp(columns, axis=0) > 0
    correlation = np.atleast_2d(np.corrcoef(rankdata([*columns.T[varying], outcome], axis=1)))
    among, with_outcome = correlation[:-1, :-1], correlation[:-1, -1]
    if np.linalg.matrix_rank(among) < len(among):
        raise UndefinedError("some parameters vary together, so their effects cannot be told apart")
    inverse = np.linalg.inv(among)
    slopes = inverse @ with_outcome
    unexplained = max(1 - slopes @ with_outcome, 1e-12)
    partial = np.zeros(columns.shape[1])
    partial[varying] = slopes / np.sqrt(slopes**2 + unexplained * np.diag(inverse))
    return partial


def aic(
    log_likelihood: ArrayLike, parameters: ArrayLike, observations: int | None = None
) -> Floats:
    """Akaike's criterion, 2k − 2 ln L. Given the number of `observations`, the small-sample AICc.

    Raises:
        UndefinedError: For AICc, unless there are at least two more observations than parameters.
    """
    count = np.asarray(parameters, dtype=np.float64)
    score = 2 * count - 2 * np.asarray(log_likelihood, dtype=np.float64)
    if observations is None:
        return np.asarray(score)
    if observations <= (most := count.max()) + 1:
        noun = "parameter" if most == 1 else "parameters"
        raise UndefinedError(
            f"AICc needs at least {most + 2:g} observations for {most:g} {noun}, "
            f"and there {'is' if observations == 1 else 'are'} {observations}"
        )
    return np.asarray(score + 2 * count * (count + 1) / (observations - count - 1))


def model_weights(scores: ArrayLike) -> Floats:
    """Each model's share of the evidence, summing to 1, from its AIC, BIC or difference."""
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 1 or values.size == 0 or not np.isfinite(values.min()):
        raise ValueError("model weights need a list of scores, the best of them finite")
    evidence = np.exp((values.min() - values) / 2)
    return np.asarray(evidence / evidence.sum())
