"""The pages that lead through the code name what it has, and a name means one thing."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pipesched"


def source_of(folder):
    return "\n".join(path.read_text() for path in (PACKAGE / folder).rglob("*.py"))


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_every_file_and_function_that_a_guide_names_is_there(page):
    text = " ".join((ROOT / page).read_text().split())
    paths = re.findall(r"`((?:_|airflow/|dags/|tests/)[\w/.]+)`", text)
    names = re.findall(r"`(\w+)` in `([\w/]+\.py)`", text)
    names += [(name, path) for path, name in re.findall(r"`([\w/]+\.py)`: `(\w+)`", text)]

    def found(path):
        return PACKAGE / path if (PACKAGE / path).exists() else ROOT / path

    def defines(path, name):
        return re.search(rf"^(def |class )?{name}\b", found(path).read_text(), re.MULTILINE)

    assert paths and [path for path in paths if not found(path).exists()] == []
    assert names and [(name, path) for name, path in names if not defines(path, name)] == []


def test_faults_and_the_milps_rows_bear_the_names_of_the_manuals_rules():
    manual = (ROOT / "docs" / "rules.md").read_text().split("## Rules")[1].split("###")[0]
    rules = set(re.findall(r"`([a-z ]+)`", manual))
    faults = set(re.findall(r'Fault\(\s*"([^"]+)"', source_of("_replay")))
    rows = {name.replace("_", " ") for name in re.findall(r'require\(\s*"(\w+)"', source_of("_model"))}

    assert faults and faults <= rules
    assert rows - rules == {"stations"}


def test_a_rule_has_one_file_name_in_the_replay_the_solver_and_the_manual():
    replay, simulation, model = (
        {path.name for path in PACKAGE.glob(f"{side}/rules/[a-z]*.py")}
        for side in ("_replay", "_solver/simulation", "_model")
    )
    table = re.findall(r"^\| `(\w+\.py)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)

    assert replay == simulation == set(table) and model <= replay


def test_the_timing_programs_rows_bear_the_names_of_the_rules_files():
    files = {path.stem for path in PACKAGE.glob("_replay/rules/*.py")}
    rows = set(re.findall(r'\.rows\(\s*keyed\(\s*"(\w+)', source_of("_solver/timing")))

    assert rows - files == {"run", "finish"}  # the lengths of the steps, and a tie-break


def test_no_name_of_a_class_or_a_type_alias_has_two_meanings():
    meanings = defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                meanings[node.name.lstrip("_")].add(path)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
                if re.fullmatch(r"_?[A-Z]\w*[a-z]\w*", name):
                    meanings[name.lstrip("_")].add(ast.unparse(node.value))

    assert {name: found for name, found in meanings.items() if len(found) > 1} == {}
