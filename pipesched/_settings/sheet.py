"""A workbook's `settings` sheet, with which one file is a whole case.

Workbooks are passed around, so the sheet says only what its own cells mean: never where to read or to mail.
"""

import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pipesched._domain.errors import Finding, InputError

SHEET = "settings"
HEADER = ("setting", "value")
SUFFIXES = (".xlsx", ".xlsm")
# Each setting that a sheet may hold, with its place in pipesched.toml.
KEYS = {
    **{key: (key,) for key in ("name", "start", "horizon_hours", "timezone", "volume_unit", "currency")},
    **{key: ("inputs", key) for key in ("date_order", "decimal", "end_dates")},
}
_BY_LETTERS = {key.replace("_", ""): key for key in KEYS}
_SHEET_TAG = re.compile(rb"""sheet\b[^>]*\bname=["']\s*settings\s*["']""", re.I)
_MOST_ROWS, _MOST_COLUMNS = 200, 20
_MOST_INDEX_BYTES, _MOST_UNPACKED_BYTES = 1_000_000, 200_000_000


@dataclass(frozen=True)
class SheetSetting:
    value: object
    file: str
    row: int


def sheet_settings(path: Path) -> dict[str, SheetSetting] | None:
    """None for a file with no such sheet, or one whose sheet is not headed `setting` and `value`."""
    if not _names_sheet(path):
        return None
    rows, file = _rows(path), f"{path.name}, sheet {SHEET}"
    heads = (
        (number, at)
        for number, cells in enumerate(rows, 1)
        for at in range(len(cells))
        if tuple(map(_letters, cells[at : at + 2])) == HEADER
    )
    header, at = next(heads, (0, 0))
    if not header:
        return None
    given: dict[str, SheetSetting] = {}
    faults = []
    for number, cells in enumerate(rows[header:], header + 1):
        label, value = (_plain(cell) for cell in cells[at : at + 2])
        if value is None:
            continue
        key = _BY_LETTERS.get(_letters(label), "")
        if fault := _fault(key, label, value, given):
            faults.append(Finding("error", fault, file=file, row=number))
        given[key] = SheetSetting(_typed(key, value), file, number)
    if faults:
        raise InputError(faults)
    return given


def workbooks_in(folder: Path) -> list[Path]:
    """Those that have a sheet of that name. Quick, since none is opened as a workbook."""
    files = sorted(file for file in folder.glob("*.*") if not file.name.startswith((".", "~$")))
    return [file for file in files if _names_sheet(file)]


def _names_sheet(path: Path) -> bool:
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            is_bounded = sum(member.file_size for member in archive.infolist()) <= _MOST_UNPACKED_BYTES
            return is_bounded and bool(_SHEET_TAG.search(index.read(_MOST_INDEX_BYTES)))
    except Exception:  # whatever is wrong with the file, reading its tables will say
        return False


def _rows(path: Path) -> list[tuple[Any, ...]]:
    """With formulas as they are written: a saved result may be another day's, or never worked out."""
    import openpyxl

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            sheet = next(sheet for sheet in book.worksheets if _letters(sheet.title) == SHEET)
            return list(sheet.iter_rows(1, _MOST_ROWS, 1, _MOST_COLUMNS, values_only=True))
    except Exception as error:  # openpyxl lets through whatever zip, XML or its own checks raise
        raise InputError([Finding("error", f"is not a whole workbook: {error}", file=path.name)]) from None


def _fault(key: str, label: object, value: object, given: dict[str, SheetSetting]) -> str:
    if not key:
        near = get_close_matches(_letters(label), _BY_LETTERS, n=1)
        hint = f"did you mean {_BY_LETTERS[near[0]]}?" if near else f"it takes {', '.join(KEYS)}"
        return f"{str(label or '')[:80]!r} is not a setting of this sheet; {hint}"
    if key in given:
        return f"{key}: is set in row {given[key].row} too"
    if (isinstance(value, str) and value.startswith(("=", "#"))) or hasattr(value, "ref"):
        return f"{key}: is a formula or an error; write the value itself"
    return ""


def _typed(key: str, value: object) -> object:
    if key == "horizon_hours" and isinstance(value, timedelta):  # 168:00
        return value / timedelta(hours=1)
    return str(value) if key == "name" else value


def _plain(cell: object) -> object:
    return (cell.strip() or None) if isinstance(cell, str) else cell


def _letters(cell: object) -> str:
    return re.sub(r"[\W_]", "", str(cell or "")).casefold()
