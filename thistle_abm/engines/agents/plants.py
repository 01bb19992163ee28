"""The agents. Their rates all come from the life cycle; what is here is the order of events."""

from typing import TYPE_CHECKING

import numpy as np
from mesa.discrete_space import Cell, CellAgent

from thistle_abm.dispersal.kernels import Kernel
from thistle_abm.dispersal.tables import direction_table
from thistle_abm.lifecycle.rates import Conditions
from thistle_abm.lifecycle.stages import Stage

if TYPE_CHECKING:
    from thistle_abm.engines.agents.model import InvasionModel


class Plant(CellAgent):
    """One individual, in any stage.

    Attributes:
        stage: Its stage; `stage.name` is the name in the model file.
        size: Its size in the model's unit, or None if the stage has no size.
        attack: The attack draws that it made when it last acted, by name.
    """

    model: "InvasionModel"

    def __init__(
        self, model: "InvasionModel", cell: Cell, stage: Stage, size: float | None = None
    ) -> None:
        super().__init__(model)
        self.cell = cell
        self.stage = stage
        self.size = size
        self.attack: dict[str, float] = {}

    @property
    def conditions(self) -> Conditions:
        """Everything that its rates depend on: weather, crowding, its size and its attack."""
        return self.model.conditions_of(self)

    def step(self) -> None:
        """Live through its stage: it is attacked, sheds any seeds, then meets its fate."""
        self.suffer_attack()
        self.shed_seeds()
        self.follow_fate()

    def suffer_attack(self) -> None:
        """Make this plant's own attack draws."""
        if self.stage.attacks:
            self.attack = self.stage.draw_attack(self.conditions, self.rng)

    def shed_seeds(self) -> int:
        """Release its seeds, one agent each, and return how many there were."""
        landings = []
        for output in self.stage.seeds:
            mean = output.draw_mean(self.conditions, self.rng)
            self.model.check_room(mean)
            kernel = self.model.kernel(output.dispersal, self.cell)
            for _ in range(self.rng.poisson(mean)):
                seed = self.model.add_plant(output.to, self.cell)
                seed.disperse(kernel)
                landings.append(seed.cell)
        if self.stage.seeds:
            self.model.show_shedding(self, landings)
        return len(landings)

    def disperse(self, kernel: Kernel) -> None:
        """Fly from a random point of its cell. It dies off the grid or on unsuitable ground."""
        metres = kernel.distances(self.rng)
        across, up, turn, luck = self.rng.random(4)
        if kernel.facing is not None:
            turn = direction_table(kernel).turns(metres, turn)
        distance = metres / self.model.cell_size
        x, y = self.cell.coordinate
        self.cell = self.model.cell_at(
            x + across + distance * np.cos(2 * np.pi * turn),
            y + up + distance * np.sin(2 * np.pi * turn),
        )
        if self.cell is None or luck >= self.model.suitability(self.cell):
            self.remove()

    def follow_fate(self) -> None:
        """Take one of its stage's fates, or die."""
        conditions = self.conditions
        fate = self.stage.draw_fate(conditions, self.rng)
        size = float(fate.size.draw(conditions, self.rng)) if fate and fate.size else None
        if fate is None or (size is not None and np.isnan(size)):
            self.remove()
        else:
            self.become(fate.to, size)

    def become(self, stage: str, size: float | None = None) -> "Plant":
        """Enter a stage, and return the agent that stands for this individual from now on."""
        return self.model.move_to_stage(self, stage, size)


class Seed(Plant):
    """A seed, in flight or in the bank."""


class Rosette(Plant):
    """A plant that is not flowering."""


class FloweringPlant(Plant):
    """A bolted plant. It stays in `model.flowered` until the next year, alive or not.

    Attributes:
        seed_count: How many seeds it shed.
        flowered_at: The (x, y) of its cell.
    """

    seed_count = 0
    flowered_at: tuple[int, int] | None = None

    def shed_seeds(self) -> int:
        """Release its seeds, and put itself on record."""
        self.flowered_at = self.cell.coordinate
        self.seed_count = super().shed_seeds()
        self.model.flowered.append(self)
        return self.seed_count
