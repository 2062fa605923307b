"""Each line's plans: numbered, each with its parent, and at most one in force. And the incidents that they
rest on, where a change is one more revision, so that nothing reported is lost.
"""

from dataclasses import replace
from datetime import UTC, datetime

from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Cost
from pipesched._forecast import Miss
from pipesched._replan.records import Edition, Incident
from pipesched._store import snapshots
from pipesched._store.database import Connection, insert, select
from pipesched._store.records import Basis, PlanEntry, PlanRecord, Result, Run, Status, from_json, to_json


def entries(connection: Connection, condition: str, *parameters: object) -> tuple[PlanEntry, ...]:
    columns = 'version, parent, run, kind, status, made_at, start, "end", cost, shortage'
    rows = select(connection, f"SELECT {columns} FROM plans WHERE {condition} ORDER BY version", *parameters)
    return tuple(PlanEntry(*row) for row in rows)


def in_force(connection: Connection, line: str) -> PlanEntry | None:
    return next(iter(entries(connection, "line = ? AND status = 'in force'", line)), None)


def basis(connection: Connection, line: str) -> Basis:
    entry = in_force(connection, line)
    return Basis(entry.version if entry else None, _revision(connection, line))


def next_version(connection: Connection, line: str) -> int:
    [(latest,)] = select(connection, "SELECT coalesce(max(version), 0) FROM plans WHERE line = ?", line)
    return int(latest) + 1


def editions(connection: Connection, line: str, since: datetime) -> tuple[Edition, ...]:
    """Every plan that has been in force since a time, the newest first."""
    past = entries(connection, "line = ? AND status IN ('in force', 'replaced')", line)
    first = max((entry.version for entry in past if entry.made_at <= since), default=0)
    wanted = [entry.version for entry in reversed(past) if entry.version >= first]
    query = "SELECT content FROM plans WHERE line = ? AND version = ?"
    return tuple(from_json(Result, select(connection, query, line, n)[0][0]).edition for n in wanted)


def misses(connection: Connection, line: str, since: datetime) -> tuple[Miss, ...]:
    query = (
        "SELECT coalesce(content ->> 'misses', '[]') FROM plans"
        " WHERE line = ? AND status IN ('in force', 'replaced') AND made_at >= ? ORDER BY version"
    )
    found = select(connection, query, line, since)
    return tuple(miss for (listed,) in found for miss in from_json(tuple[Miss, ...], listed))


def read(connection: Connection, run: str) -> PlanRecord:
    [(asked, result, parent, revision, version)] = select(
        connection,
        "SELECT runs.content, plans.content, parent, incident_revision, version"
        " FROM plans JOIN runs USING (run) WHERE run = ?",
        run,
    )
    return PlanRecord(
        from_json(Run, asked),
        from_json(Result, result),
        snapshots.read_origins(connection, run),
        snapshots.read_findings(connection, run),
        Basis(parent, revision),
        version,
    )


def write(connection: Connection, record: PlanRecord) -> None:
    """The plan waits until `release`."""
    run, case, cost = record.run, record.result.case, record.result.plan.cost or Cost()
    write_run(connection, run, "planned")
    insert(
        connection,
        "plans",
        line=run.line,
        version=record.version,
        parent=record.parent,
        run=run.id,
        kind=run.kind,
        status="waiting",
        made_at=run.now,
        start=case.start,
        end=case.time_at(case.horizon),
        cost=cost.total,
        shortage=cost.shortage,
        incident_revision=record.basis.incident_revision,
        content=to_json(record.result),
    )


def write_run(connection: Connection, run: Run, outcome: str) -> None:
    select(connection, "DELETE FROM runs WHERE run = ?", run.id)
    insert(
        connection,
        "runs",
        run=run.id,
        line=run.line,
        outcome=outcome,
        stored_at=datetime.now(UTC),
        case_folder=str(run.folder),
        content=to_json(run),
    )


def release(connection: Connection, run: str) -> Status:
    """Puts a plan in force, unless another plan or an incident has come since it was made."""
    query = "SELECT line, status, parent, incident_revision FROM plans WHERE run = ?"
    [(line, stored_status, parent, revision)] = select(connection, query, run)
    status: Status = stored_status
    if status in ("waiting", "withdrawn"):
        status = "in force" if Basis(parent, revision) == basis(connection, line) else "withdrawn"
        if status == "in force":
            select(
                connection,
                "UPDATE plans SET status = 'replaced' WHERE line = ? AND status = 'in force'",
                line,
            )
        select(connection, "UPDATE plans SET status = ? WHERE run = ?", status, run)
    return status


def withdraw(connection: Connection, run: str) -> None:
    select(connection, "UPDATE plans SET status = 'withdrawn' WHERE run = ? AND status = 'waiting'", run)


def _revision(connection: Connection, line: str) -> int:
    [(latest,)] = select(connection, "SELECT coalesce(max(revision), 0) FROM incidents WHERE line = ?", line)
    return int(latest)


def read_incidents(connection: Connection, line: str) -> tuple[Incident, ...]:
    query = (
        "SELECT arg_max(content, revision) FROM incidents WHERE line = ? GROUP BY id ORDER BY min(revision)"
    )
    return tuple(from_json(Incident, content) for (content,) in select(connection, query, line))


def with_incident(known: tuple[Incident, ...], incident: Incident) -> tuple[Incident, ...]:
    """The line's incidents as they will be once this one is saved."""
    if any(incident.id == other.id for other in known):
        return tuple(incident if incident.id == other.id else other for other in known)
    return (*known, replace(incident, id=incident.id or f"I{len(known) + 1}"))


def incident_saved_by(connection: Connection, line: str, key: str) -> Incident | None:
    found = select(connection, "SELECT content FROM incidents WHERE line = ? AND key = ?", line, key)
    return from_json(Incident, found[0][0]) if found else None


def write_incident(connection: Connection, line: str, incident: Incident, key: str) -> Incident:
    if earlier := incident_saved_by(connection, line, key):
        return earlier
    known = read_incidents(connection, line)
    if not incident.id:
        incident = with_incident(known, incident)[-1]
    elif all(incident.id != other.id for other in known):
        raise PipeschedError(f"{line} has no incident {incident.id!r}.")
    insert(
        connection,
        "incidents",
        line=line,
        revision=_revision(connection, line) + 1,
        id=incident.id,
        key=key,
        saved_at=datetime.now(UTC),
        content=to_json(incident),
    )
    return incident
