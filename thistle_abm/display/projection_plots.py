"""Plots of a projection. Each draws on a Matplotlib `ax`, and returns it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from thistle_abm.analysis.project import Projection, by_stage
from thistle_abm.display.style import INK, NEUTRAL, PROJECTED, SIMULATED, label


def plot_elasticity(result: Projection, ax: Axes) -> Axes:
    """A heat map of the elasticities of λ, from the stage in each column to that in each row."""
    assert result.elasticity is not None
    cycle, values = result.model, result.elasticity.to_numpy()
    mesh = cycle.stages[cycle.census_stages[0]].mesh
    if mesh and len(cycle.census_stages) == 1:
        density = values / np.outer(mesh.weights, mesh.weights)
        surface = ax.pcolormesh(mesh.sizes, mesh.sizes, density, cmap="Blues", rasterized=True)
        ax.figure.colorbar(surface, ax=ax, label="Elasticity per unit of size²")
        ax.set(xlabel="Size this year", ylabel="Size next year")
        return ax
    values, names = by_stage(cycle, values), [label(name, 18) for name in cycle.census_stages]
    image = ax.imshow(values, cmap="Blues", vmin=0)
    if len(names) <= 10:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if value > 0.55 * values.max() else INK
            text = f"{value:.{3 if len(names) < 7 else 2}f}" if value else ""
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=9)
    else:
        ax.figure.colorbar(image, ax=ax, label="Elasticity")
    shown = range(0, len(names), 1 + len(names) // 25)
    ax.set_xticks(shown, [names[n] for n in shown], rotation=30, ha="right", parse_math=False)
    ax.set_yticks(shown, [names[n] for n in shown], parse_math=False)
    ax.set(xlabel="From", ylabel="To")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


def plot_tornado(effects: "pd.Series[float]", ax: Axes, most: int = 12) -> Axes:
    """Bars for the `most` largest of some named effects, such as elasticities."""
    ranked = effects[effects.abs() > 1e-9].sort_values(key=abs, ascending=False)[:most]
    colours = [SIMULATED if effect > 0 else PROJECTED for effect in ranked]
    ax.barh(range(len(ranked)), ranked, color=colours, height=0.7)
    ax.set_yticks(range(len(ranked)), [label(name) for name in ranked.index], parse_math=False)
    ax.axvline(0, color=NEUTRAL, lw=0.8)
    ax.invert_yaxis()
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax
