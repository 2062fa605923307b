from dataclasses import replace

import pytest

from pipesched._domain.parts import Route, Supply
from pipesched._domain.plan import Shipment
from pipesched._replan import diff
from pipesched._replan.batch_ids import highest_number, with_lasting_ids
from pipesched._replan.holds import same_inputs
from pipesched._replan.records import Edition
from pipesched._replan.revise import situation
from pipesched._replay import replay
from tests.support.cases import make_plan, order, step
from tests.support.nights import ORDERS, RUNNING, Nights, at, outage, running_case

OLD = Nights(running_case(routes=[Route("R", "S", "E", cost=2)]), RUNNING).editions[0]
HEAD = RUNNING.steps[:2]


def following(*steps, shipments=()):
    plan = make_plan(*steps, shipments=shipments)
    return Edition(OLD.case, with_lasting_ids(OLD.case, plan, OLD.plan, highest_number(OLD.case, OLD.plan)))


def ids(plan):
    return list(dict.fromkeys(row.batch for each in plan.steps for row in each.injections))


@pytest.mark.parametrize(
    ("tail", "told"),
    [
        (RUNNING.steps[2:], {}),
        ([step(20, 30, "S C 100", "E A 100"), step(30, 35, "S C 50", "E B 50")], {"C": ("moved",)}),
        ([step(15, 25, "S C 100", "E A 100")], {"C": ("resized",)}),
        ([step(18, 28, "S C 100", "E A 100")], {"C": ("moved", "resized")}),
        ([step(15, 25, "S A 100", "E A 100")], {"C": ("dropped",), "A": ("new",)}),
    ],
)
def test_batches_are_new_moved_resized_or_dropped(tail, told):
    changes = diff(OLD, following(*HEAD, *tail))

    assert {row.product: row.kinds for row in changes.batches} == told
    assert changes.first_change is None if not told else changes.first_change >= at(15)


def test_what_a_change_does_to_cost_and_shortage():
    new = following(*RUNNING.steps[:3], shipments=[Shipment("R", "B", 20, 7)])

    changes = diff(OLD, new)

    assert (changes.cost_before, changes.cost_after) == tuple(replay(e.case, e.plan).cost for e in (OLD, new))
    assert (changes.short_before, changes.short_after, changes.first_change) == (0, 30, at(7))


def test_plans_with_different_starts_are_compared_over_the_time_they_share():
    carried = situation(Nights(running_case(), RUNNING).request(12))

    changes = diff(OLD, Edition(carried.position.whole(), carried.before.remaining))

    assert (changes.start, changes.end, changes.batches) == (at(12), at(60), ())
    assert changes.cost_before.total == changes.cost_after.total == pytest.approx(30 + 150 + 10)


def test_a_new_batch_never_takes_the_id_of_a_dropped_one():
    new = following(step(0, 5, "S C 50", "E A 50"), step(50, 55, "S B 50", "E A 50"))

    assert ids(OLD.plan) == ["B-001", "C-002"]
    assert ids(new.plan) == ["C-002", "B-003"]


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({}, True),
        ({"demand": (*ORDERS, order("E", "C", 9, 70))}, True),  # past the old plan's end
        ({"demand": (*ORDERS[1:], order("E", "A", 150, 60), order("E", "A", 50, 60))}, True),
        ({"demand": (*ORDERS, order("E", "C", 9, 50))}, False),
        ({"demand": (*ORDERS[1:], replace(ORDERS[0], penalty=5))}, False),
        ({"supply": (*OLD.case.supply, Supply("S", "A", 5, 20, 30))}, False),
        ({"pumping_costs": {}}, False),
        ({"incidents": (outage("S", 40, 41),)}, False),
    ],
)
def test_whether_the_inputs_say_anything_new(changes, same):
    nights = Nights(running_case(), RUNNING)
    nights.change(**{name: rows for name, rows in changes.items() if name != "incidents"})

    carried = situation(nights.request(12))

    assert same_inputs(carried.before.expected, carried.position.whole(changes.get("incidents", ()))) is same
