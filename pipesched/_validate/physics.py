"""Whether a line's physics is complete and can work: its pumps and their power, its interfaces' cuts."""

from collections.abc import Iterator
from datetime import timedelta
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.hydraulics import after_valve, pressure_loss, pump_boost
from pipesched._domain.mixing import STRICTNESS, takes_mix
from pipesched._domain.parts import Segment
from pipesched._domain.snapshot import Row
from pipesched._ingest.build import build_case
from pipesched._ingest.cells.units import cubic_metres_in
from pipesched._ingest.schema import TABLES
from pipesched._validate.tables import Tables, at_row, moment, text

_FOR_PUMPS = {"segments": ("length_km", "diameter_mm"), "products": ("density_kg_m3", "viscosity_cst")}

_FOR_MIXING = {"segments": ("length_km", "diameter_mm"), "products": ("viscosity_cst",)}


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
