"""Small cases whose best plan can be worked out by hand."""

from dataclasses import replace

import pytest

from pipesched._domain.case import SECOND
from pipesched._domain.parts import Depot, Event, Product, Quota, Route, Segment, Source, Supply, Tank
from pipesched._domain.plan import Plan
from tests.support.cases import (
    FORK,
    PRICES,
    example_case,
    example_plan,
    open_tanks,
    order,
    priced,
)
from tests.support.searching import searched


def test_linefill_that_nobody_ordered_is_flushed_into_a_tank():
    result = searched(priced(demand=[order("E", "B", 50)], tanks=open_tanks("E")))
    assert result.cost.total == pytest.approx(250 + 7)


def test_one_interface_serves_both_branches():
    case = priced(segments=FORK, demand=[order("E", "B", 10), order("F", "B", 10)], tanks=open_tanks("EF"))
    assert searched(case).cost.total == pytest.approx(320 + 7)


def test_demand_that_cannot_arrive_in_time_is_short_and_served_later():
    result = searched(priced(demand=[order("E", "A", 80, due=5)]))
    assert result.cost.shortage == pytest.approx(30 * 1000)
    assert result.cost.pumping == pytest.approx(80)


def test_a_small_tank_is_filled_as_it_is_emptied():
    case = priced(demand=[order("M", "A", 500, start=0)], tanks=[Tank("M", "A", 20, 10, 30, 25, 5)])
    assert searched(case).cost.total == pytest.approx(505)


def test_supply_is_pumped_before_its_tank_turns_it_away():
    case = priced(
        supply=[Supply("S", "A", 400, 0, 50)],
        tanks=[Tank("S", "A", 0, capacity=20)],
        demand=[order("E", "A", 400)],
    )
    assert searched(case).cost.total == pytest.approx(400)


def test_two_small_depots_run_together_to_reach_a_least_rate():
    case = priced(
        segments=[Segment("P1", "S", "M", 100, min_rate=8), Segment("P2", "M", "E", 100)],
        depots=[Depot("M", max_rate=5), Depot("E", max_rate=5)],
        demand=[order("M", "A", 100), order("E", "A", 30)],
        tanks=open_tanks("E"),
    )
    assert searched(case).cost.total == pytest.approx(160)


def test_pumping_moves_into_the_cheap_tariff():
    case = priced(demand=[order("E", "A", 150)], events=[Event("S", 40, 50, pumping_cost=0.2)])
    assert searched(case).cost.total == pytest.approx(100 * 0.2 + 50)


def test_a_greatest_batch_forces_another_product_between():
    case = priced(
        products=[Product("A", max_batch=60), Product("B", 5), Product("C", 5)], demand=[order("E", "A", 100)]
    )
    assert searched(case).cost.total == pytest.approx(100 + 7)


def test_a_least_delivery_takes_more_than_is_ordered():
    case = priced(
        linefill={"P1": "B 40, A 60"},
        depots=[Depot("M", min_delivery=30)],
        demand=[order("M", "A", 20), order("M", "B", 40)],
        tanks=open_tanks(),
    )
    assert searched(case).cost.total == pytest.approx(100)


def test_a_quota_is_shipped_and_a_cap_is_kept():
    tanks = open_tanks("E")
    assert searched(priced(quotas=[Quota("S", "A", 70, penalty=9)], tanks=tanks)).cost.total == pytest.approx(
        70
    )
    capped = priced(quotas=[Quota("S", "A", max_volume=30)], demand=[order("E", "A", 50)])
    assert searched(capped).cost.total == pytest.approx(50 + 7)


def test_trucks_cover_what_a_shut_pipe_cannot():
    case = priced(
        demand=[order("E", "A", 100, due=48)],
        events=[Event("P1", 6, max_rate=0)],
        routes=[Route("R", "S", "E", cost=3, max_per_day=25, lead_hours=4)],
    )
    assert searched(case).cost.total == pytest.approx(60 + 40 * 3)


def test_the_cheaper_source_serves_the_far_depot():
    case = priced(
        sources=[Source("S", 10), Source("M", 10)],
        pumping_costs=PRICES | {("M", product): 0.5 for product in "ABC"},
        demand=[order("E", "A", 100)],
    )
    assert searched(case).cost.total == pytest.approx(50)


def test_of_equally_cheap_plans_the_earliest_or_the_steadiest_is_chosen():
    case = priced(demand=[order("E", "A", 200)], events=[Event("S", 10, 100, max_rate=2)])
    early, steady = searched(case), searched(case, tie_break="steady")
    assert early.cost.total == pytest.approx(200) == steady.cost.total
    assert early.finish == pytest.approx(60, abs=SECOND)
    assert steady.changes < early.changes


def test_a_month_is_planned_in_windows_without_shortage(monkeypatch):
    monkeypatch.setattr("pipesched._solver.timing.rolling.WHOLE", 500)
    monkeypatch.setattr("pipesched._solver.timing.rolling.WINDOW", 400)
    result = searched(example_case("month"), rounds=8)
    assert result.cost.shortage == 0


def test_a_longer_horizon_does_not_delay_the_finish():
    case, best = example_plan("paper-maintenance.best")
    case = replace(
        case, horizon=240.0, demand=tuple(replace(row, start=240.0, due=240.0) for row in case.demand)
    )
    slow = Plan(best.start, tuple(_later(row, 40.0) if row.start > 133 else row for row in best.steps))
    result = searched(case, rounds=100, start=slow)
    assert result.cost.total == pytest.approx(8250)
    assert result.finish <= 183.34


def _later(row, hours):
    return replace(row, start=row.start + hours, end=row.end + hours)
