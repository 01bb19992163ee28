"""Writing a model file that a person can read and edit."""

import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomlkit

from thistle_abm.files.writing import check_folder, check_free, write_text
from thistle_abm.model.schema import Document

Place: TypeAlias = tuple[str, ...]

_WIDTH = 100
_PLAIN_WORD = re.compile(r"[\w-]+", re.ASCII)
_TABLES_OF_TABLES = ("stages", "scenarios", "dispersal", "drivers", "traits", "treatments")
# Their entries are written one to a line, as `fates.adult = 0.5`.
_DOTTED = ("fates", "attack", "set", "scale", "parameters", "rates", "densities")


def format_model(document: Document, comments: Mapping[str | Place, str] | None = None) -> str:
    """The TOML of a model. Names and comments may hold any text.

    Args:
        document: The model, as `tomllib` would return it. NumPy's numbers and arrays will do, and
            entries that are None are left out.
        comments: Text to stand above a table or key, by its place: `("stages", "adult")`, or
            `"stages.adult"` if no name holds a dot. The place `""` heads the file.
    """
    notes = {
        place if isinstance(place, tuple) else tuple(filter(None, place.split("."))): text
        for place, text in (comments or {}).items()
    }
    return "\n".join(_section(_plain(document), (), notes)).strip("\n") + "\n"


def save_model(text: str, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a model file. `overwrite` replaces an earlier one of ours, unless it was edited."""
    path = Path(path)
    check_folder(path.parent)
    with suppress(OSError):
        if path.is_file() and path.read_bytes() == text.encode("utf-8"):
            return path
    check_free([path], overwrite)
    write_text(path, text)
    return path


def _plain(value: Any) -> Any:
    if type(value) in (str, float):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _section(table: Document, place: Place, notes: Mapping[Place, str]) -> Iterator[str]:
    """A table's own keys under its heading, then the tables within it."""
    inner = {
        key: value
        for key, value in table.items()
        if isinstance(value, dict) and _has_heading((*place, key))
    }
    if place in notes or len(inner) < len(table) or not table:
        yield ""
    yield from _comment(notes.get(place, ""))
    if place and (len(inner) < len(table) or not table):
        yield f"[{_key(place)}]"
    for key, value in table.items():
        if key not in inner:
            yield from _entry(value, place, (key,), notes)
    for key, value in inner.items():
        yield from _section(value, (*place, key), notes)


def _has_heading(place: Place) -> bool:
    if len(place) > 2 and place[0] == "scenarios":
        return place[2] not in ("set", "scale") and _has_heading(place[2:])
    return len(place) == 1 or (len(place) == 2 and place[0] in _TABLES_OF_TABLES)


def _entry(value: Any, section: Place, keys: Place, notes: Mapping[Place, str]) -> Iterator[str]:
    yield from _comment(notes.get((*section, *keys), ""))
    too_long = isinstance(value, dict | list) and len(value) > _WIDTH / 3  # even if each is short
    line = "" if too_long else f"{_key(keys)} = {_value(value)}"
    too_long = too_long or len(line) > _WIDTH
    if isinstance(value, dict) and value and (too_long or (len(keys) == 1 and keys[0] in _DOTTED)):
        for key, entry in value.items():
            yield from _entry(entry, section, (*keys, key), notes)
    elif isinstance(value, list) and too_long:
        entries = [f"{_value(entry)}," for entry in value]
        if all(isinstance(entry, int | float) for entry in value):
            entries = textwrap.wrap(" ".join(entries), _WIDTH - 4, break_on_hyphens=False)
        yield from [f"{_key(keys)} = [", *(f"    {entry}" for entry in entries), "]"]
    else:
        yield line


def _key(keys: Place) -> str:
    return ".".join(key if _PLAIN_WORD.fullmatch(key) else _value(key) for key in keys)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key((key,))} = {_value(entry)}" for key, entry in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return str(value)
    if isinstance(value, str):
        if _PLAIN_WORD.fullmatch(value):
            return f'"{value}"'
        # tomlkit writes the escape character as \e, which Python's own reader refuses.
        parts = (tomlkit.item(part).as_string()[1:-1] for part in value.split("\x1b"))
        return '"' + "\\u001b".join(parts) + '"'
    return str(tomlkit.item(value).as_string())


def _comment(text: str) -> Iterator[str]:
    for line in text.splitlines():
        printable = "".join(letter if letter.isprintable() else " " for letter in line)
        for part in textwrap.wrap(printable, _WIDTH - 2) or [""]:
            yield f"# {part}".rstrip()
