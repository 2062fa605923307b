import pytest

from tests.support.planner_files import PlannerFiles


@pytest.fixture
def case(tmp_path):
    return PlannerFiles(tmp_path / "case")


@pytest.fixture
def without_suites(monkeypatch):
    """For tests of the checks across tables: the suites take a hundred times as long, and have their own."""
    monkeypatch.setattr("pipesched._validate.run_suites", lambda *_: [])
