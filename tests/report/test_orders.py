"""The orders, read from the mails' text as an operator would read them."""

import re
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from random import Random

import pytest

from benchmarks.odd_cases import random_case
from pipesched._domain.parts import Carried, Event, Interface, Source
from pipesched._report import compose_depot_mail
from pipesched._settings import Settings
from pipesched._solver.solution import SearchSummary
from pipesched._stages.publish import publication
from pipesched._store import PlanRecord, Result, Run
from tests.report.shown import at, bodies, known, mail_of, publish, pumped, simple, two_way
from tests.support.cases import make_case, make_plan, open_tanks, step
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan

LINE = re.compile(r"^- (\w{3}) (?:about )?(\d\d:\d\d)(?: \w+)?, ([^:]+): (.*)$", re.M)
ROUNDING = 3 / 60  # hours


def orders_in(mail):
    return [match[0][2:] for match in LINE.finditer(bodies(mail)[1])]


def orders_for(*steps, now=0, **tables):
    case = make_case(**{"tanks": open_tanks()} | tables)
    return orders_in(mail_of(publish(case, make_plan(*steps), made_at=at(now))))


def test_a_valve_turns_at_each_end_of_a_mix():
    rule = Interface("A", "B", mixed_volume=20, cut="transmix", cut_to="C")
    steps = step(0, 20, "S B 200", "E A 200"), step(20, 23, "S B 30", "E B 30")

    assert [line for line in orders_for(*steps, interfaces=[rule]) if "of the mix" in line] == [
        "Mon about 19:00, E: at the head of the mix, switch to C at 10 m³/h (20 m³, until Mon about 21:00)",
        "Mon about 21:00, E: at the tail of the mix, switch to B-001 at 10 m³/h (20 m³, until Mon 23:00)",
    ]


def test_each_line_is_one_change_and_says_what_to_act_on():
    assert orders_for(
        step(0, 4.36, "S B 40", "E A 40"),
        step(4.36, 14.36, "S B 60", "E A 60"),
        step(14.36, 19.36, "S C 30", "M B 30"),
    ) == [
        "Mon 00:00, E: receive A-L1 at 9.17 m³/h (100 m³, until Mon about 14:20)",
        "Mon 00:00, S: pump B-001 at 9.17 m³/h (100 m³, until Mon about 14:20)",
        "Mon about 04:20, S: lower B to 6 m³/h",
        "Mon about 04:20, E: lower A to 6 m³/h",
        "Mon about 14:20, M: at the interface, receive B-001 at 6 m³/h (30 m³, until Mon about 19:20)",
        "Mon about 14:20, S: after 100 m³, switch to C-002 at 6 m³/h (30 m³, until Mon about 19:20)",
        "Mon about 14:20, E: after 100 m³, stop receiving A",
        "Mon about 19:20, S: after 30 m³, stop pumping C",
        "Mon about 19:20, M: after 30 m³, stop receiving B",
    ]


def test_a_depot_switches_at_the_interface():
    assert "Mon about 10:00, M: at the interface, switch to B-001" in orders_in(mail_of(simple()))[2]


def test_a_step_that_changes_nothing_real_has_no_line_but_a_creeping_rate_has():
    rates = enumerate([8, 8.05, 8, 8.06, 8.12])
    steps = [step(hour + 1 / 3600, hour + 1, f"S A {rate}", f"M A {rate}") for hour, rate in rates]

    assert [line for line in orders_for(*steps) if ", S: " in line][1:] == [
        "Mon 04:00, S: raise A to 8.12 m³/h",
        "Mon 05:00, S: after 40.2 m³, stop pumping A",
    ]


def test_rounding_never_crosses_an_outage_or_a_limit():
    pumping = step(0, 1.05, f"S A {1.05 * 2866}", f"M A {1.05 * 2866}")

    lines = orders_for(pumping, sources=[Source("S", 2866)], events=[Event("P1", 1.05, 9, max_rate=0)])

    assert lines[1] == "Mon 00:00, S: pump A-L1 at 2,866 m³/h (3,010 m³, until Mon 01:03)"
    assert lines[2] == "Mon 01:03, S: stop pumping A for the outage"


def test_a_run_under_way_is_kept_and_one_that_outlasts_the_day_is_given_to_its_end():
    lines = orders_for(step(0, 40, "S A 200", "M A 200"), step(50, 51, "S A 9", "M A 9"), now=4)

    assert lines[1] == "Mon 04:00, S: keep pumping A-L1 at 5 m³/h (180 m³ to go, until Tue 16:00)"
    assert len(lines) == 2


def test_what_the_last_plan_left_running_is_kept_or_stopped():
    carried = Carried(injecting={"S": {"A": 5}}, delivering={"E": {"A": 5}})

    assert [
        line.split(": ")[1][:14] for line in orders_for(step(0, 30, "S A 150", "M A 150"), carried=carried)
    ] == [
        "receive A-L1 a",
        "keep pumping A",
        "stop receiving",
    ]


def test_on_a_network_orders_name_the_pipe_the_way_through_a_junction_and_each_reversal():
    assert [line.split(" at ")[0] for line in orders_in(mail_of(two_way()))] == [
        "Mon 00:00, M: line up P1 into P2",
        "Mon 00:00, E: receive A-L1",
        "Mon 00:00, S: pump B-001",
        "Mon 15:00, S: after 150 m³, stop pumping B",
        "Mon 15:00, E: after 150 m³, stop receiving A",
        "Mon 15:00, M: close the way from P1 into P2",
        "Mon 20:00, E: reverse P2, to flow towards M",
        "Mon 20:00, M: line up P2 into P3",
        "Mon 20:00, F: receive A-L1",
        "Mon 20:00, E: pump C-002",
        "Mon 23:00, E: after 30 m³, stop pumping C",
        "Mon 23:00, F: after 30 m³, stop receiving A",
        "Mon 23:00, M: close the way from P2 into P3",
    ]


def test_orders_name_each_pumps_start_and_stop():
    def about_pumps(shown):
        return [line for line in orders_in(mail_of(shown)) if re.search(r"pump \w1", line)]

    assert about_pumps(pumped()) == [
        "Mon 00:00, S: start pump S1",
        "Mon 08:00, M: start pump M1",
        "Mon 20:00, S: stop pump S1",
        "Mon 20:00, M: stop pump M1",
    ]
    assert about_pumps(pumped(carried=Carried(pumps=("S1", "M1"), flowing=("P1",))))[:2] == [
        "Mon 00:00, S: keep pump S1 running",
        "Mon 00:00, M: stop pump M1",
    ]


def test_a_plan_that_is_not_running_has_no_next_hours():
    early, over = (bodies(mail_of(simple(made_at=at(hour), acts_from=at(4))))[1] for hour in (-99, 999))

    assert "24 hours from Mon 4 Jan 00:00: S pumps 150 m³" in early
    assert "24 hours from Mon 4 Jan 04:00: S goes on pumping B until Mon 4 Jan 15:00." in over


@cache
def plan_number(number):
    if number < 3:
        return known(("paper-maintenance.best", "week.best", "branched.cyclic")[number])
    return publish(case := (random_case if number < 9 else random_network)(number), random_plan(case, number))


def as_operated(mail, case, now):
    """Each line as (hour, (station, pumps, segment), (product, rate) or None)."""
    minutes = (case.time_at(now + minute / 60) for minute in range(25 * 60))
    clock = {f"{moment:%a%H:%M}": case.hour_of(moment) for moment in minutes}
    running, done = {}, []
    for day, time, station, text in LINE.findall(bodies(mail)[1]):
        words = re.sub(r"^(at the interface|after .*?), | \(.*\)$", "", text)
        if re.search("line up|lined up|the way|reverse", words):
            continue
        product = next(word for word in re.split(r"[ -]", words) if word in case.products)
        pumps = "pump" in words or station not in case.depots
        pipes = [row.name for row in case.network.touching(station) if row.name in words.split()]
        post = (
            station,
            pumps,
            None if case.is_tree else (pipes or [case.network.touching(station)[0].name])[0],
        )
        rate = re.search(r"(?:at|to) ([\d,.]+) \S+/h$", words)
        setting = (product, float(rate[1].replace(",", ""))) if rate else None
        assert setting != running.get(post) or clock[day + time] < now + ROUNDING, "changes nothing"
        running[post] = setting
        done.append((clock[day + time], post, setting))
    assert [row[0] for row in done] == sorted(row[0] for row in done)
    return done


def as_planned(plan, hour):
    return {
        (row.station, pumps, row.segment): (
            row.product,
            pytest.approx(row.volume / (step.end - step.start), rel=0.016),
        )
        for step in plan.steps
        if step.start <= hour < step.end
        for pumps, rows in ((True, step.injections), (False, step.deliveries))
        for row in rows
        if row.volume > 0
    }


@pytest.mark.parametrize("seed", range(24))
def test_following_the_mails_runs_the_plan_whatever_the_clock_and_the_incidents_time(seed):
    rng, base = Random(seed), plan_number(seed % 12)
    case, plan = base.case, base.plan
    edges = [hour for step in plan.steps for hour in (step.start, step.end)]
    clock = rng.choice([rng.uniform(0, base.replay.finish), rng.uniform(0, base.replay.finish), -30.0])
    made = case.time_at(clock).replace(second=0, microsecond=0)
    struck = case.start + timedelta(hours=rng.uniform(0, case.horizon))
    run = Run.begin(Path(), Settings(name="x", horizon_hours=1), now=made, at=struck)
    run = replace(run, given=rng.choice([None, plan]))
    shown = publication(PlanRecord(run, Result(case, plan, SearchSummary("time limit", 1, 1, 1))))
    now = max(0.0, case.hour_of(made))

    def check(mail, concerns):
        done = as_operated(mail, case, now)
        for hour in (now + quarter / 4 + 0.07 for quarter in range(95)):
            if hour < case.horizon and all(abs(hour - edge) > ROUNDING for edge in edges):
                state = {post: setting for since, post, setting in done if since <= hour}
                planned = {post: row for post, row in as_planned(plan, hour).items() if concerns(post)}
                assert {post: setting for post, setting in state.items() if setting} == planned

    check(mail_of(shown), lambda post: True)
    for depot in case.depots:
        check(compose_depot_mail(shown, depot), lambda post, depot=depot: post[:2] == (depot, False))
