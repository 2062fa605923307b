"""Opens Excel's two file formats: .xlsx through openpyxl, and the .xls of Excel 97 to 2003 through xlrd."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import iterparse

import openpyxl
import xlrd
from defusedxml.ElementTree import iterparse as guarded_iterparse
from openpyxl.cell.rich_text import CellRichText
from openpyxl.packaging.relationship import get_dependents
from openpyxl.worksheet._reader import (
    FORMULA_TAG,
    INLINE_STRING,
    MERGE_TAG,
    ROW_TAG,
    VALUE_TAG,
    WorkSheetParser,
)
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.constants import COMMENTS_NS, SHEET_MAIN_NS

from pipesched._ingest import limits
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


class _Parser(WorkSheetParser):
    """openpyxl's streaming parser. Its public face trusts the stored sheet size and hides merged ranges."""

    awaits_calculation = False  # the writer stored 0 for each formula, and left the rest to Excel

    def cells(self, sheet: Sheet) -> Iterator[dict[str, Any]]:
        """Notes merged ranges and hidden rows in `sheet` on the way."""
        source: Any = self.source
        next(guarded_iterparse(source, ("start",)))  # refuses entities, but is too slow for the rest
        source.seek(0)
        element: Any
        for _, element in iterparse(source):
            if element.tag == ROW_TAG:
                is_hidden = element.get("hidden") in ("1", "true")
                element.attrib = {name: value for name, value in element.items() if name == "r"}
                number, cells = self.parse_row(element)
                if is_hidden:
                    sheet.hidden_rows.add(number)
                yield from cells
                element.clear()
            elif element.tag == MERGE_TAG:
                areas = (CellRange(merge.get("ref")) for merge in element)
                sheet.merges = [(area.min_row, area.min_col, area.max_row, area.max_col) for area in areas]

    def parse_cell(self, element: Any) -> dict[str, Any]:
        inline = element.find(INLINE_STRING)
        if inline is not None and len(inline) == 1 and inline[0].tag.endswith("}t"):  # text without styles
            element.remove(inline)
            return {**super().parse_cell(element), "value": inline[0].text}
        cell: dict[str, Any] = super().parse_cell(element)
        if inline is not None and inline.find(f".//{{{SHEET_MAIN_NS}}}strike") is not None:
            cell["value"] = CellRichText.from_tree(inline)
        is_unsaved = cell["value"] is None and element.get("t") != "str"
        is_stand_in = self.awaits_calculation and element.findtext(VALUE_TAG) in ("0", "")
        if (is_unsaved or is_stand_in) and (formula := element.find(FORMULA_TAG)) is not None:
            reason = "is a formula that was never worked out; open the workbook in Excel and save it"
            cell["value"] = Broken(f"={formula.text or ''}", reason)
        elif cell["data_type"] == "e":
            cell["value"] = Broken(str(cell["value"]), "is a spreadsheet error")
        return cell


class XlsxBook:
    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            self._awaits_calculation = _check_archive(data)
            self._book: Any = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False, rich_text=True
            )
        self.names = [sheet.title for sheet in self._book.worksheets]
        self.visible = [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]
        self.epoch = self._book.epoch

    def sheet(self, name: str) -> Sheet:
        book, sheet = self._book, Sheet()
        with _refusing_damage(), book[name]._get_source() as source:
            parser: Any = _Parser(
                source,
                book[name]._shared_strings,
                True,
                book.epoch,
                book._date_formats,
                book._timedelta_formats,
            )
            parser.awaits_calculation = self._awaits_calculation
            looks: dict[int, tuple[str, bool]] = {}
            for cell in parser.cells(sheet):
                if (style := cell["style_id"]) not in looks:
                    styled = openpyxl.cell.ReadOnlyCell(book[name], **cell)
                    looks[style] = styled.number_format, bool(book._fonts and styled.font.strike)
                value, (number_format, struck) = cell["value"], looks[style]
                if isinstance(value, CellRichText):
                    value, struck = _plain_text(value, struck)
                sheet.put(cell["row"], cell["column"], value, number_format, struck=struck)
            sheet.comments = list(self._comments(name))
        return sheet

    def _comments(self, name: str) -> Iterator[tuple[int, str]]:
        archive, path = self._book._archive, PurePosixPath(self._book[name]._worksheet_path)
        links = f"{path.parent}/_rels/{path.name}.rels"
        for link in get_dependents(archive, links).find(COMMENTS_NS) if links in archive.namelist() else ():
            if link.target in archive.namelist():
                for _, element in guarded_iterparse(archive.open(link.target)):
                    if element.tag == f"{{{SHEET_MAIN_NS}}}comment":
                        yield CellRange(element.get("ref")).min_row, "".join(element.itertext()).strip()


def _plain_text(runs: Any, struck: bool) -> tuple[Cell, bool]:
    """A text in several fonts, and whether it is struck through."""
    strikes = {struck if isinstance(run, str) else bool(run.font.strike) for run in runs if str(run).strip()}
    if len(strikes) > 1:  # 800 struck out and 500 written after it is not 800 500
        return Broken(str(runs), "is partly struck through; delete what no longer holds"), False
    return str(runs), True in strikes


def _check_archive(data: bytes) -> bool:
    """Whether the workbook asks to be worked out when it is opened. openpyxl says yes where it is silent."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        limits.enforce(
            sum(member.file_size for member in members), limits.MAX_UNPACKED_BYTES, "bytes when unpacked"
        )
        if not (books := [member for member in members if member.filename.endswith("workbook.xml")]):
            raise UnreadableError("is an archive but not an .xlsx workbook; save it as .xlsx or CSV")
        for member in members:
            if member.file_size > 10 * limits.MAX_ROWS:  # counting is far quicker than parsing
                rows = cells = 0
                with archive.open(member) as stream:
                    while chunk := stream.read(1 << 20):
                        rows += chunk.count(b"</c></row>")
                        cells += chunk.count(b"<c") + chunk.count(b"<si") + chunk.count(b"<row")
                limits.enforce(rows - 1, limits.MAX_ROWS, "rows")
                limits.enforce(cells, limits.MAX_CELLS, "cells")
        return bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read(books[0])))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except UnreadableError:
        raise
    except Exception as error:  # openpyxl lets through whatever zip, XML or its own checks raise
        raise UnreadableError(f"is not a whole workbook: {error}") from None
