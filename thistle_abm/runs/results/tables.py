"""The CSV files of a run: their rows, and writing them so that a broken run can be taken up."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.spending import shared_money
from thistle_abm.engines.base.treatment import KINDS_OF_COST
from thistle_abm.errors import InputError
from thistle_abm.files.writing import GrowingFiles
from thistle_abm.numeric import Counts, Floats
from thistle_abm.runs.results.array_files import read_arrays, save_arrays
from thistle_abm.runs.results.folder import (
    CENSUS,
    EACH_YEAR,
    FRONT,
    PATCH_EDGES,
    PROJECTION,
    SPECIES,
    TRAITS,
    TREATMENTS,
    UNFINISHED,
    saving_work,
)
from thistle_abm.runs.results.map_totals import MapTotals, ReplicateMaps
from thistle_abm.runs.results.maps import YearMaps
from thistle_abm.runs.results.patch_speed import EdgeMeetings
from thistle_abm.runs.results.species import SPECIES_MEASURES
from thistle_abm.space.patches import MEASURES
from thistle_abm.text import as_csv, guard_cell

Rows: TypeAlias = Iterator[Sequence[object]]

_ITEMS = ("visits", "searched_ha", *(f"cost_{kind}" for kind in KINDS_OF_COST))
_HEADERS = {
    CENSUS: "replicate,year,stage,count\n",
    FRONT: "replicate,year,distance_m,occupied_m2\n",
    PATCH_EDGES: f"replicate,year,patch,{','.join(MEASURES)}\n",
    TREATMENTS: "replicate,year,treatment,area_ha,cost\n",
    SPECIES: f"replicate,year,species,{','.join(SPECIES_MEASURES)}\n",
    TRAITS: "replicate,year,trait,mean,sd\n",
    EACH_YEAR: "replicate,year,name,value\n",
    PROJECTION: "year,stage,expected\n",
}


@dataclass(frozen=True)
class ReplicateResult:
    """One replicate's results.

    Attributes:
        counts: Over (year, census stage).
        front: Distance in metres and area in m² by year, and for each treatment the cells
            that it reached, the sites it visited and the cells it searched in the year before.
        patches: Over (year, patch, each of `MEASURES`).
        species: Over (year, other species, each of `SPECIES_MEASURES`), if there are any.
        traits: Over (year, trait, mean and standard deviation), if there are any.
        maps: Where it arrived, ended and was treated, if maps are kept.
        frames: Each year's map, and what gives its single plants, if they are kept in memory.
        measures: The (year, name, value) of all that an `each_year` function returned.
        merged: The most cells that were merged in any year.
        missed: The releases that, in some year, found no plant in their place.
        stop: Why it ended early, if it did.
        bad_input: Whether that was a fault in the model.
        ends_run: Whether later replicates are pointless: they would meet the same fault, or be
            as slow.
    """

    replicate: int
    counts: Counts
    front: Floats
    patches: Floats
    species: Floats | None = None
    traits: Floats | None = None
    maps: ReplicateMaps | None = None
    frames: Sequence[tuple[YearMaps, Callable[[], dict[str, Any]]]] = ()
    measures: Sequence[tuple[int, str, float]] = ()
    merged: int = 0
    missed: Sequence[str] = ()
    stop: str = ""
    bad_input: bool = False
    ends_run: bool = False


@dataclass
class RunTotals:
    """What the replicates so far add up to. The fields are as in `ReplicateResult`."""

    replicates: int = 0
    last_year: int = 0
    seconds: float = 0.0
    stop: str = ""
    stopped_replicates: int = 0
    bad_input: bool = False
    ends_run: bool = False
    merged: int = 0
    missed: list[str] = field(default_factory=list)
    edges: EdgeMeetings = field(default_factory=EdgeMeetings)

    def add(self, results: Sequence[ReplicateResult], seconds: float) -> None:
        """Count the next replicates, which took `seconds` to simulate."""
        self.replicates += len(results)
        self.seconds += seconds
        for result in results:
            self.last_year = max(self.last_year, len(result.counts) - 1)
            self.stop = result.stop if result.bad_input else self.stop or result.stop
            self.stopped_replicates += bool(result.stop)
            self.merged = max(self.merged, result.merged)
            self.bad_input |= result.bad_input
            self.ends_run |= result.ends_run
            self.missed = sorted({*self.missed, *result.missed})
            self.edges.add(result.patches)


def _yearly_work(setup: Setup, front: Floats) -> Floats:
    return front[1:, 2:].reshape(len(front) - 1, len(setup.treatments), 3)


def yearly_spending(setup: Setup, front: Floats) -> Floats:
    """The costs over (year, treatment, each of `KINDS_OF_COST`), from a replicate's `front`."""
    work = _yearly_work(setup, front)
    costs = [
        [t.costs(setup.grid, year, *own) for t, own in zip(setup.treatments, row, strict=True)]
        for year, row in enumerate(work.tolist())
    ]
    return np.reshape(costs, work.shape)


def missed_releases(setup: Setup, front: Floats) -> list[str]:
    """`ReplicateResult.missed`, from its `front`."""
    treatments, missed = setup.treatments, []
    if not any(t.release for t in treatments):
        return []
    shared = yearly_spending(setup, front)[:, [bool(t.shared_budget) for t in treatments]]
    for treatment, work in zip(treatments, _yearly_work(setup, front).swapaxes(0, 1), strict=True):
        for year in np.flatnonzero(work[:, 0] == 0).tolist() if treatment.release else ():
            left = shared_money([treatment], year) - shared[year].sum()
            if treatment.affordable_sites(year, left):
                missed.append(treatment.name)
                break
    return missed


def missed_note(names: Iterable[str]) -> str:
    """What to tell the user of the releases that were `missed`."""
    return (
        f"In some years {' and '.join(map(repr, names))} released nobody and cost nothing, as no "
        "plant was found in its place. A young patch has no core, and may have no outliers."
    )


def table_header(name: str, setup: Setup) -> str:
    """The first line of a table."""
    if name != TREATMENTS:
        return _HEADERS[name]
    return ",".join([_HEADERS[name].rstrip(), *_further_columns(setup)]) + "\n"


def _further_columns(setup: Setup) -> list[str]:
    """Those of treatments.csv that only some runs need."""
    releases = ["sites", "released"] if any(t.release for t in setup.treatments) else []
    return [*releases, *(_ITEMS if any(t.is_itemised for t in setup.treatments) else ())]


def table_names(setup: Setup, *, hooked: bool) -> list[str]:
    """The tables to which a run's replicates add rows."""
    wanted = {
        PATCH_EDGES: setup.patches.size,
        TREATMENTS: setup.treatments,
        SPECIES: setup.cycle.other_species,
        TRAITS: setup.cycle.traits,
        EACH_YEAR: hooked,
    }
    return [name for name in _ROWS if wanted.get(name, True)]


def table_text(name: str, setup: Setup, results: Iterable[ReplicateResult]) -> str:
    """The rows that some replicates add to a table."""
    return as_csv(
        (result.replicate, *row) for result in results for row in _ROWS[name](setup, result)
    )


def projection_text(setup: Setup, totals: Sequence[Floats]) -> str:
    """projection.csv, from the expected count of each stage in each year."""
    return _HEADERS[PROJECTION] + as_csv(
        (year, guard_cell(stage), f"{expected:.12g}")
        for year, counts in enumerate(totals)
        for stage, expected in zip(setup.cycle.census_stages, counts, strict=True)
    )


def _census_rows(setup: Setup, result: ReplicateResult) -> Rows:
    stages = [guard_cell(name) for name in setup.cycle.census_stages]
    for year, counts in enumerate(result.counts.tolist()):
        for stage, count in zip(stages, counts, strict=True):
            yield year, stage, count


def _front_rows(setup: Setup, result: ReplicateResult) -> Rows:
    for year, (distance, area, *_) in enumerate(result.front.tolist()):
        yield year, f"{distance:.10g}", f"{area:.15g}"


def _patch_rows(setup: Setup, result: ReplicateResult) -> Rows:
    for year, patches in enumerate(result.patches.tolist()):
        for number, (plants, at_edge, *lengths) in enumerate(patches, 1):
            figures = ("" if math.isnan(metres) else f"{metres:.6g}" for metres in lengths)
            yield year, number, int(plants), int(at_edge), *figures


def _treatment_rows(setup: Setup, result: ReplicateResult) -> Rows:
    hectares, columns = setup.grid.cell_area / 1e4, ["area_ha", "cost", *_further_columns(setup)]
    for year, row in enumerate(_yearly_work(setup, result.front).tolist()):
        for treatment, (reached, visits, searched) in zip(setup.treatments, row, strict=True):
            area, sites = (0, reached) if treatment.release else (reached * hectares, 0)
            costs = treatment.costs(setup.grid, year, reached, visits, searched)
            figures = dict(zip(_ITEMS, (visits + sites, searched * hectares, *costs), strict=True))
            figures |= {"area_ha": area, "cost": sum(costs), "sites": sites}
            figures["released"] = treatment.released(reached, year)
            yield year, guard_cell(treatment.name), *(f"{figures[key]:.12g}" for key in columns)


def _species_rows(setup: Setup, result: ReplicateResult) -> Rows:
    assert result.species is not None
    names = [guard_cell(name) for name in setup.cycle.other_species]
    for year, measures in enumerate(result.species.tolist()):
        for name, (count, area, starts, *lengths, at_edge) in zip(names, measures, strict=True):
            figures = ("" if math.isnan(metres) else f"{metres:.6g}" for metres in lengths)
            yield year, name, int(count), f"{area:.15g}", int(starts), *figures, int(at_edge)


def _trait_rows(setup: Setup, result: ReplicateResult) -> Rows:
    assert result.traits is not None
    for year, traits in enumerate(result.traits.tolist()):
        for name, figures in zip(setup.cycle.traits, traits, strict=True):
            yield year, name, *("" if math.isnan(each) else f"{each:.10g}" for each in figures)


def _measure_rows(setup: Setup, result: ReplicateResult) -> Rows:
    for year, name, value in result.measures:
        yield year, guard_cell(name), "" if math.isnan(value) else f"{value:.15g}"


_ROWS = {
    CENSUS: _census_rows,
    FRONT: _front_rows,
    PATCH_EDGES: _patch_rows,
    TREATMENTS: _treatment_rows,
    SPECIES: _species_rows,
    TRAITS: _trait_rows,
    EACH_YEAR: _measure_rows,
}


class TableFiles:
    """Appends replicates to the tables of a folder, after those that were saved before a break.

    Attributes:
        totals: What the replicates in the tables add up to.
        reach: The sums of their maps.
    """

    def __init__(self, folder: Path, setup: Setup, *, hooked: bool) -> None:
        self._folder, self._setup = folder, setup
        self._progress_path = folder / UNFINISHED / "progress.json"
        self.totals, lengths, reach = RunTotals(), dict[str, int](), None
        # Without readable progress every replicate is run again, which gives the same results.
        with suppress(FileNotFoundError, ValueError):
            saved = json.loads(self._progress_path.read_text(encoding="utf-8"))
            if reach := read_arrays(self._reach_path(saved["replicates"])):
                lengths = saved.pop("lengths")
                self.totals = RunTotals(**saved | {"edges": EdgeMeetings(**saved["edges"])})
        self.reach = MapTotals(setup, reach)
        self._saved, self._half_written = self.totals.replicates, False
        self._rows: dict[str, list[str]] = {name: [] for name in table_names(setup, hooked=hooked)}
        for name, length in lengths.items():
            if not (folder / name).exists() or (folder / name).stat().st_size < length:
                raise InputError(
                    f"{folder / name}: has changed since the run broke off. Start afresh, with "
                    "another --out."
                )
        starts = {
            name: lengths.get(name) or table_header(name, setup).encode() for name in self._rows
        }
        self._files = GrowingFiles(folder, starts)

    def append(self, results: Sequence[ReplicateResult], seconds: float) -> None:
        """Add the next replicates, which took `seconds` to simulate. `save` writes them."""
        self._half_written = True
        for name in self._rows:
            self._add(name, results)
        self.totals.add(results, seconds)
        for result in results:
            if result.maps is not None:
                self.reach.add(result.maps)
        self._half_written = False

    def save(self) -> None:
        """Write everything appended so far, and note that it is whole."""
        done = self.totals.replicates
        if done <= self._saved or self._half_written:
            return
        self._half_written = True
        self._files.add({name: "".join(rows).encode() for name, rows in self._rows.items()})
        self._rows = {name: [] for name in self._rows}
        save_arrays(self._reach_path(done), self.reach.state())
        progress = asdict(self.totals) | {"lengths": self._files.sizes}
        with saving_work(self._progress_path) as scratch:
            scratch.write_text(json.dumps(progress), encoding="utf-8")
        self._reach_path(self._saved).unlink(missing_ok=True)
        self._saved, self._half_written = done, False

    def _reach_path(self, replicates: int) -> Path:
        return self._folder / UNFINISHED / f"reach-{replicates}.arrays"

    def _add(self, name: str, results: Sequence[ReplicateResult]) -> None:
        self._rows[name].append(table_text(name, self._setup, results))
