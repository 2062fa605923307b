import pytest

from tests.support.mailbox import attachments_of, text_of
from tests.support.small_line import PLANNER, write_line
from tests.support.tasks import perform, tasks_of

APPROVER = "chief@example.com"


@pytest.fixture(autouse=True)
def _a_plan_in_force_and_then_approval(small_line):
    perform(tasks_of(small_line, "last night"), last="keep")
    write_line(small_line, more=f'[schedule]\napproval = true\napprovers = "{APPROVER}"')


def statuses(site):
    return [entry.status for entry in site.store.history("North line")]


def test_an_approved_plan_comes_into_force_and_is_mailed_though_the_store_fails_once(site, mailbox):
    run = site.run("pipesched_nightly", answer="Approve", fault=("store", 1))

    assert (run.state, run.tries["approve[0]"]) == ("success", 2), run.log
    [(subject, text)] = run.asked
    assert subject == "Put plan 2 of North line in force?" and "report.html" in text
    assert statuses(site) == ["replaced", "in force"]
    assert [name for name, _ in mailbox.deliveries] == [APPROVER, PLANNER]
    [request] = mailbox.mails_to(APPROVER)
    assert "/dags/pipesched_nightly/runs/" in text_of(request) and "proposal.html" in attachments_of(request)


@pytest.mark.parametrize(
    ("answer", "words"),
    [("Reject", "rejected by admin"), pytest.param("silence", "Nobody approved", marks=pytest.mark.cluster)],
)
def test_without_approval_the_old_plan_stays_and_the_run_ends_red(site, mailbox, answer, words):
    run = site.run("pipesched_incident", {"asset": "P1", "start": "2027-01-04 02:00"}, answer=answer)

    assert (run.state, run.tasks["approve"]) == ("failed", "failed")
    assert statuses(site) == ["in force", "withdrawn"]
    [mail] = mailbox.mails_to(PLANNER)
    assert words in text_of(mail)
