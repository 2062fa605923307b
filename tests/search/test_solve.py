"""The search as its callers see it: real processes, limits, starts and failures."""

import gc
import os
import signal
import sys

import psutil
import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import Event, Route, Tank
from pipesched._domain.plan import Shipment
from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve
from pipesched._solver.pool import standing_by
from pipesched._solver.timing.program import LinearProgram
from tests.support.cases import example_case, example_plan, make_case, make_plan, order, step
from tests.support.searching import searched


def workers():
    found = []
    for child in psutil.Process().children():
        if child.status() != psutil.STATUS_ZOMBIE and "pipesched._solver." in " ".join(child.cmdline()):
            found.append(child)
    return found


def test_processes_that_stand_by_serve_the_first_search_and_none_is_left_over():
    settings, searching = SearchSettings(aim="cheapest", work_limit=1, workers=1), set()

    with standing_by(settings):
        spare = max(psutil.Process().children(), key=psutil.Process.create_time)
        solve(make_case(), settings, on_progress=lambda _: searching.update(workers()))
    with pytest.raises(PipeschedError), standing_by(settings):
        raise PipeschedError("The case is refused.")

    assert searching == {spare} and workers() == []


def test_a_seed_and_a_work_limit_repeat_a_run():
    case, settings = example_case("week"), SearchSettings(aim="cheapest", work_limit=3, seed=5)
    first, second = solve(case, settings), solve(case, settings)
    assert first.plan == second.plan
    assert first.summary.stopped == "work limit"
    assert 323_118 < first.plan.lower_bound <= 359_802


def test_it_stops_early_where_the_bound_proves_the_plan_best():
    case = make_case(demand=[order("E", "A", 50)], pumping_costs={("S", product): 2 for product in "ABC"})
    solution = solve(case, SearchSettings(aim="cheapest", time_limit=3600))
    assert solution.summary.stopped == "optimal"
    assert solution.plan.cost.total == pytest.approx(100) == solution.plan.lower_bound


def test_the_result_is_never_worse_than_its_start():
    case, best = example_plan("week.best")
    solution = solve(case, SearchSettings(aim="cheapest", work_limit=1, workers=1), start=best)
    assert solution.plan.cost.total <= 359_801.65


def test_frozen_hours_are_kept_and_the_rest_is_planned():
    case, published = example_plan("paper-maintenance.published")
    result = searched(case, rounds=3, start=published, frozen_until=90.0)
    assert result.plan.until(90.0).steps == published.until(90.0).steps
    assert result.cost.total <= 8848


def test_a_load_under_way_keeps_its_room_and_its_day():
    case = make_case(
        horizon=30,
        demand=[order("E", "A", 100, due=30)],
        tanks=[Tank("E", "A", 0, capacity=100)],
        events=[Event("P1", 7, max_rate=0)],
        routes=[Route("R", "S", "E", cost=1, max_per_day=25, lead_hours=5)],
    )
    start = make_plan(shipments=[Shipment("R", "A", 20, 0.0)])
    result = searched(case, start=start, frozen_until=2.0)
    assert result.cost.shortage == 0
    assert result.cost.transport == pytest.approx(50)


def test_frozen_hours_that_cannot_be_run_are_refused():
    with pytest.raises(PipeschedError, match="first hours cannot be run"):
        solve(make_case(), SearchSettings(), start=make_plan(step(0, 1, "S A 50", "E A 50")), frozen_until=5)


def once_planned(action):
    """A progress callback that acts once, when the week has a plan without shortage."""
    done = []

    def on_progress(progress):
        if progress.best_cost < 1e6 and not done:
            done.append(True)
            action()

    return on_progress


@pytest.fixture
def interruptible():
    """A background job inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_keeps_the_best_plan_and_leaves_no_process(interruptible):
    interrupt = once_planned(lambda: os.kill(os.getpid(), signal.SIGINT))
    solution = solve(
        example_case("week"), SearchSettings(aim="cheapest", time_limit=3600), on_progress=interrupt
    )
    assert solution.summary.stopped == "interrupted"
    assert solution.plan.cost.total < 1e6
    assert not workers()


def test_the_best_plan_outlives_solvers_that_die():
    kill = once_planned(lambda: [worker.kill() for worker in workers()])
    solution = solve(example_case("week"), SearchSettings(aim="cheapest", time_limit=3600), on_progress=kill)
    assert solution.summary.stopped == "solver failed"
    assert solution.plan.cost.total < 1e6


def test_solvers_that_hang_are_ended_at_the_limit():
    case, best = example_plan("week.best")
    hang = once_planned(lambda: [worker.suspend() for worker in workers()])
    solution = solve(case, SearchSettings(time_limit=0.5), start=best, on_progress=hang)
    assert solution.summary.stopped == "time limit"
    assert solution.plan.cost.total <= 359_801.65
    assert not workers()


def test_a_search_that_never_got_to_a_whole_plan_says_so(monkeypatch):
    def hang(_):
        for worker in workers():
            worker.suspend()

    monkeypatch.setattr(sys.modules[solve.__module__], "FIRST_PLAN_GRACE", 0.5)
    solution = solve(example_case("week"), SearchSettings(time_limit=0.1), on_progress=hang)
    assert solution.summary.stopped == "overdue"


def test_doing_nothing_is_not_passed_off_as_a_plan_when_the_solver_dies():
    def kill(_):
        for worker in workers():
            worker.kill()

    with pytest.raises(PipeschedError, match="before it found any plan"):
        solve(example_case("large"), SearchSettings(aim="cheapest", time_limit=3600), on_progress=kill)


def test_a_linear_program_is_freed_without_the_cycle_collector():
    gc.collect()
    gc.disable()
    try:
        searched(example_case("week"), rounds=2)
        left = sum(type(each) is LinearProgram for each in gc.get_objects())
    finally:
        gc.enable()

    assert left == 0
