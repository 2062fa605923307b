from dataclasses import replace
from datetime import UTC, timedelta

import duckdb
from hypothesis import given, settings
from hypothesis import strategies as st

from pipesched._domain.snapshot import Row
from pipesched._stages.inputs import pull
from pipesched._store import Store, database, snapshots
from tests.support.cases import EXAMPLES, START
from tests.support.records import LINE, add_plan, make_snapshot
from tests.support.small_line import run_of

ROWS = st.fixed_dictionaries(
    {
        "from": st.none() | st.text(),
        'odd "name"': st.none() | st.floats(allow_nan=False),
        "position": st.none() | st.integers(-(2**40), 2**40),
        "forbidden": st.none() | st.booleans(),
        "end": st.none() | st.datetimes(timezones=st.just(UTC)),
    }
)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(ROWS, max_size=3), min_size=2, max_size=3))
def test_runs_that_fill_different_columns_are_each_read_back(runs):
    connection = duckdb.connect()
    database.create(connection)
    database.migrate(connection, None)
    written = [
        replace(make_snapshot(), tables={"t": tuple(Row(row, "t.csv", 9 - n) for n, row in enumerate(rows))})
        for rows in runs
    ]
    for run, snapshot in enumerate(written):
        snapshots.write(connection, str(run), snapshot, ())

    assert [snapshots.read(connection, str(run)) for run in range(len(runs))] == written


def test_an_example_is_read_back_and_open_to_sql(tmp_path):
    snapshot = pull(run_of(EXAMPLES / "week"))
    with database.transaction(tmp_path / "snapshot.duckdb") as connection:
        snapshots.write(connection, "run", snapshot, snapshot.findings)

        assert snapshots.read(connection, "run") == snapshot
        assert connection.sql("SELECT count(*) FROM inputs.demand WHERE volume > 0").fetchall() == [(126,)]


def test_pruning_keeps_every_plan_and_the_inputs_of_the_one_in_force(tmp_path):
    store = Store(tmp_path)
    records = [add_plan(store, day=day) for day in range(3)]

    assert store.prune(START + timedelta(days=0.5)) == 1
    assert store.prune(START + timedelta(days=99)) == 1
    assert [store.record(LINE, version) for version in (1, 2, 3)] == records
    assert store.last_snapshot(LINE).tables == make_snapshot().tables
    with database.transaction(store.path) as connection:
        assert connection.sql("SELECT _run FROM inputs.demand").fetchall() == [(records[2].run.id,)]
