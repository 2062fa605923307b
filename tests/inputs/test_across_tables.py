import os
from datetime import timedelta

import pytest

from pipesched._ingest import build_case
from pipesched._settings import load_settings
from tests.support.planner_files import CLEAN, NOW, calendar

pytestmark = pytest.mark.usefixtures("without_suites")

TANKS = "station,product,level\nD1,diesel,0\nD1,jet,0\nD2,diesel,0\n"
SUPPLY = "station,product,volume,start,end\nRefinery,diesel,900,2027-03-01,2027-03-31\n"
PAIRS = ("D1,diesel", "D1,jet", "D1,kero", "D2,diesel")


def forecast(days=range(31), volume=10, rows=None):
    lines = [
        f"{pair},{volume},{NOW + timedelta(days=day)},{NOW + timedelta(days=day + 1)}\n"
        for pair in PAIRS
        for day in days
    ]
    return "station,product,volume,start,due\n" + "".join(lines[:rows])


@pytest.fixture
def running(case):
    supply = SUPPLY + "Refinery,jet,900,,\nRefinery,kero,900,,\n"
    return case.put(products="product\ndiesel\njet\nkero\n", tanks=TANKS, supply=supply, demand=forecast())


@pytest.mark.parametrize(
    ("table", "more", "error"),
    [
        (
            "demand",
            "D1,Deisel,5",
            "column product, value 'Deisel': is not in products; did you mean 'diesel'?",
        ),
        ("demand", "Refinary,jet,5", "is not a station of any segment; did you mean 'Refinery'?"),
        ("linefill", "P9,1,jet,5", "value 'P9': is not in segments; known are P1, P2"),
        ("sources", "Refinery,5", "is a duplicate: row 2 has the same station, with other values"),
        ("segments", "P3,D2,D2,5,", "is the same as from"),
        ("segments", "P3,D2,D3,5,", "has no row for the segment P3"),
    ],
)
def test_a_row_that_contradicts_the_others(case, table, more, error):
    assert error in case.put(**{table: f"{CLEAN[table]}{more}\n"}).check().errors[0]


def test_a_meters_error_is_scaled_away(case):
    reading = case.put(linefill=CLEAN["linefill"].replace("diesel,1000", "diesel,501\nP1,2,jet,501")).check()
    assert reading.values("linefill", "volume") == [500, 500, 500] and "0.20% off" in reading.warning


@pytest.mark.parametrize(("volume", "held"), [(99_437.4, 99_437), (2_000.6, 2_001), (1_000, 1_000.02)])
def test_rounding_is_scaled_away_quietly(case, volume, held):
    case.put(segments=CLEAN["segments"].replace("1000", str(volume)))
    reading = case.put(linefill=CLEAN["linefill"].replace("1000", str(held))).check()
    assert (
        reading.values("linefill", "volume")[0] == pytest.approx(volume, rel=1e-12) and not reading.findings
    )


def test_a_larger_misfit_is_refused(case):
    error = case.put(linefill=CLEAN["linefill"].replace("1000", "950")).check().error
    assert "P1 holds 950, but its volume is 1,000: 5.0% off" in error


def test_demand_that_nothing_can_reach_is_a_warning(case):
    assert "can bring jet there" in case.put(demand="station,product,volume\nD1,jet,5\n").check().warning


def test_a_tariff_at_a_station_that_does_not_inject(case):
    case.put(events="asset,start,pumping_cost\nD1,2027-03-02,5\n")
    assert "value 'D1': is not in sources" in case.check().warning


def test_a_place_off_the_line_that_a_route_serves(case):
    case.put(demand="station,product,volume\nAirport,jet,5\n", transport="route,from,to\nR,D2,Airport\n")
    assert not case.check().findings


def test_a_whole_forecast_passes(running):
    assert not running.check().findings


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        (forecast(range(10)), "covers 32% of the horizon"),
        (forecast(rows=80), "does not cover D2"),
        (forecast(range(-7, 0)), "is stale"),
    ],
    ids=["by date", "by station", "last week's"],
)
def test_a_forecast_cut_short_or_out_of_date(running, demand, cause):
    assert cause in running.put(demand=demand).configure(start=None).check().error
    assert not running.configure("[checks]\nmin_coverage = 0", start=None).check().errors


@pytest.mark.parametrize("demand", [forecast(range(10)), forecast(rows=80)], ids=["by date", "by station"])
def test_coverage_only_warns_a_case_that_names_its_start(running, demand):
    reading = running.put(demand=demand).check()
    assert not reading.errors and "may be cut short" in reading.warnings[0]


def test_a_forecast_cut_after_the_first_row_of_a_run(running):
    running.put(tanks=TANKS + "D2,jet,0\n", demand=forecast(rows=94))
    assert "does not cover jet at D2" in running.configure(start=None).check().error


def test_a_forecast_of_one_day_may_be_single_orders(running):
    assert "covers 3%" in running.put(demand=forecast(range(1))).check().warning


def test_a_long_horizon_on_purpose_is_no_error(running):
    assert "covers 31%" in running.configure(hours=2400).check().warning


def test_single_orders_may_end_early(running):
    assert not running.put(demand="station,product,volume,due\nD1,jet,5,2027-03-02\n").check().findings


def test_a_file_that_has_stopped_changing(running):
    os.utime(running.folder / "demand.csv", (0, (NOW - timedelta(days=7)).timestamp()))
    assert not running.check().findings
    assert "is stale" in running.configure(start=None).check().warning
    assert "is stale" in running.configure("[inputs.demand]\nmax_age_hours = 30").check().error


def test_a_jump_against_the_last_good_snapshot(running):
    previous = running.check().snapshot
    assert not running.put(demand=forecast(volume=12)).check(previous=previous).findings
    warning = running.put(demand=forecast(volume=100)).check(previous=previous).warning
    assert "jumped from 1,240 in 124 rows in the last good snapshot to 12,400" in warning
    assert "raise max_drop" in running.put(demand=forecast(range(0, 31, 3))).check(previous=previous).error


@pytest.mark.parametrize("table", ["tanks", "supply", "maintenance"])
def test_a_header_alone_where_the_last_run_had_rows(running, table):
    previous = running.put(maintenance="asset,start\nP1,2027-03-04\n").check().snapshot
    header = (running.folder / f"{table}.csv").read_text().partition("\n")[0]
    assert (
        "the export may have failed"
        in running.put(**{table: f"Export\n{header}\n"}).check(previous=previous).error
    )
    assert not running.configure(f'[checks]\nmay_be_empty = ["{table}"]').check(previous=previous).errors


def test_a_table_that_was_emptied_on_purpose(running):
    outage = "asset,start,status\nP1,2027-03-04,"
    previous = running.put(maintenance=outage).check().snapshot
    assert not running.put(maintenance=f"{outage}cancelled").check(previous=previous).errors
    (running.folder / "maintenance.csv").unlink()
    assert "had 1 in the last good snapshot" in running.check(previous=previous).warning


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("maintenance.csv", "asset,start,end\nP1,2026-03-04,2026-03-05\nP2,2027-04-03,\n"),
        (
            "maintenance.ics",
            calendar(*(f"LOCATION:P1|DTSTART;VALUE=DATE:{day}" for day in (20260304, 20270403))),
        ),
    ],
    ids=["table", "calendar"],
)
def test_every_outage_lies_outside_the_horizon(case, name, content):
    warning = case.file(name, content).check().warning
    assert "every outage lies outside the horizon" in warning and "(outages: 2)" in warning
    assert not case.configure(hours=1000).check().findings


def test_events_delivery_sizes_and_quotas_reach_the_case(case):
    reading = case.put(
        depots="station,min_delivery,max_delivery\nD1,10,90\nD2,,\n",
        quotas="station,product,min_volume,max_volume\nRefinery,jet,5,50\n",
        events="asset,start,end,min_rate,max_delivery,pumping_cost,product\n"
        "Refinery,2027-03-01 22:00,2027-03-02 06:00,100,,1.5,jet\nD1,2027-03-02,,,40,,\n",
    ).check()
    line = build_case(load_settings(case.folder), reading.snapshot)

    assert not reading.findings
    assert [line.delivery_limits("D1", hour) for hour in (0, 24)] == [(10, 90), (10, 40)]
    assert [line.pumping_cost("Refinery", "jet", hour) for hour in (21, 22)] == [0, 1.5]
    assert line.rate_limits(line.sources["Refinery"], 22, 30) == (100, 1200)
    assert (line.quotas["Refinery", "jet"].min_volume, line.quotas["Refinery", "jet"].max_volume) == (5, 50)
