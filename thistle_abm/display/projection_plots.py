"""Plots of a matrix projection. Each draws on a Matplotlib `ax`, by default the current one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm, SymLogNorm
from matplotlib.ticker import NullFormatter

from projection import UndefinedError
from thistle_abm.display.style import INK, NEUTRAL, PROJECTED, SIMULATED, axes_or_current, label
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import ModelLike, load_model
from thistle_abm.numeric import Floats
from thistle_abm.theory.labels import by_stage
from thistle_abm.theory.project import Projection

if TYPE_CHECKING:
    from thistle_abm.theory.stochastic import StochasticProjection
    from thistle_abm.theory.wave_elasticity import WaveElasticity


def plot_elasticity(
    result: "Projection | WaveElasticity | StochasticProjection",
    ax: Axes | None = None,
    stage: str | None = None,
) -> Axes:
    """A heat map of elasticities between stages, or their surface within one sized `stage`.

    A model whose only stage has a size gets the surface.

    Raises:
        UndefinedError: If the result has no elasticities.
    """
    cycle = life_cycle_of(result, "elasticity")
    if result.elasticity is None:
        raise UndefinedError(getattr(result, "undefined", {})["elasticity"])
    ax, values = axes_or_current(ax), result.elasticity.to_numpy()
    stage = _sized_stage(cycle, stage) if stage or len(cycle.rows) == 1 else None
    if stage is None or not (mesh := cycle.stages[stage].mesh):
        return _heat_map(ax, cycle, by_stage(cycle, values), "Elasticity")
    density = values[cycle.rows[stage], cycle.rows[stage]] / np.outer(mesh.weights, mesh.weights)
    # Plants that are held at a size limit make a spike there, which would wash out the rest.
    highest = density[1:-1, 1:-1].max(initial=0) or density.max() or 1
    return _surface(
        ax, cycle, stage, density, "Elasticity per unit of size²", PowerNorm(0.5, 0, highest)
    )


def plot_kernel(
    result: Projection, ax: Axes | None = None, stage: str | None = None, part: str = "matrix"
) -> Axes:
    """The IPM kernel within a sized `stage`, by default the first; without sizes, the matrix.

    `part` is "matrix" for all of it, "survival" or "fertility".
    """
    cycle = life_cycle_of(result, "kernel")
    if part not in ("matrix", "survival", "fertility"):
        raise unknown("part", part, ["matrix", "survival", "fertility"], "part")
    if getattr(result, part) is None:
        raise UndefinedError(result.undefined[part])
    ax, values, stage = (
        axes_or_current(ax),
        getattr(result, part).to_numpy(),
        _sized_stage(cycle, stage),
    )
    if stage is None or not (mesh := cycle.stages[stage].mesh):
        return _heat_map(ax, cycle, values, "Individuals next year")
    kernel = values[cycle.rows[stage], cycle.rows[stage]] / mesh.weights[:, None]
    # Births can outnumber survivors by thousands, so the scale is linear only among the faint.
    top = kernel.max() or 1
    norm = SymLogNorm(10 ** np.floor(np.log10(min(top / 10, 0.01))), vmin=0, vmax=top)
    return _surface(ax, cycle, stage, kernel, "Individuals per unit of size", norm)


def life_cycle_of(result: Any, needs: str) -> LifeCycle:
    """The life cycle of a result that has the attribute which a plot `needs`."""
    if not hasattr(result, needs):
        raise InputError(f"this plot takes the result of project(), not a {type(result).__name__}.")
    cycle: LifeCycle = result.model
    return cycle


def _sized_stage(cycle: LifeCycle, stage: str | None) -> str | None:
    sized = [name for name in cycle.census_stages if cycle.stages[name].mesh]
    if stage is not None and stage not in sized:
        raise unknown("sized census stage", stage, sized, "stage")
    return stage or next(iter(sized), None)


def _surface(
    ax: Axes, cycle: LifeCycle, stage: str, values: Floats, meaning: str, norm: Normalize
) -> Axes:
    mesh, size = cycle.stages[stage].mesh, cycle.table.stages[stage].size
    assert mesh is not None
    unit = f" ({label(size.unit)})" if size and size.unit else ""
    surface = ax.pcolormesh(
        mesh.sizes, mesh.sizes, values, cmap="Blues", norm=norm, shading="gouraud", rasterized=True
    )
    ax.figure.colorbar(surface, ax=ax, label=meaning)
    ax.set_xlabel(f"Size this year{unit}", parse_math=False)
    ax.set_ylabel(f"Size next year{unit}", parse_math=False)
    return ax


def _heat_map(ax: Axes, cycle: LifeCycle, values: Floats, meaning: str) -> Axes:
    names = [label(name, 18) for name in cycle.census_stages]
    image = ax.imshow(values, cmap="Blues", vmin=0)
    if len(names) <= 10:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if value > 0.55 * values.max() else INK
            text = f"{value:.{3 if len(names) < 7 else 2}f}" if value < 10 else f"{value:.3g}"
            if value:
                ax.text(column, row, text, ha="center", va="center", color=colour, size=9)
    else:
        ax.figure.colorbar(image, ax=ax, label=meaning)
    shown = range(0, len(names), 1 + len(names) // 25)
    ax.set_xticks(shown, [names[n] for n in shown], rotation=30, ha="right", parse_math=False)
    ax.set_yticks(shown, [names[n] for n in shown], parse_math=False)
    ax.set(xlabel="From", ylabel="To")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


def plot_tornado(
    effects: "pd.Series[float] | Mapping[str, float]", ax: Axes | None = None, most: int = 12
) -> Axes:
    """Bars for the `most` largest of some named effects: elasticities, PRCCs or contributions."""
    if not isinstance(effects, pd.Series | Mapping):
        raise InputError("a tornado takes one number for each name: one column, that is defined.")
    ax, effects = axes_or_current(ax), pd.Series(effects, dtype=float)
    ranked = effects[effects.abs() > 1e-9].sort_values(key=abs, ascending=False).iloc[:most]
    colours = [SIMULATED if effect > 0 else PROJECTED for effect in ranked]
    ax.barh(range(len(ranked)), ranked, color=colours, height=0.7)
    ax.set_yticks(range(len(ranked)), [label(name) for name in ranked.index], parse_math=False)
    ax.axvline(0, color=NEUTRAL, lw=0.8)
    ax.set_ylim(max(len(ranked), 4) - 0.4, -0.6)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax


def plot_dispersal(model: ModelLike | Projection, ax: Axes | None = None) -> Axes:
    """The share of seeds that fly past each distance, for each dispersal kernel of a model."""
    cycle = model.model if isinstance(model, Projection) else load_model(model)
    kernels = {name: kernel for name, kernel in cycle.kernels.items() if kernel.travels}
    if not kernels:
        raise InputError(f"{cycle.origin}: no seed travels, so there is no kernel to plot.")
    ax, lines = axes_or_current(ax), []
    for kernel in kernels.values():
        table = distance_table(kernel)
        # From where 99% of the seeds that move are still flying, to about one in a million.
        start = table.neg_log_survival[0]
        shown = (table.neg_log_survival > start + 0.01) & (table.neg_log_survival < start + 14)
        lines += ax.loglog(table.distances[shown], np.exp(-table.neg_log_survival[shown]))
    if len(lines) > 1:
        for text in ax.legend(lines, map(label, kernels)).get_texts():
            text.set_parse_math(False)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="Distance (m)", ylabel="Share of seeds that fly farther")
    return ax
