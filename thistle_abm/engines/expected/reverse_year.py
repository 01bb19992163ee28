"""One year of the spatial projection, backwards: the adjoint of `GridProjection.step`.

A *value* is the derivative of some later total with respect to a number. The year is run once more
while its events are noted, and then each event passes values back from its results to its inputs.
The mesh, and the cells that treatments choose, are held as they were.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.base.treatment import Treatment
from thistle_abm.engines.base.zoning import Zoning
from thistle_abm.engines.expected.flows import weighted_sum
from thistle_abm.engines.expected.mesh import Founders, Refit
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.engines.expected.treating import Place
from thistle_abm.engines.expected.zone import Zone
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Value
from thistle_abm.theory.matrices import Flow

_STEP = 1e-6  # of a density, for the slope of the rates that feel it
_SPARSE = 1e-3  # per m². The step is no smaller than it is at this density.
_NOBODY = 1e-12  # per m². Rates are taken to be the same at any lower density.
ByStage = dict[str, Floats]


@dataclass(eq=False)
class _Landing:
    """One fall of seeds towards a stage.

    Attributes:
        shed: For each zone and kernel, the seeds over (square, size).
        arrived: For each zone, the value of a seed that has landed and lived.
        known: The values of seeds as they are shed, by kernel and mix of sizes.
    """

    shed: Mapping[Zone, Mapping[Kernel | None, Floats]]
    arrived: Mapping[Zone, Floats]
    known: dict[tuple[Kernel | None, bytes], dict[Zone, Floats]] = field(default_factory=dict)


@dataclass(eq=False)
class _Values:
    """Values as they stand, part of the way back through a year in one kind of weather.

    Attributes:
        arrived: Of one who has arrived in each stage of each zone.
        acting: Of one who is in a census stage of each zone at the start, through what it does.
        crowding: The same over the whole mesh, through the densities that count it.
        levels: Of each density, in each square.
        landings: The next fall of seeds towards each stage.
    """

    arrived: dict[Zone, ByStage]
    acting: dict[Zone, ByStage]
    crowding: ByStage
    levels: dict[Density, Floats] = field(default_factory=dict)
    landings: dict[str, _Landing] = field(default_factory=dict)


class ReversibleProjection(GridProjection):
    """A projection that can be copied at a census, and pass values back through its next year.

    It does not follow insects that lay eggs.

    Args:
        setup: What to project.
        probed: Further treatments. They act nowhere, but what they would avert is worked out.

    Attributes:
        refits: How the mesh has changed since the last year was run.
    """

    def __init__(self, setup: Setup, probed: Sequence[Treatment] = ()) -> None:
        self.refits: tuple[Refit, ...] = ()
        self._events: list[Callable[[_Values], None]] | None = None
        self._levels: dict[Density, Value] = {}
        self._zones: list[Zone] = []
        self._probe_zones: list[Zone] = []
        self._probed = probed
        zoning = setup.zoning or Zoning(setup.cycle)
        self._probing = zoning.with_treatments((*zoning.treatments, *probed))
        super().__init__(setup)

    def _own_maps(self) -> list[Floats]:
        # With any map at all, every place has a square of its own.
        worth = self._setup.harm.worth
        return [np.zeros(self._setup.grid.cell_count, np.float32) if worth is None else worth]

    def copy(self) -> Self:
        """Itself as it is now. No step changes an array that it holds, so they are shared."""
        own = copy.copy(self)
        own.mesh = copy.copy(self.mesh)
        own._landing = self._landing.on(own.mesh)
        return own

    def _through_year(self, zones: list[Zone]) -> None:
        if self._events is None:
            self.refits = ()
        super()._through_year(zones)

    def _refit(
        self,
        numbers: Sequence[Floats],
        founders: Sequence[Founders],
        foreseen: tuple[Floats, Floats] | None = None,
    ) -> list[Floats]:
        before, fitted = self.mesh.layout, super()._refit(numbers, founders, foreseen)
        self.refits = (*self.refits, Refit(before, self.mesh.layout, founders))
        return fitted

    def refits_back(self, values: ByStage) -> tuple[ByStage, dict[Introduction, float]]:
        """The values before its `refits`, and those of the introductions that they added."""
        joined = np.concatenate([each.T for each in values.values()]).T
        added: dict[Introduction, float] = {}
        for refit in reversed(self.refits):
            joined, own = self.mesh.follow_back(joined, refit)
            added |= own
        return {name: joined[:, rows] for name, rows in self._cycle.rows.items()}, added

    def step_back(self, following: ByStage) -> tuple[ByStage, dict[str, ByStage]]:
        """The values now, from those at the year's end; and what each probed treatment averts.

        Both are on the mesh as this leaves it: after the year's releases, which are its `refits`.
        """
        self.refits = ()
        places = self._begin_year()
        probes = self._probes(places)
        totals = {name: self._nobody(name) for name in self.numbers}
        averted = {name: {s: self._nobody(s) for s in self.numbers} for name, _, _ in probes}
        for weight, zones in self._zones_by_weather([*places, *(p for _, _, p in probes)]):
            values = self._year_back(zones[: len(places)], zones[len(places) :], following)
            for stage, total in totals.items():
                total += weight * values.crowding[stage]
                are_plants = stage in self._cycle.plant_stages
                for zone in zones[: len(places)]:
                    chance = _chance(zone, are_plants=are_plants)
                    total[zone.squares] += weight * chance * values.acting[zone][stage]
                for (name, number, _), probe in zip(probes, zones[len(places) :], strict=True):
                    less = values.acting[zones[number]][stage] - values.acting[probe][stage]
                    chance = _chance(zones[number], are_plants=True)
                    averted[name][stage][probe.squares] += weight * chance * less
        return totals, averted

    def _probes(self, places: list[Place]) -> list[tuple[str, int, Place]]:
        """For each probed treatment and each place by number, that place under it, with nobody."""
        own, probes = len(self._setup.treatments), []
        for bit, treatment in enumerate(self._probed, own):
            for number, place in enumerate(places if treatment.strength(self.year) else ()):
                cover, bits = divmod(place.zone, 1 << own)
                zone = cover << own + len(self._probed) | bits | 1 << bit
                cycle, never = self._probing.cycle(zone, self.year), np.zeros((1, 1))
                probe = Place(cycle, place.squares, zone, never, never)
                probes.append((treatment.name, number, probe))
        return probes

    def _year_back(self, zones: list[Zone], probes: list[Zone], following: ByStage) -> _Values:
        self._events, self._levels, self._zones, self._probe_zones = [], {}, zones, probes
        self._through_year(zones)
        for stage in self.numbers:  # The next census itself is not needed.
            self._note_landing(stage, zones)
        events, self._events = self._events, None
        values = _Values({}, {}, {name: self._nobody(name) for name in self.numbers})
        for zone in (*zones, *probes):
            count = None if isinstance(zone.squares, slice) else zone.squares.size
            nothing = {s: self._nobody(s, count) for s in self._cycle.stages if s not in following}
            values.arrived[zone] = nothing | {s: own[zone.squares] for s, own in following.items()}
            values.acting[zone] = {}
        while events:
            events.pop()(values)
        self._levels, self._zones, self._probe_zones = {}, [], []
        return values

    def _density(self, density: Density, counted: Floats) -> Value:
        level = super()._density(density, counted)
        if self._events is not None:
            self._levels[density] = level
            self._events.append(partial(self._density_back, density))
        return level

    def _density_back(self, density: Density, values: _Values) -> None:
        if density not in values.levels:
            return
        species = self._species_of[density.stages[0]]
        each = self.mesh.density_back(density, values.levels.pop(density), species)
        column = np.broadcast_to(each, self._size)[:, None]
        for stage in density.stages:
            if stage in self.numbers:
                values.crowding[stage] += column
                continue
            for zone, own in values.arrived.items():
                own[stage] = own[stage] + column[zone.squares]

    def _act(self, stage: str, zone: Zone, felt: Mapping[str, Value]) -> None:
        super()._act(stage, zone, felt)
        if self._events is not None:
            self._events.append(partial(self._act_back, stage, zone, felt))
            for probe in self._probe_zones if zone is self._zones[-1] else ():
                self._events.append(partial(self._act_back, stage, probe, None))

    def _felt_in_probe(self, stage: str, probe: Zone) -> dict[str, Value]:
        felt = self._setup.local_inputs(probe.cycle).densities(stage)
        for density in set(felt.values()) - self._levels.keys():  # A treatment may bring its own.
            counted = np.zeros(self._size)
            for zone in self._zones:
                counted[zone.squares] += sum(
                    self._acting(s, zone).sum(axis=1) for s in density.stages
                )
            self._levels[density] = self._density(density, counted)
        own = {name: probe.of(self._levels[density]) for name, density in felt.items()}
        return own | dict(self._layers_felt(stage, probe))

    def _act_back(
        self, stage: str, zone: Zone, felt: Mapping[str, Value] | None, values: _Values
    ) -> None:
        """Without what was `felt`, the zone is a probe, in which nobody really acted."""
        densities = self._setup.local_inputs(zone.cycle).densities(stage)
        is_probe, felt = felt is None, self._felt_in_probe(stage, zone) if felt is None else felt
        value_in = partial(self._value_of_acting, stage, zone, values)
        everywhere = np.ones((len(values.arrived[zone][stage]), 1), np.bool_)
        local = [each for each in felt.values() if each.ndim]
        if local and not self._layers_felt(stage, zone):
            # Most of a large map is empty, and there one set of rates serves every square.
            crowded = np.any([each > _NOBODY for each in local], axis=0)[:, None]
            empty = {name: np.float64(0) if each.ndim else each for name, each in felt.items()}
            own = np.where(crowded, value_in(crowded, felt), value_in(everywhere, empty))
        else:
            own = value_in(everywhere, felt)
        if stage in self.numbers:
            values.acting[zone][stage] = own
        else:
            values.arrived[zone][stage] = values.arrived[zone][stage] + own
        if is_probe or not densities or self._setup.harm.credit == "descendants":
            return
        acting = self._acting(stage, zone)
        for name, density in densities.items():
            step = _STEP * np.maximum(felt[name], _SPARSE)
            denser = value_in(acting, {**felt, name: felt[name] + step})
            slopes = (acting * (denser - own)).sum(axis=1) / step
            values.levels.setdefault(density, np.zeros(self._size))[zone.squares] += slopes

    def _value_of_acting(
        self, stage: str, zone: Zone, values: _Values, wanted: Value, felt: Mapping[str, Value]
    ) -> Floats:
        """Over (square, size): that of all that one individual leaves, at least where `wanted`."""
        total = np.zeros_like(values.arrived[zone][stage])
        for squares, flow in self._flows_of(stage, zone, wanted, felt):
            sizes = flow.sizes
            if not (flow.born or flow.dispersal):
                after = values.arrived[zone][flow.to][squares]
            else:
                mixes, sizes = _mixes_of_sizes(flow)
                shed = partial(self._value_shed, flow.to, values, zone.kernel_of(flow))
                after = np.column_stack([shed(mix)[zone][squares] for mix in mixes])
            if sizes is not None:
                after = after @ sizes.T if sizes.ndim == 2 else (sizes @ after[..., None])[..., 0]
            total[squares] += flow.amount * after
        return total

    def _land(self, stage: str, zones: list[Zone]) -> None:
        self._note_landing(stage, zones)
        super()._land(stage, zones)

    def _note_landing(self, stage: str, zones: list[Zone]) -> None:
        if self._events is not None:
            shed = {zone: dict(zone.shed.get(stage, {})) for zone in zones}
            self._events.append(partial(self._land_back, stage, shed))

    @staticmethod
    def _land_back(
        stage: str, shed: Mapping[Zone, Mapping[Kernel | None, Floats]], values: _Values
    ) -> None:
        values.landings[stage] = _Landing(
            shed, {z: own[stage] for z, own in values.arrived.items()}
        )

    def _value_shed(
        self, stage: str, values: _Values, kernel: Kernel | None, mix: Floats
    ) -> dict[Zone, Floats]:
        """That of a seed with this `mix` of sizes, as it is shed in each square of each zone."""
        landing, species = values.landings[stage], self._species_of[stage]
        if (key := (kernel, mix.tobytes())) in landing.known:
            return landing.known[key]
        staying, arriving = (
            {z: weighted_sum(own, mix) for z, own in landing.arrived.items()},
            np.zeros(self._size),
        )
        for zone, own in staying.items():
            arriving[zone.squares] += own * _chance(zone, are_plants=False)[:, 0]
        habitat, at_home = self.mesh.habitat[species], self.mesh.habitat_at_home[species]
        if habitat is not None and at_home is not None:
            arriving *= habitat
            staying = {zone: own * at_home[zone.squares] for zone, own in staying.items()}
        if carriages := self._landing.carriages_to(stage):
            left, carried = np.ones(self._size), np.zeros(self._size)
            for carriage in carriages:
                carried += left * (carriage.set_down.T @ arriving)
                left *= carriage.left
            arriving = arriving * left + carried
            staying = {z: own * left[z.squares] + carried[z.squares] for z, own in staying.items()}
        if kernel is not None:
            shed = {
                z: weighted_sum(own[kernel], np.sign(mix))
                for z, own in landing.shed.items()
                if kernel in own
            }
            staying = self._flights_back(kernel, shed, arriving, staying, species)
        landing.known[key] = staying
        return staying

    def _flights_back(
        self,
        kernel: Kernel,
        shed: Mapping[Zone, Floats],
        arriving: Floats,
        staying: Mapping[Zone, Floats],
        species: int,
    ) -> dict[Zone, Floats]:
        """The values of shed seeds, from those of one `arriving` in a cell and one `staying` in it.

        As `SeedLanding` has it, a zone's stayers are some share of all that land in their cell.
        """
        gains = {}  # of staying over arriving, in each square of the mesh
        for zone, own in staying.items():
            gains[zone] = np.zeros(self._size)
            gains[zone][zone.squares] = own - arriving[zone.squares]
        if not any(gain.any() for gain in gains.values()):
            back = self.mesh.landings_back(kernel, arriving, species)
            return {zone: back[zone.squares] for zone in staying}
        output = np.zeros(self._size)
        for zone, own in shed.items():
            output[zone.squares] += own
        landed, stays = (
            self.mesh.landings(kernel, output, species),
            self._landing.share_staying(kernel),
        )
        if not self._setup.zoning:  # Each square then stands alone, and only one zone sheds.
            all_stay = stays * output > landed
            of_landed = arriving + sum(gains[zone] for zone in shed) * all_stay
            back = self.mesh.landings_back(kernel, of_landed, species)
            return {zone: back + stays * gain * ~all_stay for zone, gain in gains.items()}
        groups = self.mesh.cell_groups
        by_cell = partial(np.bincount, groups)
        outputs, totals = by_cell(output), by_cell(landed)
        all_stay = stays * outputs > totals
        weights = np.where(totals[groups] > 0, landed, 1)
        weights = weights / by_cell(weights)[groups]
        means = {zone: by_cell(gain * weights) for zone, gain in gains.items()}
        whole = np.where(all_stay, outputs, totals / (stays or 1e-300))
        of_landed, mean_of_all = arriving.copy(), np.zeros(totals.size)
        for zone, own in shed.items():
            seeds = np.bincount(groups[zone.squares], own, totals.size)
            shares = np.divide(seeds, whole, out=np.zeros(seeds.size), where=whole > 0)
            of_landed += shares[groups] * (gains[zone] - (means[zone] * ~all_stay)[groups])
            mean_of_all += shares * means[zone] * all_stay
        back = self.mesh.landings_back(kernel, of_landed, species)
        kept = np.divide(totals, outputs, out=np.full(totals.size, stays), where=all_stay)
        return {
            zone: (back + (kept * (mean - mean_of_all))[groups])[zone.squares]
            for zone, mean in means.items()
        }


def _chance(zone: Zone, *, are_plants: bool) -> Floats:
    chance = zone.place.chance(are_plants=are_plants)
    return np.ones((1, 1)) if chance is None else chance


def _mixes_of_sizes(flow: Flow) -> tuple[Floats, Floats | None]:
    """The mixes of seed sizes that must each be flown, and the flow's `sizes` in terms of them."""
    if flow.sizes is None:
        return np.ones((1, 1)), None
    rows = flow.sizes.reshape(-1, flow.sizes.shape[-1])
    if np.allclose(rows, rows[0], 1e-12, 0):
        return rows[:1], None
    used = rows.any(axis=0)
    return np.eye(used.size)[used], flow.sizes[..., used]
