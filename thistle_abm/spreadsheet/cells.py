"""A file as rows of text cells, before anything is known of its headers."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.numeric import Floats
from thistle_abm.spreadsheet.delimited import split_text
from thistle_abm.spreadsheet.numerals import NO_NUMBER, advice, decimal_marks, readings
from thistle_abm.spreadsheet.workbook import split_workbook
from thistle_abm.text import read_text

_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_BYTES = 100_000_000
_INVISIBLE = dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_MISSING_CODES = (-999.0, -9999.0, -9900.0, -99999.0)


class Row(NamedTuple):
    """The cells that begin on one line of a file, without stray spaces."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Cells:
    """The rows of a text file, or of one worksheet, that are not empty.

    Attributes:
        origin: What to call them in a message: the file, and the worksheet if there are several.
        title: The worksheet's name, or "".
        separator: What stood between cells, or "" in a workbook.
        warnings: What had to be guessed. Reading numbers may add to it.
    """

    origin: str
    title: str
    separator: str
    rows: list[Row]
    warnings: list[str] = field(default_factory=list)

    def numbers(self, cells: Sequence[str], lines: Sequence[int], place: str) -> Floats:
        """Read cells that belong together, with NaN for a missing value.

        Args:
            cells: Their text.
            lines: The line of each.
            place: Where they stand on their lines, such as "column 'size'".
        """
        marks = decimal_marks(cells)
        values: dict[str, float] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in values:
                values[cell] = self._number(cell, marks, f"{self.origin}: line {line}, {place}")
        return np.array([values[cell] for cell in cells], dtype=float)

    def warn(self, message: str) -> None:
        """Add a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)

    def _number(self, cell: str, marks: set[str], place: str) -> float:
        found = readings(cell.removeprefix("'"))
        if cell.casefold() == "none" or found.get(".") in _MISSING_CODES:
            self.warn(f"{place}: {cell!r} was read as a missing value, here and further down.")
            return math.nan
        if cell.casefold() in NO_NUMBER:
            return math.nan
        if not found:
            raise InputError(f"{place}: {cell[:60]!r} is not a number. {advice(cell)}")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if "," not in cell and self.separator in ("", ",") and marks != {","}:
            return found["."]
        marks = (
            marks or self._marks or ({"."} if "," not in cell and self.separator != ";" else marks)
        )
        if len(marks) != 1:
            low, high = sorted(found.values(), key=abs)
            raise InputError(
                f"{place}: {cell!r} could be {low:g} or {high:g}, and the other numbers do not "
                f"show which decimal mark is used. Write {cell}0 or {high:g}."
            )
        (mark,) = marks
        if mark not in cell and not any("thousands" in warning for warning in self.warnings):
            self.warn(f"{place}: {cell!r} was read as {found[mark]:g}, with a mark for thousands.")
        return found[mark]

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def split_worksheet(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the worksheet, if any, of `book.xlsx:Sheet`."""
    found = re.fullmatch(r"(?i)(.+\.xls[xm]):([^:/\\]+)", os.fspath(source))
    return (Path(found[1]), found[2]) if found else (Path(source), None)


def is_table(source: str | os.PathLike[str]) -> bool:
    """Whether a file is a spreadsheet, and not a model file. Notepad names either one .txt."""
    path, _ = split_worksheet(source)
    if path.suffix.lower() == ".txt" and os.path.isfile(path):  # noqa: PTH113, for long names
        text, _ = read_text(path, _MOST_BYTES)
        return not re.search(r"(?m)^[ \t]*[A-Za-z][\w.-]*(?<!sep)[ \t]*=", text)
    return path.suffix.lower() in _SUFFIXES


def read_cells(path: str | os.PathLike[str]) -> list[Cells]:
    """Read a CSV, TSV or xlsx file: one `Cells` for each worksheet that holds anything."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: this is an old xls workbook, or one with a password. Save it as xlsx or CSV."
        )
    if start == b"PK\3\4":
        book = {title: _filled(rows) for title, rows in split_workbook(path).items()}
        book = {title: rows for title, rows in book.items() if rows}
        found = [
            Cells(f"{path}, sheet {title!r}" if len(book) > 1 else str(path), title, "", rows)
            for title, rows in book.items()
        ]
    else:
        text, warnings = read_text(path, _MOST_BYTES)
        lines, separator = split_text(text, path)
        rows = _filled(lines)
        found = [Cells(str(path), "", separator, rows, warnings)] if rows else []
    if not found:
        raise InputError(f"{path}: the file is empty.")
    return found


def read_worksheets(source: str | os.PathLike[str]) -> tuple[list[Cells], bool]:
    """`read_cells`, where `book.xlsx:Name` means one worksheet. Also says whether one was named."""
    path, title = split_worksheet(source)
    sheets = read_cells(path)
    if title is None:
        return sheets, False
    titles = {sheet.title.casefold(): sheet for sheet in sheets}
    if title.casefold() not in titles:
        raise unknown("worksheet", title, [sheet.title for sheet in sheets], str(path))
    return [titles[title.casefold()]], True


def _filled(rows: list[tuple[int, list[str]]]) -> list[Row]:
    cleaned = (Row(line, [_clean(cell) for cell in cells]) for line, cells in rows)
    return [row for row in cleaned if any(row.cells)]


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\u00a0", " ")
    return cell.strip()
