import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipesched._ingest.quantities import parse_number, value_of


def demand(delimiter, *volumes, heading="volume"):
    rows = [("station", "product", heading), *(("D1", "diesel", volume) for volume in volumes)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("delimiter", "written", "meant"),
    [
        (";", ["1.250,5"], [1250.5]),
        (",", ['"12,500"', '"1,204,000"'], [12500, 1204000]),
        (",", ["12 500"], [12500]),
        (",", ["12'500"], [12500]),
        (";", ["12\u202f500,25"], [12500.25]),
        (";", ["7,5", "12.500"], [7.5, 12500]),
        (",", ["12.500"], [12.5]),
        ("\t", ["0.125", "1.25E3"], [0.125, 1250]),
        (",", ["\uff11\uff12", "125 m3"], [12, 125]),
    ],
)
def test_spellings(case, delimiter, written, meant):
    assert case.put(demand=demand(delimiter, *written)).read().values("demand", "volume") == meant


@pytest.mark.parametrize(("mark", "meant"), [(",", 12500), (".", 12.5)])
def test_a_number_that_reads_two_ways_needs_the_decimal_mark(case, mark, meant):
    error = case.put(demand=demand(";", "12.500")).read().error
    assert "row 2, column volume, value '12.500': is ambiguous" in error and "decimal" in error

    case.configure(f'[inputs.demand]\ndecimal = "{mark}"')
    assert case.read().values("demand", "volume") == [meant]


def test_two_decimal_marks_in_a_column_are_refused(case):
    assert "row 4" in case.put(demand=demand(";", "1,5", "2,5", "3.5")).read().error


@pytest.mark.parametrize("cell", ["NaN", "inf", "#REF!", "1e999", "5\u00b2", "1.2.3", "12 5", "5 t"])
def test_what_is_no_volume_is_refused_at_its_cell(case, cell):
    reading = case.put(demand=demand(",", "10", cell)).read()
    assert reading.error.startswith("demand.csv, row 3, column volume")
    assert reading.findings[0].value == cell


@pytest.mark.parametrize(
    ("unit", "cubic_metres"),
    [("bbl", 15.8987294928), ("kbbl", 15898.7294928), ("litres", 0.1), ("gallons", 0.3785411784)],
)
def test_a_unit_from_the_heading_the_cell_or_the_settings(case, unit, cubic_metres):
    readings = [
        case.put(demand=demand(",", "100", heading=f"Volume ({unit})")).read(),
        case.put(demand=demand(",", f"100 {unit}")).read(),
        case.put(demand=f"station,product,volume,UoM\nD1,diesel,100,{unit}\n").read(),
        case.put(demand=f"station,product,volume\n,,{unit}\nD1,diesel,100\n").read(),
        case.put(demand=demand(",", "100")).configure(f'[inputs.demand]\nvolume_unit = "{unit}"').read(),
    ]
    assert [reading.values("demand", "volume") for reading in readings] == [[cubic_metres]] * 5


def test_rates_per_day(case):
    case.put(depots="station,max_rate (m3/d)\nD1,240\nD2,\n").configure('[inputs.sources]\nrate_per = "day"')
    assert case.read().values("sources", "max_rate") == [50]
    assert case.read().values("depots", "max_rate") == [10, None]


def test_a_price_follows_its_volume_unit(case):
    case.put(demand="station,product,volume,penalty\nD1,diesel,3000,0.5\n")
    case.configure('[inputs.demand]\nvolume_unit = "litres"')
    assert case.read().values("demand", "volume", "penalty") == [(3, 500)]


def test_a_unit_named_only_in_a_title_must_be_set(case):
    case.put(demand="Demand in litres\n" + demand(",", "2000"))
    assert "speaks of litres" in case.read().error and "volume_unit" in case.read().error
    assert case.configure('[inputs]\nvolume_unit = "m3"').read().values("demand", "volume") == [2000]


def test_a_segment_by_length_and_diameter(case):
    case.put(segments="segment,from,to,length_km,Inner diameter (mm)\nP1,Refinery,D1,8,400\n")
    assert case.read().values("segments", "volume") == [pytest.approx(math.pi * 0.2**2 * 8000)]

    case.put(segments="segment,from,to,length,diameter_in\nP1,Refinery,D1,8,16\n")
    assert "needs a unit of length" in case.read().error


@pytest.mark.parametrize("headings", ["OD (in),WT (in)", "outside_diameter_in,Wall thickness (in)"])
def test_a_segment_by_outside_diameter_and_wall(case, headings):
    case.put(segments=f"segment,from,to,length_km,{headings}\nP1,Refinery,D1,8,16,0.5\n")
    assert case.read().values("segments", "volume") == [pytest.approx(math.pi * (7.5 * 0.0254) ** 2 * 8000)]

    case.put(segments=f"segment,from,to,length_km,{headings}\nP1,Refinery,D1,8,16,\n")
    assert "without the wall's thickness" in case.read().error


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 10**13), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]))
def test_any_grouping_gives_the_number_back(digits, places, marks):
    number = digits / 10**places
    text = f"{number:,.{places}f}".translate(str.maketrans(",.", marks)).replace("_", "")
    parsed = parse_number(text)
    assert value_of(parsed, marks[1], "") == number
    assert parsed.ambiguous or value_of(parsed, None, "") == number
