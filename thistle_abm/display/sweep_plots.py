"""Plots of a sweep. Each draws on a Matplotlib `ax`, by default the current one."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from thistle_abm.display.style import INK, NEUTRAL, PROJECTED, SIMULATED, axes_or_current, label
from thistle_abm.errors import InputError, unknown
from thistle_abm.numeric import Floats
from thistle_abm.runs.final_outcomes import FINAL_OUTCOMES
from thistle_abm.runs.sweep import Sweep
from thistle_abm.theory.outcomes import OUTCOMES


def _meaning(result: Sweep, outcome: str) -> str:
    swept = {
        name: text for name, text in (OUTCOMES | FINAL_OUTCOMES).items() if name in result.table
    }
    if outcome not in swept:
        raise unknown("outcome of this sweep", outcome, swept, "outcome")
    return swept[outcome]


def plot_sweep(result: Sweep, ax: Axes | None = None, outcome: str = "lambda") -> Axes:
    """An outcome along the longer axis, with a line for each level of the other, if there is one.

    On one axis, the values at which λ = 1 are marked. Error bars are two standard errors.
    """
    meaning, table, ax = _meaning(result, outcome), result.table, axes_or_current(ax)
    along, *across = sorted(result.axes, key=lambda axis: -table[axis].nunique())
    lines = table.groupby(across[0]) if across else [("", table)]
    for level, rows in lines:
        errors = 2 * rows[f"{outcome}_se"] if f"{outcome}_se" in rows else None
        style: dict[str, Any] = {"label": f"{level:g}"} if across else {"color": SIMULATED}
        marker = "o" if len(rows) < 30 else ""
        ax.errorbar(rows[along], rows[outcome], errors, marker=marker, ms=3, **style)
    if across:
        ax.legend(title=label(across[0])).get_title().set_parse_math(False)
    else:
        for value in result.thresholds[along]:
            ax.axvline(value, color=PROJECTED, lw=1, ls="--", label=f"λ = 1 at {value:.4g}")
            ax.legend()
    if outcome in FINAL_OUTCOMES:
        ax.set_ylim(0, 1.02 if outcome == "extinction" else None)
    if outcome == "lambda":
        ax.axhline(1, color=NEUTRAL, lw=0.8, ls=":")
    ax.set_xlabel(label(along, 60), parse_math=False)
    ax.set_ylabel(meaning)
    return ax


def plot_contour(result: Sweep, ax: Axes | None = None, outcome: str = "lambda") -> Axes:
    """An outcome over the two axes of a sweep, with the contour λ = 1 drawn over it."""
    meaning, table = _meaning(result, outcome), result.table
    if len(result.axes) < 2 or min(table[axis].nunique() for axis in result.axes) < 2:
        raise InputError("a contour plot needs a sweep over two axes of two or more values each.")
    ax, (across, up) = axes_or_current(ax), result.axes
    values, rates = (table.pivot(index=up, columns=across, values=n) for n in (outcome, "lambda"))
    low, high = np.min(values), np.max(values)
    levels = MaxNLocator(12).tick_values(low - 1e-6 * abs(low), high + 1e-6 * abs(high) + 1e-12)
    filled = ax.contourf(values.columns, values.index, values, levels, cmap="YlGnBu", alpha=0.75)
    ax.figure.colorbar(filled, ax=ax, label=meaning, format="%.4g")
    # Interpolation says which of the exact thresholds join up.
    exact, spans = result.thresholds.to_numpy(), np.ptp(table[[across, up]].to_numpy(), axis=0)
    above = (rates.to_numpy() > 1).astype(float)
    for line in contour_generator(rates.columns, rates.index, above).lines(0.5):
        nearest = [_on_same_edge(point, exact, spans) for point in np.asarray(line)]
        (drawn,) = ax.plot(*np.transpose(nearest), color=INK, lw=2)
        ax.legend([drawn], ["λ = 1"], frameon=True)
    ax.set_xlabel(label(across, 60), parse_math=False)
    ax.set_ylabel(label(up, 60), parse_math=False)
    return ax


def _on_same_edge(point: Floats, exact: Floats, spans: Floats) -> Floats:
    """The nearest threshold among those that lie on a grid line through `point`."""
    gaps = np.abs(exact - point) / spans
    return np.asarray(exact[(gaps.sum(axis=1) + (gaps.min(axis=1) > 1e-8)).argmin()])
