"""Which rows of a weather record fall in the seeding season."""

import re

import numpy as np
from numpy.typing import NDArray

from thistle_abm.errors import InputError
from thistle_abm.experiment.schema import WindTable
from thistle_abm.numeric import Value
from thistle_abm.spreadsheet.sheet import Sheet

DATES = ("date", "datetime", "date time", "date/time", "timestamp", "valid", "time")
_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")


def in_season(sheet: Sheet, table: WindTable, place: str) -> NDArray[np.bool_]:
    """Whether each row lies from the season's first day to its last. It may span the new year."""
    if table.season is None:
        return np.ones(len(sheet), np.bool_)
    ends = [re.fullmatch(r"(0?[1-9]|1[0-2])-(0?[1-9]|[12]\d|3[01])", end) for end in table.season]
    if not (ends[0] and ends[1]):
        raise InputError(
            f'{place}.season: give the first and last day as month-day, as in ["07-15", "09-30"].'
        )
    first, last = (100 * int(end[1]) + int(end[2]) for end in ends if end)
    if not table.date and sheet.find("month") and sheet.find("day"):
        header, month, day = "month", sheet.numbers("month"), sheet.numbers("day")
    else:
        header = sheet.require(*([table.date] if table.date else DATES))
        month, day = _months_and_days(sheet, header, table.date_order, place)
    wrong = ~((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31))
    if wrong.any():
        raise InputError(
            f"{sheet.origin}: line {sheet.lines[wrong.argmax()]}, column {header!r}: "
            f"{sheet.texts(header)[wrong.argmax()][:40]!r} is not a date. Write it as 2024-07-31."
        )
    when = 100 * month + day
    after, before = when >= first, when <= last
    return np.asarray(after & before if first <= last else after | before)


def _months_and_days(
    sheet: Sheet, header: str, order: str | None, place: str
) -> tuple[Value, Value]:
    found = [_DATE.match(text) for text in sheet.texts(header)]
    one, two, three = np.array(
        [[int(part) for part in date.groups() if part] if date else [0] * 3 for date in found]
    ).T
    year_first = one > 31
    hinted = {"dd": "dmy", "mm": "mdy"}.get(sheet.unit(header).lower()[:2])
    others = ~year_first & (one > 0)
    # Dates that can be read only one way outrank the header, which a spreadsheet leaves as it was.
    shown = "dmy" if (one[others] > 12).any() else "mdy" if (two[others] > 12).any() else None
    order = order or shown or hinted
    if order is None and others.any():
        raise InputError(
            f"{sheet.origin}: column {header!r}: the day could come first or the month. In "
            f'{place}, set \'date_order\' to "dmy" or "mdy".'
        )
    month, day = (two, one) if order == "dmy" else (one, two)
    return np.where(year_first, two, month), np.where(year_first, three, day)
