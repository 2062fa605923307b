"""Every name must be declared, declared once, and able to serve where it is used."""

from collections.abc import Iterator
from difflib import get_close_matches

from dateutil.relativedelta import relativedelta

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Row, Value
from pipesched._ingest.names import fold, suggestion
from pipesched._ingest.schema import TABLES, Kind, Table
from pipesched._settings import SETTINGS_FILE
from pipesched._validate.tables import Tables, at_row, moment, number, place_of, text

_MOST_SUGGESTIONS = 200  # each costs a comparison with every known name
_DECLARED_IN = {
    Kind.STATION: "is not a station of any segment",
    Kind.PRODUCT: "is not in products",
    Kind.SEGMENT: "is not in segments",
    Kind.ASSET: "is neither a segment nor a station, nor a pump",
}

_HISTORY = "shipper_history"


def check_names(tables: Tables) -> Iterator[Finding]:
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


def check_batches(tables: Tables) -> Iterator[Finding]:
    for table, kind, verb in (
        ("batches", "sources", "inject"),
        ("meters", "sources", "meter"),
        ("batch_deliveries", "depots", "take"),
    ):
        known = tables.names(kind, "station")
        for row in tables[table] if tables.sound(table, kind) else ():
            if text(row, "station") not in known:
                yield at_row("error", table, row, "station", f"is not in {kind}, so it cannot {verb} a batch")
    named = tables.names("batches", "batch") | tables.names("linefill", "batch")
    for row in tables["batch_deliveries"] if tables.sound("batch_deliveries", "batches", "linefill") else ():
        if text(row, "batch") not in named:
            message = "is in neither batches nor linefill, and only those keep their ids for certain"
            yield at_row("error", "batch_deliveries", row, "batch", message)
    if tables.sound("products", "sources"):
        for name in tables.settings.batches.codes.keys() - tables.names("products", "product"):
            if name not in tables.names("sources", "station"):
                yield Finding("warning", f"batches.codes: {name} is neither a product nor a source")


def check_shippers(tables: Tables) -> Iterator[Finding]:
    if not tables.sound("demand", _HISTORY):
        return
    settings, nominating = tables.settings.shippers, tables.names("demand", "shipper")
    known = nominating | tables.names("supply", "shipper") | tables.names(_HISTORY, "shipper")
    for name in tables.settings.mail.shippers:
        if fold(name) not in map(fold, known):
            message = f"mail.shippers: no table names {name!r}, so it gets no mail{suggestion(name, known)}"
            yield Finding("warning", message, file=SETTINGS_FILE)
    if settings.allocate and not nominating:
        yield tables.about("warning", "demand", "names no shipper, so nothing is allocated")
    if settings.policy == "history" and nominating:
        yield from _check_history(tables)


def _check_history(tables: Tables) -> Iterator[Finding]:
    months = tables.settings.shippers.base_months
    since = tables.start - relativedelta(months=months)
    if not any(
        number(row, "volume") > 0 and since <= (moment(row, "date") or since) <= tables.start
        for row in tables[_HISTORY]
    ):
        message = (
            f'has no shipment in the {months} months before the start, but policy = "history" needs them'
        )
        yield tables.about("error", _HISTORY, message)
    first = {fold(text(row, "shipper")): row for row in reversed(tables["demand"])}
    regular = {fold(name): name for name in tables.names(_HISTORY, "shipper")}
    idle = sorted(regular.keys() - first.keys())
    for name in sorted(first.keys() - regular.keys() - {""}):
        if near := get_close_matches(name, idle, n=1) or [
            other for other in idle if name in other or other in name
        ]:
            message = f"has no history, so it counts as a new shipper; did you mean {regular[near[0]]!r}?"
            yield at_row("warning", "demand", first[name], "shipper", message)
