"""Where a site keeps its lines, its store and its working files: all from the environment."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pipesched._domain.errors import PipeschedError
from pipesched._settings import SETTINGS_FILE, Settings, load_settings
from pipesched._settings.sheet import workbooks_in


@dataclass(frozen=True)
class SiteLine:
    folder: Path
    settings: Settings | None  # None where they cannot be read; the line's run then says why

    @property
    def names(self) -> tuple[str, ...]:
        return (self.folder.name, self.settings.name) if self.settings else (self.folder.name,)


@dataclass(frozen=True)
class Site:
    cases: tuple[Path, ...]  # each a case folder, or a folder of them
    store: Path
    runs: Path  # shared by all workers
    outbox: Path
    store_queue: str | None  # of the workers that reach the store and the cases
    solve_queue: str | None
    study_queue: str | None
    retry_seconds: float

    @classmethod
    def from_environment(cls) -> "Site":
        home = _path("AIRFLOW_HOME", Path("~/airflow")) / "pipesched"
        cases = [part for part in os.environ.get("PIPESCHED_CASES", "").split(os.pathsep) if part]
        store = _path("PIPESCHED_STORE", home / "store")
        solve_queue = os.environ.get("PIPESCHED_SOLVE_QUEUE") or None
        return cls(
            cases=tuple(Path(part).expanduser().absolute() for part in cases) or (home / "cases",),
            store=store,
            runs=_path("PIPESCHED_RUNS", store / "runs"),
            outbox=_path("PIPESCHED_OUTBOX", store / "outbox"),
            store_queue=os.environ.get("PIPESCHED_STORE_QUEUE") or None,
            solve_queue=solve_queue,
            study_queue=os.environ.get("PIPESCHED_STUDY_QUEUE") or solve_queue,
            retry_seconds=_seconds("PIPESCHED_RETRY_SECONDS", 20),
        )

    def lines(self) -> list[SiteLine]:
        """A path that holds no case counts as a line too, so that a lost mount ends in a red run."""
        folders = [folder for path in self.cases for folder in _cases_inside(path) or [path]]
        return [SiteLine(folder, _settings(folder)) for folder in dict.fromkeys(folders)]

    def line(self, name: object) -> SiteLine:
        """By its folder's name or its case's. A site with one line needs no name."""
        lines = self.lines()
        found = [line for line in lines if name in line.names] if name else lines
        if len(found) != 1:
            known = ", ".join(line.folder.name for line in lines)
            problem = f"{name!r} names no single line" if name else "Several lines are planned here"
            raise PipeschedError(f"{problem}. Set `line` to one of: {known}.")
        return found[0]

    def check_name(self, folder: Path) -> None:
        """The store knows a line by its name, so two of one name would continue each other's plans."""
        name = load_settings(folder).name
        for other in self.lines():
            if other.folder != folder and other.settings and other.settings.name == name:
                raise PipeschedError(
                    f"{folder} and {other.folder} are both named {name!r}. Rename the newer."
                )


def _path(variable: str, default: Path) -> Path:
    return Path(os.environ.get(variable) or default).expanduser().absolute()


def _seconds(variable: str, default: float) -> float:
    text = os.environ.get(variable) or str(default)
    with suppress(ValueError):
        if 0 <= float(text) <= 86_400:
            return float(text)
    raise PipeschedError(f"{variable} is {text!r}, which is not a number of seconds from 0 to 86400.")


def _cases_inside(path: Path) -> list[Path]:
    """A line that has lost its settings file is still known by its tables, and is not dropped in silence."""
    with suppress(OSError):
        if not (path / SETTINGS_FILE).exists():
            signs = (*path.glob(f"[!.]*/{SETTINGS_FILE}"), *path.glob("[!.]*/segments.*"))
            folders = {file.parent for file in signs} | set(filter(workbooks_in, path.glob("[!.]*")))
            books = workbooks_in(path)  # one alone goes with the other files of its folder
            return sorted([*folders, *books]) if folders or len(books) > 1 else []
    return []


def _settings(folder: Path) -> Settings | None:
    with suppress(PipeschedError):
        return load_settings(folder)
    return None
