"""What the members of a stage do in one zone and one year: attack, seed output and fates."""

from collections.abc import Callable, Mapping
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from thistle_abm.engines.arrays.broods import Brood
from thistle_abm.engines.arrays.context import EngineContext
from thistle_abm.engines.arrays.draws import choose_fate
from thistle_abm.engines.arrays.fate_draw import WORTH_A_TABLE, FateDraw
from thistle_abm.engines.arrays.population import (
    SIZE,
    Counted,
    Individuals,
    StagePopulation,
    places_between,
)
from thistle_abm.engines.arrays.stage_outcome import StageOutcome, chained_maps, gathered
from thistle_abm.engines.arrays.threads import SPAN
from thistle_abm.engines.base.census import EventSample
from thistle_abm.engines.base.streams import Streams
from thistle_abm.errors import TooManyError
from thistle_abm.limits import MOST_SINGLE_DRAWS, UNCHECKED_GROWTH
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.rates import Conditions
from thistle_abm.model.sizes import NewSize
from thistle_abm.model.stages import Fate, SeedOutput, Stage
from thistle_abm.model.traits import Carried
from thistle_abm.numeric import Counts, Floats, Indices, Value
from thistle_abm.space import sites as sparse
from thistle_abm.space.grain import DENSITIES
from thistle_abm.space.sites import Sites

_Result = TypeVar("_Result")
_CHUNK = 32_768  # Individuals that share a random stream. Few enough to stay in the cache.
_SIZES_PROBED = 500
_VALUES_PROBED = 4096  # of all the traits together
_NO_KEY = np.uint64(0)
_CONSTANT: WeakKeyDictionary[LifeCycle, dict[object, Any]] = WeakKeyDictionary()


class ZoneYear:
    """One zone's life cycle, in one year's weather."""

    def __init__(
        self,
        context: EngineContext,
        cycle: LifeCycle,
        streams: Streams,
        zone: int,
        sample: EventSample | None,
        layers: Mapping[str, Floats],
    ) -> None:
        self._layers = layers
        self._made_shares: dict[str, float] = {}
        self._offspring_made, self._counting = 0.0, Lock()
        self._context, self._threads, self._sample = context, context.threads, sample
        self.cycle, self._streams = cycle, streams
        self.inputs = context.setup.local_inputs(cycle)
        self._constant = _CONSTANT.setdefault(cycle, {})
        if cycle.drivers or "conditions" not in self._constant:
            self._conditions = cycle.conditions(streams.weather(cycle))
            self._constant["conditions"] = self._conditions
        else:
            self._conditions = self._constant["conditions"]
        # Draws made by site differ between zones anyway. Those made in bulk need this to.
        self._tag = f" in zone {zone}" if zone else ""

    @property
    def conditions(self) -> Conditions:
        """The zone's parameters and this year's weather."""
        return self._conditions

    def layers_at(self, stage: str, sites: Sites) -> Mapping[str, Value]:
        """The layers that a stage's rates use, at some sites."""
        if not (names := self.inputs.layers(stage)):
            return {}
        cells = self._context.squares.cells_of(sites)
        return self.cycle.expressed({name: self._layers[name][cells] for name in names})

    def highest_survival(
        self,
        name: str,
        known: Mapping[str, Value] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
    ) -> float:
        """A bound on the chance of any fate, for a stage without attack draws.

        Args:
            name: The stage.
            known: The densities that have been measured, and are the same everywhere.
            ranges: The least and greatest value of each trait.
        """
        stage, known = self.cycle.stages[name], known or {}
        felt = self.inputs.densities(name).keys() - known.keys()
        ranges = {n: ends for n, ends in (ranges or {}).items() if n in stage.inputs}
        if len(ranges) + bool(stage.mesh) + bool(ranges and felt) > 2 or self.inputs.layers(name):
            return 1.0  # There are too many ways to differ to try them all.

        def bound() -> float:
            conditions = self._conditions.given(known) if known else self._conditions
            points = int(_VALUES_PROBED ** (1 / (len(ranges) + bool(felt or stage.mesh) or 1)))
            axes = {trait: np.linspace(*ends, points) for trait, ends in ranges.items()}
            if mesh := stage.mesh:
                axes[SIZE] = np.r_[mesh.sizes, np.linspace(mesh.lower, mesh.upper, _SIZES_PROBED)]
            if axes:
                values = (each.reshape(-1, 1) for each in np.meshgrid(*axes.values()))
                own = self.cycle.expressed(dict(zip(axes, values, strict=True)))
                conditions = conditions.given(own)
                conditions.checked = not ranges  # Few plants, or none, have a trait's ends.
            uncrowded = float(np.max(sum(stage.fate_chances(conditions))))
            if ranges and not 0 <= uncrowded <= 1:
                return 1.0
            if axes:  # Survival may peak between two of the values probed.
                uncrowded = min(1.05 * uncrowded, 1)
            if not felt:
                return uncrowded
            probes = conditions.given(dict.fromkeys(felt, DENSITIES))
            probes.checked = False
            falls = np.all(np.diff(sum(stage.fate_chances(probes), 0 * DENSITIES)) <= 1e-15)
            return uncrowded if len(felt) == 1 and falls else 1.0

        if known or ranges:
            return bound()
        return self._cached_if_constant(stage, ("survival", bool(felt)), bound)

    def advance_stage(
        self,
        name: str,
        members: StagePopulation,
        crowding: Mapping[str, Value],
        made_shares: Mapping[str, float],
    ) -> StageOutcome:
        """Let the zone's members of a stage be attacked, shed their seeds and take their fates.

        `made_shares` holds, for this stage and any that its offspring enter with a size, the share
        of the seeds bound for it that are made at all.
        """
        self._made_shares |= made_shares
        stage, outcome, made_share = self.cycle.stages[name], StageOutcome(), made_shares[name]
        if isinstance(members, Individuals):
            self._one_by_one(stage, members, crowding, outcome, made_share, with_fates=True)
            return outcome

        def uncertain() -> tuple[bool, bool]:
            """Whether attack differs between plants, and whether their fates then do."""
            conditions = self._conditions.given(crowding)
            drawn = {n for n, draw in stage.attacks.items() if not draw.is_certain(conditions)}
            return bool(drawn), bool(drawn) and any(drawn & r.inputs for r in stage.fate_rates)

        varies = fates_vary = False
        if stage.attacks:
            varies, fates_vary = (
                uncertain() if crowding else self._cached_if_constant(stage, "attack", uncertain)
            )
        if varies:
            self._one_by_one(stage, members, crowding, outcome, made_share, with_fates=fates_vary)
        if not fates_vary:
            self._together(stage, members, crowding, outcome, made_share, with_seeds=not varies)
        return outcome

    def _cached_if_constant(
        self, stage: Stage, about: object, work: Callable[[], _Result]
    ) -> _Result:
        """Something of an uncrowded stage, which without weather need be worked out only once."""
        if self.inputs.changes_by_year(stage.name):
            return work()
        key = stage.name, about
        if key not in self._constant:
            self._constant[key] = work()
        result: _Result = self._constant[key]
        return result

    def _given(self, crowding: Mapping[str, Value], places: Indices | slice) -> Conditions:
        if not crowding:
            return self._conditions
        return self._conditions.given({n: v[places] if v.ndim else v for n, v in crowding.items()})

    def _together(
        self,
        stage: Stage,
        members: Counted,
        crowding: Mapping[str, Value],
        outcome: StageOutcome,
        made_share: float,
        *,
        with_seeds: bool,
    ) -> None:
        """Plants that are alike within a site shed seeds as one, and share out their fates."""
        outputs = stage.seeds if with_seeds else ()
        key = self._streams.key(f"{stage.name} fates") if stage.fates else _NO_KEY
        sized_fates = any(fate.size for fate in stage.fates)

        def prepare(span: slice) -> tuple[Conditions, FateDraw]:
            conditions = stage.at_mean_attack(self._given(crowding, span))
            chances = stage.fate_chances(conditions)
            chances = chances if made_share == 1 else [each / made_share for each in chances]
            return conditions, FateDraw(chances, members.counts[span], self._threads)

        def act(span: slice) -> tuple[list[Any], dict[int, tuple[Sites, Counts]]]:
            first, sites, counts = span.start, members.sites[span], members.counts[span]
            conditions, draw = everywhere or prepare(span)
            means = []
            for number, output in enumerate(outputs):
                purpose = f"{stage.name} {number} clumping{self._tag}"
                is_drawn = output.clumping or output.size
                rng = self._streams.generator(purpose, first // SPAN) if is_drawn else None
                totals = output.draw_total(conditions, counts, rng)
                means.append(self._shed(output, sites, totals, {}, conditions, rng))
            # Those who are yet to be given a size are kept by their place among the members.
            places = np.arange(first, first + sites.size) if sized_fates else sites
            return means, {
                fate: sparse.collapsed(places if stage.fates[fate].size else sites, taken)
                for fate, taken in draw.takers(key, sites, counts)
            }

        if any(density.ndim for density in crowding.values()):
            everywhere = None
        elif crowding or members.sites.size >= WORTH_A_TABLE:
            everywhere = prepare(slice(None))
        else:
            everywhere = self._cached_if_constant(stage, made_share, lambda: prepare(slice(None)))
        spans = self._threads.in_spans(act, members.sites.size)
        for number, output in enumerate(outputs):
            outcome.add_shed(output, [means[number] for means, _ in spans], self._threads)
        for number, fate in enumerate(stage.fates):
            if parts := [taken.pop(number) for _, taken in spans if number in taken]:
                likely = None if fate.size or members.sites[-1] >= sparse.MERGED else members.sites
                takers = Counted(*chained_maps(parts, self._threads, likely))
                groups: list[StagePopulation] = [takers]
                if fate.size:
                    groups = self._give_sizes(stage, fate, members.sites, takers, crowding)
                outcome.add_takers(fate, groups)
        if outputs and self._sample and self._is_sampled(stage, members.total):
            self._note_flowering(stage, members.sites.repeat(members.counts), None, {}, {})

    def _shed(
        self,
        output: SeedOutput,
        sites: Sites,
        means: Floats,
        carried: Carried,
        conditions: Conditions,
        rng: np.random.Generator | None,
    ) -> tuple[Sites, Floats] | Brood:
        """Some parents' brood, the sparse map of their mean seeds, or their young with sizes."""
        if self.cycle.stages[output.to].species in self._context.setup.followed_by_parent:
            return Brood(output, self.cycle, sites, means, carried, conditions)
        if output.size is None:
            return sparse.collapsed(sites, means)
        assert rng is not None
        means = means * self._made_shares[output.to]
        with self._counting:
            self._offspring_made += float(means.sum())
            self._context.check_sized(self._offspring_made)
        parents = np.arange(sites.size).repeat(rng.poisson(means))
        return _draw_sizes(output.size, sites[parents], conditions.of(parents), rng)

    def _give_sizes(
        self, stage: Stage, fate: Fate, sites: Sites, takers: Counted, crowding: Mapping[str, Value]
    ) -> list[StagePopulation]:
        """Turn counted individuals, listed by their place in `sites`, into ones with sizes."""
        self._context.check_sized(takers.total)
        rates = (*fate.size_rates, *stage.attack_rates)
        needed = {n: d for n, d in crowding.items() if any(n in rate.inputs for rate in rates)}

        def take(places: Indices, rng: np.random.Generator) -> tuple[Sites, Floats]:
            conditions = stage.at_mean_attack(self._given(needed, takers.sites[places]))
            return _draw_sizes(fate.size, sites[takers.sites[places]], conditions, rng)

        return gathered(fate, self._in_chunks(takers, f"{stage.name} to {fate.to}", take))

    def _one_by_one(
        self,
        stage: Stage,
        members: StagePopulation,
        crowding: Mapping[str, Value],
        outcome: StageOutcome,
        made_share: float,
        *,
        with_fates: bool,
    ) -> None:
        """Draw the attack, seed output and fate of individuals that differ from one another."""
        total, fates = members.total, stage.fates if with_fates else ()
        if isinstance(members, Counted) and total > MOST_SINGLE_DRAWS:
            raise TooManyError(
                f"{total:.3g} plants would each need an attack draw. {UNCHECKED_GROWTH}"
            )
        noted = bool(stage.seeds) and self._is_sampled(stage, total)

        def live(places: Indices | slice, rng: np.random.Generator) -> tuple[Any, ...]:
            sites, conditions = members.sites[places], self._given(crowding, places)
            own = members.only(places).columns if isinstance(members, Individuals) else {}
            conditions, sizes = conditions.given(self.cycle.expressed(own)), own.get(SIZE)
            carried = {name: values for name, values in own.items() if name != SIZE}
            attack = stage.draw_attack(conditions, rng, sites.size)
            conditions = conditions.given(attack)
            taken: list[Any] = []
            hatched = []
            for eggs in stage.hatching:
                hosts = np.flatnonzero(attack[eggs.name] > 0)
                insects = eggs.draw_hatching(conditions.of(hosts), rng)
                hatched.append(sparse.collapsed(sites[hosts], insects))
            means = []
            for output in stage.seeds:
                each = output.draw_mean(conditions, rng, sites.size) + 0.0 * sites
                means.append(self._shed(output, sites, each, carried, conditions, rng))
            if fates:
                draws = rng.random(sites.size)
                if made_share < 1:
                    draws *= made_share
                for fate, chance in zip(fates, stage.fate_chances(conditions), strict=True):
                    chosen = choose_fate(draws, np.atleast_1d(chance))
                    own = conditions.of(chosen) if fate.size else conditions
                    if carried and self.cycle.heredity_of(fate.to):
                        chosen, grown = _draw_sizes(fate.size, chosen, own, rng)
                        kept = {name: values[chosen] for name, values in carried.items()}
                        kept |= {SIZE: grown} if fate.size else {}
                        taken.append(Individuals(sites[chosen], kept))
                    else:
                        taken.append(_draw_sizes(fate.size, sites[chosen], own, rng))
            return means, taken, hatched, (sites, sizes, attack, carried) if noted else None

        means, taken, hatched, seen = zip(*self._in_chunks(members, stage.name, live), strict=True)
        for output, parts in zip(stage.seeds, zip(*means, strict=True), strict=True):
            outcome.add_shed(output, parts, self._threads)
        for fate, parts in zip(fates, zip(*taken, strict=True), strict=True):
            outcome.add_takers(fate, gathered(fate, parts))
        for eggs, parts in zip(stage.hatching, zip(*hatched, strict=True), strict=True):
            outcome.leaving.append((eggs, Counted(*chained_maps(parts, self._threads))))
        for chunk in seen if noted else ():
            self._note_flowering(stage, *chunk)

    def _in_chunks(
        self,
        members: StagePopulation,
        purpose: str,
        work: Callable[[Any, np.random.Generator], _Result],
    ) -> list[_Result]:
        """Call `work` on the places of each chunk of individuals, with that chunk's own stream."""
        total = members.total
        ends = members.counts.cumsum() if isinstance(members, Counted) else None

        def chunk(first: int) -> _Result:
            last = min(first + _CHUNK, total)
            places = slice(first, last) if ends is None else places_between(ends, first, last)
            return work(places, self._streams.generator(purpose + self._tag, first // _CHUNK))

        return self._threads.map(chunk, range(0, total, _CHUNK))

    def _is_sampled(self, stage: Stage, plants: int) -> bool:
        is_focal = stage.species == self.cycle.focal.name
        return bool(self._sample and is_focal and self._sample.has_room(plants))

    def _note_flowering(
        self,
        stage: Stage,
        sites: Sites,
        sizes: Floats | None,
        attack: Mapping[str, Value],
        carried: Carried,
    ) -> None:
        assert self._sample is not None
        traits = {name: carried[name] for name in self.cycle.traits_of(stage.name)}
        self._sample.flowering_at_sites.append((stage.name, sites, sizes, attack, traits))


def _draw_sizes(
    size: NewSize | None, sites: Sites, conditions: Conditions, rng: np.random.Generator
) -> tuple[Sites, Floats]:
    """Give any new sizes to some individuals, and drop those that die of them."""
    if size is None:
        return sites, np.zeros(0)
    sizes = size.draw(conditions, rng, sites.size)
    lost = np.isnan(sizes)
    return (sites[~lost], sizes[~lost]) if lost.any() else (sites, sizes)
