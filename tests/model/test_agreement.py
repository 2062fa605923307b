"""The model's plans pass the replay, at the cost that the model gives them."""

from dataclasses import replace
from math import inf
from random import Random

import pytest

from benchmarks.generator import random_case
from pipesched._model.batch_model import BatchModel
from pipesched._model.starts import Starts
from pipesched._replay import replay
from tests.support.random_networks import random_network


def solved_model(case, seed=0):
    """The first of a few starts that can be run."""
    starts, random = Starts(case, case.horizon, inf), Random(seed)
    for reach in (1, 3, 99):
        model = BatchModel(case, starts.outline(random, draws=5), reach=reach)
        if model.solve(seconds=20, gap=0.3):
            return model
    raise AssertionError("no start can be run")


def unpriced_network(seed):
    """Settling and changes of rate are exact only on a fixed grid."""
    case = random_network(seed)
    return replace(
        case,
        tanks={pair: replace(tank, settling_hours=0) for pair, tank in case.tanks.items()},
        sources={name: replace(row, change_cost=None) for name, row in case.sources.items()},
        depots={name: replace(row, change_cost=None) for name, row in case.depots.items()},
        segments={name: replace(row, restart_cost=None) for name, row in case.segments.items()},
        firm_batches=(),
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("generate", [random_case, unpriced_network])
def test_the_replay_prices_a_generated_case_as_the_model_does(generate, seed):
    case = generate(seed)
    model = solved_model(case, seed)
    result = replay(case, model.plan())
    assert result.faults == ()
    assert result.cost.total == pytest.approx(model.cost, rel=1e-4, abs=0.01)
