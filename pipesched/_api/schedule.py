"""A plan in memory, with the tables and charts of its replay."""

from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

import pandas as pd

from pipesched import _replan
from pipesched._api import frames
from pipesched._api.commands import Aim, StrPath, path_of
from pipesched._domain.errors import PipeschedError
from pipesched._domain.verdict import Verdict
from pipesched._files import write_files
from pipesched._ingest.names import suggestion
from pipesched._replan.incidents import read_time
from pipesched._replan.outcome import volume_short
from pipesched._replan.records import Edition, Incident
from pipesched._report import Publication
from pipesched._report.charts import levels
from pipesched._report.charts.batch_graph import PAGE, BatchGraph
from pipesched._report.charts.canvas import Canvas
from pipesched._report.digest import Digest
from pipesched._stages.incident import around_outage
from pipesched._stages.inputs import Inputs, with_search
from pipesched._stages.pipeline import draft_from
from pipesched._stages.publish import checked, render, render_given
from pipesched._stages.solve import ProgressLog
from pipesched._stages.verify import verdict_of
from pipesched._store import PlanRecord

_SHARPNESS = 2.0  # pixels for each point


class Chart:
    """One of the report's pictures. A notebook shows it."""

    def __init__(self, canvas: Canvas) -> None:
        self._canvas = canvas

    def png(self) -> bytes:
        return self._canvas.png(_SHARPNESS)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png(), {"width": round(self._canvas.width)}


class Schedule:
    """A plan and its replay, from a `Pipeline` or from `replan`. Each table is a copy."""

    def __init__(self, inputs: Inputs, shown: Publication, record: PlanRecord | None = None) -> None:
        self._inputs, self._shown, self._record = inputs, shown, record

    @cached_property
    def _digest(self) -> Digest:
        return Digest(self._shown)

    @cached_property
    def verdict(self) -> Verdict:
        shown = self._shown
        return verdict_of(shown.case, shown.plan, shown.replay, shown.cite)

    @property
    def notes(self) -> tuple[str, ...]:
        """What an edit has fixed and what it costs, and then the warnings that open the report."""
        return (*self._shown.edit, *self._digest.cautions)

    @property
    def costs(self) -> "pd.Series[float]":
        return frames.costs(self._digest)

    @property
    def batches(self) -> pd.DataFrame:
        """What each source injects of each batch."""
        return frames.batch_totals(self._digest, "injection")

    @property
    def deliveries(self) -> pd.DataFrame:
        """What each depot takes of each batch."""
        return frames.batch_totals(self._digest, "delivery")

    @property
    def orders(self) -> pd.DataFrame:
        """One row for as long as a station works on one batch at one rate."""
        return frames.orders(self._digest)

    @property
    def shipments(self) -> pd.DataFrame:
        return frames.shipments(self._digest)

    @property
    def cuts(self) -> pd.DataFrame:
        """Each interface's mix at each depot, where interfaces have volume."""
        return frames.cuts(self._digest)

    @property
    def shortages(self) -> pd.DataFrame:
        """Each time that customers wait, with its cause and what would help."""
        return frames.shortages(self._digest)

    @property
    def tank_levels(self) -> pd.DataFrame:
        """By the hour, with a column for each station and product."""
        return frames.tank_levels(self._digest)

    def batch_graph(self, start: datetime | str | None = None, end: datetime | str | None = None) -> Chart:
        return Chart(BatchGraph(self._digest, *self._span(start, end), replace(PAGE, legend=True)).canvas)

    def tank_chart(self, station: str, product: str) -> Chart:
        uses = {use.pair: use for use in self._digest.tanks}
        if (station, product) not in uses:
            hint = suggestion(f"{station} {product}", map(" ".join, uses))
            raise PipeschedError(f"{station} keeps no stock of {product}{hint}")
        return Chart(levels.tank_chart(self._digest, uses[station, product]))

    def pump_chart(self, start: datetime | str | None = None, end: datetime | str | None = None) -> Chart:
        if not self._shown.case.pumps:
            raise PipeschedError(f"{self._shown.case.name} has no table of pumps.")
        return Chart(levels.pump_chart(self._digest, *self._span(start, end)))

    def replan(
        self,
        *,
        at: datetime | str,
        asset: str,
        until: datetime | str | None = None,
        max_rate: float = 0.0,
        reason: str = "",
        time_limit: float | None = None,
        work_limit: int | None = None,
        seed: int | None = None,
        aim: Aim | None = None,
    ) -> "Schedule":
        """Keeps this plan up to an outage and plans the rest around it, and around its earlier outages."""
        run, end = self._inputs.run, None if until is None else self._time("until", until)
        outage = Incident(
            "outage", asset, self._time("at", at), end, max_rate, reason=" ".join(reason.split())
        )
        settings = with_search(run.settings, time_limit=time_limit, work_limit=work_limit, seed=seed, aim=aim)
        run = replace(run, settings=settings, kind="incident", given=self._shown.plan, given_file=None)
        known = self._record.result.ledger.incidents if self._record else ()
        run = around_outage(replace(run, incidents=known), outage, known)
        return solved(replace(self._inputs, run=run))

    def changes_from(self, old: "Schedule") -> pd.DataFrame:
        """Each injection, delivery and shipment that is new, moved, resized or dropped."""
        before, after = (Edition(each._shown.case, each._shown.plan) for each in (old, self))
        return frames.changes(_replan.diff(before, after), after.case.timezone)

    def write(self, out: StrPath) -> None:
        """The files of `pipesched plan`, or for a plan that was only verified those of `pipesched report`."""
        write_files(path_of(out), render(self._record) if self._record else render_given(self._shown))

    def _time(self, name: str, wish: datetime | str) -> datetime:
        run = self._inputs.run
        return read_time(name, str(wish), run.settings.timezone, run.now, run.settings.inputs.date_order)

    def _span(self, start: datetime | str | None, end: datetime | str | None) -> tuple[float, float]:
        case = self._shown.case
        first = 0.0 if start is None else max(0.0, case.hour_of(self._time("start", start)))
        last = case.horizon if end is None else min(case.horizon, case.hour_of(self._time("end", end)))
        if last <= first:
            whole = f"{case.time_text(0.0)} to {case.time_text(case.horizon)}"
            raise PipeschedError(f"No part of the plan lies between start and end. It runs from {whole}.")
        return first, last

    def __repr__(self) -> str:
        digest = self._digest
        cost = f" {digest.cost_in_brief}" if self.verdict.valid else ""
        return f"<Schedule of {digest.case.name!r}. {digest.headline.rstrip('.')}.{cost}>"


def solved(inputs: Inputs) -> Schedule:
    record = draft_from(inputs, None, on_progress=ProgressLog()).record
    return Schedule(inputs, checked(record), record)


def compare(**schedules: Schedule) -> pd.DataFrame:
    """Plans side by side, with a column for each keyword: their costs, and how they run."""
    for name, given in schedules.items():
        if not isinstance(given, Schedule):
            raise TypeError(f"{name} is a {type(given).__name__}, not a Schedule from `solve` or `verify`")

    def figures(schedule: Schedule) -> dict[Any, float]:
        played = schedule._shown.replay
        return {
            **schedule.costs.to_dict(),
            "faults": len(schedule.verdict.faults),
            "volume_short": volume_short(played.shortages),
            "run_outs": played.run_outs,
            "batches": schedule.batches["batch"].nunique(),
            "changes": played.changes,
            "finish_hours": played.finish,
        }

    return pd.DataFrame({name: figures(schedule) for name, schedule in schedules.items()}, dtype=float)
