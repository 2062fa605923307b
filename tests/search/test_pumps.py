"""The search sees the power bill, and what a line can carry with a pump down."""

from pipesched._domain.parts import Tariff
from pipesched._replan.records import Scenario
from pipesched._replan.study import run_scenario, stress_scenarios
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from tests.replay.test_pressure import line
from tests.support.cases import order
from tests.support.searching import searched


def three_days(prices):
    """Two days' pumping at 750 an hour, of diesel that is already in the line."""
    tariffs = tuple(Tariff(24.0 * day, 24.0 * day + 24, price) for day, price in enumerate(prices))
    return line(horizon=72.0, demand=[order("E", "A", 36_000, 72, penalty=50)], tariffs=tariffs)


def pumped_on(plan, day):
    steps = plan.since(24.0 * day).until(24.0 * day + 24).steps
    return sum(row.volume for step in steps for row in step.injections)


def test_pumping_moves_out_of_a_dear_day():
    even, dear = (searched(three_days(prices), 60) for prices in ((0.1, 0.1, 0.1), (0.1, 1.0, 0.1)))
    assert even.cost.shortage == dear.cost.shortage == 0
    assert pumped_on(even.plan, 1) > 8_000
    assert pumped_on(dear.plan, 1) < 1_000


def test_a_stress_study_fails_each_pump_and_plans_without_it():
    case = three_days((0.1, 0.1, 0.1))
    base = searched(case, 8).plan
    scenarios = stress_scenarios(case, base, 12, points=1)
    assert [row.asset for row in scenarios] == ["S", "P1", "P2", "M1", "S1"]

    start, end = case.time_at(10), case.time_at(22)
    result = run_scenario(
        case, base, Scenario("S1", "S1", start, end, start), SearchSettings(work_limit=8, workers=1)
    )

    assert not any("S1" in step.pumps for step in result.plan.since(10.001).until(21.999).steps)
    assert not replay(case, result.plan).shortages
