"""What each device of the search earns: it is switched off, and the same cases are planned again.

    python -m benchmarks.ablation [--search SEARCH] [--seeds N] [--effort N] [--only DEVICE] [CASE ...]

A case is a shape of the generator, or a case folder. Effort is counted and not timed, so the figures repeat.
Devices joined by + go off together, since each alone may be lost in the noise, or stand in for another.
Each run's excess is over the best score of its case and seed, and counts as a tenth at most.
"""

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, partial
from itertools import product
from math import inf
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.generator import generate
from benchmarks.shapes import SHAPES
from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._ingest import read_case
from pipesched._settings.sections import SearchSettings
from pipesched._solver.annealing import Annealer, annealer, chain, fitting
from pipesched._solver.annealing import moves as control_moves
from pipesched._solver.budget import Budget
from pipesched._solver.job import Found, Job
from pipesched._solver.judge import Judge
from pipesched._solver.problem import Problem
from pipesched._solver.sequence import Resequencer, evaluator, moves, resequencer
from pipesched._solver.steering import Steering
from pipesched._solver.timing import descent, overlap

CASES = ("lumpy", "mid-sources", "deep-tree", "tight-supply")
MOST_EXCESS = 0.1
NOTHING, WHOLE = "nothing", "the whole kind"  # the other kind of move then plans in its place
CONTROL_MOVES = (
    "RATE TRANSFER LEVEL VALVE COMPRESS SCALE GATE SHIFT SHIP SEND REROUTE RESIZE RESEQUENCE THROTTLE SLIDE"
)

Switch = Callable[[], AbstractContextManager[object]]

SWITCHES: dict[str, dict[str, Switch]] = {
    "sequences": {
        NOTHING: nullcontext,
        WHOLE: nullcontext,
        **{name: partial(patch.dict, moves.ODDS, {name: 0.0}) for name in moves.ODDS},
        "fresh starts as moves": partial(patch.object, resequencer, "FRESH_SHARE", 0.0),
        "best of several draws": partial(patch.object, resequencer, "DRAWS", 1),
        "allowance on outlines": partial(patch.object, evaluator, "ALLOWANCE", 0.0),
        "rising toll on overlap": partial(patch.object, overlap, "PRICES", overlap.PRICES[-1:]),
        "coarse grid": partial(patch.object, evaluator, "COARSE", 1),
        "peaks at tails": partial(patch.object, descent, "hold_peaks_at_tails", lambda *_: None),
    },
    "annealing": {
        NOTHING: nullcontext,
        WHOLE: nullcontext,
        **{
            name.lower(): partial(patch.dict, chain.ODDS, {getattr(control_moves, name): 0.0})
            for name in CONTROL_MOVES.split()
        },
        "taking back": partial(patch.object, chain, "UPSET", inf),
        "dearer stock in trouble": partial(patch.object, chain.Chain, "reweigh", lambda _: None),
        "campaigns": partial(patch.object, annealer, "CAMPAIGNS", (1.0, 0.0)),
        "fitting of cycles": partial(patch.object, annealer, "FITTING", 0.02),
        "correction of cycles": partial(patch.object, fitting, "NEAR", 0.0),
    },
}


class EffortBudget(Budget):
    def __init__(self, effort: float) -> None:
        super().__init__()
        self._effort = effort

    @property
    def used(self) -> float:
        return self.effort / self._effort


@cache
def case_of(name: str, seed: int) -> Case:
    return generate(name, seed)[0] if name in SHAPES else read_case(Path(name))


def best_score(kind: str, effort: float, device: str, name: str, seed: int) -> float:
    case, budget, random = case_of(name, seed), EffortBudget(effort), np.random.default_rng(seed)
    settings = SearchSettings(aim="steady" if kind == "annealing" else "cheapest")
    judge, scores = Judge(Job(case, settings, None, 0.0, 0, 1, inf)), [inf]
    steering = Steering(Problem(case), settings.aim == "steady")

    def offer(plan: Plan, _: bool) -> float:
        found = judge(plan)
        scores.append(found.score if isinstance(found, Found) else inf)
        return scores[-1] / steering.problem.coin

    with ExitStack() as switched:
        for part in device.split("+"):
            switched.enter_context(SWITCHES[kind][part]())
        if (kind == "annealing") != (device == WHOLE):
            Annealer(steering, None, budget, random, offer).race(1.0, 1e6)
        else:
            tie_break = "steady" if steering.steady else "finish"
            sequences = Resequencer(Problem(steering.with_reserves()), budget, random, tie_break, offer)
            while budget.used < 1:
                sequences.round()
            sequences.finish()
    return min(scores)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=CASES)
    parser.add_argument("--search", choices=SWITCHES, default="annealing")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--effort", type=float, default=3.0, help="for each run; one takes a core 1 to 3 s")
    parser.add_argument("--only", action="append", metavar="DEVICE", help="may be given more than once")
    arguments = parser.parse_args(words)
    devices = [NOTHING, *arguments.only] if arguments.only else list(SWITCHES[arguments.search])
    trials = list(product(arguments.cases, range(arguments.seeds)))
    runs = [(arguments.search, arguments.effort, device, *trial) for device in devices for trial in trials]
    with get_context("spawn").Pool() as pool:
        scores = np.reshape(pool.starmap(best_score, runs, chunksize=1), (len(devices), -1))
    excess = np.fmin(scores / scores.min(axis=0) - 1, MOST_EXCESS)
    print("| Switched off | Mean excess | Against nothing | Its standard error |\n|---|---|---|---|")
    for device, own in zip(devices, excess, strict=True):
        lost = own - excess[0]
        print(f"| {device} | {own.mean():.2%} | {lost.mean():+.2%} | {lost.std() / len(lost) ** 0.5:.2%} |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
