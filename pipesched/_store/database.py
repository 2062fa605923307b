"""The DuckDB file: its tables and their migrations, and short connections of one transaction each.

Times are UTC. DuckDB turns away a second process instead of making it wait, so all queue for a lock file.
"""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import duckdb
from filelock import FileLock, Timeout
from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_fixed

from pipesched._domain.errors import PipeschedError
from pipesched._files import WriteError, make_folder, replacing

# A released migration is never edited: a change is one more entry.
MIGRATIONS = (
    """
    CREATE SCHEMA inputs;
    CREATE TABLE snapshots (
        run TEXT PRIMARY KEY, start TIMESTAMP NOT NULL, pulled_at TIMESTAMP NOT NULL, layout TEXT NOT NULL
    );
    CREATE TABLE origins (
        run TEXT NOT NULL, position INTEGER NOT NULL, "table" TEXT NOT NULL, file TEXT NOT NULL,
        rows INTEGER NOT NULL, sha256 TEXT NOT NULL, modified TIMESTAMP
    );
    CREATE TABLE findings (
        run TEXT NOT NULL, position INTEGER NOT NULL, severity TEXT NOT NULL, message TEXT NOT NULL,
        "table" TEXT, file TEXT, "row" INTEGER, "column" TEXT, value TEXT
    );
    CREATE TABLE runs (
        run TEXT PRIMARY KEY, line TEXT NOT NULL, outcome TEXT NOT NULL, stored_at TIMESTAMP NOT NULL,
        case_folder TEXT NOT NULL, content TEXT NOT NULL
    );
    CREATE TABLE plans (
        line TEXT NOT NULL, version INTEGER NOT NULL, parent INTEGER, run TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL, status TEXT NOT NULL, made_at TIMESTAMP NOT NULL,
        start TIMESTAMP NOT NULL, "end" TIMESTAMP NOT NULL, cost DOUBLE NOT NULL, shortage DOUBLE NOT NULL,
        incident_revision INTEGER NOT NULL, content TEXT NOT NULL,
        PRIMARY KEY (line, version)
    );
    CREATE TABLE incidents (
        line TEXT NOT NULL, revision INTEGER NOT NULL, id TEXT NOT NULL, key TEXT NOT NULL,
        saved_at TIMESTAMP NOT NULL, content TEXT NOT NULL,
        PRIMARY KEY (line, revision)
    );
    CREATE TABLE mails (
        run TEXT NOT NULL, letter TEXT NOT NULL, recipient TEXT NOT NULL, message_id TEXT NOT NULL,
        sent_at TIMESTAMP NOT NULL,
        PRIMARY KEY (run, letter, recipient)
    );
    """,
    "ALTER TABLE origins ADD COLUMN passed_over TEXT DEFAULT '[]'",
)

Connection: TypeAlias = duckdb.DuckDBPyConnection

LOCK_SECONDS = 600
OUTSIDER_SECONDS = 60  # how long a program that knows nothing of the lock file is waited for
_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "threads": 1,
    "default_block_size": 16_384,  # the smallest: a store of many small tables is a tenth of the size
    # By default the format follows the installed DuckDB. This is that of the oldest that we allow.
    "storage_compatibility_version": "v2.0.0",
}


def create(connection: duckdb.DuckDBPyConnection) -> None:
    connection.execute("CREATE TABLE schema_version AS SELECT 0 AS version, '' AS release")


def migrate(connection: duckdb.DuckDBPyConnection, path: Path) -> None:
    """Runs in the caller's transaction, so a migration that fails leaves the store as it was."""
    try:
        [(stored, release)] = connection.execute("SELECT version, release FROM schema_version").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, ValueError):
        raise PipeschedError(f"{path} is a DuckDB file, but not a store of pipesched.") from None
    if stored > len(MIGRATIONS):
        raise PipeschedError(
            f"{path} was written by pipesched {release} (schema {stored}), and this is "
            f"{version('pipesched')} (schema {len(MIGRATIONS)}). Upgrade pipesched to open it."
        )
    if stored < len(MIGRATIONS):
        for migration in MIGRATIONS[stored:]:
            connection.execute(migration)
        connection.execute(
            "UPDATE schema_version SET version = ?, release = ?", [len(MIGRATIONS), version("pipesched")]
        )


class StoreError(PipeschedError):
    """The file is busy or damaged, or the disk refused. Nothing was changed."""

    def __init__(self, message: str, *, temporary: bool = True) -> None:
        super().__init__(message)
        self.temporary = temporary


@contextmanager
def locked(path: Path) -> Iterator[None]:
    make_folder(path.parent)
    lock = FileLock(path, timeout=LOCK_SECONDS)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"Another process has held {path} for {LOCK_SECONDS} seconds.") from None
    except OSError as error:
        raise WriteError(path, error) from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def transaction(path: Path) -> Iterator[Connection]:
    """Creates the file if need be. All of the block's writes are kept, or none."""
    with locked(path.with_suffix(".lock")):
        try:
            if not path.exists():
                _create(path)
            with closing(_connect(path)) as connection:
                connection.begin()
                migrate(connection, path)
                yield connection
                connection.commit()
        except (duckdb.Error, UnicodeDecodeError) as error:  # DuckDB's message may quote damaged bytes
            cause = str(error).partition("\n")[0].rstrip(".")
            may_pass = isinstance(error, duckdb.OperationalError | duckdb.FatalException)
            if may_pass and not re.search("(?i)corrupt|not a valid|could not read (all|enough)", cause):
                raise StoreError(f"Cannot use {path}: {cause}") from error
            advice = "The file may be damaged: move it aside and restore a backup"
            raise StoreError(f"Cannot use {path}: {cause}. {advice}.", temporary=False) from error


def copy(path: Path, target: Path) -> None:
    """A whole and compact copy. Other processes wait only while it is made."""
    with transaction(path) as connection, _drafting(target) as draft:
        connection.commit()  # a transaction writes to one file only
        connection.execute(f"ATTACH {_literal(str(draft))} AS backup")
        connection.execute(f"COPY FROM DATABASE {quoted(path.stem)} TO backup")
        connection.execute("CHECKPOINT backup; DETACH backup")
        connection.begin()


def select(connection: Connection, query: str, *parameters: object) -> list[tuple[Any, ...]]:
    rows = connection.execute(query, [stored(parameter) for parameter in parameters]).fetchall()
    return [tuple(v.replace(tzinfo=UTC) if isinstance(v, datetime) else v for v in row) for row in rows]


def insert(connection: Connection, table: str, **values: object) -> None:
    columns, marks = ", ".join(map(quoted, values)), ", ".join("?" * len(values))
    select(connection, f"INSERT INTO {table} ({columns}) VALUES ({marks})", *values.values())


def stored(value: object) -> object:
    """Times are kept as UTC with no offset, which needs none of DuckDB's extensions."""
    return value.astimezone(UTC).replace(tzinfo=None) if isinstance(value, datetime) else value


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _create(path: Path) -> None:
    with _drafting(path) as draft, closing(_connect(draft)) as connection:
        connection.begin()
        create(connection)
        migrate(connection, path)
        connection.commit()
        connection.execute("CHECKPOINT")


@contextmanager
def _drafting(path: Path) -> Iterator[Path]:
    with replacing(path) as draft:
        try:
            yield draft
        finally:
            Path(f"{draft}.wal").unlink(missing_ok=True)


def _connect(path: Path) -> Connection:
    patiently = Retrying(
        retry=retry_if_exception(lambda error: "Could not set lock" in str(error)),
        stop=stop_after_delay(OUTSIDER_SECONDS),
        wait=wait_fixed(0.2),
        reraise=True,
    )
    # An absolute path, since DuckDB gives meanings of its own to "~" and to prefixes such as "md:".
    return patiently(duckdb.connect, str(path.absolute()), config=_CONFIG)
