"""The reference pages name what the code has."""

import re
from pathlib import Path

import pytest

from pipesched._cli import _parser, main
from pipesched._replan.incidents import FORM_KEYS
from pipesched._settings.sections import MailSettings, ScheduleSettings
from pipesched._store import Store, database
from tests.support.records import add_plan

ROOT = Path(__file__).parents[2]
COMMANDS = re.findall(r"^    (\w+)", _parser().format_help(), re.MULTILINE)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_a_row(command, capsys):
    with pytest.raises(SystemExit) as raised:
        main([command, "--help"])

    assert raised.value.code == 0 and f"pipesched {command}" in capsys.readouterr().out
    assert f"`{command}" in page("commands")


def test_every_setting_variable_and_field_of_the_form_is_described():
    variables = re.findall(r"PIPESCHED_\w+", (ROOT / "pipesched" / "airflow" / "_site.py").read_text())
    names = {
        "mail": MailSettings.model_fields,
        "airflow": [*ScheduleSettings.model_fields, *variables, *FORM_KEYS],
    }

    assert [name for topic in names for name in names[topic] if f"`{name}`" not in page(topic)] == []


def test_the_stores_tables_are_described_and_the_query_runs(tmp_path):
    store = Store(tmp_path)
    add_plan(store)
    query = re.search(r"```sql\n(.*?)```", page("store"), re.DOTALL)[1]

    with database.transaction(store.path) as connection:
        assert database.select(connection, query) == [(1, "E", "A", 50)]
        assert all(f"`{table}`" in page("store") for (table,) in database.select(connection, "SHOW TABLES"))
