"""The densities that the members of a stage feel, in squares and in merged cells."""

from collections.abc import Mapping

import numpy as np

from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.merged_cells import FeltRatios, MergedCells
from thistle_abm.engines.arrays.population import Counted, StagePopulation
from thistle_abm.engines.base.streams import Streams
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Counts, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.neighbourhood import density_near
from thistle_abm.space.sites import PARTS, Sites
from thistle_abm.space.squares import Squares


def crowding_of(
    context: EngineContext,
    stage: str,
    members: StagePopulation,
    counted: Mapping[Density, tuple[Sites, Counts]],
    merged: MergedCells,
    streams: Streams,
) -> tuple[StagePopulation, dict[Density, Value]]:
    """What some members of a stage feel, given the sparse map of those that each density counts.

    Members of a merged cell do not all feel its mean. They are dealt into `PARTS` parts, each of
    which feels what a typical plant of the cell's sample plot does.

    Returns:
        The members, with those of merged cells so dealt; and each density, as one number or one
        for each of their sites.
    """
    squares, split, parts = context.squares, sparse.first_merged(members.sites), None
    if split < members.sites.size and any(density.in_metres for density in counted):
        members, parts = _dealt(members, split, streams.generator(f"{stage} parts"))
    felt = {}
    for density, (sites, counts) in counted.items():
        itself, ends = stage in density.stages, sparse.first_merged(sites)
        if not (density.in_metres and merged.cells.size):
            felt[density] = density_near(
                squares,
                density,
                (sites, counts),
                members.sites,
                leave_out=itself,
                each=context.threads.map,
            )
            continue
        cells, totals = sparse.merged_cells(sites[ends:]), counts[ends:]
        bordering = merged.borders_squares(cells)
        edges = merged.as_squares(cells[bordering], totals[bordering])
        felt[density] = density_near(
            squares,
            density,
            context.threads.added([(sites[:ends], counts[:ends] * 1.0), edges]),
            members.sites[:split],
            leave_out=itself,
            each=context.threads.map,
        )
        if parts is not None:
            own = sparse.merged_cells(members.sites[split:])
            distinct, repeats = sparse.tallied(own)
            means = sparse.values_at(cells, totals, distinct) / squares.grid.cell_area
            table = merged.felt_ratios(stage, density, distinct) * means[:, None]
            whole = table[np.arange(distinct.size).repeat(repeats), parts]
            felt[density] = np.r_[felt[density], whole]
    return members, felt


def _dealt(
    members: StagePopulation, split: int, rng: np.random.Generator
) -> tuple[StagePopulation, Counts]:
    """The members, with the part of each from `split` on."""
    if not isinstance(members, Counted):
        return members, rng.integers(PARTS, size=members.total - split)
    each, left = np.divmod(members.counts[split:, None], PARTS)
    marks = (left * np.arange(PARTS + 1) + rng.integers(PARTS, size=left.shape)) // PARTS
    whole = members.sites[split:, None] + np.arange(PARTS), each + np.diff(marks)
    sites, counts = (array[whole[1] > 0] for array in whole)
    dealt = Counted(np.r_[members.sites[:split], sites], np.r_[members.counts[:split], counts])
    return dealt, sites % PARTS


def typical_ratios(
    stage: str,
    members: StagePopulation,
    felt: Mapping[Density, Value],
    counted: Mapping[Density, tuple[Sites, Counts]],
    squares: Squares,
    per_cell: int,
) -> FeltRatios:
    """What `PARTS` members of a plot feel, from the least crowded to the most.

    Each density is over the mean of the member's block of `per_cell` × `per_cell` squares, since a
    merged cell of that size has the chance variation of its own mean already.
    """
    rows, columns = (line // per_cell for line in sparse.rows_and_columns(members.sites))
    height, width = (
        np.minimum(per_cell, length - line * per_cell)
        for length, line in zip(squares.shape, (rows, columns), strict=True)
    )
    ratios = {}
    for density in (density for density in felt if density.in_metres):
        blocks = sparse.coarsened(*counted[density], per_cell)
        totals = sparse.values_at(*blocks, sparse.sites_at(rows, columns))
        ratios[density] = felt[density] * height * width * squares.side**2 / np.maximum(totals, 1)
    if not ratios:
        return {}
    order = next(iter(ratios.values())).argsort(kind="stable")
    below = (members.counts[order] if isinstance(members, Counted) else order * 0 + 1).cumsum()
    typical = order[below.searchsorted((np.arange(PARTS) + 0.5) / PARTS * below[-1])]
    return {(stage, density): each[typical] for density, each in ratios.items()}
