"""One year of the array engine: each stage acts in turn."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from thistle_abm.arrays.compiled import draw_multinomial
from thistle_abm.arrays.one_by_one import CHUNK, Arrivals, live_stage, take_fate
from thistle_abm.arrays.population import Cohort, Individuals, Slots, Tally, slots_between
from thistle_abm.arrays.seed_rain import SeedRain, poisson_by_cell
from thistle_abm.arrays.threads import Threads
from thistle_abm.errors import TooManyError
from thistle_abm.landscape.neighbourhood import density_around
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Fate, SeedOutput, Stage
from thistle_abm.numeric import Counts, Floats, Indices, Value
from thistle_abm.simulation.limits import MOST_COUNT, MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.simulation.setup import Setup
from thistle_abm.simulation.streams import Streams

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workshop:
    """What lasts from year to year in one replicate, apart from the plants."""

    setup: Setup
    slots: Slots
    rains: Mapping[str, SeedRain]
    threads: Threads
    most_plants: int


class Year:
    """The passage from one census to the next."""

    def __init__(self, workshop: Workshop, census: Mapping[str, Cohort], streams: Streams) -> None:
        self._workshop, self._census, self._streams = workshop, census, streams
        self._setup, self._slots, self._threads = workshop.setup, workshop.slots, workshop.threads
        self._cycle = cycle = workshop.setup.cycle
        self._conditions = cycle.conditions(streams.weather(cycle))
        self._arrived: dict[str, Cohort] = {
            name: Individuals() if stage.mesh else Tally() for name, stage in cycle.stages.items()
        }
        # Seeds by where they are going, and by what kernel: summed so that they fall together.
        self._shed: dict[str, dict[str | None, Floats]] = {name: {} for name in cycle.stages}
        self._counted = {s for density in cycle.densities.values() for s in density.stages}

    def run(self) -> dict[str, Cohort]:
        """Return the next census."""
        for name, stage in self._cycle.stages.items():
            cohort = self._entered(name)
            if cohort.total:
                self._act(stage, cohort)
            if stage.within_year and name not in self._counted:
                del self._arrived[name]
        census = {name: self._landed(name) for name in self._cycle.census_stages}
        if sum(cohort.total for cohort in census.values()) > MOST_COUNT:
            raise TooManyError(
                f"there would be over {MOST_COUNT:g} individuals. {UNCHECKED_GROWTH}"
            )
        return census

    def _entered(self, stage: str) -> Cohort:
        """Those who act in a stage this year."""
        return self._census[stage] if stage in self._census else self._landed(stage)

    def _act(self, stage: Stage, cohort: Cohort) -> None:
        crowding = self._crowding(stage)
        if isinstance(cohort, Individuals):
            self._act_one_by_one(stage, cohort, crowding, with_fates=True)
            return
        counts = cohort.per_slot(len(self._slots))
        # Empty slots are left out, so that rates are never judged where nobody feels them.
        here: Indices | slice = slice(None) if counts.all() else np.flatnonzero(counts)
        conditions = self._given(crowding, here)
        varies = {n for n, attack in stage.attacks.items() if not attack.is_certain(conditions)}
        fates_vary = any(varies & rate.inputs for rate in stage.fate_rates)
        if varies:
            self._act_one_by_one(stage, cohort, crowding, with_fates=fates_vary)
            if fates_vary:
                return
        conditions = conditions.given({n: a.mean(conditions) for n, a in stage.attacks.items()})
        if not varies:
            for number, seeds in enumerate(stage.seeds):
                output = self._seed_output(
                    seeds, counts[here], conditions, f"{stage.name} {number}"
                )
                self._output_of(seeds)[here] += output
        if stage.fates:
            chances = stage.fate_chances(conditions)
            taken = self._share_out(f"{stage.name} fates", here, counts[here], chances)
            for fate, row in zip(stage.fates, taken, strict=True):
                self._send(stage, fate, here, row, crowding)

    def _crowding(self, stage: Stage) -> dict[str, Value]:
        crowding = {}
        felt = self._setup.densities_felt_by(stage)
        # Seeds still to land would add slots, so let them land before anything is counted.
        cohorts = {name: [self._entered(s) for s in d.stages] for name, d in felt.items()}
        for name, density in felt.items():
            first, *others = (cohort.per_slot(len(self._slots)) for cohort in cohorts[name])
            crowding[name] = density_around(
                self._setup.grid,
                density.radius,
                self._slots.cells,
                sum(others, first),
                leave_out=stage.name in density.stages,
            )
        return crowding

    def _given(self, crowding: Mapping[str, Value], slots: Indices | slice) -> Conditions:
        return self._conditions.given({n: v[slots] if v.ndim else v for n, v in crowding.items()})

    def _share_out(
        self, purpose: str, here: Indices | slice, counts: Counts, chances: list[Value]
    ) -> Counts:
        """A multinomial draw in each cell, over (outcome, cell)."""
        columns = max(np.size(chance) for chance in chances)
        table = np.empty((len(chances), columns))
        for row, chance in zip(table, chances, strict=True):
            row[:] = chance
        taken = np.empty((len(chances), counts.size), np.int64)
        key, cells = self._streams.key(purpose), self._slots.cells[here]
        self._threads.run(draw_multinomial, counts.size, key, cells, counts, table, taken)
        return taken

    def _send(
        self,
        stage: Stage,
        fate: Fate,
        here: Indices | slice,
        counts: Counts,
        crowding: Mapping[str, Value],
    ) -> None:
        """Move the individuals of an unsized stage that took one fate."""
        target = self._arrived[fate.to]
        if isinstance(target, Tally):
            if isinstance(here, slice):
                target.add(counts)
            else:
                target.per_slot(len(self._slots))[here] += counts
            return
        self._check_room(int(counts.sum()))

        def give_sizes(places: Indices, _: slice, rng: np.random.Generator) -> Arrivals:
            slots = places if isinstance(here, slice) else here[places]
            conditions = self._given(crowding, slots)
            attack = {name: attack.mean(conditions) for name, attack in stage.attacks.items()}
            return take_fate(fate, slots, conditions.given(attack), rng)

        for arrivals in self._in_chunks(Tally(counts), f"{stage.name} to {fate.to}", give_sizes):
            self._receive(arrivals)

    def _act_one_by_one(
        self, stage: Stage, cohort: Cohort, crowding: Mapping[str, Value], *, with_fates: bool
    ) -> None:
        if isinstance(cohort, Tally) and cohort.total > MOST_SINGLE_DRAWS:
            raise TooManyError(
                f"{cohort.total:.3g} plants would each need an attack draw. {UNCHECKED_GROWTH}"
            )
        sizes = cohort.sizes if isinstance(cohort, Individuals) else None
        for lives in self._in_chunks(
            cohort,
            stage.name,
            lambda slots, span, rng: live_stage(
                stage,
                slots,
                self._given(crowding, slots).given({} if sizes is None else {"size": sizes[span]}),
                rng,
                with_fates=with_fates,
            ),
        ):
            for seeds, means in zip(stage.seeds, lives.seed_means, strict=True):
                np.add.at(self._output_of(seeds), lives.slots, means)
            for arrivals in lives.arrivals:
                self._receive(arrivals)

    def _in_chunks(
        self,
        cohort: Cohort,
        purpose: str,
        work: Callable[[Indices, slice, np.random.Generator], _Result],
    ) -> Iterator[_Result]:
        """Call `work` on the slots of each chunk of individuals, with that chunk's own stream."""
        total = cohort.total
        listed = cohort.slots if isinstance(cohort, Individuals) else np.cumsum(cohort.counts)

        def chunk(first: int) -> _Result:
            span = slice(first, min(first + CHUNK, total))
            slots = (
                slots_between(listed, first, span.stop)
                if isinstance(cohort, Tally)
                else listed[span]
            )
            return work(slots, span, self._streams.generator(purpose, first // CHUNK))

        return self._threads.map(chunk, range(0, total, CHUNK))

    def _receive(self, arrivals: Arrivals) -> None:
        target = self._arrived[arrivals.to]
        if isinstance(target, Tally):
            target.per_slot(len(self._slots))
            target.add_at(arrivals.slots, 1)
        else:
            assert arrivals.sizes is not None
            target.add(arrivals.slots, arrivals.sizes)

    def _check_room(self, added: int) -> None:
        cohorts = [*self._census.values(), *self._arrived.values()]
        plants = added + sum(c.total for c in cohorts if isinstance(c, Individuals)) // 2
        if plants > self._workshop.most_plants:
            raise TooManyError(
                f"there would be about {plants:.3g} plants with a size of their own, and there is "
                f"room for {self._workshop.most_plants:.3g}. {UNCHECKED_GROWTH}"
            )

    def _seed_output(
        self, seeds: SeedOutput, counts: Counts, conditions: Conditions, purpose: str
    ) -> Value:
        """The mean seeds of each cell's like plants, whose gamma factors add up to one gamma."""
        mean = seeds.mean(conditions)
        with np.errstate(over="ignore"):
            if seeds.clumping is None:
                return mean * counts
            clumping = seeds.clumping(conditions)
            rng = self._streams.generator(f"{purpose} clumping")
            return mean * rng.gamma(clumping * counts, 1 / clumping)

    def _output_of(self, seeds: SeedOutput) -> Floats:
        """The running sum, by slot, of the mean seeds shed towards a stage by one kernel."""
        kernel = seeds.dispersal if seeds.dispersal in self._workshop.rains else None
        output = self._shed[seeds.to].get(kernel, np.zeros(0))
        if output.size < len(self._slots):
            output = np.concatenate([output, np.zeros(len(self._slots) - output.size)])
        self._shed[seeds.to][kernel] = output
        return output

    def _landed(self, stage: str) -> Cohort:
        """Everyone who has arrived in a stage, once the seeds shed towards it have fallen."""
        cohort = self._arrived[stage]
        while self._shed[stage]:
            kernel, output = self._shed[stage].popitem()
            assert isinstance(cohort, Tally)
            cohort.add(self._let_fall(output, kernel, f"{stage} by {kernel}"))
        return cohort

    def _let_fall(self, output: Floats, kernel: str | None, purpose: str) -> Counts:
        """The seeds that land and live, by slot."""
        with np.errstate(over="ignore"):
            if not output.sum() < MOST_COUNT:
                raise TooManyError(f"there would be over {MOST_COUNT:g} seeds. {UNCHECKED_GROWTH}")
        cells, landed = self._slots.cells[: output.size], Tally()
        if kernel is None:
            landed = Tally(
                poisson_by_cell(self._threads, self._streams.key(purpose), cells, output)
            )
        elif output.any():
            shedding = slice(None) if output.all() else np.flatnonzero(output)
            rain = self._workshop.rains[kernel]
            for where, counts in rain.fall(
                cells[shedding], output[shedding], self._streams, purpose
            ):
                landed.add_at(self._slots.admit(where), counts)
        habitat, counts = self._setup.grid.suitability, landed.per_slot(len(self._slots))
        if habitat is None or not counts.size:
            return counts
        chance = habitat.ravel()[self._slots.cells]
        return np.asarray(self._share_out(f"{purpose} habitat", slice(None), counts, [chance])[0])
