import pytest

from pipesched._replan.incidents import FORM_KEYS
from tests.support.mailbox import text_of
from tests.support.small_line import PLANNER, write_line
from tests.support.tasks import perform, tasks_of

INCIDENT = "pipesched_incident"
LINE = "North line"
TRIP = {"asset": "P1", "start": "2027-01-04 02:00", "end": "2027-01-04 12:00", "reason": "seal {{ 6 * 7 }}"}


@pytest.fixture
def last_night(small_line):
    return perform(tasks_of(small_line, "last night"), last="keep").store.record(LINE)


def test_the_form_has_every_field_and_the_dag_is_ready(site, small_line):
    dag = site.describe()[INCIDENT]

    assert set(dag["form"]) == {"line", *FORM_KEYS}
    assert not dag["starts_paused"]


@pytest.mark.cluster
def test_an_outage_is_replanned_mailed_listed_and_closed(site, last_night, mailbox):
    run = site.run(INCIDENT, TRIP)

    assert run.state == "success", run.log
    record = site.store.record(LINE)
    assert (record.version, record.parent, record.run.kind) == (2, 1, "incident")
    assert all(step.end <= 2.001 or step.start >= 11.999 for step in record.result.plan.steps)
    assert record.result.plan.cost.shortage == 0
    assert TRIP["reason"] in text_of(mailbox.mails_to(PLANNER)[0])
    assert site.describe()[INCIDENT]["form"]["asset"]["examples"] == ["E", "P1", "S"]

    listing = site.run(INCIDENT, {"action": "list"})
    assert (listing.state, listing.tasks["solve"]) == ("success", "skipped")
    assert "I1" in listing.log and len(mailbox.deliveries) == 1

    assert site.run(INCIDENT, {"action": "close", "id": "I1", "end": "2027-01-04 05:00"}).state == "success"
    assert site.store.incidents(LINE)[0].end.hour == 5
    assert (site.store.in_force(LINE).version, len(mailbox.deliveries)) == (3, 2)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"asset": "P9"}, "P9"),
        pytest.param({"untill": "2027-01-05"}, "untill", marks=pytest.mark.cluster),
        pytest.param({"start": "2027-02-01", "end": None}, "2027-02-01", marks=pytest.mark.cluster),
    ],
)
def test_a_wrong_form_is_refused_and_the_plan_in_force_stays(site, last_night, mailbox, fault, words):
    run = site.run(INCIDENT, TRIP | fault)

    assert (run.state, run.tasks["record"], run.tries["record"]) == ("failed", "failed", 1)
    assert (site.store.record(LINE), site.store.incidents(LINE)) == (last_night, ())
    assert words in text_of(mailbox.mails_to(PLANNER)[0])


def test_with_several_lines_the_form_must_name_one(site, small_line, mailbox):
    write_line(site.cases / "south")

    run = site.run(INCIDENT, TRIP)

    assert (run.state, run.tasks["line"]) == ("failed", "failed")
    assert "one of: north, south" in run.log
    assert max(run.tries.values()) == 1 and mailbox.deliveries == []
