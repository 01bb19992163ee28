"""A Mesa cell that stays quick when thousands of seeds pass through it."""

from typing import Any

from mesa import Agent
from mesa.discrete_space import Cell


class _Roll(dict[Agent, None]):
    """Agents in order of arrival, with the methods of a list that Mesa's cells call."""

    def append(self, agent: Agent) -> None:
        self[agent] = None

    def remove(self, agent: Agent) -> None:
        del self[agent]

    def copy(self) -> Any:
        return list(self)


class Patch(Cell):
    """Mesa searches a list each time that an agent leaves, which is quadratic in a cell's seeds."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._agents = _Roll()

    @property
    def is_empty(self) -> bool:
        """Whether nobody is here. Mesa 3.3 copies the list of agents to answer this."""
        return not self._agents
