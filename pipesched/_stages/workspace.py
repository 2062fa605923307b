"""One run's working folder, through which its tasks hand each other their results."""

import re
import shutil
from collections.abc import Collection
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

from pipesched._domain.errors import PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._files import write_files
from pipesched._store import database, snapshots
from pipesched._store.records import from_json, to_json

T = TypeVar("T")

_INPUTS = "snapshot.duckdb"
_FOLDER_NAME = re.compile(r"\d{8}T\d{6}-[\w-]*-[0-9a-f]{8}")


def run_id(case_folder: Path, triggered: datetime, trigger: str) -> str:
    """The same for every try of one line in one DAG run, and safe as a folder's name."""
    name = re.sub(r"[^\w-]+", "-", case_folder.name, flags=re.ASCII)[:40]
    digest = sha256(f"{trigger}/{case_folder}".encode()).hexdigest()[:8]
    return f"{triggered.astimezone(UTC):%Y%m%dT%H%M%S}-{name}-{digest}"


class Workspace:
    """Holds at most one value of each data class, in a file named after the class."""

    def __init__(self, runs: Path, run: str) -> None:
        self.run = run
        self.folder = runs / run

    def put(self, value: object) -> None:
        write_files(self.folder, {self._path(type(value)).name: to_json(value)})

    def has(self, kind: type) -> bool:
        return self._path(kind).exists()

    def get(self, kind: type[T]) -> T:
        return from_json(kind, self._present(self._path(kind)).read_text())

    def drop(self, *kinds: type) -> None:
        for kind in kinds:
            self._path(kind).unlink(missing_ok=True)

    def put_snapshot(self, snapshot: Snapshot) -> None:
        with database.transaction(self.folder / _INPUTS) as connection:
            snapshots.write(connection, self.run, snapshot, snapshot.findings)

    def snapshot(self) -> Snapshot:
        with database.transaction(self._present(self.folder / _INPUTS)) as connection:
            if snapshot := snapshots.read(connection, self.run):
                return snapshot
        raise PipeschedError(f"{self.folder / _INPUTS} holds no inputs. Clear the run from `pull` on.")

    def _path(self, kind: type) -> Path:
        name = kind.__name__.lower()
        # A run that an earlier release began goes on from its files.
        return self.folder / ("job.json" if name == "planning" else f"{name}.json")

    @staticmethod
    def _present(path: Path) -> Path:
        if not path.exists():
            raise PipeschedError(
                f"{path} is missing. All workers must share {path.parent.parent}; "
                "if they do, clear the run from `pull` on."
            )
        return path


def prune_folders(runs: Path, before: datetime, *, keep: Collection[str]) -> int:
    """Removes only what is named like a run's folder. Counts them."""
    old = [
        folder
        for folder in (runs.iterdir() if runs.is_dir() else ())
        if _FOLDER_NAME.fullmatch(folder.name)
        and folder.is_dir()
        and folder.name not in keep
        and folder.stat().st_mtime < before.timestamp()
    ]
    for folder in old:
        shutil.rmtree(folder)
    return len(old)
