"""Files, URLs and databases to typed rows, and typed rows to a Case."""

from datetime import UTC, datetime
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.errors import InputError
from pipesched._ingest.build import build_case, describe
from pipesched._ingest.grid import UnreadableError
from pipesched._ingest.pull import pull
from pipesched._ingest.schema import TABLES
from pipesched._ingest.times import read_instant
from pipesched._ingest.write import write_case
from pipesched._settings import load_settings

__all__ = [
    "TABLES",
    "UnreadableError",
    "build_case",
    "describe",
    "pull",
    "read_case",
    "read_instant",
    "write_case",
]


def read_case(folder: Path | str) -> Case:
    """Reads a folder that is known to be good, without validating it. For tests and benchmarks."""
    settings = load_settings(Path(folder))
    snapshot = pull(Path(folder), settings, now=datetime.now(UTC))
    if any(finding.severity == "error" for finding in snapshot.findings):
        raise InputError(snapshot.findings)
    return build_case(settings, snapshot)
