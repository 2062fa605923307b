"""The .xls format of Excel 97 to 2003, through xlrd."""

import io
from datetime import timedelta
from typing import Any

import xlrd

from pipesched._ingest.formats.workbook import Sheet
from pipesched._ingest.grid import Broken, Cell, UnreadableError


class XlsBook:
    def __init__(self, data: bytes) -> None:
        try:
            self._book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
            )
        except Exception as error:  # xlrd lets through whatever a damaged record raises
            raise UnreadableError(f"is damaged, or is a workbook with a password: {error}") from None
        self.names = [sheet.name for sheet in self._book.sheets()]
        self.visible = [sheet.name for sheet in self._book.sheets() if not sheet.visibility]
        self.epoch = xlrd.xldate.epoch_1904 if self._book.datemode else xlrd.xldate.epoch_1900_minus_1

    def sheet(self, name: str) -> Sheet:
        source, sheet = self._book.sheet_by_name(name), Sheet()
        for row in range(source.nrows):
            for column, cell in enumerate(source.row(row), 1):
                look = self._book.xf_list[cell.xf_index or 0]
                style = self._book.format_map.get(look.format_key)
                struck = any(font.struck_out for font in self._book.font_list[look.font_index :][:1])
                sheet.put(
                    row + 1, column, self._value(cell), (style and style.format_str) or "", struck=struck
                )
        sheet.merges = [
            (top + 1, left + 1, bottom, right) for top, bottom, left, right in source.merged_cells
        ]
        sheet.hidden_rows = {row + 1 for row, look in source.rowinfo_map.items() if look.hidden}
        return sheet

    def _value(self, cell: Any) -> Cell:
        value: Cell = cell.value
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Broken(xlrd.error_text_from_code.get(cell.value, "#N/A"), "is a spreadsheet error")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(value)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_957_000:
            elapsed = timedelta(seconds=round(cell.value * 86400))
            return elapsed if cell.value <= 60 else self.epoch + elapsed
        return value
