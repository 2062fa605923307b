"""A line with pumps: whether its physics is complete, its pumps can lift the flow, and power has a price."""

from collections.abc import Iterator
from datetime import timedelta
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.hydraulics import after_valve, pressure_loss, pump_boost
from pipesched._domain.parts import Segment
from pipesched._ingest.build import build_case
from pipesched._ingest.cells.units import cubic_metres_in
from pipesched._ingest.schema import TABLES
from pipesched._validate.tables import Tables, at_row, moment, text

_NEEDED = {"segments": ("length_km", "diameter_mm"), "products": ("density_kg_m3", "viscosity_cst")}


def check(tables: Tables) -> Iterator[Finding]:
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
    for table in filter(tables.sound, _NEEDED):
        for row in tables[table]:
            for column in (column for column in _NEEDED[table] if row.values.get(column) is None):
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
