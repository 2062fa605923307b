"""The columns of networks, operations and physics: how they are read, and what is refused."""

import pytest

from pipesched._ingest import read_case, write_case
from tests.support.planner_files import CLEAN, utc

PUMP = "pump,station,segment,shutoff_head_m,rated_rate,rated_head_m,efficiency\n"
PIPES = "segment,from,to,volume,length_km,diameter_mm\nP1,Refinery,D1,1000,8,400\nP2,D1,D2,500,4,400\n"
PHYSICS = {
    "segments": PIPES,
    "products": "product,density_kg_m3,viscosity_cst\ndiesel,845,4\njet,800,1.5\n",
    "pumps": PUMP + "A,Refinery,P1,300,800,200,0.8\n",
}
REVERSIBLE = "segment,from,to,volume,reversible\nP1,Refinery,D1,1000,\nP2,D2,D1,500,{}\n"


def test_other_units_are_converted(case):
    reading = case.put(
        segments="segment,from,to,volume,length_miles,diameter_in,Max pressure (psi)\n"
        "P1,Refinery,D1,1000,10,20,1440\n",
        products="product,API gravity,viscosity_cst\ndiesel,35,4\n",
        stations="station,elevation_ft,suction_kpa\nRefinery,-100,300\n",
        pumps=PUMP.replace("head_m", "head_ft") + "A,Refinery,P1,1000,800,500,82%\n",
        tariffs="start,end,price (USD/MWh)\n2027-03-01,2027-03-31,70\n",
    ).read()
    read = [
        *reading.values("segments", "length_km", "diameter_mm", "max_pressure_bar")[0],
        *reading.values("products", "density_kg_m3"),
        *reading.values("stations", "elevation_m", "suction_bar")[0],
        *reading.values("pumps", "shutoff_head_m", "efficiency")[0],
        *reading.values("tariffs", "price"),
    ]
    assert read == pytest.approx([16.09344, 508, 99.2845, 849.01, -30.48, 3, 304.8, 0.82, 0.07], rel=1e-5)


def test_a_pressure_with_no_unit_is_not_guessed(case):
    case.put(segments="segment,from,to,volume,max_pressure\nP1,Refinery,D1,1000,1440\n")
    assert "looks like max_pressure_bar" in case.read().error


def test_a_weekly_tariff_keeps_to_the_sites_clock(case):
    case.configure(zone="Europe/Berlin", start="2027-03-26T00:00:00", hours=95)
    reading = case.put(tariffs="days,hours,price\nSat-Sun,22:00-06:00,0.05\nFri,7-9,0.2\n").read()
    assert reading.values("tariffs", "start", "end", "price") == [
        (utc("03-26 06:00"), utc("03-26 08:00"), 0.2),
        (utc("03-27 21:00"), utc("03-28 04:00"), 0.05),
        (utc("03-28 20:00"), utc("03-29 04:00"), 0.05),
    ]


def test_a_price_with_no_days_and_no_hours_holds_throughout(case):
    case.configure(zone="UTC", start="2027-03-26T00:00:00", hours=30)
    assert case.put(tariffs="days,hours,price\n,,0.05\n").read().values("tariffs", "start", "end") == [
        (utc("03-26 00:00"), utc("03-27 00:00")),
        (utc("03-27 00:00"), utc("03-27 06:00")),
    ]


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        ({"segments": REVERSIBLE.format("yse")}, "is neither yes nor no"),
        ({"segments": REVERSIBLE.format("forbidden")}, "is neither yes nor no"),
        ({"segments": REVERSIBLE.format("yes").replace("reversible", "reversable")}, "looks like reversible"),
        ({"tariffs": "days,hours,price\nMon-Fry,7-9,1\n"}, "write them like Mon-Fri"),
        ({"tariffs": "days,hours,price\nMon,7am-9pm,1\n"}, "write them like 07:00-22:00"),
        ({"batches": "batch,station,product,volume\nB1,D1,jet,5\n"}, "is not in sources"),
        (PHYSICS | {"pumps": PUMP + "A,D1,P1,300,800,200,0.8\n"}, "does not feed P1"),
        (PHYSICS | {"products": CLEAN["products"]}, "a line with pumps needs it"),
        # 300 m of head against a climb of 310: 800 * 9.80665 * 10 / 1e5 bar is lacking.
        (PHYSICS | {"stations": "station,elevation_m\nD1,310\n"}, "at most -0.8 bar arrives at D1"),
    ],
)
def test_refused(case, tables, error, without_suites):
    assert error in case.put(**tables).check().errors[0]


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"segments": REVERSIBLE.format("no")}, "is fed by no segment"),
        (
            {"segments": "segment,from,to,volume\nP1,Refinery,D1,1000\nP2,Elsewhere,D2,500\n"},
            "lies where no source can reach",
        ),
        (
            PHYSICS | {"tariffs": "start,end,price\n2027-03-01,2027-03-09,1\n"},
            "no price at Refinery from 2027-03-10",
        ),
    ],
)
def test_doubted(case, tables, warning, without_suites):
    assert warning in case.put(**tables).check().warning


def test_a_loop_with_every_new_table_is_accepted_and_survives_being_written(case, tmp_path):
    case.put(
        **PHYSICS | {"segments": PIPES + "P3,D2,Refinery,100,1,400\n"},
        linefill=CLEAN["linefill"] + "P3,1,jet,100\n",
        sources="station,max_rate,streams,change_cost,min_run_hours\nRefinery,1200,2,0,3\n",
        supply="station,product,volume,penalty,shipper\nRefinery,diesel,500,2,Acme\n",
        stations="station,elevation_m\nD1,290\n",
        tariffs="days,price\ndaily,0.1\n",
        batches="batch,station,product,volume,latest\nB1,Refinery,jet,50,2027-03-02\n",
        maintenance="asset,start,end\nA,2027-03-04,2027-03-05\n",
    )
    assert case.check().findings == ()
    read = read_case(case.folder)
    assert (
        not read.is_tree and read.firm_batches[0].latest == 48 and read.sources["Refinery"].change_cost == 0
    )
    write_case(read, tmp_path / "again")
    assert read_case(tmp_path / "again") == read
