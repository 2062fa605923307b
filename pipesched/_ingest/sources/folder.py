"""Finds each table's file in the case folder, and says which files nothing reads."""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

from pipesched._domain.errors import Finding
from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.formats.workbook import Book, open_book
from pipesched._ingest.grid import UnreadableError
from pipesched._ingest.schema import TABLES, table_named
from pipesched._settings import SETTINGS_FILE
from pipesched._settings.sections import InputSettings
from pipesched._settings.sheet import SHEET, sheet_settings

_WORKBOOKS = {".xlsx", ".xlsm", ".xls"}
_CALENDARS = {".ics", ".ical"}
_SUFFIXES = (
    {".csv", ".tsv", ".txt", ".json", ".jsonl", ".ndjson", ".parquet", ".ods", ".xlsb"}
    | _WORKBOOKS
    | _CALENDARS
)
_OUR_OUTPUT = {"plan.xlsx", "plan.json", "scenarios.json"}


class CaseFolder:
    """A workbook that is named as the case stands alone in its folder."""

    def __init__(self, path: Path, inputs: InputSettings) -> None:
        self._alone = path if path.is_file() else None
        self.path, self._inputs = path.parent if self._alone else path, inputs
        self._files = sorted(
            file
            for file in (() if self._alone else path.iterdir())
            if file.suffix.lower() in _SUFFIXES
            and not file.name.startswith((".", "~$"))
            and file.name not in _OUR_OUTPUT
        )
        self._named = {path / source.path for table in TABLES for source in inputs.of(table) if source.path}
        self._read: set[Path] = set()
        self._books: dict[bytes, Book] = {}
        self._faults: list[Finding] = []

    def files_for(self, context: Context) -> list[Path]:
        """The files of a source: the one it names, or those named after its table, or the shared workbook."""
        table = context.table.name
        if context.source.path:
            return self._matching(context.source.path)
        own = [file for file in self._files if table_named(file.stem) == table]
        tabular = [file.name for file in own if file.suffix.lower() not in _CALENDARS]
        shared = [path for path, sheets in self._shared.items() if table in sheets]
        if context.source.sheet and self._inputs.workbook:
            return [self.path / self._inputs.workbook]
        if context.source.sheet and not (own or shared):
            raise UnreadableError(f"names a sheet but no workbook; set {context.setting('path')}")
        if len(rivals := tabular or [path.name for path in shared]) > 1:
            raise UnreadableError(
                f"is in {' and in '.join(rivals)}; remove one, or set {context.setting('path')}"
            )
        if tabular and shared:
            context.warn(f"is read from {tabular[0]}, not from the sheet of that name in {shared[0].name}")
        return own if tabular else own + shared

    def read(self, path: Path) -> tuple[bytes, datetime]:
        self._read.add(path)
        try:
            status = path.stat()
            if not path.is_file():
                raise UnreadableError("is not a file")
            limits.enforce(status.st_size, limits.MAX_BYTES, "bytes")
            return path.read_bytes(), datetime.fromtimestamp(status.st_mtime, UTC)
        except OSError as error:
            raise UnreadableError(f"cannot be read: {error.strerror}") from None
        except ValueError:
            raise UnreadableError("is not a file name") from None

    def book(self, data: bytes) -> Book:
        if data not in self._books:
            self._books[data] = open_book(data)
        return self._books[data]

    def label(self, path: Path) -> str:
        return str(path.relative_to(self.path) if path.is_relative_to(self.path) else path)

    def leftovers(self, absent: set[str], replaced: Collection[str] = ()) -> Iterator[Finding]:
        """A misspelt file name must not pass for a table that is absent on purpose."""
        places = [
            (file.name, file.stem, file.suffix.lower() in _CALENDARS)
            for file in self._files
            if file not in self._read and file not in self._shared and not self._is_of(file, replaced)
        ]
        for path in self._shared:
            names = self.book(self.read(path)[0]).visible if self._shared[path] else []
            places += [(f"{path.name}, sheet {name}", name, False) for name in names if not table_named(name)]
        for label, name, is_calendar in places:
            near = get_close_matches(name.casefold(), absent, n=1, cutoff=0.8)
            near = near or [table for table in sorted(absent) if table in name.casefold()]
            if near or is_calendar:
                table = near[0] if near else "maintenance"
                advice = f"if it holds {table}, name it so or set its path under [inputs.{table}]"
                yield Finding("warning", f"is not read; {advice}", file=label)
            elif name.strip().casefold() == SHEET and not self._gives_settings(label):
                advice = "to be read it needs the headings setting and value, in an .xlsx workbook"
                yield Finding("warning", f"is not read; {advice}", file=label)
            elif label.lower().endswith((".csv", ".tsv", ".parquet")):
                yield Finding("warning", "is not read: it is named after no table", file=label)
        if self._alone and (self.path / SETTINGS_FILE).exists():
            message = f"is not read, since the case is {self._alone.name} alone; name the folder to use both"
            yield Finding("warning", message, file=SETTINGS_FILE)
        yield from self._faults

    def _is_of(self, file: Path, tables: Collection[str]) -> bool:
        patterns = [source.path for table in tables for source in self._inputs.of(table) if source.path]
        return table_named(file.stem) in tables or any(map(file.match, patterns))

    def _gives_settings(self, label: str) -> bool:
        return sheet_settings(self.path / label.rpartition(", sheet ")[0]) is not None

    def _matching(self, pattern: str) -> list[Path]:
        path = self.path / pattern.replace("\\", "/")
        if "*" not in path.name:
            return [path]
        files = sorted(file for file in path.parent.glob(path.name) if not file.name.startswith((".", "~$")))
        if not files:
            raise UnreadableError(f"no file matches {pattern}")
        return files

    @cached_property
    def _shared(self) -> dict[Path, set[str]]:
        """Workbooks that are not one table's own, with the tables that their sheets are named after."""
        named = self._inputs.workbook
        found = [f for f in self._files if f.suffix.lower() in _WORKBOOKS and not table_named(f.stem)]
        shared: dict[Path, set[str]] = {}
        for path in [self.path / named] if named else [file for file in found if file not in self._named]:
            try:
                sheets = self.book(self.read(path)[0]).names
                shared[path] = {table for name in sheets if (table := table_named(name))}
            except UnreadableError as error:
                self._faults.append(
                    Finding("error" if named else "warning", str(error), file=self.label(path))
                )
                continue
            if not shared[path] and not named:
                del shared[path]
                self._read.discard(path)
        return shared
