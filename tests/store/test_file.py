import gzip
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import duckdb
import pytest
from packaging.version import Version

from pipesched import PipeschedError
from pipesched._store import Store, StoreError, database
from tests.support.records import LINE, add_plan

READER = """
import duckdb, sys, time

connection = duckdb.connect(sys.argv[1], read_only=True)
print("open", flush=True)
time.sleep(1)
"""
WRITER = """
import sys
from pathlib import Path
from pipesched._replan.records import Incident
from pipesched._store import Store
from tests.support.cases import START

for number in range(6):
    Store(Path(sys.argv[1])).save_incident("Test line", Incident("outage", f"{sys.argv[2]}{number}", START))
"""


def test_processes_queue_for_the_file_and_a_backup_is_whole_meanwhile(tmp_path):
    store = Store(tmp_path / "store")
    record = add_plan(store)
    root = Path(__file__).parents[2]
    writers = [
        subprocess.Popen([sys.executable, "-c", WRITER, store.folder, name], cwd=root) for name in "ab"
    ]
    while not store.incidents(LINE) and any(writer.poll() is None for writer in writers):
        time.sleep(0.2)
    store.back_up(tmp_path / "backup")

    assert [writer.wait() for writer in writers] == [0, 0]
    incidents = store.incidents(LINE)
    assert [incident.id for incident in incidents] == [f"I{number}" for number in range(1, 13)]
    assert len({incident.asset for incident in incidents}) == 12
    backup = Store.existing(tmp_path / "backup")
    copied = backup.incidents(LINE)
    assert backup.record(LINE) == record
    assert copied and copied == incidents[: len(copied)]
    assert add_plan(backup).version == 2


def test_a_backup_never_replaces_a_store(tmp_path):
    store = Store(tmp_path)
    add_plan(store)

    with pytest.raises(PipeschedError, match="never replaces"):
        store.back_up(tmp_path)


def test_a_reader_that_knows_nothing_of_the_lock_is_waited_for(tmp_path):
    store = Store(tmp_path)
    add_plan(store)
    with subprocess.Popen([sys.executable, "-c", READER, store.path], stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()

        assert add_plan(store).version == 2


def test_a_migration_runs_once_and_keeps_the_plans(tmp_path, monkeypatch):
    store = Store(tmp_path)
    record = add_plan(store)
    monkeypatch.setattr(
        database, "MIGRATIONS", (*database.MIGRATIONS, "ALTER TABLE plans ADD COLUMN note TEXT")
    )

    assert store.record(LINE) == store.record(LINE) == record

    monkeypatch.undo()
    with pytest.raises(PipeschedError, match="Upgrade pipesched"):
        store.record(LINE)


def test_a_migration_that_fails_changes_nothing(tmp_path, monkeypatch):
    store = Store(tmp_path)
    record = add_plan(store)
    monkeypatch.setattr(
        database, "MIGRATIONS", (*database.MIGRATIONS, "DELETE FROM plans; SELECT error('no')")
    )
    with pytest.raises(StoreError, match="Cannot use"):
        store.record(LINE)

    monkeypatch.undo()
    assert store.record(LINE) == record


@pytest.mark.parametrize(
    "make", [lambda path: path.write_text("x" * 9000), lambda path: duckdb.connect(str(path)).close()]
)
def test_a_file_that_is_no_store_is_named_and_left_alone(tmp_path, make):
    store = Store(tmp_path)
    make(store.path)
    before = store.path.read_bytes()

    with pytest.raises(PipeschedError, match=r"pipesched\.duckdb"):
        store.lines()
    assert store.path.read_bytes() == before


def test_a_flipped_bit_is_harmless_or_named(tmp_path):
    store = Store(tmp_path)
    record = add_plan(store)
    whole, errors = store.path.read_bytes(), []
    for at in (20, 4200, *range(13_000, len(whole), len(whole) // 12)):
        store.path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        try:
            assert store.record(LINE) == record
        except StoreError as error:
            errors.append(error)

    assert any("restore a backup" in str(error) and not error.temporary for error in errors)
    assert all("pipesched.duckdb" in str(error) for error in errors)


def test_the_oldest_duckdb_that_we_allow_opens_every_store(tmp_path):
    store = Store(tmp_path)
    add_plan(store)
    released = tmp_path / "released.duckdb"
    released.write_bytes(
        gzip.decompress((Path(__file__).parent / "first_release/pipesched.duckdb.gz").read_bytes())
    )
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    [oldest] = (
        need.removeprefix("duckdb>=") for need in project["dependencies"] if need.startswith("duckdb")
    )

    for path in (store.path, store.back_up(tmp_path / "backup"), released):
        with duckdb.connect(str(path), read_only=True) as connection:
            [(tags,)] = connection.sql("SELECT tags FROM duckdb_databases() WHERE NOT internal").fetchall()
        assert Version(tags["storage_version"].rstrip("+")) <= Version(oldest)
