"""A case in memory, which goes through the same stages as a command's and writes nothing."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pipesched._api import frames
from pipesched._api.commands import Aim, StrPath, path_of
from pipesched._api.schedule import Schedule, solved
from pipesched._domain.errors import Finding, InputError
from pipesched._ingest import TABLES, build_case, write_case
from pipesched._ingest.grid import Grid
from pipesched._ingest.names import suggestion
from pipesched._settings import Settings, changed_settings, load_settings
from pipesched._stages.edit import edit_run
from pipesched._stages.inputs import Inputs, clock, in_a_hurry, pull, validate, with_search
from pipesched._stages.verify import as_given, read_plan, start_of
from pipesched._store import Run

_NO_FOLDER = Path(os.devnull)  # so no suite or template is found, whatever the working directory holds

# A change to one of these changes what a source's cells mean, or which calendar events are read.
_BEARING_ON_READING = ("start", "horizon_hours", "timezone", "volume_unit", "currency", "inputs", "checks")


class Pipeline:
    """A validated case. It never changes; `changed` gives another."""

    _inputs: Inputs
    _given: Mapping[str, Grid]  # the tables that are not read from the folder

    def __init__(self, *, now: datetime | str | None = None, **parts: Any) -> None:
        """Each keyword is a table, as a DataFrame, or a setting of pipesched.toml. Raises InputError."""
        tables, wishes = _told_apart(parts)
        settings = changed_settings(None, wishes)
        run = Run.begin(_NO_FOLDER, settings, now=clock(now, settings.timezone))
        self._given = {name: tables.get(name, Grid([])) for name in TABLES}
        self._inputs = validate(run, pull(run, given=self._given), None)

    @classmethod
    def read(cls, case: StrPath, *, now: datetime | str | None = None) -> "Pipeline":
        """From a case's folder, or its one workbook. Raises InputError."""
        settings = load_settings(path_of(case))
        run = Run.begin(path_of(case), settings, now=clock(now, settings.timezone))
        return cls._of(validate(run, pull(run), None), {})

    @classmethod
    def _of(cls, inputs: Inputs, given: Mapping[str, Grid]) -> "Pipeline":
        made = cls.__new__(cls)
        made._inputs, made._given = inputs, given
        return made

    @property
    def name(self) -> str:
        return self._inputs.case.name

    @property
    def start(self) -> datetime:
        return self._inputs.case.time_at(0.0)

    @property
    def end(self) -> datetime:
        return self._inputs.case.time_at(self._inputs.case.horizon)

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return self._inputs.findings

    def table(self, name: str) -> pd.DataFrame:
        """A copy of a table as it was understood: our column names, the case's units, the site's zone."""
        if name not in TABLES:
            raise InputError([Finding("error", f"{name!r} is not a table{suggestion(name, TABLES)}")])
        return frames.table_frame(self._inputs.snapshot, name, self._inputs.case.timezone)

    def changed(self, **parts: Any) -> "Pipeline":
        """A copy with other tables or settings, validated anew. A table that is None is left out."""
        tables, wishes = _told_apart(parts)
        old, given = self._inputs.run, {**self._given, **tables}
        run = replace(old, settings=changed_settings(old.settings, wishes))
        if _read_alike(old.settings, run.settings):
            snapshot = pull(run, given=tables, earlier=self._inputs.snapshot)
        else:
            snapshot = pull(run, given=given)
        return self._of(validate(run, snapshot, None), given)

    def solve(
        self,
        *,
        time_limit: float | None = None,
        work_limit: int | None = None,
        seed: int | None = None,
        aim: Aim | None = None,
        start_plan: Schedule | StrPath | None = None,
    ) -> Schedule:
        """The keywords are the flags of `pipesched plan`."""
        run = self._inputs.run
        settings = with_search(run.settings, time_limit=time_limit, work_limit=work_limit, seed=seed, aim=aim)
        run = replace(run, settings=settings)
        if isinstance(start_plan, Schedule):
            run = replace(run, given=start_plan._shown.plan, given_file="that was given")
        elif start_plan is not None:
            run = replace(
                run, given=read_plan(path_of(start_plan), self._inputs.case), given_file=str(start_plan)
            )
        return solved(replace(self._inputs, run=run))

    def edit(
        self, workbook: StrPath, *, time_limit: float | None = None, work_limit: int | None = None
    ) -> Schedule:
        """Keeps the changes to a plan.xlsx's Batches sheet, and re-times all else."""
        run = self._inputs.run
        settings = with_search(run.settings, time_limit=time_limit, work_limit=work_limit)
        settings = settings if time_limit or work_limit else in_a_hurry(settings, "edit")
        run = edit_run(replace(run, settings=settings), path_of(workbook))
        return solved(replace(self._starting(run.start), run=run))

    def verify(self, plan: Schedule | StrPath) -> Schedule:
        """Replays a plan on this case. A broken rule is in the result's verdict, and raises nothing."""
        if isinstance(plan, Schedule):
            inputs = self._starting(plan._shown.plan.start)
            # What it cost in another case is no claim about this one.
            steps = replace(plan._shown.plan.on_clock(inputs.case.start), cost=None, lower_bound=None)
            return Schedule(inputs, as_given(inputs.run, inputs.case, steps))
        path = path_of(plan)
        inputs = self._starting(start_of(path))
        return Schedule(inputs, as_given(inputs.run, inputs.case, read_plan(path, inputs.case), path))

    def write(self, folder: StrPath) -> None:
        """As a folder of clean CSV files, which the commands can read."""
        write_case(build_case(self._inputs.run.settings, self._inputs.snapshot), path_of(folder))

    def _starting(self, start: datetime | None) -> Inputs:
        """A case that names no start takes its plan's."""
        inputs = self._inputs
        if inputs.run.settings.start is not None or start in (None, inputs.case.start):
            return inputs
        run = replace(inputs.run, start=start)
        return validate(run, pull(run, given=self._given), None)

    def __repr__(self) -> str:
        case = self._inputs.case
        sizes = {name: len(getattr(case, name)) for name in ("segments", "sources", "depots", "products")}
        listed = ", ".join(f"{name}: {size}" for name, size in sizes.items())
        return f"<Pipeline {case.name!r}, {case.time_text(0.0)} to {case.time_text(case.horizon)}, {listed}>"


def _told_apart(parts: Mapping[str, Any]) -> tuple[dict[str, Grid], dict[str, Any]]:
    """The tables, and the settings."""
    known = [*TABLES, *Settings.model_fields]
    if unknown := [name for name in parts if name not in known]:
        raise InputError(
            Finding("error", f"{name!r} is neither a table nor a setting{suggestion(name, known)}")
            for name in unknown
        )
    tables = {
        name: Grid([]) if frame is None else frames.grid_of(name, frame)
        for name, frame in parts.items()
        if name in TABLES
    }
    return tables, {name: value for name, value in parts.items() if name not in TABLES}


def _read_alike(one: Settings, other: Settings) -> bool:
    lookaheads = {each.replan.lookahead(fixed_start=each.start is not None) for each in (one, other)}
    return len(lookaheads) == 1 and all(
        getattr(one, key) == getattr(other, key) for key in _BEARING_ON_READING
    )
