import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from email import message_from_bytes
from email.policy import default

import pytest

from pipesched._cli import main
from pipesched._store import Store
from tests.support.mailbox import attachments_of, text_of
from tests.support.small_line import BAD_DEMAND, BEST_COST, PLANNER, write_line

FILES = ["mail.eml", "plan.json", "plan.xlsx", "report.html"]
WITHOUT_AIRFLOW = (
    "import sys; sys.modules['airflow'] = None; from pipesched._cli import main; sys.exit(main())"
)


def pipesched(*arguments):
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_plan_writes_four_files_and_nothing_else(small_line, tmp_path, mailbox, capsys):
    before, out = contents(small_line), tmp_path / "new" / "out"

    assert pipesched("plan", small_line, "--out", out) == 0

    files = contents(out)
    assert sorted(files) == FILES
    assert json.loads(files["plan.json"])["cost"]["total"] == pytest.approx(BEST_COST)
    mail = message_from_bytes(files["mail.eml"], policy=default)
    assert mail["To"] == PLANNER and sorted(attachments_of(mail)) == ["plan.xlsx", "report.html"]
    assert (contents(small_line), mailbox.deliveries) == (before, [])
    printed = capsys.readouterr()
    assert "All demand is met" in printed.out and "310.00" in printed.out
    assert "\x1b" not in printed.err
    for name in ("plan.json", "plan.xlsx"):
        assert pipesched("verify", small_line, out / name) == 0
    assert capsys.readouterr().out.endswith("as it was written: +0.00.\n")


def test_a_shortage_is_no_failure(tmp_path, capsys):
    folder = write_line(tmp_path / "north", supply="station,product,volume\nS,B,120\n")

    assert pipesched("plan", folder, "--out", tmp_path / "out") == 0
    assert "E runs short of B by 30.00 m3" in capsys.readouterr().out


def test_a_run_out_is_not_called_all_demand_met(small_line, tmp_path, capsys):
    write_line(
        small_line,
        tanks="station,product,level\nE,A,0\nE,B,0\n",
        demand="station,product,volume,start,due\nE,B,48,2027-01-04T00:00,2027-01-06T00:00\n",
    )

    assert pipesched("plan", small_line, "--out", tmp_path / "out") == 0

    printed = capsys.readouterr().out
    assert "E runs out of B from 2027-01-04 00:00 for" in printed and "All demand" not in printed


def test_a_start_plan_that_breaks_a_rule_is_named_with_the_fault(small_line, tmp_path, capsys):
    start, rows = "2027-01-04T00:00:00+00:00", {"station": "S", "product": "B", "volume": 90}
    too_fast = {"start": start, "end": "2027-01-04T01:00:00+00:00", "injections": [rows]}
    too_fast["deliveries"] = [rows | {"station": "E", "product": "A"}]
    (tmp_path / "mine.json").write_text(json.dumps({"format": 1, "start": start, "steps": [too_fast]}))

    assert pipesched("plan", small_line, "--out", tmp_path, "--start-plan", tmp_path / "mine.json") == 0

    mail = message_from_bytes((tmp_path / "mail.eml").read_bytes(), policy=default)
    for text in (capsys.readouterr().err, text_of(mail)):
        assert re.search(r"start plan \S*mine.json cannot be run.* S .*\(rates\)", text)


def test_bad_data_leaves_the_store_and_the_last_files_untouched(small_line, tmp_path, capsys):
    command = "plan", small_line, "--out", tmp_path / "out", "--store", tmp_path / "store"
    pipesched(*command)
    before = contents(tmp_path / "out"), contents(tmp_path / "store")
    write_line(small_line, demand=BAD_DEMAND)

    assert pipesched(*command) == 1

    errors = capsys.readouterr().err
    assert "demand.csv, row 2" in errors and "demand.csv, row 3" in errors
    assert (contents(tmp_path / "out"), contents(tmp_path / "store")) == before


def test_send_mails_the_plan_or_why_there_is_none(small_line, tmp_path, mailbox):
    command = "plan", small_line, "--out", tmp_path / "out", "--send"
    assert pipesched(*command) == 0
    write_line(small_line, demand=BAD_DEMAND)
    assert pipesched(*command) == 1

    plan, failure = mailbox.mails_to(PLANNER)
    assert plan["Message-ID"].encode() in (tmp_path / "out" / "mail.eml").read_bytes()
    assert "Nowhere" in text_of(failure)


def test_flags_override_the_settings_and_a_start_plan_is_read(small_line, tmp_path):
    pipesched("plan", small_line, "--out", tmp_path / "first")
    flags = (
        "--seed",
        7,
        "--work-limit",
        2,
        "--formulation",
        "milp",
        "--start-plan",
        tmp_path / "first" / "plan.json",
    )

    assert pipesched("plan", small_line, "--out", tmp_path / "out", "--store", tmp_path, *flags) == 0

    record = Store(tmp_path).record("North line")
    search = record.run.settings.search
    assert (search.seed, search.work_limit, search.formulation) == (7, 2, "milp")
    assert record.result.plan.cost.total <= record.run.given.cost.total + 1e-6


@pytest.mark.parametrize(
    "flags", [[], *(["--out", "x", "--time-limit", limit] for limit in ("0", "nan", "soon")), ["--ou", "x"]]
)
def test_wrong_usage_is_status_2(flags):
    with pytest.raises(SystemExit) as raised:
        pipesched("plan", "case", *flags)
    assert raised.value.code == 2


@pytest.mark.parametrize("flag", ["--out", "--store"])
def test_a_folder_that_cannot_be_made_is_refused_before_the_search(small_line, tmp_path, capsys, flag):
    assert (
        pipesched("plan", small_line, "--out", tmp_path / "out", flag, small_line / "demand.csv" / "x") == 1
    )
    assert capsys.readouterr().err.strip().endswith("demand.csv is a file, where a folder is needed.")


def test_a_terminal_shows_a_bar_and_airflow_is_not_needed(small_line, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", WITHOUT_AIRFLOW, "plan", small_line, "--out", tmp_path / "out"]
    process = subprocess.Popen(command, stderr=theirs, stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # the end of a terminal's output
        while chunk := os.read(ours, 65536):
            shown += chunk
    os.close(ours)

    assert process.wait() == 0, shown
    assert b"\x1b[" in shown and b"best cost" in shown and b"Searching:" not in shown
