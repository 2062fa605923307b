"""iCalendar files and feeds: each occurrence inside the horizon becomes a row."""

from pipesched._ingest import limits
from pipesched._ingest.calendar.expand import occurrences
from pipesched._ingest.calendar.meaning import assets_of, is_left_out, rate_of
from pipesched._ingest.calendar.parse import parse_events
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Cell, Grid, UnreadableError


def read_calendar(text: str, context: Context) -> Grid:
    if context.table.name != "maintenance":
        raise UnreadableError("is a calendar, which only the maintenance table can be")
    limits.enforce(len(text), limits.MAX_CALENDAR_BYTES, "bytes for a calendar")
    grid = Grid([(0, ["asset", "start", "end", "max_rate", "id", "description"])], typed_by_program=True)
    grid.holds_prose = True
    for outage in occurrences(parse_events(text, context), context):
        if not is_left_out(outage, context):
            for asset in assets_of(outage, context):
                rate = rate_of(outage, asset, context)
                cells: list[Cell] = [asset, outage.start, outage.end, rate, outage.uid, outage.title]
                grid.lines.append((outage.line, cells))
    return grid
