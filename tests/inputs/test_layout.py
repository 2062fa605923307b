import pytest

from tests.support.planner_files import CLEAN, utc

HEADER, FIRST, SECOND = "station,product,volume\n", "D1,diesel,10\n", "D2,jet,20\n"
ORDERS = [("D1", "diesel", 10), ("D2", "jet", 20)]


def orders(reading):
    return reading.values("demand", "station", "product", "volume")


@pytest.mark.parametrize(
    "text",
    [
        f"Demand, week 9\nPrinted 2027-02-28\n\n{HEADER}\n{FIRST},,\n{SECOND}Total,,30\n",
        f"{HEADER}{FIRST}D1,Total,10\n{HEADER}{SECOND}Grand total,,30\n",
        f"{HEADER},,-\n{SECOND}# checked\n{FIRST}",
        f'{HEADER}="D1",diesel,10\n{SECOND}',
        f"sep=|\n{HEADER}{FIRST}{SECOND}".replace(",", "|"),
        " Station , PRODUCT ,Volume,\r D1 , Diesel ,10,\rd2,JET,20,",
        'Qty,Depot,Grade,Notes\n10,D1,diesel,"two\nlines"\n20,\x1b[32mD2\x1b[0m,jet,\n',
    ],
)
def test_the_same_as_the_clean_table(case, text):
    reading = case.put(demand=text).read()
    assert orders(reading) == ORDERS and not reading.findings


def test_a_row_with_a_cell_too_many_is_refused_and_the_others_stay(case):
    reading = case.put(demand=f"{HEADER}{FIRST}{SECOND}D2,jet,8,000\n").read()
    assert reading.error.startswith("demand.csv, row 4, value 'D2,jet,8,000': has 4 cells")
    assert len(reading.tables["demand"]) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'{HEADER}D1,"diesel,10\n{SECOND}', "row 2: has a quote that is never closed"),
        (f"{FIRST}{HEADER}{SECOND}", "row 1: looks like a row of the table"),
        (f"{HEADER}{FIRST}{SECOND}D1,jet,1\nD2,di", "row 5: stops after 2 of 3 cells"),
        ("station,product,volume,volume\nD1,jet,1,2\n", "could each be volume"),
        ("station,product,volume,penalty\nD2,jet,8,050\n", "value '8,050': looks like one number"),
        ("station,product,volume,notes\nD2,jet,8,000\n", "value '8,000': looks like one number"),
        ("station,volume\nD1,1\n", "has no column product"),
        ("station,product,volume,penalyt\nD1,jet,1,2\n", "looks like penalty"),
        ("station,product,volume,Termin\nD1,jet,1,2027-03-04\n", "looks like due"),
        ("<!DOCTYPE html><p>Sign in", "is a web page"),
    ],
)
def test_a_layout_at_fault(case, text, cause):
    assert cause in case.put(demand=text).read().error


def test_headings_in_any_case_and_spacing(case):
    assert case.put(sources="STATION,Max Rate\nRefinery,7\n").read().values("sources", "max_rate") == [7]


def test_a_column_that_is_not_read_is_named(case):
    case.put(demand="station,product,volume,customer\nD1,jet,1,Acme\n")
    assert "not read: customer" in case.read().warning
    assert not case.configure('[inputs.demand]\nignore_columns = ["Customer"]').read().findings


def test_a_first_row_that_holds_a_unit_is_a_row(case):
    assert case.put(products="product,sold in\ndiesel,m3\njet,m3\n").read().values("products", "product") == [
        "diesel",
        "jet",
    ]


def test_a_title_and_a_total_around_one_column(case):
    case.put(products="Product\n\nproduct\ndiesel\njet\nTotal\n")
    assert case.read().values("products", "product") == ["diesel", "jet"]


def test_an_optional_table_with_settings_may_still_be_absent(case):
    assert "no file is named after it" in case.configure('[inputs.maintenance]\nasset = "P1"').read().warning
    assert "cannot be read" in case.configure('[inputs.maintenance]\npath = "gone.ics"').read().error


def test_the_users_own_headings_names_and_constants(case):
    case.put(demand="Lager;Menge\nNord;10\n").configure(
        '[inputs.demand]\ncolumns = { station = "Lager", volume = "Menge" }\n'
        'names = { Nord = "D1" }\nvalues = { product = "diesel" }'
    )
    assert orders(case.read()) == ORDERS[:1]


def test_names_that_look_like_something_else_stay_text(case):
    case.put(**{table: text.replace("D1", "007").replace("jet", "95") for table, text in CLEAN.items()})
    case.put(products="product\nNA\n95\ndiesel\nnull\n", demand=f"{HEADER}007,NA,1\n007,95,2\n007,null,3\n")
    assert orders(case.read()) == [("007", "95", 2), ("007", "NA", 1), ("007", "null", 3)]

    assert "is taken for '007'" in case.put(demand=f"{HEADER}7,NA,1\n").read().warning


def test_markup_and_formulas_stay_text(case):
    case.put(
        products="product\ndiesel\njet\n<b>x</b>\n",
        maintenance="asset,start,description\nP1,2027-03-04,=1+1\n",
    )
    assert "<b>x</b>" in case.read().values("products", "product")
    assert case.read().values("maintenance", "description") == ["=1+1"]


def test_the_same_order_twice_counts_twice_with_a_warning(case):
    reading = case.put(demand=HEADER + FIRST + SECOND + FIRST).read()
    assert reading.warning == "demand.csv, row 4: is a duplicate of row 2; both count"
    assert len(orders(reading)) == 3


def test_the_same_outage_twice(case):
    case.put(maintenance="asset,start,id,description\nP1,2027-03-04,1,Pig\nP1,2027-03-04 00:00,2,Pigging\n")
    assert "row 3: is a duplicate of row 2" in case.read().warning


@pytest.mark.parametrize("days", ["2027-03-01,2027-03-02", "01.03.2027,02.03.2027", "46447,46448"])
def test_a_column_for_each_day(case, days):
    case.put(demand=f"station,product,{days},Total\nD1,diesel,10,11,21\nD2,jet,,20,20\nTotal,,10,31,41\n")
    assert case.read().values("demand", "station", "volume", "start", "due") == [
        ("D1", 10, utc("03-01 00:00"), utc("03-02 00:00")),
        ("D1", 11, utc("03-02 00:00"), utc("03-03 00:00")),
        ("D2", 20, utc("03-02 00:00"), utc("03-03 00:00")),
    ]


@pytest.mark.parametrize(
    "text",
    ["station,Diesel,JET (m3)\nD1,10,-\nD2,,20\nTotal,10,20\n", "product,D1,D2\ndiesel,10,\njet,0,20\n"],
)
def test_a_column_for_each_product_or_station(case, text):
    assert orders(case.put(demand=text).read()) == ORDERS


def test_a_misspelt_product_column_is_not_dropped(case):
    assert "did you mean 'diesel'?" in case.put(demand="station,Deisel,jet\nD1,10,20\n").read().error


def test_several_sources_feed_one_table(case):
    case.file("north/a.csv", HEADER + FIRST).file("south.txt", "station;product;volume\nD2;jet;20.000\n")
    case.configure(
        '[[inputs.demand]]\npath = "north/*.csv"\n'
        '[[inputs.demand]]\npath = "south.txt"\ndecimal = ","\nvolume_unit = "litres"'
    )
    assert orders(case.read()) == ORDERS


def test_a_misspelt_file_name_is_named(case):
    assert "if it holds maintenance" in case.put(maintainance="asset,start\n").read().warning


def test_two_files_for_one_table_are_refused(case):
    (case.folder / "demand.tsv").write_text(HEADER)
    assert "is in demand.csv and in demand.tsv" in case.read().error


NOMINATIONS = "station,product,customer,volume,due\nD2,diesel,A,800,2027-03-05\nD2,diesel,B,500,2027-03-06\n"


def nominations(case, text):
    return case.configure('[inputs.demand]\nignore_columns = ["customer"]').put(demand=text).read()


@pytest.mark.parametrize(
    "row",
    [
        "D2,diesel,Total,1300,",
        "D2,diesel,Subtotal,1300,2027-03-06",
        "D2,diesel,,1300,Total",
        'D2,diesel,Total diesel,"1,300.0",',
        "D2,diesel,Zwischensumme,1300,",
        "D2,Total,,1300,",
        "D2,,Total,1300,",
        "D2,diesel total,,1300,",
        "D2 Total,,,1300,",
        "Total,diesel,,1300,",
        ",,Grand total,1300,",
    ],
)
def test_a_total_is_passed_over(case, row):
    reading = nominations(case, f"{NOMINATIONS}{row}\n")
    assert reading.values("demand", "volume") == [800, 500] and not reading.findings
    assert str(reading.origins("demand")[0].passed_over[0]) == "a total (row 4)"


def test_subtotals_above_their_rows_and_of_one_row(case):
    text = (
        NOMINATIONS.replace("due\n", "due\nD2,diesel,Total,1300,\n")
        + "D1,jet,A,7,2027-03-05\nD1,jet,Total,7,\n"
    )
    assert nominations(case, text).values("demand", "volume") == [7, 800, 500]


@pytest.mark.parametrize("shipper", ["Total", "TOTAL", "Total Energies", "Sum Oil"])
@pytest.mark.parametrize("heading", ["shipper", "customer"])
def test_a_shipper_called_total(case, shipper, heading):
    rows = (
        f"D2,Acme,diesel,800,2027-03-06\nD2,{shipper},diesel,700,2027-03-07\nD1,{shipper},jet,5,2027-03-07\n"
    )
    reading = nominations(case, f"station,{heading},product,volume,due\n{rows}")
    assert reading.values("demand", "volume") == [5, 800, 700] and not reading.findings


@pytest.mark.parametrize(
    "row",
    ["D2,diesel,Total,1300,2027-03-07", "D2,diesel,Total,900,", "D2,diesel,All,1300,", "D2,diesel,,1300,"],
)
def test_a_row_that_may_be_a_total_counts_with_a_warning(case, row):
    reading = nominations(case, f"{NOMINATIONS}{row}\n")
    assert len(reading.values("demand", "volume")) == 3 and "may be a total" in reading.warning


def test_a_subtotal_across_days(case):
    text = "station,product,customer,2027-03-01,2027-03-02\nD2,jet,A,1,2\nD2,jet,B,3,4\nD2,jet,Total,4,6\n"
    assert sum(nominations(case, text).values("demand", "volume")) == 10


@pytest.mark.parametrize("first", ["# 4711", "#4711", "# WO 12", "Total shutdown", "Total", "---"])
@pytest.mark.parametrize("heading", ["id", "description"])
def test_an_outage_whatever_its_first_cell(case, first, heading):
    case.put(maintenance=f"{heading},asset,start\n# as agreed, see mail\n{first},P1,2027-03-04\n")
    assert case.read().values("maintenance", heading, "asset") == [(first, "P1")]


def test_a_row_that_is_commented_out_is_named(case):
    reading = case.put(demand=f"{HEADER}{FIRST}# {SECOND}").read()
    assert orders(reading) == ORDERS[:1] and "row 3, value '# D2 jet 20': begins with #" in reading.warning


@pytest.mark.parametrize("other", ["D2,jet,900,", "D2,jet,40", "D2,jet,12500,"])
def test_thousands_that_slipped_into_the_next_column(case, other):
    case.put(demand=f"station,product,volume,penalty\nD1,diesel,8,500\n{other}\n")
    assert "row 2, column volume, value '8,500': is read as 8, and 500 as penalty" in case.read().warning


@pytest.mark.parametrize(
    "rows", ["D1,diesel,800,500\nD2,jet,900,", "D1,diesel,8,500\nD2,jet,9,50\nD1,jet,7,"]
)
def test_an_ordinary_penalty_beside_blank_ones(case, rows):
    assert not case.put(demand=f"station,product,volume,penalty\n{rows}\n").read().findings


@pytest.mark.parametrize(
    "months", ["Mar-27,Apr-27", "March 2027,April 2027", "2027-03,2027-04", "03/2027,04/2027"]
)
def test_a_column_for_each_month(case, months):
    assert case.put(demand=f"station,product,{months}\nD1,jet,31,30\n").read().values(
        "demand", "start", "due"
    ) == [
        (utc("03-01 00:00"), utc("04-01 00:00")),
        (utc("04-01 00:00"), utc("05-01 00:00")),
    ]


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        ("Mar-27,Mar-28", "can be a day or a month"),
        ("2027-03-01,2027-04-01", "days apart"),
        ("01.03.2027,08.03.2027", "days apart"),
    ],
)
def test_columns_that_may_be_longer_than_a_day(case, headings, cause):
    assert cause in str(*case.put(demand=f"station,product,{headings}\nD1,jet,31,30\n").read().findings)


@pytest.mark.parametrize("content", [b"", b"\r\n", b"\xef\xbb\xbf", b",,\n"])
@pytest.mark.parametrize("table", ["tanks", "demand"])
def test_a_file_without_even_a_header(case, table, content):
    assert f"{table}.csv: is empty" in case.put(**{table: content}).read().error


def test_every_row_is_accounted_for(case):
    header = "station,product,volume,status\n"
    text = f"Week 9\n{header},,m3,\n{FIRST}# checked\n-----\n{header}"
    text += "D1,jet,4,CNCL\nD2,jet,20,\nTotal,,30,\n\nSigned\n"
    [origin] = case.put(demand=text.replace(FIRST, "D1,diesel,10,\n")).read().origins("demand")

    assert (origin.rows, origin.rows_passed_over) == (2, 8)
    assert {group.reason: group.rows for group in origin.passed_over} == {
        "above the header": (1,),
        "a row of units": (3,),
        "a comment": (5,),
        "a rule or a count of rows": (6,),
        "the header again": (7,),
        "status 'CNCL'": (8,),
        "a total": (10,),
        "a note below the table": (12,),
    }


def test_a_shipper_whose_name_holds_a_word_for_a_total_is_not_lost_in_silence(case):
    rows = "D2,A,jet,800,2027-03-07\nD2,Sum Oil,jet,800,2027-03-07\n"
    reading = case.put(demand=f"station,shipper,product,volume,due\n{rows}").read()
    assert reading.values("demand", "shipper") == ["A", "Sum Oil"] and "may be a total" in reading.warning


@pytest.mark.parametrize(
    ("last", "volumes"),
    [("Total,500", [200, 300]), ("Total,300", [200, 300, 300]), ("Total,70", [70, 200, 300])],
)
def test_a_total_under_the_shippers_history_is_no_shipper(case, last, volumes):
    read = case.put(shipper_history=f"shipper,volume\nAcme,200\nBolt,300\n{last}\n").read()

    assert sorted(read.values("shipper_history", "volume")) == volumes
