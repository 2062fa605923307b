import shutil
from dataclasses import replace
from datetime import timedelta

import pytest

from pipesched import InputError, PipeschedError
from pipesched._domain.errors import Cause
from pipesched._domain.plan import Cost
from pipesched._stages.solve import Planning, time_left
from pipesched._store import Result
from tests.support.mailbox import text_of
from tests.support.small_line import BAD_DEMAND, BEST_COST, PLANNER, write_line
from tests.support.tasks import STEPS, perform, post_of, tasks_of

LINE = "North line"
TRIP = {"asset": "P1", "start": "2027-01-04 02:00", "end": "2027-01-04 12:00", "reason": "pump trip"}


def fail(tasks, error):
    with pytest.raises(error) as raised:
        perform(tasks)
    tasks.tell_failure(post_of(tasks), Cause.of(raised.value))


def replan(folder, form=TRIP, run="incident"):
    tasks = tasks_of(folder, run, "incident")
    assert tasks.record_incident(form)
    return perform(tasks)


def test_cleared_tasks_store_no_second_plan_and_send_no_second_mail(small_line, mailbox):
    tasks = perform(tasks_of(small_line))
    for step in STEPS[2:]:
        perform(tasks, first=step, last=step)
    shutil.rmtree(tasks.work.folder)  # as a prune does
    perform(tasks)

    assert [(entry.version, entry.cost) for entry in tasks.store.history(LINE)] == [
        (1, pytest.approx(BEST_COST))
    ]
    assert len(mailbox.deliveries) == 1


def test_solving_needs_neither_the_store_nor_the_case(small_line):
    tasks = perform(tasks_of(small_line), last="validate")
    shutil.rmtree(tasks.store.folder)
    shutil.rmtree(small_line)

    tasks.solve()

    assert tasks.work.get(Result).plan.cost.total == pytest.approx(BEST_COST)
    assert not tasks.store.folder.exists()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda plan: replace(plan, cost=Cost()),
        lambda plan: replace(plan, steps=tuple(replace(step, deliveries=()) for step in plan.steps)),
    ],
)
def test_a_plan_that_fails_its_replay_is_not_stored(small_line, spoil):
    tasks = perform(tasks_of(small_line), last="solve")
    result = tasks.work.get(Result)
    tasks.work.put(replace(result, plan=spoil(result.plan)))

    with pytest.raises(PipeschedError, match="fails its replay"):
        tasks.keep()
    assert tasks.store.history(LINE) == ()


def test_bad_data_names_every_fault_and_the_plan_in_force(small_line, mailbox):
    old = perform(tasks_of(small_line, "last night"), last="keep").store.record(LINE)
    tasks = tasks_of(write_line(small_line, demand=BAD_DEMAND))

    fail(tasks, InputError)
    fail(tasks, InputError)

    [mail] = mailbox.mails_to(PLANNER)
    assert "no plan" in mail["Subject"].lower()
    for words in ("demand.csv", "row 2", "-5", "row 3", "nowhere", "plan 1"):
        assert words in text_of(mail).lower()
    assert tasks.store.record(LINE) == old


def test_broken_settings_are_told_to_those_who_got_the_last_plan(small_line, mailbox):
    perform(tasks_of(small_line, "last night"), last="keep")
    (small_line / "pipesched.toml").write_text("horizon_hours = = 48")

    fail(tasks_of(small_line), InputError)

    assert "pipesched.toml" in text_of(mailbox.mails_to(PLANNER)[0])


def test_the_failure_mail_goes_out_though_no_template_works(small_line, mailbox, monkeypatch):
    perform(tasks_of(small_line, "last night"), last="keep")
    monkeypatch.setattr("pipesched._stages.publish.compose_failure_mail", lambda failure: 1 / 0)

    fail(tasks_of(write_line(small_line, demand=BAD_DEMAND)), InputError)

    text = text_of(mailbox.mails_to(PLANNER)[0])
    assert "Nowhere" in text and "Plan 1 is still in force" in text


@pytest.mark.cluster
def test_a_nightly_run_that_ends_after_an_incident_plans_around_it(small_line, mailbox):
    perform(tasks_of(small_line, "last night"), last="keep")
    nightly = perform(tasks_of(small_line), last="solve")
    replan(small_line)

    perform(nightly, first="keep")

    history = nightly.store.history(LINE)
    assert [(entry.kind, entry.parent) for entry in history] == [
        ("nightly", None),
        ("incident", 1),
        ("nightly", 2),
    ]
    steps = nightly.store.record(LINE).result.plan.steps
    assert steps and all(step.end <= 2.001 or step.start >= 11.999 for step in steps)


def test_a_plan_that_was_replaced_is_not_mailed(small_line, mailbox):
    earlier = perform(tasks_of(small_line, "earlier"), last="keep")
    perform(tasks_of(small_line))

    perform(earlier, first="mail")

    assert len(mailbox.deliveries) == 1


def test_a_task_cleared_a_day_later_plans_from_new_inputs(small_line):
    tasks = perform(tasks_of(small_line), last="solve")
    job = tasks.work.get(Planning)
    tasks.work.put(replace(job, run=replace(job.run, now=job.run.now - timedelta(days=1))))
    write_line(small_line, demand="station,product,volume,penalty\nE,A,60,1000\n")

    tasks.keep()

    assert [row.volume for row in tasks.store.record(LINE).result.case.demand] == [60]


def test_a_plan_that_waits_is_mailed_only_once_released(small_line, mailbox):
    tasks = perform(tasks_of(write_line(small_line, more="[schedule]\napproval = true")))
    assert tasks.awaiting_approval().version == 1
    assert (tasks.store.in_force(LINE), mailbox.deliveries) == (None, [])

    tasks.release()
    perform(tasks, first="mail")

    assert (tasks.store.in_force(LINE).version, len(mailbox.deliveries)) == (1, 1)
    assert tasks.awaiting_approval() is None


def test_with_no_server_the_mail_is_in_the_outbox(small_line):
    tasks = perform(tasks_of(small_line))

    [mail] = (tasks.store.folder / "outbox").iterdir()
    assert mail.read_bytes() == (tasks.work.folder / "mail.eml").read_bytes()


@pytest.mark.parametrize(
    ("limit", "late", "left"), [(60, -2, 60), (60, 7, 53), (60, 50, 30), (12, 9, 10), (5, 9, 5)]
)
def test_slow_reading_comes_off_the_search_but_does_not_starve_it(limit, late, left):
    assert time_left(limit, late) == left
