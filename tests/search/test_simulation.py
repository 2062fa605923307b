"""The simulation states each rule for solving, and the replay states it again. They must agree."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from pipesched._domain.parts import Tank
from pipesched._replay import replay
from pipesched._solver.annealing.chain import Chain, Climate
from pipesched._solver.annealing.fitting import Fitter
from pipesched._solver.annealing.starts import tracks_of
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.steering import Steering
from pipesched._solver.timeline import fine_timeline
from tests.support.cases import FORK, example_plan, make_case, make_plan, slugs, step
from tests.support.random_networks import random_network

EXACT = Climate(temperature=0.0, softness=0.0, dearest=1e12)


def chain_of(case, seed=0):
    problem = Problem(case)
    return Chain(fine_timeline(problem), Steering(problem, steady=False), np.random.default_rng(seed))


def with_sizes(case, rng):
    """The optional limits on times and sizes, which the random networks lack."""
    return replace(
        case,
        firm_batches=(),
        sources={name: replace(row, min_rest_hours=rng.choice([0, 2])) for name, row in case.sources.items()},
        depots={
            name: replace(
                row, min_rate=rng.choice([0, 2]), min_opening=rng.choice([0, 5]), streams=rng.randint(1, 2)
            )
            for name, row in case.depots.items()
        },
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_replay_gives_a_run_the_same_verdict_and_cost(seed):
    case, random = with_sizes(random_network(seed), Random(seed)), np.random.default_rng(seed)
    chain = chain_of(case, seed)
    chain.load(next(Fitter(chain, None, Budget(), random).starts(1.0, 100)))
    chain.run(1500, Climate.at(0.3))
    for tries in range(40):
        chain.run(250, Climate.frozen(tries))
        if not chain.breach:
            break
    chain.run(0, EXACT)
    played = replay(case, chain.plan())

    assert bool(played.faults) == bool(chain.breach)  # so short a search can stick at a broken limit
    cost, coin = played.cost, chain.timeline.problem.coin
    assert chain.running_cost * coin == pytest.approx(
        cost.pumping + cost.interface + cost.operations, rel=0.005
    )
    assert chain.cost * coin >= cost.total * 0.98


@pytest.mark.parametrize("name", ["week.best", "paper-maintenance.published", "paper-trucks.best"])
def test_a_plan_is_followed_at_its_own_cost(name):
    case, plan = example_plan(name)
    chain = chain_of(case)
    chain.load(tracks_of(chain.wiring, plan, case.horizon))
    chain.run(0, EXACT)

    assert replay(case, chain.plan()).cost.total == pytest.approx(replay(case, plan).cost.total, rel=1e-4)


def test_a_branch_that_shuts_for_a_product_lets_none_of_it_in_when_the_interface_is_late():
    case = make_case(
        segments=FORK,
        linefill={"P1": "A 40, B 60"},
        tanks=[Tank("E", product, 0, capacity=500) for product in "AB"] + [Tank("F", "A", 0, capacity=500)],
    )
    plan = make_plan(step(0, 6, "S A 60", "E A 60"), step(6, 12, "S A 60", "E A 30, F A 30"))
    chain = chain_of(replace(case, linefill=case.linefill | {"P1": slugs("A 35, B 65")}))
    chain.load(tracks_of(chain_of(case).wiring, plan, case.horizon))
    chain.run(0, EXACT)

    entering = chain.trace.cells["inlet_product"][: chain.trace.steps[0], 2]
    assert {chain.wiring.problem.products[product] for product in entering} == {"A"}


def test_moves_are_taken_back_when_a_whole_run_costs_more_than_they_seemed_to(monkeypatch):
    case, plan = example_plan("week.cyclic")
    chain, climate = chain_of(case), Climate.at(0.5)
    chain.load(tracks_of(chain.wiring, plan, case.horizon))
    chain.run(0, climate)
    before = chain.cost
    with monkeypatch.context() as patch:
        patch.setattr("pipesched._solver.annealing.chain.UPSET", -np.inf)
        chain.run(250, climate)
    assert chain.cost == before

    chain.run(250, climate)
    assert chain.cost < before
