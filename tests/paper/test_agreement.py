"""Two formulations that share no code must find the same optimum."""

import pytest

from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve
from tests.support.paper_cases import hand_case, paper_case


def solved(case, formulation):
    return solve(
        case, SearchSettings(aim="cheapest", work_limit=20, workers=1, formulation=formulation)
    ).replay.cost.total


@pytest.mark.parametrize(
    "name",
    [
        "two sources do not merge",
        "a forbidden pair needs a batch between",
        "taking a whole batch makes an interface",
        "a least batch goes on across an event",
    ],
)
def test_the_default_search_reaches_an_optimum_that_the_papers_formulation_does(name):
    case, least = hand_case(name)
    assert solved(case, "auto") == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_both_agree_on_a_random_case(seed):
    case = paper_case(seed, most_segments=2, extras=False)
    assert solved(case, "auto") == pytest.approx(solved(case, "paper"), rel=1e-3)
