"""Each fitted rate, drawn over the data that it was fitted to."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.stats import nbinom, norm, poisson

from thistle_abm.display.style import INK, NEUTRAL, PROJECTED, SIMULATED, label
from thistle_abm.fitting.curves import Curve
from thistle_abm.fitting.estimates import Estimate
from thistle_abm.fitting.result import Fit
from thistle_abm.numeric import Floats

_MOST_ACROSS = 3
_MOST_POINTS = 3000
_MOST_BINS = 10
_ENDS = (0.025, 0.975)
_DOTS: dict[str, Any] = {"s": 9, "color": SIMULATED, "alpha": 0.35, "lw": 0, "rasterized": True}


def growth_figure(result: Fit) -> Figure:
    """The bootstrap of λ: a histogram, or an interval for each treatment."""
    rates = result.growth_rates
    figure = Figure(figsize=(9, max(2.2, 0.9 + 0.3 * len(rates))))
    ax = figure.subplots()
    if len(rates) == 1:
        values, (low, high) = result.bootstrap.iloc[:, 0], rates.iloc[0][["low", "high"]]
        reach = max(high - low, 1e-3) / 2
        ax.hist(values, 50, range=(max(0, low - reach), high + reach), color=PROJECTED, alpha=0.4)
        ax.axvline(result.growth_rate, color=PROJECTED)
        ax.plot([low, high], [0, 0], color=PROJECTED, lw=4, clip_on=False, zorder=3)
        ax.set_ylabel("Samples")
    else:
        rows = np.arange(len(rates))
        ax.hlines(rows, rates["low"], rates["high"], color=PROJECTED, lw=2)
        ax.scatter(rates["lambda"], rows, color=PROJECTED)
        ax.set_yticks(rows, [label(name) for name in rates.index])
        ax.set_ylim(len(rates) - 0.5, -0.5)
    ax.axvline(1, color=NEUTRAL, ls=":")
    ax.set_xlabel("λ, with its 95% interval")
    return figure


def estimate_figure(result: Fit, estimate: Estimate, draws: Floats) -> Figure:
    """A rate over its data, with a panel for each treatment where it is a curve."""
    if not isinstance(estimate, Curve) or "exposure" in estimate.rows:
        return _proportions(result, estimate, draws)
    groups = sorted(estimate.rows["group"].unique())
    across = 2 if len(groups) == 4 else min(len(groups), _MOST_ACROSS)
    down = -(-len(groups) // across)
    figure, first = Figure(figsize=(9, 3.4 if across == 1 else 2.8 * down)), None
    for place, group in enumerate(groups):
        ax = figure.add_subplot(down, across, place + 1, sharex=first, sharey=first)
        rows, first = estimate.rows[estimate.rows["group"] == group], first or ax
        if estimate.measures:
            _curve(ax, estimate, rows, draws)
        else:
            _distribution(ax, estimate, rows)
        size = label(result.parts.size_unit)
        outcome = label(
            result.columns.get("attack" if estimate.name == "attack" else "seeds", [""])[0]
        )
        if estimate.family in ("normal", "binomial"):
            outcome = f"Next {size}" if estimate.name == "growth" else "Share"
        if estimate.measures:
            ax.set(xlabel=size, ylabel=outcome)
        else:
            ax.set(xlabel=size or outcome, ylabel="Plants")
        ax.set_title(label(list(result.models)[group]))
    return figure


def _curve(ax: Axes, curve: Curve, rows: pd.DataFrame, draws: Floats) -> None:
    sizes, group = np.linspace(rows["size"].min(), rows["size"].max(), 80), rows["group"].iloc[0]
    grid = pd.DataFrame({"size": sizes, "group": group, "attack": 0.0})
    shown = rows.iloc[:: -(-len(rows) // _MOST_POINTS)]
    mean = curve.mean(grid)
    ax.plot(sizes, mean, color=PROJECTED, zorder=4, label="No attack")
    if len(draws):
        low, high = np.quantile(curve.mean(grid, draws).clip(max=1e100), _ENDS, axis=0)
        ax.fill_between(sizes, low, high, color=PROJECTED, alpha=0.18, lw=0)
    if "attack" in curve.measures:
        heavy = np.ceil(curve.rows["attack"].quantile(0.9)) or curve.rows["attack"].max()
        attacked = curve.mean(grid.assign(attack=heavy))
        ax.plot(sizes, attacked, color=PROJECTED, ls="--", zorder=4, label=f"Attack of {heavy:g}")
        ax.legend(loc="upper left")
    if curve.family == "normal":
        ax.scatter(shown["size"], shown["outcome"], **_DOTS)
        for side in (-1.96, 1.96):
            ax.plot(sizes, mean + side * curve.values[group, -1], color=PROJECTED, lw=0.8, ls="--")
        ax.plot(sizes, sizes, color=NEUTRAL, ls=":", lw=1)
        return
    if curve.family == "binomial":
        jitter = 0.05 * (np.arange(len(shown)) * 0.618034 % 1)  # The golden ratio scatters evenly.
        ax.scatter(shown["size"], shown["outcome"] + jitter * (2 * shown["outcome"] - 1), **_DOTS)
        ax.set_ylim(-0.08, 1.08)
    else:
        ax.scatter(shown["size"], shown["outcome"], **_DOTS)
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.set_ylim(-0.3, 2 * curve.rows["outcome"].max())
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    bins = pd.cut(rows["size"], int(np.clip(len(rows) // 15, 2, _MOST_BINS)))
    classes = rows.groupby(bins, observed=True)[["size", "outcome"]]
    means = classes.mean()[classes.size() >= 3]
    ax.scatter(means["size"], means["outcome"], s=26, color=INK, edgecolor="white", zorder=5)


def _distribution(ax: Axes, curve: Curve, rows: pd.DataFrame) -> None:
    """A histogram, and the numbers that the fit expects in its bars."""
    values, every = curve.values[rows["group"].iloc[0]], curve.rows["outcome"]
    if curve.family == "normal":
        edges = np.histogram_bin_edges(every, int(np.clip(len(rows) ** 0.5, 6, 30)))
        points, width = np.linspace(edges[0], edges[-1], 100), edges[1] - edges[0]
        ax.plot(points, len(rows) * width * norm.pdf(points, *values), color=PROJECTED)
    else:
        step = every.max() // 30 + 1
        edges = np.arange(0, every.max() + step + 1, step) - 0.5
        mean, k = values[0], values[-1]
        counts = poisson(mean) if curve.family == "poisson" else nbinom(k, k / (k + mean))
        below = counts.cdf(edges)
        ax.plot(edges[:-1] + step / 2, len(rows) * np.diff(below), ".-", color=PROJECTED)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.hist(rows["outcome"], list(edges), color=SIMULATED, alpha=0.5)


def _proportions(result: Fit, estimate: Estimate, draws: Floats) -> Figure:
    """For each term and treatment, what was seen beside the estimate and its interval."""
    names, rows = list(result.models), estimate.rows
    cells = [(term, group) for term in range(len(estimate.terms)) for group in range(len(names))]
    figure = Figure(figsize=(9, 0.75 + 0.3 * len(cells)))
    ax, labels = figure.subplots(), []
    for place, (term, group) in enumerate(cells):
        own, name = rows[rows["group"] == group], estimate.terms[term]
        if len(own):
            if "exposure" in own:
                seen = own["outcome"].sum() / own["exposure"].sum()
            else:
                seen = (own["outcome"] == name).mean()
            ax.scatter(seen, place, s=110, fc="none", ec=SIMULATED, lw=1.5, clip_on=False)
        if len(draws):
            ax.hlines(place, *np.quantile(draws[:, group, term], _ENDS), color=PROJECTED, lw=2)
        ax.scatter(estimate.values[group, term], place, s=22, color=PROJECTED, clip_on=False)
        words = [names[group]] if name == "value" else [name, names[group]]
        labels.append(label(", ".join(filter(None, words)), 44))
    ax.set_yticks(range(len(cells)), labels)
    ax.set(ylim=(len(cells) - 0.5, -0.5), xlim=(0, None if "exposure" in rows else 1))
    return figure
