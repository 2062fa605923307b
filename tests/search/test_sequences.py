"""The search over batch sequences on its own: its quality from a cold start, and what its program sees."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.generator import generate, random_case
from pipesched._domain.parts import Carried, Supply, Tank
from pipesched._replay import replay
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.sequence import SequenceSearch
from pipesched._solver.sequence.edits import sequence_of
from pipesched._solver.timing.descent import Patience
from pipesched._solver.timing.rolling import RollingTimer
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.stock import StockLimits
from pipesched._solver.timing.tree import exact_grid
from tests.support.cases import every_interface, example_case, example_plan, make_case, open_tanks, order


class Run:
    """Every plan that the search offers must pass the replay."""

    def __init__(self, case, seed=0):
        self.case, self.problem, self.best = case, Problem(case), None
        self.search = SequenceSearch(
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


def priced(**tables):
    prices = {("S", product): 1.0 for product in "ABC"}
    return make_case(**{"pumping_costs": prices, "interfaces": every_interface(7)} | tables)


@pytest.mark.parametrize(
    ("name", "rounds", "cost"),
    [
        ("paper-maintenance", 150, 8_250.5),
        ("week", 100, 360_500),
        ("two-source", 12, 556_000),
        ("branched", 12, 670_000),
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
