"""Whether the line as a whole can work: its shape and fill, the ways to its depots, its pumps and cuts."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from math import fsum, inf

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.hydraulics import after_valve, pressure_loss, pump_boost
from pipesched._domain.mixing import STRICTNESS, takes_mix
from pipesched._domain.parts import Segment
from pipesched._domain.snapshot import Row
from pipesched._ingest.build import build_case
from pipesched._ingest.quantities import cubic_metres_in
from pipesched._ingest.schema import TABLES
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

_FOR_PUMPS = {"segments": ("length_km", "diameter_mm"), "products": ("density_kg_m3", "viscosity_cst")}

_FOR_MIXING = {"segments": ("length_km", "diameter_mm"), "products": ("viscosity_cst",)}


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


def check_pumps(tables: Tables) -> Iterator[Finding]:
    if not tables["pumps"]:
        if tables["tariffs"] and tables.sound("pumps"):
            yield tables.about("warning", "tariffs", "has no effect, since the case has no pumps")
        return
    missing = list(_missing(tables))
    yield from missing
    if not missing and tables.sound(*TABLES):
        yield from _too_weak(tables, build_case(tables.settings, tables.snapshot))
        yield from _unpriced(tables)


def _missing(tables: Tables) -> Iterator[Finding]:
    if cubic_metres_in(unit := tables.settings.volume_unit) is None:
        yield tables.about(
            "error", "pumps", f"need a volume_unit of known size, such as m3 or bbl, not {unit!r}"
        )
    for table in filter(tables.sound, _FOR_PUMPS):
        for row in tables[table]:
            for column in (column for column in _FOR_PUMPS[table] if row.values.get(column) is None):
                yield at_row("error", table, row, column, "is blank, but a line with pumps needs it")


def _too_weak(tables: Tables, case: Case) -> Iterator[Finding]:
    """Segments that no product gets through, at their least rate, with every pump on the way running."""
    margins: dict[str, tuple[float, float, str]] = {}
    for product in case.products:
        for name, found in _margins(case, product).items():
            margins[name] = max(found, margins.get(name, found))
    for row in tables["segments"]:
        margin, arrives, outlet = margins.get(text(row, "segment"), (0.0, 0.0, ""))
        if margin < 0:
            message = (
                f"the pumps cannot lift any flow through it: with all of them running, at most "
                f"{arrives:.1f} bar arrives at {outlet}, which needs {arrives - margin:g}"
            )
            yield at_row("error", "segments", row, "segment", message)


def _margins(case: Case, product: str) -> dict[str, tuple[float, float, str]]:
    """For each segment that flow can get to: the most pressure to spare, what then arrives, and where."""
    best = {name: case.station(name).suction_bar for name in case.sources}
    margins: dict[str, tuple[float, float, str]] = {}
    for _ in case.segments:  # no path is longer
        for inlet in list(best):
            for segment in case.network.leaving(inlet):
                outlet, arrives = (
                    segment.other_end(inlet),
                    _arriving(case, segment, inlet, product, best[inlet]),
                )
                found = arrives - case.station(outlet).min_pressure_bar, arrives, outlet
                margins[segment.name] = max(found, margins.get(segment.name, found))
                if found[0] >= 0:
                    best[outlet] = max(arrives, best.get(outlet, -inf))
    return margins


def _arriving(case: Case, segment: Segment, inlet: str, product: str, bar: float) -> float:
    pumps = [pump for pump in case.pumps.values() if (pump.segment, pump.station) == (segment.name, inlet)]
    bar += sum(max(0.0, pump_boost(case, pump, product, segment.min_rate)) for pump in pumps)
    return after_valve(segment, bar) - pressure_loss(
        case, segment, product, segment.min_rate, inlet != segment.inlet
    )


def _unpriced(tables: Tables) -> Iterator[Finding]:
    """A gap in the tariff is free power, into which the plan would move all the pumping it can."""
    for station in sorted(tables.names("pumps", "station")) if tables["tariffs"] else ():
        rows = [row for row in tables["tariffs"] if text(row, "station") in ("", station)]
        covered = tables.start
        for start, end in sorted(
            (moment(row, "start") or covered, moment(row, "end") or covered) for row in rows
        ):
            if start <= covered + timedelta(seconds=1):
                covered = max(covered, end)
        if covered < tables.end:
            message = f"has no price at {station} from {tables.local(covered)}; power with no price is free"
            yield tables.about("warning", "tariffs", message)
            return


def check_mixing(tables: Tables) -> Iterator[Finding]:
    if not tables.sound("interfaces"):
        return
    errors = [finding for row in tables["interfaces"] for finding in _incomplete(row)]
    rows = [row for row in tables["interfaces"] if text(row, "cut")]
    errors += _not_estimable(tables, [row for row in rows if row.values["mixed_volume"] is None])
    yield from errors
    if rows and not errors and tables.sound(*TABLES):
        yield from _doubtful(tables, rows)


def _incomplete(row: Row) -> Iterator[Finding]:
    cut, into, pair = text(row, "cut"), text(row, "cut_to"), (text(row, "ahead"), text(row, "behind"))

    def error(column: str, message: str) -> Finding:
        return at_row("error", "interfaces", row, column, message)

    if cut and cut not in STRICTNESS:
        yield error("cut", "must be mid, protective or transmix")
    elif cut and pair[0] == pair[1]:
        yield error("cut", "is between a product and itself, where nothing mixes")
    elif cut == "protective" and into not in pair:
        yield error("cut_to", f"must name the product that takes the mix, {pair[0]} or {pair[1]}")
    elif cut == "transmix" and (not into or into in pair):
        yield error(
            "cut_to", "must name the product whose tanks hold the transmix, which is not one of the two"
        )
    elif cut in ("", "mid"):
        for column in ("cut_to", "downgrade_cost"):
            if row.values[column]:
                yield error(column, "needs a protective or a transmix cut")


def _not_estimable(tables: Tables, rows: list[Row]) -> Iterator[Finding]:
    if not rows:
        return
    if cubic_metres_in(unit := tables.settings.volume_unit) is None:
        message = f"is blank, and cannot be estimated in {unit!r}; use a volume_unit such as m3 or bbl"
        yield at_row("error", "interfaces", rows[0], "mixed_volume", message)
    products = {text(row, side) for row in rows for side in ("ahead", "behind")}
    for table in filter(tables.sound, _FOR_MIXING):
        for row in (row for row in tables[table] if table == "segments" or text(row, "product") in products):
            for column in (column for column in _FOR_MIXING[table] if row.values.get(column) is None):
                message = "is blank, but an estimate of mixing needs it; or give each cut its mixed_volume"
                yield at_row("error", table, row, column, message)


def _doubtful(tables: Tables, rows: list[Row]) -> Iterator[Finding]:
    """What leaves an interface with nowhere to go, so that it would stop the line."""
    case = build_case(tables.settings, tables.snapshot)
    network = case.network
    takers = {name for name in case.depots for pipe in network.arriving(name) if takes_mix(case, pipe, name)}
    ordered = {(row.station, row.product) for row in case.demand}
    for row in tables["depots"]:
        station = text(row, "station")
        if network.arriving(station) and takers.isdisjoint((station, *network.below(station))):
            message = "leaves a mix nowhere to go: no depot here or further on takes it"
            yield at_row("warning", "depots", row, "takes_mix", message)
    for row in rows:
        ahead, behind, into = text(row, "ahead"), text(row, "behind"), text(row, "cut_to")
        lacking = [
            station
            for station in sorted(takers)
            if into
            and (station, into) not in {*case.tanks, *ordered}
            and {(station, ahead), (station, behind)} & {*case.tanks, *ordered}
        ]
        if lacking:
            message = f"has no tank at {', '.join(lacking)}, so this interface cannot be delivered there"
            yield at_row("warning", "interfaces", row, "cut_to", message)
        if not ((other := case.interface(behind, ahead)).cut or other.forbidden):
            message = f"holds in this order only; {ahead} behind {behind} has no cut, and is taken not to mix"
            yield at_row("warning", "interfaces", row, "cut", message)
