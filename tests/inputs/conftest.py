import pytest

from tests.support.planner_files import PlannerFiles


@pytest.fixture
def case(tmp_path):
    return PlannerFiles(tmp_path / "case")
