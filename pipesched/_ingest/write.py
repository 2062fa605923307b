"""Writes the files of a case: from a Case, or from a worked example that is moved to a given day."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from datetime import UTC, date, datetime, time, timedelta
from math import inf
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pipesched._domain.case import Case
from pipesched._domain.parts import Event
from pipesched._domain.snapshot import Value
from pipesched._ingest.build import FIELD_NAMES
from pipesched._ingest.pull import pull
from pipesched._ingest.schema import NAMES, TABLES, TEXTS, TIMES, Kind, Table
from pipesched._resources import resource_folder
from pipesched._settings import SETTINGS_FILE, Settings, load_settings
from pipesched._settings.sheet import HEADER, SHEET

_TIMED = ("start", "end")  # what a blank one means depends on the other

WORKBOOK = "case.xlsx"
_ROWS_TO_FILL = 5000
_LISTS = {Kind.PRODUCT: "products", Kind.SEGMENT: "segments"}  # each lists its names in its first column
_GUIDE = {
    "segments": "Pipes between stations. Each flows one way unless it is reversible.",
    "sources": "Stations that can inject.",
    "depots": "Stations that can take delivery.",
    "products": "What the line carries, with its batch sizes.",
    "interfaces": "The cost of one product behind another, or that it is forbidden.",
    "pumping_costs": "Per unit injected.",
    "linefill": "What each segment holds at the start. Position 1 is at its inlet.",
    "tanks": "Stock at the start, its limits, and the stock wanted at the end.",
    "supply": "Arrives evenly from start to end.",
    "demand": "Lifted evenly from start to due. The penalty is per unit short.",
    "maintenance": "A blank max_rate is a full stop, and a blank end is until further notice.",
    "transport": "Road, rail or barge between two stations.",
    "events": "Limits and prices that hold for a time. A blank changes nothing.",
    "quotas": "The least and most that a source ships of a product.",
    "batches": "Batches that the planner has fixed, each to start between earliest and latest.",
    "batch_deliveries": "All that a depot is to take of a firm batch, or of one named in the linefill.",
    "meters": "How much of the batch being pumped had left its source, and when.",
    "stations": "Elevations and pressures, for a line with pumps.",
    "pumps": "In series, where a station feeds a segment.",
    "tariffs": "The price of a kWh. Rows that overlap add up.",
    "shipper_history": "What each shipper has shipped, for sharing the line out by history.",
}
_SETTINGS_GUIDE = {
    "name": "Shown in reports. The store keeps each name's plans apart.",
    "start": "Leave it blank for nightly plans: each then starts when it is made.",
    "horizon_hours": "The plan's length.",
    "timezone": "Of every time in this workbook, and of the reports. A name such as America/Chicago.",
    "volume_unit": "Of every volume, such as m3 or bbl. Changing it converts nothing.",
    "currency": "Of every cost.",
    "date_order": "dmy or mdy, for dates that are typed as text, such as 03/04/2027.",
    "decimal": "A point or a comma, for numbers that are typed as text.",
}

TableRows = list[dict[str, Value]]


def write_case(case: Case, folder: Path) -> None:
    """What an earlier plan carried over, the backlog say, has no column and is not written."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [
        f"name = {_toml_text(case.name)}",
        f"start = {case.start.astimezone(UTC).isoformat()}",
        f"horizon_hours = {float(case.horizon)!r}",
        *(f"{key} = {_toml_text(getattr(case, key))}" for key in ("timezone", "volume_unit", "currency")),
    ]
    (folder / SETTINGS_FILE).write_text("\n".join(lines) + "\n", encoding="utf-8")
    for table, parts in _parts(case).items():
        path = folder / f"{table}.csv"
        if parts or TABLES[table].required or path.exists():
            path.write_bytes(_csv_text(table, [_row(case, table, part) for part in parts]).encode())


def _csv_text(table: str, rows: Sequence[Mapping[str, Value]]) -> str:
    """Optional columns that no row uses are left out."""
    stored = TABLES[table].stored
    columns = [c.name for c in stored if c.required or any(_text(row.get(c.name)) for row in rows)]
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_text(row.get(name)) for name in columns] for row in rows)
    return output.getvalue()


def _toml_text(text: str) -> str:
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


def starter_files(example: str, name: str, day: date, *, excel: bool) -> dict[str, str | bytes]:
    """File name -> content. The case starts at the beginning of `day`."""
    settings, tables = _moved(example, day)
    files: dict[str, str | bytes] = {SETTINGS_FILE: _settings_text(settings, name, day, excel=excel)}
    if excel:
        return files | {WORKBOOK: _workbook(tables, settings, {})}
    return files | {f"{table}.csv": _csv_text(table, rows) for table, rows in tables.items() if rows}


def starter_workbook(example: str, name: str, day: date) -> bytes:
    """The same as one file, which holds its settings too."""
    settings, tables = _moved(example, day)
    own = {key: getattr(settings, key, None) for key in _SETTINGS_GUIDE}
    return _workbook(tables, settings, own | {"name": name, "start": datetime.combine(day, time())})


def _moved(example: str, day: date) -> tuple[Settings, dict[str, TableRows]]:
    """Each time keeps its place on the site's clock."""
    folder = resource_folder("examples") / example
    settings = load_settings(folder)
    zone, start = ZoneInfo(settings.timezone), datetime.combine(day, time())
    snapshot = pull(folder, settings, now=start.replace(tzinfo=zone))
    shift = start - snapshot.start.astimezone(zone).replace(tzinfo=None)

    def moved(value: Value) -> Value:
        return value.astimezone(zone).replace(tzinfo=None) + shift if isinstance(value, datetime) else value

    return settings, {
        table: [{column: moved(value) for column, value in row.values.items()} for row in rows]
        for table, rows in snapshot.tables.items()
    }


def _settings_text(settings: Settings, name: str, day: date, *, excel: bool) -> str:
    workbook = f'workbook = "{WORKBOOK}"\n' if excel else ""
    return f"""\
# Example data ({settings.name}). Replace it with your line's.
name = {_toml_text(name)}
start = {day}T00:00:00  # remove this for nightly plans: each then starts when it is made
horizon_hours = {settings.horizon_hours:g}
timezone = {_toml_text(settings.timezone)}  # of every time without an offset, and of the reports
volume_unit = {_toml_text(settings.volume_unit)}  # rates are per hour
currency = {_toml_text(settings.currency)}

[inputs]
{workbook}# date_order = "dmy"  # for dates such as 03/04/2027
# decimal = ","

# [inputs.maintenance]
# path = "outages.ics"

# [mail]
# to = ["planner@example.com"]
"""


def _workbook(tables: Mapping[str, TableRows], settings: Settings, own: Mapping[str, Value]) -> bytes:
    """With `own` settings it gets a sheet for them."""
    import xlsxwriter  # every run loads this module, and only `init` writes a workbook

    where = f"the sheet {SHEET}" if own else SETTINGS_FILE
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"in_memory": True, "strings_to_formulas": False}) as book:
        guide = book.add_worksheet("Read me")
        guide.set_column(0, 0, 16, book.add_format({"bold": True}))
        guide.set_column(1, 1, 90)
        notes = {
            "Data": f"Example data ({settings.name}). Replace it with your line's.",
            "Columns": "Dark headings are required.",
            "Blanks": "A blank minimum or cost is 0, and a blank maximum is no limit.",
            "Units": f"Volumes and money are in the units of {where}. Rates are per hour.",
            "Times": f"In the time zone of {where}. 00:00 is the start of that day.",
            "": "",
        }
        for row, line in enumerate((notes | _GUIDE).items()):
            guide.write_row(row, 0, line)
        if own:
            _settings_sheet(book, own)
        for table in TABLES.values():
            _sheet(book, table, tables[table.name])
    return output.getvalue()


def _settings_sheet(book: Any, values: Mapping[str, Value]) -> None:
    sheet = book.add_worksheet(SHEET)
    sheet.set_column(0, 1, 24)
    sheet.set_column(2, 2, 80)
    sheet.write_row(0, 0, (*HEADER, "meaning"), book.add_format({"bold": True, "bg_color": "#D9E1F2"}))
    for row, (key, value) in enumerate(values.items(), 1):
        shape = "yyyy-mm-dd hh:mm" if key == "start" else "General"
        sheet.write_row(row, 0, (key, None, _SETTINGS_GUIDE[key]))
        sheet.write(row, 1, value, book.add_format({"num_format": shape, "align": "left"}))


def _sheet(book: Any, table: Table, rows: TableRows) -> None:
    sheet = book.add_worksheet(table.name)
    sheet.freeze_panes(1, 0)
    for at, column in enumerate(table.stored):
        shape = "@" if column.kind in TEXTS else "yyyy-mm-dd hh:mm" if column.kind in TIMES else "General"
        style = book.add_format({"num_format": shape})  # text, so that Excel leaves a station 007 alone
        colours = (
            {"bg_color": "#1F3864", "font_color": "white"} if column.required else {"bg_color": "#D9E1F2"}
        )
        sheet.set_column(at, at, 30 if column.name == "description" else 17, style)
        sheet.write_string(0, at, column.name, book.add_format({"bold": True, **colours}))
        for number, row in enumerate(rows, 1):
            value = row[column.name]
            sheet.write(number, at, ("yes" if value else "no") if isinstance(value, bool) else value, style)
        if column.kind is Kind.FLAG:
            sheet.data_validation(1, at, _ROWS_TO_FILL, at, {"validate": "list", "source": ["yes", "no"]})
        elif column.kind in NAMES and _LISTS.get(column.kind, table.name) != table.name:
            choices = f"={_LISTS[column.kind]}!$A$2:$A${_ROWS_TO_FILL}"
            sheet.data_validation(1, at, _ROWS_TO_FILL, at, {"validate": "list", "source": choices})
