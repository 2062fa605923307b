"""`allocate`, and a plan that serves the allocations. The source pumps 480 in the horizon."""

import csv
import json
from email import message_from_bytes
from email.policy import default

import pytest

from pipesched._stages.publish import render
from pipesched._store import Store
from tests.support.small_line import PLANNER, write_line
from tests.support.tasks import perform, tasks_of

DEMAND = "station,product,volume,penalty,shipper\nE,A,713,1000,Acme\nE,A,247,1000,=Borealis\n"
MAILS = '[mail.shippers]\nACME = "acme@example.com"\n"=Borealis" = "b@example.com"\n'

pytestmark = pytest.mark.usefixtures("without_suites")


def mail_in(path):
    message = message_from_bytes(path.read_bytes(), policy=default)
    parts = [part.get_content() for part in message.walk() if part.get_content_maintype() == "text"]
    return message, " ".join([message["Subject"], *parts])


def test_allocate_prints_writes_and_mails(tmp_path, pipesched):
    line, out = write_line(tmp_path / "north", demand=DEMAND, more=MAILS), tmp_path / "out"
    status, text, _ = pipesched("allocate", line, "--out", out, "--send")

    assert status == 0 and "713.00 356.50 injection at S" in " ".join(text.split())
    assert "Acme 713.00 356.50" in " ".join(text.split())
    rows = list(csv.DictReader((out / "allocation.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["shipper"], row["allocated"]) for row in rows] == [
        ("'=Borealis", "123.5"),
        ("Acme", "356.5"),
    ]
    assert len(list((out / "outbox").iterdir())) == 2
    assert "ARRIVALS" not in mail_in(out / "mail-shipper-Acme.eml")[1]
    assert json.loads(pipesched("allocate", line, "--json")[1])["prorations"][0]["capacity"] == 480


def test_a_plan_serves_the_allocations_and_each_shipper_sees_only_its_own(tmp_path, pipesched):
    line = write_line(tmp_path / "north", demand=DEMAND, more=f"{MAILS}[shippers]\nallocate = true")
    out, store = tmp_path / "out", tmp_path / "store"
    status, said, err = pipesched("plan", line, "--out", out, "--store", store, "--now", "2027-01-03 22:00")

    assert status == 0 and "cut by 480 m3" in err and "Acme 356 of 713" in mail_in(out / "mail.eml")[1]
    assert "All allocated demand is met" in said
    assert mail_in(out / "mail.eml")[0]["Subject"].startswith("Nominations are cut; all allocated demand met")
    assert json.loads((out / "plan.json").read_text())["cost"]["shortage"] == pytest.approx(0, abs=0.01)
    assert pipesched("verify", line, out / "plan.json")[0] == 0
    message, text = mail_in(out / "mail-shipper-Acme.eml")
    assert message["To"] == "acme@example.com" and "Acme: 356 m³ of 713 m³ allocated" in message["Subject"]
    assert "m³ of A at E (batch" in text
    assert [other for other in ("Borealis", "247 m", "124 m", "480 m", "960 m", "USD") if other in text] == []
    assert "Acme" not in mail_in(out / "mail-shipper-%3DBorealis.eml")[1]
    again = render(Store(store).record("North line", 1))
    assert again["allocation.csv"] == (out / "allocation.csv").read_bytes()


@pytest.mark.parametrize(
    ("command", "given", "status", "said"),
    [
        ("allocate", {}, 1, "No demand in the horizon names a shipper"),
        ("check", {"more": "[shippers]\nallocate = true"}, 0, "names no shipper, so nothing is allocated"),
        ("check", {"demand": DEMAND, "more": '[mail.shippers]\nAcmee = "a@b.example"'}, 0, "mean 'Acme'?"),
        (
            "check",
            {"demand": DEMAND, "more": '[shippers]\npolicy = "history"'},
            1,
            "has no shipment in the 12",
        ),
        (
            "check",
            {
                "demand": DEMAND,
                "more": '[shippers]\npolicy = "history"',
                "shipper_history": "shipper,volume\nAcme Fuels Ltd,5\n",
            },
            0,
            "row 2, column shipper, value 'Acme': has no history, so it counts as a new shipper; did you",
        ),
    ],
)
def test_what_would_cost_a_shipper_its_share_is_said(tmp_path, pipesched, command, given, status, said):
    result = pipesched(command, write_line(tmp_path / "north", **given))
    assert result[0] == status and said in result[2]


def test_the_nightly_tasks_mail_each_shipper_once(small_line, mailbox):
    write_line(small_line, demand=DEMAND, more=f"{MAILS}[shippers]\nallocate = true")
    perform(perform(tasks_of(small_line)), first="keep")

    for address in ("acme@example.com", "b@example.com", PLANNER):
        assert len(mailbox.mails_to(address)) == 1
