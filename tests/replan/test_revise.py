"""What the next plan keeps of the one before, with the real search."""

from dataclasses import replace

import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import Route, Tank
from pipesched._replan import revise
from pipesched._replan.changes import first_difference
from pipesched._replan.records import Incident, Request
from pipesched._settings.sections import ReplanSettings
from pipesched._solver import solve
from tests.support.cases import make_plan, open_tanks, order, slugs, step
from tests.support.nights import ORDERS, QUICK, RUNNING, Nights, at, outage, running_case

# Pumps A, at three times the price of C, from hour 15 on.
WASTEFUL = make_plan(*RUNNING.steps[:2], step(15, 25, "S A 100", "E A 100"), step(25, 30, "S A 50", "E B 50"))
PRICES = {("S", "A"): 3.0, ("S", "B"): 1.0, ("S", "C"): 1.0}


def kept_until(revision, old):
    """On the clock of the tables."""
    new = revision.solution.plan
    return (
        first_difference(old.on_clock(new.start), new, 100) + (new.start - old.start).total_seconds() / 3600
    )


def replanned(incident, case=None, plan=RUNNING):
    request = Request(case or running_case(), at(-500), incidents=(incident,), at=incident.start, given=plan)
    return revise(request, ReplanSettings(), QUICK)


def test_a_first_plan_is_a_plain_search_of_the_case():
    case = running_case(demand=[*ORDERS, order("E", "C", 80, 65)])

    revision = revise(Request(case, at(-500)), ReplanSettings(), QUICK)

    assert revision.solution.replay.cost == solve(case, QUICK).replay.cost
    assert (revision.ledger.outlook, revision.changes, revision.comparison) == (None, None, None)


def test_with_unchanged_inputs_the_steady_hours_stay_even_for_a_saving():
    revision = Nights(running_case(), WASTEFUL).plan(5)

    assert kept_until(revision, WASTEFUL) >= 5 + 48
    assert (revision.changes.batches, revision.findings) == ((), ())


def test_with_new_inputs_a_real_saving_changes_all_but_the_frozen_hours():
    nights = Nights(running_case(), WASTEFUL, frozen_hours=8)
    nights.change(pumping_costs=PRICES | {("S", "C"): 0.9})

    revision = nights.plan(5)

    assert 5 + 8 <= kept_until(revision, WASTEFUL) < 25
    assert revision.changes.cost_after.total < revision.changes.cost_before.total - 200


def test_a_small_saving_changes_nothing():
    nights = Nights(running_case(), RUNNING, frozen_hours=1, min_saving=0.1)
    nights.change(pumping_costs=PRICES | {("S", "B"): 0.99})  # B alone saves 1.50 and an interface of 10

    assert nights.plan(5).changes.first_change is None


def test_frozen_hours_keep_their_batches_on_a_line_that_has_drifted():
    nights = Nights(running_case(), RUNNING)
    nights.measure(5, {"P1": slugs("B 47, A 53")})

    revision = nights.plan(5)

    first, *_ = revision.solution.plan.steps
    assert (first.injections[0].batch, first.deliveries[0].volume) == ("B-001", pytest.approx(53))
    assert "keeps its batches, with other volumes or times" in revision.findings[0].message
    assert revision.solution.replay.shortages == ()


def test_frozen_hours_that_cannot_be_run_are_given_up_with_a_warning():
    nights = Nights(running_case(), RUNNING)
    nights.measure(5, {"P1": slugs("B 30, C 20, A 50")})

    assert "but changes from 2027-01-04 10:00 UTC" in nights.plan(5).findings[-1].message


def test_nothing_is_frozen_once_the_plan_in_force_has_run_out():
    nights = Nights(running_case(demand=[*ORDERS, order("E", "B", 30, 85)]), RUNNING)

    assert nights.plan(80).solution.replay.shortages == ()


def test_a_plan_made_shortly_before_its_start_is_frozen_too():
    nights = Nights(running_case(), WASTEFUL, frozen_hours=22)
    nights.change(pumping_costs=PRICES | {("S", "C"): 0.9})

    assert 20 <= kept_until(nights.plan(0, fixed_start=True, now=at(-2)), WASTEFUL) < 30


@pytest.mark.parametrize(("lookahead_hours", "short"), [(0, True), (24, False)])
def test_orders_past_the_horizon_guide_what_is_left_in_the_line(lookahead_hours, short):
    case = running_case(horizon=30.0, demand=[order("E", "A", 200, 35), order("E", "B", 50, 35)])
    nights = Nights(case, lookahead_hours=lookahead_hours)

    nights.plan(0)

    assert bool(nights.plan(24).solution.replay.shortages) is short


def test_looking_ahead_sends_a_depot_with_no_tank_no_more_than_it_may_take():
    case = running_case(horizon=30.0, tanks=[], demand=[order("E", "A", 50, 30), order("E", "A", 80, 45)])
    nights = Nights(case)

    first, second = nights.plan(0), nights.plan(24)

    assert first.solution.replay.shortages == second.solution.replay.shortages == ()
    assert sum(row.volume for each in first.solution.plan.steps for row in each.deliveries) == pytest.approx(
        50
    )


def test_looking_ahead_keeps_the_closing_targets():
    tanks = [*open_tanks(), Tank("M", "A", 0, target=30, target_penalty=50)]
    case = running_case(horizon=30.0, tanks=tanks, demand=[order("E", "A", 50, 80)])

    assert Nights(case).plan(0).solution.replay.cost.closing_stock == pytest.approx(0, abs=0.01)


def test_an_incident_binds_later_plans_until_it_is_closed():
    nights = Nights(running_case(), RUNNING)

    struck = nights.report(4, outage("P1", 4))
    nightly = nights.plan(8)
    closed = nights.report(12, outage("P1", 4, 12))

    assert struck.solution.plan.steps == nightly.solution.plan.steps == ()
    assert struck.comparison.resumed.finish is None
    assert closed.solution.replay.shortages == ()
    assert closed.solution.plan.steps[0].injections[0].batch == "B-001"


def test_an_outage_that_the_plan_does_not_feel_changes_nothing():
    nights = Nights(running_case(), RUNNING, min_saving=0.1)

    assert nights.report(4, outage("M", 4, 9)).changes.first_change is None


def test_a_sudden_order_is_served():
    sudden = Incident("sudden_order", "M", at(4), at(20), product="B", volume=20, id="I1")

    comparison = Nights(running_case(), RUNNING).report(4, sudden).comparison

    assert comparison.replanned.short == 0


def test_a_replan_keeps_the_past_exactly_and_beats_stopping():
    revision = replanned(outage("M", 12, 50))

    assert kept_until(revision, RUNNING) == pytest.approx(12)
    resumed, new = revision.comparison.resumed, revision.comparison.replanned
    assert (resumed.finish, resumed.short) == (pytest.approx(68), pytest.approx(30 + 50))
    assert new.cost.total < resumed.cost.total


def test_a_replan_resumes_the_old_plan_unless_another_is_a_real_saving():
    case = running_case(pumping_costs={("S", "A"): 1.0, ("S", "B"): 1.0, ("S", "C"): 1.0}, interfaces={})

    revision = replanned(outage("S", 4, 8), case)

    assert revision.solution.plan.steps[-1].end == pytest.approx(34)
    assert {kind for row in revision.changes.batches for kind in row.kinds} == {"moved"}


@pytest.mark.parametrize(("gauge", "warned"), [(218_455, False), (212_000, False), (128_455, True)])
def test_a_gauge_far_from_its_projection_is_a_warning(gauge, warned):
    tanks = [*open_tanks(), Tank("M", "C", 218_455, capacity=300_000)]
    nights = Nights(running_case(tanks=tanks), RUNNING)
    nights.measure(5, levels={("M", "C"): gauge})

    said = "M C is gauged at 128,455 m3, where the last plan expected 218,455 at 2027-01-04 05:00 UTC."
    assert [row.message.startswith(said) for row in nights.plan(5).findings] == [True] * warned


def test_trucks_cover_what_the_pipe_cannot_where_they_cost_less_than_the_shortage():
    routes = [Route("cheap", "S", "M", cost=5), Route("dear", "S", "E", cost=2000)]

    solution = replanned(outage("P1", 0), running_case(routes=routes)).solution

    assert {load.route for load in solution.plan.shipments} == {"cheap"}
    assert {row.station for row in solution.replay.shortages} == {"E"}


def test_where_resuming_breaks_a_rule_the_comparison_says_so():
    case = running_case(demand=[*ORDERS, order("E", "A", 100, 0)])
    case = replace(case, supply=(*case.supply[:2], replace(case.supply[2], volume=150, start=15, end=30)))
    lost = Incident("lost_supply", "S", at(12), product="C", id="I1")

    assert "S gives C" in replanned(lost, case).comparison.fault


@pytest.mark.parametrize(
    ("incident", "plan", "said"),
    [
        (outage("P1", 61), RUNNING, "outside the plan"),
        (outage("P9", 5), RUNNING, "no segment or station named 'P9'"),
        (outage("P1", 5), make_plan(step(0, 2, "S B 100", "E A 100")), "cannot have been run"),
    ],
)
def test_a_replan_that_makes_no_sense_is_refused(incident, plan, said):
    with pytest.raises(PipeschedError, match=said):
        replanned(incident, plan=plan)
