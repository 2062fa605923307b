from random import Random

import numpy as np
import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import Interface, Route, Tank
from pipesched._model.bound import lower_bound
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve
from pipesched._solver.annealing.chain import Chain, Climate
from pipesched._solver.annealing.starts import idle_tracks
from pipesched._solver.problem import Problem
from pipesched._solver.steering import Steering
from pipesched._solver.timeline import fine_timeline
from tests.support.cases import make_case, open_tanks, order
from tests.support.random_mixing import random_mixing
from tests.support.searching import searched


def transmix_line(**other):
    rules = [
        Interface(*pair, 5, mixed_volume=20, cut="transmix", cut_to="C", downgrade_cost=3)
        for pair in ("AB", "BA")
    ]
    return make_case(
        **{"interfaces": rules, "tanks": open_tanks(), "pumping_costs": {("S", "A"): 1, ("S", "B"): 1}}
        | other
    )


@pytest.mark.parametrize("seed", range(40))
def test_any_controls_keep_the_rule_and_book_what_the_replay_does(seed):
    problem, rng = Problem(case := random_mixing(seed)), Random(seed)
    chain = Chain(fine_timeline(problem), Steering(problem, False), np.random.default_rng(seed))
    wiring, hours = chain.wiring, np.linspace(0, case.horizon, 9)[:-1]
    tracks, rate = idle_tracks(wiring), 400 / case.horizon
    for link in range(wiring.links):
        feeds = [feed for arc in problem.arcs if arc // 2 == link for feed in wiring.feeds(arc)]
        choices = (feeds or [0]) if link < wiring.segments else range(len(case.products) - 1)
        tracks[wiring.feed(link)] = [(hour, float(rng.choice(choices))) for hour in hours]
    for arc in problem.arcs:
        for product in range(len(case.products)):
            tracks[wiring.take(arc, product)] = [(hour, rate * rng.choice([0, 0.3, 1, 1])) for hour in hours]
            tracks[wiring.admit(arc, product)] = [(hour, 9 * rate * (rng.random() < 0.8)) for hour in hours]
    chain.load(tracks)
    chain.run(0, Climate.at(0.0))

    played = replay(case, chain.plan())

    assert [fault for fault in played.faults if fault.rule in ("mixing", "delivery", "interfaces")] == []
    past = chain._past
    got = past.swings["got"][past.page, :, np.arange(len(past.page))].sum(axis=0) * problem.unit
    booked = [sum(row[2] for row in played.stock[account.pair].received) for account in problem.accounts]
    assert booked == pytest.approx(got, abs=10 * case.tolerance)


def test_the_search_pumps_what_a_cut_loses():
    case = transmix_line(demand=[order("E", "A", 190), order("E", "B", 50)])

    found = searched(case, rounds=3)

    # 200 in the line and 60 of B, of which 10 go to transmix with 10 of A; one interface; 20 downgraded.
    assert found.cost.shortage == 0
    assert lower_bound(case) <= 260 + 5 + 60 <= found.cost.total <= 335


def test_the_search_empties_a_transmix_tank_that_would_overflow():
    tanks = [*open_tanks(products="AB"), Tank("E", "C", 10, capacity=22), Tank("M", "C", 0)]
    case = transmix_line(demand=[order("E", "B", 50)], tanks=tanks, routes=[Route("truck", "E", "M", 2)])

    found = searched(case, rounds=40)

    assert found.cost.shortage == 0
    assert 8 <= sum(load.volume for load in found.plan.shipments if load.product == "C") <= 11


def test_a_formulation_that_does_not_know_cuts_is_refused():
    with pytest.raises(PipeschedError, match="interfaces with volume"):
        solve(transmix_line(), SearchSettings(formulation="milp"))
