"""What must hold of any valid plan, tried on seeded random cases."""

from dataclasses import astuple, replace
from functools import cache
from math import inf
from random import Random

import numpy as np
import pytest

from benchmarks.generator import SHAPES, generate, random_case
from pipesched._domain.plan import Plan
from pipesched._planfile import plan_from_json, plan_to_json
from pipesched._replay import case_from, name_batches, replay, state_at
from tests.support.cases import open_tanks
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan, with_random_move

each_seed = pytest.mark.parametrize("seed", range(60))


@cache
def sample(seed):
    if seed % 6 == 0:
        case = random_network(seed)
        plan = random_plan(case, seed)
        return case, plan, replay(case, plan)
    case = random_case(seed)
    if seed % 2:  # room in every tank lets plans run long
        roomy = {(tank.station, tank.product): tank for tank in open_tanks(case.depots, case.products)}
        case = replace(case, tanks={p: replace(t, capacity=inf) for p, t in (roomy | case.tanks).items()})
    plan = random_plan(case, seed)
    return case, plan, replay(case, plan)


def close_to(cost):
    return pytest.approx(astuple(cost), rel=1e-6, abs=1e-4)


def test_doing_nothing_is_always_valid():
    cases = map(random_case, range(200))
    assert [case.name for case in cases if not replay(case, Plan(case.start)).valid] == []


@each_seed
def test_cutting_steps_in_two_changes_no_cost(seed):
    case, plan, whole = sample(seed)
    rng, halves = Random(seed), []
    for step in plan.steps:
        cut = rng.uniform(step.start, step.end)
        halves += [step.part(step.start, cut), step.part(cut, step.end)]
    result = replay(case, replace(plan, steps=tuple(halves)))
    assert result.faults == ()
    assert astuple(result.cost) == close_to(whole.cost)


@each_seed
def test_a_plan_costs_the_same_after_naming_writing_and_reading(seed):
    case, plan, whole = sample(seed)
    text = plan_to_json(name_batches(case, plan), case)
    result = replay(case, plan_from_json(text, "plan.json").on_clock(case.start))
    assert result.faults == ()
    assert astuple(result.cost) == close_to(whole.cost)


@each_seed
def test_a_brief_replay_judges_and_prices_alike(seed):
    case, plan, whole = sample(seed)
    longer = with_random_move(case, plan, whole, Random(seed))
    assert replay(case, longer, brief=True) == replace(
        replay(case, longer), frames=(), moves=(), stock={}, batches=(), taken={}
    )


@each_seed
def test_naming_a_plan_changes_no_name_in_its_replay(seed):
    case, plan, whole = sample(seed)
    named = replay(case, name_batches(case, plan))
    assert (named.frames, named.moves) == (whole.frames, whole.moves)


@each_seed
def test_pipes_stay_full(seed):
    case, _, whole = sample(seed)
    for frame in whole.frames:
        held = {name: sum(slug.volume for slug in slugs) for name, slugs in frame.contents.items()}
        assert held == pytest.approx({name: segment.volume for name, segment in case.segments.items()})


@each_seed
def test_stock_is_straight_between_the_points_of_its_curve(seed):
    case, plan, whole = sample(seed)
    for hour in (Random(seed + n).uniform(0, case.horizon) for n in range(4)):
        state = state_at(case, plan, hour)
        for pair, curve in whole.stock.items():
            drawn = [np.interp(hour, curve.hours, values) for values in (curve.level, curve.backlog)]
            assert drawn == pytest.approx([state.stock[pair], state.backlog.get(pair, 0)], abs=case.tolerance)


@each_seed
def test_the_rest_of_a_plan_runs_from_its_state_at_the_remaining_cost(seed):
    case, plan, _ = sample(seed)
    case = replace(case, routes={name: replace(row, max_per_day=inf) for name, row in case.routes.items()})
    whole, rng = replay(case, plan), Random(seed)
    dues = [row.due for row in case.demand if 0 < row.due < case.horizon]
    moments = [hour for step in plan.steps for hour in (step.end, rng.uniform(step.start, step.end))]
    for hour in [0.0, *dues[:2], *rng.sample(moments, min(3, len(moments)))]:
        if hour == case.horizon:
            continue
        rest = replay(case_from(case, state_at(case, plan, hour)), plan.since(hour))
        spent = replace(
            replay(case, plan.until(hour)).cost,
            shortage=sum(row.cost for row in whole.shortages if row.hour < hour),
            closing_stock=0.0,
        )
        assert rest.faults == ()
        if not case.is_tree:  # a cut plan stops, and its days are counted anew
            spent = replace(
                spent,
                operations=sum(row.cost for row in whole.switches if row.hour < hour - 1e-7),
                safety_stock=whole.cost.safety_stock - rest.cost.safety_stock,
            )
        assert list(np.add(astuple(spent), astuple(rest.cost))) == close_to(whole.cost)


@each_seed
def test_a_move_is_judged_alike_from_the_start_and_from_the_state(seed):
    case, plan, _ = sample(seed)
    case = replace(case, routes={})
    plan = replace(plan, steps=plan.steps[:3], shipments=())
    before = replay(case, plan)
    if not before.valid or before.finish >= case.horizon:
        plan, before = Plan(case.start), replay(case, Plan(case.start))
    rng, hour = Random(seed), before.finish * 0.8
    for _ in range(6):
        longer = with_random_move(case, plan, before, rng)
        whole = replay(case, longer)
        rest = replay(case_from(case, state_at(case, longer, hour)), longer.since(hour))
        assert rest.valid == whole.valid


@pytest.mark.parametrize("shape", SHAPES)
def test_each_synthetic_shape_can_be_met_without_shortage(shape):
    result = replay(*generate(shape, seed=1))
    assert result.faults == ()
    assert result.cost.shortage == 0 < result.cost.pumping
