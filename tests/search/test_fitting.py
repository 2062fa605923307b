"""The routes and cycles from which the annealing starts."""

import numpy as np
import pytest

from pipesched._domain.parts import Depot, Event, Segment, Source, Supply, Tank
from pipesched._replay import replay
from pipesched._solver.annealing.chain import Chain, Climate
from pipesched._solver.annealing.fitting import Fitter
from pipesched._solver.annealing.routes import find_routes
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.steering import Steering
from pipesched._solver.timeline import fine_timeline
from tests.support.cases import every_interface, make_case, order

WEEK = 168.0


def weekly(station, product, volume):
    return [order(station, product, volume / 7, 24.0 * day + 24, start=24.0 * day) for day in range(7)]


def fitted(case):
    problem, random = Problem(case), np.random.default_rng(0)
    chain = Chain(fine_timeline(problem), Steering(problem, steady=True), random)
    chain.load(next(Fitter(chain, None, Budget(), random).starts(1.0, 12_000)))
    chain.run(0, Climate.frozen(0))
    return chain.plan()


def delivered(plan, product):
    return sum(row.volume for step in plan.steps for row in step.deliveries if row.product == product)


def test_a_cycle_makes_up_for_an_outage_before_any_annealing():
    case = make_case(
        horizon=WEEK,
        segments=[Segment("P", "S", "E", 60)],
        tanks=[Tank("E", product, 200, capacity=400, target=200, target_penalty=50) for product in "AB"],
        demand=[*weekly("E", "A", 560), *weekly("E", "B", 420)],
        interfaces=every_interface(20),
        events=[Event("P", 50, 80, max_rate=0)],
    )
    plan = fitted(case)

    assert [delivered(plan, product) for product in "AB"] == pytest.approx([560, 420], rel=0.1)
    assert not replay(case, plan).shortages


def test_two_lines_take_turns_at_a_merge_before_any_annealing():
    case = make_case(
        horizon=WEEK,
        segments=[Segment("P1", "S", "M", 40), Segment("P2", "T", "M", 40), Segment("P3", "M", "E", 40)],
        sources=[Source("S", 10), Source("T", 10)],
        depots=[Depot("E")],
        supply=[Supply("S", "A", 2000), Supply("T", "B", 2000)],
        linefill={"P2": "B 40"},
        tanks=[Tank("E", product, 200, capacity=400, target=200, target_penalty=50) for product in "AB"],
        demand=[*weekly("E", "A", 560), *weekly("E", "B", 420)],
        interfaces=every_interface(20),
    )
    plan = fitted(case)

    assert [delivered(plan, product) for product in "AB"] == pytest.approx([560, 420], rel=0.1)
    assert not replay(case, plan).shortages


def test_routes_leave_alone_the_supply_that_comes_too_late_to_send():
    """S is a little cheaper, and all its supply would just do, but the last of it comes as the week ends."""
    case = make_case(
        horizon=WEEK,
        segments=[Segment("P1", "S", "E", 40), Segment("P2", "T", "E", 40)],
        sources=[Source("S", 10), Source("T", 10)],
        depots=[Depot("E", streams=2)],
        supply=[Supply("S", "A", 700, 0, WEEK), Supply("T", "A", 2000)],
        tanks=[Tank("E", "A", 200, capacity=400, target=200, target_penalty=50)],
        demand=weekly("E", "A", 700),
        pumping_costs={("S", "A"): 1.0, ("T", "A"): 1.05},
    )
    problem = Problem(case)
    routes = find_routes(fine_timeline(problem), 1, 56.0, 0.0, np.random.default_rng(0))

    from_s = sum(fed.sum() for phase in routes.phases for (arc, _), fed in phase.fed.items() if arc == 0)
    assert not routes.unmet
    assert 400 < from_s * problem.unit < 600
