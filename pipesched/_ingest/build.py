"""What a snapshot means: as a Case, and as the text of `check --json`. Neither depends on row order."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from pipesched._domain.batch_ids import IdPattern
from pipesched._domain.case import Case
from pipesched._domain.parts import (
    Demand,
    Depot,
    Event,
    FirmBatch,
    FirmDelivery,
    Interface,
    Product,
    Pump,
    Quota,
    Route,
    Segment,
    Slug,
    Source,
    Station,
    Supply,
    Tank,
    Tariff,
    joined_slugs,
)
from pipesched._domain.snapshot import Snapshot, Value
from pipesched._ingest.quantities import cubic_metres_in
from pipesched._ingest.schema import TABLES
from pipesched._settings import Settings

Keywords = dict[str, Any]

# Columns whose field has another name.
FIELD_NAMES: Mapping[str, Mapping[str, str]] = {
    "segments": {"segment": "name", "from": "inlet", "to": "outlet"},
    "products": {"product": "name"},
    "transport": {"route": "name", "from": "origin", "to": "destination"},
    "batches": {"batch": "name"},
    "stations": {"station": "name"},
    "pumps": {"pump": "name"},
}
_HOUR = timedelta(hours=1)


def build_case(settings: Settings, snapshot: Snapshot) -> Case:
    """The order of the rows does not change the result."""
    horizon = settings.horizon_hours

    def rows(table: str) -> list[Keywords]:
        return _fields(snapshot, table)

    return Case(
        name=settings.name,
        start=snapshot.start,
        horizon=horizon,
        segments={row["name"]: Segment(**row) for row in rows("segments")},
        sources={row["station"]: Source(**row) for row in rows("sources")},
        depots={row["station"]: Depot(**row) for row in rows("depots")},
        products={row["name"]: Product(**row) for row in rows("products")},
        linefill=_linefill(rows("linefill")),
        demand=tuple(_demand(row, horizon) for row in rows("demand")),
        supply=tuple(_supply(row) for row in rows("supply")),
        tanks={(row["station"], row["product"]): Tank(**row) for row in rows("tanks")},
        interfaces={(row["ahead"], row["behind"]): Interface(**row) for row in rows("interfaces")},
        pumping_costs={
            (row["station"], row["product"]): row.get("cost", 0.0) for row in rows("pumping_costs")
        },
        events=(
            *(Event(**{"max_rate": 0.0, **row}) for row in rows("maintenance")),
            *(Event(**row) for row in rows("events")),
        ),
        quotas={(row["station"], row["product"]): Quota(**row) for row in rows("quotas")},
        routes={row["name"]: Route(**row) for row in rows("transport")},
        timezone=settings.timezone,
        volume_unit=settings.volume_unit,
        currency=settings.currency,
        stations={row["name"]: Station(**row) for row in rows("stations")},
        pumps={row["name"]: Pump(**row) for row in rows("pumps")},
        tariffs=tuple(Tariff(**row) for row in rows("tariffs")),
        firm_batches=tuple(FirmBatch(**row) for row in rows("batches")),
        firm_deliveries=tuple(FirmDelivery(**row) for row in rows("batch_deliveries")),
        batch_ids=IdPattern(settings.batches.id_pattern, settings.batches.codes).like(
            (row["product"], row["batch"]) for row in rows("linefill") if "batch" in row
        ),
        unit_m3=cubic_metres_in(settings.volume_unit) or 1.0,
        forecast=settings.forecast.forecast(),
    )


def _fields(snapshot: Snapshot, table: str) -> list[Keywords]:
    """Blanks are left out, so that each takes its field's default."""
    names = FIELD_NAMES.get(table, {})
    return [
        {
            names.get(column, column): (value - snapshot.start) / _HOUR
            if isinstance(value, datetime)
            else value
            for column, value in values.items()
            if value is not None and column != "measured_at"
        }
        for values in sorted_rows(snapshot, table)
    ]


def _linefill(rows: list[Keywords]) -> dict[str, tuple[Slug, ...]]:
    fill: dict[str, list[Slug]] = {}
    for row in rows:
        fill.setdefault(row["segment"], []).append(Slug(row["product"], row["volume"], row.get("batch")))
    return {segment: joined_slugs(slugs) for segment, slugs in fill.items()}


def _demand(row: Keywords, horizon: float) -> Demand:
    due = row.get("due", max(horizon, row.get("start", horizon)))
    return Demand(**{"start": due, **row, "due": due})


def _supply(row: Keywords) -> Supply:
    start = row.get("start", min(0.0, row.get("end", 0.0)))
    return Supply(**{"end": start, **row, "start": start})


def sorted_rows(snapshot: Snapshot, table: str) -> list[dict[str, Value]]:
    """Each row with all its columns, in order of key or, without one, of name and time."""
    spec = TABLES[table]
    columns = [column.name for column in spec.stored]
    first = spec.key or [name for name in columns if name in ("station", "asset", "product", "start", "due")]
    order = [*first, *(name for name in columns if name not in first)]
    rows = [{name: row.values.get(name) for name in columns} for row in snapshot.tables.get(table, ())]
    return sorted(rows, key=lambda row: [(row[name] is not None, row[name]) for name in order])


def describe(settings: Settings, snapshot: Snapshot) -> dict[str, Any]:
    """What `check --json` prints. A blank is null; so is the start of a case that starts when it is run."""
    return {
        "name": settings.name,
        "start": _plain(settings.start),
        "horizon_hours": _plain(settings.horizon_hours),
        "timezone": settings.timezone,
        "volume_unit": settings.volume_unit,
        "currency": settings.currency,
        "tables": {
            table: [
                {name: _plain(value) for name, value in row.items()} for row in sorted_rows(snapshot, table)
            ]
            for table in TABLES
        },
    }


def _plain(value: Value) -> str | float | bool | None:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value
