"""The line as a whole: its shape, what fills it, and whether what is asked of it can reach its place."""

from collections import defaultdict
from collections.abc import Iterator
from math import fsum

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Row
from pipesched._validate.tables import Tables, at_row, moment, number, text

_CHANGES = ("max_rate", "min_rate", "min_delivery", "max_delivery", "pumping_cost")
_REVERSAL = ("reverse_max_rate", "reversal_hours", "reversal_cost")
_ONLY_AT = (  # a table, its column of places, a column, and the table of the places that it can apply to
    ("events", "asset", "pumping_cost", "sources"),
    ("events", "asset", "min_delivery", "depots"),
    ("events", "asset", "max_delivery", "depots"),
    ("quotas", "station", "min_volume", "sources"),
    ("quotas", "station", "max_volume", "sources"),
)


def check_shape(tables: Tables) -> Iterator[Finding]:
    """Any network will do, but a pipe joins two stations, and pumps sit where they can work."""
    for row in tables["segments"]:
        if text(row, "to") and text(row, "to") == text(row, "from"):
            yield at_row("error", "segments", row, "to", "is the same as from; a pipe joins two stations")
        filled = [column for column in _REVERSAL if number(row, column)]
        if filled and not row.values.get("reversible") and tables.sound("segments"):
            yield at_row("warning", "segments", row, filled[0], "has no effect, since reversible is not yes")
    if not tables.sound("segments", "sources"):
        return
    inlets = {(text(row, "segment"), inlet) for row, inlet, _ in _directions(tables)}
    for row in tables["pumps"] if tables.sound("pumps") else ():
        if (text(row, "segment"), text(row, "station")) not in inlets:
            yield at_row("error", "pumps", row, "station", f"does not feed {text(row, 'segment')}")


def _directions(tables: Tables) -> Iterator[tuple[Row, str, str]]:
    """Each segment with its inlet and outlet, for each way that it can flow."""
    for row in tables["segments"]:
        yield row, text(row, "from"), text(row, "to")
        if row.values.get("reversible"):
            yield row, text(row, "to"), text(row, "from")


def check_linefill(tables: Tables) -> Iterator[Finding]:
    if not tables.sound("linefill"):
        return
    fill: dict[str, list[Row]] = defaultdict(list)
    for row in tables["linefill"]:
        fill[text(row, "segment")].append(row)
    for segment in tables["segments"]:
        name, volume = text(segment, "segment"), number(segment, "volume")
        held = fsum(number(row, "volume") for row in fill[name])
        if name and not fill[name]:
            yield tables.about(
                "error", "linefill", f"has no row for the segment {name}; each segment is always full"
            )
        elif name and volume > 0 and abs(held - volume) > 1e-6 * volume:
            off, forgiven = abs(held / volume - 1), tables.settings.checks.linefill_tolerance
            message = (
                f"{name} holds {held:,.10g}, but its volume is {volume:,.10g}: {off:.1%} off, "
                f"and linefill_tolerance under [checks] forgives {forgiven:.1%}"
            )
            yield at_row("error", "linefill", fill[name][0], None, message)


def check_use(tables: Tables) -> Iterator[Finding]:
    """Rows that are valid, but will hardly do what their author meant."""
    if not tables.sound("segments", "sources", "depots"):
        return
    yield from _unconnected(tables)
    if tables.sound("demand", "supply", "tanks", "linefill", "transport"):
        yield from _unreachable(tables)
    yield from _idle_events(tables)
    yield from _misplaced(tables)


def _unconnected(tables: Tables) -> Iterator[Finding]:
    ways = [(inlet, outlet) for _, inlet, outlet in _directions(tables)]
    sources, reached = tables.names("sources", "station"), set[str]()
    while more := {outlet for inlet, outlet in ways if inlet in sources or inlet in reached} - reached:
        reached |= more
    for row in tables["sources"]:
        if all(text(row, "station") != inlet for inlet, _ in ways):
            yield at_row(
                "warning", "sources", row, "station", "has no segment leaving it, so it cannot inject"
            )
    for row in tables["depots"]:
        if (station := text(row, "station")) not in reached:
            fed = any(station == outlet for _, outlet in ways)
            cause = "lies where no source can reach" if fed else "is fed by no segment"
            yield at_row("warning", "depots", row, "station", f"{cause}, so it takes no delivery by pipe")


def _unreachable(tables: Tables) -> Iterator[Finding]:
    depots = tables.names("depots", "station")
    reach = {product: _reach(tables, product) for product in tables.names("demand", "product")}
    first: dict[tuple[str, str], Row] = {}
    for row in tables["demand"]:
        if number(row, "volume") > 0:
            first.setdefault((text(row, "station"), text(row, "product")), row)
    for (station, product), row in first.items():
        if station not in reach[product]:
            cause = (
                f"no source, linefill or route can bring {product} there"
                if station in depots
                else "it is no depot"
            )
            yield at_row(
                "warning",
                "demand",
                row,
                "station",
                f"{cause}; only its own stock can meet its demand for {product}",
            )


def _reach(tables: Tables, product: str) -> set[str]:
    """The stations at which the product can arrive, by supply, pipe or route."""

    def having(table: str, column: str, amount: str) -> set[str]:
        return {
            text(row, column)
            for row in tables[table]
            if text(row, "product") == product and number(row, amount) > 0
        }

    sources, depots = tables.names("sources", "station"), tables.names("depots", "station")
    onward: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for row, inlet, outlet in _directions(tables):
        pipe = ("pipe", text(row, "segment"))
        onward["passes", inlet].append(pipe)
        onward["stock", inlet] += [pipe] if inlet in sources else []
        onward[pipe] += [("passes", outlet), *([("arrives", outlet)] if outlet in depots else [])]
    for row in tables["transport"]:
        onward["stock", text(row, "from")].append(("arrives", text(row, "to")))
    queue = [("arrives", station) for station in having("supply", "station", "volume")]
    queue += [("stock", station) for station in having("tanks", "station", "level")]
    queue += [("pipe", segment) for segment in having("linefill", "segment", "volume")]
    if product in tables.names("interfaces", "cut_to"):
        queue += [("arrives", station) for station in depots]
    seen = set(queue)
    for state, name in queue:
        fresh = set([("stock", name)] if state == "arrives" else onward[state, name]) - seen
        seen |= fresh
        queue += fresh
    return {name for state, name in seen if state == "arrives"}


def _misplaced(tables: Tables) -> Iterator[Finding]:
    for table, place, column, home in _ONLY_AT:
        stations = tables.names(home, "station")
        for row in tables[table] if tables.sound(table) else ():
            if row.values.get(column) is not None and text(row, place) not in stations:
                yield at_row("warning", table, row, place, f"is not in {home}, which {column} is for")


def _idle_events(tables: Tables) -> Iterator[Finding]:
    working = (
        tables.names("segments", "segment")
        | tables.names("sources", "station")
        | tables.names("depots", "station")
        | tables.names("pumps", "pump")
    )
    for table in filter(tables.sound, ("maintenance", "events")):
        for row in tables[table]:
            if moment(row, "start") == moment(row, "end"):
                yield at_row("warning", table, row, "end", "is the same as start, so the row has no effect")
            if text(row, "asset") not in working:
                message = (
                    "is neither a source nor a depot; a station's event does not limit what flows past it"
                )
                yield at_row("warning", table, row, "asset", message)
            if table == "events" and all(row.values.get(column) is None for column in _CHANGES):
                yield at_row("warning", table, row, None, "changes nothing; for a full stop give max_rate 0")
