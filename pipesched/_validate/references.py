"""Every name must be declared, and declared once."""

from collections.abc import Iterator

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Row, Value
from pipesched._ingest.cells.names import fold, suggestion
from pipesched._ingest.schema import TABLES, Kind, Table
from pipesched._validate.tables import Tables, at_row, place_of, text

_MOST_SUGGESTIONS = 200  # each costs a comparison with every known name
_DECLARED_IN = {
    Kind.STATION: "is not a station of any segment",
    Kind.PRODUCT: "is not in products",
    Kind.SEGMENT: "is not in segments",
    Kind.ASSET: "is neither a segment nor a station, nor a pump",
}


def check(tables: Tables) -> Iterator[Finding]:
    known = _known(tables)
    for table in TABLES.values():
        yield from _repeated_keys(table, tables[table.name])
        for column in table.stored:
            if names := known.get(column.kind):
                yield from _unknown(table.name, tables[table.name], column.name, column.kind, names)
    yield from _lookalikes(tables)


def _known(tables: Tables) -> dict[Kind, set[str]]:
    """A place off the line counts as a station if a route serves it and it has a tank, supply or demand."""
    on_line = tables.names("segments", "from", "to")
    stocked = {
        name for table in ("tanks", "supply", "demand", "depots") for name in tables.names(table, "station")
    }
    stations = on_line and on_line | (tables.names("transport", "from", "to") & stocked)
    segments = tables.names("segments", "segment")
    return {
        Kind.STATION: stations,
        Kind.PRODUCT: tables.names("products", "product"),
        Kind.SEGMENT: segments,
        Kind.ASSET: stations | segments | tables.names("pumps", "pump"),
    }


def _unknown(
    table: str, rows: tuple[Row, ...], column: str, kind: Kind, names: set[str]
) -> Iterator[Finding]:
    hints: dict[str, str] = {}
    for row in rows:
        if (name := text(row, column)) and name not in names:
            if name not in hints and len(hints) < _MOST_SUGGESTIONS:
                hints[name] = suggestion(name, names)
            yield at_row("error", table, row, column, _DECLARED_IN[kind] + hints.get(name, ""))


def _repeated_keys(table: Table, rows: tuple[Row, ...]) -> Iterator[Finding]:
    first: dict[tuple[Value, ...], Row] = {}
    for row in rows if table.key else ():
        key = tuple(row.values.get(column) for column in table.key)
        if None not in key and (twin := first.setdefault(key, row)) is not row:
            shared = " and ".join(table.key)
            message = f"is a duplicate: {place_of(twin, row)} has the same {shared}, with other values"
            yield at_row("error", table.name, row, table.key[-1], message)


def _lookalikes(tables: Tables) -> Iterator[Finding]:
    seen: dict[str, str] = {}
    for row in tables["products"]:
        name = text(row, "product")
        if (twin := seen.setdefault(fold(name), name)) != name:
            yield at_row(
                "warning", "products", row, "product", f"is taken to be another product than {twin!r}"
            )
    segments, stations = tables.names("segments", "segment"), tables.names("segments", "from", "to")
    both = dict.fromkeys(segments & stations, "a segment and a station")
    both |= dict.fromkeys(tables.names("pumps", "pump") & (segments | stations), "a pump and a place")
    for table in ("maintenance", "events"):
        for row in tables[table]:
            if kinds := both.get(text(row, "asset")):
                yield at_row("warning", table, row, "asset", f"is {kinds}; the row holds for both")
