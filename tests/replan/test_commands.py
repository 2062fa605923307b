"""replan, incident, history, diff, window and stress, as a planner types them."""

import json
from email import message_from_bytes
from email.policy import default

import pytest

from pipesched._cli import main
from pipesched._store import Store
from tests.support.mailbox import text_of
from tests.support.small_line import BEST_COST

OUTAGE = ("--at", "2027-01-04T05:00", "--asset", "P1", "--until", "2027-01-05T20:00")


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.fixture
def planned(small_line, tmp_path, run):
    """The line has a plan in force, which pumps from hour 0 to 15. Gives the flags that name the store."""
    store = ("--store", tmp_path / "store")
    run("plan", small_line, "--out", tmp_path / "first", *store)
    return store


def shut(folder, start, end):
    (folder / "maintenance.csv").write_text(f"asset,start,end\nP1,{start},{end}\n")


def test_replan_writes_a_whole_plan_that_obeys_the_outage(small_line, tmp_path, planned, run):
    out = tmp_path / "second"

    printed = run("replan", small_line, "--plan", tmp_path / "first" / "plan.json", *OUTAGE, "--out", out)

    assert "Stop and resume: finishes after 54.00 h, 60.00 m3 short" in printed
    first, second = json.loads((out / "plan.json").read_text())["steps"][:2]
    assert (first["start"], first["end"]) == ("2027-01-04T00:00:00+00:00", "2027-01-04T05:00:00+00:00")
    assert second["start"] == "2027-01-05T20:00:00+00:00"
    shut(small_line, *OUTAGE[1::4])
    run("verify", small_line, out / "plan.json")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--at", "2027-01-04T05:00", "--asset", "P11"), "Did you mean 'P1'?"),
        (("--at", "2027-02-04T05:00", "--asset", "P1"), "outside the plan"),
        (("--at", "soon", "--asset", "P1"), "--at is 'soon'"),
        (("--at", "2027-01-04T05:00", "--asset", "P1", "--until", "2027-01-04"), "not after its start"),
    ],
)
def test_a_refused_replan_leaves_the_plan_in_force(small_line, tmp_path, planned, run, flags, said):
    plan, store = tmp_path / "first" / "plan.json", Store(planned[1])

    assert said in run(
        "replan", small_line, "--plan", plan, *flags, "--out", tmp_path / "o", *planned, status=1
    )
    assert (len(store.history("North line")), store.incidents("North line")) == (1, ())


@pytest.mark.cluster
def test_an_incident_from_report_to_close(small_line, tmp_path, planned, run):
    out = ("--out", tmp_path / "out", *planned)

    run("incident", "open", small_line, *OUTAGE, "--reason", "Pump trip", *out)
    mail = text_of(message_from_bytes((tmp_path / "out" / "mail.eml").read_bytes(), policy=default))
    assert "Pump trip" in mail and "B-001" in mail
    assert "I1 (" in run("incident", "list", *planned)
    assert "B-001 (B at S) is resized: 150.00 m3" in run("diff", *planned)

    assert "runs short" in run("plan", small_line, *out)
    run("incident", "change", small_line, "I1", "--until", "further notice", *out)
    assert "until further notice. Pump trip" in run("incident", "list", *planned)
    assert "All demand is met" in run("incident", "close", small_line, "I1", "--at", "2027-01-04T09:00", *out)

    history = json.loads(run("history", "--json", *planned))
    assert [(row["version"], row["parent"]) for row in history] == [(1, None), (2, 1), (3, 2), (4, 3), (5, 4)]
    assert "in force" in run("history", *planned).splitlines()[-1]
    changes = json.loads(run("diff", 1, 5, "--json", *planned))
    assert [row["kinds"] for row in changes["batches"]] == [["moved"]]
    assert changes["cost_after"]["total"] == pytest.approx(BEST_COST)


def test_diff_needs_two_plans(planned, run):
    assert "has no parent" in run("diff", *planned, status=1)
    assert "has no plan 7" in run("diff", 7, *planned, status=1)


def test_window_lists_the_best_first_and_each_plan_obeys_its_outage(small_line, tmp_path, run):
    out = tmp_path / "out"

    run("window", small_line, "--asset", "P1", "--hours", 30, "--slots", 2, "--out", out)

    scenarios = json.loads((out / "scenarios.json").read_text())
    assert [row["cost"] for row in scenarios] == pytest.approx([BEST_COST] * 2)
    for row in scenarios:
        shut(small_line, row["start"], row["end"])
        run("verify", small_line, out / row["plan"])
    assert "P1" in (out / "report.html").read_text()


def test_stress_shows_who_runs_dry_and_leaves_the_store_alone(small_line, tmp_path, planned, run):
    printed = run("stress", small_line, "--hours", 40, "--points", 1, "--out", tmp_path / "out", *planned)

    scenarios = json.loads((tmp_path / "out" / "scenarios.json").read_text())
    assert {row["asset"]: row["short"] for row in scenarios} == pytest.approx({"S": 70, "P1": 70})
    assert "First dry" in printed
    assert (len(Store(planned[1]).history("North line")), Store(planned[1]).incidents("North line")) == (
        1,
        (),
    )
