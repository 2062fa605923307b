"""What release 0.1.0 wrote must open for ever. If this fails, mend the code: never the files.

The store holds a night's plan, a replan after three incidents, the next night's plan, and a failed run.
The plan files are those of the first night.
"""

import gzip
from datetime import UTC, datetime
from pathlib import Path

import pytest

import pipesched
from pipesched._stages.pipeline import make_plan
from pipesched._stages.publish import render
from pipesched._store import Store
from tests.support.small_line import remembering, run_of

FILES = Path(__file__).parent / "first_release"
LINE = "First line"
COSTS = [322, 966, 10_448]


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.path.write_bytes(gzip.decompress((FILES / "pipesched.duckdb.gz").read_bytes()))
    return store


def test_its_store_is_read_whole(store):
    first, second, third = (store.record(LINE, version) for version in (1, 2, 3))

    assert [record.result.plan.cost.total for record in (first, second, third)] == pytest.approx(
        COSTS, abs=0.01
    )
    assert [incident.kind for incident in store.incidents(LINE)] == ["lost_supply", "sudden_order", "outage"]
    assert store.mailed(first.run.id, "mail.eml") == {"outbox"}
    assert second.result.comparison and third.result.drift.tanks[0].measured == 3
    assert len(store.last_snapshot(LINE).tables["demand"]) == 4


def test_its_plans_still_pass_their_replay_and_render(store):
    assert b"pump trip" in render(store.record(LINE, 2))["report.html"]


def test_the_next_night_is_planned_from_its_store(store, tmp_path):
    run = run_of(FILES / "case", kind="nightly", now=datetime(2027, 1, 6, 3, tzinfo=UTC))

    record = make_plan(run, store, out=tmp_path / "out")

    assert (record.version, record.parent) == (4, 3)


@pytest.mark.parametrize("name", ["plan.json", "plan.xlsx"])
def test_its_plan_files_are_valid(name):
    with remembering():
        verdict = pipesched.verify(FILES / "case", FILES / name)

    assert verdict.valid and verdict.cost.total == pytest.approx(COSTS[0], abs=0.01)
