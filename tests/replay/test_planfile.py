import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from pipesched._domain.errors import InputError
from pipesched._domain.plan import Cost, Shipment
from pipesched._planfile import plan_from_json, plan_to_json
from pipesched._replay import check_claims, name_batches, replay
from tests.support.cases import make_case, make_plan, open_tanks, step

CASE = make_case(tanks=open_tanks(), pumping_costs={("S", "B"): 3.0})
PLAN = replace(
    name_batches(CASE, make_plan(step(1, 4.5, f"S B {100 / 3}", f"E A {100 / 3}"))),
    cost=Cost(pumping=100.0),
    lower_bound=90.0,
)
TEXT = json.dumps(json.loads(plan_to_json(PLAN, CASE)))


def read(text):
    return plan_from_json(text, "plan.json")


def test_nothing_is_lost_in_writing():
    plan = replace(PLAN, shipments=(Shipment("Straße", "A", 2.5, 7.0),))
    assert read(plan_to_json(plan, CASE)) == plan


def test_a_byte_order_mark_and_other_keys_are_passed_over():
    assert read('\ufeff{"note": "from Monday", ' + TEXT[1:]) == PLAN


def test_hours_are_elapsed_time_when_the_clocks_change():
    plan = replace(PLAN, start=datetime(2027, 3, 27, 23, tzinfo=UTC))
    text = plan_to_json(plan, replace(CASE, timezone="Europe/Berlin"))
    written = json.loads(text)["steps"][0]
    assert (written["start"], written["end"]) == ("2027-03-28T01:00:00+01:00", "2027-03-28T05:30:00+02:00")
    assert read(text) == plan


def test_a_plan_with_no_start_keeps_its_times():
    plan = read(json.dumps({"steps": json.loads(TEXT)["steps"]}))
    assert plan.steps[0].start == 0
    assert plan.on_clock(CASE.start).steps == PLAN.steps


@pytest.mark.parametrize(
    ("cost", "faults"),
    [
        ({"total": 100}, 0),
        ({"total": 90}, 1),
        ({"pumping": 100}, 0),
        ({}, 0),
        (json.loads(TEXT)["cost"] | {"total": 5}, 1),
    ],
)
def test_only_the_costs_that_a_file_states_are_checked(cost, faults):
    plan = read(json.dumps(json.loads(TEXT) | {"cost": cost}))
    assert len(check_claims(plan, replay(CASE, plan))) == faults
    assert json.loads(plan_to_json(plan, CASE))["cost"] == cost


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, " ", "the file is empty"),
        (TEXT, TEXT[:-1], "row 1: not valid JSON"),
        (TEXT, "[]", "the plan: expected an object"),
        (TEXT, "{}", "'steps' is missing"),
        (TEXT, '{"steps": 3}', "steps is 3: expected a list"),
        (TEXT, "[" * 100_000, "nested too deeply"),
        ('"format": 1', '"format": 3', "format is 3: this version of pipesched reads only formats 1 and 2"),
        ('"format": 1', '"steps": []', "'steps' stands twice"),
        ('"shipments"', '"Shipment"', "unknown key 'Shipment'; write 'shipments'"),
        ('"deliveries"', '"delivereis"', "steps[0]: unknown key 'delivereis'"),
        ("T01:00:00+00:00", "T01:00:00", "needs its offset"),
        ("2027-01-04T04:30", "04/01/2027 04:30", "steps[0].end is"),
        ("2027-01-04T04:30", "0001-01-01T00:00", "year is out of range"),
        (str(100 / 3), '"33,3"', 'steps[0].injections[0].volume is "33,3": expected a finite number'),
        (str(100 / 3), "NaN", "expected a finite number"),
        (str(100 / 3), "9" * 5000, "expected a finite number"),
        (str(100 / 3), "true", "expected a finite number"),
        ('"station": "E"', '"station": 5', "deliveries[0].station is 5: expected a name"),
        ('"station": "E"', r'"station": "\ud800"', "surrogate"),
        ('"station": "E", ', "", "deliveries[0]: 'station' is missing"),
        ('"lower_bound": 90.0', '"lower_bound": []', "lower_bound: expected a finite number"),
    ],
    ids=lambda value: value[:25],
)
def test_a_malformed_file_is_refused_with_place_and_cause(old, new, message):
    with pytest.raises(InputError, match=r"plan\.json") as refusal:
        read(TEXT.replace(old, new))
    assert message in str(refusal.value)
