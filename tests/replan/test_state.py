"""Where the next plan starts from."""

from dataclasses import replace

import pytest

from pipesched._domain.errors import InputError
from pipesched._domain.parts import Quota, Route, Segment, Supply, Tank
from pipesched._domain.plan import Shipment
from pipesched._replan.revise import situation
from tests.support.cases import make_plan, open_tanks, order, slugs
from tests.support.nights import ORDERS, RUNNING, Nights, at, outage, running_case, volumes


def state(nights, hour, **asked):
    carried = situation(nights.request(hour, **asked))
    return carried.position.whole(), carried


def line(case):
    return " | ".join(volumes(case.linefill[name]) for name in ("P1", "P2"))


@pytest.mark.parametrize(
    ("hour", "expected", "a_at_e"),
    [(4, "B 40, A 60 | A 100", 40), (12, "B 100 | A 100", 100), (18, "C 30, B 70 | B 30, A 70", 130)],
)
def test_the_plan_in_force_gives_the_state_mid_step(hour, expected, a_at_e):
    case, carried = state(Nights(running_case(), RUNNING), hour)

    assert (line(case), case.tanks["E", "A"].level) == (expected, pytest.approx(a_at_e))
    assert carried.findings == () and carried.drift is None


def test_the_batch_being_injected_keeps_its_id_and_its_size_so_far():
    nights = Nights(running_case(), RUNNING)
    entering = state(nights, 12)[0].linefill["P1"][0]

    assert entering.batch == nights.editions[0].plan.steps[0].injections[0].batch
    assert entering.injected == pytest.approx(120)


def test_stock_with_no_tank_is_what_was_not_pumped():
    case, _ = state(Nights(running_case(), RUNNING), 18)

    assert {row.product: 1e5 - row.volume for row in case.supply} == pytest.approx(
        {"A": 0, "B": 150, "C": 30}
    )


def test_what_was_not_delivered_is_still_owed():
    case, _ = state(Nights(running_case(demand=[order("E", "A", 80, 5)]), RUNNING), 6)

    assert case.backlog == pytest.approx({("E", "A"): 20})


def test_a_shipment_under_way_arrives_in_the_next_plan():
    case = running_case(routes=[Route("R", "S", "E", lead_hours=10)])
    nights = Nights(case, make_plan(shipments=[Shipment("R", "C", 7, departs=2)]))

    assert Supply("E", "C", 7, 6, 6) in state(nights, 6)[0].supply


def test_a_measurement_wins_and_is_rolled_forward():
    nights = Nights(running_case(), RUNNING)
    nights.measure(4, {"P1": slugs("B 35, A 65")}, {("E", "A"): 33})

    case, carried = state(nights, 7)

    assert (line(case), case.tanks["E", "A"].level) == ("B 65, A 35 | A 100", pytest.approx(63))
    [tank], [segment] = carried.drift.tanks, carried.drift.segments
    assert (tank.measured_at, tank.planned, tank.measured) == (at(4), pytest.approx(40), 33)
    assert (segment.segment, segment.misplaced) == ("P1", pytest.approx(5))


def test_while_it_is_rolled_forward_valves_turn_where_the_interface_really_is():
    nights = Nights(running_case(), RUNNING)
    nights.measure(4, {"P1": slugs("B 35, A 65")})

    case, _ = state(nights, 13)

    assert line(case) == "B 100 | A 100"
    assert case.tanks["E", "A"].level == pytest.approx(105)
    assert case.tanks["M", "B"].level == pytest.approx(25)


def test_while_it_is_rolled_forward_a_tank_that_is_fuller_than_planned_does_not_overflow():
    nights = Nights(running_case(tanks=[*open_tanks(), Tank("M", "B", 0, capacity=50)]), RUNNING)
    nights.measure(4, levels={("M", "B"): 30})

    assert state(nights, 15)[0].tanks["M", "B"].level == pytest.approx(50, abs=0.5)


def test_a_repair_far_larger_than_the_drift_is_not_taken_for_what_was_run(monkeypatch):
    monkeypatch.setattr("pipesched._replan.carry.repaired", lambda case, plan: plan.until(1))
    nights = Nights(running_case(tanks=[*open_tanks(), Tank("M", "B", 0, capacity=50)]), RUNNING)
    nights.measure(4, levels={("M", "B"): 1})

    assert line(state(nights, 15)[0]) == "B 100 | A 100"


def test_a_measurement_is_rolled_through_every_plan_that_ran_since():
    nights = Nights(running_case(), RUNNING)
    nights.plan(5)
    nights.measure(2, levels={("E", "A"): 12})

    case, carried = state(nights, 8)

    assert case.tanks["E", "A"].level == pytest.approx(12 + 60)
    assert carried.drift.tanks[0].planned == pytest.approx(20)


def test_a_measurement_is_used_once():
    nights = Nights(running_case(), RUNNING)
    nights.measure(4, levels={("E", "A"): 33})
    nights.plan(5)

    case, carried = state(nights, 8)

    assert (case.tanks["E", "A"].level, carried.drift) == (pytest.approx(73), None)


def test_a_changed_level_with_no_time_is_taken_as_measured_now():
    nights = Nights(running_case(), RUNNING)
    nights.change(tanks=nights.tables.tanks | {("E", "A"): Tank("E", "A", 55)})

    assert state(nights, 8)[0].tanks["E", "A"].level == 55


def test_a_measurement_from_the_future_waits():
    nights = Nights(running_case(), RUNNING)
    nights.measure(20, levels={("E", "A"): 1})

    case, carried = state(nights, 8)

    assert case.tanks["E", "A"].level == pytest.approx(80)
    assert "left for the next plan" in carried.findings[0].message


def test_a_first_plan_says_that_it_cannot_roll_a_measurement_forward():
    nights = Nights(running_case())
    nights.measure(0, levels={("E", "A"): 5})

    assert "No plan tells what the line did" in state(nights, 8)[1].findings[0].message


def test_a_case_with_its_own_start_is_taken_as_its_tables_give_it():
    nights = Nights(running_case(), RUNNING)
    nights.change(linefill={"P1": slugs("B 45, A 55"), "P2": slugs("A 100")})

    case, _ = state(nights, 4, fixed_start=True)

    assert (line(case), case.tanks["E", "A"].level) == ("B 45, A 55 | A 100", 0)
    assert case.linefill["P1"][0].batch == nights.editions[0].plan.steps[0].injections[0].batch


def test_a_case_with_its_own_start_refuses_a_later_measurement():
    nights = Nights(running_case(), RUNNING)
    nights.measure(20, levels={("E", "A"): 1})

    with pytest.raises(InputError, match="after the plan's start"):
        state(nights, 0, fixed_start=True)


def test_an_outage_reported_late_held_the_line_up():
    nights = Nights(running_case(), RUNNING)
    nights.incidents = (outage("P2", 3, 5),)

    case, carried = state(nights, 8)

    assert line(case) == "B 60, A 40 | A 100"
    assert "An incident held up the plan from 2027-01-04 03:00" in carried.findings[0].message


def test_after_its_last_plan_ran_out_the_line_stood_still():
    case, carried = state(Nights(running_case(demand=[*ORDERS, order("E", "C", 9, 70)]), RUNNING), 80)

    assert (line(case), case.backlog) == ("C 100 | C 50, B 50", pytest.approx({("E", "C"): 9}))
    assert "stood still" in carried.findings[0].message


def test_a_line_with_other_pipes_starts_from_its_tables():
    nights = Nights(running_case(), RUNNING)
    longer = running_case(segments=[Segment("P1", "S", "M", 100), Segment("P2", "M", "E", 120)])
    nights.tables = replace(longer, tanks={(t.station, t.product): t for t in open_tanks()})

    case, carried = state(nights, 4)

    assert (line(case), carried.before) == ("A 100 | A 120", None)


def test_rates_settling_stock_and_a_routes_use_are_carried():
    tanks = [replace(tank, settling_hours=3) for tank in open_tanks()]
    case = running_case(tanks=tanks, routes=[Route("R", "S", "E", max_per_day=9, lead_hours=10)])
    plan = replace(RUNNING, shipments=(Shipment("R", "C", 7, departs=2),))

    carried = state(Nights(case, plan), 4)[0].carried

    assert (carried.injecting, carried.delivering) == ({"S": {"B": 10}}, {"E": {"A": 10}})
    assert carried.settling == (Supply("E", "A", 30, 0, 3),)
    assert (carried.hours_into_day, carried.shipped_today) == (4, {"R": 7})


def test_a_quota_is_what_is_left_and_its_share_of_the_hours_gained():
    case = running_case(quotas=[Quota("S", "B", 100, 200)])
    nights, gained = Nights(case, RUNNING), 6 / case.horizon

    quota = state(nights, 6)[0].quotas["S", "B"]
    assert (quota.min_volume, quota.max_volume) == pytest.approx((40 + 100 * gained, 140 + 200 * gained))

    nights.change(quotas={("S", "B"): Quota("S", "B", 0, 300)})
    assert state(nights, 6)[0].quotas["S", "B"].max_volume == 300
