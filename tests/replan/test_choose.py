import pytest

from pipesched._replan.changes import first_difference
from pipesched._replan.choose import Searches, choose
from pipesched._replan.holds import Holds
from pipesched._replan.outcome import is_real_saving
from pipesched._replay import replay
from pipesched._settings.search import SearchSettings
from tests.support.cases import make_plan, order, step
from tests.support.nights import ORDERS, RUNNING, running_case

SEARCH = SearchSettings(aim="cheapest", work_limit=60, workers=1)
SLOW = make_plan(step(0, 20, "S B 100", "E A 100"))


def chosen(case, verdicts):
    verdicts = iter(verdicts)
    return choose(case, Holds(SLOW, (20.0, 0.0)), Searches(SEARCH), lambda kept, found: next(verdicts))


def test_a_saving_is_sought_again_with_the_steady_hours_kept():
    case = running_case()

    solution = chosen(case, [True, False])

    assert first_difference(SLOW, solution.plan, 20) == 20
    assert solution.replay.valid and not solution.replay.shortages


def test_the_steady_hours_change_where_the_saving_needs_it():
    case = running_case()

    solution = chosen(case, [True, True])

    assert first_difference(SLOW, solution.plan, 20) < 20


@pytest.mark.parametrize(("horizon", "worth"), [(60, True), (50, False)])
def test_a_small_shortage_is_worth_a_change_only_inside_the_horizon(horizon, worth):
    case = running_case()
    short = running_case(demand=(ORDERS[0], order("M", "B", 50.1, 60, penalty=1), ORDERS[2]))

    assert is_real_saving(replay(short, RUNNING), replay(case, RUNNING), 0.005, horizon) is worth
