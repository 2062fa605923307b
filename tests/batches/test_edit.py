"""An edit from the sheet to a plan in force, through the real search."""

import json
import re
import shutil
import subprocess
from datetime import timedelta
from itertools import accumulate, cycle, pairwise

import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import FirmBatch, Source
from pipesched._replan.edit.retime import edit_lines, retime
from pipesched._replan.records import Request
from pipesched._replay import name_batches, replay
from pipesched._settings import Settings
from pipesched._solver.solution import SearchSummary, solution_of
from pipesched._stages.edit import keep_edit
from pipesched._store import Store
from tests.replay.test_networks import network, through
from tests.support.cases import (
    EXAMPLES,
    START,
    make_case,
    make_plan,
    open_tanks,
    order,
    step,
)
from tests.support.nights import QUICK
from tests.support.sheets import ALTERNATING, BatchesSheet
from tests.support.small_line import write_line

LINE = "North line"


def test_a_deletion_and_a_depots_volume_are_kept_and_the_shortage_is_told():
    demand = [order("M", "B", 150, 60), order("E", "C", 100, 60), order("E", "B", 100, 60)]
    firm = (FirmBatch("F", "S", "C", 100, 10, 10),)
    case = make_case(horizon=60, tanks=open_tanks(), demand=demand, firm_batches=firm)
    sheet = BatchesSheet.of(case, ALTERNATING).delete("B-002").delete("B-004").set("B-001", "M volume", 70)
    request = Request(case, now=START - timedelta(hours=1))

    revision = retime(request, sheet.read(case), Settings(horizon_hours=60, search=QUICK))

    played = replay(revision.case, revision.solution.plan)
    assert played.valid and played.unheld == ()
    assert [(b.name, b.volume) for b in played.batches if b.product == "B"] == [("B-001", pytest.approx(100))]
    assert played.taken["B-001", "M"] == pytest.approx(70)
    assert "B-002 is deleted." in revision.edit and "USD, mostly in shortage:" in revision.edit[-2]
    assert "the edit may not have to leave so much short" in revision.findings[-1].message
    assert revision.edit[-1] == (
        "It leaves M short of B by up to 80.00 m3 from 2027-01-06 12:00 UTC; "
        "E short of B by up to 70.00 m3 from 2027-01-06 12:00 UTC."
    )


def test_the_batches_that_give_way_are_told_but_not_those_that_hardly_change():
    case = make_case(horizon=60, tanks=open_tanks())

    def played(*sizes):
        hours = [0, *accumulate(size / 10 for size in sizes)]
        rows = zip(pairwise(hours), cycle("BC"), sizes, strict=False)
        steps = [step(*span, f"S {product} {size}", f"E A {size}") for span, product, size in rows]
        return replay(case, name_batches(case, make_plan(*steps)))

    told = list(edit_lines(case, played(30, 30, 20, 10), case, played(40, 20, 20.1)))

    assert told[1] == (
        "Around it, B-001 is 10.00 m3 larger; C-002 is 10.00 m3 smaller and starts 1.0 h later; "
        "C-004 is dropped."
    )


def edited(case, sheet, search=QUICK):
    request = Request(case, now=case.start - timedelta(hours=1))
    return keep_edit(request, sheet.read(case), Settings(horizon_hours=case.horizon, search=search), None)


def pumped(revision, name):
    played = replay(revision.case, revision.solution.plan)
    assert played.valid and played.unheld == ()
    return next((batch.station, round(batch.volume)) for batch in played.batches if batch.name == name)


def test_on_a_network_a_batch_is_resized_and_one_is_added_at_a_source_that_stood_idle():
    case = network(horizon=60)
    plan = make_plan(through(0, "N", "B"), through(5, "N", "C"), through(10, "N", "B"))
    sheet = BatchesSheet.of(case, plan).set("C-002", "Volume", 35)
    sheet.add("B-003", Batch="new", Product="C", Source="S", Volume=40, Start="2027-01-05 06:00")

    revision = edited(case, sheet)

    assert (pumped(revision, "C-002"), pumped(revision, "new")) == (("N", 35), ("S", 40))


def test_what_a_second_source_adds_to_a_batch_can_be_resized():
    case = make_case(horizon=40, sources=[Source("S", 10), Source("M", 10)], tanks=open_tanks())
    plan = make_plan(step(0, 10, "S B 100", "E A 100"), step(10, 15, "S B 50", "E A 50"))
    plan = make_plan(*plan.steps, step(15, 19, "M B 40", "E A 40"))
    sheet = BatchesSheet.of(case, plan)

    revision = edited(case, sheet.set(name := sheet.ids[-1], "Volume", 30))

    assert sheet.cell(name, "Source").value == "M" and pumped(revision, name) == ("M", 30)


def test_a_workbook_that_was_not_saved_is_told_from_an_edit():
    case = make_case(horizon=60, tanks=open_tanks())

    same = edited(case, BatchesSheet.of(case, ALTERNATING))

    assert same.edit[0] == "Nothing is changed in the sheet Batches." and same.findings == ()


def test_a_plan_that_only_stops_before_a_fault_is_not_given_out_as_the_edit(monkeypatch):
    case = make_case(horizon=60, tanks=open_tanks(), demand=[order("E", "C", 150, 60)])
    head = ALTERNATING.until(10)
    out_of_time = solution_of(head, replay(case, head), 0.0, SearchSummary("time limit", 1.0, 0.0, None))
    monkeypatch.setattr("pipesched._replan.edit.retime.solve", lambda *_, **__: out_of_time)

    with pytest.raises(PipeschedError, match="The best stops at 2027-01-04 10:00"):
        edited(case, BatchesSheet.of(case, ALTERNATING).delete("B-005"))


@pytest.mark.cluster
def test_an_edit_is_tried_put_in_force_and_still_firm_the_next_night(pipesched, small_line, tmp_path):
    tanks = "station,product,level\nE,A,0\nE,B,0\n"
    write_line(small_line, top="", search="work_limit = 2", tanks=tanks)
    store, edited = tmp_path / "store", tmp_path / "edited.xlsx"

    def run(command, *arguments, out, hour=1):
        flags = "--store", store, "--out", tmp_path / out, "--now", f"2027-01-04T{hour:02}:00"
        return pipesched(command, small_line, *arguments, *flags)

    def volume_of(batch):
        result = Store(store).record(LINE).result
        return next(b.volume for b in replay(result.case, result.plan).batches if b.name == batch)

    def pumping_cost(out):
        steps = json.loads((tmp_path / out / "plan.json").read_text())["steps"]
        return sum({"A": 3, "B": 2}[row["product"]] * row["volume"] for s in steps for row in s["injections"])

    assert run("plan", out="first", hour=0)[0] == 0
    sheet = BatchesSheet((tmp_path / "first" / "plan.xlsx").read_bytes())
    sheet.set("B-001", "Volume", 2000).save(edited)
    status, _, errors = run("edit", edited, out="refused")
    assert status == 1 and "S can pump only" in errors and not (tmp_path / "refused" / "plan.json").exists()

    sheet.set("B-001", "Volume", 200).save(edited)
    assert "run `pipesched edit`" in pipesched("verify", small_line, edited, "--store", store)[2]
    status, printed, _ = run("edit", edited, "--dry-run", out="tried")
    assert status == 0 and "B-001 is firm: 200.00 m3" in printed
    more = float(re.search(r"costs (\S+) USD", printed)[1])
    assert 0 < more == pytest.approx(pumping_cost("tried") - pumping_cost("first"), abs=0.01)
    assert "It leaves nobody short." in printed and Store(store).in_force(LINE).version == 1

    assert "plan 2 is in force" in run("edit", tmp_path / "tried" / "plan.xlsx", out="kept")[1]
    tried, kept = (json.loads((tmp_path / out / "plan.json").read_text()) for out in ("tried", "kept"))
    assert kept["cost"] == pytest.approx(tried["cost"]) and kept["unheld"] == []
    assert b"B-001 is firm" in (tmp_path / "kept" / "report.html").read_bytes()
    assert "comes from plan 1, but plan 2 is in force" in run("edit", edited, out="stale")[2]

    assert run("plan", out="next", hour=5)[0] == 0
    result = Store(store).record(LINE).result
    assert [row.name for row in result.case.firm_batches] == ["B-001"]
    assert not replay(result.case, result.plan).unheld
    assert volume_of("B-001") == pytest.approx(200, abs=10 * result.case.tolerance)  # as the rule forgives


MACRO = """<?xml version="1.0" encoding="UTF-8"?>
<script:module xmlns:script="http://openoffice.org/2000/script"
  script:name="Module1" script:language="StarBasic">
Sub Change
  On Error GoTo Done
  Dim how(0) As New com.sun.star.beans.PropertyValue
  how(0).Name = "Hidden" : how(0).Value = True
  book = StarDesktop.loadComponentFromURL("{url}", "_blank", 0, how())
  book.Sheets.getByName("Batches").getCellByPosition(3, {row}).Value = {volume}
  book.store()
  book.close(True)
Done:
  StarDesktop.terminate()
End Sub
</script:module>
"""


@pytest.mark.cluster
def test_an_edit_made_in_libreoffice_comes_back_as_a_valid_plan_that_keeps_it(pipesched, tmp_path):
    case, book, profile = EXAMPLES / "barrels", tmp_path / "edited.xlsx", tmp_path / "profile"
    before = "--now", "2027-06-01T00:00"
    assert pipesched("plan", case, "--out", tmp_path / "first", "--work-limit", 10, *before)[0] == 0
    sheet = BatchesSheet(shutil.copy(tmp_path / "first" / "plan.xlsx", book).read_bytes())
    pumped = [name for name in sheet.ids if sheet.cell(name, "Source").value]
    batch = pumped[len(pumped) // 2]
    volume = round(0.9 * sheet.cell(batch, "Volume").value)
    office = ["soffice", f"-env:UserInstallation={profile.as_uri()}", "--headless"]
    subprocess.run([*office, "--terminate_after_init"], check=True, timeout=300)
    macro = MACRO.format(url=book.as_uri(), row=sheet.ids.index(batch) + 1, volume=volume)
    (profile / "user/basic/Standard/Module1.xba").write_text(macro)
    subprocess.run([*office, "macro:///Standard.Module1.Change"], check=True, timeout=300)

    status, printed, errors = pipesched(
        "edit", case, book, "--out", tmp_path / "new", "--work-limit", 10, *before
    )

    assert status == 0 and printed.count("is firm") == 1, errors
    assert pipesched("verify", case, tmp_path / "new" / "plan.json")[0] == 0
    steps = json.loads((tmp_path / "new" / "plan.json").read_text())["steps"]
    rows = [row for step in steps for row in step["injections"] if row["batch"] == batch]
    assert sum(row["volume"] for row in rows) == pytest.approx(volume)
