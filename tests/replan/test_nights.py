"""Nights in a row through the real stages and store, as the benchmark plays them."""

from random import Random

import pytest

from benchmarks.nights import Failure, Season, play
from pipesched._domain.parts import Product, Supply, Tank
from pipesched._replay import state_at
from tests.support.cases import order
from tests.support.nights import QUICK, running_case

DAYS = range(0, 24 * 9, 24)
TABLES = running_case(
    horizon=72.0,
    products=[Product(name, min_batch=20) for name in "ABC"],
    supply=[Supply("S", product, 4000, 0, 400) for product in "AB"],
    tanks=[Tank("M", "B", 60, capacity=150), Tank("E", "A", 90, capacity=200)],
    demand=[order(*pair, 40, hour + 24, start=hour) for pair in ("MB", "EA") for hour in DAYS],
)

pytestmark = pytest.mark.usefixtures("small_line")  # for its quicker validation


@pytest.mark.cluster
def test_the_steps_run_join_into_a_valid_plan_and_batches_keep_their_ids(tmp_path):
    season = Season(TABLES, tmp_path, QUICK)

    list(play(season, 3, [Failure(30.5, "P1", 9)], Random(0)))

    ran = season.realised(72)
    assert (ran.faults, ran.shortages) == ((), ()) and ran.cost.pumping > 0
    for old, new in zip(season.results, season.results[1:], strict=False):
        reached = state_at(old.case, old.plan, old.case.hour_of(new.case.start)).linefill
        assert [s.batch for s in new.case.linefill["P1"]] == [s.batch for s in reached["P1"]]


def test_with_unchanged_inputs_the_next_hours_do_not_change(tmp_path):
    season = Season(TABLES, tmp_path, QUICK)

    assert [share for _, share in play(season, 3)] == [None, 0, 0]
    assert season.results[0].plan.until(72).steps
