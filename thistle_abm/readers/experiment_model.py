"""The part of an experiment file that analyses need: its model, under its wind."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, TypeAlias

from pydantic import Field

from thistle_abm.errors import InputError
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.model_file import (
    ModelLike,
    built_in_names,
    load_model,
    parse_toml,
    parse_toml_once,
    values_to_set,
)
from thistle_abm.model.schema import AS_LIST, Document, Number, Table, read_table
from thistle_abm.readers.calendar_years import FIRST_CALENDAR_YEAR
from thistle_abm.readers.wind import WindRecord, WindTable, with_wind
from thistle_abm.text import is_table, read_text

FORMAT = 1
Names: TypeAlias = Annotated[list[str], AS_LIST]

_MOST_BYTES = 20_000_000
_OTHER_PARTS = (
    "landscape",
    "layers",
    "lines",
    "introductions",
    "treatments",
    "budget",
    "harm",
    "factors",
)
_UNSAID = ("run", "observations", "calibrate")  # No analysis is expected to take these in.


class ExperimentModelTable(Table):
    """The keys of an experiment file that say what its model is."""

    format: int
    name: str = ""
    description: str = ""
    model: str
    scenarios: Names = []  # noqa: RUF012
    set: dict[str, Number] = {}  # noqa: RUF012
    wind: WindTable | None = None
    start_year: Annotated[int, Field(ge=FIRST_CALENDAR_YEAR, le=9999)] | None = None


def is_experiment(model: object) -> bool:
    """Whether this is the path of an experiment file: one that names a model and has no stages."""
    if not isinstance(model, str | os.PathLike) or model in built_in_names():
        return False
    if not os.path.isfile(model) or is_table(model):  # noqa: PTH113, for over-long names
        return False
    document = parse_toml_once(read_text(Path(model), _MOST_BYTES)[0], os.fspath(model))
    return (
        bool({"model", "wind", "observations", *_OTHER_PARTS} & document.keys())
        and "stages" not in document
    )


def read_experiment_document(path: str | os.PathLike[str]) -> tuple[Document, list[str]]:
    """An experiment file of a known format, and any warning about its encoding."""
    text, warnings = read_text(Path(path), _MOST_BYTES)
    document = parse_toml(text, os.fspath(path))
    if type(version := document.get("format")) is not int:
        raise InputError(f"{path}: an experiment file must begin with the line: format = {FORMAT}")
    if version != FORMAT:
        raise InputError(
            f"{path}: format: this release reads format {FORMAT}, not {version}. Upgrade "
            "thistle-abm if the file comes from a newer one."
        )
    if "stages" in document:
        raise InputError(f"{path}: this is a model file. Name it as the 'model' of an experiment.")
    return document, warnings


def model_under_wind(
    path: Path, table: ExperimentModelTable, notes: list[str]
) -> tuple[LifeCycle, WindRecord | None]:
    """The model of the experiment at `path`, with bearings from true north; and its wind record."""
    folder, name = path.parent, table.model
    is_file = name not in built_in_names() and ("." in name or (folder / name[:200]).is_file())
    try:
        cycle = load_model(folder / name if is_file else name, table.scenarios, table.set)
    except InputError as error:
        raise InputError(f"{path}: {str(error).replace('--set', 'set')}") from None
    if not table.wind:
        return cycle, None
    from thistle_abm.readers.wind.season import read_wind

    record = read_wind(table.wind, folder, f"{path}: wind", notes)
    return with_wind(cycle, record, f"{path}: wind", notes), record


def experiment_model(
    path: str | os.PathLike[str],
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
) -> LifeCycle:
    """The model of an experiment file under its wind, without its land cover and treatments."""
    document, notes = read_experiment_document(path)
    own = {key: value for key, value in document.items() if key not in (*_OTHER_PARTS, *_UNSAID)}
    table = read_table(ExperimentModelTable, own, os.fspath(path))
    added = [scenarios] if isinstance(scenarios, str) else scenarios
    changes = {"scenarios": [*table.scenarios, *added], "set": table.set | values_to_set(set)}
    cycle = model_under_wind(Path(path), table.model_copy(update=changes), notes)[0]
    return replace(cycle, warnings=(*cycle.warnings, *notes))


def model_to_analyse(
    model: ModelLike,
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    used: Sequence[str] = (),
) -> LifeCycle:
    """As `load_model`, but an experiment file will do. A warning names its parts not `used`."""
    if isinstance(model, LifeCycle) or not is_experiment(model):
        return load_model(model, scenarios, set)
    cycle, document = experiment_model(model, scenarios, set), read_experiment_document(model)[0]
    if not (left := [part for part in _OTHER_PARTS if document.get(part) and part not in used]):
        return cycle
    taken = "model and wind" if "wind" in document else "model"
    note = (
        f"{os.fspath(model)}: this analysis is of the experiment's {taken}. It leaves out these, "
        f"which `thistle run` takes in: {', '.join(left)}."
    )
    return replace(cycle, warnings=(*cycle.warnings, note))
