import pytest

from pipesched._domain.parts import Event, Product, Source, Tank
from pipesched._replan.resume import resume, runnable
from pipesched._replay import replay
from tests.support.cases import example_plan, make_plan, open_tanks, step
from tests.support.nights import RUNNING, running_case


@pytest.mark.parametrize(
    ("event", "finish"),
    [
        (Event("P1", 4, 10, max_rate=0), 36),
        (Event("S", 4, 10, max_rate=5), 33),
        (Event("P2", 10, 15, max_rate=0), 30),  # idle then
        (Event("M", 0, 12, max_rate=0), 32),  # a station does not limit what flows past it
        (Event("E", 28, max_rate=0), None),
    ],
)
def test_the_same_steps_finish_later_by_the_time_lost(event, finish):
    case = running_case(events=[event])

    resumed = resume(case, RUNNING)

    assert resumed.finish == pytest.approx(finish)
    assert replay(case, resumed.plan).valid


def test_a_pump_that_cannot_run_so_slowly_waits():
    case = running_case(sources=[Source("S", 10, min_rate=8)], events=[Event("S", 4, 10, max_rate=5)])

    assert resume(case, RUNNING).finish == pytest.approx(36)


def test_idle_time_absorbs_the_delay():
    plan = make_plan(step(0, 5, "S A 50", "E A 50"), step(20, 25, "S A 50", "E A 50"))

    assert resume(running_case(events=[Event("S", 2, 8, max_rate=0)]), plan).finish == 25


def test_the_papers_figure():
    case, _ = example_plan("paper-maintenance.best")

    assert resume(case, example_plan("paper.running")[1], 100).finish == pytest.approx(213.33, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "until", "rule"),
    [
        ({"tanks": [*open_tanks(), Tank("E", "A", 0, capacity=135)]}, 18, "stock"),
        ({"products": [Product("B", min_batch=160)]}, 15, "batch sizes"),
    ],
)
def test_an_old_plan_is_cut_before_its_first_fault(changes, until, rule):
    valid = runnable(running_case(**changes), RUNNING)

    assert (valid.until, valid.fault.rule, valid.plan) == (until, rule, RUNNING.until(until))
