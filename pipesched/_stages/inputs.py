"""Stages 1 and 2: what a run starts from.

A caller's wishes are laid over the settings, the tables are pulled, and validation makes a case of them.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from pydantic import ValidationError

from pipesched import _ingest
from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import Finding, InputError, PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._ingest.grid import Grid
from pipesched._ingest.sources.secrets import Connections
from pipesched._replan.incidents import read_time
from pipesched._settings import Settings
from pipesched._settings.sections import SearchSettings
from pipesched._store import Run, Store

log = logging.getLogger(__name__)


def clock(wish: datetime | str | None, timezone: str, *, name: str = "now") -> datetime:
    """The time at which a run is made. A wish with no offset is the site's time."""
    real = datetime.now(UTC).replace(microsecond=0)
    return real if wish is None else read_time(name, str(wish), timezone, real)


def with_search(settings: Settings, **wishes: object) -> Settings:
    """None leaves a setting as it is."""
    given = {name: value for name, value in wishes.items() if value is not None}
    if "time_limit" in given:
        given.setdefault("work_limit", None)
    try:
        search = SearchSettings.model_validate(settings.search.model_dump() | given)
    except ValidationError as error:
        raise PipeschedError(
            "\n".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        ) from None
    return settings.model_copy(update={"search": search})


def in_a_hurry(settings: Settings, kind: str = "incident") -> Settings:
    """After an incident or an edit somebody is waiting, so a setting of its own caps the search."""
    if kind == "edit":
        rounds = settings.batches.edit_rounds
        return with_search(settings, work_limit=min(rounds, settings.search.work_limit or rounds))
    seconds = min(settings.search.time_limit, settings.schedule.incident_seconds)
    return with_search(settings, time_limit=seconds, work_limit=settings.search.work_limit)


def pull(
    run: Run,
    secrets: Connections | None = None,
    *,
    given: Mapping[str, Grid] | None = None,
    earlier: Snapshot | None = None,
) -> Snapshot:
    """Bad data raises nothing here: `validate` reports it together with all else."""
    settings = run.settings
    lookahead = settings.replan.lookahead(fixed_start=settings.start is not None)
    snapshot = _ingest.pull(
        run.folder,
        settings,
        now=run.now,
        start=run.start,
        lookahead_hours=lookahead,
        secrets=secrets,
        given=given,
        earlier=earlier,
    )
    rows = sum(map(len, snapshot.tables.values()))
    log.info("%s: read %d rows from %d sources.", run.line, rows, len(snapshot.origins))
    return snapshot


@dataclass(frozen=True)
class Inputs:
    run: Run
    snapshot: Snapshot
    findings: tuple[Finding, ...]  # warnings only
    case: Case
    allocation: Allocation | None = None  # to which the case's demand is cut


def validate(run: Run, snapshot: Snapshot, store: Store | None) -> Inputs:
    """Refuses bad inputs, with every finding at once."""
    from pipesched import _validate  # slow to import, and most tasks never validate

    previous = store.last_snapshot(run.line) if store else None
    findings = _validate.validate(run.folder, run.settings, snapshot, previous)
    if any(finding.severity == "error" for finding in findings):
        raise InputError(findings)
    for finding in findings:
        log.warning("warning: %s", finding)
    case = _ingest.build_case(run.settings, snapshot)
    if not run.settings.shippers.allocate:
        return Inputs(run, snapshot, findings, case)
    from pipesched._shippers import allocate, serving

    allocation = allocate(case, snapshot, run.settings.shippers)
    return Inputs(run, snapshot, findings, serving(case, allocation), allocation)
