"""The store's tables, and how a store from an earlier release gets them. Times are UTC.

A released migration is never edited: a change is one more entry of `MIGRATIONS`.
"""

from importlib.metadata import version
from pathlib import Path

import duckdb

from pipesched._domain.errors import PipeschedError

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
