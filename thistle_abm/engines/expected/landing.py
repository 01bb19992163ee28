"""Where the projection's seeds come down: their flights, lines that carry them, and the ground."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from thistle_abm.engines.base.lines import Carrier
from thistle_abm.engines.base.setup import Setup
from thistle_abm.engines.expected.adaptive_mesh import AdaptiveMesh
from thistle_abm.engines.expected.mesh import Mesh
from thistle_abm.engines.expected.zone import Zone, over_mesh
from thistle_abm.model.dispersal.kernels import Kernel
from thistle_abm.model.dispersal.tables import offset_table
from thistle_abm.model.stages import Density
from thistle_abm.numeric import Floats, Value

if TYPE_CHECKING:
    from thistle_abm.engines.expected.carrying import Carriage, NetworkProjection

_By = TypeVar("_By", Density, Kernel)


class LastSpreads:
    """The latest landings and densities, which the next kind of weather may well repeat."""

    def __init__(self, *, kept: bool) -> None:
        self._known: dict[tuple[object, int], tuple[Floats, Value]] | None = {} if kept else None

    def of(
        self, spread: Callable[[_By, Floats, int], Value], by: _By, amounts: Floats, species: int
    ) -> Value:
        """`spread` some amounts, unless the last call gave the very same ones."""
        if self._known is None:
            return spread(by, amounts, species)
        known = self._known.get((by, species))
        if known is None or not np.array_equal(known[0], amounts):
            known = self._known[by, species] = amounts.copy(), spread(by, amounts, species)
        return known[1]


class SeedLanding:
    """Lands the seeds that zones have shed on a mesh. If that is `uniform`, none need be flown.

    Attributes:
        notes: Where it is coarser than the simulation.
    """

    def __init__(self, setup: Setup, mesh: Mesh, *, uniform: bool) -> None:
        self._setup, self._mesh, self._uniform = setup, mesh, uniform
        self._networks: dict[Carrier, NetworkProjection] = {}
        self._carriages: dict[Carrier, tuple[object, Carriage]] = {}  # with the layout of each
        side = mesh.finest if isinstance(mesh, AdaptiveMesh) else setup.squares.side
        if carriers := dict.fromkeys(each for own in setup.carriers.values() for each in own):
            from thistle_abm.engines.expected import carrying

            self._networks = {each: carrying.NetworkProjection(each, side) for each in carriers}
        self.notes = [
            f"The projection sets down the seeds that {carrier.lines.name!r} carries at points "
            f"{network.spacing:.2g} m apart, which may overstate their crowding."
            for carrier, network in self._networks.items()
            if network.spacing > 2 * side
        ]

    def on(self, mesh: Mesh) -> Self:
        """The same, on a copy of its mesh."""
        own = copy.copy(self)
        own._mesh = mesh
        return own

    @property
    def has_lines(self) -> bool:
        """Whether any road or stream carries seeds."""
        return bool(self._networks)

    def foreseen(self, everyone: Floats) -> tuple[Floats, Floats]:
        """Where lines would set down one seed of each individual: points, and so many at each."""
        kernels = self._setup.cycle.travelling.values()
        landed = everyone + sum(self._mesh.landings(kernel, everyone) for kernel in kernels)
        parts = [network.foreseen(self._mesh, landed) for network in self._networks.values()]
        return np.hstack([points for points, _ in parts]), np.hstack([each for _, each in parts])

    def land(self, stage: str, species: int, zones: list[Zone], last: LastSpreads) -> None:
        """Let the seeds shed towards a stage fall. Those that keep to their cell keep its zone."""
        habitat, at_home = self._mesh.habitat[species], self._mesh.habitat_at_home[species]
        for kernel in dict.fromkeys(k for zone in zones for k in zone.shed.get(stage, ())):
            shed = {z: z.shed[stage].pop(kernel) for z in zones if kernel in z.shed.get(stage, ())}
            output = over_mesh(shed, self._mesh.size)
            if kernel is None or self._uniform:
                arriving, staying = np.zeros_like(output), shed
            else:
                arriving, staying = self._fly(kernel, output, shed, species, last)
            if self._setup.carriers[stage]:
                arriving, staying = self._carry(stage, arriving, staying)
            if habitat is not None and at_home is not None:
                arriving = arriving * habitat[:, None]
                staying = {z: own * at_home[z.squares, None] for z, own in staying.items()}
            for zone in zones:
                zone.arrived[stage] += zone.part_of(arriving)
                if zone in staying:
                    zone.arrived[stage] += staying[zone]

    def _fly(
        self,
        kernel: Kernel,
        output: Floats,
        shed: Mapping[Zone, Floats],
        species: int,
        last: LastSpreads,
    ) -> tuple[Floats, dict[Zone, Floats]]:
        """`_flights`, for seeds over (square, size)."""

        def of_size(size: int) -> tuple[Floats, dict[Zone, Floats]]:
            landed = last.of(self._mesh.landings, kernel, output[:, size], species)
            by_zone = {zone: own[:, size] for zone, own in shed.items()}
            return self._flights(kernel, output[:, size], landed, by_zone, species)

        if output.shape[1] == 1 and output.any():
            landed, home = of_size(0)
            return landed[:, None], {zone: own[:, None] for zone, own in home.items()}
        arriving, staying = np.zeros_like(output), dict[Zone, Floats]()
        # A kernel for each size of parent, times each size of seed, would be very slow.
        together = bool(self._setup.cycle.sized_shedders)
        for size, sizes, ratios in _sizes_to_fly(output, shed.values(), together=together):
            landed, home = of_size(size)
            arriving[:, sizes] = np.outer(ratios, landed).T
            for zone, own in home.items():
                if zone not in staying:
                    staying[zone] = np.zeros_like(shed[zone])
                staying[zone][:, sizes] = np.outer(ratios, own).T
        return arriving, staying

    def _flights(
        self,
        kernel: Kernel,
        output: Floats,
        landed: Floats,
        shed: Mapping[Zone, Floats],
        species: int,
    ) -> tuple[Floats, dict[Zone, Floats]]:
        """Of the seeds that have `landed`, those that take the zone there, and those that keep one.

        A seed keeps its zone if it lands in its own cell, and has not crossed a mask's edge there.
        """
        mesh = self._mesh
        if not self._setup.zoning:
            if mesh.habitat[species] is mesh.habitat_at_home[species]:
                return landed, {}
            # Only squares larger than a cell tell the two apart.
            home = np.minimum(self.share_staying(kernel) * output, landed)
            return landed - home, dict.fromkeys(shed, home)
        groups = mesh.cell_groups
        outputs, totals = np.bincount(groups, output), np.bincount(groups, landed)
        own = np.minimum(self.share_staying(kernel) * outputs, totals)
        from_home = landed * (own / np.where(totals > 0, totals, 1))[groups]
        staying, arriving, outputs = {}, landed.copy(), np.where(outputs > 0, outputs, 1)
        for zone, seeds in shed.items():
            within = groups[zone.squares]
            shares = np.bincount(within, seeds, outputs.size) / outputs
            staying[zone] = from_home[zone.squares] * shares[within]
            arriving[zone.squares] -= staying[zone]
        return np.maximum(arriving, 0), staying

    def share_staying(self, kernel: Kernel) -> float:
        """The chance that a seed lands in its parent's cell."""
        return float(offset_table(kernel, self._setup.grid.cell_size, (0, 0)).item())

    def _carry(
        self, stage: str, arriving: Floats, staying: dict[Zone, Floats]
    ) -> tuple[Floats, dict[Zone, Floats]]:
        """Both kinds of landing, once lines have carried their share. None is carried twice."""
        lying = arriving + (over_mesh(staying, self._mesh.size) if staying else 0)
        left, carried = np.ones((len(lying), 1)), np.zeros_like(lying)
        for carriage in self.carriages_to(stage):
            carried += np.maximum(carriage.set_down @ (lying * left), 0)
            left *= carriage.left[:, None]
        return arriving * left + carried, {z: own * left[z.squares] for z, own in staying.items()}

    def carriages_to(self, stage: str) -> list["Carriage"]:
        """What each network does to the seeds of a stage, on the mesh as it is now."""
        for carrier in self._setup.carriers[stage]:
            known = self._carriages.get(carrier)
            if known is None or known[0] is not self._mesh.layout:
                self._carriages[carrier] = self._mesh.layout, self._networks[carrier].on(self._mesh)
        return [self._carriages[carrier][1] for carrier in self._setup.carriers[stage]]


def _sizes_to_fly(
    output: Floats, by_zone: Iterable[Floats], *, together: bool
) -> list[tuple[int, slice, Floats]]:
    """Each size of seed that must be flown, the sizes that it stands for, and their ratios to it.

    Arrays are over (square, size). One size may stand for all `together`, if their mix is the same
    everywhere.
    """
    totals = output.sum(axis=0)
    if together and totals.any():
        commonest, ratios = int(totals.argmax()), totals / totals.max()
        if all(
            np.allclose(own, np.outer(own[:, commonest], ratios), 1e-9, 1e-250) for own in by_zone
        ):
            return [(commonest, slice(None), ratios)]
    return [(size, slice(size, size + 1), np.ones(1)) for size in np.flatnonzero(totals).tolist()]
