"""Writes a Case as a folder of clean CSV files."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from datetime import UTC, datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any

from pipesched._domain.case import Case
from pipesched._domain.parts import Event
from pipesched._domain.snapshot import Value
from pipesched._ingest.build import FIELD_NAMES
from pipesched._ingest.schema import TABLES, TIMES
from pipesched._settings import SETTINGS_FILE

_TIMED = ("start", "end")  # what a blank one means depends on the other


def write_case(case: Case, folder: Path) -> None:
    """What an earlier plan carried over, the backlog say, has no column and is not written."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [
        f"name = {toml_text(case.name)}",
        f"start = {case.start.astimezone(UTC).isoformat()}",
        f"horizon_hours = {float(case.horizon)!r}",
        *(f"{key} = {toml_text(getattr(case, key))}" for key in ("timezone", "volume_unit", "currency")),
    ]
    (folder / SETTINGS_FILE).write_text("\n".join(lines) + "\n", encoding="utf-8")
    for table, parts in _parts(case).items():
        path = folder / f"{table}.csv"
        if parts or TABLES[table].required or path.exists():
            path.write_bytes(csv_text(table, [_row(case, table, part) for part in parts]).encode())


def csv_text(table: str, rows: Sequence[Mapping[str, Value]]) -> str:
    """Optional columns that no row uses are left out."""
    stored = TABLES[table].stored
    columns = [c.name for c in stored if c.required or any(_text(row.get(c.name)) for row in rows)]
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_text(row.get(name)) for name in columns] for row in rows)
    return output.getvalue()


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _parts(case: Case) -> dict[str, list[dict[str, Any]]]:
    parts: dict[str, Iterable[Any]] = {
        "segments": case.segments.values(),
        "sources": case.sources.values(),
        "depots": case.depots.values(),
        "products": case.products.values(),
        "interfaces": case.interfaces.values(),
        "tanks": case.tanks.values(),
        "supply": case.supply,
        "demand": case.demand,
        "maintenance": [event for event in case.events if _is_maintenance(event)],
        "transport": case.routes.values(),
        "events": [event for event in case.events if not _is_maintenance(event)],
        "quotas": case.quotas.values(),
        "batches": [batch for batch in case.firm_batches if batch.volume],
        "batch_deliveries": case.firm_deliveries,
        "stations": case.stations.values(),
        "pumps": case.pumps.values(),
        "tariffs": case.tariffs,
    }
    return {table: [_filled(part) for part in rows] for table, rows in parts.items()} | {
        "pumping_costs": [
            {"station": station, "product": product, "cost": cost}
            for (station, product), cost in case.pumping_costs.items()
        ],
        "linefill": [
            {"segment": segment, "position": position, **asdict(slug)}
            for segment, slugs in case.linefill.items()
            for position, slug in enumerate(slugs, 1)
        ],
    }


def _filled(part: Any) -> dict[str, Any]:
    """Without the fields that a blank would give, so that a plain case is written with few columns."""
    defaults = {field.name: field.default for field in fields(part) if field.name not in _TIMED}
    return {name: value for name, value in asdict(part).items() if value != defaults.get(name)}


def _is_maintenance(event: Event) -> bool:
    others = (event.min_rate, event.min_delivery, event.max_delivery, event.pumping_cost)
    return event.max_rate not in (None, inf) and all(value is None for value in others)


def _row(case: Case, table: str, part: Mapping[str, Any]) -> dict[str, Value]:
    row: dict[str, Value] = {}
    for column in TABLES[table].stored:
        value = part.get(FIELD_NAMES.get(table, {}).get(column.name, column.name))
        if value is not None and value != inf:
            row[column.name] = (
                case.start.astimezone(UTC) + timedelta(hours=value) if column.kind in TIMES else value
            )
    return row


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, datetime):
        return value.isoformat(" ", "auto" if value.second or value.microsecond else "minutes")
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)
