"""Checks a snapshot: a Great Expectations suite for each table, then the tables against each other."""

from pathlib import Path

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Snapshot
from pipesched._forked import Forked
from pipesched._ingest.pull import collector_paused, condensed
from pipesched._settings import Settings
from pipesched._validate import coverage, line, references
from pipesched._validate.suites import import_alone, run_suites
from pipesched._validate.tables import Tables

_suites = Forked(run_suites)


def get_ready() -> None:
    """Great Expectations takes seconds to load. It may do so on another core, ahead of `validate`."""
    _suites.fork(first=import_alone)


@collector_paused()
def validate(
    folder: Path, settings: Settings, snapshot: Snapshot, previous: Snapshot | None
) -> tuple[Finding, ...]:
    """Every finding, those from reading included, errors first. `previous` is the last good snapshot.

    A check is left out where a table that it rests on has errors, since it would only repeat them.
    """
    found = [*snapshot.findings, *_suites.call(folder, snapshot, settings.timezone)()]
    for check in (
        references.check_names,
        line.check_shape,
        line.check_linefill,
        line.check_use,
        line.check_pumps,
        line.check_mixing,
        references.check_batches,
        coverage.check,
        references.check_shippers,
    ):
        found += check(Tables(settings, snapshot, previous, found))
    return tuple(sorted(condensed(found), key=lambda finding: finding.severity != "error"))
