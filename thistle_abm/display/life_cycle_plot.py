"""The life-cycle graph."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from projection import UndefinedError, stable_structure
from thistle_abm.display.projection_plots import life_cycle_of
from thistle_abm.display.style import INK, PROJECTED, SIMULATED, axes_or_current, label
from thistle_abm.numeric import Floats
from thistle_abm.theory.labels import by_stage
from thistle_abm.theory.project import Projection


def plot_life_cycle(
    result: Projection, ax: Axes | None = None, elasticity: pd.DataFrame | bool | None = None
) -> Axes:
    """Census stages joined by their yearly transitions. Those mostly made by births are dashed.

    Args:
        result: The result of `project`. Sized stages are averaged over their stable sizes.
        ax: Where to draw; by default the current axes.
        elasticity: Elasticities of the matrix's elements, or True for those of λ, to show as
            percentages of their sum in place of the transitions. Those under 0.5% go unlabelled.
    """
    cycle = life_cycle_of(result, "matrix")
    ax, matrix = axes_or_current(ax), result.matrix.to_numpy()
    if isinstance(elasticity, bool):
        elasticity = result.elasticity if elasticity else None
    try:
        weights = stable_structure(matrix) + 1e-100
    except UndefinedError:
        weights = np.ones(len(matrix))
    fertility = np.zeros_like(matrix) if result.fertility is None else result.fertility.to_numpy()
    flows = by_stage(cycle, matrix * weights) / by_stage(cycle, weights)
    births = by_stage(cycle, fertility * weights) / by_stage(cycle, weights)
    shares = None if elasticity is None else by_stage(cycle, elasticity.to_numpy())
    count = len(flows)
    angles = np.pi * 3 / 4 - 2 * np.pi * np.arange(count) / count
    places = np.exp(1j * (angles if count > 2 else angles + np.pi / 4))
    radius = min(0.28, 1.5 / count)
    for name, place in zip(cycle.census_stages, places, strict=True):
        ax.add_patch(Circle((place.real, place.imag), radius, fc="#f1eef7", ec=INK, zorder=3))
        text = label(name, 22).replace("_", "\n", 1)
        ax.text(place.real, place.imag, text, ha="center", va="center", size=8, parse_math=False)
    for to, origin in np.argwhere(flows):
        text, width = f"{flows[to, origin]:.3g}", 1.2
        if shares is not None:
            share = shares[to, origin] / shares.sum()
            text = f"{share:.0%}" if share >= 0.005 else ""
            width = 0.4 + 6 * share**0.8
        elif count == 1 and 0 < births[0, 0] < flows[0, 0]:
            text = f"{flows[0, 0] - births[0, 0]:.3g} survive\n+ {births[0, 0]:.3g} born"
        born = births[to, origin] > flows[to, origin] / 2
        _arrow(ax, _curve(places[origin], places[to], radius), text, width, bool(born))
    ax.set(aspect="equal")
    ax.margins(0.05)
    ax.autoscale_view()
    ax.set_axis_off()
    return ax


def _curve(start: complex, end: complex, radius: float) -> Floats:
    """The four points of a Bézier curve between two rims, as complex numbers."""
    if start == end:
        turns = np.exp(0.55j * np.array([-1, -1, 1, 1]))
        return np.asarray(start * (1 + radius * np.array([1, 2.7, 2.7, 1]) * turns))
    along, bend, pull = (end - start) / abs(end - start), np.exp(0.3j), abs(end - start) / 2.6
    out, back = along * bend, -along / bend
    return np.array(
        [start + radius * out, start + pull * out, end + pull * back, end + radius * back]
    )


def _arrow(ax: Axes, curve: Floats, text: str, width: float, born: bool) -> None:
    points, colour = np.column_stack([curve.real, curve.imag]), PROJECTED if born else SIMULATED
    path = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
    dashes = (0, (3, 1.5)) if born else "-"
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-", color=colour, lw=width, ls=dashes))
    tail = points[3] + (points[2] - points[3]) * 0.1
    head = {"arrowstyle": "-|>", "mutation_scale": 10 + 2 * width, "shrinkA": 0, "shrinkB": 0}
    ax.add_patch(FancyArrowPatch(tuple(tail), tuple(points[3]), color=colour, zorder=4, **head))  # type: ignore[arg-type]
    # Labels sit before the middle of long arrows, since those cross there.
    t = 0.3 if abs(curve[3] - curve[0]) > 1.2 else 0.5
    x, y = np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ points
    box = {"fc": "white", "ec": "none", "pad": 1}
    ax.text(x, y, text, ha="center", va="center", size=8, color=INK, bbox=box, zorder=5)
