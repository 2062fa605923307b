"""Cells as a source gave them, before anything is known of their meaning."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta


@dataclass(frozen=True)
class Merged:
    """A cell that a merged range covers, other than its first."""

    value: "Cell"


@dataclass(frozen=True)
class Broken:
    """A cell without a usable value. It matters only in a column that is read."""

    text: str
    reason: str


@dataclass(frozen=True)
class Formatted:
    """A number whose format shows a unit, or another text, beside it."""

    number: float
    unit: str


Cell = str | float | int | bool | date | datetime | time | timedelta | Merged | Broken | Formatted | None
GridLine = tuple[int, list[Cell]]  # the row's number in the user's editor, and its cells


@dataclass
class Grid:
    lines: list[GridLine]
    delimiter: str | None = None  # of a text file
    typed_by_program: bool = False  # the first line is the header, and the decimal mark a point
    holds_prose: bool = False  # its numbers come from what people wrote, so no decimal mark is customary
    ends_mid_line: bool = False
    sheet: str | None = None
    struck: dict[int, set[int]] = field(default_factory=dict)  # row -> the indexes of cells struck through
    comments: list[tuple[int, str]] = field(default_factory=list)  # on cells, with their rows
    epoch: datetime = field(default=datetime(1899, 12, 30))  # noqa: DTZ001 (of serial dates, on any clock)


class UnreadableError(Exception):
    """A source or a cell cannot be read. Whoever catches it knows the file and makes a Finding."""

    def __init__(self, message: str, row: int | None = None, value: str | None = None) -> None:
        super().__init__(message)
        self.row, self.value = row, value


class PassingError(UnreadableError):
    """A later attempt may succeed. `wait` is the seconds for which the source has asked to be left alone."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


def shown(cell: Cell) -> str:
    """A cell as text, the way that its author would know it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Merged):
        return shown(cell.value)
    if isinstance(cell, Broken):
        return cell.text
    if isinstance(cell, Formatted):
        return f"{cell.number:.15g}{'' if cell.unit == '%' else ' '}{cell.unit}"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell)


def unmerged(cell: Cell) -> Cell:
    return cell.value if isinstance(cell, Merged) else cell


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())
