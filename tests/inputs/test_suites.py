import json
import sys

import pytest

from pipesched._ingest.schema import NUMBERS, TABLES
from pipesched._resources import resource_folder
from pipesched._validate.suites import _Deferred
from tests.support.planner_files import DEMAND


def places(reading, severity):
    return {(f.file, f.row, f.column, f.value) for f in reading.findings if f.severity == severity}


def suite(*expectations):
    return json.dumps(
        {"expectations": [{"type": kind, "kwargs": kwargs, **more} for kind, kwargs, more in expectations]}
    )


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_each_suite_covers_its_required_and_numeric_columns(table):
    entries = json.loads((resource_folder("expectations") / f"{table.name}.json").read_text())["expectations"]

    def columns(kind):
        return {entry["kwargs"]["column"] for entry in entries if entry["type"].endswith(kind)}

    assert columns("values_to_not_be_null") == {column.name for column in table.stored if column.required}
    assert columns("values_to_be_between") == {
        column.name for column in table.stored if column.kind in NUMBERS
    }


def test_every_fault_at_once_and_each_only_once(case):
    case.put(
        demand="station,product,volume\nD1,diesel,-5\nD1,diesel,\nD1,diesel,NaN\nD9,diesel,1\n",
        depots="station,min_rate,max_rate\nD1,9,8\nD2,,\n",
        maintenance="asset,start,end\nP1,2027-03-04 06:00,2027-03-04 05:00\n",
    )
    reading = case.check()
    assert len(reading.findings) == 6
    assert places(reading, "error") == {
        ("demand.csv", 2, "volume", "-5"),
        ("demand.csv", 3, "volume", None),
        ("demand.csv", 4, "volume", "NaN"),
        ("demand.csv", 5, "station", "D9"),
        ("depots.csv", 2, "max_rate", "8"),
        ("maintenance.csv", 2, "end", "2027-03-04 05:00+00:00"),
    }


def test_tanks_outside_their_limits_and_a_blank_cost_are_warnings(case):
    reading = case.put(
        tanks="station,product,level,minimum,capacity\nD1,jet,120,10,100\nD2,jet,5,10,100\n",
        pumping_costs="station,product,cost\nRefinery,jet,\n",
        transport="route,from,to\n",
    ).check()
    assert not reading.errors
    assert places(reading, "warning") == {
        ("tanks.csv", 2, "capacity", "100"),
        ("tanks.csv", 3, "level", "5"),
        ("pumping_costs.csv", 2, "cost", None),
    }


def test_a_sites_own_expectations(case):
    small = (
        "expect_column_values_to_be_between",
        {"column": "volume", "max_value": 50},
        {"description": "is huge"},
    )
    few = ("expect_table_row_count_to_equal", {"value": 2}, {"severity": "warning"})
    reading = case.file("expectations/demand.json", suite(small, few)).check()
    assert reading.error == "demand.csv, row 2, column volume, value '100': is huge"
    assert reading.warnings == ["demand.csv, value '1': fails expect_table_row_count_to_equal(value=2)"]


def test_a_check_that_cannot_run_is_an_error_not_a_pass(case):
    misspelt = ("expect_column_values_to_be_betwen", {"column": "volume"}, {})
    no_column = ("expect_column_values_to_be_unique", {"column": "order"}, {})
    case.file("expectations/demand.json", suite(misspelt, no_column)).file("expectations/tank.json", "{}")
    errors = "\n".join(case.file("expectations/supply.json", "{").put(depots="station\n").check().errors)
    for cause in ("expectation 1 is not valid", "could not be run", "'tanks'?", "is not JSON", "has no rows"):
        assert cause in errors


def test_a_deferred_module_is_imported_on_first_use(monkeypatch):
    stand_in = _Deferred("colorsys")
    monkeypatch.setitem(sys.modules, "colorsys", stand_in)
    assert stand_in.rgb_to_hsv(0, 0, 1)[2] == 1 and sys.modules["colorsys"] is not stand_in


def test_a_sites_bounds_on_times_and_its_parameters(case):
    def bound(name, kind="values_to_be_between", **kwargs):
        return f"expect_column_{kind}", {"column": "due", **kwargs}, {"description": name}

    expectations = suite(
        bound("late", max_value="2027-03-05"),
        bound("early", min_value={"$PARAMETER": "first"}),
        bound("on a day", "values_to_not_be_in_set", value_set=["2027-03-05"]),
        bound("latest", "max_to_be_between", max_value="2027-03-06"),
        bound("unset", min_value={"$PARAMETER": "absent"}),
        bound("no time", min_value="03/05"),
    )
    parameters = {"suite_parameters": {"first": "2027-03-04 06:00"}}
    case.configure(zone="America/Chicago").file(
        "expectations/demand.json", json.dumps(json.loads(expectations) | parameters)
    )
    dues = ("2027-03-04 05:59", "2027-03-04 06:00", "2027-03-05", "2027-03-06 00:01", "")
    reading = case.put(demand=DEMAND + "".join(f"D1,jet,1,{due}\n" for due in dues)).check()

    found = [finding for finding in reading.findings if finding.severity == "error"]
    assert {(f.row, f.message) for f in found if f.row} == {(2, "early"), (4, "on a day"), (5, "late")}
    unset, no_time = (str(finding) for finding in found if not finding.row)
    assert "expectation 5" in unset and "$PARAMETER 'absent' has no value" in unset
    assert "expectation 6" in no_time and "is not a time" in no_time
