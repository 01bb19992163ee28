"""The radius of a typical patch, from the table of patch edges. It needs no compiled code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thistle_abm.numeric import Floats, Indices
from thistle_abm.runs.results.yearly import means, medians

_AT_EDGE_SHARE = 0.001  # of a patch's plants; fewer are outliers, and not the patch itself
_FEWEST_YEARS = 3
_FULL = 0.95  # of the founders' radius


def meets_edge(plants: Floats, plants_at_edge: Floats) -> np.ndarray:
    """Whether patches with these numbers have reached the edge of the map."""
    return np.asarray(plants_at_edge > _AT_EDGE_SHARE * plants)


def patch_radii(
    radii: Floats, at_edge: np.ndarray, settings: Mapping[str, Any]
) -> tuple[Floats, slice | None]:
    """The radius of a typical patch over (year, replicate), and the years fit to give a speed.

    `radii` and `at_edge` are over (patch, year, replicate).

    A patch counts until, in the median replicate, it meets another or the edge of the map. The
    years are those that half of the patches have so, and the radius is the mean over those patches.
    If most meet each other too early for that, those that touch are measured as one. A patch that
    is still filling its founders' disc does not count; if all are, there are no such years.
    """
    discs = _discs(settings)
    places, scatter = discs[:, :2], discs[:, 2]
    first = int((~np.isnan(radii)).any(axis=(0, 2)).argmax())
    typical, touching = (
        np.maximum.accumulate(np.nan_to_num(medians(table)), axis=1).T for table in (radii, at_edge)
    )
    on_map = (touching < 0.5).sum(axis=0)
    clear = np.minimum((typical < _to_nearest(places) / 2).sum(axis=0), on_map)
    if _median(clear) - first <= max(_FEWEST_YEARS, (_median(on_map) - first) // 2):
        groups = _groups(places, typical[min((first + _median(on_map)) // 2, len(typical) - 1)])
        radii = np.array([_joint_radius(radii[group]) for group in groups])
        clear = np.array([on_map[group].min() for group in groups])
        scatter = np.array([scatter[group].max() for group in groups])
    stop = _median(clear)
    radii, scatter = radii[clear >= stop], scatter[clear >= stop]
    # A patch that begins or dies within the measured years would move the mean.
    measured = radii[:, max(first + stop - 1, 0) // 2 : stop]
    if (lasting := ~np.isnan(measured).any(axis=1, keepdims=True)).any():
        radii = np.where(lasting, radii, np.nan)
    # Scattered founders are many small colonies, whose joint area grows far faster than any edge.
    spreading = ~np.isnan(radii).all(axis=(1, 2))
    if measured.size:
        spreading &= ~(medians(measured[:, 0]) < _FULL * scatter)
    by_patch = np.moveaxis(radii, 0, -1)
    if not spreading.any():
        return means(by_patch), None
    return means(by_patch[..., spreading]), slice(first, stop)


def _joint_radius(radii: Floats) -> Floats:
    """That of one patch with the area of several; NaN where none has any."""
    return np.where(np.isnan(radii).all(axis=0), np.nan, np.nansum(radii**2, axis=0) ** 0.5)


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


def _groups(places: Floats, radii: Floats) -> list[Indices]:
    """Sets of patches that touch, directly or through others."""
    if len(places) == 1:
        return [np.zeros(1, np.int64)]
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    # A patch that others hem in has a small radius, and is within reach of theirs.
    one, other = KDTree(places).query_pairs(2 * radii.max(), output_type="ndarray").T
    gaps = np.hypot(*(places[one] - places[other]).T)
    touch = gaps <= 2 * np.maximum(radii[one], radii[other])
    links = coo_array((touch[touch], (one[touch], other[touch])), shape=(radii.size,) * 2)
    group = csgraph.connected_components(links, directed=False)[1]
    return np.split(group.argsort(kind="stable"), np.bincount(group).cumsum()[:-1])
