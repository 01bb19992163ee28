"""Growth on a run's own ground, where some seeds land on poor habitat or off the map."""

import numpy as np

from projection import growth_rate
from thistle_abm.engines.base.setup import Setup
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import direction_table, distance_table
from thistle_abm.numeric import Floats
from thistle_abm.runs.results.summary import GroundGrowth
from thistle_abm.space.grid import Grid
from thistle_abm.space.squares import Squares
from thistle_abm.theory.focal import focal_cycle
from thistle_abm.theory.matrices import build_matrices, route_kernels

_FLIGHTS = 2000  # from each place
_MOST_PLACES = 300
_GOLDEN = (5**0.5 - 1) / 2


def growth_on_ground(setup: Setup) -> GroundGrowth:
    """λ of each place's land cover and layers at the start, less the seeds lost from there."""
    grid, zoning, rates = setup.grid_of(setup.cycle.focal_stages[0], 0), setup.zoning, []
    zone_of = zoning.untreated(grid, 0) if zoning else None
    layers = zoning.layers.at(0) if zoning else {}
    known: dict[tuple[object, ...], float] = {}
    by_cover = {}
    for points in _places(setup):
        cells = Squares(grid).cells_of(Squares(grid).at(points))
        zone = 0 if zone_of is None else int(np.bincount(zone_of[cells]).argmax())
        cycle = zoning.cycle(zone, 0) if zoning else setup.cycle
        felt = cycle.expressed({name: values[cells].mean() for name, values in layers.items()})
        cycle, cover = focal_cycle(cycle), (zone, *felt.values())
        if cover not in by_cover:
            by_cover[cover] = build_matrices(cycle, felt)
        matrices = by_cover[cover]
        kernels = route_kernels(cycle)
        flown = {name for route in matrices.births for name in route}
        living = {name: _living(grid, points + _moves(kernels[name])) for name in flown}
        shares = [
            round(float(np.prod([living[name] for name in route] or [_living(grid, points)])), 4)
            for route in matrices.births
        ]
        if (key := (cover, *shares)) not in known:
            births = zip(shares, matrices.births.values(), strict=True)
            known[key] = growth_rate(sum((s * part for s, part in births), matrices.survival))
        rates.append(known[key])
    growing = float(np.mean(np.array(rates) > 1))
    return GroundGrowth(float(np.mean(rates)), min(rates), max(rates), growing)


def _places(setup: Setup) -> list[Floats]:
    """For each place, points at which its founders stand: a row of x and a row of y."""
    grid, rng = setup.grid_of(setup.cycle.focal_stages[0], 0), np.random.default_rng(0)
    if setup.patches.size:
        patches = setup.patch_founders[:: -(-len(setup.patches) // _MOST_PLACES)]
        return [each.draw_points(setup.ground_of(each, 0), _FLIGHTS, rng) for each in patches]
    cells, whole = grid.habitable_cells(), Squares(grid)
    if grid.suitability is None:  # One place, since all is alike but for the edges.
        chosen = rng.choice(cells, (1, _FLIGHTS))
    else:
        chosen = rng.choice(cells, (_MOST_PLACES, 1)).repeat(_FLIGHTS, axis=1)
    return [
        whole.middles(whole.cell_sites(own)) + (rng.random((2, _FLIGHTS)) - 0.5) * grid.cell_size
        for own in chosen
    ]


def _moves(kernel: Kernel) -> Floats:
    """Flights at even steps of chance and in well spread directions: metres east, and north."""
    if not kernel.travels:
        return np.zeros((2, 1))
    table, steps = distance_table(kernel), np.arange(_FLIGHTS) + 0.5
    distances = np.interp(-np.log(steps / _FLIGHTS), table.neg_log_survival, table.distances)
    angles = 2 * np.pi * direction_table(kernel).turns(distances, steps * _GOLDEN % 1)
    return np.asarray(distances * np.array([np.cos(angles), np.sin(angles)]))


def _living(grid: Grid, landings: Floats) -> float:
    """The share of seeds that live, of those that land at some points."""
    sides = np.array(grid.sides)[:, None]
    landings = landings % sides if grid.wrap else landings
    on_map = ((landings >= 0) & (landings <= sides)).all(axis=0)
    if grid.suitability is None:
        return float(on_map.mean())
    cells = Squares(grid).cells_of(Squares(grid).at(landings[:, on_map]))
    return float(grid.suitability.ravel()[cells].sum(dtype=float) / on_map.size)
