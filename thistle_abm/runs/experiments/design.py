"""Reading an experiment file, and crossing its factors."""

import copy
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.model_file import values_to_set
from thistle_abm.model.schema import Document, read_table
from thistle_abm.model.settings import OWN_UNCERTAINTY, RunSettings
from thistle_abm.readers.experiment_model import read_experiment_document
from thistle_abm.runs.experiments.schema import ExperimentTable, LevelTable

MOST_RUNS = 500
COLUMNS = (
    "run",
    "replicate",
    "year",
    "plants",
    "seeds",
    "projected_plants",
    "occupied_m2",
    "distance_m",
    "cost",
)
_SECTIONS = (
    "run",
    "landscape",
    "layers",
    "lines",
    "wind",
    "species",
    "introductions",
    "treatments",
    "budget",
    "harm",
    "set",
)


@dataclass(frozen=True, eq=False)
class Combination:
    """One combination of the factors' `levels`, written out as an experiment without factors."""

    levels: Mapping[str, Any]
    table: ExperimentTable


@dataclass(frozen=True, eq=False)
class Design:
    """An experiment file, with the settings that the user gave on top of it."""

    path: Path
    document: Document
    table: ExperimentTable
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """Its title."""
        return self.table.name or self.path.stem

    def located(self, run: RunSettings) -> RunSettings:
        """Its settings, with a path to draw from taken from the file's own folder."""
        if run.draw_from in (None, OWN_UNCERTAINTY):
            return run
        return replace(run, draw_from=self.path.parent / str(run.draw_from))

    def with_settings(
        self, scenarios: str | Sequence[str], values: Mapping[str, float], run: Mapping[str, Any]
    ) -> "Design":
        """Add scenarios and values, and replace each setting of [run] that is not None."""
        document, values = copy.deepcopy(self.document), values_to_set(values)
        given = {key: value for key, value in run.items() if value is not None and value != {}}
        added = [scenarios] if isinstance(scenarios, str) else scenarios
        for key in (*values, *(f"set.{key}" for key in values), *(f"run.{key}" for key in given)):
            if key in dict(_factors(self.table.factors)):
                raise InputError(f"{self.path}: {key} is a factor, so it cannot be given as well.")
        document["scenarios"] = [*self.table.scenarios, *added]
        document["set"] = {**self.table.set, **values}
        if landscape := given.pop("landscape", None):
            document.setdefault("landscape", {})["suitability"] = str(Path(landscape).absolute())
        source = given.get("draw_from")
        if source and source != OWN_UNCERTAINTY and isinstance(source, str | os.PathLike):
            given["draw_from"] = str(Path(source).absolute())
        if {"start", "start_density"} & given.keys():
            given = {"start": {}, "start_density": {}} | given
        given |= {"grid": list(given["grid"])} if isinstance(given.get("grid"), tuple) else {}
        document["run"] = document.get("run", {}) | given
        table = read_table(ExperimentTable, document, str(self.path))
        return replace(self, document=document, table=table)

    def combinations(self) -> list[Combination]:
        """Every combination of levels, with the last factor changing fastest."""
        factors = {name: self._levels(name, given) for name, given in _factors(self.table.factors)}
        if (count := math.prod(map(len, factors.values()))) > MOST_RUNS:
            raise InputError(
                f"{self.path}: factors: that is {count:,} runs, and the limit is {MOST_RUNS}. "
                "For fine steps in a parameter, use `thistle sweep`."
            )
        levels = [level for each in factors.values() for _, level in each]
        optional = {
            n for level in levels if isinstance(level, LevelTable) for n in level.treatments
        }
        return [
            self._combination(dict(zip(factors, chosen, strict=True)), optional)
            for chosen in product(*factors.values())
        ]

    def _levels(self, name: str, given: Any) -> list[tuple[Any, Any]]:
        place = f"{self.path}: factors.{name}"
        if name in COLUMNS:
            raise InputError(f"{place}: the table of results has a column of that name. Rename it.")
        if not (isinstance(given, dict | list) and given):
            raise InputError(f"{place}: must be a list of values, or a table of named levels.")
        if isinstance(given, list):
            if name in ("scenarios", "treatments"):
                given = {
                    " + ".join(map(str, names)) or "none": {name: names}
                    for names in map(_as_names, given)
                    if isinstance(names, list)
                } | {str(v): {name: v} for v in given if not isinstance(v, str | list)}
            elif len({str(value) for value in given}) < len(given):
                raise InputError(f"{place}: a value is listed twice.")
            else:
                return [(v if isinstance(v, str | int | float) else str(v), v) for v in given]
        levels = {
            label: read_table(LevelTable, level, str(self.path), f"factors.{name}.{label}")
            for label, level in given.items()
        }
        for treatment in (n for level in levels.values() for n in level.treatments):
            if treatment not in self.table.treatments:
                raise unknown("treatment", treatment, self.table.treatments, place)
        return list(levels.items())

    def _combination(
        self, chosen: Mapping[str, tuple[Any, Any]], optional: set[str]
    ) -> Combination:
        document = copy.deepcopy({k: v for k, v in self.document.items() if k != "factors"})
        document |= {"scenarios": [*self.table.scenarios], "set": dict(self.table.set)}
        idle = set(optional)
        for name, (_, level) in chosen.items():
            if isinstance(level, LevelTable):
                document["scenarios"] += level.scenarios
                document["set"] |= level.set
                idle -= set(level.treatments)
            else:
                _put(document, name, level, f"{self.path}: factors.{name}")
        for name in idle:
            del document["treatments"][name]
        table = read_table(ExperimentTable, document, str(self.path))
        return Combination({name: label for name, (label, _) in chosen.items()}, table)


def _as_names(level: Any) -> Any:
    """A level of `scenarios` or `treatments` that is one name, or "none", as a list of names."""
    if not isinstance(level, str):
        return level
    return [] if level == "none" else [level]


def _factors(table: Document, within: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `wind.height = [2, 10]` as tables within tables. Join such names up again."""

    def is_setting(given: Any) -> bool:
        return (
            isinstance(given, dict)
            and bool(given)
            and all(isinstance(inner, list) or is_setting(inner) for inner in given.values())
        )

    for name, given in table.items():
        if (within or name in _SECTIONS) and is_setting(given):
            yield from _factors(given, f"{within}{name}.")
        else:
            yield f"{within}{name}", given


def _put(document: Document, name: str, value: Any, place: str) -> None:
    """Set a parameter, or the setting at a dotted path. Entries of a list count from 1."""
    *path, key = name.split(".") if "." in name or name == "model" else ("set", name)
    target: Any = document
    for step in path:
        if isinstance(target, list) and step.isdecimal() and 0 < int(step) <= len(target):
            target = target[int(step) - 1]
        elif isinstance(target, dict) and (step in target or step in ("run", "set", "scale")):
            target = target.setdefault(step, {})
        else:
            names = target if isinstance(target, dict) else map(str, range(1, len(target) + 1))
            raise unknown("table", step, names, place)
        if not isinstance(target, dict | list):
            raise InputError(f"{place}: {step!r} is not a table.")
    if not isinstance(target, dict):
        raise InputError(f"{place}: say which entry is meant, as in {'.'.join(path)}.1.{key}.")
    target[key] = value


def read_design(path: str | os.PathLike[str]) -> Design:
    """Read an experiment file. Its model, maps and tables are not opened yet."""
    document, warnings = read_experiment_document(path)
    table = read_table(ExperimentTable, document, os.fspath(path))
    return Design(Path(path), document, table, tuple(warnings))
