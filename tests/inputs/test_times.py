import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._replan.incidents import read_time
from tests.support.planner_files import DEMAND, NOW, utc


def due(case, *cells):
    return case.put(demand=DEMAND + "".join(f'D1,diesel,5,"{cell}"\n' for cell in cells)).read()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2027-03-04 06:00", "03-04 05:00"),
        ("2027-03-04 06:00+02:00", "03-04 04:00"),
        ("2027-03-04T06:00:00.000Z", "03-04 06:00"),
        ("2027/03/04 6:00 PM", "03-04 17:00"),
        ("04.03.2027 06:00", "03-04 05:00"),
        ("Thu, 4 Mar 2027 06:00 GMT", "03-04 06:00"),
        ("March 4, 2027 12:30 am", "03-03 23:30"),
        ("20270304060000", "03-04 05:00"),
        ("46450.25", "03-04 05:00"),
        ("2027-03-04 24:00", "03-04 23:00"),
        ("2027-03-04", "03-04 23:00"),
        ("2027-03-28", "03-28 22:00"),
        ("2027-10-31 02:30+01:00", "10-31 01:30"),
    ],
)
def test_spellings_in_berlin(case, written, meant):
    assert due(case.configure(zone="Europe/Berlin"), written).values("demand", "due") == [utc(meant)]


def test_a_dotted_date_with_a_short_year(case):
    assert due(case, "21.12.26 06:00").values("demand", "due") == ["2026-12-21T06:00:00+00:00"]


def test_one_date_shows_the_order_of_the_others(case):
    reading = due(case, "03/04/2027 06:00", "03/13/2027 06:00")
    assert reading.values("demand", "due") == [utc("03-04 06:00"), utc("03-13 06:00")]


@pytest.mark.parametrize(("order", "meant"), [("dmy", "04-03 06:00"), ("mdy", "03-04 06:00")])
def test_a_date_that_reads_two_ways_needs_the_date_order(case, order, meant):
    assert "ambiguous date; set date_order under [inputs.demand]" in due(case, "03/04/2027 06:00").error
    assert case.configure(f'[inputs]\ndate_order = "{order}"').read().values("demand", "due") == [utc(meant)]


def test_both_orders_in_one_file_are_refused(case):
    assert len(due(case, "13/03/2027", "03/13/2027").errors) == 2


@pytest.mark.parametrize(
    "cell", ["2027-02-30", "2027-03-04 25:00", "06:00", "next week", "5", "4 March", "1970-01-01 00:00"]
)
def test_what_is_no_time_is_refused(case, cell):
    assert f"row 2, column due, value '{cell}'" in due(case, cell).error


@pytest.mark.parametrize("cell", ["2027-03-28 02:30", "2027-10-31 02:30"])
def test_a_time_that_the_clock_change_skips_or_repeats(case, cell):
    assert (
        "in Europe/Berlin, because of the clock change"
        in due(case.configure(zone="Europe/Berlin"), cell).error
    )


def test_a_source_on_another_clock(case):
    case.configure('[inputs.demand]\ntimezone = "America/Chicago"')
    assert due(case, "2027-03-04 06:00").values("demand", "due") == [utc("03-04 12:00")]


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("Start date;Start time;End date;End time", ""),
        ("A;B;C;D", '[inputs.maintenance]\ncolumns = { start = ["A", "B"], end = ["C", "D"] }'),
    ],
)
def test_date_and_time_in_two_columns(case, header, settings):
    rows = "P1;04.03.2027;06:00:00;04.03.2027;24:00:00\nP2;20270305;073000;00000000;000000\n"
    reading = case.configure(settings).put(maintenance=f"asset;{header}\n{rows}").read()
    assert reading.values("maintenance", "start", "end") == [
        (utc("03-04 06:00"), utc("03-05 00:00")),
        (utc("03-05 07:30"), None),
    ]


@pytest.mark.parametrize("end", ["00000000", "9999-12-31", "31.12.9999 23:59:59", "", "until further notice"])
def test_an_outage_until_further_notice(case, end):
    case.put(maintenance=f"asset,start,end\nP1,2027-03-04,{end}\n")
    assert case.read().values("maintenance", "start", "end") == [(utc("03-04 00:00"), None)]


def test_an_outage_by_its_duration(case):
    case.put(maintenance="asset,start,duration\nP1,2027-03-04 06:00,1:30\n")
    assert case.read().values("maintenance", "end") == [utc("03-04 07:30")]


def test_days_that_lost_their_midnight(case):
    case.put(
        demand="station,product,volume,start,due\nD1,jet,5,2027-03-01,2027-03-02\nD1,jet,6,2027-03-02,2027-03-03"
    )
    assert 'end_dates = "exclusive"' in case.read().warning

    reading = case.configure('[inputs]\nend_dates = "exclusive"').read()
    assert reading.values("demand", "due") == [utc("03-02 00:00"), utc("03-03 00:00")]
    assert not reading.findings


def test_a_whole_serial_number_as_an_end(case):
    assert "end_dates" in due(case, "46450").error
    case.configure('[inputs]\nend_dates = "inclusive"')
    assert case.read().values("demand", "due") == [utc("03-05 00:00")]


@pytest.mark.parametrize(
    ("header", "row", "end"),
    [
        ("date,start time,end time", "2027-03-04,07:00,15:30", "03-04 15:30"),
        ("Day,From,To", "4 Mar 2027,7am,3:30 PM", "03-04 15:30"),
        ("date,start time,end time", "2027-03-04,0700,1530", "03-04 15:30"),
        ("date,start,end", "2027-03-04,700,2400", "03-05 00:00"),
        ("date,start time,end time", "2027-03-04,07:00,06:00", "03-05 06:00"),
        ("start date,start time,end time", "2027-03-04,07:00,15:30", "03-04 15:30"),
        ("start,end", "2027-03-04 0700,4 Mar 2027 1530 hrs", "03-04 15:30"),
    ],
)
def test_one_date_for_a_start_and_an_end(case, header, row, end):
    case.put(
        maintenance=f"asset,{header}\nP1,{row}\n", demand=f"station,product,volume,{header}\nD1,jet,5,{row}\n"
    )
    reading, span = case.read(), [(utc("03-04 07:00"), utc(end))]
    assert reading.values("maintenance", "start", "end") == reading.values("demand", "start", "due") == span
    assert not reading.findings


def test_dates_with_the_month_first_show_the_decimal_mark(case):
    rows = 'station\tproduct\tvolume\tdue\nD1\tjet\t"1,801"\t3/1/2027 12:00 AM\nD2\tjet\t5\t3/13/2027\n'
    assert case.put(demand=rows).read().values("demand", "volume") == [1801, 5]
    assert "'1,801': is ambiguous" in case.put(demand=rows.replace("3/13", "13/3")).read().error


@pytest.mark.parametrize(
    "text", ["2027-03-04T06:00", "4.3.2027 06:00", "4 Mar 2027 6am", "03/04/2027 0600", "20270304T0500Z"]
)
def test_a_typed_time_is_read_as_a_tables_is(text):
    assert read_time("--at", text, "Europe/Berlin", NOW, "mdy" if "/" in text else None).isoformat() == utc(
        "03-04 05:00"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2027", "is an ambiguous date. Write the year first"),
        ("46450", "not a time"),
        ("9999-12-31", "not a time"),
    ],
)
def test_a_typed_time_that_is_in_doubt(text, cause):
    with pytest.raises(PipeschedError) as refusal:
        read_time("--at", text, "UTC", NOW)
    assert cause in str(refusal.value)
