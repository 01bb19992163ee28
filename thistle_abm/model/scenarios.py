"""Applying scenarios and `--set` to a model file, to give the one model that they describe."""

import copy
import math
from collections.abc import Mapping, Sequence
from numbers import Real

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.schema import (
    Document,
    ModelTable,
    Parameter,
    ScenarioTable,
    read_table,
)
from thistle_abm.model.stages import FOCAL

_SECTIONS = ("parameters", "traits", "rates", "drivers", "densities", "dispersal", "stages", "run")
_EVIDENCE = ("range", "se", "correlation", "sample_size", "source")  # of a value, not a name
_KIND_KEYS = {"distribution", "kernel", "series", "by"}
_FOUNDERS = "start", "start_density"


def choose_scenarios(model: ModelTable, names: Sequence[str], origin: str) -> list[str]:
    """The scenarios to apply, in order: one from each group, then the rest as named."""
    groups = {s.group: name for name, s in model.scenarios.items() if s.default and s.group}
    named: dict[str, str] = {}
    for name in names:
        if name not in model.scenarios:
            raise unknown("scenario", name, model.scenarios, origin)
        if list(names).count(name) > 1:
            raise InputError(f"{origin}: the scenario {name!r} is named twice. Name it once.")
        group = model.scenarios[name].group
        if group and named.setdefault(group, name) != name:
            raise InputError(
                f"{origin}: the scenarios {named[group]!r} and {name!r} are alternatives "
                f"({group}). Choose one of them."
            )
    groups |= named
    grouped = [name for name in model.scenarios if name in groups.values()]
    return grouped + [name for name in names if name not in grouped]


def check_scenarios(model: ModelTable, origin: str) -> None:
    """Catch mistakes in scenarios that have not been selected."""
    parts: list[ModelTable | ScenarioTable] = [model, *model.scenarios.values()]
    names = [name for part in parts for name in (*part.parameters, *part.drivers, *part.traits)]
    defaults: dict[str, str] = {}
    for title, scenario in model.scenarios.items():
        place = f"{origin}: scenarios.{title}"
        for section, changes in (("set", scenario.set), ("scale", scenario.scale)):
            for name in changes:
                if name not in names:
                    raise unknown("parameter", name, names, f"{place}.{section}")
        for name, change in scenario.set.items():
            read_table(Parameter, {"value": 0} | change, origin, f"scenarios.{title}.set.{name}")
        if scenario.default and not scenario.group:
            raise InputError(f"{place}: a default needs a 'group' of alternatives. Add one.")
        if scenario.default and defaults.setdefault(scenario.group, title) != title:
            raise InputError(
                f"{place}: its group already has the default {defaults[scenario.group]!r}."
            )


def resolve(
    document: Document,
    scenarios: Mapping[str, ScenarioTable],
    values: Mapping[str, float],
    origin: str,
) -> tuple[Document, list[str]]:
    """Apply every scenario's changes, then every scenario's factors, then `values`.

    Returns:
        A model document without scenarios, and warnings for the user.
    """
    resolved = copy.deepcopy({key: part for key, part in document.items() if key != "scenarios"})
    warnings = [f"{name}: {s.warning}" for name, s in scenarios.items() if s.warning]
    set_by: dict[str, tuple[str, object]] = {}
    resolved = with_trait_means(resolved, origin)
    for scenario in scenarios.values():
        for section in _SECTIONS:
            if section == "run":
                _drop_founders(resolved, scenario.run)
            if changes := copy.deepcopy(getattr(scenario, section)):
                _merge(resolved.setdefault(section, {}), changes, (section,))
        resolved["assumptions"] = resolved.get("assumptions", []) + scenario.assumptions
    if scenarios:
        read_table(ModelTable, resolved, origin)
    resolved = with_trait_means(resolved, origin)
    for title, scenario in scenarios.items():
        for name, change in scenario.set.items():
            source = {"source": scenario.source} if scenario.source and "value" in change else {}
            _set(resolved, name, source | change, f"{origin}: scenarios.{title}.set")
            if "value" in change and not scenario.group:
                earlier, value = set_by.setdefault(name, (title, change["value"]))
                if value != change["value"]:
                    warnings.append(f"{earlier} and {title} both set {name}; {title} wins.")
                    set_by[name] = title, change["value"]
    for title, scenario in scenarios.items():
        for name, factor in scenario.scale.items():
            _scale(resolved, name, factor, f"{origin}: scenarios.{title}.scale")
    _set_values(resolved, values)
    return resolved, warnings


def with_trait_means(document: Document, origin: str) -> Document:
    """The document with each trait's `mean` made the value of a parameter of the trait's name.

    Whatever sets, scales or varies a parameter then does so to a trait's starting mean.
    """
    stated = [name for name, table in document.get("traits", {}).items() if "mean" in table]
    if not stated:
        return document
    document = copy.deepcopy(document)
    for name in stated:
        table, parameters = document["traits"][name], document.setdefault("parameters", {})
        if name in document.get("drivers", {}):
            continue  # The namespace refuses it.
        labels = {key: table[key] for key in ("unit", "description") if key in table}
        parameters.setdefault(name, labels)
        _set(document, name, {"value": table.pop("mean")}, origin)
    return document


def _drop_founders(resolved: Document, changes: Document) -> None:
    """A scenario's founders replace those of the species that they are of; none replace all."""

    def species_of(stage: str) -> object:
        table = resolved["stages"].get(stage)
        named = table.get("species") if isinstance(table, dict) else None
        return None if named in (FOCAL, resolved.get("species")) else named

    given = [changes[key] for key in _FOUNDERS if key in changes]
    species = [species_of(stage) for start in given if isinstance(start, dict) for stage in start]
    run = resolved.get("run", {})
    for key in _FOUNDERS if given else ():
        old = run.pop(key, {})
        if species and (kept := {s: n for s, n in old.items() if species_of(s) not in species}):
            run[key] = kept


def with_parameter_values(document: Document, values: Mapping[str, float]) -> Document:
    """`resolve` for values of parameters that are not drivers. It shares all that is unchanged."""
    changed = document | {"parameters": dict(document["parameters"])}
    _set_values(changed, values)
    return changed


def _set_values(resolved: Document, values: Mapping[str, float]) -> None:
    for name, number in values.items():
        if isinstance(number, int) and abs(number) > 1e308:
            number = math.inf
        if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"--set {name}: must be a finite number, not {number!r}.")
        _set(resolved, name, {"value": float(number), "source": "set by the user"}, "--set")


def _merge(target: Document, changes: Document, path: tuple[str, ...]) -> None:
    for key, change in changes.items():
        place = (*path, key)
        old, new = _in_full(target.get(key), place), _in_full(change, place)
        if isinstance(old, dict) and isinstance(new, dict) and not _starts_afresh(new, place):
            if key == "size" and len(place) > 3 and {"sd", "variance"} & set(new):
                old = {k: v for k, v in old.items() if k not in ("sd", "variance")}
            _merge(old, new, place)
            change = old
        target[key] = change


def _in_full(value: object, place: tuple[str, ...]) -> object:
    """Write out a short form, so that it changes only the key that it stands for."""
    if isinstance(value, str | int | float):
        match place:
            case ("stages", _, "fates", _):
                return {"probability": value}
            case ("stages", _, "seeds") | ("stages", _, "seeds", "size"):
                return {"mean": value}
            case ("stages", _, "fates", _, "size"):
                return {"mean": value}
    return value


def _starts_afresh(table: Document, place: tuple[str, ...]) -> bool:
    """A parameter does, and so does a table that names its kind, as each kind has its own keys."""
    match place:
        case ("drivers" | "dispersal", _) | ("stages", _, "attack", _):
            return bool(_KIND_KEYS & set(table))
        case ("stages", _, "seeds", "size") | ("stages", _, "fates", _, "size"):
            return "distribution" in table
    return place[0] == "parameters"


def _parameter(resolved: Document, name: str, place: str) -> Document:
    """A parameter's table, written out in full; empty for a name that is only a driver."""
    parameters, drivers = resolved.setdefault("parameters", {}), resolved.get("drivers", {})
    if name not in parameters and name not in drivers:
        key = name.rpartition(".")[2]
        if resolved.get("traits") and key in ("sd", "mutation_sd", "heritability", "selfing"):
            raise InputError(
                f"{place}: {name!r} is a trait's setting, and not a parameter. To change it from "
                f'here, declare a parameter and use it in the trait, as in {key} = "my_{key}".'
            )
        raise unknown("parameter", name, [*parameters, *drivers], place)
    entry = parameters.get(name, {})
    return entry if isinstance(entry, dict) else {"value": entry}


def _set(resolved: Document, name: str, change: Document, place: str) -> None:
    entry = _parameter(resolved, name, place)
    if "value" in change:
        entry = {key: part for key, part in entry.items() if key not in _EVIDENCE}
        resolved.get("drivers", {}).pop(name, None)
    resolved["parameters"][name] = entry | change


def _scale(resolved: Document, name: str, factor: float, place: str) -> None:
    entry = _parameter(resolved, name, place)
    if name in resolved.get("drivers", {}):
        driver = resolved["drivers"][name]
        driver["factor"] = driver.get("factor", 1) * factor
    if entry:
        entry["value"] *= factor
        if "se" in entry:
            entry["se"] *= abs(factor)
        if "range" in entry:
            entry["range"] = sorted(end * factor for end in entry["range"])
        resolved["parameters"][name] = entry
