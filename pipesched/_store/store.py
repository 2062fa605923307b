"""The store's one door. Each method is one transaction, and holds the file only that long."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._forecast import Miss
from pipesched._replan.records import Incident
from pipesched._store import database, plans, snapshots
from pipesched._store.database import Connection, insert, select
from pipesched._store.records import Basis, PlanEntry, PlanRecord, Run, Standing, Status, from_json

FILE_NAME = "pipesched.duckdb"
_LIVE_RUNS = "SELECT run FROM plans WHERE status IN ('in force', 'waiting')"


class Store:
    """A line is known by its case's name. The file is made at first use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / FILE_NAME

    @classmethod
    def existing(cls, folder: Path) -> "Store":
        """For commands to which a mistyped folder must not look like an empty store."""
        store = cls(folder)
        if not store.path.is_file():
            raise PipeschedError(f"{folder} is not a store: it holds no {FILE_NAME}.")
        return store

    def lines(self) -> list[str]:
        with self._open() as connection:
            query = "SELECT line FROM plans UNION SELECT line FROM incidents ORDER BY line"
            return [line for (line,) in select(connection, query)]

    def history(self, line: str) -> tuple[PlanEntry, ...]:
        """The oldest first."""
        with self._open() as connection:
            return plans.entries(connection, "line = ?", line)

    def in_force(self, line: str) -> PlanEntry | None:
        with self._open() as connection:
            return plans.in_force(connection, line)

    def plan_of(self, run: str) -> PlanEntry | None:
        with self._open() as connection:
            return next(iter(plans.entries(connection, "run = ?", run)), None)

    def record_of(self, run: str) -> PlanRecord | None:
        with self._open() as connection:
            return plans.read(connection, run) if plans.entries(connection, "run = ?", run) else None

    def record(self, line: str, version: int | None = None) -> PlanRecord:
        """By default, of the plan in force."""
        with self._open() as connection:
            if version is None:
                if entry := plans.in_force(connection, line):
                    return plans.read(connection, entry.run)
                raise PipeschedError(f"{self.folder} holds no plan in force for {line}.")
            history = plans.entries(connection, "line = ?", line)
            if 0 < version <= len(history):
                return plans.read(connection, history[version - 1].run)
            raise PipeschedError(f"{line} has no plan {version}: {self.folder} holds {len(history)} of it.")

    def standing(self, line: str, *, since: datetime) -> Standing:
        """With every plan that has been in force from `since` on."""
        with self._open() as connection:
            editions = plans.editions(connection, line, since)
            return Standing(plans.basis(connection, line), editions, plans.read_incidents(connection, line))

    def misses(self, line: str, *, since: datetime) -> tuple[Miss, ...]:
        """How far forecasts were off, as the plans made from `since` on found it."""
        with self._open() as connection:
            return plans.misses(connection, line, since)

    def next_place(self, line: str) -> tuple[Basis, int]:
        """The basis and the version that a plan must have to be added now."""
        with self._open() as connection:
            return plans.basis(connection, line), plans.next_version(connection, line)

    def add_plan(self, record: PlanRecord, snapshot: Snapshot, *, wait: bool = False) -> bool:
        """Keeps inputs, findings, plan and the run's incidents together. False if the place is taken."""
        run = record.run
        with self._open() as connection:
            place = plans.basis(connection, run.line), plans.next_version(connection, run.line)
            if place != (record.basis, record.version) or plans.entries(connection, "run = ?", run.id):
                return False
            snapshots.write(connection, run.id, snapshot, record.findings)
            for number, incident in enumerate(run.incidents):
                plans.write_incident(connection, run.line, incident, f"{run.id}/{number}")
            plans.write(connection, replace(record, basis=plans.basis(connection, run.line)))
            if not wait:
                plans.release(connection, run.id)
        return True

    def release(self, run: str) -> Status:
        """Puts an approved plan in force. One that was overtaken while it waited is withdrawn instead."""
        with self._open() as connection:
            return plans.release(connection, run)

    def add_failure(self, run: Run, snapshot: Snapshot | None, findings: Sequence[Finding]) -> None:
        """Keeps why a run gave no plan, and withdraws its plan if that still waits for approval."""
        with self._open() as connection:
            if plans.entries(connection, "run = ?", run.id):
                plans.withdraw(connection, run.id)
                return
            plans.write_run(connection, run, "failed")
            if snapshot:
                snapshots.write(connection, run.id, snapshot, findings)
            else:
                snapshots.write_findings(connection, run.id, findings)

    def last_run_in(self, case_folder: Path) -> Run | None:
        """Tells who to mail when the case's own settings cannot be read, or a folder of cases is gone."""
        folder = case_folder.absolute()
        with self._open() as connection:
            query = (
                "SELECT content FROM runs WHERE case_folder = ? OR starts_with(case_folder, ?)"
                " ORDER BY outcome = 'planned' DESC, stored_at DESC LIMIT 1"
            )
            found = select(connection, query, str(folder), f"{folder}{os.sep}")
            return from_json(Run, found[0][0]) if found else None

    def last_snapshot(self, line: str) -> Snapshot | None:
        """The inputs of the plan in force."""
        if not self.path.exists():
            return None
        with self._open() as connection:
            entry = plans.in_force(connection, line)
            return snapshots.read(connection, entry.run) if entry else None

    def incidents(self, line: str) -> tuple[Incident, ...]:
        """As they stand now, ended ones too, the oldest first."""
        with self._open() as connection:
            return plans.read_incidents(connection, line)

    def save_incident(self, line: str, incident: Incident, *, key: str | None = None) -> Incident:
        """A blank id makes a new incident. A `key` seen before changes nothing, so retries are safe."""
        with self._open() as connection:
            return plans.write_incident(connection, line, incident, key or uuid4().hex)

    def incident_saved_by(self, line: str, key: str) -> Incident | None:
        with self._open() as connection:
            return plans.incident_saved_by(connection, line, key)

    def mailed(self, run: str, letter: str) -> set[str]:
        with self._open() as connection:
            query = "SELECT recipient FROM mails WHERE run = ? AND letter = ?"
            return {recipient for (recipient,) in select(connection, query, run, letter)}

    def add_mail(self, run: str, letter: str, message_id: str, recipients: Sequence[str]) -> None:
        with self._open() as connection:
            for recipient in recipients:
                key = {"run": run, "letter": letter, "recipient": recipient}
                select(
                    connection, "DELETE FROM mails WHERE (run, letter, recipient) = (?, ?, ?)", *key.values()
                )
                insert(connection, "mails", message_id=message_id, sent_at=datetime.now(UTC), **key)

    def live_runs(self) -> set[str]:
        """Those whose plan is in force, or waits for approval."""
        with self._open() as connection:
            return {run for (run,) in select(connection, _LIVE_RUNS)}

    def prune(self, before: datetime) -> int:
        """Drops earlier runs' input rows, but not those of plans in force or waiting. Counts the runs."""
        with self._open() as connection:
            query = f"SELECT run FROM snapshots WHERE pulled_at < ? EXCEPT {_LIVE_RUNS}"
            runs = [run for (run,) in select(connection, query, before)]
            if runs:
                snapshots.drop_rows(connection, runs)
            return len(runs)

    def back_up(self, folder: Path) -> Path:
        """The folder is then a store of its own."""
        target = folder / FILE_NAME
        if target.exists():
            raise PipeschedError(f"{target} exists. A backup never replaces a store: name a new folder.")
        database.copy(self.path, target)
        return target

    def _open(self) -> AbstractContextManager[Connection]:
        return database.transaction(self.path)
