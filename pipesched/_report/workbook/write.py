"""Writes plan.xlsx with real dates and numbers. No text becomes a formula or a link."""

from datetime import UTC, datetime
from io import BytesIO
from math import isfinite
from typing import Any
from zoneinfo import ZoneInfo

from xlsxwriter import Workbook

from pipesched._report.digest import Digest, digest_of
from pipesched._report.palette import INK
from pipesched._report.publication import Publication
from pipesched._report.wording import is_ambiguous
from pipesched._report.workbook import BATCHES, SUMMARY
from pipesched._report.workbook.sheets import Value, View, Views

_WIDEST = 70  # characters; longer text wraps
_TIME_WIDTH = 22


def render_workbook(publication: Publication) -> bytes:
    digest, content = digest_of(publication), BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        made = publication.made_at.astimezone(UTC).replace(tzinfo=None)
        book.set_properties({"author": "pipesched", "created": made})
        writer = _Writer(book, digest)
        for sheet in Views(digest).all():
            writer.add(sheet)
    return content.getvalue()


class _Writer:
    def __init__(self, book: Any, digest: Digest) -> None:
        self._book, self._zone, self._paints = book, ZoneInfo(digest.case.timezone), digest.paints
        self._formats: dict[tuple[tuple[str, object], ...], Any] = {}

    def add(self, sheet: View) -> None:
        page = self._book.add_worksheet(sheet.name)
        page.freeze_panes(1, 0)
        page.repeat_rows(0)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        if sheet.editable:
            page.set_tab_color("#e69f00")
        if sheet.hidden:
            page.hide()
        if sheet.name == BATCHES:  # with no filter, since the order of its rows is that of pumping
            page.freeze_panes(1, 2)
        elif sheet.name != SUMMARY:
            page.autofilter(0, 0, len(sheet.rows), len(sheet.headings) - 1)
        look = {"align": "left"} if sheet.name == SUMMARY else {}
        for column, heading in enumerate(sheet.headings):
            self._text(page, 0, column, heading, bold=True, bg_color=INK, font_color="#ffffff")
            values = [row[column] for row in sheet.rows]
            page.set_column(column, column, min(_WIDEST, max([len(heading) + 4, *map(_width, values)])))
            for row, value in enumerate(values, start=1):
                if heading == "Product" and isinstance(value, str) and (paint := self._paints.get(value)):
                    self._text(page, row, column, value, bg_color=paint.fill, font_color=paint.ink)
                else:
                    self._cell(page, row, column, value, look)

    def _cell(self, page: Any, row: int, column: int, value: Value, look: dict[str, str]) -> None:
        if isinstance(value, datetime):
            local = value.astimezone(self._zone)
            if is_ambiguous(local):  # a spreadsheet's date has no offset to tell the two apart
                self._text(page, row, column, local.isoformat(sep=" "))
            else:
                style = self._format(num_format="ddd yyyy-mm-dd hh:mm", **look)
                page.write_datetime(row, column, local.replace(tzinfo=None), style)
        elif isinstance(value, str):
            self._text(page, row, column, value, text_wrap=len(value) > _WIDEST)
        elif value is not None and isfinite(value):
            style = self._format(num_format="0" if isinstance(value, int) else "#,##0.00", **look)
            page.write_number(row, column, value, style)

    def _text(self, page: Any, row: int, column: int, text: str, **look: object) -> None:
        # The prefix keeps text as text when a planner edits the cell.
        style = self._format(quote_prefix=text.startswith(("=", "+", "-", "@")), **look)
        if text.startswith("<r>"):  # XlsxWriter would take it for its own markup, and not escape it
            page.write_rich_string(row, column, text[:1], self._format(bold=False), text[1:], style)
        elif text:
            page.write_string(row, column, text, style)

    def _format(self, **look: object) -> Any:
        key = tuple(look.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format({"valign": "top", **look})
        return self._formats[key]


def _width(value: Value) -> int:
    if isinstance(value, datetime):
        return _TIME_WIDTH
    return 2 + len(f"{value:,.2f}" if isinstance(value, float) else str(value or ""))
