"""Of the timings that cost the same, finds one that ends early and changes its rates seldom.

Each aim joins the cost with a small weight. Where that would still raise the cost, it is given up.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np

from pipesched._solver.problem import Floats, Ints
from pipesched._solver.timing.descent import INSTANT, Patience, Timer
from pipesched._solver.timing.flows import IDLE
from pipesched._solver.timing.program import LinearProgram, UnsolvedError, keyed
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.routing import DELIVER, INJECT
from pipesched._solver.timing.runs import RunColumns

SLIVER = 0.25  # hours
_WEIGHT = 1e-4

TieBreak = Callable[[LinearProgram, RunColumns], None]


def polished(timer: Timer, timing: Timing, tie_break: str, deadline: float) -> Timing:
    """The earliest finish and then the steadiest, or the other way round. It does less past the deadline."""
    if tie_break == "finish":
        timing = hurried(timer, timing, deadline)
    keep_finish = _keeping(timing) if tie_break == "finish" else lambda program, runs: None
    rates = _mean_rates(timing)
    for shortest in (-1.0, SLIVER, SLIVER):
        if monotonic() < deadline:
            timing = _pursue(timer, timing, keep_finish, partial(_even_pumping, timing, rates, shortest))
    return _pursue(timer, timing, keep_finish, partial(_few_changes, timing))


def hurried(timer: Timer, timing: Timing, deadline: float) -> Timing:
    """Shorten the last period with any flow, and if that empties, the one before."""
    scope, periods = timing.flows.scope, timing.flows.grid.periods
    target = periods
    while scope.exact == periods and (last := _last_period(timing)) < target and monotonic() < deadline:
        target, before = last, timing
        patience = Patience(
            solves=8, stalls=3, grain=_WEIGHT * 1e-3 / max(timing.cost, 1.0), deadline=deadline
        )
        timing = _pursue(timer, timing, partial(_finish_early, target), patience=patience)
        if finish(timing) > finish(before):
            return before
    return timing


def finish(timing: Timing) -> float:
    assert timing.runs
    moving = timing.runs.run[timing.values[timing.runs.paths] > IDLE]
    return float(timing.runs.hours(timing.values)[moving.max(initial=-1) + 1])


def _last_period(timing: Timing) -> int:
    return max(
        int(np.searchsorted(timing.flows.grid.marks, finish(timing) - 1e-6)) - 1, timing.flows.scope.first
    )


def _pursue(timer: Timer, timing: Timing, *aims: TieBreak, patience: Patience | None = None) -> Timing:
    timer.aims = aims
    try:
        better = timer.again(timing)
        better = timer.descend(better, patience) if patience else better
    except UnsolvedError:
        return timing
    finally:
        timer.aims = ()
    cost = better.cost - better.aims
    return (
        replace(better, cost=cost, aims=0.0)
        if better.sound and cost <= timing.cost * (1 + 1e-8) + 1e-7
        else timing
    )


def _before_closing(runs: RunColumns, period: int) -> Ints:
    """The runs from a period on, but for the pause that closes each."""
    periods = runs.list.periods
    return np.flatnonzero((periods >= period) & (np.diff(periods, append=-1) == 0))


def _finish_early(period: int, program: LinearProgram, runs: RunColumns) -> None:
    late = _before_closing(runs, period)
    program.aim(runs.lengths[late], _WEIGHT * np.where(runs.list.periods[late] > period, 100.0, 1.0))


def _keeping(timing: Timing) -> TieBreak:
    """Finish no later than a timing does."""
    grid, last = timing.flows.grid, _last_period(timing)
    hours = np.maximum(finish(timing) - grid.marks[last:-1], 0.0)

    def keep(program: LinearProgram, runs: RunColumns) -> None:
        if runs.flows.scope.exact == grid.periods:
            late = _before_closing(runs, last)
            rows = program.rows(keyed("finish", np.arange(len(hours))), most=hours)
            program.put(rows[runs.list.periods[late] - last], runs.lengths[late])

    return keep


def _mean_rates(timing: Timing) -> Floats:
    """What each source injects for each hour that it is open, up to the finish."""
    runs = timing.runs
    assert runs
    lengths = timing.values[runs.lengths] * (runs.hours(timing.values)[:-1] < finish(timing))
    hours = lengths @ (timing.flows.grid.source.most[runs.list.periods] > 0)
    return np.asarray(runs.volumes(INJECT, timing.values[runs.paths]).sum(axis=0) / np.maximum(hours, 1e-9))


def _lengths_in(timing: Timing, runs: RunColumns) -> Floats:
    return timing.warm.values_of(runs.length_keys)


def _even_pumping(
    timing: Timing, rates: Floats, shortest: float, program: LinearProgram, runs: RunColumns
) -> None:
    """Each head of the line pumps at its mean rate, and runs that were very short vanish if they can."""
    problem, (paths, stations) = runs.flows.routing.problem, runs.uses[INJECT]
    for head in set(problem.sources) - set(problem.mid_sources):
        rate = np.minimum(rates[head], runs.flows.grid.source.most[runs.list.periods, head])
        own = paths[stations == head]
        rows = np.concatenate([runs.run[own], np.arange(len(rate))])
        columns, weights = (
            np.concatenate([runs.paths[own], runs.lengths]),
            np.append(np.ones(len(own)), -rate),
        )
        _charge_distance(
            program, keyed("even_pumping", head, runs.list.names), rows, columns, weights, _WEIGHT
        )
    program.aim(runs.lengths[_lengths_in(timing, runs) < shortest], 20 * _WEIGHT * rates.max())


def _few_changes(timing: Timing, program: LinearProgram, runs: RunColumns) -> None:
    """With the lengths fixed, rates are linear, and the least sum of their changes leaves most at none."""
    lengths, size = _lengths_in(timing, runs), runs.flows.routing.problem.size
    lengths[lengths <= INSTANT] = 0.0
    inner = _before_closing(runs, 0)
    program.put(
        program.rows(keyed("run.fixed", runs.list.names[inner]), lengths[inner], lengths[inner]),
        runs.lengths[inner],
    )
    counts = lengths > SLIVER / 25
    rank = np.cumsum(counts) - 1
    for kind, weight in ((INJECT, _WEIGHT), (DELIVER, _WEIGHT / 2)):
        paths, stations = runs.uses[kind]
        paths, stations = paths[counts[runs.run[paths]]], stations[counts[runs.run[paths]]]
        run = runs.run[paths]
        cells = np.concatenate([rank[run], rank[run] + 1]) * size + np.tile(stations, 2)
        inside = (cells >= size) & (cells < counts.sum() * size)
        names, rows = np.unique(cells[inside], return_inverse=True)
        columns, weights = (
            np.tile(runs.paths[paths], 2),
            np.concatenate([1 / lengths[run], -1 / lengths[run]]),
        )
        _charge_distance(
            program, keyed("rate_change", kind, names), rows, columns[inside], weights[inside], weight
        )


def _charge_distance(
    program: LinearProgram, keys: Ints, rows: Ints, columns: Ints, weights: Floats, price: float
) -> None:
    """Charge for how far each of some weighted sums is from nothing."""
    sums = program.rows(keys, 0.0, 0.0)
    above, below = program.columns(keyed("above", keys)), program.columns(keyed("below", keys))
    program.put(sums[rows], columns, weights)
    program.put(sums, above, -1.0)
    program.put(sums, below, 1.0)
    program.aim(np.concatenate([above, below]), price)

    def complete(values: Floats) -> None:
        distance = np.bincount(rows, weights * values[columns], len(sums))
        values[above], values[below] = np.maximum(distance, 0.0), np.maximum(-distance, 0.0)

    program.completions.append(complete)
