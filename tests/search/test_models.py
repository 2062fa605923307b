"""The Pyomo models: the relaxed one never exceeds a valid plan's cost, and the whole one states the rules."""

import pytest

from benchmarks.generator import random_case
from pipesched._domain.parts import Event, Interface, Product, Route, Source, Tank
from pipesched._model.answers import plan_of
from pipesched._model.highs import minimise
from pipesched._model.problem import Problem
from pipesched._model.timeline import fine_timeline
from pipesched._model.whole import WholeModel
from pipesched._replay import replay
from pipesched._solver.bounds import Bounds
from tests.support.cases import FORK, every_interface, example_plan, make_case, open_tanks, order
from tests.support.searching import searched


@pytest.mark.parametrize(
    ("name", "floor"), [("paper.best", 8175), ("week.best", 323_118), ("month.best", 1_535_147)]
)
def test_the_bound_counts_interfaces_and_stays_under_a_known_plan(name, floor):
    case, plan = example_plan(name)
    assert floor + 40 < Bounds(case).quick() <= replay(case, plan).cost.total


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_of_a_random_case_beats_either_bound(seed):
    case = random_case(seed)
    cost, bounds = searched(case, rounds=3).cost.total, Bounds(case)
    assert max(bounds.quick(), bounds.by_period()) <= cost * (1 + 1e-5) + 1e-3


def test_the_bound_by_period_sees_a_shortage_that_comes_too_soon_to_avoid():
    case = make_case(demand=[order("E", "A", 300, due=20)])
    assert Bounds(case).by_period() == pytest.approx(100 * 1000)


PRICED = {"pumping_costs": {("S", product): 1.0 for product in "ABC"}, "interfaces": every_interface(7)}
SMALL_CASES = {
    "fork": {
        "segments": FORK,
        "demand": [order("E", "B", 10), order("F", "B", 10)],
        "tanks": open_tanks("EF"),
    },
    "forbidden": {
        "interfaces": [Interface("A", "B", forbidden=True), Interface("A", "C", 3), Interface("C", "B", 4)],
        "products": [Product("C", min_batch=30)],
        "demand": [order("M", "B", 20)],
        "tanks": open_tanks("M"),
    },
    "outage and trucks": {
        "demand": [order("E", "A", 100, due=24)],
        "horizon": 24,
        "events": [Event("P1", 8, max_rate=0)],
        "routes": [Route("R", "S", "E", cost=3, max_per_day=25, lead_hours=4)],
    },
    "two sources": {
        "sources": [Source("S", 10, 5), Source("M", 10)],
        "horizon": 12,
        "demand": [order("E", "A", 100, 12), order("M", "A", 100, 12)],
        "tanks": [Tank("E", "A", 0, capacity=100)],
    },
}


@pytest.mark.parametrize("name", SMALL_CASES)
def test_the_whole_milp_gives_a_valid_plan_at_the_cost_that_the_search_finds(name):
    case = make_case(**PRICED | SMALL_CASES[name])
    problem = Problem(case)
    whole = WholeModel(fine_timeline(problem), batches=2, runs=4, steady=True)
    assert minimise(whole.model).proved
    result = replay(case, plan_of(whole))
    assert result.valid, result.faults
    assert result.cost.total == pytest.approx(whole.model.cost() * problem.coin, rel=1e-5)
    assert result.cost.total == pytest.approx(searched(case).cost.total, rel=1e-4)
