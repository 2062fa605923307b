"""Runs a table's query. SQLite and PostgreSQL are opened read-only, and all of it has one deadline."""

import math
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from pipesched._ingest.context import Context
from pipesched._ingest.formats.records import record_grid
from pipesched._ingest.grid import Grid, PassingError, UnreadableError
from pipesched._ingest.sources import patiently
from pipesched._ingest.sources.secrets import AirflowConnection, Secrets

_ROWS_AT_ONCE = 5000
# Keys of a connection's Extra that are for Airflow's PostgresHook, or that would undo the read-only cursor.
_NOT_FOR_THE_DRIVER = {"cursor", "iam", "redshift", "redshift-serverless", "cluster-identifier"}
_NOT_FOR_THE_DRIVER |= {"workgroup-name", "aws_conn_id", "azure_conn_id", "sqlalchemy_scheme", "autocommit"}
# A refused login has no SQLSTATE, only its text.
_LASTING = re.compile(
    r"(?i)authentication|password|denied|does not exist|pg_hba|SSL was req|certific|invalid"
)
_PASSING_STATES = ("08", "40", "53", "55P03", "57")  # connection, rollback, resources, lock, cancelled


def run_query(folder: Path, context: Context, secrets: Secrets) -> Grid:
    source = context.source
    context.label = f"{context.table.name} query"
    if source.database:
        url = _url(secrets.expand(source.database), context)
    else:
        url = _url_of(secrets.connection(source.connection or ""), folder)
    try:
        engine = _engine(url, folder, context)
        with patiently(lambda: _connect(engine), source.attempts) as connection:
            return _query(connection, source.query or "", time.monotonic() + source.timeout_seconds)
    except (SQLAlchemyError, sqlite3.Error, TimeoutError) as error:
        cause = _cause(error)
        if isinstance(error, TimeoutError) or cause == "interrupted" or "statement timeout" in cause:
            raise PassingError(f"failed: it ran past timeout_seconds = {source.timeout_seconds:g}") from None
        state = getattr(getattr(error, "orig", None), "sqlstate", None) or ""
        is_lost = getattr(error, "connection_invalidated", False)
        may_pass = is_lost or state.startswith(_PASSING_STATES) or "is locked" in cause
        raise (PassingError if may_pass else UnreadableError)(f"failed: {cause}") from None


def _cause(error: Exception) -> str:
    return " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())


def _connect(engine: sqlalchemy.Engine) -> sqlalchemy.Connection:
    try:
        return engine.connect()
    except OperationalError as error:
        cause = _cause(error)
        raise (UnreadableError if _LASTING.search(cause) else PassingError)(f"failed: {cause}") from None


def _query(connection: sqlalchemy.Connection, query: str, deadline: float) -> Grid:
    is_postgresql = connection.dialect.name == "postgresql"

    def keep_the_deadline() -> None:
        """To PostgreSQL each fetch is a statement, so each gets what time is left."""
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        if is_postgresql:
            connection.exec_driver_sql(f"SET LOCAL statement_timeout = {math.ceil(left * 1000)}")

    def records(result: sqlalchemy.CursorResult[Any]) -> Iterator[Sequence[Any]]:
        while True:
            keep_the_deadline()
            if not (some := result.fetchmany(_ROWS_AT_ONCE)):
                return
            yield from some

    if is_postgresql:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    if connection.dialect.driver == "psycopg":
        _admit_infinity(connection.connection.driver_connection)
    keep_the_deadline()
    options = {"no_parameters": True, "stream_results": True}
    with connection.exec_driver_sql(query, execution_options=options) as result:
        return record_grid(list(result.keys()), records(result))


def _admit_infinity(connection: Any) -> None:
    """Python has no such time. The last day that it has means "until further notice" in any source."""
    from psycopg.pq import Format

    def admitting(finite: Any) -> type:
        # The compiled loaders cannot be subclassed.
        class Loader:
            format = Format.TEXT

            def __init__(self, oid: int, context: Any = None) -> None:
                self._finite = finite(oid, context)

            def load(self, data: Any) -> Any:
                endless = {b"infinity": date.max, b"-infinity": "-infinity"}
                return endless.get(bytes(data)) or self._finite.load(data)

        return Loader

    adapters = connection.adapters
    for name in ("date", "timestamp", "timestamptz"):
        adapters.register_loader(name, admitting(adapters.get_loader(adapters.types[name].oid, Format.TEXT)))


def _url(address: str, context: Context) -> sqlalchemy.URL:
    try:
        url = sqlalchemy.make_url(address if "://" in address else f"sqlite:///{address}")
        if "@" in (url.host or ""):  # the rest of a password, which the driver would quote in its error
            raise ValueError
    except (ArgumentError, ValueError):
        example = "postgresql://user:${PASSWORD}@host/name"
        raise UnreadableError(f"{context.setting('database')} is not a URL such as {example}") from None
    return url


def _url_of(connection: AirflowConnection, folder: Path) -> sqlalchemy.URL:
    """As Airflow's hooks read it: Schema is the database, and Extra holds the driver's options."""
    if connection.kind == "sqlite":
        path = "/".join(filter(None, (connection.host, connection.schema)))
        path = re.sub(r"^(file|sqlite):(//)?|\?.*", "", path)
        # To Airflow, sqlite:///srv/a.db is absolute. To SQLAlchemy it is relative.
        is_rooted = not connection.host and not (folder / path).is_file()
        return sqlalchemy.URL.create("sqlite", database=f"/{path.lstrip('/')}" if is_rooted else path)
    extra = dict(connection.extra)
    if str(extra.get("iam")).lower() == "true":
        raise connection.fault("asks for an IAM login, which is not supported; give it a password")
    if not connection.kind:
        raise connection.fault("has no conn_type, such as postgres")
    if isinstance(more := extra.pop("sqlalchemy_query", None), dict):
        extra |= more
    options = {key: value for key, value in extra.items() if key not in _NOT_FOR_THE_DRIVER}
    return sqlalchemy.URL.create(
        str(extra.get("sqlalchemy_scheme") or connection.kind),
        connection.login or None,
        connection.password or None,
        connection.host or None,
        connection.port,
        connection.schema or None,
        {key: str(int(v) if isinstance(v, bool) else v) for key, v in options.items() if v is not None},
    )


def _engine(url: sqlalchemy.URL, folder: Path, context: Context) -> sqlalchemy.Engine:
    if url.get_backend_name() == "sqlite":
        return _sqlite(folder / (url.database or url.host or ""), context)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if "psycopg" in url.drivername and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": str(math.ceil(context.source.timeout_seconds))})
    try:
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    except ImportError as error:
        package = "pipesched[postgres]" if url.drivername == "postgresql+psycopg" else error.name
        raise UnreadableError(f"needs a database driver: install {package}") from None


def _sqlite(path: Path, context: Context) -> sqlalchemy.Engine:
    if not path.is_file():
        setting = context.setting("database" if context.source.database else "connection")
        raise UnreadableError(f"{setting} names a SQLite file that does not exist")
    seconds = context.source.timeout_seconds

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=seconds)
        deadline = time.monotonic() + seconds
        connection.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
        return connection

    return sqlalchemy.create_engine("sqlite://", creator=connect, poolclass=sqlalchemy.NullPool)
