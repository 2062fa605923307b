import io
import json
import random
import re
import zipfile
from datetime import date, datetime, time
from decimal import Decimal

import pandas
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.support.planner_files import CLEAN, calendar, utc, workbook

HEADER = ["station", "product", "volume", "due"]
DUE = datetime.fromisoformat("2027-03-04 06:00")
ROWS = [["D1", "diesel", 10.5, DUE], ["D1", "jet", 20, DUE]]
ORDERS = [("D1", "diesel", 10.5, utc("03-04 06:00")), ("D1", "jet", 20, utc("03-04 06:00"))]
FRAME = pandas.DataFrame(ROWS, columns=HEADER)
RECORDS = json.loads(FRAME.to_json(orient="records", date_format="iso"))


def orders(case, name, content):
    return case.file(name, content).read().values("demand", *HEADER)


def xls(rows):
    book, output = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet1")
    for at, row in enumerate(rows):
        for column, value in enumerate(row):
            style = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm" if value == DUE else "General")
            sheet.write(at, column, value, style)
    book.save(output)
    return output.getvalue()


def repacked(data, change):
    output = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(output, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return output.getvalue()


FILES = {
    "demand.csv": FRAME.to_csv(index=False).encode(),
    "demand.xlsx": workbook({"Sheet1": [HEADER, *ROWS]}),
    "demand.xls": xls([HEADER, *ROWS]),
    "demand.parquet": FRAME.assign(volume=[Decimal("10.5"), Decimal(20)]).to_parquet(),
    "demand.json": json.dumps({"count": 2, "items": RECORDS}).encode(),
    "demand.jsonl": "".join(json.dumps(record) + "\n" for record in RECORDS).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format(case, name):
    assert orders(case, name, FILES[name]) == ORDERS


@pytest.mark.parametrize("orient", ["records", "split", "columns"])
def test_json_as_a_data_frame_saves_it(case, orient):
    assert orders(case, "demand.json", FRAME.to_json(orient=orient, date_format="iso")) == ORDERS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps({"items": RECORDS, "next": "?page=2"}), "one page of several"),
        (json.dumps({"firm": RECORDS, "forecast": RECORDS}), "set records"),
        ('[{"station": "D1", "product": "jet", "volume": 1, "volume": 2}]', "'volume' twice"),
        ('[{"station": "D1", "product": "jet", "volume": NaN}]', "is not a number"),
        ('[{"station": "D1", "product": "jet", "volume": true}]', "is not a number"),
        ("[" * 5000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_json_at_fault(case, text, cause):
    assert cause in case.file("demand.json", text).read().error


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_text_that_calls_itself_a_workbook_in_any_encoding(case, encoding):
    case.put(products="product\ndiesel\njet\nHeizöl\n")
    text = "station\tproduct\tvolume\r\nD1\tHeizöl\t5\r\n"
    assert orders(case, "demand.xls", text.encode(encoding)) == [("D1", "Heizöl", 5, None)]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Gasóleo"),
        ("cp1251", "Дизельное топливо"),
        ("cp1251", "Виме Вепоба"),
        ("cp932", "ジェット燃料"),
    ],
)
def test_a_code_page_that_nothing_confirms_is_named(case, encoding, name):
    reading = case.put(products=f"product\ndiesel\njet\n{name}\n".encode(encoding)).read()
    assert name in reading.values("products", "product") and f"was read as {encoding}" in reading.warning


def test_the_encoding_can_be_set(case):
    case.put(products="product\ndiesel\njet\nŁódź\n".encode("cp1250")).configure(
        '[inputs.products]\nencoding = "cp1250"'
    )
    assert "Łódź" in case.read().values("products", "product") and not case.read().findings


def test_one_workbook_with_a_sheet_for_each_table(case):
    clean = case.read().tables
    for table in CLEAN:
        (case.folder / f"{table}.csv").unlink()
    sheets = {table.title(): [line.split(",") for line in text.split()] for table, text in CLEAN.items()}
    reading = case.file("line.xlsx", workbook({"Notes": [["Week 9"]], **sheets})).read()
    assert reading.tables == clean and not reading.findings


def test_merged_labels_are_filled_down(case):
    content = workbook({"demand": [HEADER, *ROWS]}, lambda sheet: sheet.merge_cells("A2:A3"))
    assert orders(case, "demand.xlsx", content) == ORDERS


def test_a_merged_volume_is_not(case):
    case.file("demand.xlsx", workbook({"demand": [HEADER, *ROWS]}, lambda sheet: sheet.merge_cells("C2:C3")))
    assert "sheet demand, row 3, column volume, value '10.5': is merged" in case.read().error


def test_dates_counted_from_1904(case):
    content = workbook(
        {"demand": [HEADER, *ROWS]}, lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904)
    )
    assert orders(case, "demand.xlsx", content) == ORDERS


@pytest.mark.parametrize("size", [b"A1", b"A1:XFD1048576"])
def test_a_wrong_stored_sheet_size(case, size):
    content = repacked(FILES["demand.xlsx"], lambda xml: re.sub(rb'(?<=dimension ref=")[^"]+', size, xml))
    assert orders(case, "demand.xlsx", content) == ORDERS


@pytest.mark.parametrize(("cell", "cause"), [("#REF!", "spreadsheet error"), ("=1+1", "never worked out")])
def test_a_cell_without_a_value_is_not_a_blank(case, cell, cause):
    case.file("sources.xlsx", workbook({"a": [["station", "max_rate", "min_rate"], ["Refinery", 9, cell]]}))
    assert cause in case.read().error


def test_cells_mean_what_their_format_shows(case):
    rows = [
        ["asset", "Start date", "Start time", "end", "max_rate"],
        ["P1", DUE.date(), time(6), date(2027, 3, 5), 0.25],
    ]
    case.file(
        "maintenance.xlsx", workbook({"a": rows}, lambda sheet: setattr(sheet["E2"], "number_format", "0%"))
    )
    assert case.read().values("maintenance", "start", "end", "max_rate") == [
        (utc("03-04 06:00"), utc("03-06 00:00"), 200)
    ]


def test_a_hidden_row_is_read_and_named(case):
    content = workbook({"a": [HEADER, *ROWS]}, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert orders(case, "demand.xlsx", content) == ORDERS and "row 3: is hidden" in case.read().warning


def test_a_sheet_that_defines_xml_entities_is_refused(case):
    declared = b'<!DOCTYPE worksheet [<!ENTITY a "b">]><worksheet'
    content = repacked(FILES["demand.xlsx"], lambda xml: xml.replace(b"<worksheet", declared))
    assert "is not a whole workbook" in case.file("demand.xlsx", content).read().error


def test_two_sheets_that_could_be_the_table(case):
    case.file("demand.xlsx", workbook({"Old": [HEADER], "New": [HEADER, *ROWS]}))
    assert "set sheet under [inputs.demand]" in case.read().error
    assert case.configure('[inputs.demand]\nsheet = "new"').read().values("demand", *HEADER) == ORDERS


@pytest.mark.parametrize("name", ["demand.xlsx", "demand.xls", "demand.parquet", "demand.json"])
def test_a_file_cut_short(case, name):
    assert case.file(name, FILES[name][: len(FILES[name]) // 2]).read().error.startswith(name)


@pytest.mark.parametrize("name", [*FILES, "maintenance.ics"])
def test_damage_gives_findings_and_never_an_exception(case, name):
    event = "UID:1|SUMMARY:P1 50%|DTSTART;TZID=Europe/Berlin:20270302T080000|DURATION:PT8H"
    event += "|RRULE:FREQ=WEEKLY;BYDAY=TU"
    whole, chance = FILES.get(name) or calendar(event).encode(), random.Random(name)
    refused = 0
    for _ in range(30):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(len(whole))] = chance.choice(b'\x00\xff\n",;:=-09A')
        refused += bool(case.file(name, bytes(damaged)).read().errors)
    assert refused


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('MIME-Version: 1.0\r\nContent-Type: multipart/related; boundary="x"\r\n\r\n--x\r\n<table>', "MHTML"),
        ("From: <Saved by Blink>\nSubject: Orders\nMIME-Version: 1.0\n".encode("utf-16"), "MHTML"),
        (
            '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
            "Excel 2003",
        ),
        ("%PDF-1.7\n", "PDF"),
    ],
    ids=["mhtml", "mhtml in utf-16", "xml", "pdf"],
)
def test_another_format_under_a_workbooks_name(case, content, name):
    assert name in case.file("demand.xls", content).read().error
