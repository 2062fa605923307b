"""A misspelt shipper would lose its history or its mail, and a lost history would make everyone new."""

from collections.abc import Iterator
from difflib import get_close_matches

from dateutil.relativedelta import relativedelta

from pipesched._domain.errors import Finding
from pipesched._ingest.cells.names import fold, suggestion
from pipesched._settings import SETTINGS_FILE
from pipesched._validate.tables import Tables, at_row, moment, number, text

_HISTORY = "shipper_history"


def check(tables: Tables) -> Iterator[Finding]:
    if not tables.sound("demand", _HISTORY):
        return
    settings, nominating = tables.settings.shippers, tables.names("demand", "shipper")
    known = nominating | tables.names("supply", "shipper") | tables.names(_HISTORY, "shipper")
    for name in tables.settings.mail.shippers:
        if fold(name) not in map(fold, known):
            message = f"mail.shippers: no table names {name!r}, so it gets no mail{suggestion(name, known)}"
            yield Finding("warning", message, file=SETTINGS_FILE)
    if settings.allocate and not nominating:
        yield tables.about("warning", "demand", "names no shipper, so nothing is allocated")
    if settings.policy == "history" and nominating:
        yield from _check_history(tables)


def _check_history(tables: Tables) -> Iterator[Finding]:
    months = tables.settings.shippers.base_months
    since = tables.start - relativedelta(months=months)
    if not any(
        number(row, "volume") > 0 and since <= (moment(row, "date") or since) <= tables.start
        for row in tables[_HISTORY]
    ):
        message = (
            f'has no shipment in the {months} months before the start, but policy = "history" needs them'
        )
        yield tables.about("error", _HISTORY, message)
    first = {fold(text(row, "shipper")): row for row in reversed(tables["demand"])}
    regular = {fold(name): name for name in tables.names(_HISTORY, "shipper")}
    idle = sorted(regular.keys() - first.keys())
    for name in sorted(first.keys() - regular.keys() - {""}):
        if near := get_close_matches(name, idle, n=1) or [
            other for other in idle if name in other or other in name
        ]:
            message = f"has no history, so it counts as a new shipper; did you mean {regular[near[0]]!r}?"
            yield at_row("warning", "demand", first[name], "shipper", message)
