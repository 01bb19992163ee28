"""Mesa's grid, made so that a model can be copied and pickled. Only Mesa's public API is used."""

import copyreg
import operator
import weakref
from random import Random
from typing import Any

from mesa import Agent
from mesa.discrete_space import Cell, OrthogonalVonNeumannGrid


class CountingCell(Cell):
    """A cell that counts its agents. Mesa 3.3 copies the list of them each time that one leaves."""

    agent_count = 0

    def add_agent(self, agent: Agent) -> None:
        """Put an agent here."""
        super().add_agent(agent)
        self.agent_count += 1

    def remove_agent(self, agent: Agent) -> None:
        """Take an agent away."""
        self.agent_count -= 1
        super().remove_agent(agent)

    @property
    def is_empty(self) -> bool:
        """Whether nobody is here."""
        return not self.agent_count


class AgentGrid(OrthogonalVonNeumannGrid):
    """A grid whose copy is built afresh, and then given its agents and property layers.

    Mesa's own way of copying leaves each agent in a second copy of its cell, outside the grid.
    """

    def __init__(self, dimensions: tuple[int, int], torus: bool, random: Random) -> None:
        super().__init__(dimensions, torus=torus, random=random, cell_klass=CountingCell)
        grid = weakref.ref(self)  # The table that `copyreg` keeps must not keep the grid alive.
        copyreg.pickle(self.cell_klass, lambda cell: (operator.getitem, (grid(), cell.coordinate)))

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        cells = {
            cell.coordinate: (cell.agents, cell.properties)
            for cell in self.all_cells
            if cell.properties or not cell.is_empty
        }
        named = {name: getattr(self, name, None) for name in vars(self.cell_klass)}
        layers = {
            name: layer.data
            for name, layer in named.items()
            if layer is not None and hasattr(layer, "data") and name != "empty"
        }
        return AgentGrid, (self.dimensions, self.torus, self.random), (cells, layers)

    def __setstate__(self, state: tuple[dict[Any, Any], dict[str, Any]]) -> None:
        cells, layers = state
        for coordinate, (agents, properties) in cells.items():
            self[coordinate].properties = properties
            for agent in agents:
                self[coordinate].add_agent(agent)
        for name, values in layers.items():
            self.create_property_layer(name, values.flat[0], values.dtype.type).data[:] = values
