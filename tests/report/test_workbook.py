from dataclasses import replace
from datetime import UTC, datetime, timedelta
from io import BytesIO

import openpyxl
import pytest

from benchmarks.odd_cases import random_case
from pipesched._domain.errors import InputError
from pipesched._domain.parts import Route
from pipesched._replay import replay
from pipesched._report import (
    citing_rows,
    cost_of_workbook,
    plan_from_workbook,
    render_workbook,
    start_of_workbook,
)
from tests.report.shown import known, publish, pumped, simple, two_way, with_every_part
from tests.support.cases import START, make_case, make_plan, open_tanks, step
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan

MONDAY = START.replace(tzinfo=None)


def opened(shown):
    return openpyxl.load_workbook(BytesIO(render_workbook(shown)))


def read(book, case):
    saved = BytesIO()
    book.save(saved)
    return plan_from_workbook(saved.getvalue(), "mine.xlsx", case)


def edited(shown, **cells):
    book = opened(shown)
    for name, value in cells.items():
        book["Steps"][name] = value
    return read(book, shown.case)


def assert_comes_back(shown):
    plan = read(opened(shown), shown.case)
    played = replay(shown.case, plan)
    assert played.faults == () and played.cost.total == pytest.approx(shown.replay.cost.total)
    ends = [step.end for step in shown.plan.steps if step.injections]
    assert [step.end for step in plan.steps] == pytest.approx(ends, abs=1e-6)
    assert len(plan.shipments) == len(shown.plan.shipments)


def test_dates_and_numbers_are_real_and_headers_frozen():
    book = opened(simple(case={"timezone": "Asia/Tokyo"}))

    start, end = MONDAY + timedelta(hours=9), MONDAY + timedelta(hours=24)
    assert [cell.value for cell in book["Orders"][2]] == ["S", "pump", "B-001", "B", start, end, 150, 10]
    assert {sheet.freeze_panes for sheet in book} == {"A2", "C2"}


def test_there_is_a_sheet_for_each_view():
    assert " ".join(opened(with_every_part("x")).sheetnames) == (
        "Summary Batches Steps Shipments Orders Shortages Changes Measurements Interfaces Linefill Tanks "
        "Tank levels Segments Operations Outages Warnings Inputs Batches as written"
    )


@pytest.mark.parametrize("name", ["paper-trucks.best", "month.best", "branched.cyclic", "min-rates.cyclic"])
def test_a_known_plan_comes_back(name):
    assert_comes_back(known(name))


@pytest.mark.parametrize("seed", range(8))
def test_any_plan_comes_back(seed):
    case = random_case(seed)
    assert_comes_back(publish(case, random_plan(case, seed)))


def test_the_hour_that_the_clocks_repeat_comes_back():
    case = make_case(start=datetime(2027, 10, 31, tzinfo=UTC), timezone="Europe/Berlin", tanks=open_tanks())
    plan = make_plan(step(0.5, 1.25, "S A 5", "M A 5"), step(1.5, 3, "S A 5", "M A 5"))
    shown = publish(case, replace(plan, start=case.start))

    assert_comes_back(shown)
    assert start_of_workbook(render_workbook(shown), "plan.xlsx") == case.start
    with pytest.raises(InputError, match=r"row 2, column Start.*clock change.*02:30\+02:00"):
        edited(shown, B2=datetime.fromisoformat("2027-10-31 02:30"))


def test_an_edit_changes_the_cost():
    shown = simple()
    played = replay(shown.case, edited(shown, G4=30, G5="30", E5=" m "))

    assert played.faults == () and played.cost.shortage == pytest.approx(20 * 1000)
    assert cost_of_workbook(render_workbook(shown), "plan.xlsx") == 0


def test_an_edit_that_breaks_a_rule_is_for_the_replay_to_name():
    shown = simple()

    assert not replay(shown.case, edited(shown, G2=140, G3=140)).valid


def test_rows_may_be_sorted_and_columns_and_titles_added():
    shown = simple()
    book = opened(shown)
    book["Steps"].move_range("A2:H2", rows=6)
    book["Steps"].insert_cols(3)
    book["Steps"].insert_rows(1)
    book["Steps"]["A1"], book["Steps"]["C2"], book["Steps"]["C12"] = "My copy", "Note", "ask the depot"

    assert read(book, shown.case).steps == shown.plan.steps


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"G2": "1,500"}, "row 2, column Volume, value '1,500': is not a number"),
        ({"G2": "1.500"}, "row 2, column Volume, value '1.500': is not a number"),
        ({"G2": -1}, "row 2, column Volume, value '-1': is below zero"),
        ({"G2": "=G3"}, "row 2, column Volume, value '=G3': is a formula that was never worked out"),
        ({"G3": None}, "row 3, column Volume: is blank"),
        ({"E3": "Q"}, "row 3, column Station, value 'Q': is not one of E, M and S"),
        ({"B2": "04/01/2027"}, "row 2, column Start, value '04/01/2027': is not a date"),
        ({"C2": MONDAY - timedelta(hours=1)}, "row 2, column End, value '2027-01-03 23:00:00': is before"),
        ({"C3": MONDAY + timedelta(hours=9)}, "give all rows of step 1 the same"),
        ({"G1": "Amount"}, "row 1, column Volume: the heading is missing"),
        ({"G1": "Volume (bbl)"}, "is in bbl, but the case is in m3"),
        ({"B1": "Start (Mars/Olympus)"}, "is not a time zone"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(cells, message):
    with pytest.raises(InputError) as refusal:
        edited(simple(), **cells)

    assert "mine.xlsx, sheet Steps" in str(refusal.value) and message in str(refusal.value)


def test_another_workbook_or_a_torn_one_is_refused():
    with pytest.raises(InputError, match="has no sheet Steps"):
        read(openpyxl.Workbook(), make_case())
    with pytest.raises(InputError, match="is not a whole workbook"):
        plan_from_workbook(render_workbook(simple())[:900], "mine.xlsx", make_case())


@pytest.mark.parametrize("text", ["=1+1", "{=SUM(A1)}", "https://example.com/", "<r><t>&</r>", "007 (a)"])
def test_users_text_stays_text(text):
    shown = with_every_part(text)
    book = opened(shown)

    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert book["Shipments"]["A2"].value == text
    plan = plan_from_workbook(render_workbook(shown), "plan.xlsx", shown.case)
    assert (plan.steps, plan.shipments) == (shown.plan.steps, shown.plan.shipments)


@pytest.mark.parametrize("seed", range(4))
def test_a_networks_plan_comes_back_with_its_segments_and_passes(seed):
    shown = publish(case := random_network(seed), random_plan(case, seed))
    played = replay(case, read(opened(shown), case))

    assert played.faults == () and played.cost.total == pytest.approx(shown.replay.cost.total)


def test_passes_and_pumps_are_rows_and_a_network_needs_each_rows_segment():
    for shown in (two_way(), pumped()):
        assert read(opened(shown), shown.case).steps == shown.plan.steps
    with pytest.raises(InputError, match=r"row 2, column Segment.*is blank"):
        edited(two_way(), I2=None)


def test_a_fault_names_its_rows_though_the_sheet_is_sorted_otherwise():
    shown = simple(case={"routes": [Route("R", "S", "M", max_per_day=1)]})
    book = opened(shown)
    book["Steps"].move_range("A2:H3", rows=6)
    book["Steps"]["F9"] = "C"
    book["Shipments"].append(["R", "A", 5, MONDAY])
    book.save(saved := BytesIO())
    cite = citing_rows(saved.getvalue(), "mine.xlsx", shown.case)

    faults = replay(shown.case, read(book, shown.case)).faults

    assert {cite(fault).partition(":")[0] for fault in faults} == {
        "sheet Steps, row 9",
        "sheet Shipments, row 2",
    }


def test_the_layout_of_the_first_release_still_reads():
    book, until = openpyxl.Workbook(), MONDAY + timedelta(hours=6)
    steps, summary = book.create_sheet("Steps"), book.create_sheet("Summary")
    times = ["Start (Europe/Berlin)", "End (Europe/Berlin)"]
    steps.append(["Step", *times, "Action", "Station", "Product", "Volume (m3)", "Batch"])
    steps.append([1, MONDAY + timedelta(hours=1), until, "pump", "S", "B", 50])
    steps.append([1, MONDAY + timedelta(hours=1), until, "receive", "M", "A", 50])
    for row in (("Plan start", until), ("Time zone", "Europe/Berlin"), ("Total cost", 12.5)):
        summary.append(row)
    book.save(saved := BytesIO())

    assert read(book, make_case()).steps == (step(0, 5, "S B 50", "M A 50"),)
    assert start_of_workbook(saved.getvalue(), "old.xlsx") == START + timedelta(hours=5)
    assert cost_of_workbook(saved.getvalue(), "old.xlsx") == 12.5
