import json
import re

import openpyxl
import pytest

from pipesched._cli import main
from tests.support.cases import EXAMPLES, PLANS


def run(*words):
    return main(list(map(str, words)))


def test_a_stored_plan_comes_out_as_it_did_even_with_its_case_gone(small_line, tmp_path, capsys):
    store, first, again = ["--store", tmp_path / "store"], tmp_path / "first", tmp_path / "again"
    run("plan", small_line, "--out", first, *store)
    run("plan", small_line, "--out", tmp_path / "second", *store)
    moved = small_line.rename(tmp_path / "moved")

    assert run("report", 1, "--out", again, *store) == 0
    for name in ("plan.json", "report.html", "plan.xlsx"):
        assert (again / name).read_bytes() == (first / name).read_bytes()

    (moved / "reports").mkdir()
    (moved / "reports" / "report.html").write_text("Ours: {{ digest.title }}")
    assert run("report", "--out", again, "--case", moved, *store) == 0
    assert (again / "report.html").read_text() == "Ours: North line, plan 2"

    assert run("report", 3, "--out", again, *store) == 1
    assert "has no plan 3" in capsys.readouterr().err


def test_a_workbook_is_edited_verified_and_reported(tmp_path, capsys):
    case, path = EXAMPLES / "paper", tmp_path / "plan.xlsx"
    assert run("report", "--case", case, "--plan", PLANS / "paper.best.json", "--out", tmp_path) == 0
    book = openpyxl.load_workbook(path)
    steps = book["Steps"]
    last = [row for row in steps.iter_rows(min_row=2) if row[0].value == steps.cell(steps.max_row, 1).value]
    steps.delete_rows(last[0][0].row, len(last))
    book.save(path)
    kept = path.read_bytes()

    assert run("verify", case, path) == 0
    assert "runs short" in capsys.readouterr().out
    assert run("report", "--case", case, "--plan", path, "--out", tmp_path) == 0
    assert json.loads((tmp_path / "plan.json").read_text())["cost"]["shortage"] > 0
    assert path.read_bytes() == kept

    steps["G2"] = 1000
    book.save(path)
    assert run("verify", case, path) == 1
    fault = re.search(
        r"plan.xlsx: (sheet Steps, row 2: 2027-01-04 00:00 UTC, batch \S+): ", capsys.readouterr().err
    )
    assert run("report", "--case", case, "--plan", path, "--out", tmp_path / "bad") == 1
    assert [file.name for file in (tmp_path / "bad").iterdir()] == ["report.html"]
    assert fault[1] in (tmp_path / "bad" / "report.html").read_text()


@pytest.mark.parametrize("words", [[], ["--plan", "p"], ["2", "--plan", "p", "--case", "c"]])
def test_wrong_usage(words):
    with pytest.raises(SystemExit, match="2"):
        run("report", "--out", "o", *words)
