"""The search over batch sequences on its own: its quality from a cold start, and what its program sees."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.generator import generate, random_case
from pipesched._domain.parts import Carried, Segment, Source, Supply, Tank
from pipesched._replay import replay
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.sequence import Resequencer, moves
from pipesched._solver.sequence.edits import sequence_of
from pipesched._solver.sequence.evaluator import SequenceEvaluator
from pipesched._solver.timing.descent import Patience, Timer
from pipesched._solver.timing.flows import Scope
from pipesched._solver.timing.rolling import RollingTimer
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.stock import StockLimits
from pipesched._solver.timing.tree import exact_grid
from tests.support.cases import (
    example_case,
    example_plan,
    open_tanks,
    order,
    priced,
    step,
)


class Run:
    """Every plan that the search offers must pass the replay."""

    def __init__(self, case, seed=0):
        self.case, self.problem, self.best = case, Problem(case), None
        self.search = Resequencer(
            self.problem, Budget(), np.random.default_rng([seed, 0]), "finish", self.offer
        )

    def offer(self, plan, whole):
        result = replay(self.case, plan, brief=True)
        assert result.valid, result.faults
        if not self.best or result.cost.total < self.best.total:
            self.best = result.cost
        return result.cost.total / self.problem.coin

    def rounds(self, count, until=0.0):
        for _ in range(count):
            if self.best and self.best.total <= until:
                return self.best
            self.search.round()
        self.search.finish()
        return self.best

    def timed(self, sequence):
        stocks = StockLimits(exact_grid(self.search.problem))
        return RollingTimer(stocks, Budget(), np.random.default_rng(0), Patience(20, 3)).schedule(sequence)

    def rough_cost(self, *steps):
        problem, sequence = self.search.problem, sequence_of(self.search.cycles, steps)
        evaluator = SequenceEvaluator(problem, Budget(), np.random.default_rng(0), "finish", self.offer)
        return evaluator._roughly(Routing(problem, sequence), None, np.inf).cost * problem.coin


@pytest.mark.parametrize(
    ("name", "rounds", "cost"),
    [
        ("paper-maintenance", 150, 8_250.5),
        ("week", 30, 360_500),
        ("two-source", 50, 549_000),
        ("branched", 40, 659_000),
        ("month", 30, 1_628_400),
    ],
)
def test_a_cold_start_comes_near_the_best_known_cost(name, rounds, cost):
    found = Run(example_case(name)).rounds(rounds, until=cost)
    assert found.total <= cost
    assert found.shortage == 0


@pytest.mark.parametrize("shape", ["due-at-end", "two-lines", "tariffs-quotas"])
def test_a_cold_start_beats_the_fixed_cycle_of_a_generated_line(shape):
    case, cycle = generate(shape)
    goal = 0.99 * cycle.cost.total
    assert Run(case).rounds(15, until=goal).total <= goal


@pytest.mark.parametrize("seed", range(16))
def test_the_timing_program_and_the_replay_agree_on_the_cost(seed):
    case = random_case(seed)
    # The program counts a target from the heel, for a source's tank that starts under it.
    tanks = {pair: replace(tank, level=max(tank.level, tank.minimum)) for pair, tank in case.tanks.items()}
    run = Run(replace(case, tanks=tanks))
    timed = run.timed(run.search.cycles.sequence(2.0, 0.3))
    if timed.cost == np.inf:  # those batches cannot be pumped
        timed = run.timed(run.search.cycles.idle())
    assert run.offer(timed.plan, True) == pytest.approx(timed.cost, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("name", ["week.best", "paper-maintenance.best", "paper-maintenance.published"])
def test_the_sequence_of_a_plan_can_be_timed_to_its_cost(name):
    case, plan = example_plan(name)
    run = Run(case)
    timed = run.timed(sequence_of(run.search.cycles, plan.steps))
    assert run.offer(timed.plan, True) == pytest.approx(timed.cost)
    assert run.best.total <= replay(case, plan).cost.total * (1 + 1e-6)


def test_the_estimate_sees_a_tank_that_no_batch_refills():
    run = Run(priced(demand=[order("E", "B", 50)], tanks=[Tank("E", "B", 20), Tank("E", "A", 0)]))
    problem, cycles = run.search.problem, run.search.cycles
    stocks = StockLimits(exact_grid(problem))
    assert stocks.starvation(Routing(problem, cycles.idle()), 0.0, True) * problem.coin == pytest.approx(
        30 * 1000
    )
    assert stocks.starvation(Routing(problem, cycles.sequence(1.0, 1.0)), 100.0, True) == 0


def test_a_batch_that_is_days_late_is_drawn_to_its_order():
    case = priced(
        horizon=240,
        segments=[Segment("P1", "S", "M", 10)],
        demand=[order("M", "A", 400, due=100), order("M", "B", 300, due=40), order("M", "A", 1200, due=240)],
        tanks=open_tanks("M"),
    )
    late = (
        step(0, 60, "S A 600", "M A 600"),
        step(60, 90, "S B 300", "M B 300"),
        step(90, 190, "S A 1000", "M A 1000"),
    )
    assert Run(case).rough_cost(*late) == pytest.approx(1900 + 2 * 7)


def test_a_rough_timing_knows_that_a_tank_is_fullest_at_the_tail():
    """B takes 75 of the first 80 hours. So A ends at hour 5, when its tank has had room for only 10."""
    case = priced(
        horizon=240,
        segments=[Segment("P1", "S", "M", 10)],
        demand=[order("M", "A", 240, 240, start=0, penalty=100), order("M", "B", 750, due=80)],
        tanks=[Tank("M", "A", 5, capacity=10)],
    )
    cost = Run(case).rough_cost(step(0, 4, "S A 4", "M A 4"), step(4, 80, "S B 760", "M B 760"))
    assert cost == pytest.approx((240 - 5 - 10) * 100 + 760 + 7)


def test_two_products_change_places_in_every_cycle(monkeypatch):
    monkeypatch.setattr(moves, "ODDS", dict.fromkeys(moves.ODDS, 0.0) | {"swap": 1.0})
    run = Run(priced(demand=[order("E", product, 100) for product in "ABC"]))
    steps = [step(10 * n, 10 * n + 10, f"S {product} 100", "") for n, product in enumerate("BCABCABCA")]
    cycles, names = run.search.cycles, run.problem.products
    moving, orders = moves.SequenceMoves(cycles, np.random.default_rng(0)), set()
    for _ in range(20):
        _, sequence = moving.neighbour(sequence_of(cycles, steps), np.zeros((0, 0)))
        orders.add("".join(names[batch.product] for batch in sequence.batches if not batch.slug))
    assert {"CBACBACBA", "BACBACBAC"} <= orders


@pytest.mark.parametrize("supply", [[], [Supply("M", "A", 1, 90, 90)]], ids=["a depot", "a store"])
def test_safety_stock_is_kept_where_a_dip_costs_more_than_pumping(supply):
    case = priced(
        demand=[order("M", "A", 100, start=0)],
        tanks=[Tank("M", "A", 50, safety_stock=40, safety_penalty=30)],
        supply=[Supply("S", "A", 1000), *supply],
    )
    found = Run(case).rounds(3)
    assert found.pumping == pytest.approx(90 - len(supply))
    assert found.safety_stock == pytest.approx(0, abs=1e-3)


def test_supply_that_must_be_taken_is_pumped_though_nobody_ordered_it():
    case = priced(
        supply=[Supply("S", "A", 300, 0, 100, penalty=5)],
        tanks=[Tank("S", "A", 0, capacity=50), *open_tanks("M")],
    )
    assert Run(case).rounds(3).total == pytest.approx(250)


def test_a_receipt_comes_in_time_to_settle():
    case = priced(demand=[order("M", "A", 100, due=60)], tanks=[Tank("M", "A", 0, settling_hours=30)])
    assert Run(case).rounds(3).total == pytest.approx(100)


def test_a_load_under_way_keeps_its_room_in_the_tank():
    case = priced(
        demand=[order("M", "A", 100)],
        tanks=[Tank("M", "A", 0, capacity=100)],
        carried=Carried(arrivals=(Supply("M", "A", 40, 50, 50),)),
    )
    assert Run(case).rounds(3).total == pytest.approx(60)


def test_a_first_timing_lets_one_source_inject_while_the_next_lets_it_pass():
    """M must push the A that stands before N on to E, and N has none of that."""
    case = priced(
        horizon=100,
        segments=[Segment("P1", "S", "M", 10), Segment("P2", "M", "N", 10), Segment("P3", "N", "E", 10)],
        sources=[Source(name, max_rate=10) for name in "SMN"],
        supply=[Supply("M", "B", 100), Supply("N", "B", 1)],
        demand=[order("E", "B", 50)],
        tanks=open_tanks("E"),
    )
    run = Run(case)
    problem = run.search.problem
    sequence = sequence_of(run.search.cycles, [step(0, 7, "M B 70", "E A 20")])
    stocks = StockLimits(exact_grid(problem))
    scope, routing = Scope(0, stocks.grid.periods, stocks.grid.periods), Routing(problem, sequence)
    first = Timer(routing, stocks, scope, Budget(), np.random.default_rng(0)).begin(routing.ends)
    assert first.sound and first.stock.shortage(first.values).sum() == 0
