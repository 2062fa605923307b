"""DataFrames: a case's tables in and out, and a plan's results. Times are in the site's zone."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, fields
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from pipesched._domain.errors import Finding, InputError
from pipesched._domain.snapshot import Snapshot
from pipesched._ingest.formats.records import record_grid
from pipesched._ingest.grid import Grid, UnreadableError
from pipesched._ingest.schema import NUMBERS, TABLES, TIMES, Kind
from pipesched._replan.records import BatchRun, Changes
from pipesched._replay.result import Cut
from pipesched._report.digest import Digest

_TIME_COLUMNS = {"start", "end", "departs", "arrives", "time"}


def grid_of(table: str, frame: pd.DataFrame) -> Grid:
    """A frame's cells, as a file's would be. An index counts as columns where it has names."""
    try:
        if not isinstance(frame, pd.DataFrame):
            raise UnreadableError(f"is a {type(frame).__name__}, not a DataFrame")
        if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
            frame = frame.reset_index(named)
        columns = [list(map(_cell, frame.iloc[:, at].array)) for at in range(frame.shape[1])]
        return record_grid([str(name) for name in frame.columns], zip(*columns, strict=True))
    except UnreadableError as error:
        raise InputError([Finding("error", str(error), table)]) from None


def _cell(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    if isinstance(value, pd.Timedelta):
        return value.to_pytimedelta()
    if isinstance(value, np.floating):  # a float32's 0.1 is not widened to 0.10000000149
        return float(str(value))
    return value.item() if isinstance(value, np.generic) else value


def table_frame(snapshot: Snapshot, table: str, timezone: str) -> pd.DataFrame:
    """Every column of a table, with its rows in the order in which they were read."""
    columns: dict[str, Any] = {}
    for column in TABLES[table].stored:
        values = [row.values.get(column.name) for row in snapshot.tables.get(table, ())]
        if column.kind in TIMES:
            columns[column.name] = _times(values, timezone)
        else:
            whole = {Kind.FLAG: "boolean", Kind.INTEGER: "Int64"}.get(column.kind)
            columns[column.name] = pd.Series(
                values, dtype=whole or (float if column.kind in NUMBERS else object)
            )
    return pd.DataFrame(columns)


def _times(values: Iterable[Any], timezone: str) -> "pd.Series[Any]":
    return pd.Series(pd.to_datetime(list(values), utc=True).as_unit("us").tz_convert(timezone))


def _frame(digest: Digest, columns: str, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """The columns that are named as times hold hours, or None."""
    frame, case = pd.DataFrame(list(rows), columns=columns.split()), digest.case
    for name in _TIME_COLUMNS.intersection(frame.columns):
        moments = (None if pd.isna(hour) else case.time_at(hour) for hour in frame[name])
        frame[name] = _times(moments, case.timezone)
    return frame


def batch_totals(digest: Digest, kind: str) -> pd.DataFrame:
    """All that each station injects into, or takes from, each batch."""
    totals: dict[tuple[str, str, str], tuple[float, float, float]] = {}
    for order in digest.orders:
        if order.kind == kind:
            key = order.batch, order.product, order.station
            volume, start, end = totals.get(key, (0.0, order.start, order.end))
            totals[key] = volume + order.volume, start, max(end, order.end)
    rows = ((*key, *figures) for key, figures in totals.items())
    return _frame(digest, "batch product station volume start end", rows)


def orders(digest: Digest) -> pd.DataFrame:
    rows = (
        (o.start, o.end, o.station, o.verb, o.batch, o.product, o.volume, o.rate, o.segment)
        for o in digest.orders
    )
    frame = _frame(digest, "start end station action batch product volume rate segment", rows)
    return frame.drop(columns="segment") if digest.case.is_tree else frame


def shipments(digest: Digest) -> pd.DataFrame:
    rows = (
        (s.route.name, s.route.origin, s.route.destination, s.product, s.volume, s.departs, s.arrives)
        for s in digest.loads
    )
    return _frame(digest, "route from to product volume departs arrives", rows)


def cuts(digest: Digest) -> pd.DataFrame:
    return _frame(digest, " ".join(field.name for field in fields(Cut)), map(astuple, digest.replay.cuts))


def shortages(digest: Digest) -> pd.DataFrame:
    rows = (
        (
            *row.spell.pair,
            row.spell.since,
            row.spell.until,
            row.spell.most_owed,
            row.cause.text,
            row.cause.remedy,
        )
        for row in digest.explanations
    )
    return _frame(digest, "station product start end most_owed cause remedy", rows)


def tank_levels(digest: Digest) -> pd.DataFrame:
    case, tanks = digest.case, [use for use in digest.tanks if use.tank]
    hours = [*range(ceil(case.horizon)), case.horizon]
    return pd.DataFrame(
        [[use.level_at(hour) for use in tanks] for hour in hours],
        index=pd.DatetimeIndex(_times(map(case.time_at, hours), case.timezone), name="time"),
        columns=pd.MultiIndex.from_tuples([use.pair for use in tanks], names=["station", "product"]),
    )


def costs(digest: Digest) -> "pd.Series[float]":
    cost = digest.replay.cost
    return pd.Series({**asdict(cost), "total": cost.total}, name=digest.case.currency, dtype=float)


def changes(found: Changes, timezone: str) -> pd.DataFrame:
    def cells(run: BatchRun | None) -> tuple[datetime | None, datetime | None, float]:
        return (run.start, run.end, run.volume) if run else (None, None, np.nan)

    roles = (("pump", found.batches), ("receive", found.deliveries), ("ship", found.shipments))
    rows = [
        (
            row.station,
            action,
            row.batch,
            row.product,
            ", ".join(row.kinds),
            *cells(row.after),
            *cells(row.before),
        )
        for action, own in roles
        for row in own
    ]
    columns = "station action batch product change start end volume old_start old_end old_volume"
    frame = pd.DataFrame(rows, columns=columns.split())
    for name in ("start", "end", "old_start", "old_end"):
        frame[name] = _times(frame[name], timezone)
    return frame
