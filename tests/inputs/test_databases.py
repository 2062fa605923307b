import json
import logging
import sqlite3
from contextlib import closing

import pytest

from pipesched import InputError
from tests.support.planner_files import utc
from tests.support.postgres import free_port, postgres

PASSWORD = "p@ss/w:rd#%41"


def querying(case, query, place, more=""):
    return case.configure(
        f"[inputs.tanks]\nquery = {json.dumps(query)}\n{place}\nattempts = 1\n{more}", zone="Europe/Berlin"
    )


@pytest.fixture
def gauges(case):
    with closing(sqlite3.connect(case.folder / "site.db")) as connection:
        connection.executescript(
            "CREATE TABLE g (depot, product, stock); INSERT INTO g VALUES ('D1', 'JET', 12.5)"
        )
    return 'database = "sqlite:///site.db"'


def test_sqlite(case, gauges):
    reading = querying(case, "SELECT * FROM g WHERE product LIKE 'J%' AND ':a' <> '?'", gauges).read()
    assert reading.values("tanks", "station", "product", "level") == [("D1", "jet", 12.5)]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("SELECT * FROM absent", "no such table: absent"),
        ("DELETE FROM g", "readonly database"),
        ("SELECT depot, product, 'x' AS level FROM g", "row 1, column level, value 'x': is not a number"),
        (
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n",
            "timeout_seconds",
        ),
    ],
)
def test_a_sqlite_query_at_fault(case, gauges, query, cause):
    assert cause in querying(case, query, gauges, "timeout_seconds = 0.2").read().error


def test_a_missing_sqlite_file_is_not_made(case):
    assert "does not exist" in querying(case, "SELECT 1", 'database = "sqlite:///no.db"').read().error
    assert not (case.folder / "no.db").exists()


@pytest.fixture(scope="module")
def server():
    with postgres() as running:
        running.execute(
            "CREATE TABLE g (station char(8), product text, level numeric, utc timestamptz, local timestamp);"
            "INSERT INTO g VALUES ('D1', 'jet', 12.500, '2027-03-01 06:00+02', '2027-03-01 06:00');"
            f"CREATE ROLE planner LOGIN PASSWORD '{PASSWORD}'; GRANT ALL ON g TO planner"
        )
        yield running


@pytest.fixture
def database(server, monkeypatch):
    monkeypatch.setenv("TANKS_PASSWORD", PASSWORD)
    return f'database = "postgresql://planner:${{TANKS_PASSWORD}}@127.0.0.1:{server.port}/postgres"'


@pytest.mark.parametrize(("column", "meant"), [("utc", "03-01 04:00"), ("local", "03-01 05:00")])
def test_postgresql(case, database, column, meant):
    query = f"SELECT station, product, level, {column} AS measured_at FROM g WHERE product LIKE 'j%';"
    reading = querying(case, query, database).read()
    assert reading.values("tanks", "station", "level", "measured_at") == [("D1", 12.5, utc(meant))]


def by_connection(case, monkeypatch, connection, query="SELECT station, product, level FROM g"):
    monkeypatch.setenv(
        "AIRFLOW_CONN_TANKS", connection if isinstance(connection, str) else json.dumps(connection)
    )
    return querying(case, query, 'connection = "tanks"').read()


@pytest.fixture
def fields(server):
    place = {"conn_type": "postgres", "host": "127.0.0.1", "port": server.port, "schema": "postgres"}
    return place | {"login": "planner", "password": PASSWORD}


@pytest.mark.parametrize("write", [dict, json.dumps])
def test_a_connections_extra_reaches_the_driver(case, fields, monkeypatch, write):
    extra = {"cursor": "dictcursor", "connect_timeout": 9, "keepalives": True, "application_name": "D2"}
    query = "SELECT current_setting('application_name') AS station, product, level FROM g"
    reading = by_connection(case, monkeypatch, fields | {"extra": write(extra)}, query)
    assert reading.values("tanks", "station", "level") == [("D2", 12.5)]


def test_a_connection_that_asks_for_tls_does_not_do_without(case, fields, monkeypatch):
    reading = by_connection(case, monkeypatch, fields | {"extra": {"sslmode": "verify-full"}})
    assert "SSL was required" in reading.error and not InputError(reading.findings).temporary


@pytest.mark.parametrize(
    "connection",
    [
        '{"conn_type": "sqlite", "host": "FOLDER/site.db"}',
        '{"conn_type": "sqlite", "host": "site.db"}',
        "sqlite://FOLDER/site.db?mode=ro",
        "sqlite:///FOLDER/site.db",
        "sqlite:///site.db",
    ],
)
def test_sqlite_by_a_connection(case, gauges, monkeypatch, connection):
    connection = connection.replace("FOLDER", str(case.folder))
    assert by_connection(case, monkeypatch, connection, "SELECT * FROM g").values("tanks", "level") == [12.5]


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_an_end_of_infinity_is_until_further_notice(case, database, kind):
    query = f"SELECT 'P1' AS asset, '2027-03-02'::{kind} AS start, 'infinity'::{kind} AS end"
    case.configure(f'[inputs.maintenance]\nquery = "{query}"\n{database}')
    assert case.read().values("maintenance", "end") == [None]


def test_the_time_limit_is_for_all_rows_together(case, database, monkeypatch):
    monkeypatch.setattr("pipesched._ingest.sources.sql._ROWS_AT_ONCE", 1)
    query = "SELECT station, product, level, pg_sleep(0.1) FROM g, generate_series(1, 30)"
    reading = querying(case, query, database, "timeout_seconds = 0.5").read()
    assert "ran past timeout_seconds" in reading.error and InputError(reading.findings).temporary


def test_a_database_that_is_down_is_worth_another_try(case, fields, monkeypatch):
    assert InputError(by_connection(case, monkeypatch, fields | {"port": free_port()}).findings).temporary


@pytest.mark.parametrize(
    ("query", "cause"),
    [("SELECT pg_sleep(30)", "ran past timeout_seconds"), ("DELETE FROM g RETURNING *", "failed")],
)
def test_postgresql_is_read_only_and_under_a_time_limit(case, server, database, query, cause):
    assert cause in querying(case, query, database, "timeout_seconds = 0.5").read().error
    assert server.execute("SELECT count(*) FROM g") == [(1,)]


def test_a_wrong_password_is_not_shown(case, database, monkeypatch, caplog):
    monkeypatch.setenv("TANKS_PASSWORD", "hunter2@home")
    with caplog.at_level(logging.DEBUG):
        reading = querying(case, "SELECT 1", database).read()
    assert "authentication failed" in reading.error and not InputError(reading.findings).temporary
    assert "hunter2" not in caplog.text + repr(reading.snapshot)
