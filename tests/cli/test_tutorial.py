"""The tutorial, run as it is written but for a work limit."""

import re
import shlex
from datetime import datetime
from pathlib import Path

import pytest

from tests.support.sheets import BatchesSheet

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
REPAIRED = datetime.fromisoformat("2025-06-03T21:00")


def shrink_a_batch(workbook):
    sheet = BatchesSheet(workbook.read_bytes())
    later = [name for name in sheet.ids if (sheet.cell(name, "Start").value or REPAIRED) > REPAIRED]
    batch = max(later, key=lambda name: sheet.cell(name, "Volume").value)
    volume = sheet.cell(batch, "Volume").value - 1000
    sheet.set(batch, "Volume", volume).save(workbook)
    return batch, volume


@pytest.mark.cluster
def test_the_tutorial_runs_and_the_edit_is_kept(pipesched, without_suites, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    for kind, block in re.findall(r"```(sh|toml|text)\n(.*?)```", PAGE, re.DOTALL):
        if kind == "toml":
            Path("north/pipesched.toml").write_text(f"{block}work_limit = 6\nworkers = 1\n")
        elif kind == "sh":
            for line in block.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line)
                if arguments[0] == "edit":
                    batch, volume = shrink_a_batch(Path(arguments[2]))
                status, printed, errors = pipesched(*arguments)
                assert (program, status) == ("pipesched", 0), errors
        else:
            assert block.strip() in printed

    named = re.findall(r"`(\w+/\w+\.\w+)`", PAGE)
    assert named and all(Path(name).is_file() for name in named)
    assert len(list(Path("store/outbox").iterdir())) == 4
    assert f"<dt>Edit</dt><dd>{batch} is firm" in Path("edited/report.html").read_text()
    last = BatchesSheet(Path("edited/plan.xlsx").read_bytes())
    assert last.cell(batch, "Volume").value == pytest.approx(volume, abs=1)
