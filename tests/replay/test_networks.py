"""Merges, loops and reversal. Two sources' lines join at H, and one pipe goes on:

N --PN--> H <--PS-- S,    H <==PE==> E (reversible)
"""

import json
from dataclasses import replace

import pytest

from pipesched._domain.parts import Depot, Product, Segment, Source
from pipesched._domain.plan import Operation, Pass, Step
from pipesched._planfile import plan_from_json, plan_to_json
from pipesched._replay import case_from, replay, state_at
from tests.support.cases import every_interface, make_case, make_plan, open_tanks

TWO_WAY = Segment("PE", "H", "E", 100, reversible=True, reversal_hours=4, reversal_cost=11)


def network(**changes):
    return make_case(
        **{
            "segments": [Segment("PN", "N", "H", 100), Segment("PS", "S", "H", 100), TWO_WAY],
            "sources": [Source(name, 10) for name in "NSE"],
            "tanks": open_tanks("HE"),
            "interfaces": every_interface(7),
        }
        | changes
    )


def through(start, source, product, volume=50.0, arrives="A"):
    pipe = f"P{source}"
    injection, delivery = (
        Operation(source, product, volume, segment=pipe),
        Operation("E", arrives, volume, segment="PE"),
    )
    return Step(start, start + volume / 10, (injection,), (delivery,), (Pass("H", pipe, "PE", volume),))


def back(start, volume=20.0, arrives="A"):
    rows = Operation("E", "A", volume, segment="PE"), Operation("H", arrives, volume, segment="PE")
    return Step(start, start + volume / 10, rows[:1], rows[1:])


def together(one, other):
    return Step(
        one.start, one.end, one.injections + other.injections, one.deliveries, one.passes + other.passes
    )


def rules(case, *steps):
    return [fault.rule for fault in replay(case, make_plan(*steps)).faults]


def test_segments_take_turns_at_a_merge_and_make_a_new_interface_there():
    case = network(linefill={"PS": "B 100"})
    result = replay(case, make_plan(through(0, "N", "A"), through(5, "S", "B")))
    assert result.valid
    assert [
        (row.segment, row.ahead, row.behind) for row in result.interfaces
    ] == []  # paid for in the linefill
    again = replay(
        case, make_plan(through(0, "S", "B", 20), through(5, "N", "A", 20), through(9, "S", "B", 20))
    )
    assert [(row.ahead, row.behind) for row in again.interfaces] == [("B", "A"), ("A", "B")]


def test_two_streams_never_mix():
    assert rules(network(), together(through(0, "N", "A"), through(0, "S", "A")))[0] == "networks"


def test_flow_does_not_circle_with_no_injection():
    case = network(segments=[Segment("P1", "N", "E", 100), Segment("P2", "E", "N", 100)])
    circle = Step(0, 1, passes=(Pass("E", "P1", "P2", 5), Pass("N", "P2", "P1", 5)))
    assert set(rules(case, circle)) == {"full pipes"}


@pytest.mark.parametrize(("streams", "broken"), [(1, ["steady steps"]), (2, [])])
def test_a_depot_takes_as_many_products_as_it_has_streams(streams, broken):
    case = network(linefill={"PS": "B 100"}, depots=[Depot("H", streams=streams)])
    injections = Operation("N", "A", 10, segment="PN"), Operation("S", "B", 10, segment="PS")
    assert (
        rules(case, Step(0, 1, injections, tuple(replace(row, station="H") for row in injections))) == broken
    )


@pytest.mark.parametrize(("start", "broken"), [(8.9, ["reversal"]), (9, [])])
def test_a_segment_stands_before_it_turns(start, broken):
    assert rules(network(), through(0, "N", "A"), back(start)) == broken


def test_a_segment_that_has_not_flowed_turns_at_once_and_pays():
    result = replay(network(), make_plan(back(0)))
    assert (result.valid, result.reversals, result.cost.operations) == (True, 1, 11)


def test_turning_ends_the_batch_that_was_entering():
    case = network(
        linefill={"PS": "B 100"},
        products=[Product("B", min_batch=60)],
        sources=[Source(n, 10) for n in "NSEH"],
    )
    case = replace(case, tanks=case.tanks | {("H", "B"): replace(case.tanks["H", "B"], level=50)})
    forth = Step(0, 5, (Operation("H", "B", 50, segment="PE"),), (Operation("E", "A", 50, segment="PE"),))
    assert rules(case, forth, back(9, arrives="B")) == ["batch sizes"]


def test_direction_and_rest_are_carried():
    case = network()
    rest = case_from(case, state_at(case, make_plan(back(0)), 3))
    assert (rest.carried.turned, rest.carried.rested) == (("PE",), {"PE": 1})
    plans = (replace(make_plan(through(hour, "N", "A")), start=rest.start) for hour in (2, 3))
    assert [replay(rest, plan).valid for plan in plans] == [False, True]


def test_a_network_gets_format_2():
    plan = make_plan(through(0, "N", "A"))
    text = plan_to_json(plan, network())
    assert json.loads(text)["format"] == 2
    assert plan_from_json(text, "plan.json").steps == plan.steps
