"""No valid plan costs less than the lower bound, which counts what cannot be avoided."""

from dataclasses import replace

import pytest

from benchmarks.generator import random_case
from pipesched._domain.parts import Product, Tank
from pipesched._model.bound import lower_bound
from pipesched._replay import replay
from tests.support.cases import LINE, every_interface, example_plan, make_case, order
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan


@pytest.mark.parametrize(("name", "gap"), [("paper.best", 0.005), ("week.best", 0.01)])
def test_the_bound_lies_just_under_a_known_plan(name, gap):
    case, plan = example_plan(name)
    cost = replay(case, plan).cost.total
    assert (1 - gap) * cost < lower_bound(case, by_period=False) <= cost


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("generate", [random_case, random_network])
def test_a_wandering_plan_never_beats_the_bound(generate, seed):
    case = generate(seed)
    assert (
        lower_bound(case, by_period=seed == 0)
        <= replay(case, random_plan(case, seed, tries=10)).cost.total + 1e-3
    )


def test_it_sees_a_shortage_that_comes_too_soon_to_avoid():
    case = make_case(demand=[order("E", "A", 300, due=20)])
    assert lower_bound(case) == pytest.approx(100 * 1000)


def test_it_sees_a_dip_under_safety_stock_that_comes_too_soon_to_avoid():
    tank = Tank("E", "B", 10, safety_stock=30, safety_penalty=2)
    assert lower_bound(make_case(horizon=48, tanks=[tank, Tank("E", "A", 0)])) >= 20 * 2


def test_small_tanks_force_products_to_come_again():
    days = [
        order("M", product, 24, 24 * day, start=24 * (day - 1)) for product in "AB" for day in range(1, 11)
    ]
    case = make_case(
        horizon=240,
        segments=[replace(LINE[0], volume=10, max_rate=2.2)],
        products=[Product("C", max_batch=0)],
        interfaces=every_interface(100),
        demand=days,
    )

    def bound(capacity):
        return lower_bound(replace(case, tanks={("M", p): Tank("M", p, 30, capacity=capacity) for p in "AB"}))

    assert bound(1000) <= 200 < 400 <= bound(30)
