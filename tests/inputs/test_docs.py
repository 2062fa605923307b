import re
from pathlib import Path

import pytest

from pipesched._ingest import TABLES
from pipesched._settings import load_settings
from pipesched._settings.sections import CheckSettings, SourceSettings

DOCS = Path(__file__).parents[2] / "docs"
TEXT = "".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in ("case", "inputs", "validation"))


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_each_table_is_listed_with_its_columns(table):
    required, optional = re.search(rf"\| `{table.name}` \| \*\*(.+?)\*\*(.*?) \|", TEXT).groups()
    assert required.split(", ") == [column.name for column in table.stored if column.required]
    assert optional.split(", ")[1:] == [column.name for column in table.stored if not column.required]


def test_each_setting_is_described():
    settings = [*SourceSettings.model_fields, *CheckSettings.model_fields]
    assert [name for name in settings if f"`{name}`" not in TEXT] == []


def test_the_examples_of_settings_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", TEXT, re.S)
    assert examples
    for example in examples:
        head = "horizon_hours = 168\n" if example.startswith("[") else ""
        (tmp_path / "pipesched.toml").write_text(head + example, encoding="utf-8")
        assert load_settings(tmp_path).horizon_hours == 168
