"""Interfaces with volume. On the small line, B follows A and 20 of them mix."""

from dataclasses import astuple, replace
from random import Random

import numpy as np
import pytest

from pipesched._domain.mixing import blend_viscosity, estimate_m3, mixed_volume
from pipesched._domain.parts import Depot, Interface, Product, Segment, Source, Tank
from pipesched._domain.plan import Shipment
from pipesched._model.bound import without_cuts
from pipesched._replay import case_from, replay, state_at
from tests.support.cases import FORK, make_case, make_plan, open_tanks, step
from tests.support.random_mixing import random_mixing
from tests.support.random_plans import random_plan

THROUGH = make_plan(step(0, 20, "S B 200", "E A 200"), step(20, 25, "S B 50", "E B 50"))


def mixing(cut, into=None, **other):
    rule = Interface("A", "B", 5, mixed_volume=20, cut=cut, cut_to=into, downgrade_cost=3 if into else 0)
    return make_case(**{"interfaces": [rule], "tanks": open_tanks()} | other)


def levels(result, station):
    return [result.stock[station, product].level[-1] for product in "ABC"]


@pytest.mark.parametrize(("rate", "m3"), [(1000, 166), (600, 175), (300, 193), (100, 519)])
def test_the_estimate_for_one_pipe(rate, m3):
    assert blend_viscosity(6.11, 2.05) == pytest.approx(3.37, abs=0.005)
    assert estimate_m3(130.4, 492.2, rate, blend_viscosity(6.11, 2.05)) == pytest.approx(m3, abs=0.5)


def test_the_estimate_grows_with_the_distance_from_the_source():
    pipes = [
        Segment(name, *ends, 100, length_km=km, diameter_mm=492.2)
        for name, ends, km in (("P1", "SM", 130.4), ("P2", "ME", 139.5))
    ]
    products = [Product("A", viscosity_cst=6.11), Product("B", viscosity_cst=2.05)]
    rule = Interface("A", "B", cut="mid")
    for unit in (1.0, 0.158987):  # at half the top rate, which is 1,000 m3/h
        case = make_case(segments=pipes, sources=[Source("S", 2000 / unit)], products=products, unit_m3=unit)
        volumes = [mixed_volume(case, rule, pipe, pipe.outlet) * unit for pipe in pipes]
        assert volumes == pytest.approx([166, 239], abs=0.6)


@pytest.mark.parametrize(
    ("cut", "into", "stock", "lost"),
    [
        ("mid", None, [200, 50, 0], (0, 0)),
        ("protective", "A", [210, 40, 0], (0, 10)),
        ("protective", "B", [190, 60, 0], (10, 0)),
        ("transmix", "C", [190, 40, 20], (10, 10)),
    ],
)
def test_each_cut_books_the_mix_to_its_tank(cut, into, stock, lost):
    result = replay(mixing(cut, into), THROUGH)

    assert result.faults == ()
    assert levels(result, "E") == pytest.approx(stock)
    assert result.cost.interface == pytest.approx(5 + 3 * sum(lost))
    assert [astuple(row) for row in result.cuts] == [
        ("M", "P1", "A", "B", "heart", None, 9, 11, 20, 0, 0, 0),
        ("E", "P2", "A", "B", cut, into, 19, 21, 20, 20, *lost),
    ]


def test_a_transmix_tank_has_a_capacity():
    case = mixing("transmix", "C", tanks=[*open_tanks(products="AB"), Tank("E", "C", 0, capacity=15)])

    assert [fault.message for fault in replay(case, THROUGH).faults] == [
        "E receives C while 5 over its capacity"
    ]


def test_transmix_is_no_free_spacer():
    plan = make_plan(step(0, 1, "S C 10", "E A 10"))

    assert [fault.rule for fault in replay(mixing("transmix", "C"), plan).faults] == ["interfaces"]


def test_a_depot_along_the_way_takes_heart_cuts_unless_it_can_take_the_mix():
    heart = make_plan(
        step(0, 9, "S B 90", "M A 45, E A 45"),
        step(9, 11, "S B 20", "E A 20"),
        step(11, 12, "S B 10", "M B 5, E A 5"),
    )
    whole = make_plan(step(0, 10, "S B 100", "M A 50, E A 50"), step(10, 12, "S B 20", "M B 10, E A 10"))

    assert replay(mixing("transmix", "C"), heart).faults == ()
    assert [(f.rule, f.place, f.hour) for f in replay(mixing("mid"), whole).faults] == [("mixing", "M", 9)]
    taking = replay(mixing("transmix", "C", depots=[Depot("M", takes_mix=True)]), whole)
    assert taking.valid and levels(taking, "M") == pytest.approx([45, 5, 10])  # half of all that goes by


@pytest.mark.parametrize(
    ("cut", "into", "valid"),
    [("transmix", "C", False), ("protective", "B", False), ("protective", "A", True), ("mid", None, True)],
)
def test_a_branch_may_not_bury_a_mix_inside_a_batch(cut, into, valid):
    case = mixing(cut, into, segments=FORK, tanks=open_tanks("EF"), linefill={"P1": "A 50, B 30, A 20"})

    def branch_shut_at(volume):  # F takes A until then, and again once B has gone by towards E
        hour = volume / 10
        return make_plan(
            step(0, hour, f"S A {volume}", f"F A {volume}"),
            step(hour, 5, f"S A {50 - volume}", f"E A {50 - volume}"),
            step(5, 6, "S A 10", "F A 10"),
        )

    assert replay(case, branch_shut_at(10)).faults == ()
    assert [f.place for f in replay(case, branch_shut_at(20)).faults] == ([] if valid else ["P3"])


def test_a_mix_that_lies_across_a_station_at_the_start_is_still_arriving():
    case = mixing("mid", linefill={"P1": "B 100", "P2": "B 4, A 96"})

    def valid_after(volume):
        first = step(0, 1, f"S B {volume}", f"E A {volume}")
        return replay(case, make_plan(first, step(1, 2, "S B 5", "M B 5"))).valid

    assert (valid_after(5), valid_after(6)) == (False, True)


def test_where_the_mixes_around_a_small_batch_overlap_the_stricter_cut_holds():
    rules = [
        Interface("A", "B", mixed_volume=20, cut="protective", cut_to="A"),
        Interface("B", "A", mixed_volume=20, cut="transmix", cut_to="C"),
    ]
    case = make_case(interfaces=rules, tanks=open_tanks(), linefill={"P2": "A 65, B 15, A 20"})
    plan = make_plan(
        *(
            step(*span, f"S A {v}", f"E {p} {v}")
            for span, p, v in (((0, 2), "A", 20), ((2, 4), "B", 15), ((4, 6), "A", 20))
        )
    )

    assert levels(replay(case, plan), "E") == pytest.approx([20 + 5 + 10, 0, 10 + 10])


@pytest.mark.parametrize("seed", range(25))
def test_volume_is_conserved_and_the_rest_of_a_plan_is_cut_alike(seed):
    case, rng = random_mixing(seed), Random(seed)
    names = list(case.products)
    plan = random_plan(case, seed)
    whole, hour = replay(case, plan), plan.steps[-1].end * rng.random() if plan.steps else 0.0

    def held(result, frame, point):
        in_pipes = [(s.product, s.volume) for slugs in result.frames[frame].contents.values() for s in slugs]
        rows = [*in_pipes, *((product, curve.level[point]) for (_, product), curve in result.stock.items())]
        return np.array([sum(volume for product, volume in rows if product == name) for name in names])

    moved = np.zeros(len(names))
    for cut in (cut for cut in whole.cuts if cut.into):
        np.add.at(
            moved, [names.index(cut.ahead), names.index(cut.behind)], [-cut.lost_ahead, -cut.lost_behind]
        )
        moved[names.index(cut.into)] += cut.lost_ahead + cut.lost_behind
    assert held(whole, -1, -1) - held(whole, 0, 0) == pytest.approx(moved, abs=10 * case.tolerance)

    rest = replay(case_from(case, state_at(case, plan, hour)), plan.since(hour))
    assert rest.faults == ()
    assert held(rest, -1, -1) == pytest.approx(held(whole, -1, -1), rel=0, abs=10 * case.tolerance)


@pytest.mark.parametrize("seed", range(25))
def test_a_plan_costs_no_more_in_the_case_that_bounds_are_taken_from(seed):
    case = random_mixing(seed)
    plan, plain = random_plan(case, seed, tries=12), without_cuts(case)
    whole, loads = replay(case, plan), []
    for name, route in plain.routes.items():
        _, segment, station, product = name.split("\0")
        own = [
            cut for cut in whole.cuts if (cut.segment, cut.station, cut.into) == (segment, station, product)
        ]
        free = [row.volume for row in plain.supply if (row.station, row.product) == (station, product)]
        gained = sum(cut.lost_ahead + cut.lost_behind for cut in own)
        loads.append(Shipment(route.name, product, max(0.0, gained - sum(free)), 0.0))

    relaxed = replay(plain, replace(plan, shipments=tuple(loads)))

    assert relaxed.valid and relaxed.cost.total <= whole.cost.total + 1e-6
    assert all(relaxed.stock[pair].level[-1] >= row.level[-1] - 1e-6 for pair, row in whole.stock.items())
