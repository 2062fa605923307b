from dataclasses import replace

import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._replan.outcome import outcome_of
from pipesched._replan.records import Scenario, ScenarioResult
from pipesched._replan.study import (
    base_plan,
    first_free_hour,
    rank,
    run_scenario,
    stress_scenarios,
    window_scenarios,
)
from pipesched._replay import replay
from tests.support.cases import make_plan
from tests.support.nights import QUICK, RUNNING, Nights, at, running_case

CASE = running_case()


def failure(name, asset, start, end):
    return Scenario(name, asset, at(start), at(end), known_from=at(start))


def test_a_window_tries_the_quietest_start_in_each_stretch():
    scenarios = window_scenarios(CASE, RUNNING, "P2", 5, slots=3)

    assert [(row.start, row.end) for row in scenarios] == [(at(h), at(h + 5)) for h in (10, 30, 37)]
    assert {row.known_from for row in scenarios} == {at(0)}


def test_a_stress_study_fails_each_source_and_segment_unannounced_while_it_is_busy():
    scenarios = stress_scenarios(CASE, RUNNING, 5, points=2)

    assert [row.asset for row in scenarios] == ["S", "S", "P1", "P1", "P2", "P2"]
    assert all(row.known_from == row.start and row.end <= at(30) for row in scenarios)
    assert len({row.name for row in scenarios}) == 6


def test_an_outage_as_long_as_the_horizon_has_one_start():
    assert [row.start for row in window_scenarios(CASE, RUNNING, "S", 60, slots=5)] == [at(0)]


@pytest.mark.parametrize(
    ("asset", "hours", "said"), [("P7", 5, "no segment or station"), ("S", 61, "not fit")]
)
def test_a_study_that_makes_no_sense_is_refused(asset, hours, said):
    with pytest.raises(PipeschedError, match=said):
        window_scenarios(CASE, RUNNING, asset, hours, slots=3)


def test_the_base_is_the_plan_in_force_and_maintenance_waits_for_its_frozen_hours():
    nights = Nights(CASE, RUNNING)
    request = nights.request(0, fixed_start=True, now=at(3))

    assert base_plan(request, nights.rules, QUICK)[1].steps == nights.editions[0].plan.steps
    assert [first_free_hour(request, nights.rules, kind) for kind in ("stress", "window")] == [3, 15]


def test_a_window_tries_one_slots_plan_in_the_others():
    early, late = (Scenario(f"{hour}", "S", at(hour), at(hour + 30), known_from=at(0)) for hour in (0, 20))
    delayed = make_plan(*(replace(row, start=row.start + 30, end=row.end + 30) for row in RUNNING.steps))
    found = [
        ScenarioResult(scenario, plan, outcome_of(replay(CASE, plan)), ())
        for scenario, plan in ((early, delayed), (late, make_plan()))
    ]

    study = rank("window", CASE, RUNNING, 30, [early, late], found)

    assert [row.outcome.cost.total for row in study.results] == pytest.approx([320, 320])
    assert [(row.start, row.end) for row in study.results[1].plan.steps][2:4] == [(15, 20), (50, 55)]


def test_stress_ranks_the_worst_first_and_names_who_runs_dry():
    scenarios = [failure("short", "P2", 2, 4), failure("long", "P2", 5, 60), failure("lost", "S", 0, 1)]
    results = [run_scenario(CASE, RUNNING, row, QUICK) for row in scenarios[:2]]

    study = rank("stress", CASE, RUNNING, 5, scenarios, results)

    worst, harmless = study.results
    assert [(row.station, row.product, row.short) for row in worst.dry] == [
        ("E", "A", pytest.approx(150)),
        ("E", "B", pytest.approx(50)),
    ]
    assert [(row.start, row.end) for row in worst.plan.until(5).steps] == [(0, 5)]
    assert (harmless.dry, study.failed) == ((), (scenarios[2],))
