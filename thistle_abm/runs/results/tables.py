"""Writing the CSV files, a replicate at a time, so that a broken run can be taken up again."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from thistle_abm.engines.base.setup import Setup
from thistle_abm.errors import InputError
from thistle_abm.numeric import Counts, Floats, Indices
from thistle_abm.runs.results.arrivals import ArrivalTotals
from thistle_abm.runs.results.folder import (
    CENSUS,
    FRONT,
    PATCH_EDGES,
    PROJECTION,
    TREATMENTS,
    UNFINISHED,
    read_arrays,
    replacing,
    write_json,
)
from thistle_abm.space.patches import MEASURES
from thistle_abm.text import guard_cell

_HEADERS = {
    CENSUS: "replicate,year,stage,count\n",
    FRONT: "replicate,year,distance_m,occupied_m2\n",
    PATCH_EDGES: f"replicate,year,patch,{','.join(MEASURES)}\n",
    TREATMENTS: "replicate,year,treatment,area_ha,cost\n",
}


@dataclass(frozen=True)
class ReplicateResult:
    """One replicate's results.

    Attributes:
        counts: Over (year, census stage).
        front: Distance in metres and area in m² by year, and the cells that each treatment
            reached in the year before.
        patches: Over (year, patch, each of `MEASURES`).
        arrivals: The cells that it reached, and in which years, if maps are kept.
        merged: The most cells that were merged in any year.
        stop: Why it ended early, if it did.
        bad_input: Whether that was a fault in the model.
    """

    replicate: int
    counts: Counts
    front: Floats
    patches: Floats
    arrivals: Indices | None = None
    merged: int = 0
    stop: str = ""
    bad_input: bool = False


@dataclass
class SavedProgress:
    """How far a run has got: what is in the CSV files for certain."""

    replicates: int = 0
    last_year: int = 0
    seconds: float = 0.0
    stop: str = ""
    stopped_replicates: int = 0
    bad_input: bool = False
    merged: int = 0
    lengths: dict[str, int] = field(default_factory=dict)


class Tables:
    """Appends replicates to the tables, after whatever the ledger vouches for."""

    def __init__(self, folder: Path, setup: Setup) -> None:
        self._folder, self._setup = folder, setup
        self._stages = [guard_cell(name) for name in setup.cycle.census_stages]
        self._progress_path = folder / UNFINISHED / "ledger.json"
        self.saved = SavedProgress()
        # Without a readable ledger every replicate is run again, which gives the same results.
        with suppress(FileNotFoundError, ValueError):
            self.saved = SavedProgress(
                **json.loads(self._progress_path.read_text(encoding="utf-8"))
            )
        reach = read_arrays(self._reach_path(self.saved.replicates))
        self.saved = self.saved if reach else SavedProgress()
        self.reach, self._saved = ArrivalTotals(setup.grid.cell_count, reach), self.saved.replicates
        self._half_written = False
        for name, header in _HEADERS.items():
            if (name == TREATMENTS and not setup.treatments) or (
                name == PATCH_EDGES and not setup.patches.size
            ):
                continue
            path, length = folder / name, self.saved.lengths.get(name)
            if length is None:
                path.write_bytes(header.encode())
            elif path.exists() and path.stat().st_size >= length:
                os.truncate(path, length)
            else:
                raise InputError(f"{path}: has changed since the run broke off. Start it afresh.")

    def append(self, outcomes: Sequence[ReplicateResult], seconds: float) -> None:
        """Add the next replicates, which took `seconds` to simulate."""
        saved, self._half_written = self.saved, True
        census = (
            (outcome.replicate, year, stage, count)
            for outcome in outcomes
            for year, counts in enumerate(outcome.counts.tolist())
            for stage, count in zip(self._stages, counts, strict=True)
        )
        front = (
            (outcome.replicate, year, f"{distance:.10g}", f"{area:.15g}")
            for outcome in outcomes
            for year, (distance, area, *_) in enumerate(outcome.front.tolist())
        )
        rows: dict[str, Iterable[Sequence[object]]] = {CENSUS: census, FRONT: front}
        if self._setup.patches.size:
            rows[PATCH_EDGES] = self._patch_rows(outcomes)
        if self._setup.treatments:
            rows[TREATMENTS] = self._treatment_rows(outcomes)
        saved.lengths = {name: self._add(name, lines) for name, lines in rows.items()}
        saved.replicates += len(outcomes)
        saved.seconds += seconds
        for outcome in outcomes:
            saved.last_year = max(saved.last_year, len(outcome.counts) - 1)
            saved.stop = outcome.stop if outcome.bad_input else saved.stop or outcome.stop
            if outcome.arrivals is not None:
                self.reach.add(outcome.arrivals)
            saved.stopped_replicates += bool(outcome.stop)
            saved.merged = max(saved.merged, outcome.merged)
            saved.bad_input |= outcome.bad_input
        self._half_written = False

    @staticmethod
    def _patch_rows(outcomes: Sequence[ReplicateResult]) -> Iterator[Sequence[object]]:
        for outcome in outcomes:
            for year, patches in enumerate(outcome.patches.tolist()):
                for number, (plants, at_edge, *lengths) in enumerate(patches, 1):
                    figures = ("" if math.isnan(metres) else f"{metres:.6g}" for metres in lengths)
                    yield outcome.replicate, year, number, int(plants), int(at_edge), *figures

    def _treatment_rows(self, outcomes: Sequence[ReplicateResult]) -> Iterator[Sequence[object]]:
        hectares = self._setup.grid.cell_area / 1e4
        for outcome in outcomes:
            for year, treated in enumerate(outcome.front[1:, 2:].tolist()):
                for treatment, cells in zip(self._setup.treatments, treated, strict=True):
                    figures = (f"{cells * hectares * each:.12g}" for each in (1, treatment.cost))
                    yield outcome.replicate, year, guard_cell(treatment.name), *figures

    def save(self) -> None:
        """Vouch for everything appended so far."""
        if self.saved.replicates > self._saved and not self._half_written:
            with replacing(self._reach_path(self.saved.replicates)) as scratch:
                np.savez(scratch, **self.reach.state())
            write_json(self._progress_path, asdict(self.saved))
            self._reach_path(self._saved).unlink(missing_ok=True)
            self._saved = self.saved.replicates

    def _reach_path(self, replicates: int) -> Path:
        return self._folder / UNFINISHED / f"reach-{replicates}.npz"

    def _add(self, name: str, rows: Iterable[Sequence[object]]) -> int:
        with (self._folder / name).open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        return (self._folder / name).stat().st_size

    def write_projection(self, totals: Sequence[Floats]) -> None:
        """Write projection.csv from the expected count of each stage in each year."""
        (self._folder / PROJECTION).write_bytes(b"year,stage,expected\n")
        rows = (
            (year, stage, f"{expected:.12g}")
            for year, counts in enumerate(totals)
            for stage, expected in zip(self._stages, counts, strict=True)
        )
        self._add(PROJECTION, rows)
