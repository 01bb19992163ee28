"""Splitting CSV and its relatives into cells, whichever separator they use."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

from thistle_abm.errors import InputError
from thistle_abm.spreadsheet.numerals import NO_NUMBER, is_number

_SEPARATORS = "\t;,| "  # The first wins a tie: "1,5;2,5" holds two numbers either way.
_SAMPLE_LINES = 150


def split_text(text: str, path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """The rows of a text file, each with the line on which it begins, and their separator."""
    text = text.rstrip("\x1a")  # The end-of-file mark of old Windows programs.
    if not text.strip(_SEPARATORS + "\n"):
        return [], ","
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    reader = csv.reader(
        io.StringIO(_tidied(text, separator)),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}: line {line}: a quotation mark (") opens a cell and does not close it. '
            "Close it, or remove it."
        ) from None
    return rows, separator


def _tidied(text: str, separator: str) -> str:
    """The text without comments, Markdown fences, or the stray spaces that `csv` refuses."""
    mark, text = re.escape(separator), re.sub(r"(?m)^```\w*$", "", text)
    text = re.sub(r"(?m)^#(?: [^\n]*)?$" if separator == " " else rf"(?m)^#[^{mark}\n]*$", "", text)
    if separator == " ":
        return "\n".join(line.strip() for line in text.split("\n"))
    return re.sub(rf'(?m)"[ \u00a0]+(?={mark}|$)', '"', text)


def _separator(text: str) -> str:
    """The separator that sets most numbers free or, without numbers, splits most lines."""
    filled = (line for line in io.StringIO(text) if line.strip(_SEPARATORS + "\n"))
    lines = [line.strip(" \n")[:20_000] for line in islice(filled, _SAMPLE_LINES)]
    if _is_column_of_decimals(lines):
        return ";"
    splits = {
        separator: [
            cells
            for line in lines
            if len(cells := next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            > 1
        ]
        for separator in _SEPARATORS
    }
    values = {mark: [sum(map(_is_value, row)) for row in rows] for mark, rows in splits.items()}
    with_digits = sum(bool(re.search(r"\d", line)) for line in lines)
    likely = [mark for mark in _SEPARATORS if 2 * sum(map(bool, values[mark])) >= with_digits]
    likely = [mark for mark in likely if mark != " " and any(values[mark])]
    if likely:
        return max(likely, key=lambda mark: sum(values[mark]))
    # Names hold spaces too, so these separate cells only in a table that is mostly numbers.
    mostly = [2 * count >= len(row) for count, row in zip(values[" "], splits[" "], strict=True)]
    if 2 * sum(mostly) > with_digits:
        return " "
    mark = max(_SEPARATORS[:-1], key=lambda mark: len(splits[mark]))
    return mark if 2 * len(splits[mark]) > len(lines) else "\t"


def _is_value(cell: str) -> bool:
    return is_number(cell.strip()) or cell.strip().casefold() in NO_NUMBER


def _is_column_of_decimals(lines: list[str]) -> bool:
    """Whether one header stands over numbers such as 26,1."""
    first = next((i for i, line in enumerate(lines) if is_number(line)), 0)
    return (
        first > 0
        and not re.search("[\t;,|]", lines[first - 1])
        and all(is_number(line) or not re.search("[\t;,|]", line) for line in lines[first:])
        and any("," in line for line in lines[first:])
    )
