"""What the annealing makes of small cases whose best plan is plain, and of the shipped week."""

from dataclasses import replace

import numpy as np
import pytest

from pipesched._domain.parts import Depot, Event, FirmBatch, Product, Segment, Source, Supply, Tank
from pipesched._domain.plan import Operation, Plan, Step
from pipesched._replay import replay
from pipesched._solver import Promise
from pipesched._solver.annealing import Annealer
from pipesched._solver.annealing.chain import Climate
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.solution import checked_bound
from pipesched._solver.steering import Steering
from tests.support.cases import every_interface, example_case, make_case, order
from tests.support.searching import searched

PRICES = {(station, product): 1.0 for station in "SE" for product in "ABC"}


def steady(case, rounds=16, **asked):
    plan = searched(case, rounds, aim="steady", **asked).plan
    return plan, replay(case, plan)


def daily(station, product, volume, days=4):
    return [order(station, product, volume, 24.0 * day + 24, start=24.0 * day) for day in range(days)]


def depot_line(**changed):
    """E sells 100 of A a day from a tank that holds two days of it."""
    tables = {
        "tanks": [Tank("E", "A", 120, 20, 220)],
        "demand": daily("E", "A", 100),
        "pumping_costs": PRICES,
    }
    return make_case(horizon=96.0, **tables | changed)


def test_a_steady_plan_runs_at_one_rate_and_keeps_a_reserve():
    _, played = steady(depot_line())
    assert played.changes == 0
    assert not played.run_outs
    assert 30 < min(played.stock["E", "A"].level) < 70  # the cheapest plan ends at the heel of 20


def test_a_stated_safety_stock_takes_the_place_of_the_reserve():
    _, played = steady(depot_line(tanks=[Tank("E", "A", 120, 20, 220, safety_stock=90, safety_penalty=5)]))
    assert min(played.stock["E", "A"].level) == pytest.approx(90, abs=1)


def test_stock_that_must_settle_is_sent_sooner():
    _, played = steady(depot_line(tanks=[Tank("E", "A", 120, 20, 220, settling_hours=12)]))
    assert not played.run_outs
    assert played.cost.pumping > 300 + 12  # 300 would do if it could be lifted at once


def test_a_depot_with_no_tank_gets_just_its_order():
    case = make_case(demand=[order("M", "B", 70), order("E", "A", 130)], pumping_costs=PRICES)
    assert not steady(case)[1].shortages


def test_firm_batches_are_held_to_the_unit():
    tanks = [Tank("E", "A", 120, 20, 220), Tank("E", "B", 0, capacity=100)]
    case = depot_line(tanks=tanks, firm_batches=(FirmBatch("F", "S", "B", 37.5, 30, 31),))
    assert steady(case)[1].unheld == ()


def test_batches_come_in_whole_lots():
    case = depot_line(
        tanks=[Tank("E", "A", 120, 20, 320), Tank("E", "B", 30, capacity=100)],
        demand=[*daily("E", "A", 100), order("E", "B", 60, 96)],
        products=[Product("B", lot_size=25)],
        pumping_costs=PRICES | {("S", "B"): 5.0},
        interfaces=every_interface(5),
    )
    plan, played = steady(case)
    pumped = sum(row.volume for step in plan.steps for row in step.injections if row.product == "B")
    assert not played.shortages
    assert pumped > 0
    assert pumped / 25 == pytest.approx(round(pumped / 25))


def test_a_pipe_is_turned_round_and_pushed_clear_for_a_product_from_its_far_end():
    case = make_case(
        segments=[
            Segment("P1", "S", "M", 100),
            Segment("P2", "M", "E", 100, reversible=True, reversal_hours=3),
        ],
        sources=[Source("S", 10), Source("E", 10)],
        supply=[Supply("S", "A", 1000), Supply("E", "B", 1000)],
        tanks=[
            Tank("M", "A", 0, capacity=300),
            Tank("M", "B", 10, capacity=100),
            Tank("E", "A", 0, capacity=300),
        ],
        demand=[order("E", "A", 150, 40), order("M", "B", 60, 100)],
        pumping_costs=PRICES,
    )
    _, played = steady(case, rounds=30)
    assert not played.shortages
    assert played.reversals == 1


def test_flow_goes_round_a_shut_segment():
    loop = [Segment("P1", "S", "M", 100), Segment("P2", "M", "E", 100), Segment("P3", "S", "E", 150)]
    case = depot_line(segments=loop, depots=[Depot("E")], events=[Event("P2", 20, max_rate=0)])
    assert not steady(case)[1].run_outs


def test_a_small_miss_changes_nothing_that_was_promised():
    case = depot_line(tanks=[Tank("E", "A", 120, 20, 220, 80, 10)])
    old, _ = steady(case)
    missed = replace(case, tanks={("E", "A"): replace(case.tanks["E", "A"], level=112)})

    new, played = steady(missed, start=old, promise=Promise(frozen=12, steady=48))

    volumes = [
        sum(row.volume for step in plan.until(48).steps for row in step.deliveries) for plan in (old, new)
    ]
    assert volumes[1] == pytest.approx(volumes[0], rel=0.015)
    assert played.cost.closing_stock < 5


def test_a_promised_trickle_is_followed_as_it_stands():
    case = depot_line(tanks=[Tank("M", "A", 50, 0, 200), Tank("E", "A", 120, 20, 220)])
    takes = (Operation("M", "A", 9.6), Operation("E", "A", 384))  # M's is a hundredth of the top rate
    old = Plan(case.start, (Step(0, 96, (Operation("S", "A", 393.6),), takes),))
    steer = Steering(Problem(case), True, Promise(frozen=12, steady=48))

    chain = Annealer(steer, old, Budget(), np.random.default_rng(0), print).chain
    chain.run(0, Climate.frozen(0))

    (step,) = chain.plan().steps
    assert {row.station: row.volume for row in step.deliveries} == pytest.approx({"M": 9.6, "E": 384})


def test_changes_grow_cheaper_day_by_day_after_the_steady_hours():
    prices = Promise(frozen=12, steady=48).price(np.array([6.0, 30.0, 48.0, 72.0, 500.0]))
    assert prices == pytest.approx([1.2, 0.4, 0.15, 0.075, 0.008])


def test_the_week_is_planned_steadily_from_a_cold_start():
    """The fixed cycle costs 391,346, with 150 changes."""
    _, played = steady(example_case("week"), rounds=100)
    assert played.cost.total < 385_000
    assert played.changes < 95
    assert not played.run_outs


@pytest.mark.bound_above_cost
def test_a_bound_above_the_cost_is_dropped_and_logged(caplog):
    assert checked_bound(100.001, 100.0) == 100.0
    assert checked_bound(101.0, 100.0) is None
    assert "above the cost" in caplog.text
