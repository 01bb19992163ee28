"""Individual-based plant invasions, beside their deterministic equivalents.

The names listed here are the public interface. Lengths are metres and time is years.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from thistle_abm.agents.model import InvasionModel
    from thistle_abm.agents.plants import FloweringPlant, Plant, Rosette, Seed
    from thistle_abm.analysis.project import Projection, project
    from thistle_abm.api import list_models, run
    from thistle_abm.errors import InputError, RunError
    from thistle_abm.lifecycle.cycle import LifeCycle
    from thistle_abm.lifecycle.model_file import load_model, model_text
    from thistle_abm.results.stored import Results, open_results

__all__ = [
    "FloweringPlant",
    "InputError",
    "InvasionModel",
    "LifeCycle",
    "Plant",
    "Projection",
    "Results",
    "Rosette",
    "RunError",
    "Seed",
    "list_models",
    "load_model",
    "model_text",
    "open_results",
    "project",
    "run",
]

# Names load on first use, because importing Mesa alone takes seconds.
_HOMES = {
    "agents.model": ["InvasionModel"],
    "agents.plants": ["FloweringPlant", "Plant", "Rosette", "Seed"],
    "analysis.project": ["Projection", "project"],
    "api": ["list_models", "run"],
    "errors": ["InputError", "RunError"],
    "lifecycle.cycle": ["LifeCycle"],
    "lifecycle.model_file": ["load_model", "model_text"],
    "results.stored": ["Results", "open_results"],
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("thistle-abm")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
