from dataclasses import replace

import pytest

from pipesched._domain.errors import InputError, PipeschedError
from pipesched._domain.parts import Demand, Event, Supply
from pipesched._replan.incidents import incident_from, read_form, with_incidents
from pipesched._replan.outcome import incident_line
from pipesched._replan.records import Incident
from pipesched._replan.revise import situation
from tests.support.nights import RUNNING, Nights, at, outage, running_case

CASE = running_case(supply=[Supply("S", "A", 100, 0, 50), Supply("S", "B", 40, 30, 30)])
KNOWN = (outage("P1", 2, 20),)
NOW = at(10)
ORDER = {"kind": "sudden_order", "asset": "M", "product": "C", "volume": 5, "end": "2027-01-05 00:00"}


def submit(timezone="UTC", known=KNOWN, **form):
    return incident_from(read_form(form, timezone, NOW), CASE, known, NOW)


def test_an_asset_alone_is_a_full_stop_from_now_until_further_notice():
    assert submit(asset=" p2 ", start=None, end="", max_rate=None) == (Incident("outage", "P2", NOW), NOW)


def test_a_time_with_no_offset_is_the_sites():
    incident, _ = submit("Asia/Tokyo", asset="S", start="2027-01-04 21:00", end="2027-01-04T14:00Z")

    assert (incident.start, incident.end) == (at(12), at(14))


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ({}, "needs an asset"),
        ({"asset": "P11"}, "no segment or station named 'P11'. Did you mean 'P1'?"),
        ({"asset": "S", "untill": "now"}, "no field 'untill'. Did you mean 'end'?"),
        ({"asset": "S", "start": "tomorrow"}, "not a time"),
        ({"asset": "S", "start": "2027-02-01 00:00"}, "outside the plan"),
        ({"asset": "S", "start": "2027-01-03 23:00"}, "outside the plan"),
        ({"asset": "S", "end": "2027-01-04 09:00"}, "not after its start"),
        ({"asset": "S", "start": "2027-03-28 02:30", "timezone": "Europe/Berlin"}, "clock change"),
        ({"asset": "S", "max_rate": "1,5"}, "not a plain number"),
        ({"asset": "S", "max_rate": "nan"}, "must be zero or more"),
        ({"asset": "S", "max_rate": -1}, "must be zero or more"),
        ({"asset": ["S"]}, "must be a text or a number"),
        ({"asset": "S", "product": "A", "volume": 5}, "An outage has no product or volume"),
        ({"asset": "S", "kind": "fire"}, "must be one of outage"),
        ({"asset": "S", "id": "I1"}, "gets its own id"),
        (ORDER | {"end": None}, "needs: end"),
        (ORDER | {"asset": "S"}, "no depot named 'S'"),
        (ORDER | {"product": "Z"}, "no product named 'Z'"),
        ({"kind": "lost_supply", "asset": "S", "product": "C"}, "No C is to arrive"),
        ({"action": "close"}, "give its id"),
        ({"action": "close", "id": "I7"}, "no incident 'I7'"),
        ({"action": "close", "id": "I1", "end": "2027-01-05 00:00"}, "ends by then"),
        ({"action": "change", "id": "I1"}, "Nothing is filled in"),
    ],
)
def test_a_bad_form_is_refused_plainly(form, said):
    with pytest.raises(PipeschedError) as refusal:
        submit(**form)

    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "expected", "acts_from"),
    [
        ({"action": "change", "end": "2027-01-05 06:00"}, outage("P1", 2, 30), 20),
        ({"action": "change", "end": "further notice"}, outage("P1", 2), 20),
        ({"action": "change", "max_rate": 4}, outage("P1", 10, 20, 4), 2),
        ({"action": "close"}, outage("P1", 2, 10), 10),
    ],
)
def test_an_incident_is_extended_changed_or_closed(form, expected, acts_from):
    assert submit(id="i1", **form) == (expected, at(acts_from))


def test_closing_what_has_not_begun_cancels_it():
    incident, _ = submit(known=[outage("P1", 15, 20)], action="close", id="I1")

    assert with_incidents(CASE, [incident]) == CASE
    assert incident_line(incident, "UTC", NOW).startswith("I1 (cancelled)")


def test_an_outage_is_one_more_maintenance_row():
    case = with_incidents(CASE, [replace(outage("P1", 2, max_rate=3), reason="Leak")])

    assert case.events == (Event("P1", 2, max_rate=3, id="I1", description="Leak"),)


def test_a_sudden_order_takes_the_depots_highest_penalty():
    assert with_incidents(CASE, [submit(**ORDER)[0]]).demand[-1] == Demand("M", "C", 5, 24, 24, 1000, 0)


@pytest.mark.parametrize(
    ("form", "left"),
    [
        ({}, [("A", 20, 0, 10)]),
        ({"end": "2027-01-04 20:00"}, [("A", 20, 0, 10), ("A", 60, 20, 50), ("B", 40, 30, 30)]),
        ({"product": "A", "volume": 30}, [("A", 20, 0, 10), ("A", 50, 25, 50), ("B", 40, 30, 30)]),
        ({"product": "B", "volume": 30}, [("A", 100, 0, 50), ("B", 10, 30, 30)]),
    ],
)
def test_lost_supply(form, left):
    incident, _ = submit(kind="lost_supply", asset="S", **form)

    assert with_incidents(CASE, [incident]).supply == tuple(Supply("S", *row) for row in left)


def test_an_open_incident_whose_asset_is_gone_stops_the_run():
    nights = Nights(running_case(), RUNNING)
    nights.incidents = (outage("Old", 1, 2), outage("Older", 1, id="I2"))

    with pytest.raises(InputError, match=r"^error: Incident I2 no longer fits"):
        situation(nights.request(5))
