"""Limits far above real use. Each is checked before the work that it bounds."""

from pipesched._ingest.grid import UnreadableError

MAX_BYTES = 50_000_000  # of a file or a download
MAX_UNPACKED_BYTES = 200_000_000  # of a workbook or a Parquet file
MAX_PAGES = 1_000  # of a download, which together are held to MAX_BYTES
MAX_ROWS = 500_000  # of a table
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
MAX_CALENDAR_BYTES = 10_000_000
MAX_OCCURRENCES = 20_000  # of a calendar, inside the horizon
MAX_RECURRENCE_STEPS = 1_000_000  # of a calendar, from each series' start to the horizon's end
MAX_NUMBER = 1e15


def enforce(amount: float, limit: int, what: str) -> None:
    if amount > limit:
        raise UnreadableError(f"is over the limit of {limit:,} {what}")
