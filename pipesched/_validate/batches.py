"""Firm batches, their deliveries and the meters name places and batches that can serve."""

from collections.abc import Iterator

from pipesched._domain.errors import Finding
from pipesched._validate.tables import Tables, at_row, text


def check(tables: Tables) -> Iterator[Finding]:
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
