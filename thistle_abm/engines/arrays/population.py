"""How the array engine stores a population: only the cells in use take a slot in its arrays."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from thistle_abm.engines.arrays.compiled import admit_cells
from thistle_abm.engines.base.memory import sparse_zeros
from thistle_abm.numeric import Counts, Floats, Indices


class Slots:
    """The cells in use. A cell keeps its slot until `keep` is called.

    Attributes:
        cells: The cell in each slot.
        slot_of: For each cell of the grid, its slot plus 1, or 0.
    """

    def __init__(self, cell_count: int) -> None:
        self.cells: Counts = np.zeros(0, np.int64)
        self.slot_of = sparse_zeros(cell_count, np.int32)

    def __len__(self) -> int:
        return self.cells.size

    def admit(self, cells: Indices) -> Indices:
        """The slot of each cell, making new ones as needed."""
        slots, new = admit_cells(cells, self.slot_of, len(self))
        if new.size:
            self.cells = np.concatenate([self.cells, new])
        return slots

    def keep(self, slots: Indices) -> Indices:
        """Free all other slots. Returns the new number of each old slot."""
        cells = self.cells
        self.slot_of[cells] = 0
        self.cells = cells[slots]
        self.slot_of[self.cells] = np.arange(1, slots.size + 1)
        return np.asarray(self.slot_of[cells] - 1)


@dataclass
class Tally:
    """Individuals without a size, which are interchangeable within a cell: a count per slot."""

    counts: Counts = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def total(self) -> int:
        """How many there are."""
        return int(self.counts.sum())

    def per_slot(self, length: int) -> Counts:
        """The count in each of `length` slots."""
        if self.counts.size < length:
            longer = np.zeros(length, np.int64)
            longer[: self.counts.size] = self.counts
            self.counts = longer
        return self.counts

    def add(self, counts: Counts) -> None:
        """Add a count for each of the first slots. The array may be kept, so must not be reused."""
        if self.counts.size:
            self.per_slot(counts.size)[: counts.size] += counts
        else:
            self.counts = counts

    def add_at(self, slots: Indices, counts: Counts | int) -> None:
        """Add counts at some slots, which may repeat."""
        np.add.at(self.per_slot(int(slots.max(initial=-1)) + 1), slots, counts)


@dataclass
class Individuals:
    """Individuals with a size: a slot and a size for each."""

    _slots: list[Indices] = field(default_factory=lambda: [np.zeros(0, np.int32)])
    _sizes: list[Floats] = field(default_factory=lambda: [np.zeros(0)])
    total: int = 0

    @classmethod
    def of(cls, slots: Indices, sizes: Floats) -> "Individuals":
        """The individuals with these slots and sizes."""
        return cls([slots], [sizes], slots.size)

    @property
    def slots(self) -> Indices:
        """The slot of each."""
        if len(self._slots) > 1:
            self._slots = [np.concatenate(self._slots, dtype=np.int32)]
        return self._slots[0]

    @property
    def sizes(self) -> Floats:
        """The size of each."""
        if len(self._sizes) > 1:
            self._sizes = [np.concatenate(self._sizes)]
        return self._sizes[0]

    def per_slot(self, length: int) -> Counts:
        """The count in each of `length` slots."""
        counts = np.zeros(length, np.int64)
        for slots in self._slots:
            np.add.at(counts, slots, 1)
        return counts

    def add(self, slots: Indices, sizes: Floats) -> None:
        """Add individuals."""
        self._slots.append(slots)
        self._sizes.append(sizes)
        self.total += slots.size


Cohort: TypeAlias = Tally | Individuals


def slots_between(ends: Indices, first: int, last: int) -> Indices:
    """The slots of individuals `first` to `last` of a tally, given its running total `ends`."""
    low, high = np.searchsorted(ends, [first, last - 1], side="right")
    counts = np.diff(np.minimum(ends[low : high + 1], last), prepend=first)
    return np.repeat(np.arange(low, high + 1, dtype=np.int32), counts)
