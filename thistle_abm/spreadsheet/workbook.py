"""The cells of an Excel workbook, as text."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path

from thistle_abm.errors import InputError

_MOST_UNPACKED_BYTES = 500_000_000


def split_workbook(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of each visible worksheet, by its name."""
    try:
        raw = path.read_bytes()
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= _MOST_UNPACKED_BYTES:
            values, formulas = _cells(raw, computed=True), _cells(raw, computed=False)
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(
            f"{path}: this is not an xlsx workbook, or it is damaged. Save it as xlsx or CSV."
        ) from None
    if unpacked > _MOST_UNPACKED_BYTES:
        raise InputError(f"{path}: the workbook is too large. Save the one sheet as CSV.")
    return {
        name: [
            (line, list(map(_text, row, formulas[name][line - 1])))
            for line, row in enumerate(rows, 1)
        ]
        for name, rows in values.items()
    }


def _cells(raw: bytes, *, computed: bool) -> dict[str, list[list[tuple[object, str]]]]:
    """Each cell's value and type."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs record the wrong ones.
                sheets[sheet.title] = [
                    [(cell.value, cell.data_type) for cell in row] for row in sheet.iter_rows()
                ]
        return sheets


def _text(computed: tuple[object, str], written: tuple[object, str]) -> str:
    value, kind = computed
    if value is None:
        # A formula that was never calculated must not pass for a blank, which may mean zero.
        uncalculated = written[1] == "f" and kind == "n"
        return f"={str(written[0]).removeprefix('=')}" if uncalculated else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
