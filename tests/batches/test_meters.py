"""A metered progress corrects the linefill and the times. RUNNING pumps 150 of B at 10 an hour, then C."""

from dataclasses import replace

import pytest

from pipesched._ingest import pull
from pipesched._replan import readings_of
from pipesched._replan.records import Reading
from pipesched._replan.revise import situation
from pipesched._replay import replay
from pipesched._settings import load_settings
from tests.support.nights import RUNNING, Nights, at, running_case, volumes
from tests.support.small_line import write_line


def meter(product, volume, hour):
    return Reading("meters", "S", ((product, volume),), at(hour))


def after(reading, hour, nights=None):
    request = (nights or Nights(running_case(), RUNNING)).request(hour)
    return situation(replace(request, readings=(*request.readings, reading)))


@pytest.mark.parametrize(
    ("volume", "line", "at_e", "told"),
    [(40, "B 60, A 40", 60, "2.0 h behind"), (70, "B 90, A 10", 90, "1.0 h ahead")],
)
def test_the_line_and_the_arrivals_follow_the_meter(volume, line, at_e, told):
    carried = after(meter("B", volume, 6), 8)
    case = carried.position.whole()

    assert (volumes(case.linefill["P1"]), case.tanks["E", "A"].level) == (line, pytest.approx(at_e))
    assert told in carried.findings[0].message
    played = replay(case, carried.before.remaining)
    assert played.valid and played.arrivals[0].hour == pytest.approx((100 - at_e) / 10)


def test_a_batch_may_overrun():
    case = after(meter("B", 160, 16), 17).position.whole()

    assert (volumes(case.linefill["P1"]), case.tanks["M", "B"].level) == ("C 10, B 90", pytest.approx(60))


@pytest.mark.parametrize(
    ("reading", "why"),
    [(meter("B", 400, 6), "only 150"), (meter("A", 40, 6), "no such batch"), (meter("B", 5, -3), "later")],
)
def test_a_reading_that_fits_no_batch_is_not_used(reading, why):
    carried = after(reading, 8)

    assert volumes(carried.position.case.linefill["P1"]) == "B 80, A 20"
    assert [why in finding.message for finding in carried.findings] == [True]


def test_a_reading_is_used_once():
    nights, reading = Nights(running_case(), RUNNING), meter("B", 40, 6)
    (edition,) = nights.editions
    nights.editions = (replace(edition, ledger=replace(edition.ledger, readings=after(reading, 8).readings)),)

    assert volumes(after(reading, 8, nights).position.case.linefill["P1"]) == "B 80, A 20"


def test_the_tables_latest_row_is_the_reading(tmp_path):
    rows = "Source,Product,Pumped,Time\nS,B,40,2027-01-04 06:00\nS,B,10,2027-01-04 02:00\n"
    folder = write_line(tmp_path, top="", meters=rows)

    snapshot = pull(folder, load_settings(folder), now=at(8))

    assert [row for row in readings_of(snapshot) if row.table == "meters"] == [meter("B", 40, 6)]
