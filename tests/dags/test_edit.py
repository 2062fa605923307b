import pytest

from pipesched._stages.publish import render
from tests.support.mailbox import text_of
from tests.support.sheets import BatchesSheet
from tests.support.small_line import PLANNER
from tests.support.tasks import perform, tasks_of

EDIT, LINE = "pipesched_edit", "North line"


@pytest.fixture
def last_night(small_line):
    return perform(tasks_of(small_line, "last night"), last="keep").store.record(LINE)


def test_an_edited_workbook_is_put_in_force_and_mailed(site, small_line, last_night, mailbox):
    sheet = BatchesSheet(render(last_night)["plan.xlsx"])
    sheet.set("B-001", "Firm", "yes").save(small_line / "edits" / "plan.xlsx")

    run = site.run(EDIT, {})

    assert run.state == "success", run.log
    record = site.store.record(LINE)
    assert (record.version, record.run.kind) == (2, "edit")
    assert record.result.plan.steps == last_night.result.plan.steps
    assert [firm.name for firm in record.result.case.firm_batches] == ["B-001"]
    assert "B-001 is firm" in text_of(mailbox.mails_to(PLANNER)[0])


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("name", "words"), [("../demand.csv", "plain file name"), ("gone.xlsx", "cannot be read")]
)
def test_a_wrong_workbook_leaves_the_plan_in_force(site, last_night, mailbox, name, words):
    run = site.run(EDIT, {"workbook": name})

    assert (run.state, site.store.record(LINE)) == ("failed", last_night)
    assert words in text_of(mailbox.mails_to(PLANNER)[0])
