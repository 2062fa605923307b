"""Whatever the case, the search must give a plan that the replay accepts."""

import pytest

from benchmarks.generator import random_case
from pipesched._planfile import plan_from_json, plan_to_json
from pipesched._replay import check_claims, replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve
from tests.support.random_plans import random_plan


@pytest.mark.parametrize("seed", range(10))
def test_any_generated_case_gets_a_valid_plan_and_a_true_bound(seed):
    case = random_case(seed)
    solution = solve(case, SearchSettings(aim="cheapest", work_limit=2, workers=1))
    plan = plan_from_json(plan_to_json(solution.plan, case), "plan.json").on_clock(case.start)
    result = replay(case, plan)
    assert result.faults + check_claims(plan, result) == ()
    assert solution.summary.stopped != "solver failed"
    assert plan.lower_bound <= replay(case, random_plan(case, seed)).cost.total * (1 + 1e-6)
