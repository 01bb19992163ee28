"""A year's seeds between shedding and landing: summed by cell, so that they fall together."""

from collections import defaultdict

import numpy as np

from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.engines.arrays.counted import FateDraw
from thistle_abm.engines.arrays.population import Tally
from thistle_abm.engines.arrays.seed_rain import poisson_by_cell
from thistle_abm.engines.arrays.workshop import Workshop
from thistle_abm.engines.base.limits import MOST_COUNT, UNCHECKED_GROWTH
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.witness import Rain, Witness
from thistle_abm.errors import TooManyError
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.stages import SeedOutput
from thistle_abm.numeric import Counts, Floats


class Seedfall:
    """The mean seeds shed so far, by the stage that they go to and the kernel that they fly by."""

    def __init__(self, workshop: Workshop, streams: Streams, witness: Witness | None) -> None:
        self._workshop, self._slots = workshop, workshop.slots
        self._streams, self._witness = streams, witness
        self._shed: dict[str, dict[Kernel | None, Floats]] = defaultdict(dict)
        self._names: dict[Kernel | None, str | None] = {None: None}

    def output_of(self, seeds: SeedOutput, cycle: LifeCycle) -> Floats:
        """The running sum, by slot, that a seed output of some zone's life cycle adds to."""
        kernel = cycle.travelling.get(seeds.dispersal or "")
        if kernel not in self._names:
            taken = seeds.dispersal in self._names.values()
            self._names[kernel] = f"{seeds.dispersal}{f' {len(self._names)}' * taken}"
        output = self._shed[seeds.to].get(kernel, np.zeros(0))
        if output.size < len(self._slots):
            output, earlier = np.zeros(len(self._slots)), output
            output[: earlier.size] = earlier
        self._shed[seeds.to][kernel] = output
        return output

    def land(self, stage: str, tally: Tally, share: float) -> None:
        """Let fall a `share` of the seeds shed towards a stage; add those that land and live."""
        while self._shed[stage]:
            kernel, output = self._shed[stage].popitem()
            with np.errstate(over="ignore"):
                if not output.sum() < MOST_COUNT:
                    raise TooManyError(
                        f"there would be over {MOST_COUNT:g} seeds. {UNCHECKED_GROWTH}"
                    )
            purpose = f"{stage} by {self._names[kernel]}"
            tally.add(self._on_habitat(self._fall(output, share, kernel, purpose), purpose))

    def _fall(self, output: Floats, share: float, kernel: Kernel | None, purpose: str) -> Counts:
        cells, workshop = self._slots.cells[: output.size], self._workshop
        if kernel is None:
            return poisson_by_cell(
                workshop.threads, self._streams.key(purpose), cells, output * share
            )
        shedding = np.flatnonzero(output > 0)
        if not (shedding.size and share):
            return np.zeros(0, np.int64)
        cells, output = cells[shedding], output[shedding] * share
        landed = workshop.rain(kernel).fall(cells, output, self._streams, purpose, self._slots)
        if self._witness and self._witness.has_room():
            self._witness.rains.append(
                Rain(kernel, cells, output, self._slots.cells, landed.copy())
            )
        return landed

    def _on_habitat(self, landed: Counts, purpose: str) -> Counts:
        habitat = self._workshop.setup.grid.suitability
        if habitat is None:
            return landed
        cells, living = self._slots.cells[: landed.size], np.zeros_like(landed)
        draw = FateDraw([habitat.ravel()[cells]], landed)
        draw.share_out(self._streams.key(f"{purpose} habitat"), cells, landed, [living])
        return living
