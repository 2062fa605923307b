"""Interfaces with volume: whether each cut is complete, can be estimated, and has a tank to go to."""

from collections.abc import Iterator

from pipesched._domain.errors import Finding
from pipesched._domain.mixing import STRICTNESS, takes_mix
from pipesched._domain.snapshot import Row
from pipesched._ingest.build import build_case
from pipesched._ingest.cells.units import cubic_metres_in
from pipesched._ingest.schema import TABLES
from pipesched._validate.tables import Tables, at_row, text

_NEEDED = {"segments": ("length_km", "diameter_mm"), "products": ("viscosity_cst",)}


def check(tables: Tables) -> Iterator[Finding]:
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
    for table in filter(tables.sound, _NEEDED):
        for row in (row for row in tables[table] if table == "segments" or text(row, "product") in products):
            for column in (column for column in _NEEDED[table] if row.values.get(column) is None):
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
