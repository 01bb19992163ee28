"""The codes of land cover classes, and a table of what each class means for the plant."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.life_cycle import LifeCycle
from thistle_abm.model.schema import read_table
from thistle_abm.readers.spreadsheet.sheet import name_key, read_sheet
from thistle_abm.runs.experiments.schema import ClassTable

_CODES = ("class", "code", "value")
_NAMES = ("name", "description", "label")
_WORDS = (*_NAMES, "note", "notes", "source")


def class_key(code: object) -> str:
    """One spelling for a class, so that 41, "41" and "41.0" agree."""
    text = str(code).strip() or " "
    return re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", text) if len(text) > 1 else text


def read_class_table(path: Path, cycle: LifeCycle, notes: list[str]) -> dict[str, ClassTable]:
    """A row for each class. A column sets a parameter, or as `scale NAME` multiplies it."""
    sheet = read_sheet(path, [*_CODES, "suitability"])
    codes, parameters = (
        sheet.require(*_CODES),
        {name_key(n): n for n in (*cycle.values, *cycle.drivers)},
    )
    rows: list[dict[str, Any]] = [{"set": {}, "scale": {}} for _ in range(len(sheet))]
    if names := sheet.find(*_NAMES):
        for row, name in zip(rows, sheet.texts(names), strict=True):
            row["description"] = name
    for header in sheet.headers:
        key = name_key(re.sub(r"\s*[(\[].*[)\]]$", "", header))
        if header == codes or key in _WORDS:
            continue
        if key in ("scenario", "scenarios"):
            for row, name in zip(rows, sheet.texts(header), strict=True):
                row["scenarios"] = [name] if name else []
            continue
        scaled = key not in parameters and key.startswith("scale ")
        parameter = parameters.get(key.removeprefix("scale ") if scaled else key)
        if parameter is None and key != "suitability":
            error = unknown(
                "parameter", header, ["suitability", *parameters.values()], sheet.origin
            )
            raise InputError(
                f"{str(error).partition(' Choose from')[0]} Words of your own go in a column "
                f"named one of: {', '.join(_WORDS)}."
            )
        declared = None if scaled else cycle.parameters.get(parameter or "")
        own = declared.unit if declared else ""
        if (unit := sheet.unit(header)) and name_key(unit) not in (name_key(own), "0-1", "0–1"):
            wanted = f"in {own}" if own else "as a plain number"
            raise InputError(
                f"{sheet.origin}: column {header!r}: the model has this {wanted}. Convert the "
                "values, and correct the header."
            )
        for row, value, line in zip(rows, sheet.numbers(header).tolist(), sheet.lines, strict=True):
            if parameter is None and np.isnan(value):
                raise InputError(f"{sheet.origin}: line {line}: the suitability is missing.")
            if parameter is None:
                row["suitability"] = value
            elif not np.isnan(value):
                row["scale" if scaled else "set"][parameter] = value
    classes = {}
    for code, row, line in zip(sheet.texts(codes), rows, sheet.lines, strict=True):
        key = "other" if code.lower() == "other" else class_key(code)
        if not code or key in classes:
            cause = f"class {code} is listed twice" if code else "the class is missing"
            raise InputError(f"{sheet.origin}: line {line}: {cause}.")
        classes[key] = read_table(ClassTable, row, f"{sheet.origin}: line {line}")
    notes += sheet.warnings
    return classes
