import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pipesched
from pipesched import Pipeline
from pipesched._ingest import TABLES
from tests.support.sheets import BatchesSheet
from tests.support.small_line import BAD_DEMAND, BEST_COST, write_line

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "api.md").read_text()
QUICK = 'work_limit = 1\naim = "cheapest"'  # spares each search the loading of Numba


@pytest.fixture
def paper(without_suites):
    return Pipeline.read(ROOT / "examples" / "paper")


def test_the_examples_in_the_docs_run(small_line, without_suites, tmp_path, monkeypatch, capsys):
    write_line(tmp_path / "my-line", search=QUICK)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", PAGE.replace("time_limit=10", "work_limit=1"), re.DOTALL)
    names, before = {}, sorted(tmp_path.rglob("*"))

    for block in blocks[:-1]:
        exec(block, names)
    assert sorted(tmp_path.rglob("*")) == before
    exec(blocks[-1], names)

    # A tenth more is 15 short at 1,000, unless the plan adapts: 10 more of A at 3, and 5 of B at 2.
    totals = {"base": 310.0, "as_is": 15310.0, "adapted": 350.0, "stopped": 310.0}
    lines = capsys.readouterr().out.splitlines()
    assert lines == [str(totals), "150.0", f"{BEST_COST:.2f} {{}}", "True ()"]


def test_the_example_in_the_readme_runs(without_suites, tmp_path, monkeypatch, capsys):
    write_line(tmp_path / "north", search=QUICK)
    monkeypatch.chdir(tmp_path)
    [block] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)

    exec(block.replace("time_limit=10", "work_limit=1"), {})

    assert re.search(r"total +310.0* +350.0*", capsys.readouterr().out)


def test_a_path_may_start_at_home_and_a_case_is_not_taken_for_a_plan(without_suites, monkeypatch):
    monkeypatch.setenv("HOME", str(ROOT))

    with pytest.raises(TypeError, match="base is a Pipeline, not a Schedule"):
        pipesched.compare(base=Pipeline.read("~/examples/paper"))


def test_every_public_name_is_documented():
    members = [name for kind in (Pipeline, pipesched.Schedule, pipesched.Chart) for name in vars(kind)]

    for name in (*pipesched.__all__, *members):
        assert name.startswith("_") or re.search(rf"[`.]{name}\b", PAGE), name
    assert all(getattr(pipesched, name) for name in pipesched.__all__)


@pytest.mark.parametrize("name", ["paper-trucks", "barrels", "branched"])
def test_a_case_made_from_its_own_frames_is_the_same_case(name, without_suites, tmp_path):
    line = Pipeline.read(ROOT / "examples" / name, now="2027-01-04 06:00")
    case = line._inputs.case
    settings = {key: getattr(case, key) for key in ("name", "start", "timezone", "volume_unit", "currency")}

    copy = Pipeline(horizon_hours=case.horizon, **settings, **{table: line.table(table) for table in TABLES})
    copy.write(tmp_path)

    assert copy._inputs.case == case
    assert Pipeline.read(tmp_path)._inputs.case.tanks == case.tanks


def test_a_changed_copy_keeps_the_other_tables_as_they_were_read(tmp_path, without_suites):
    folder = write_line(tmp_path / "north", more='[inputs.demand]\nvolume_unit = "bbl"')
    line = Pipeline.read(folder)
    shutil.rmtree(folder)

    copy = line.changed(demand=line.table("demand").iloc[:1], interfaces=None, search={"seed": 3})

    assert copy.table("demand").volume.tolist() == [pytest.approx(15.8987, abs=1e-4)]  # converted once
    assert (len(copy.table("interfaces")), len(copy.table("supply")), len(line.table("demand"))) == (0, 2, 2)
    assert (copy._inputs.run.settings.search.seed, copy._inputs.run.settings.search.work_limit) == (3, 1)


def test_a_longer_horizon_reads_calendars_again_and_keeps_given_tables(tmp_path, without_suites):
    folder = write_line(tmp_path / "north")
    event = "UID:1\nSUMMARY:P1\nDTSTART:20270104T010000Z\nDTEND:20270104T020000Z\nRRULE:FREQ=DAILY"
    (folder / "maintenance.ics").write_text(
        f"BEGIN:VCALENDAR\nBEGIN:VEVENT\n{event}\nEND:VEVENT\nEND:VCALENDAR\n"
    )
    line = Pipeline.read(folder)

    longer = line.changed(demand=line.table("demand").iloc[:1]).changed(horizon_hours=96)

    assert [len(each.table("maintenance")) for each in (line, longer)] == [2, 4]
    assert (len(longer.table("demand")), longer.warnings) == (1, ())


def test_frames_are_read_in_any_of_pandas_types(tmp_path, without_suites):
    line = Pipeline.read(write_line(tmp_path / "north", top='start = 2027-01-04\ntimezone = "Asia/Tokyo"'))
    demand = pd.DataFrame(
        {
            "Depot": pd.Categorical(["E", "E"]),
            "product": pd.array(["A", "B"], dtype="string"),
            "volume": np.array([0.1, 2], dtype="float32"),
            "due": [pd.Timestamp("2027-01-05 06:00"), pd.NaT],
            "penalty": pd.array([None, 7], dtype="Int64"),
        }
    ).set_index(["Depot", "product"])

    rows = line.changed(demand=demand)._inputs.case.demand

    assert [(row.product, row.volume, row.due, row.penalty) for row in rows] == [
        ("A", 0.1, 30, None),
        ("B", 2, 48, 7),
    ]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"demand": pd.DataFrame({"station": ["E", "X"], "product": "A", "volume": 1})}, "demand, row 2,"),
        ({"products": pd.DataFrame({"product": ["A"]})}, "demand.csv, row 3, column product"),
        ({"demand": None}, "demand: is missing"),
        ({"demand": [1]}, "demand: is a list, not a DataFrame"),
        ({"demands": None}, "did you mean 'demand'"),
        ({"search": {"sead": 1}}, "search.sead: is not a setting; did you mean seed"),
    ],
)
def test_a_bad_change_is_refused_with_its_place(small_line, without_suites, parts, message):
    with pytest.raises(pipesched.InputError, match=message):
        Pipeline.read(small_line).changed(**parts)


def test_the_tables_of_a_plan_agree_with_each_other(paper):
    plan = paper.verify(ROOT / "tests" / "plans" / "paper.best.json")
    tanks, levels = paper.table("tanks").set_index(["station", "product"]), plan.tank_levels

    assert plan.costs["total"] == plan.verdict.cost.total == pytest.approx(plan.costs.drop("total").sum())
    assert plan.batches.volume.sum() == pytest.approx(plan.deliveries.volume.sum())
    assert plan.orders.volume.sum() == pytest.approx(2 * plan.batches.volume.sum())
    assert plan.orders.end.max() == plan.verdict.finish
    assert levels.iloc[0].to_dict() == tanks.level.to_dict()
    assert (levels.index[0], levels.index[-1]) == (paper.start, paper.end)
    assert plan.shortages.empty and plan.shipments.empty and plan.changes_from(plan).empty
    assert plan.batch_graph(end="2027-01-06")._repr_png_()[0].startswith(b"\x89PNG")


def test_a_plan_that_a_changed_case_cannot_run_still_shows(paper, tmp_path):
    plan = paper.verify(ROOT / "tests" / "plans" / "paper.best.json")

    broken = paper.changed(maintenance=pd.DataFrame({"asset": ["S1"], "start": paper.start})).verify(plan)
    broken.write(tmp_path)

    assert "S1" in broken.verdict.faults[0] and "cannot be run" in repr(broken)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_second_replan_keeps_the_first_outage(tmp_path, without_suites):
    tanks = "station,product,level\nE,A,0\n"
    base = Pipeline.read(write_line(tmp_path / "north", search=QUICK, tanks=tanks)).solve()

    first = base.replan(at="2027-01-04 05:00", asset="P1", until="2027-01-05 06:00")
    second = first.replan(at="2027-01-05 08:00", asset="S")

    assert second.batches.volume.sum() == pytest.approx(70)  # 5 hours and then 2, at 10 an hour
    assert second.shortages.set_index("product").most_owed.to_dict() == pytest.approx({"A": 30, "B": 50})
    assert set(second.changes_from(base).query("action == 'pump'").old_volume.round()) == {150}
    assert second.tank_chart("E", "A").png().startswith(b"\x89PNG")


def test_check_gives_the_findings_that_plan_raises(tmp_path):
    folder = write_line(tmp_path / "north", demand=BAD_DEMAND)

    with pytest.raises(pipesched.InputError) as raised:
        pipesched.plan(folder, tmp_path / "out")

    assert pipesched.check(folder) == raised.value.findings
    assert {finding.row for finding in raised.value.findings if finding.severity == "error"} == {2, 3}


def test_an_unknown_aim_is_named(small_line, without_suites):
    with pytest.raises(pipesched.PipeschedError, match=r"aim: .* 'steady' or 'cheapest'"):
        Pipeline.read(small_line).solve(aim="fastest")


def test_a_limit_that_makes_no_sense_is_named(small_line, tmp_path):
    with pytest.raises(pipesched.PipeschedError, match="time_limit"):
        pipesched.plan(small_line, tmp_path / "out", time_limit=-1)


def test_a_workbook_is_edited_as_the_command_does(paper, tmp_path):
    paper.verify(ROOT / "tests" / "plans" / "paper.best.json").write(tmp_path)
    sheet = BatchesSheet((tmp_path / "plan.xlsx").read_bytes())
    sheet.set(batch := sheet.ids[-1], "Firm", "yes").save(tmp_path / "edited.xlsx")

    edited = paper.edit(tmp_path / "edited.xlsx")

    assert edited.notes[0].startswith(f"{batch} is firm") and edited.costs.total == pytest.approx(8250)
