"""From a changed Batches sheet to what the planner wishes, and to the sketch that the search starts from."""

from datetime import datetime, timedelta

import pytest

from pipesched._domain.errors import InputError
from pipesched._domain.parts import FirmBatch, FirmDelivery, Interface, Product
from pipesched._replan.edit.sketch import sketch
from pipesched._replan.edit.wishes import find_wishes
from pipesched._replay import name_batches, replay
from tests.support.cases import START, make_case, open_tanks
from tests.support.sheets import ALTERNATING, BatchesSheet

CASE = make_case(horizon=60, tanks=open_tanks(), products=[Product("C", 25, 300)])


def clock(hour):
    return (START + timedelta(hours=hour)).replace(tzinfo=None)


def wished(sheet, case=CASE, now=0.0):
    read = sheet.read(case)
    return find_wishes(case, read, replay(case, read.plan.until(now)), now, 7)


def sketched(sheet, case=CASE, now=0.0):
    """Like "B 100, C 80"."""
    plan = name_batches(case, ALTERNATING)
    start, _ = sketch(case, plan, replay(case, plan), now, wished(sheet, case, now).batches)
    return ", ".join(f"{batch.product} {batch.volume:.0f}" for batch in replay(case, start).batches)


@pytest.fixture(scope="module")
def written():
    return BatchesSheet.of(CASE, ALTERNATING).content()


@pytest.fixture
def sheet(written):
    return BatchesSheet(written)


def test_each_batch_has_a_row_with_its_times_and_what_depots_take(sheet):
    row = [cell.value for cell in sheet.page[3]]

    assert replay(CASE, ALTERNATING).valid
    assert sheet.ids == ["A-L1", "B-001", "C-002", "B-003", "C-004", "B-005", "C-006"]
    assert row[:6] == ["B-001", "B", "S", 100, clock(0), clock(10)]
    assert row[8:12] == [clock(10), 50, clock(25), 50]


def test_a_sheet_that_is_left_alone_or_typed_again_asks_for_nothing(sheet):
    wishes = wished(sheet.set("B-003", "Volume", 100.004).set("B-003", "Start", clock(20.01)))

    assert (wishes.batches, wishes.deliveries, wishes.findings) == ([], [], [])


@pytest.mark.parametrize(
    ("edit", "pumped"),
    [
        (lambda s: s.set("B-003", "Firm", "x"), "B 100, C 100, B 100, C 100, B 100, C 100"),
        (lambda s: s.set("B-003", "Volume", 130), "B 100, C 100, B 130, C 100, B 70, C 100"),
        (lambda s: s.set("B-003", "Start", clock(23)), "B 100, C 130, B 100, C 70, B 100, C 100"),
        (lambda s: s.delete("B-003"), "B 100, C 200, B 200, C 100"),
        (lambda s: s.set("B-003", "Volume", 0), "B 100, C 200, B 200, C 100"),
        (lambda s: s.add("C-002", Product="A", Volume=20), "B 100, C 100, A 20, B 100, C 100, B 100, C 80"),
    ],
)
def test_other_batches_give_way_and_each_product_soon_catches_up(sheet, edit, pumped):
    assert sketched(edit(sheet)) == pumped


def test_a_row_that_is_moved_goes_behind_the_one_above_it(sheet):
    (wish,) = wished(sheet.move("C-006", "B-001")).batches

    assert (wish.name, wish.moves, wish.after, wish.start) == ("C-006", True, "B-001", None)


def test_a_new_batch_gets_an_id_and_spacers_where_it_may_not_touch():
    case = make_case(horizon=60, tanks=open_tanks(), interfaces=[Interface("C", "A", forbidden=True)])
    sheet = BatchesSheet.of(case, ALTERNATING).add("C-002", Product="A", Volume=20)

    assert wished(sheet, case).batches[0].name == "A-007"
    assert [part[0] for part in sketched(sheet, case).split(", ")] == list("BCBABCBC")


def test_the_past_is_left_as_it_was(sheet):
    assert sketched(sheet.set("B-003", "Volume", 60), now=25).startswith("B 100, C 100, B 60, C")


def test_a_depots_volume_is_fixed_with_its_batch(sheet):
    wishes = wished(sheet.set("B-003", "M volume", 20).set("A-L1", "E volume", 150))

    assert [wish.name for wish in wishes.batches] == ["B-003"]
    assert wishes.deliveries == [FirmDelivery("A-L1", "E", 150, True), FirmDelivery("B-003", "M", 20, True)]


def test_what_is_firm_comes_back_firm_until_its_mark_is_cleared():
    firm = {
        "firm_batches": (
            FirmBatch("F", "S", "B", 100, 17, 23, True),
            FirmBatch("X", "S", "A", 0, 5, 9, True),
        ),
        "firm_deliveries": (FirmDelivery("F", "M", 50, True),),
    }
    case = make_case(horizon=60, tanks=open_tanks(), **firm)
    sheet = BatchesSheet.of(case, ALTERNATING)

    kept = wished(sheet, case)
    assert [(w.name, w.volume, *w.window) for w in kept.batches] == [("X", 0, 5, 9), ("F", 100, 17, 23)]
    assert tuple(kept.deliveries) == case.firm_deliveries
    released = wished(sheet.set("F", "Firm", None).delete("X"), case)
    assert (released.batches, released.deliveries) == ([], [])


@pytest.mark.parametrize(
    ("edit", "now", "told"),
    [
        (lambda s: s.set("B-003", "Volume", "lots"), 0, "row 5.*Volume.*is not a number"),
        (lambda s: s.set("B-003", "Volume", None), 0, "row 5.*Volume.*is blank"),
        (lambda s: s.set("B-003", "Product", "Z"), 0, "is not one of A, B and C"),
        (lambda s: s.set("C-004", "Volume", 20), 0, "under the min_batch of C"),
        (lambda s: s.set("C-004", "Volume", 400), 0, "over the max_batch of C"),
        (lambda s: s.set("B-003", "Firm", "maybe"), 0, "neither yes nor no"),
        (lambda s: s.set("B-003", "Batch", "B-001"), 0, "stands in row 3 too"),
        (lambda s: s.set("B-003", "Start", datetime.fromisoformat("2028-01-01")), 0, "after the plan's end"),
        (lambda s: s.set("B-003", "M volume", 120), 0, "more than its volume"),
        (lambda s: s.set("B-005", "Start", clock(20)), 25, "is before 2027-01-05 01:00"),
        (lambda s: s.set("B-003", "Volume", 40), 25, "less than the 50.00 pumped"),
        (lambda s: s.set("B-001", "Volume", 140), 25, "B-001 has ended"),
        (lambda s: s.set("B-001", "M volume", 10), 25, "less than the 50.00 taken"),
        (lambda s: s.delete("B-003"), 25, "B-003 has begun"),
        (lambda s: s.delete("A-L1"), 0, "already in the line"),
        (lambda s: s.page.delete_cols(10), 0, "M volume.*the heading is missing"),
        (lambda s: [s.move(name, "A-L1") for name in s.ids[2:]], 0, "seem to have been sorted"),
    ],
)
def test_what_cannot_be_meant_or_done_is_refused_with_its_place(sheet, edit, now, told):
    edit(sheet)

    with pytest.raises(InputError, match=f"plan.xlsx, sheet Batches.*{told}"):
        wished(sheet, now=now)


def test_a_batch_of_the_cases_table_is_changed_only_there():
    case = make_case(horizon=60, tanks=open_tanks(), firm_batches=(FirmBatch("F", "S", "B", 100, 17, 23),))

    with pytest.raises(InputError, match="table `batches`"):
        wished(BatchesSheet.of(case, ALTERNATING).set("F", "Volume", 90), case)


def test_a_cell_that_is_not_read_gets_a_warning(sheet):
    wishes = wished(sheet.set("B-003", "End", clock(33)).set("B-005", "M arrival", clock(1)))

    assert [(f.severity, f.row) for f in wishes.findings] == [("warning", 5), ("warning", 7)]


def test_a_sum_under_the_volumes_and_a_heading_in_capitals_change_nothing(sheet):
    sheet.page["D1"] = "VOLUME (M3)"
    sheet.page.append(["Total", None, None, 600])

    assert wished(sheet).batches == []
