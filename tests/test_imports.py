"""Airflow starts a process for each task, and reads the DAG files every half minute."""

import subprocess
import sys

import pytest

SLOW = {"airflow", "great_expectations", "highspy", "matplotlib", "pandas", "pyomo", "scipy"}


@pytest.mark.parametrize(
    "code",
    [
        "import pipesched",
        "import pipesched._cli; pipesched._cli._parser()",
        "import pipesched._stages.tasks, pipesched._stages.post",
    ],
)
def test_slow_libraries_wait_until_they_are_needed(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]

    assert SLOW & set(subprocess.check_output(command, text=True).split()) == set()
