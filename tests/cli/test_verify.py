import json
import shutil

import pytest

from pipesched._cli import main
from tests.support.cases import EXAMPLES, PLANS
from tests.support.small_line import write_line

BEST = PLANS / "paper.best.json"


def verify(case, plan, *flags):
    return main(["verify", str(case), str(plan), *map(str, flags)])


def changed(folder, change):
    plan = json.loads(BEST.read_text())
    change(plan)
    (folder / "plan.json").write_text(json.dumps(plan))
    return folder / "plan.json"


def test_a_valid_plan_and_its_cost(capsys):
    assert verify(EXAMPLES / "paper", BEST, "--json") == 0

    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["valid"], verdict["faults"], verdict["short"]) == (True, [], [])
    assert verdict["cost"]["total"] == pytest.approx(8250)
    assert verdict["makespan_hours"] == pytest.approx(183.33, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [lambda plan: plan["steps"][0]["deliveries"].clear(), lambda plan: plan.update(cost={"total": 1})],
)
def test_an_invalid_plan_is_status_1_with_the_cause_on_standard_error(tmp_path, capsys, change):
    assert verify(EXAMPLES / "paper", changed(tmp_path, change), "--json") == 1

    printed = capsys.readouterr()
    assert json.loads(printed.out)["faults"][0] in printed.err


def test_an_invalid_plan_is_not_said_to_meet_demand_or_to_have_a_cost(tmp_path, capsys):
    assert verify(EXAMPLES / "paper", changed(tmp_path, lambda plan: plan.update(cost={"total": 1}))) == 1
    assert capsys.readouterr().out == "The plan is not valid.\n"


@pytest.mark.parametrize("content", [b"", b"[]", b"\x80\x81", b"PK\x03\x04 torn", None])
def test_a_file_that_is_no_plan_is_named(tmp_path, capsys, content):
    if content is not None:
        (tmp_path / "mine").write_bytes(content)

    assert verify(EXAMPLES / "paper", tmp_path / "mine") == 1
    assert "mine" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_with_no_start_takes_the_plans(tmp_path, encoding):
    folder = shutil.copytree(EXAMPLES / "paper", tmp_path / "case")
    (folder / "pipesched.toml").write_text("horizon_hours = 183.34")
    (tmp_path / "plan.json").write_text(BEST.read_text(), encoding)

    assert verify(folder, tmp_path / "plan.json") == 0


def test_with_a_store_the_incidents_count(small_line, tmp_path, capsys):
    store = ["--store", str(tmp_path / "store")]
    main(["plan", str(small_line), "--out", str(tmp_path / "old"), *store])
    old = tmp_path / "old" / "plan.json"
    outage = ["--at", "2027-01-04T02:00", "--asset", "P1", "--until", "2027-01-04T12:00"]
    main(["replan", str(small_line), "--plan", str(old), *outage, "--out", str(tmp_path / "new"), *store])

    assert verify(small_line, old) == 0
    assert verify(small_line, old, *store) == 1
    assert verify(small_line, tmp_path / "new" / "plan.xlsx", *store) == 0
    assert "Cost against plan 2" in capsys.readouterr().out


def test_a_plan_that_may_have_started_from_a_store_points_to_it(small_line, without_suites, tmp_path, capsys):
    write_line(small_line, top="")
    (tmp_path / "plan.json").write_text('{"start": "2027-01-04T00:00Z", "steps": [], "cost": {"total": 1}}')

    assert verify(small_line, tmp_path / "plan.json") == 1
    assert "give that --store too" in capsys.readouterr().err
