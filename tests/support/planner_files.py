"""A small case whose files a test replaces with what a planner might hand in.

Refinery --P1 (1000)--> D1 --P2 (500)--> D2, for March 2027.
"""

import io
from dataclasses import dataclass
from datetime import UTC, datetime

import openpyxl

from pipesched._ingest import describe, pull
from pipesched._settings import load_settings
from pipesched._validate import validate

NOW = datetime(2027, 3, 1, tzinfo=UTC)
CLEAN = {
    "segments": "segment,from,to,volume,max_rate\nP1,Refinery,D1,1000,800\nP2,D1,D2,500,\n",
    "sources": "station,max_rate\nRefinery,1200\n",
    "depots": "station\nD1\nD2\n",
    "products": "product\ndiesel\njet\n",
    "linefill": "segment,position,product,volume\nP1,1,diesel,1000\nP2,1,jet,500\n",
    "demand": "station,product,volume\nD1,diesel,100\n",
}
DEMAND = "station,product,volume,due\n"


@dataclass
class Reading:
    tables: dict
    findings: tuple
    snapshot: object

    @property
    def errors(self):
        return [str(finding) for finding in self.findings if finding.severity == "error"]

    @property
    def warnings(self):
        return [str(finding) for finding in self.findings if finding.severity == "warning"]

    @property
    def error(self):
        assert len(self.errors) == 1, self.errors
        return self.errors[0]

    @property
    def warning(self):
        assert not self.errors and len(self.warnings) == 1, self.findings
        return self.warnings[0]

    def origins(self, table):
        return [origin for origin in self.snapshot.origins if origin.table == table]

    def values(self, table, *columns):
        """Of a case that was accepted: one column's values, or a tuple of several for each row."""
        assert not self.errors
        rows = [tuple(row[column] for column in columns) for row in self.tables[table]]
        return [row[0] for row in rows] if len(columns) == 1 else rows


class PlannerFiles:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self.configure().put(**CLEAN)

    def configure(self, more="", *, zone="UTC", start="2027-03-01T00:00:00", hours=744):
        start = f"start = {start}\n" if start else ""
        text = f'name = "Line"\n{start}horizon_hours = {hours}\ntimezone = "{zone}"\n{more}\n'
        (self.folder / "pipesched.toml").write_text(text, encoding="utf-8")
        return self

    def put(self, **tables):
        for table, content in tables.items():
            self.file(f"{table}.csv", content)
        return self

    def file(self, name, content):
        """Takes the place of the table's other files."""
        for other in self.folder.glob(f"{name.partition('.')[0]}.*"):
            other.unlink()
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def read(self, *, now=NOW, **options):
        settings = load_settings(self.folder)
        snapshot = pull(self.folder, settings, now=now, **options)
        return Reading(describe(settings, snapshot)["tables"], snapshot.findings, snapshot)

    def check(self, *, previous=None, now=NOW):
        reading = self.read(now=now)
        findings = validate(self.folder, load_settings(self.folder), reading.snapshot, previous)
        return Reading(reading.tables, findings, reading.snapshot)


def utc(text):
    """ "03-04 06:00" as `check --json` prints it."""
    return f"2027-{text.replace(' ', 'T')}:00+00:00"


def workbook(sheets, change=None):
    """`change` gets the first sheet before the workbook is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[0])
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def calendar(*events, head=""):
    """Each event is its lines, with "|" between them."""
    lines = [
        "BEGIN:VCALENDAR",
        "VERSION:2.0",
        "PRODID:-//pipesched tests//EN",
        *filter(None, head.split("|")),
    ]
    for event in events:
        lines += ["BEGIN:VEVENT", *event.split("|"), "END:VEVENT"]
    return "\r\n".join([*lines, "END:VCALENDAR", ""])
