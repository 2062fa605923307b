"""The model's plans pass the replay, at the cost that the model gives them."""

from dataclasses import replace
from math import inf
from random import Random

import pytest

from benchmarks.generator import random_case
from pipesched._domain.parts import Depot, Event, FirmBatch, Interface, Product, Route, Source, Supply, Tank
from pipesched._model.batch_model import BatchModel
from pipesched._model.bound import lower_bound
from pipesched._model.starts import Starts
from pipesched._model.tracing import traced
from pipesched._replay import replay
from tests.support.cases import FORK, LINE, every_interface, make_case, make_plan, open_tanks, order, step
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan


def agreed(case, outline, reach, gap=1e-6):
    model = BatchModel(case, outline, reach=reach)
    assert model.solve(10, gap=gap)
    result = replay(case, model.plan())
    assert result.faults == ()
    assert result.cost.total == pytest.approx(model.cost, rel=1e-4, abs=0.01)
    return result


def plain_network(seed):
    """Without what the model prices only roughly: settling, rates that change, and contacts at sources."""
    case = random_network(seed)
    return replace(
        case,
        tanks={pair: replace(tank, settling_hours=0) for pair, tank in case.tanks.items()},
        sources={name: replace(row, change_cost=None) for name, row in case.sources.items()},
        depots={name: replace(row, change_cost=None) for name, row in case.depots.items()},
        segments={name: replace(row, restart_cost=None) for name, row in case.segments.items()},
        interfaces={pair: replace(row, cost=0) for pair, row in case.interfaces.items()},
        firm_batches=(),
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("generate", [random_case, plain_network])
def test_a_generated_plan_is_timed_anew_at_the_replays_cost(generate, seed):
    case = generate(seed)
    plan = random_plan(case, seed, tries=8)
    turn = traced(case, plan, case.horizon, pinned=True).grid.hours[-1]  # an outline ends where a pipe turns
    plan = replace(plan, steps=tuple(row for row in plan.steps if row.end <= turn + 1e-6))
    cost = agreed(case, traced(case, plan, case.horizon, pinned=True), reach=0, gap=0.1).cost.total
    assert lower_bound(case, by_period=False) <= cost * (1 + 1e-5) + 0.01


PRICED = {"pumping_costs": {("S", product): 1.0 for product in "ABC"}, "interfaces": every_interface(7)}
SMALL_CASES = {
    # 30 of C go between A and B, and all of both must be pushed out to M.
    "forbidden": (
        150 + 3 + 4,
        {
            "interfaces": [
                Interface("A", "B", forbidden=True),
                Interface("A", "C", 3),
                Interface("C", "B", 4),
            ],
            "products": [Product("C", min_batch=30)],
            "segments": LINE[:1],
            "demand": [order("M", "B", 20)],
            "tanks": open_tanks("M"),
        },
    ),
    # 80 are pumped before the outage, and 20 go by road.
    "outage and trucks": (
        80 + 20 * 3,
        {
            "demand": [order("E", "A", 100, due=24)],
            "horizon": 24,
            "events": [Event("P1", 8, max_rate=0)],
            "routes": [Route("R", "S", "E", cost=3, max_per_day=25, lead_hours=4)],
        },
    ),
    # M takes from S while it pumps to E.
    "two sources": (
        100 + 7,
        {
            "supply": [Supply("S", "A", 500), Supply("M", "B", 500)],
            "sources": [Source("S", 10, 5), Source("M", 10)],
            "horizon": 12,
            "demand": [order("E", "A", 100, 12), order("M", "A", 100, 12)],
            "tanks": [Tank("E", "A", 0, capacity=100)],
        },
    ),
    "a firm batch": (
        35 + 7,
        {"firm_batches": (FirmBatch("F", "S", "B", 35, 20, 30),), "tanks": open_tanks()},
    ),
}


@pytest.mark.parametrize("name", SMALL_CASES)
def test_a_small_case_is_solved_at_its_least_cost(name):
    cost, changes = SMALL_CASES[name]
    case = make_case(**PRICED | changes)
    outline = Starts(case, case.horizon, inf).open_outline(Random(0))
    result = agreed(case, outline, reach=99, gap=1e-4)
    assert (result.cost.total, result.unheld) == (pytest.approx(cost, abs=0.1), ())


def test_one_interface_serves_both_branches_of_a_fork():
    case = make_case(
        segments=FORK, tanks=open_tanks("EF"), demand=[order(at, "B", 10) for at in "EF"], **PRICED
    )
    moves = (0, 20, "E A 200"), (20, 25, "E B 50"), (25, 35, "F A 100"), (35, 40, "F B 50")
    wasteful = make_plan(*(step(a, b, f"S B {10 * (b - a)}", taken) for a, b, taken in moves))
    assert agreed(case, traced(case, wasteful, 100, pinned=True), reach=0).cost.total == pytest.approx(
        320 + 7
    )


def test_a_batch_is_cut_down_to_whole_lots():
    case = make_case(
        tanks=open_tanks(),
        products=[Product("B", lot_size=30)],
        demand=[order("M", "B", 40), order("M", "C", 5)],
        **PRICED,
    )
    wasteful = make_plan(
        step(0, 9, "S B 90", "M A 90"),
        step(9, 10, "S C 10", "M A 10"),
        step(10, 19, "S C 90", "M B 90"),
        step(19, 20, "S C 10", "M C 10"),
    )
    result = agreed(case, traced(case, wasteful, 100, pinned=True), reach=0)
    assert result.cost.total == pytest.approx(100 + 60 + 5 + 2 * 7)


def test_on_a_fixed_grid_operations_settling_and_safety_stock_are_priced_exactly():
    case = make_case(
        horizon=12,
        segments=[replace(row, restart_cost=3) for row in LINE],
        sources=[Source("S", 10, change_cost=5, min_run_hours=4)],
        depots=[Depot("E", change_cost=2)],
        tanks=[Tank("E", "A", 10, capacity=50, safety_stock=8, safety_penalty=1, settling_hours=2)],
        demand=[order("E", "A", 60, 12, start=0)],
        pumping_costs={("S", "A"): 1.0},
    )
    busy = make_plan(
        *(step(hour, hour + 2, f"S A {9 + hour}", f"E A {9 + hour}") for hour in range(0, 10, 2))
    )
    result = agreed(case, traced(case, busy, 12, pinned=True), reach=0)
    assert result.cost.shortage == 0 and result.changes < replay(case, busy).changes
