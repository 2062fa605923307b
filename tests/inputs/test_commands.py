import json
from datetime import UTC, datetime
from email import message_from_bytes
from email.policy import default

import openpyxl
import pytest

from pipesched._ingest import TABLES


def test_check_prints_the_case_as_understood(case, pipesched, without_suites):
    case.configure(zone="Europe/Berlin")
    case.put(demand="Station;Product;Qty;Due;Note;By\nd2;JET;1.250,5;4.3.2027 06:00;;me\nD1;diesel;7;;;me\n")
    status, out, err = pipesched("check", case.folder, "--json")

    blanks = dict.fromkeys(("start", "penalty", "forecast_error", "shipper"))
    assert json.loads(out)["tables"]["demand"] == [
        {"station": "D1", "product": "diesel", "volume": 7, "due": None, **blanks},
        {"station": "D2", "product": "jet", "volume": 1250.5, "due": "2027-03-04T05:00:00+00:00", **blanks},
    ]
    assert status == 0 and err.startswith("warning: demand.csv: has columns that are not read: By")


def test_check_refuses_with_every_finding_and_writes_nothing(case, pipesched, tmp_path, without_suites):
    case.put(demand="station,product,volume\nD1,Deisel,5\nD1,jet,x\n")
    before = sorted(tmp_path.rglob("*"))
    status, out, err = pipesched("check", case.folder, "--json", "--store", tmp_path / "store")

    assert (status, out) == (1, "") and sorted(tmp_path.rglob("*")) == before
    assert sorted(err.splitlines()) == [
        "error: demand.csv, row 2, column product, value 'Deisel': is not in products; "
        "did you mean 'diesel'?",
        "error: demand.csv, row 3, column volume, value 'x': is not a number",
    ]


def test_check_accounts_for_every_row(case, pipesched, without_suites):
    case.put(demand="Week 9\nstation,product,volume\nD1,diesel,5\nTotal,,5\n")
    lines = [" ".join(line.split()) for line in pipesched("check", case.folder)[1].splitlines()]
    assert lines[-4:-1] == ["demand 1 2 demand.csv", "1 above the header (row 1)", "1 a total (row 4)"]


@pytest.mark.parametrize(
    "setting", [{"zone": "Central"}, {"more": '[inputs.demand]\ntimezone = "Central Time"'}]
)
def test_check_suggests_a_zone_beside_the_other_findings(case, pipesched, without_suites, setting):
    case.configure(**setting).put(demand="station,product,volume\nD1,Deisel,5\n")
    status, _, err = pipesched("check", case.folder)
    assert status == 1 and "did you mean America/Chicago?" in err and "did you mean 'diesel'?" in err


def test_check_on_a_folder_that_is_no_case(tmp_path, pipesched):
    status, _, err = pipesched("check", tmp_path)
    assert status == 1 and "pipesched.toml: is missing" in err


def test_init_gives_one_case_as_files_or_as_a_workbook(tmp_path, pipesched):
    days = {str(datetime.now(UTC).date())}
    cases = []
    for name, flags in (("files", []), ("book", ["--excel"])):
        assert pipesched("init", tmp_path / name, *flags)[0] == 0
        status, out, err = pipesched("check", tmp_path / name, "--json")
        assert (status, err) == (0, "")
        cases.append(json.loads(out))
    days.add(str(datetime.now(UTC).date()))

    assert cases[0]["tables"] == cases[1]["tables"] or len(days) > 1
    assert cases[0]["start"][:10] in days and cases[0]["tables"]["demand"][0]["start"] == cases[0]["start"]
    assert openpyxl.load_workbook(tmp_path / "book" / "case.xlsx").sheetnames == ["Read me", *TABLES]


def test_init_overwrites_nothing(case, pipesched):
    before = {path: path.read_bytes() for path in case.folder.iterdir()}
    status, _, err = pipesched("init", case.folder, "--excel")
    assert status == 1 and "nothing was written" in err
    assert {path: path.read_bytes() for path in case.folder.iterdir()} == before


def test_odd_tanks_and_odd_text_still_give_a_plan_in_which_text_is_text(case, pipesched, tmp_path):
    case.configure("[search]\nworkers = 1\nwork_limit = 1", hours=48).put(
        products="Our grades\nproduct\ndiesel\njet\n<b>x</b>\n",
        tanks="station,product,level,minimum,capacity\nD1,<b>x</b>,120,10,100\nD1,diesel,5,10,500\n",
        maintenance="asset,start,end,description\nP1,2027-03-01 06:00,2027-03-01 07:00,=1+1\n",
    )
    settings = case.folder / "pipesched.toml"
    settings.write_text(settings.read_text().replace('"Line"', '"Line\\nBcc: other@example.com"'))
    status, _, err = pipesched("plan", case.folder, "--out", tmp_path / "out")

    assert status == 0 and "tanks.csv, row 2" in err and "tanks.csv, row 3" in err
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>x</b>" not in page and "tanks.csv" in page
    assert "1: above the header (row 1)" in page
    book = openpyxl.load_workbook(tmp_path / "out" / "plan.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    mail = message_from_bytes((tmp_path / "out" / "mail.eml").read_bytes(), policy=default)
    assert mail["Bcc"] is None and "Line" in mail["Subject"]
