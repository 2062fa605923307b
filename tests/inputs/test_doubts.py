"""Units and time zones in headings, titles and cell formats: honoured or refused, never passed over."""

import io
from datetime import date, datetime

import pytest
import xlsxwriter
from openpyxl.comments import Comment
from openpyxl.styles import Font

from tests.support.planner_files import utc, workbook

BARREL = 0.158987294928
ORDER = "station,product,volume,due\nD1,diesel,800,2027-03-04 06:00\n"
HEADER = ["station", "product", "volume"]


def mapped(case, heading, settings=""):
    case.configure(f'[inputs.demand]\ncolumns = {{ volume = "{heading}" }}\n{settings}')
    return case.put(demand=f'station,product,"{heading}"\nD1,diesel,800\n').read()


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        ("Nominated", 1),
        ("Qty (confirmed)", 1),
        ("Menge (m3 @ 15°C)", 1),
        ("Nominated (net bbl)", BARREL),
        ("Barrels nominated", BARREL),
        ("nominatedBbl", BARREL),
        ("Litres", 0.001),
        ("nom_kbbl", 1000 * BARREL),
    ],
)
def test_the_unit_of_a_mapped_heading_is_honoured(case, heading, size):
    reading = mapped(case, heading)
    assert reading.values("demand", "volume") == [pytest.approx(800 * size)] and not reading.findings


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "Nominated (Mbbl)",
            "Nominated MMbbl",
            "Nominated (gpm)",
            "Nominated %",
            "Nominated (drums)",
            "Tonnes",
        ),
        *("QTY_MT", "Qty t", "Qty in thousands", "Qty ('000)", "Qty x1000 (m3)", "BPD", "Qty per day"),
    ],
)
def test_or_it_is_refused(case, heading):
    assert f"row 2, column {heading}" in mapped(case, heading).error


@pytest.mark.parametrize(
    ("heading", "rate"),
    [("Available (%)", 400), ("Available %", 400), ("Flow (gpm)", 11.356235352), ("Daily m3", 50 / 24)],
)
def test_a_mapped_rate(case, heading, rate):
    case.configure(f'[inputs.maintenance]\ncolumns = {{ max_rate = "{heading}" }}')
    case.put(maintenance=f"asset,start,{heading}\nP1,2027-03-04,50\n")
    assert case.read().values("maintenance", "max_rate") == [pytest.approx(rate)]


def test_a_level_in_percent_is_refused(case):
    case.configure('[inputs.tanks]\ncolumns = { level = "level %" }\nvolume_unit = "m3"')
    assert "'%' is not a volume unit" in case.put(tanks="station,product,level %\nD1,jet,50\n").read().error


@pytest.mark.parametrize("heading", ["Volume (Mbbl)", "volume_mbbl"])
def test_the_setting_settles_a_unit_of_two_sizes(case, heading):
    case.put(demand=ORDER.replace("volume", heading))
    assert "a thousand to some" in case.configure('[inputs.demand]\nvolume_unit = "bbl"').read().error
    case.configure('[inputs.demand]\nvolume_unit = "kbbl"')
    assert case.read().values("demand", "volume") == [pytest.approx(800_000 * BARREL)]


@pytest.mark.parametrize(
    ("heading", "cell"), [("Max BPH", '"2,800"'), ("max_rate", '"2,800 bph"'), ("Max (bbl/d)", "67200 bbl")]
)
def test_a_rate_in_barrels(case, heading, cell):
    case.put(sources=f"station,{heading}\nRefinery,{cell}\n")
    assert case.read().values("sources", "max_rate") == [pytest.approx(2800 * BARREL)]


@pytest.mark.parametrize(
    "title",
    [
        *(
            "Demand (Mbbl)",
            "Demand (kbd)",
            "Demand in thousand barrels",
            "Figures in thousands",
            "Demand in MT",
        ),
        *(
            "Demand (Barrels per Day)",
            "Demand ('000 m3)",
            "Demand (000s)",
            "Unit: t",
            "Demand (m3/d)",
            "BBLS",
        ),
        *("# all in gallons", "Metric tons", "Demand x 1000", "Demand [1000 m3]", "Demand / Mm3"),
        *(
            "All times are UTC",
            "Times in Eastern Time",
            "Time zone: Europe/Berlin",
            "Demand (CET)",
            "London time",
        ),
    ],
)
def test_a_title_that_changes_what_the_rows_mean(case, title):
    case.configure(zone="America/Chicago").put(demand=f"{title}\n{ORDER}")
    assert f"row 1, value {title!r}: speaks of" in case.read().error
    assert not case.configure('[inputs.demand]\nvolume_unit = "m3"\ntimezone = "UTC"').read().errors


@pytest.mark.parametrize(
    "title",
    [
        *("Demand in m3", "Demand (cubic metres)", "Billings MT terminal", "Central region: demand in March"),
        *("Printed 2027-02-28 06:00 UTC", "All times Central", "Times are local", "Demand per day (draft)"),
        *("Business unit: North", "Report 10000 of 2027", "Delivery time windows", "Times in CST"),
    ],
)
def test_a_title_that_does_not(case, title):
    assert not case.configure(zone="America/Chicago").put(demand=f"{title}\n{ORDER}").read().findings


@pytest.mark.parametrize("title", ["Volumes in drums", "Cancelled orders"])
def test_a_title_that_may(case, title):
    assert f"row 1, value {title!r}" in case.put(demand=f"{title}\n{ORDER}").read().warning


def test_a_unit_in_a_footnote_a_sheets_name_or_a_column_that_is_not_read(case):
    assert "speaks of barrels" in case.put(demand=f"{ORDER}\nAll volumes in barrels\n").read().error
    case.file("demand.xlsx", workbook({"March (kbbl)": [HEADER, ["D1", "jet", 5]]}))
    assert "speaks of kbbl" in case.read().error
    case.put(demand=ORDER, sources="station,max_rate,UoM\nRefinery,1200,bph\n")
    assert "column UoM, value 'bph': is a unit" in case.read().error


def test_a_title_of_daily_rates(case):
    case.put(sources="Limits in m3 per day\nstation,max_rate\nRefinery,240\n")
    assert "set rate_per" in case.read().error
    assert case.configure('[inputs.sources]\nrate_per = "day"').read().values("sources", "max_rate") == [10]


@pytest.mark.parametrize(
    "heading", ["Start (Central Time)", "Start (CT)", "Start CST", "Start (Houston time)"]
)
def test_a_zone_in_a_heading(case, heading):
    case.put(maintenance=f"asset,{heading}\nP1,2027-03-04 06:00\n")
    assert 'set timezone = "America/Chicago"' in case.read().error
    for zone, settings in (("America/Chicago", ""), ("UTC", '[inputs]\ntimezone = "America/Chicago"')):
        assert case.configure(settings, zone=zone).read().values("maintenance", "start") == [
            utc("03-04 12:00")
        ]


@pytest.mark.parametrize("heading", ["Begins (Zulu)", "begins_utc", "Begins GMT", "UTC begins"])
def test_a_zone_in_a_mapped_heading(case, heading):
    case.configure(f'[inputs.maintenance]\ncolumns = {{ start = "{heading}" }}', zone="Asia/Tokyo")
    case.put(maintenance=f"asset,{heading}\nP1,2027-03-04 06:00\n")
    assert case.read().values("maintenance", "start") == [utc("03-04 06:00")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,Start (HQ)\nP1,2027-03-04 06:00", "says 'HQ', which is not understood"),
        (
            "asset,Start (UTC),End\nP1,2027-03-04 06:00,2027-03-05 06:00",
            "the other times are read in Asia/Tokyo",
        ),
        ("asset,start,TZ\nP1,2027-03-04 06:00,UTC", "value 'UTC': is a unit or a time zone"),
    ],
)
def test_times_that_may_be_on_another_clock(case, text, cause):
    assert cause in str(case.configure(zone="Asia/Tokyo").put(maintenance=text).read().findings[0])


@pytest.mark.parametrize(
    ("remark", "day"), [("dd/mm/yyyy", "04-03"), ("MM/DD/YYYY hh:mm, local time", "03-04")]
)
def test_a_heading_that_shows_the_date_order(case, remark, day):
    reading = case.put(maintenance=f'asset,"Start ({remark})"\nP1,03/04/2027 06:00\n').read()
    assert reading.values("maintenance", "start") == [utc(f"{day} 06:00")] and not reading.findings


def styled(case, rows, cells, **style):
    def change(sheet):
        for cell in (cell for row in sheet[cells] for cell in row):
            for name, value in style.items():
                setattr(cell, name, value)

    return case.file("demand.xlsx", workbook({"demand": rows}, change)).read()


@pytest.mark.parametrize(
    ("number_format", "volume"),
    [
        ('0 "bbl"', 800 * BARREL),
        ('#,##0.0" bbl";[Red]-#,##0.0" bbl"', 800 * BARREL),
        (r"General\ \b\b\l", 800 * BARREL),
        ("0 [$bbl]", 800 * BARREL),
        ('0.0," kbbl"', 800 * BARREL),
        ('0 "m³"', 800),
        ('0.0,"k"', 800),
        ('_(* #,##0_);_(* \\(#,##0\\);_(* "-"??_);_(@_)', 800),
        ("[$-409]#,##0.00", 800),
        (r"#\ ##0", 800),
        ("0.00E+00", 800),
    ],
)
def test_a_unit_in_a_cells_format(case, number_format, volume):
    reading = styled(case, [HEADER, ["D1", "jet", 800]], "C2:C2", number_format=number_format)
    assert reading.values("demand", "volume") == [pytest.approx(volume)] and not reading.findings


@pytest.mark.parametrize(
    ("heading", "number_format"), [("volume", '0 "t"'), ("volume", '0"k"'), ("Volume (m3)", '0 "bbl"')]
)
def test_a_format_that_cannot_be_honoured(case, heading, number_format):
    rows = [[*HEADER[:2], heading], ["D1", "jet", 800]]
    assert (
        f"row 2, column {heading}, value '800 "
        in styled(case, rows, "C2:C2", number_format=number_format).error
    )


def test_a_currency_format(case):
    rows = [[*HEADER, "penalty ($/l)"], ["D1", "jet", 800, 2]]
    assert styled(case, rows, "D2:D2", number_format='"$"#,##0.00').values("demand", "penalty") == [2000]
    assert "is shown in €" in styled(case, rows, "D2:D2", number_format="0.00 [$€-407]").warning


def test_a_format_that_shows_a_month_or_a_zone(case):
    rows = [[*HEADER[:2], date(2027, 3, 1), date(2027, 4, 1)], ["D1", "jet", 31, 30]]
    reading = styled(case, rows, "C1:D1", number_format="mmm-yy")
    assert reading.values("demand", "due") == [utc("04-01 00:00"), utc("05-01 00:00")]

    rows = [[*HEADER, "due"], ["D1", "jet", 8, datetime.fromisoformat("2027-03-04 06:00")]]
    reading = styled(case.configure(zone="Asia/Tokyo"), rows, "D2:D2", number_format='yyyy-mm-dd hh:mm "UTC"')
    assert reading.values("demand", "due") == [utc("03-04 06:00")]


@pytest.mark.parametrize(
    ("cells", "volumes", "cause"), [("A3:C3", [8], "is left out"), ("C3:C3", [8, 5], "was read")]
)
def test_what_is_struck_through(case, cells, volumes, cause):
    reading = styled(case, [HEADER, ["D1", "jet", 8], ["D2", "jet", 5]], cells, font=Font(strike=True))
    assert reading.values("demand", "volume") == volumes
    assert "row 3" in reading.warning and "struck through" in reading.warning and cause in reading.warning


@pytest.mark.parametrize(
    ("write", "outcome"),
    [
        (
            lambda book, sheet: sheet.write_formula("C2", "=400*2"),
            "'=400*2': is a formula that was never worked out",
        ),
        (lambda book, sheet: sheet.write_formula("C2", "=400*2", None, 800), 800),
        (lambda book, sheet: sheet.write("C2", 0), 0),
        (
            lambda book, sheet: sheet.write_rich_string(
                "C2", book.add_format({"font_strikeout": 1}), "800", " 500"
            ),
            "'800 500': is partly struck through",
        ),
        (lambda book, sheet: sheet.write_rich_string("C2", book.add_format({"bold": 1}), "8", "00"), 800),
    ],
)
@pytest.mark.parametrize("options", [{}, {"constant_memory": True}], ids=["shared", "inline"])
def test_a_workbook_that_a_program_wrote(case, write, outcome, options):
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, options) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", HEADER)
        sheet.write_row("A2", ["D1", "jet"])
        write(book, sheet)
    reading = case.file("demand.xlsx", output.getvalue()).read()
    assert (
        outcome in reading.error
        if isinstance(outcome, str)
        else reading.values("demand", "volume") == [outcome]
    )


@pytest.mark.parametrize(
    ("title", "said"),
    [
        ("Page 1 of 3", "only a part"),
        ("Top 100 rows", "only a part"),
        ("Filter: Terminal = D1", "only a part"),
        ("Cumulative volumes", "whole volumes"),
        ("All times local to Houston", "time zone that is not known"),
        *((title, None) for title in ("Page 1 of 1", "Daily nominations", "All times in local time")),
    ],
)
def test_a_title_that_may_change_what_the_rows_mean(case, title, said):
    reading = case.put(demand=f"{title}\n{ORDER}").read()
    assert reading.values("demand", "volume") == [800]
    assert said in reading.warning if said else not reading.findings


@pytest.mark.parametrize("title", ["Volumes \u00d710\u00b3", "Volumes in ML", "k m3"])
def test_a_title_that_scales_the_volumes(case, title):
    assert "set volume_unit" in case.put(demand=f"{title}\n{ORDER}").read().error


def test_a_daily_volume_over_several_days(case):
    text = "Figures are per day\nstation,product,volume,start,due\nD1,diesel,800,2027-03-01,2027-03-0{}\n"
    assert not case.put(demand=text.format(1)).read().findings
    assert "whole volumes" in case.put(demand=text.format(7)).read().warning
    assert not case.configure('[inputs]\nvolume_unit = "m3"').read().findings


def test_a_mapped_heading_that_may_not_be_the_whole_volume(case):
    assert "whole volumes" in mapped(case, "Cumulative volume").warning
    assert mapped(case, "Volume k").errors


def test_a_closing_count_must_not_be_above_the_rows(case):
    assert "counts more rows than the 1 above" in case.put(demand=f"{ORDER}(5 rows)\n").read().error
    assert not case.put(demand=f"{ORDER}(1 row)\n").read().findings


@pytest.mark.parametrize(("heading", "cell"), [("Active", "No"), ("State", "Void"), ("Notes", "do not ship")])
def test_a_column_that_is_not_read_may_call_a_row_off(case, heading, cell):
    reading = case.put(demand=f"station,product,volume,{heading}\nD1,diesel,800,{cell}\n").read()
    assert not reading.errors and f"value '{cell}': may call the row off" in reading.warnings[0]


@pytest.mark.parametrize(
    ("text", "warnings"), [("cancelled by shipper", 1), ("in barrels", 1), ("per Jo", 0)]
)
def test_a_comment_on_a_cell(case, text, warnings):
    def comment(sheet):
        sheet["C2"].comment = Comment(text, "planner")

    reading = case.file("demand.xlsx", workbook({"demand": [HEADER, ["D1", "diesel", 800]]}, comment)).read()
    assert reading.values("demand", "volume") == [800]
    assert [f"row 2, value '{text}'" in warning for warning in reading.warnings] == [True] * warnings
