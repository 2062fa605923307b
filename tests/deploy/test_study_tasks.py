"""The study DAG's tasks, without Airflow."""

import json

import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._mail import server_from_environment
from pipesched._stages.study import StudyForm, StudyTasks
from pipesched._stages.workspace import Workspace
from pipesched._store import Store
from tests.support.mailbox import attachments_of, text_of

ANALYST = "analyst@example.com"
STRESS = {"kind": "stress", "hours": 40, "times": 1, "mail_to": ANALYST}


@pytest.fixture
def tasks(tmp_path):
    return StudyTasks(Workspace(tmp_path / "runs", "study"), Store(tmp_path / "store"))


def finish(tasks):
    return tasks.finish(STRESS, lambda _: server_from_environment(), tasks.store.folder / "outbox")


def test_a_missing_scenario_is_reported_and_can_be_made_up(tasks, small_line, mailbox):
    first, second = tasks.prepare(small_line, STRESS, most_scenarios=2)
    tasks.solve(first)
    with pytest.raises(PipeschedError, match=f"gave no plan and are not ranked: {second}"):
        finish(tasks)
    tasks.solve(second)
    report = finish(tasks)
    finish(tasks)  # a cleared task sends nothing more

    partial, whole = mailbox.mails_to(ANALYST)
    assert second in text_of(partial)
    assert whole["Subject"] == "What if: North line, each source and segment out for 40 h"
    assert "not ranked" not in text_of(whole)
    assert attachments_of(whole)["study.html"].split() == report.read_text().split()
    # 8 of the 48 hours are left, in which 80 of the 150 that were ordered can be pumped.
    listing = json.loads(report.with_name("scenarios.json").read_text())
    assert {row["asset"] for row in listing} == {"S", "P1"}
    assert all(row["short"] >= 70 - 1e-3 for row in listing)
    assert tasks.store.lines() == []


def test_more_scenarios_than_airflow_maps_are_refused(tasks, small_line):
    with pytest.raises(PipeschedError, match="2 scenarios are more than 1"):
        tasks.prepare(small_line, STRESS, most_scenarios=1)


def test_blank_fields_count_as_not_given():
    form = StudyForm.read(STRESS | {"asset": "", "times": None, "mail_to": " a@example.com; b@example.com,"})
    assert (form.asset, form.times, form.mail_to) == (None, None, ("a@example.com", "b@example.com"))


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"huors": 3}, "Unknown key 'huors'. Did you mean hours?"),
        ({"hours": 0}, "hours: "),
        ({"hours": float("inf")}, "hours: "),
        ({"kind": "both"}, "kind: "),
        ({"times": 101}, "times: "),
        ({"time_limit": -1}, "time_limit: "),
        ({"mail_to": "analyst"}, "mail_to: 'analyst' is not one mail address"),
    ],
)
def test_a_bad_form_names_its_field(given, complaint):
    with pytest.raises(PipeschedError) as refusal:
        StudyForm.read(STRESS | given)
    assert str(refusal.value).startswith(complaint)
