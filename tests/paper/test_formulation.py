"""Optima worked out by hand on the default line: S --P1 (100 of A)--> M --P2 (100 of A)--> E."""

import re
from itertools import pairwise
from math import inf
from pathlib import Path

import pytest

from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import (
    Depot,
    Event,
    FirmBatch,
    Product,
    Pump,
    Route,
    Segment,
    Source,
    Supply,
    Tank,
)
from pipesched._domain.plan import Plan
from pipesched._reference.instance import empty_batches
from pipesched._reference.solving import Effort, best_outline, cheapest_schedule
from pipesched._replay import case_from, replay, state_at
from pipesched._solver.paper import check_expressible, paper_plans
from tests.support.cases import FORK, LINE, example_case, make_case, order
from tests.support.paper_cases import BOTH_SOURCES_NEEDED, OPTIMA, hand_case, paper_case
from tests.support.random_plans import random_plan

ROOT = Path(__file__).parents[2]
EFFORT = Effort(nodes=50, seed=0, seconds_left=lambda: inf)


def plans(case, rounds=6):
    return list(paper_plans(case, seconds_left=lambda: inf, rounds=rounds, seed=0))


@pytest.mark.parametrize("name", OPTIMA)
def test_a_small_case_is_solved_to_its_optimum(name):
    case, least = hand_case(name)
    result = replay(case, plans(case)[-1])
    assert result.faults == ()
    assert result.cost.total == pytest.approx(least, rel=1e-5)


def test_of_equally_cheap_plans_the_earliest_is_kept():
    case = make_case(**BOTH_SOURCES_NEEDED)
    assert replay(case, plans(case)[-1]).finish == pytest.approx(5, rel=1e-4)


def test_plans_get_better_and_repeat():
    case = paper_case(5)
    found = plans(case, rounds=3)
    figures = [
        (round(r.cost.total, 2), r.finish) for p in (Plan(case.start), *found) for r in [replay(case, p)]
    ]
    assert found and all(later < earlier for earlier, later in pairwise(figures))
    assert plans(case, rounds=3) == found


def test_nothing_is_tried_without_time():
    case = make_case(demand=[order("E", "A", 50)])
    assert list(paper_plans(case, seconds_left=lambda: 0.0, rounds=None, seed=0)) == []


@pytest.mark.parametrize("seed", range(16))
def test_a_schedule_is_valid_and_costs_what_the_model_says(seed):
    case = paper_case(seed, most_segments=2)
    if seed % 2:  # go on from the middle of a plan
        begun = random_plan(case, seed, tries=8)
        hour = 0.6 * replay(case, begun).finish
        case = case_from(case, state_at(case, begun.until(hour), hour))
    outline, proved = best_outline(case, empty_batches(case, 2, 1), [], inf, EFFORT)
    schedule, _ = cheapest_schedule(case, outline, 3, None, EFFORT)
    result = replay(case, schedule.plan)
    assert result.faults == ()
    assert result.cost.total == pytest.approx(schedule.cost, rel=1e-5, abs=1e-3)
    assert not proved or outline.cost <= schedule.cost * (1 + 1e-5) + 1e-3


def test_the_relaxed_model_prices_the_papers_example_at_its_best_known_cost():
    case = example_case("paper-maintenance")
    outline, _ = best_outline(case, empty_batches(case, 3, 0), [], inf, Effort(1000, 0, lambda: inf))
    assert (outline.cost, list(outline.batches.values())) == (pytest.approx(8250), ["B", "C", "B"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"segments": FORK}, "a line that forks (M)"),
        ({"segments": (*LINE, Segment("P3", "E", "M", 100))}, "segments that merge (M)"),
        ({"segments": (*LINE, Segment("P3", "E", "S", 100))}, "a ring of segments"),
        ({"segments": [Segment("P1", "S", "E", 100, reversible=True)]}, "reversible segments (P1)"),
        ({"sources": [Source("S", 10, streams=2)]}, "several streams at a station (S)"),
        ({"sources": [Source("S", 10, min_run_hours=2)]}, "a least run, rest or valve opening (S)"),
        ({"depots": [Depot("E", min_opening=5)]}, "a least run, rest or valve opening (E)"),
        ({"products": [Product("B", lot_size=70)]}, "lot sizes (B)"),
        ({"pumps": {"X": Pump("X", "S", "P1", 500, 10, 400, 0.8)}}, "pumps (X)"),
        ({"firm_batches": (FirmBatch("F", "S", "C", 30),)}, "firm batches (F)"),
        ({"tanks": [Tank("E", "B", 0, settling_hours=9)]}, "settling times (B at E)"),
        ({"segments": [*LINE, Segment("P3", "T", "F", 5)]}, "several separate lines (S, T)"),
        ({"routes": [Route("R", "S", "E")]}, "transport routes (R)"),
        ({"depots": [Depot("E", max_rate=9)]}, "only part of an injection (E)"),
        ({"events": [Event("P2", 5, 9, min_rate=1)]}, "only part of an injection (P2)"),
        ({"supply": [Supply("S", "A", 5, 0, 9)]}, "after the start (A at S)"),
        ({"demand": [order("E", "A", 5, 99)]}, "before the horizon's end (A at E)"),
        ({"tanks": [Tank("E", "A", 0, target=5, target_penalty=1)]}, "closing-stock targets (A at E)"),
        ({"tanks": [Tank("E", "A", 0, 1)], "demand": [order("E", "A", 5)]}, "below its minimum (A at E)"),
        ({"tanks": [Tank("E", "A", 0, 0, 9)], "demand": [order("E", "A", 5, start=0)]}, "make room"),
        ({"demand": [order(s, p, 5, 9) for s in "ME" for p in "ABC"]}, "(A at E, B at E, C at E and 3 more)"),
    ],
)
def test_what_cannot_be_expressed_is_named(changes, words):
    with pytest.raises(PipeschedError, match=re.escape(words)):
        check_expressible(make_case(**changes))


def test_a_limit_on_the_whole_of_an_injection_is_kept():
    case = make_case(events=[Event("P1", 0, inf, 2)], demand=[order("E", "A", 50)])
    result = replay(case, plans(case)[-1])
    assert (result.faults, result.finish) == ((), pytest.approx(25, rel=1e-4))


def test_the_docs_name_every_constraint():
    files = [path for path in (ROOT / "pipesched/_reference").glob("*.py") if path.name != "solving.py"]
    code = "".join(path.read_text("utf-8") for path in files)
    names, page = set(re.findall(r'add\(\s*m,\s*"(\w+)"', code)), (ROOT / "docs/paper.md").read_text("utf-8")
    assert len(names) > 30
    assert {name for name in names if f"`{name}`" not in page} == set()
