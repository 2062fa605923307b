"""Tells totals from rows. The word alone does not: a shipper may be called Total, and a subtotal nothing."""

import re
from collections.abc import Iterable
from itertools import islice
from math import isclose

from pipesched._ingest.cells.numbers import parse_number
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Broken, Cell, Formatted, Line, Merged, is_blank, shown, unmerged
from pipesched._ingest.headings import Heading
from pipesched._ingest.schema import NAMES, NUMBERS, TIMES, Kind

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?totals?|sum|summe|zwischensumme|gesamt|gesamtsumme|(?:gesamt)?ergebnis|"
    r"totaal|totale|итого|合计|合計"
)
TOTAL = re.compile(rf"(?:{_WORDS}):?", re.I)
_HOLDS_TOTAL = re.compile(rf"[*\s]*(?:{_WORDS})\b.*|.* (?:{_WORDS}):?", re.I)
A_TOTAL = "a total"
_ROUNDING = 1e-3
_LONGEST_GROUP = 500


def without_totals(lines: list[Line], headings: list[Heading], context: Context) -> list[Line]:
    totals, kept = _Totals(headings, context), list[Line]()
    for at, line in enumerate(lines):
        if totals.is_total(line, kept, (lines[later] for later in range(at + 1, len(lines)))):
            context.pass_over(A_TOTAL, line[0])
        else:
            kept.append(line)
    return kept


class _Totals:
    def __init__(self, headings: list[Heading], context: Context) -> None:
        self._context = context
        read = [(heading.index, heading.column) for heading in headings if heading.column]
        self._labels = [at for at, column in read if column.required and column.kind not in NUMBERS]
        self._names = [at for at, column in read if column.required and column.kind in NAMES]
        self._firms = [at for at, column in read if column.name == "shipper"]
        self._times = [at for at, column in read if column.kind in TIMES]
        self._amounts = [at for at, column in read if column.kind is Kind.VOLUME][:1]
        # In other tables a total is no valid row.
        self._adds_up = context.table.name in ("demand", "supply", "shipper_history")
        if self._adds_up and not self._amounts:  # a column for each day or product
            self._amounts = [heading.index for heading in headings if not heading.column]
        self._is_word: dict[str, bool] = {}

    def is_total(self, line: Line, above: list[Line], below: Iterable[Line]) -> bool:
        number, cells = line
        words = [at for at, cell in enumerate(cells) if isinstance(cell, str) and self._says_total(cell)]
        if words and self._cannot_be_a_row(cells, words[0]):
            return True
        if not self._adds_up or not (words or self._times):
            return False
        is_undated = bool(above) and not any(self._dates(cells)) and any(self._dates(above[-1][1]))
        if not words and not is_undated:
            return False
        parts = self._parts(cells, reversed(above))
        if words and not parts and not any(self._dates(cells)):  # a total may head its rows
            parts = self._parts(cells, below)
        is_total, doubt = self._verdict(cells, words, parts)
        if doubt or (words and is_undated and not is_total):
            outcome = "a total, and is not read" if is_total else "a row of its own, but may be a total"
            cause = (
                f": it equals the sum of the rows from row {min(row for row, _ in parts)} on" if parts else ""
            )
            self._context.warn(f"is taken for {outcome}{cause}", number, value=",".join(map(shown, cells)))
        return is_total

    def _verdict(self, cells: list[Cell], words: list[int], parts: list[Line]) -> tuple[bool, bool]:
        """Whether a row that could be an order is the total of `parts`, and whether that is in doubt."""
        if not parts or not words:
            return False, len(parts) > 1
        dates, theirs = self._dates(cells), {self._dates(part) for _, part in parts}
        text = shown(cells[words[0]]).strip()
        is_firm = re.fullmatch(r"(?i)total\b.*", text) or (
            words[0] in self._firms and not TOTAL.fullmatch(text)
        )
        is_plain = (words[0] in self._labels and words[0] not in self._firms) or not is_firm
        if is_plain or (not any(dates) and theirs != {dates}):
            return True, False
        if len(parts) > 1 and theirs == {dates}:
            return True, True
        return False, len(parts) > 1 or theirs == {dates}

    def _says_total(self, text: str) -> bool:
        if text not in self._is_word:
            is_word = len(text) < 200 and bool(_HOLDS_TOTAL.fullmatch(text.strip()))
            self._is_word[text] = is_word and not self._context.names.knows(self._context.renamed(text))
        return self._is_word[text]

    def _cannot_be_a_row(self, cells: list[Cell], word: int) -> bool:
        """A row names all that it is about. A total leaves a name out, or stands in its place."""
        text, context = shown(cells[word]).strip(), self._context
        is_first = not any(isinstance(cell, str) and cell.strip() for cell in cells[:word])
        if len(context.table.key) == len(self._labels) == 1:  # the table declares its names
            return is_first and word in self._labels and bool(TOTAL.fullmatch(text))
        if not is_first and not TOTAL.fullmatch(text) and word not in self._labels:
            return False  # a description such as "Total shutdown"
        if any(
            is_blank(cell := _at(cells, at)) or (is_first and isinstance(cell, Merged)) for at in self._labels
        ):
            return is_first or word in self._labels or self._adds_up
        takes_name = word in self._names and bool(TOTAL.fullmatch(text)) and context.table.name != "segments"
        return takes_name and (not is_first or len(self._labels) == 1)

    def _dates(self, cells: list[Cell]) -> tuple[str, ...]:
        texts = (shown(_at(cells, at)).strip() for at in self._times)
        return tuple("" if self._says_total(text) else text for text in texts)

    def _parts(self, cells: list[Cell], near: Iterable[Line]) -> list[Line]:
        """The nearest rows that add up to this one, of those that share its names."""
        names = {at: shown(_at(cells, at)).strip() for at in self._names}
        names = {at: name for at, name in names.items() if not self._says_total(name)}
        alike = (
            line
            for line in islice(near, _LONGEST_GROUP)
            if all(shown(_at(line[1], at)).strip() == name for at, name in names.items())
        )
        if any(isinstance(_at(cells, at), Broken) for at in self._amounts):  # a sum that was never worked out
            return list(islice(alike, 2))
        at = next((at for at in self._amounts if _amount(_at(cells, at), ".")), None)
        if at is None:
            return []
        parts, sums = [], dict.fromkeys(".,", 0.0)
        for line in alike:
            parts.append(line)
            for mark in sums:
                sums[mark] += _amount(_at(line[1], at), mark)
                if isclose(sums[mark], _amount(cells[at], mark), rel_tol=_ROUNDING):
                    return parts
        return []


def _at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else None


def _amount(cell: Cell, mark: str) -> float:
    cell = unmerged(cell)
    if isinstance(cell, str) and (number := parse_number(cell)):
        return number.readings.get(mark, next(iter(number.readings.values())))
    return cell.number if isinstance(cell, Formatted) else cell if isinstance(cell, int | float) else 0.0
