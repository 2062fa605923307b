"""Separates a table's rows from the titles, units, totals and notes around them.

The word alone does not make a total: a shipper may be called Total, and a subtotal nothing.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise
from math import isclose
from statistics import median

from pipesched._ingest.context import Context
from pipesched._ingest.grid import Broken, Cell, Formatted, Grid, GridLine, Merged, is_blank, shown, unmerged
from pipesched._ingest.headings import HEADER_DEPTH, Heading, header_score, read_headings, spread_labels
from pipesched._ingest.names import fold
from pipesched._ingest.quantities import is_unit, parse_number
from pipesched._ingest.schema import NAMES, NUMBERS, TEXTS, TIMES, Kind
from pipesched._ingest.times import parse_stamp

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?totals?|sum|summe|zwischensumme|gesamt|gesamtsumme|(?:gesamt)?ergebnis|"
    r"totaal|totale|итого|合计|合計"
)
TOTAL = re.compile(rf"(?:{_WORDS}):?", re.I)
_HOLDS_TOTAL = re.compile(rf"[*\s]*(?:{_WORDS})\b.*|.* (?:{_WORDS}):?", re.I)
A_TOTAL = "a total"
_ROUNDING = 1e-3
_LONGEST_GROUP = 500


def _without_totals(lines: list[GridLine], headings: list[Heading], context: Context) -> list[GridLine]:
    totals, kept = _Totals(headings, context), list[GridLine]()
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

    def is_total(self, line: GridLine, above: list[GridLine], below: Iterable[GridLine]) -> bool:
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

    def _verdict(self, cells: list[Cell], words: list[int], parts: list[GridLine]) -> tuple[bool, bool]:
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

    def _parts(self, cells: list[Cell], near: Iterable[GridLine]) -> list[GridLine]:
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


_TITLE, _UNITS, _HEADER = "above the header", "a row of units", "the header again"
_FILLER, _COMMENT = "a rule or a count of rows", "a comment"
LAYOUT = (_TITLE, _UNITS, _HEADER, _FILLER, _COMMENT, A_TOTAL)  # what even an export of no rows may have

_PADDED = re.compile(r"0\d\d(?:\.\d+)?")
_LEADING_GROUP, _LATER_GROUP = re.compile(r"[1-9]\d{0,2}"), re.compile(r"\d{3}(?:\.\d+)?")
_UNITS_LABEL = re.compile(r"(?:units?|uom|einheit|name|text|code|id|n/a):?", re.I)
_COUNT = re.compile(r"(?i)[#(] ?(\d{1,9}) (?:rows?|records?)(?: affected| selected)?\)?")
_RULE = re.compile(r"```|\(\d+ rows?(?: affected)?\)$|[-=+_ ]{3,}$")


def split_header(grid: Grid, context: Context) -> tuple[int, list[Heading], list[GridLine]]:
    """The header's row number, its headings, and the lines below it."""
    head = grid.lines[: 1 if grid.typed_by_program else HEADER_DEPTH]
    scores = [
        header_score([None if isinstance(c, Merged) else c for c in cells], context) for _, cells in head
    ]
    at = scores.index(max(scores))
    at, cells = _two_rows(grid.lines, at, context) if grid.sheet else (at, head[at][1])
    for number, above in head[: at if cells is grid.lines[at][1] else at - 1]:
        if _looks_like_data(above, cells, context):
            context.error("looks like a row of the table, but stands above the header", number)
        context.pass_over(_TITLE, number, _text(above))
    headings, below = read_headings(cells, context), grid.lines[at + 1 :]
    if below and not grid.typed_by_program and _is_units(below[0][1], headings, context):
        units = [shown(cell).strip(" ()[]-") for cell in below[0][1]] + [""] * len(headings)
        headings = [replace(heading, remark=units[heading.index] or heading.remark) for heading in headings]
        context.pass_over(_UNITS, below[0][0])
        below = below[1:]
    return grid.lines[at][0], headings, below


def data_lines(
    grid: Grid, headings: list[Heading], lines: list[GridLine], context: Context
) -> list[GridLine]:
    """The table's rows, each as wide as the header."""
    width = len(headings)
    if not grid.typed_by_program:
        header = [fold(heading.text) for heading in headings]
        lines = [line for line in lines if not _is_extra(line, header, headings, context)]
        _check_count(grid, len(lines), context)
        lines = _without_struck(grid, headings, _without_footer(lines, context), context)
        lines = _fitting(grid, headings, _without_totals(lines, headings, context), context)
        if grid.delimiter == ",":
            _warn_of_split_numbers(headings, lines, context)
    return [
        (number, cells if len(cells) == width else [*cells, *[None] * width][:width])
        for number, cells in lines
    ]


def _check_count(grid: Grid, rows: int, context: Context) -> None:
    """A database's export may close with the number of its rows."""
    number, cells = grid.lines[-1]
    if (stated := _COUNT.fullmatch(_text(cells))) and int(stated[1]) > rows:
        context.error(f"counts more rows than the {rows:,} above it: some are lost", number, value=stated[0])


def _two_rows(lines: list[GridLine], at: int, context: Context) -> tuple[int, list[Cell]]:
    """A header merged over two rows ends on the lower one."""
    options = [(at, lines[at][1])]
    for upper in (at, at - 1):
        if 0 <= upper < len(lines) - 1:
            top, bottom = lines[upper][1], lines[upper + 1][1]
            if any(
                isinstance(low, Merged) and low.value == high for high, low in zip(top, bottom, strict=False)
            ):
                options = [(upper + 1, bottom), (upper + 1, spread_labels(top, bottom))]
    return max(options, key=lambda option: header_score(option[1], context))


def _looks_like_data(cells: list[Cell], header: list[Cell], context: Context) -> bool:
    texts = [shown(cell).strip() for cell in cells if not is_blank(cell) and not isinstance(cell, Merged)]
    named = sum(context.names.knows(text) for text in texts)
    return len(texts) > max(2, len(header) / 2) and named > 0 and any(text[0].isdigit() for text in texts)


def _is_units(cells: list[Cell], headings: list[Heading], context: Context) -> bool:
    pairs = [(h.column, shown(cell).strip(" ()[]-")) for h, cell in zip(headings, cells, strict=False)]
    names = [text for column, text in pairs if text and column and column.kind in NAMES]
    if any(context.names.knows(text) or not _UNITS_LABEL.fullmatch(text) for text in names):
        return False
    amounts = [text for column, text in pairs if text and (column is None or column.kind in NUMBERS)]
    if not any(text for _, text in pairs):  # a dash in each column says that none has a unit
        return True
    units = [is_unit(text, context) for text in amounts]
    return any(units) and not any(map(parse_number, amounts)) and (all(units) or not names)


def _text(cells: list[Cell]) -> str:
    return " ".join(
        shown(cell).strip() for cell in cells if not is_blank(cell) and not isinstance(cell, Merged)
    )


def _is_extra(line: GridLine, header: list[str], headings: list[Heading], context: Context) -> bool:
    """A comment, a rule, or the header again."""
    number, cells = line
    first = next((cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()), "")
    if not first or context.names.knows(first):
        return False
    if first.partition(" ")[0] == "#" and first == shown(cells[0]).strip():
        return _is_comment(line, headings, context)
    if _RULE.match(first) and not any(context.names.knows(shown(cell)) for cell in cells[1:]):
        context.pass_over(_FILLER, number)
        return True
    if fold(first) in header and [fold(shown(cell)) for cell in cells[: len(header)]] == header:
        context.pass_over(_HEADER, number)
        return True
    return False


def _is_comment(line: GridLine, headings: list[Heading], context: Context) -> bool:
    """ "# 4711" before the other cells of a row is its number. Before a name, the # takes the row out."""
    number, cells = line
    rest = [shown(cell).strip() for cell in cells[1:] if not is_blank(cell)]
    is_row = any(context.names.knows(context.renamed(text)) or parse_stamp(text) for text in rest)
    first = headings[0].column
    if is_row and len(rest) > 1 and (first is None or first.kind is Kind.TEXT):
        return False
    if is_row and len(rest) > 1:
        context.warn(
            "begins with #, so it is taken for a comment and is not read", number, value=_text(cells)
        )
    context.pass_over(_COMMENT, number, "" if is_row else _text(cells))
    return True


def _without_struck(
    grid: Grid, headings: list[Heading], lines: list[GridLine], context: Context
) -> list[GridLine]:
    """A row is out if all that is read of it is struck through. Anything less may mean anything."""
    read = {h.index for h in headings if h.column and (h.column.required or h.column.kind is not Kind.TEXT)}
    kept = []
    for number, cells in lines:
        if struck := grid.struck.get(number):
            filled = {
                at for at, cell in enumerate(cells) if not is_blank(cell) and not isinstance(cell, Merged)
            }
            is_wide = not any(h.column and h.column.kind not in TEXTS for h in headings)
            if (filled if is_wide else filled & read) <= struck:
                context.warn("is left out, since it is struck through", number, value=_text(cells))
                context.pass_over("struck through", number)
                continue
            value = _text([cells[at] for at in sorted(struck)])
            context.warn("is struck through, but was read; delete what no longer holds", number, value=value)
        kept.append((number, cells))
    return kept


def _without_footer(lines: list[GridLine], context: Context) -> list[GridLine]:
    """Drops notes of one cell that stand apart below the table."""
    if sum(column.required for column in context.table.columns) < 2:
        return lines
    end = len(lines)
    while end > 1 and _is_note(lines[end - 1][1], context):
        end -= 1
    if end == len(lines) or lines[end][0] == lines[end - 1][0] + 1:
        return lines
    for number, cells in lines[end:]:
        context.warn("is taken for a note below the table, and is not read", number, value=_text(cells))
        context.pass_over("a note below the table", number, _text(cells))
    return lines[:end]


def _is_note(cells: list[Cell], context: Context) -> bool:
    filled = [cell for cell in cells if not is_blank(cell) and not isinstance(cell, Merged)]
    return len(filled) == 1 and isinstance(filled[0], str) and not context.names.knows(filled[0])


def _fitting(grid: Grid, headings: list[Heading], lines: list[GridLine], context: Context) -> list[GridLine]:
    """Refuses rows whose cells may have slipped under the wrong headings."""
    width = max((heading.index + 1 for heading in headings if heading.text), default=0)
    widths = Counter(len(cells) for _, cells in lines)
    usual = max(len(headings), widths.most_common(1)[0][0]) if len(lines) > 1 else len(headings)
    amounts = {h.index for h in headings if h.column and h.column.kind in NUMBERS and grid.delimiter == ","}
    seams = [(at, at + 1 in amounts) for at in amounts if at + 1 < width]
    seams = [(at, numeric) for at, numeric in seams if numeric or not headings[at + 1].column]
    kept = []
    for number, cells in lines:
        if split := _thousands_in_next_cell(cells, seams) if len(cells) <= width else None:
            context.error("looks like one number in two cells; put it in quotes", number, value=split)
            continue
        beyond = len(cells) > width and not all(map(is_blank, cells[width:]))
        if beyond and not grid.delimiter:
            context.warn("has a cell under no heading, which is not read", number, value=shown(cells[-1]))
        elif beyond or (grid.delimiter == "," and len(cells) > usual and _has_split_number(cells)):
            context.error(
                f"has {len(cells)} cells, but the header has {width}; "
                f"a number or text that holds {grid.delimiter!r} needs quotes",
                number,
                value=(grid.delimiter or "").join(map(shown, cells)),
            )
            continue
        elif grid.delimiter and len(cells) < width and widths[len(cells)] == 1 and widths[usual] >= 3:
            if grid.ends_mid_line and number == grid.lines[-1][0]:
                context.error(f"stops after {len(cells)} of {width} cells: the file is cut short", number)
                continue
            context.warn(f"has only {len(cells)} of {width} cells; the rest are taken as blank", number)
        kept.append((number, cells))
    return kept


def _thousands_in_next_cell(cells: list[Cell], seams: list[tuple[int, bool]]) -> str | None:
    """An unquoted 8,000 still fits the header if the row leaves out a last, blank cell."""
    for at, next_is_number in seams:
        right = cells[at + 1] if at + 1 < len(cells) else None
        if isinstance(right, str) and (right == "000" or (next_is_number and _PADDED.fullmatch(right))):
            left = shown(cells[at])
            if _LEADING_GROUP.fullmatch(left):
                return f"{left},{right}"
    return None


def _warn_of_split_numbers(headings: list[Heading], lines: list[GridLine], context: Context) -> None:
    """An unquoted 8,500 passes for 8 and 500. It shows where no other row has a number in the next column."""
    for own, beside in pairwise(headings):
        is_amount = own.column and own.column.kind in NUMBERS and own.column.kind is not Kind.INTEGER
        if not is_amount or (beside.column and beside.column.required):
            continue
        suspects, others = [], []
        for number, cells in lines:
            left, right = (
                shown(cells[at]).strip() if at < len(cells) else "" for at in (own.index, beside.index)
            )
            if _LEADING_GROUP.fullmatch(left) and _LATER_GROUP.fullmatch(right):
                suspects.append((number, left, right))
            elif right[:1].isdigit():
                break
            elif left.replace(".", "", 1).isdecimal():
                others.append(float(left))
        else:
            usual = median(others) if others else 0.0
            for number, left, right in suspects if others else ():
                if (
                    len(left) < 3 or float(left) * float(left + right) < usual**2
                ):  # nearer to the others if joined
                    message = (
                        f"is read as {left}, and {right} as {beside.text}, which other rows leave blank; "
                        "if it is one number, put it in quotes"
                    )
                    context.warn(message, number, own.text, f"{left},{right}")


def _has_split_number(cells: list[Cell]) -> bool:
    texts = map(shown, cells)
    return any(left.isdigit() and re.fullmatch(r"\d{1,3}(\.\d+)?", right) for left, right in pairwise(texts))
