"""What the individuals of one zone do when their stage's turn comes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from thistle_abm.engines.arrays.counted import WORTH_A_TABLE, FateDraw
from thistle_abm.engines.arrays.one_by_one import CHUNK, Arrivals, live_stage, take_fate
from thistle_abm.engines.arrays.population import Cohort, Individuals, Tally, slots_between
from thistle_abm.engines.arrays.seedfall import Seedfall
from thistle_abm.engines.arrays.workshop import Workshop
from thistle_abm.engines.base.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.base.witness import Flowering, Witness
from thistle_abm.errors import TooManyError
from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Fate, Stage
from thistle_abm.numeric import Counts, Indices, Value

_Result = TypeVar("_Result")
_SPAN = 65_536  # Slots worked on together. It is fixed, so threads cannot change a result.
_SETTLED: WeakKeyDictionary[Stage, dict[object, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Books:
    """What all zones share during a year.

    Attributes:
        census: Who was there at its start.
        arrived: Who has entered each stage so far.
        viable: The share of the seeds shed towards a stage that are made at all. Seeds that would
            only land and die never are, which Poisson thinning makes exact.
    """

    census: Mapping[str, Cohort]
    arrived: dict[str, Cohort]
    seedfall: Seedfall
    witness: Witness | None
    viable: dict[str, float] = field(default_factory=dict)


class Turn:
    """One zone's life cycle, in one year's weather."""

    def __init__(
        self, workshop: Workshop, books: Books, cycle: LifeCycle, streams: Streams, zone: int
    ) -> None:
        self._workshop, self._slots, self._threads = workshop, workshop.slots, workshop.threads
        self._census, self._arrived, self._viable = books.census, books.arrived, books.viable
        self._seedfall, self._witness = books.seedfall, books.witness
        self._cycle, self._streams = cycle, streams
        self._conditions = cycle.conditions(streams.weather(cycle))
        # Draws made by cell differ between zones anyway. Those made in bulk need this to.
        self._tag = f" in zone {zone}" if zone else ""

    def survival(self, stage: str) -> float:
        """The chance of any fate, for a stage whose members are all alike."""
        own = self._cycle.stages[stage]
        return self._settled(own, "lives", lambda: float(sum(own.fate_chances(self._conditions))))

    def _settled(self, stage: Stage, about: object, work: Callable[[], _Result]) -> _Result:
        """Something of an uncrowded stage, which without weather need be worked out only once."""
        if self._cycle.drivers:
            return work()
        kept = _SETTLED.setdefault(stage, {})
        if about not in kept:
            kept[about] = work()
        result: _Result = kept[about]
        return result

    def act(self, name: str, cohort: Cohort, crowding: Mapping[str, Value]) -> None:
        """Let the zone's members of a stage be attacked, shed their seeds and take their fates."""
        if isinstance(cohort, Individuals):
            self._act_one_by_one(self._cycle.stages[name], cohort, crowding, with_fates=True)
        else:
            self._act(self._cycle.stages[name], cohort, crowding)

    def _given(self, crowding: Mapping[str, Value], slots: Indices) -> Conditions:
        return self._conditions.given({n: v[slots] if v.ndim else v for n, v in crowding.items()})

    def _act(self, stage: Stage, cohort: Tally, crowding: Mapping[str, Value]) -> None:
        counts = cohort.per_slot(len(self._slots))
        varies = set[str]()
        if stage.attacks:
            conditions = self._given(crowding, np.flatnonzero(counts) if crowding else counts[:0])

            def uncertain() -> set[str]:
                return {n for n, draw in stage.attacks.items() if not draw.is_certain(conditions)}

            varies = uncertain() if crowding else self._settled(stage, "attack", uncertain)
        fates_vary = any(varies & rate.inputs for rate in stage.fate_rates)
        if varies:
            self._act_one_by_one(stage, cohort, crowding, with_fates=fates_vary)
        if not fates_vary:
            self._act_together(stage, counts, crowding, with_seeds=not varies)

    def _act_together(
        self, stage: Stage, counts: Counts, crowding: Mapping[str, Value], *, with_seeds: bool
    ) -> None:
        """Plants that are alike within a cell shed seeds as one, and share out their fates."""
        outputs = [
            self._seedfall.output_of(seeds, self._cycle) for seeds in stage.seeds if with_seeds
        ]
        takers = [self._arrived[fate.to] if fate.size is None else Tally() for fate in stage.fates]
        targets = [taker.per_slot(counts.size) for taker in takers]
        key, viable = self._streams.key(f"{stage.name} fates"), self._viable.get(stage.name, 1)

        def prepare(felt: Mapping[str, Value], among: Counts) -> tuple[Conditions, FateDraw]:
            conditions = stage.at_mean_attack(self._conditions.given(felt))
            chances = stage.fate_chances(conditions)
            chances = [chance / viable for chance in chances] if viable != 1 else chances
            return conditions, FateDraw(chances, among)

        def act(first: int) -> None:
            span = slice(first, first + _SPAN)
            here = counts[span]
            if not here.any():
                return
            # Empty cells borrow an occupied one's crowding, so no rate is judged where nobody is.
            conditions, draw = everywhere or prepare(
                {
                    n: np.where(here > 0, v[span], v[span][here.argmax()]) if v.ndim else v
                    for n, v in crowding.items()
                },
                here,
            )
            for number, output in enumerate(outputs):
                purpose = f"{stage.name} {number} clumping{self._tag}"
                clumped = stage.seeds[number].clumping
                rng = self._streams.generator(purpose, first // _SPAN) if clumped else None
                output[span] += stage.seeds[number].draw_total(conditions, here, rng)
            draw.share_out(key, self._slots.cells[span], here, [target[span] for target in targets])

        local = any(density.ndim for density in crowding.values())
        if crowding or counts.size >= WORTH_A_TABLE:
            everywhere = None if local else prepare(crowding, counts)
        else:
            everywhere = self._settled(stage, viable, lambda: prepare({}, counts))
        if counts.size <= _SPAN:
            act(0)
        else:
            deque(self._threads.map(act, range(0, counts.size, _SPAN)), maxlen=0)
        if outputs and self._witness and self._witness.has_room(int(counts.sum())):
            self._witness.flowering.append(
                Flowering(stage.name, np.repeat(self._slots.cells, counts), None, {})
            )
        for fate, taker in zip(stage.fates, takers, strict=True):
            if fate.size:
                self._give_sizes(stage, fate, taker, crowding)

    def _give_sizes(
        self, stage: Stage, fate: Fate, takers: Cohort, crowding: Mapping[str, Value]
    ) -> None:
        """Turn counted individuals into ones with sizes of their own."""
        self._check_room(takers.total)

        def take(slots: Indices, _: slice, rng: np.random.Generator) -> Arrivals:
            needed = {
                n: d
                for n, d in crowding.items()
                if any(n in r.inputs for r in (*fate.size_rates, *stage.attack_rates))
            }
            return take_fate(fate, slots, stage.at_mean_attack(self._given(needed, slots)), rng)

        for arrivals in self._in_chunks(takers, f"{stage.name} to {fate.to}", take):
            self._receive(arrivals)

    def _act_one_by_one(
        self, stage: Stage, cohort: Cohort, crowding: Mapping[str, Value], *, with_fates: bool
    ) -> None:
        total = cohort.total
        if isinstance(cohort, Tally) and total > MOST_SINGLE_DRAWS:
            raise TooManyError(
                f"{total:.3g} plants would each need an attack draw. {UNCHECKED_GROWTH}"
            )
        sizes = cohort.sizes if isinstance(cohort, Individuals) else None
        witness = (
            self._witness
            if stage.seeds and self._witness and self._witness.has_room(total)
            else None
        )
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
                np.add.at(self._seedfall.output_of(seeds, self._cycle), lives.slots, means)
            for arrivals in lives.arrivals:
                self._receive(arrivals)
            if witness:
                cells = self._slots.cells[lives.slots]
                witness.flowering.append(Flowering(stage.name, cells, lives.sizes, lives.attack))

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
            return work(slots, span, self._streams.generator(purpose + self._tag, first // CHUNK))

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
