"""The radius of a typical patch, from the table of patch edges. It needs no compiled code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thistle_abm.numeric import Floats, Indices

_AT_EDGE_SHARE = 0.001  # of a patch's plants; fewer are outliers, and not the patch itself
_FEWEST_YEARS = 3
_FULL = 0.95  # of the founders' radius


def meets_edge(plants: Floats, plants_at_edge: Floats) -> np.ndarray:
    """Whether patches with these numbers have reached the edge of the map."""
    return np.asarray(plants_at_edge > _AT_EDGE_SHARE * plants)


def at_edge(patches: pd.DataFrame) -> np.ndarray:
    """Whether, in each row, the patch has met the edge of the map."""
    return meets_edge(patches["plants"].to_numpy(), patches["plants_at_edge"].to_numpy())


def patch_radii(
    patches: pd.DataFrame, settings: Mapping[str, Any]
) -> tuple[pd.DataFrame, slice | None]:
    """The radius of a typical patch over (year, replicate), and the years fit to give a speed.

    A patch counts until, in the median replicate, it meets another or the edge of the map. The
    years are those that half of the patches have so, and the radius is the mean over those patches.
    If most meet each other too early for that, those that touch are measured as one. A patch that
    is still filling its founders' disc does not count; if all are, there are no such years.
    """
    wide = patches.assign(at_edge=at_edge(patches) * 1.0).pivot(
        index="year", columns=["patch", "replicate"], values=["radius_m", "at_edge"]
    )
    radii: Any = wide["radius_m"]
    discs = _discs(settings)
    places, scatter = discs[:, :2], discs[:, 2]
    first = int(radii.notna().any(axis=1).to_numpy().argmax())
    typical, touching = (
        table.T.groupby("patch").median().T.fillna(0).cummax().to_numpy()
        for table in (radii, wide["at_edge"])
    )
    on_map = (touching < 0.5).sum(axis=0)
    clear = np.minimum((typical < _to_nearest(places) / 2).sum(axis=0), on_map)
    if _median(clear) - first <= max(_FEWEST_YEARS, (_median(on_map) - first) // 2):
        group = _groups(places, typical[min((first + _median(on_map)) // 2, len(typical) - 1)])
        labels = [group[radii.columns.get_level_values(0) - 1], radii.columns.get_level_values(1)]
        areas = (radii**2).T.groupby(labels).sum(min_count=1)
        radii = (areas**0.5).rename_axis(["patch", "replicate"]).T
        clear = pd.Series(on_map).groupby(group).min().to_numpy()
        scatter = np.asarray(pd.Series(scatter).groupby(group).max(), np.float64)
    stop = _median(clear)
    radii = radii.loc[:, np.flatnonzero(clear >= stop) + 1]
    # A patch that begins or dies within the measured years would move the mean.
    measured = radii.iloc[max(first + stop - 1, 0) // 2 : stop]
    lasting = measured.notna().all()
    radii = radii.loc[:, lasting] if lasting.any() else radii
    # Scattered founders are many small colonies, whose joint area grows far faster than any edge.
    at_first = measured.head(1).min().groupby("patch").median()
    filling = at_first.index[at_first < _FULL * scatter[at_first.index - 1]]
    spreading = ~radii.columns.get_level_values(0).isin(filling)
    if not spreading.any():
        return radii.T.groupby("replicate").mean().T, None
    return radii.loc[:, spreading].T.groupby("replicate").mean().T, slice(first, stop)


def _median(years: Indices) -> int:
    """The higher one, of two in the middle."""
    return int(np.sort(years)[years.size // 2])


def _discs(settings: Mapping[str, Any]) -> Floats:
    """The x, y and radius of each patch's founders, in metres."""
    listed = settings.get("introductions") or [{}]
    places = [tuple(each.get(key, 0) for key in ("x_m", "y_m", "radius_m")) for each in listed]
    return np.array([*dict.fromkeys(places)])


def _to_nearest(places: Floats) -> Floats:
    """The metres from each patch's centre to that of the nearest other."""
    if len(places) == 1:
        return np.array([np.inf])
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places).query(places, [2])[0][:, 0])


def _groups(places: Floats, radii: Floats) -> Indices:
    """A number from 1 for each patch, shared by those that touch, directly or through others."""
    if len(places) == 1:
        return np.ones(1, np.int64)
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    # A patch that others hem in has a small radius, and is within reach of theirs.
    one, other = KDTree(places).query_pairs(2 * radii.max(), output_type="ndarray").T
    gaps = np.hypot(*(places[one] - places[other]).T)
    touch = gaps <= 2 * np.maximum(radii[one], radii[other])
    links = coo_array((touch[touch], (one[touch], other[touch])), shape=(radii.size,) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1] + 1)
