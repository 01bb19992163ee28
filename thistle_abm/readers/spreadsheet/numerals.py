"""Numbers and missing values, as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

DASHES = frozenset({"-", "--", "---", "–", "—", "−"})
NO_TEXT = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", ".", "?"}
)
# Each of these could be the name of a treatment or a fate, but none is a number.
NO_NUMBER = NO_TEXT | DASHES | {"missing", "nd", "n.d.", "unknown", "none"}

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# The commonest kind of cell. With a leading 0, or without 3 decimals, no point marks thousands.
_PLAIN_DECIMAL = re.compile(r"0\.\d+|\d{1,20}\.(?:\d{1,2}|\d{4,})", re.ASCII)


def readings(cell: str) -> dict[str, float]:
    """A cell's value under each decimal mark that fits it: "1,234" is 1234 or 1.234."""
    if _PLAIN_DECIMAL.fullmatch(cell):
        return {".": float(cell)}
    text = cell.translate(_PLAIN)
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            value = float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value
    return found


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(readings(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use: 0,5 does, and 1,234 does not."""
    marked = (readings(cell) for cell in set(cells) if "." in cell or "," in cell)
    return {mark for found in marked if len(found) == 1 for mark in found}


def advice(cell: str) -> str:
    """What to do about a cell that is no number."""
    if cell.endswith("%"):
        return "Write a share from 0 to 1, without the % sign."
    if re.match(r"\d{4}-\d\d-\d\d|\d\d?[-. ][A-Za-z]{3}", cell):
        return "A spreadsheet may have turned the number into a date. Type it again."
    if cell.startswith("="):
        return "It is a formula with no saved value. Open the file in a spreadsheet and save it."
    if cell.startswith("#"):
        return "Mend the spreadsheet's formula, or write NA."
    return "Write a number alone, or NA if it is missing."
