"""A workbook with a sheet of settings is a whole case."""

import csv
import json
from datetime import datetime, timedelta

import pytest

from pipesched._cli import main
from pipesched._domain.errors import InputError
from pipesched._ingest import read_case
from pipesched._settings import load_settings
from pipesched.airflow._site import _cases_inside
from tests.support.planner_files import CLEAN, workbook

SETTINGS = {
    "Start": datetime(2027, 3, 1, 6),  # noqa: DTZ001 (as in a cell)
    "Horizon (hours)": 48,
    "Time zone": "America/Chicago",
    "volume_unit": "bbl",
    "currency": None,
}


def write(path, rows=None, header=("Setting", "Value"), **tables):
    sheets = {name: list(csv.reader(text.splitlines())) for name, text in (CLEAN | tables).items()}
    own = [["North line"], header, *(SETTINGS.items() if rows is None else rows)]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(workbook({"Settings": own, **sheets}))
    return path


@pytest.mark.parametrize("by_folder", [False, True])
def test_the_sheet_gives_units_zone_and_horizon(tmp_path, by_folder):
    demand = "station,product,volume,due\nD1,diesel,420 gal,03/02/2027 06:00\n"
    path = write(tmp_path / "site" / "north.xlsx", [*SETTINGS.items(), ("date order", "MDY")], demand=demand)
    case = read_case(path.parent if by_folder else path)

    assert (case.name, case.horizon, case.volume_unit) == ("site" if by_folder else "north", 48, "bbl")
    assert (case.start.isoformat(), case.currency) == ("2027-03-01T12:00:00+00:00", "USD")
    assert [(row.volume, row.due) for row in case.demand] == [(pytest.approx(10), 24)]
    assert _cases_inside(tmp_path) == [path.parent]


def test_a_horizon_typed_as_a_duration(tmp_path):
    path = write(tmp_path / "north.xlsx", [("horizon_hours", timedelta(hours=168))])
    assert load_settings(path).horizon_hours == 168


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (("timezone", "Central"), "row 4: timezone: 'Central' is not a time zone; did you mean America/Ch"),
        (
            ("horizon_days", 14),
            "row 4: 'horizon_days' is not a setting of this sheet; did you mean horizon_h",
        ),
        (("mail.to", "a@example.com"), "'mail.to' is not a setting of this sheet"),
        (("Horizon hours", 24), "row 4: horizon_hours: is set in row 3 too"),
        (("start", "=TODAY()"), "row 4: start: is a formula"),
        (("start", "03/04/2027"), "row 4: start: '03/04/2027' is not a time"),
        (("date_order", "us"), "north.xlsx, sheet settings, row 4: date_order: should be"),
    ],
)
def test_a_bad_setting_is_refused_with_its_row(tmp_path, row, said):
    with pytest.raises(InputError) as refusal:
        load_settings(write(tmp_path / "north.xlsx", [("horizon_hours", 48), row]))
    assert said in str(refusal.value)


def test_beside_the_settings_file_both_count_and_must_agree(tmp_path, capsys, without_suites):
    path, file = write(tmp_path / "north.xlsx"), tmp_path / "pipesched.toml"
    file.write_text('horizon_hours = 48\n[mail]\nto = "a@example.com"\n')
    settings = load_settings(tmp_path)
    assert (settings.volume_unit, settings.mail.to) == ("bbl", ("a@example.com",))

    assert main(["check", str(path)]) == 0 and "pipesched.toml: is not read" in capsys.readouterr().err
    file.write_text('volume_unit = "m3"')
    with pytest.raises(InputError, match=r"row 6: volume_unit: is bbl here, but m3 in pipesched\.toml"):
        load_settings(tmp_path)


def test_two_workbooks_with_settings_are_two_cases(tmp_path):
    write(tmp_path / "north.xlsx")
    assert read_case(write(tmp_path / "south.xlsx")).name == "south"
    assert _cases_inside(tmp_path) == [tmp_path / "north.xlsx", tmp_path / "south.xlsx"]
    with pytest.raises(InputError, match=r"in north\.xlsx and in south\.xlsx"):
        load_settings(tmp_path)


def test_a_sheet_of_that_name_with_other_headings_is_not_read_in_silence(tmp_path, capsys, without_suites):
    write(tmp_path / "north.xlsx", header=("Author", "Us"))
    (tmp_path / "pipesched.toml").write_text("horizon_hours = 24")
    assert main(["check", str(tmp_path)]) == 0 and load_settings(tmp_path).volume_unit == "m3"
    assert "sheet Settings: is not read" in capsys.readouterr().err


def test_init_gives_a_line_in_barrels_as_one_file(tmp_path, capsys, without_suites):
    path = str(tmp_path / "north.xlsx")
    init = ["init", path, "--example", "barrels", "--now", "2027-03-10 09:00"]  # over a clock change
    assert main(init) == 0 and main(init) == 1 and capsys.readouterr()
    assert main(["check", path, "--json"]) == 0
    out, err = capsys.readouterr()

    case = json.loads(out)
    assert (err, case["name"], case["volume_unit"]) == ("", "north", "bbl")
    assert case["start"] == case["tables"]["demand"][0]["start"] == "2027-03-10T07:00:00+00:00"
    assert [file.name for file in tmp_path.iterdir()] == ["north.xlsx"]
