"""Finding and reading model files, built in or the user's own."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib import resources
from pathlib import Path
from typing import TypeAlias

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.build import build_life_cycle, with_parameters
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.scenarios import (
    check_scenarios,
    choose_scenarios,
    resolve,
    with_parameter_values,
)
from thistle_abm.model.schema import FORMAT, Document, ModelTable, read_table
from thistle_abm.model.trait_warnings import trait_warnings, updated_warnings
from thistle_abm.text import is_table, read_text

ModelLike: TypeAlias = str | os.PathLike[str] | LifeCycle

_MOST_BYTES = 20_000_000  # Several years of a dense matrix of 100 stages take a few million.
_MOST_NESTING = 20
_LONG_KEY = r"(?m)(?:^|[{,])[ \t\[]{0,40}+(?:[\w\"' -]++\.){100}"  # tomllib is quadratic in these


def built_in_names() -> list[str]:
    """The names of the built-in models."""
    return list(_built_in_texts())


@cache
def _built_in_texts() -> dict[str, str]:
    files = (resources.files(__package__) / "built_in").iterdir()
    texts = {
        f.name[: -len(".toml")]: f.read_text("utf-8") for f in files if f.name.endswith(".toml")
    }
    return dict(sorted(texts.items()))


def model_text(name: str) -> str:
    """The model file of a built-in model, to read or to save and edit."""
    if name not in built_in_names():
        raise unknown("model", name, built_in_names())
    return _built_in_texts()[name]


def load_model(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
) -> LifeCycle:
    """Read a model, apply scenarios to it, and check it.

    Args:
        model: A built-in name, the path of a model file, or a loaded model to `set` values on.
        scenarios: The names of the model's scenarios to apply.
        set: Parameter values, in each parameter's own unit, to apply last.

    Raises:
        InputError: If anything is wrong; the message gives the place and the cause.

    Example:
        >>> import thistle_abm as thistle
        >>> model = thistle.load_model("nodding-thistle", set={"establishment": 0.1})
        >>> model.parameters["establishment"].value
        0.1
    """
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios)
    values = values_to_set(set)
    if isinstance(model, LifeCycle):
        if names:
            raise InputError("scenarios cannot be added to a loaded model. Load it again by name.")
        return _with_values(model, values) if values else model
    text, origin, warnings = _read_text(model)
    try:
        cycle = _loaded_once(text, origin, tuple(names))
    except InputError:  # The values may be what puts it right.
        cycle = _load(text, origin, tuple(names), values)
    else:
        cycle = _with_values(cycle, values)
    return cycle.changed(warnings=(*warnings, *cycle.warnings))


def values_to_set(given: Mapping[str, float] | None) -> dict[str, float]:
    """The argument `set`. A second scenario that is given in its place is refused."""
    try:
        return dict(given or {})
    except (TypeError, ValueError):
        raise InputError(
            f"set: must be a dict of parameter values, not {repr(given)[:60]}. Give several "
            'scenarios as one list, such as ["australia", "steady-wind"].'
        ) from None


@lru_cache(maxsize=16)
def _loaded_once(text: str, origin: str, names: tuple[str, ...]) -> LifeCycle:
    """A loop over parameter values then parses its model only once."""
    cycle = _load(text, origin, names, {})
    _ = cycle.travelling, cycle.passing_seeds, cycle.demographic_inputs, cycle.dispersal_inputs
    return cycle  # Its copies keep what has been worked out.


def _load(text: str, origin: str, names: tuple[str, ...], values: dict[str, float]) -> LifeCycle:
    document = _check_format(parse_toml_once(text, origin), origin)
    if "model" in document and "stages" not in document:
        raise InputError(
            f"{origin}: this is an experiment file, where a model is needed. Give it to "
            "`thistle run` or to an analysis, or in Python to `run_experiment`."
        )
    table = read_table(ModelTable, document, origin)
    check_scenarios(table, origin)
    chosen = choose_scenarios(table, names, origin)
    origin += f" (with {', '.join(names)})" if names else ""
    notes: list[str] = []
    if values or "scenarios" in document:
        resolved, notes = resolve(document, {n: table.scenarios[n] for n in chosen}, values, origin)
        cycle = build_life_cycle(resolved, origin)
    else:
        cycle = build_life_cycle(document, origin, table)
    return cycle.changed(
        scenario_notes={name: table.scenarios[name].description for name in chosen},
        overrides=values,
        on_offer=table.scenarios,
        warnings=(
            *table.warnings,
            *notes,
            *_idle(cycle, values),
            *trait_warnings(cycle),
        ),
    )


def idle_warning(name: str) -> str:
    """What is said when a parameter that no rate uses is set."""
    return f"Setting {name} changes nothing: no rate uses it in the scenarios chosen."


def _idle(cycle: LifeCycle, values: Mapping[str, float]) -> list[str]:
    return [
        idle_warning(name)
        for name in values
        if name not in cycle.demographic_inputs | cycle.dispersal_inputs | cycle.trait_inputs
    ]


def _with_values(cycle: LifeCycle, values: dict[str, float]) -> LifeCycle:
    if not values:  # Still a life cycle of its own, whose table of parameters is the caller's.
        table = cycle.table.model_copy(update={"parameters": dict(cycle.parameters)})
        return cycle.changed(table=table)
    if all(name in cycle.parameters and name not in cycle.drivers for name in values):
        other = with_parameters(cycle, with_parameter_values(cycle.document, values), values)
    else:
        other = build_life_cycle(resolve(cycle.document, {}, values, cycle.origin)[0], cycle.origin)
    return other.changed(
        scenario_notes=cycle.scenario_notes,
        on_offer=cycle.on_offer,
        overrides={**cycle.overrides, **values},
        warnings=(*updated_warnings(cycle, other), *_idle(cycle, values)),
    )


def read_document(model: str | os.PathLike[str]) -> tuple[Document, str, list[str]]:
    """The TOML of a model, what to call it in messages, and warnings about the file."""
    text, origin, warnings = _read_text(model)
    return _check_format(parse_toml(text, origin), origin), origin, warnings


def _read_text(model: str | os.PathLike[str]) -> tuple[str, str, list[str]]:
    origin, path = os.fspath(model), Path(model)
    warnings: list[str] = []
    if isinstance(model, str) and model in built_in_names():
        text = model_text(model)
    elif is_table(path):
        raise InputError(
            f"{origin}: this is a table, not a model file. Make one from a matrix with `thistle "
            "project FILE --out MODEL.toml`, or from a census with `thistle fit`."
        )
    elif os.path.exists(path):  # noqa: PTH110, which unlike Path.exists accepts over-long names
        text, warnings = read_text(path, _MOST_BYTES)
    elif path.suffix or len(path.parts) > 1:
        raise InputError(f"{origin}: there is no such file. Check the path.")
    else:
        raise InputError(f"{unknown('model', origin, built_in_names())} Or give a file's path.")
    return text, origin, warnings


def _check_format(document: Document, origin: str) -> Document:
    version = document.get("format")
    if version is None:
        raise InputError(f"{origin}: a model file must begin with 'format = {FORMAT}'.")
    if type(version) is not int:
        raise InputError(f"{origin}: format: must be a whole number. Write 'format = {FORMAT}'.")
    if version != FORMAT:
        raise InputError(
            f"{origin}: format: this release reads format {FORMAT}, not {version!r}. "
            "Upgrade thistle-abm if the file comes from a newer one."
        )
    return document


@lru_cache(maxsize=1)
def parse_toml_once(text: str, origin: str) -> Document:
    """`parse_toml`, for a file that is looked at and then loaded. Do not change the document."""
    return parse_toml(text, origin)


def parse_toml(text: str, origin: str) -> Document:
    """Parse TOML, quoting the faulty line in an error."""
    too_deep = InputError(f"{origin}: tables or lists nest more than {_MOST_NESTING} deep.")
    if re.search(_LONG_KEY, text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip(" \t") if found else ""
        hint = f" The line is: {line[:100]}" if line else ""
        if re.search("[“”‘’]", line):
            hint += " (use straight quotes)"
        elif odd := re.search(r"[^\S \t]|[\u200b-\u200f\ufeff]", line):
            hint += f" (it holds the invisible character U+{ord(odd[0]):04X}; retype its spaces)"
        elif re.search(r'"[^"]*\\', line):
            hint += " (write a path with / in place of each backslash)"
        elif line.startswith("```"):
            hint += " (remove the Markdown fence)"
        elif re.search(r"= *-?\d+,\d", line):
            hint += " (use a decimal point)"
        elif re.search(r"= *-?\.\d", line):
            hint += " (write a 0 before the point)"
        elif re.search(r"= *(TRUE|FALSE|True|False)\b", line):
            hint += " (write true or false in lower case)"
        elif re.search(r"= *(?!true|false)[^\W\d]|= *[\d.]+ *[-+*/]", line):
            hint += " (put names and expressions in quotes)"
        raise InputError(f"{origin}: this is not valid TOML: {error}.{hint}") from None
    level: list[object] = [document]
    for _ in range(_MOST_NESTING):
        groups = [
            g.values() if isinstance(g, dict) else g for g in level if isinstance(g, dict | list)
        ]
        level = [member for group in groups for member in group]
        if any(type(member) is int and abs(member) > 1e308 for member in level):
            raise InputError(f"{origin}: a number is too large; the limit is 1e308.")
    if level:
        raise too_deep
    return document
