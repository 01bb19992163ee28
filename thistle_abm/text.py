"""Decoding users' text files, and stopping spreadsheets from running names as formulas."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Sequence
from io import BufferedIOBase, BytesIO, StringIO
from pathlib import Path
from typing import IO

from thistle_abm.errors import InputError

MOST_TABLE_BYTES = 100_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def read_text(path: Path, most_bytes: int) -> tuple[str, list[str]]:
    """Read a text file as editors and spreadsheets save it.

    Returns:
        The text with plain line ends, and a warning if its encoding had to be guessed.
    """
    return decode_text(read_bytes(path, most_bytes), path)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Read a file whole, unless it is over the limit."""
    try:
        with path.open("rb") as file:
            raw = read_up_to(file, most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path}: the file is over {most_bytes / 1e6:g} MB. Is it the right one?")
    return raw


def read_up_to(file: IO[bytes] | BufferedIOBase, size: int) -> bytes:
    """As `file.read(size)`, which would reserve that much memory however short the file is."""
    content = BytesIO()
    while block := file.read(min(size - content.tell(), 2**20)):
        content.write(block)
    return content.getvalue()


def decode_text(raw: bytes, path: Path) -> tuple[str, list[str]]:
    """What `read_text` gives, from the bytes of the file at `path`."""
    warnings = []
    try:
        try:
            text = raw.decode(encoding_of(raw))
        except UnicodeDecodeError:
            if encoding_of(raw) != "utf-8":
                raise
            text = "".join(map(_decoded_line, raw.splitlines(keepends=True)))
            warnings.append(
                f"{path} is not UTF-8 and was read as Windows-1252. "
                "If accented letters look wrong, save it as UTF-8."
            )
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: this is not text in a known encoding. Save it as text, in UTF-8."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n"), warnings


def _decoded_line(line: bytes) -> str:
    """Decode one line on its own, since a file may mix UTF-8 with lines pasted from elsewhere."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252")


def encoding_of(raw: bytes) -> str:
    """The encoding that the first bytes of a text file point to."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def split_worksheet(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the worksheet, if any, of `book.xlsx:Sheet`."""
    found = re.fullmatch(r"(?i)(.+\.xls[xm]):([^:/\\]+)", os.fspath(source))
    return (Path(found[1]), found[2]) if found else (Path(source), None)


def is_table(source: str | os.PathLike[str]) -> bool:
    """Whether a file is a spreadsheet, and not a model file. Notepad names either one .txt."""
    path, _ = split_worksheet(source)
    if path.suffix.lower() == ".txt" and os.path.isfile(path):  # noqa: PTH113, for long names
        text, _ = read_text(path, MOST_TABLE_BYTES)
        return not re.search(r"(?m)^[ \t]*[A-Za-z][\w.-]*(?<!sep)[ \t]*=", text)
    return path.suffix.lower() in (*TABLE_SUFFIXES, *_COMPRESSED_SUFFIXES)


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    """Lines of a CSV file, with quotes where a cell needs them."""
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def guard_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def unguard_cell(cell: str) -> str:
    """Undo `guard_cell`. Any other leading apostrophe, as in 'Alba', is part of the name."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell
