"""One worker's search: which kind of move gets a turn, and what is left when a turn fails."""

from contextlib import suppress
from itertools import count
from math import inf
from time import time

import pytest

from pipesched._domain.parts import Tank
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver.annealing import Annealer
from pipesched._solver.job import Compiling, Done, Found, Job, Tally, Trouble
from pipesched._solver.problem import Problem
from pipesched._solver.search import Search
from pipesched._solver.sequence import Resequencer
from pipesched._solver.steering import Steering
from tests.support.cases import example_case, make_case, make_plan, order, priced, step


def last_worker(case, messages, rounds=None, **settings):
    deadline = inf if rounds else time() + 3600
    job = Job(case, SearchSettings(work_limit=rounds, **settings), None, 0.0, 1, 2, deadline)
    return Search(job, messages.append)


def last(kind, messages):
    return [message for message in messages if isinstance(message, kind)][-1]


def fail(*_, **__):
    raise RuntimeError("a fault of ours")


def test_batch_sequences_give_a_steady_plan_where_the_annealing_finds_none(monkeypatch):
    monkeypatch.setattr(Annealer, "race", lambda *_, **__: None)
    case, messages = example_case("week"), []
    last_worker(case, messages, rounds=8).run()
    played = replay(case, last(Found, messages).plan)
    assert (played.cost.shortage, played.run_outs) == (0, 0)
    assert played.cost.total < 391_346  # the fixed cycle


def test_the_timing_program_is_told_to_keep_a_days_lifting_in_each_tank():
    case = make_case(
        horizon=48,
        demand=[order("E", "A", 24, 24, start=0), order("E", "A", 48, 48, start=24)],
        tanks=[Tank("E", "A", 100, minimum=10, capacity=400), Tank("E", "B", 100, capacity=400)],
    )
    steady, cheapest = (Steering(Problem(case), aim).with_reserves().tanks for aim in (True, False))
    assert steady["E", "A"].safety_stock == pytest.approx(10 + 48)
    assert steady["E", "B"] == case.tanks["E", "B"] and cheapest == case.tanks


def test_a_milp_window_ends_the_small_shortage_that_the_annealing_leaves(monkeypatch):
    case = priced(demand=[order("M", "A", 50, 18)], tanks=[Tank("M", "A", 0, capacity=50)])
    nearly = make_plan(step(0, 5, "S A 49.9", "M A 49.9"))
    monkeypatch.setattr(Annealer, "race", lambda self, *_, **__: self._offer(nearly, True))
    monkeypatch.setattr(Search, "_resequence", lambda *_, **__: None)
    last_worker(case, messages := []).run()
    assert last(Found, messages).short == 0
    assert last(Tally, messages).gains["MILP windows"] > 0


def test_a_kind_of_move_that_fails_leaves_the_plan_to_the_others(monkeypatch):
    monkeypatch.setattr(Annealer, "race", fail)
    with pytest.raises(RuntimeError):  # it ended early, but not for want of things to try
        last_worker(priced(demand=[order("M", "A", 50)]), messages := [], rounds=1000).run()
    assert last(Found, messages).short == 0


def test_one_odd_round_does_not_end_the_search(monkeypatch):
    real, rounds = Resequencer.round, count()
    monkeypatch.setattr(Resequencer, "round", lambda self: (fail if next(rounds) == 1 else real)(self))
    last_worker(priced(demand=[order("M", "A", 50)]), messages := [], rounds=4, aim="cheapest").run()
    assert "a fault of ours" in last(Trouble, messages).traceback
    assert last(Found, messages).short == 0 and isinstance(messages[-1], Done)


def test_a_search_that_has_failed_and_is_left_short_does_not_end_as_if_it_were_done(monkeypatch):
    monkeypatch.setattr(Resequencer, "_start", fail)
    with pytest.raises(RuntimeError, match="a fault of ours"):
        last_worker(priced(demand=[order("M", "B", 50)]), [], rounds=4, aim="cheapest").run()


@pytest.mark.parametrize("fails", [False, True])
def test_the_clock_goes_on_when_compiling_ends(monkeypatch, fails):
    def load_loop(compiling):
        compiling()
        if fails:
            fail()

    monkeypatch.setattr("pipesched._solver.annealing.load_loop", load_loop)
    with suppress(RuntimeError):
        last_worker(make_case(), messages := [], rounds=1).run()
    told = [message.done for message in messages if isinstance(message, Compiling)]
    assert told[:2] == [False, True] and told[-1]
