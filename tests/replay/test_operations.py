"""What the control room pays for and is held to, on the default line: S --P1 (100)--> M --P2 (100)--> E."""

from dataclasses import replace

import pytest

from pipesched._domain.parts import Depot, Product, Source, Supply, Tank
from pipesched._replay import case_from, replay, state_at
from tests.support.cases import LINE, make_case, make_plan, open_tanks, order, step


def run(*steps, **changes):
    return replay(make_case(**{"tanks": open_tanks()} | changes), make_plan(*steps))


def flow(start, end, rate=10.0, product="A", depot="E"):
    volume = rate * (end - start)
    return step(start, end, f"S {product} {volume}", f"{depot} A {volume}")


PRICED = {
    "sources": [Source("S", 10, change_cost=100)],
    "depots": [Depot("M", change_cost=10), Depot("E", change_cost=10)],
    "segments": [replace(row, restart_cost=1) for row in LINE],
    "horizon": 10,
}


@pytest.mark.parametrize(
    ("steps", "cost"),
    [
        ([flow(0, 10)], 0),
        ([flow(0, 4)], 110),  # both stop
        ([flow(2, 10)], 112),  # both start, and so do two segments
        ([flow(0, 5), flow(5, 10, 9.95)], 0),
        ([flow(0, 3), flow(3, 6, 9.93), flow(6, 10, 9.86)], 110),  # small moves add up
        ([flow(0, 5), flow(5, 10, product="B")], 100),
        ([flow(0, 5, depot="M"), flow(5, 10)], 21),
    ],
)
def test_changes_and_restarts_have_their_prices(steps, cost):
    assert run(*steps, **PRICED).cost.operations == cost


def test_a_rate_that_is_carried_is_free_only_if_it_goes_on():
    case = make_case(tanks=open_tanks(), **PRICED)
    rest = case_from(case, state_at(case, make_plan(flow(0, 10)), 4))
    plans = (replace(make_plan(flow(0, 6, rate)), start=rest.start) for rate in (10, 8))
    assert [replay(rest, plan).cost.operations for plan in plans] == [0, 110]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources": [Source("S", 10, min_run_hours=2.1)]}, "stops after running for 2 h"),
        ({"sources": [Source("S", 10, min_rest_hours=3.1)]}, "starts after resting for 3 h"),
        ({"depots": [Depot("E", min_opening=21)]}, "takes 20 A in one opening"),
        (
            {
                "sources": [Source("S", 10, min_run_hours=2, min_rest_hours=3)],
                "depots": [Depot("E", min_opening=20)],
            },
            None,
        ),
    ],
)
def test_least_runs_rests_and_openings(changes, words):
    faults = run(flow(1, 3), flow(6, 7), **changes).faults
    assert [(fault.rule, words in fault.message) for fault in faults] == [("operations", True)] * bool(words)


@pytest.mark.parametrize(("hours", "valid"), [(4, True), (5, False)])
def test_a_finished_batch_is_whole_lots(hours, valid):
    result = run(flow(0, hours, product="B"), flow(6, 7, product="C"), products=[Product("B", lot_size=20)])
    assert result.valid == valid


def test_supply_that_must_be_taken_costs_when_it_is_turned_away():
    tanks, supply = [*open_tanks(), Tank("S", "A", 0, capacity=30)], [Supply("S", "A", 100, 0, 10, penalty=2)]
    assert run(flow(0, 5), tanks=tanks, supply=supply).cost.shortage == pytest.approx(2 * (100 - 50 - 30))


def test_the_deepest_dip_of_each_day_is_charged():
    tank = Tank("E", "A", 50, safety_stock=40, safety_penalty=3)
    result = run(flow(30, 36), horizon=72, tanks=[tank], demand=[order("E", "A", 30, 12)])
    assert [(dip.hour, dip.volume) for dip in result.dips] == [(0, 20), (24, 20)]
    assert result.cost.safety_stock == 120


@pytest.mark.parametrize(("due", "short"), [(6, 50), (8.5, 25), (11, 0)])
def test_a_receipt_settles_before_it_is_lifted(due, short):
    result = run(flow(0, 5), tanks=[Tank("E", "A", 0, settling_hours=6)], demand=[order("E", "A", 50, due)])
    assert sum(row.volume for row in result.shortages) == pytest.approx(short)
