"""The default line holds 200 of A, and S pumps at most 10 an hour."""

from dataclasses import replace

import pytest

from benchmarks.odd_cases import random_case
from pipesched._domain.parts import Event, Route, Supply, Tank
from pipesched._report.causes.limits import NetworkLimits
from pipesched._report.causes.signs import signs_in_plan
from pipesched._report.causes.situation import Situation
from pipesched._report.digest import Digest
from pipesched._solver.solution import SearchSummary
from tests.report.shown import known, publish, two_way_case
from tests.support.cases import make_case, make_plan, open_tanks, order, step
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan


def why(*demand, plan=None, stopped="time limit", **tables):
    case = make_case(demand=demand, **{"tanks": open_tanks()} | tables)
    return Digest(publish(case, plan, summary=SearchSummary(stopped, 60, 1, None))).explanations[0]


def test_no_supply():
    plan = make_plan(
        step(0, 3, "S B 30", "M A 30"), step(3, 10, "S A 70", "M A 70"), step(10, 13, "S A 30", "M B 30")
    )
    found = why(order("M", "B", 80), plan=plan, supply=[Supply("S", "A", 900), Supply("S", "B", 30)])

    assert (found.cause.kind, found.doubt) == ("supply", "")
    assert found.cause.remedy == "At least 50 m³ more of B at S, early enough to arrive."


def test_too_far():
    cause = why(order("E", "B", 50, due=15)).cause

    assert cause.kind == "distance"
    assert "200 m³ of line ahead of it. At full rate it arrives from Mon 4 Jan 20:00" in cause.text


def test_a_named_outage_and_not_one_that_does_not_matter():
    events = [Event("P1", 0, 45, max_rate=0, id="WO-7", description="Dig"), Event("E", 0, 99, max_rate=0)]
    cause = why(order("M", "B", 50, due=50), events=events).cause

    assert cause.kind == "outage"
    assert cause.text.endswith("because P1 is shut from Mon 4 Jan 00:00 to Tue 5 Jan 21:00 (WO-7, Dig).")


@pytest.mark.parametrize("spare", [0, 12])
def test_advice_passes_over_an_outage_that_lies_inside_another(spare):
    events = [Event("P1", 5, 20, max_rate=0, id="inner"), Event("P1", 0, 45, max_rate=0, id="outer")]
    events += [Event("E", hour, hour + 1, max_rate=0) for hour in range(spare)]
    cause = why(order("M", "B", 50, due=50), events=events).cause

    assert "inner" not in cause.text
    assert cause.remedy.startswith("Shorten or move the outage of P1 from Mon 4 Jan 00:00:")


def test_outages_that_hide_each_other_must_move_together():
    events = [Event("S", 0, 45, max_rate=0), Event("P1", 5, 9, max_rate=0), Event("P1", 0, 45, max_rate=0)]
    remedy = why(order("M", "B", 50, due=50), events=events).cause.remedy

    assert remedy.startswith(
        "Move the outages of S from Mon 4 Jan 00:00 and P1 from Mon 4 Jan 00:00 together"
    )


def signs(*demand, plan=None, **tables):
    digest = Digest(publish(make_case(demand=demand, **{"tanks": open_tanks()} | tables), plan))
    return [
        sign.kind for sign in signs_in_plan(Situation(digest.publication, digest.tapes), digest.spells[0])
    ]


def test_a_segment_that_uses_the_little_that_an_outage_leaves_is_not_called_full():
    plan, events = make_plan(step(79, 80, "S A 10", "M A 10")), [Event("P1", 0, 79, max_rate=0)]

    assert signs(order("M", "A", 60, due=80), plan=plan, events=events) == ["outage"]


@pytest.mark.parametrize(
    ("room_at_the_end", "shut", "kinds"), [(1, False, ["tank"]), (1, True, ["outage"]), (500, False, [])]
)
def test_a_full_tank_is_blamed_only_where_it_stops_the_line(room_at_the_end, shut, kinds):
    tanks = [Tank("M", "A", 99, capacity=100), Tank("E", "A", 99, capacity=99 + room_at_the_end)]
    events = [Event("P1", 0, 100, max_rate=0)] * shut

    assert signs(order("M", "B", 60, due=80), tanks=tanks, events=events) == kinds


def test_a_run_out_between_due_times_has_its_cause_too():
    plan = make_plan(step(0, 10, "S B 100", "M A 100"), step(10, 15, "S B 50", "M B 50"))
    late = plan.shifted(30)

    assert why(order("M", "B", 50, 22, start=2), plan=plan).cause.kind == "distance"
    assert why(order("M", "B", 50, 52, start=32), plan=late).cause.kind == "wait"


def test_customers_who_wait_for_a_tank_to_settle():
    tanks, plan = [Tank("M", "A", 0, settling_hours=12)], make_plan(step(0, 5, "S A 50", "M A 50"))
    cause = why(order("M", "A", 20, 30, start=6), plan=plan, tanks=tanks).cause

    assert (cause.title, cause.remedy) == (
        "Still settling",
        "A delivery up to 12 h earlier, or a shorter settling time.",
    )


@pytest.mark.parametrize(
    ("demand", "tables", "kind", "said"),
    [
        ([order("F", "B", 50, 15)], {}, "distance", "none arrives before Mon 4 Jan 20:00"),
        ([order("F", "B", 50)], {"supply": [Supply("E", "A", 900)]}, "supply", "have none to give"),
        ([order("F", "A", 50, 30)], {"events": [Event("P3", 0, 40, max_rate=0)]}, "outage", "P3 is shut"),
        (
            [order("M", "A", 900, 20)],
            {},
            "segment",
            "the pumps at E and the pumps at S, the pipes can bring at most 400",
        ),
    ],
)
def test_causes_on_a_network(demand, tables, kind, said):
    causes = Digest(publish(two_way_case(demand=demand, **tables))).explanations[0].causes

    assert [cause for cause in causes if cause.kind == kind and said in cause.text and cause.share]


def test_an_outage_that_another_way_goes_round_is_not_blamed():
    case = two_way_case(demand=[order("M", "A", 50, 30)], events=[Event("P1", 0, 40, max_rate=0)])

    assert Digest(publish(case)).explanations[0].cause.kind == "search"


@pytest.mark.parametrize("seed", range(10))
def test_no_limit_on_a_network_proves_more_short_than_a_plan_leaves(seed):
    case = random_network(seed)
    demand = [replace(row, volume=4 * row.volume, start=0, due=9) for row in case.demand]
    case = replace(case, demand=tuple(demand), events=(Event("P1", 0, 5, max_rate=0),))
    digest = Digest(publish(case, random_plan(case, seed)))
    situation = Situation(digest.publication, digest.tapes)

    shares = [c.share for spell in digest.spells for c in NetworkLimits(situation, spell.pair, 9).causes()]

    assert shares and max(shares) <= 1 + 1e-6


def test_a_full_segment():
    cause = why(order("M", "A", 500, due=20), plan=make_plan(step(0, 20, "S A 200", "M A 200"))).cause

    assert cause.kind == "segment" and "At most 200 m³ can pass the pumps at S" in cause.text
    assert cause.remedy.startswith("At least 15 m³/h more")  # 300 in 20 hours


def test_a_full_tank_on_the_way():
    cause = why(order("E", "B", 50), tanks=[Tank("E", "A", 90, capacity=100)]).cause

    assert cause.kind == "tank" and "the A tank at E has room for only 10 m³" in cause.text


def test_cheaper_than_serving_it():
    cause = why(order("M", "B", 50, penalty=1), pumping_costs={("S", "B"): 4}).cause

    assert cause.text == "Leaving 50 m³ short costs 50 USD. Pumping it would cost at least 200 USD."


@pytest.mark.parametrize(("stopped", "said"), [("time limit", True), ("optimal", False)])
def test_the_time_limit_is_blamed_only_where_the_search_met_it(stopped, said):
    cause = why(order("M", "B", 50), stopped=stopped).cause

    assert ("may only be the search's time limit" in cause.text) == said


def test_a_tight_lower_bound_clears_the_time_limit():
    plan = replace(make_plan(), lower_bound=49_000)
    cause = why(order("M", "B", 50), plan=plan).cause

    assert cause.kind == "trade-off" and cause.text.startswith("No plan saves more than 1,000 USD")


def test_a_limit_that_explains_only_a_part_says_so():
    found = why(order("M", "B", 80), supply=[Supply("S", "A", 900), Supply("S", "B", 60)])

    assert found.cause.title == "Not enough supply (in part)" and "time limit" in found.doubt


def test_a_limit_that_explains_next_to_nothing_does_not_come_first():
    found = why(order("M", "B", 80), supply=[Supply("S", "A", 900), Supply("S", "B", 79)])

    assert [cause.kind for cause in found.causes] == ["search", "supply"]


def test_a_route_with_room_puts_a_limit_of_the_pipe_in_doubt():
    found = why(order("E", "B", 50, due=15), routes=[Route("R1", "S", "E")])

    assert found.cause.kind == "distance" and "R1 (from S) is not used to its limit" in found.doubt


def test_why_a_route_did_not_cover_it():
    found = why(order("E", "B", 50, due=15), routes=[Route("R1", "S", "E", mode="rail", lead_hours=30)])

    assert found.notes == ("Route R1 (rail from S) takes too long to help.",)


@pytest.mark.parametrize("name", ["paper-maintenance.best", "week.best", "branched.cyclic"])
def test_nothing_is_proven_unavoidable_where_a_plan_avoids_it(name):
    whole = known(name)
    assert not whole.replay.shortages
    explanations = Digest(publish(whole.case, whole.plan.until(20))).explanations

    assert explanations and not [item.cause for item in explanations if item.cause.share]


@pytest.mark.parametrize("seed", range(25))
def test_no_plan_does_better_than_a_proven_limit(seed):
    """What a random plan serves must not be called unavoidable in the empty plan."""
    case = replace(random_case(seed, extras=False), routes={})
    plan = random_plan(case, seed)
    served = publish(case, plan)
    short = {(row.station, row.product) for row in served.replay.shortages}

    for item in Digest(publish(case)).explanations:
        assert item.cause.text
        if item.spell.pair not in short:
            assert item.cause.kind == "price" or not item.cause.share or _shared(item.cause)


def _shared(cause):
    """A limit on several depots together says nothing of any one of them."""
    return " need " in cause.text or "of all products" in cause.text
