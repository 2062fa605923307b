"""Before the four stages: turns a report of an incident into a run."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._ingest.sources.secrets import Connections
from pipesched._replan.incidents import incident_from, read_form
from pipesched._replan.measurements import readings_of
from pipesched._replan.outcome import incident_line
from pipesched._replan.position import Position
from pipesched._replan.records import Incident
from pipesched._settings import Settings
from pipesched._stages.inputs import pull, validate
from pipesched._store import Run, Store

log = logging.getLogger(__name__)


def report_incident(
    folder: Path,
    settings: Settings,
    store: Store,
    form: Mapping[str, object],
    *,
    now: datetime,
    key: str | None = None,
    secrets: Connections | None = None,
) -> Run | None:
    """Stores the incident at once, so that it binds later plans even if this run fails.

    A retry with the same `key` stores nothing more. Listing asks for no run.
    """
    run = Run.begin(folder, settings, kind="incident", now=now)
    read = read_form(form, settings.timezone, now, settings.inputs.date_order)
    known = store.incidents(run.line)
    if read.action == "list":
        for line in [incident_line(row, settings.timezone, now) for row in known] or ["No incidents."]:
            log.info("%s", line)
        return None
    if key and (saved := store.incident_saved_by(run.line, key)):
        return replace(run, at=saved.start)
    incident, at = incident_from(read, _case_in_force(run, store, secrets), known, now)
    saved = store.save_incident(run.line, _in_place_of_twin(incident, known), key=key)
    log.info("%s", incident_line(saved, settings.timezone, now))
    return replace(run, at=at)


def replan_run(run: Run, store: Store | None, plan: Path, outage: Incident) -> Run:
    """The run that replans a plan in a file. Its outage enters the store only with the new plan."""
    from pipesched._stages.pipeline import starting_from
    from pipesched._stages.verify import start_of

    if run.settings.start is None:
        run = replace(run, start=start_of(plan))
    return around_outage(starting_from(run, plan), outage, store.incidents(run.line) if store else ())


def around_outage(run: Run, outage: Incident, known: tuple[Incident, ...]) -> Run:
    """The same run, which keeps its given plan until one more outage starts."""
    return replace(run, at=outage.start, incidents=(*run.incidents, _in_place_of_twin(outage, known)))


def _in_place_of_twin(incident: Incident, known: tuple[Incident, ...]) -> Incident:
    """An outage of the same asset from the same instant is the same outage, reported again."""
    for other in known:
        same = (other.kind, other.asset, other.start) == (incident.kind, incident.asset, incident.start)
        if same and incident.kind == "outage" and not incident.id:
            return replace(incident, id=other.id)
    return incident


def _case_in_force(run: Run, store: Store, secrets: Connections | None) -> Case:
    """Without incidents. It is taken from the store, so that a broken table cannot block a report."""
    if store.in_force(run.line):
        case = Position.of_edition(store.record(run.line).result.edition).case
        if run.settings.start is None:  # a plan that has run out is followed by one from now
            return replace(case, horizon=max(case.horizon, case.hour_of(run.now) + 1))
        if (run.settings.start, run.settings.horizon_hours) == (case.start, case.horizon):
            return case
    inputs = validate(run, pull(run, secrets), store)
    return Position.of_tables(inputs.case, readings_of(inputs.snapshot)).case
