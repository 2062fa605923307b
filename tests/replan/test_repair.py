"""A plan on a line that is not as it expected: repaired as it stands, or made anew under its promise."""

from dataclasses import replace
from random import Random

import pytest

from pipesched._domain.parts import Event, Product, Route, Tank
from pipesched._domain.plan import Shipment
from pipesched._replan.changes import first_difference
from pipesched._replan.position import Position
from pipesched._replan.resume import aligned
from pipesched._replay import replay
from pipesched._solver import repaired
from tests.support.cases import example_plan, make_plan, open_tanks, order, slugs
from tests.support.nights import ORDERS, QUICK, RUNNING, Nights, running_case


def repair(case, plan, hour=0.0, frozen=0.0, **found):
    """At `hour`, the line is `found` otherwise than planned. Gives the case, the old plan and the new."""
    now = replace(Position(case).after(plan, hour, ()).whole(), **found)
    rest = plan.on_clock(now.start).since(0)
    return now, rest, repaired(now, rest, frozen)


def align(case, plan, hour, **linefill):
    expected = Position(case).after(plan, hour, ()).whole()
    now = replace(expected, linefill={**expected.linefill, **linefill})
    rest = plan.on_clock(now.start).since(0)
    return now, rest, aligned(expected, now, rest, 24.0)


def replanned(rules, case=None, rounds=16, **tables):
    nights = Nights(case or running_case(), RUNNING, **{"reserve_hours": 0} | rules)
    nights.change(**tables)
    return nights.plan(0, search=QUICK.model_copy(update={"work_limit": rounds})).solution.plan


def taken(plan, station, product):
    rows = (row for each in plan.steps for row in each.deliveries)
    return sum(row.volume for row in rows if (row.station, row.product) == (station, product))


def with_tank(tank):
    return {(row.station, row.product): row for row in (*open_tanks(), tank)}


@pytest.mark.parametrize("name", ["paper-trucks.best", "week.best", "min-rates.cyclic"])
def test_a_plan_that_fits_is_not_changed(name):
    case, old, new = repair(*example_plan(name), 30)

    assert first_difference(old, new, case.horizon) == case.horizon
    assert replay(case, new).cost.total == pytest.approx(replay(case, old).cost.total)


@pytest.mark.parametrize(
    ("hour", "p1", "p2", "a_to_go"),
    [
        (4, "B 35, A 65", "A 100", 165),
        (4, "B 45, A 55", "A 100", 155),
        (16, "C 12, B 88", "B 12, A 88", 88),
    ],
)
def test_valves_turn_where_the_interface_is(hour, p1, p2, a_to_go):
    case, old, new = align(running_case(), RUNNING, hour, P1=slugs(p1), P2=slugs(p2))

    assert not replay(case, old).valid and replay(case, new).valid
    assert taken(new, "E", "A") == pytest.approx(a_to_go)


@pytest.mark.parametrize(
    ("hour", "p1"),
    [
        (10, "B 97, A 3"),  # the plan has the interface at M, and has gone on to the next step
        (4, "B 20, C 20, A 60"),
    ],
)
def test_what_no_turning_of_valves_mends_is_repaired(hour, p1):
    case, old, new = repair(running_case(), RUNNING, hour, linefill={"P1": slugs(p1), "P2": slugs("A 100")})

    assert not replay(case, old).valid and replay(case, new).valid


@pytest.mark.parametrize("hour", [27, 71, 100])
@pytest.mark.parametrize("share", [-0.02, 0.02])
def test_a_day_on_a_tree_follows_interfaces_that_are_a_little_off(hour, share):
    case, plan = example_plan("branched.cyclic")
    linefill = dict(Position(case).after(plan, hour, ()).case.linefill)
    for name, (first, second, *others) in [row for row in linefill.items() if len(row[1]) > 1]:
        off = share * min(first.volume, second.volume)
        moved = replace(first, volume=first.volume + off), replace(second, volume=second.volume - off)
        linefill[name] = (*moved, *others)

    now, old, new = align(case, plan, hour, **linefill)

    assert [replay(now, each.until(24)).valid for each in (old, new)] == [False, True]


def test_a_tank_that_is_fuller_than_planned_gets_less_and_the_frozen_hours_stay():
    case, old, new = repair(
        running_case(), RUNNING, frozen=10, tanks=with_tank(Tank("M", "B", 8, capacity=50))
    )

    assert taken(new, "M", "B") == pytest.approx(42, abs=0.1)
    assert first_difference(old, new, case.horizon) >= 10


def test_a_lower_rate_is_kept_to():
    events = (Event("S", 20, 40, max_rate=8),)

    played = replay(running_case(events=events), replanned({}, events=events))

    assert played.valid and not played.shortages


def test_a_shipment_shrinks_to_the_room_left():
    case = running_case(
        routes=[Route("R", "S", "E", lead_hours=2)], demand=(*ORDERS, order("E", "C", 10, 60))
    )
    plan = make_plan(*RUNNING.steps, shipments=[Shipment("R", "C", 10, 3)])

    new = repair(case, plan, tanks=with_tank(Tank("E", "C", 4, capacity=10)))[2]

    assert sum(load.volume for load in new.shipments) == pytest.approx(6, abs=0.1)


def test_a_larger_order_is_met_but_not_out_of_the_frozen_hours():
    new = replanned({"frozen_hours": 12}, demand=(*ORDERS, order("M", "B", 5, 60)))

    assert taken(new, "M", "B") == pytest.approx(55, abs=0.5)
    assert first_difference(RUNNING, new, 60) >= 12


def test_a_far_order_is_met_after_the_steady_hours():
    more = (*ORDERS, order("M", "C", 5, 190))

    new = replanned({"frozen_hours": 1, "steady_hours": 30}, running_case(horizon=200.0), 32, demand=more)

    assert taken(new, "M", "C") == pytest.approx(5, abs=0.5)
    assert taken(new.until(30), "M", "C") == 0
    assert taken(new.until(30), "E", "A") == pytest.approx(200, abs=0.5)


def test_a_reserve_is_left_above_the_heel():
    rules = {"frozen_hours": 1, "steady_hours": 10, "reserve_hours": 20}  # M lifts 50 in 200 hours
    earlier = (ORDERS[0], order("M", "B", 50, 50), ORDERS[2])

    new = replanned(rules, running_case(horizon=200.0), demand=earlier)

    assert taken(new, "M", "B") == pytest.approx(55, abs=1)


def test_no_order_goes_short_for_the_room_below_a_capacity():
    rules = {"frozen_hours": 1, "steady_hours": 10, "reserve_hours": 6}

    new = replanned(rules, tanks=with_tank(Tank("M", "B", 0, capacity=50)))

    assert taken(new, "M", "B") == pytest.approx(50, abs=0.1)


def test_a_batch_grows_no_further_than_its_maximum():
    case = running_case(products=[Product("B", max_batch=152)])

    new = replanned({}, case, demand=(*ORDERS, order("M", "B", 60, 60)))

    assert max(row.volume for row in replay(case, new).batches if row.product == "B") <= 152 + 1e-3


@pytest.mark.parametrize("seed", range(2))
def test_gauges_a_little_off_keep_the_batches(seed):
    (case, plan), rng = example_plan("week.best"), Random(seed)
    tanks = {
        pair: replace(tank, level=min(tank.capacity, tank.level * rng.gauss(1, 0.05)))
        for pair, tank in case.tanks.items()
    }

    now, old, new = repair(case, plan, tanks=tanks)

    assert not replay(now, old).valid and replay(now, new).valid
    assert [row.product for row in replay(now, new).batches] == [
        row.product for row in replay(now, old).batches
    ]
