from dataclasses import replace
from random import Random

import pytest

from pipesched._domain.parts import Event, Product, Route, Tank
from pipesched._domain.plan import Shipment
from pipesched._planfile import on_clock
from pipesched._replan.changes import first_difference
from pipesched._replan.mend import Past, mended
from pipesched._replan.mend.prices import Prices
from pipesched._replan.position import Position
from pipesched._replay import replay
from tests.support.cases import example_plan, make_plan, open_tanks, order, slugs, step
from tests.support.nights import ORDERS, RUNNING, running_case


def mend(case, plan, hour=0.0, frozen=0.0, steady=0.0, reserve=0.0, **found):
    """At `hour`, the line is `found` otherwise than planned. Gives the case, the old plan and the new."""
    now = replace(Position(case).after(plan, hour, ()).whole(), **found)
    rest = on_clock(plan, now.start).since(0)
    prices = Prices(frozen, steady, reserve)
    return now, rest, mended(now, Past(case, plan.until(hour).steps), rest, now.horizon, prices)


def taken(plan, station, product):
    rows = (row for each in plan.steps for row in each.deliveries)
    return sum(row.volume for row in rows if (row.station, row.product) == (station, product))


def batches(case, plan):
    return [(row.segment, row.ahead, row.behind) for row in replay(case, plan).interfaces]


@pytest.mark.parametrize("name", ["paper-trucks.best", "week.best", "min-rates.cyclic"])
def test_a_plan_that_fits_is_not_changed(name):
    case, old, new = mend(*example_plan(name), hour=30)

    assert first_difference(old, new, case.horizon) == case.horizon
    assert replay(case, new).cost.total == pytest.approx(replay(case, old).cost.total)


@pytest.mark.parametrize(
    ("hour", "p1", "p2", "a_to_go"),
    [
        (4, "B 35, A 65", "A 100", 165),
        (4, "B 45, A 55", "A 100", 155),
        (10, "B 97, A 3", "A 100", 103),  # the plan has the interface at M, and goes on to the next step
        (16, "C 12, B 88", "B 12, A 88", 88),
    ],
)
def test_valves_turn_where_the_interface_is(hour, p1, p2, a_to_go):
    case, old, new = mend(running_case(), RUNNING, hour, linefill={"P1": slugs(p1), "P2": slugs(p2)})

    assert not replay(case, old).valid and replay(case, new).valid
    assert taken(new, "E", "A") == pytest.approx(a_to_go)


def test_a_batch_that_fills_a_segment_is_not_taken_for_an_earlier_one():
    plan = make_plan(
        step(0, 1, "S B 10", "M A 10"),
        step(1, 10, "S A 90", "M A 90"),
        step(10, 11, "S A 10", "M B 10"),
        step(11, 50, "S A 390", "M A 390"),
    )

    case, old, new = mend(running_case(), plan, 12)

    assert first_difference(old, new, case.horizon) == case.horizon


def test_a_line_that_holds_other_batches_cannot_be_mended():
    found = {"P1": slugs("B 20, C 20, A 60"), "P2": slugs("A 100")}

    assert mend(running_case(), RUNNING, 4, linefill=found)[2] is None


def test_a_tank_that_is_fuller_than_planned_gets_less_and_the_frozen_hours_stay():
    tanks = {(t.station, t.product): t for t in (*open_tanks(), Tank("M", "B", 8, capacity=50))}

    case, old, new = mend(running_case(), RUNNING, frozen=10, tanks=tanks)

    assert taken(new, "M", "B") == pytest.approx(42)
    assert first_difference(old, new, case.horizon) >= 10


def test_a_larger_order_is_met_but_not_out_of_the_frozen_hours():
    more = (*ORDERS, order("M", "B", 5, 60))

    assert taken(mend(running_case(), RUNNING, demand=more)[2], "M", "B") == pytest.approx(55)
    assert taken(mend(running_case(), RUNNING, frozen=30, demand=more)[2], "M", "B") == pytest.approx(50)


@pytest.mark.parametrize(("due", "delivered"), [(70, 55), (190, 50)])
def test_only_the_next_days_orders_change_the_steady_hours(due, delivered):
    more = (*ORDERS, order("M", "B", 5, due))

    new = mend(running_case(horizon=200.0), RUNNING, steady=30, demand=more)[2]

    assert taken(new, "M", "B") == pytest.approx(delivered)


def test_a_far_order_is_met_after_the_steady_hours():
    more = (*ORDERS, order("M", "B", 5, 190))

    case, old, new = mend(running_case(horizon=200.0), RUNNING, steady=10, demand=more)

    assert taken(new, "M", "B") == pytest.approx(55)
    assert first_difference(old, new, case.horizon) >= 10


@pytest.mark.parametrize(("steady", "delivered"), [(10, 55), (30, 50)])
def test_a_reserve_is_left_above_the_heel_but_not_out_of_the_steady_hours(steady, delivered):
    new = mend(running_case(), RUNNING, steady=steady, reserve=6)[2]  # M lifts 50 in 60 hours

    assert taken(new, "M", "B") == pytest.approx(delivered)


def test_room_is_left_below_the_capacity_but_no_order_goes_short_for_it():
    tanks = {(t.station, t.product): t for t in (*open_tanks(), Tank("M", "B", 0, capacity=50))}
    less = (ORDERS[0], order("M", "B", 40, 60), ORDERS[2])

    roomy = mend(running_case(), RUNNING, steady=10, reserve=6, tanks=tanks, demand=less)[2]
    needed = mend(running_case(), RUNNING, steady=10, reserve=6, tanks=tanks)[2]

    assert taken(roomy, "M", "B") == pytest.approx(50 - 4)
    assert taken(needed, "M", "B") == pytest.approx(50)


def test_a_batch_grows_no_further_than_its_maximum():
    case = running_case(products=[Product("B", max_batch=152)])

    new = mend(case, RUNNING, demand=(*ORDERS, order("M", "B", 60, 60)))[2]

    assert taken(new, "M", "B") == pytest.approx(152 - 100)


def test_a_lower_rate_is_kept_to():
    case, _, new = mend(running_case(), RUNNING, events=(Event("S", 20, 40, max_rate=8),))

    assert replay(case, new).valid and not replay(case, new).shortages


def test_a_shipment_shrinks_to_the_room_left():
    case = running_case(routes=[Route("R", "S", "E", lead_hours=2)])
    plan = make_plan(*RUNNING.steps, shipments=[Shipment("R", "C", 10, 3)])

    new = mend(case, plan, tanks=case.tanks | {("E", "C"): Tank("E", "C", 4, capacity=10)})[2]

    assert [load.volume for load in new.shipments] == [pytest.approx(6)]


@pytest.mark.parametrize("seed", range(3))
def test_noisy_orders_keep_the_batches_and_lose_no_more(seed):
    (case, plan), rng = example_plan("week.best"), Random(seed)
    noisy = tuple(replace(row, volume=row.volume * rng.gauss(1, 0.05)) for row in case.demand)

    now, old, new = mend(case, plan, demand=noisy)

    assert sorted(batches(now, new)) == sorted(batches(now, old))
    assert replay(now, new).cost.shortage < replay(now, old).cost.shortage


@pytest.mark.parametrize("hour", range(5, 160, 22))
def test_the_line_is_recognised_at_any_hour(hour):
    case, old, new = mend(*example_plan("week.best"), hour=hour)

    assert first_difference(old, new, case.horizon) == case.horizon
