"""What is fixed is judged, explained, and handed on. RUNNING pumps 150 of B from hour 0, then 150 of C."""

from dataclasses import replace

import pytest

from pipesched._domain.parts import Event, FirmBatch, FirmDelivery, Product, Supply
from pipesched._replan.revise import situation
from pipesched._replay import case_from, replay, state_at
from pipesched._report.unheld import unheld_reasons
from tests.support.nights import RUNNING, Nights, running_case

B, C = FirmBatch("F1", "S", "B", 150, 0, 1), FirmBatch("F2", "S", "C", 150, 12, 18)


@pytest.mark.parametrize(
    ("station", "volume", "unheld"), [("M", 50, ()), ("M", 40, ("F1",)), ("E", 0, ("F1",))]
)
def test_a_firm_delivery_is_held_only_exactly(station, volume, unheld):
    case = running_case(firm_batches=(B,), firm_deliveries=(FirmDelivery("F1", station, volume),))

    assert replay(case, RUNNING).unheld == unheld


@pytest.mark.parametrize("hour", [5, 12, 20, 40])
def test_a_delivery_under_way_is_counted_across_plans(hour):
    case = running_case(firm_batches=(B,), firm_deliveries=(FirmDelivery("F1", "M", 50),))
    rest = case_from(case, state_at(case, RUNNING, hour))

    assert replay(rest, RUNNING.since(hour)).unheld == ()


def test_no_batch_may_start_in_place_of_a_deleted_one_unless_it_is_firm():
    deleted = FirmBatch("gone", "S", "C", 0, 10, 20)

    assert replay(running_case(firm_batches=(deleted,)), RUNNING).unheld == ("gone",)
    assert replay(running_case(firm_batches=(deleted, C)), RUNNING).unheld == ()


@pytest.mark.parametrize(
    ("firm", "changes", "why"),
    [
        (replace(C, earliest=-9, latest=-2), {}, "before this plan begins"),
        (replace(C, earliest=70, latest=80), {}, "after this plan ends"),
        (replace(C, earliest=50, latest=55), {}, "S can pump only 100"),
        (replace(C, earliest=40, latest=42), {"events": [Event("P1", 35, 45, 0)]}, "an outage keeps S"),
        (replace(C, volume=400), {"products": [Product("C", max_batch=200)]}, "over the max_batch"),
        (replace(C, volume=5), {"products": [Product("C", min_batch=20)]}, "under the min_batch"),
        (replace(C, volume=300), {"supply": [Supply("S", "C", 200)]}, "S has only 200"),
        (replace(C, earliest=0, latest=5), {}, "whichever of it and F1 goes first"),
        (replace(C, volume=140), {}, "The nearest is 150"),
    ],
)
def test_the_reason_is_told(firm, changes, why):
    case = running_case(firm_batches=(B, firm), **changes)

    ((name, sentence),) = unheld_reasons(case, replay(case, RUNNING))

    assert name == "F2" and why in sentence


def after(hour, *batches, deliveries=()):
    """The tables know nothing of what the plan in force has fixed."""
    edits = tuple(replace(row, edited=True) for row in batches)
    nights = Nights(running_case(firm_batches=edits, firm_deliveries=deliveries), RUNNING)
    nights.change(firm_batches=(), firm_deliveries=())
    return situation(nights.request(hour))


@pytest.mark.parametrize(("hour", "left"), [(5, ["F1", "F2"]), (20, ["F2"])])
def test_edits_stay_firm_until_they_are_done(hour, left):
    carried = after(hour, B, C, deliveries=(FirmDelivery("F1", "E", 50, edited=True),))
    case = carried.position.whole()

    assert [firm.name for firm in case.firm_batches] == left and len(case.firm_deliveries) == 1
    assert replay(case, carried.before.remaining).unheld == () and carried.findings == ()


def test_an_edit_that_was_missed_lapses_with_a_word():
    carried = after(20, replace(B, volume=70))

    assert carried.position.case.firm_batches == ()
    assert [f.message for f in carried.findings] == [
        "Batch F1 is no longer firm: the time for its start has passed."
    ]
