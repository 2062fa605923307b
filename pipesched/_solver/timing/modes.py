"""Operating modes: which sources, segments and depots run at once, and the runs to try next.

Least rates and the rule against merging make this a choice that no linear program can make. So each run has a
fixed mode, and new modes are chosen by what flow is worth in the last optimum, as in column generation. A
mode has three flags for each segment: its depot takes, it flows, and the source at its inlet feeds it.
"""

from dataclasses import dataclass

import numpy as np

from pipesched._solver.problem import Flags, Floats, Ints
from pipesched._solver.timeline import RateLimits
from pipesched._solver.timing.flows import IDLE, FlowColumns
from pipesched._solver.timing.program import keyed
from pipesched._solver.timing.routing import DELIVER, INJECT, PASS
from pipesched._solver.timing.runs import RunList
from pipesched._solver.timing.tree import TimeGrid

_BARRED = -1e30


def opened_up(grid: TimeGrid, periods: Ints, modes: Flags) -> Flags:
    """Switch on whatever has no least rate and shuts nothing else off. It costs nothing to leave it idle."""
    problem, modes = grid.problem, modes.copy()
    for s, j in enumerate(problem.upper):
        if problem.feed[j] < 0:
            modes[:, INJECT, s] |= grid.source.least[periods, j] == 0
        fed = modes[:, INJECT, s] | (modes[:, PASS, problem.feed[j]] & (problem.feed[j] >= 0))
        modes[:, PASS, s] |= fed & (grid.segment.least[periods, s] == 0)
        modes[:, DELIVER, s] |= modes[:, PASS, s] & (grid.depot.least[periods, s] == 0)
    return modes


def best_modes(grid: TimeGrid, periods: Ints, gains: Floats) -> Flags:
    """For each step, the mode of the rates that gain most, found on a grid of rates from the leaves up.

    `gains` is per unit, by step, kind and segment. This is dynamic programming over the tree.
    """
    scale = _RateLevels(grid, periods, 30 if grid.has_least_rates else 10)
    problem, gains = grid.problem, np.maximum(gains, _BARRED)
    worth: dict[int, Floats] = {}  # of all below a segment, by the rate in it
    choices: dict[int, _Choice] = {}
    for j in reversed(range(problem.size)):
        onward, feed = problem.onward[j], problem.feed[j]
        passing, pass_splits = scale.share(
            [worth[s] + gains[:, PASS, s, None] * scale.levels for s in onward]
        )
        choice = choices[j] = _Choice(pass_splits, [], np.zeros(len(periods), dtype=np.int64), [])
        if j in problem.sources:
            own = [worth[s] + gains[:, INJECT, s, None] * scale.levels for s in onward]
            injecting, choice.inject_splits = scale.share(own)
            injecting = scale.within(injecting, grid.source, j)
            choice.injected = injecting.argmax(axis=1)
            passing[:, 0] = injecting.max(axis=1)
        if feed >= 0:
            taking = scale.within(gains[:, DELIVER, feed, None] * scale.levels, grid.depot, feed)
            total, choice.depot_split = scale.share([passing, taking])
            worth[feed] = scale.within(total, grid.segment, feed)

    modes = np.zeros(gains.shape, dtype=bool)
    rates = np.zeros((len(periods), len(problem.pipes)), dtype=np.int64)
    for j, choice in sorted(choices.items()):
        passed = np.zeros(len(periods), dtype=np.int64)
        if (feed := problem.feed[j]) >= 0:
            passed, taken = _unshare(rates[:, feed], choice.depot_split)
            modes[:, DELIVER, feed], modes[:, PASS, feed] = taken > 0, rates[:, feed] > 0
        if onward := problem.onward[j]:
            injects = (passed == 0) & (choice.injected > 0)
            modes[:, INJECT, onward] = injects[:, None]
            rates[:, onward] = np.transpose(_unshare(passed, choice.pass_splits))
            if injects.any():
                rates[:, onward] += np.transpose(_unshare(choice.injected * injects, choice.inject_splits))
    return opened_up(grid, periods, modes)


@dataclass
class _Choice:
    pass_splits: list[Ints]
    inject_splits: list[Ints]
    injected: Ints
    depot_split: list[Ints]


class _RateLevels:
    def __init__(self, grid: TimeGrid, periods: Ints, size: int) -> None:
        self._periods, self.levels = periods, np.arange(size + 1)
        reach = np.minimum(grid.source.most.max(axis=1), 2 * grid.segment.most.max(axis=1))
        self._level = np.maximum(reach[periods, None], 1e-9) / size

    def within(self, worth: Floats, limits: RateLimits, asset: int) -> Floats:
        """Bar the rates at which an asset cannot run."""
        least, most = (
            limit[self._periods, asset, None] / self._level for limit in (limits.least, limits.most)
        )
        top = np.where(most > 0, np.maximum(np.round(most), 1), 0)
        runs = (self.levels >= np.minimum(np.ceil(least - 0.2), top)) & (self.levels <= top)
        return np.where(runs | (self.levels == 0), worth, _BARRED)

    def share(self, parts: list[Floats]) -> tuple[Floats, list[Ints]]:
        """The best worth of each total rate, and each later part's share of the total so far."""
        if not parts:
            return np.tile(np.where(self.levels == 0, 0.0, _BARRED), (len(self._periods), 1)), []
        total, splits = parts[0], []
        for part in parts[1:]:
            best, split = total + part[:, :1], np.zeros(total.shape, dtype=np.int64)
            for level in self.levels[1:]:
                tried = total[:, :-level] + part[:, level, None]
                better = tried > best[:, level:]
                best[:, level:][better], split[:, level:][better] = tried[better], level
            total = best
            splits.append(split)
        return total, splits


def _unshare(total: Ints, splits: list[Ints]) -> list[Ints]:
    shares: list[Ints] = []
    for split in reversed(splits):
        shares.insert(0, split[np.arange(len(total)), total])
        total = total - shares[0]
    return [total, *shares]


@dataclass(frozen=True)
class EventOrder:
    """When each phase ends: in which period and, where that is planned run by run, at which place in it."""

    periods: Ints
    places: Floats


@dataclass(frozen=True)
class KeptRuns:
    """Runs that had some length, and so stay in the next program."""

    periods: Ints
    places: Floats
    names: Ints
    modes: Flags


@dataclass(frozen=True)
class Arrangement:
    runs: RunList
    places: Floats  # of the phase changes, where run n has the place n


class RunProposals:
    """A *step* lies between two neighbours among the marks and phase changes. It holds a run or more."""

    def __init__(
        self, flows: FlowColumns, order: EventOrder, kept: KeptRuns | None, random: np.random.Generator
    ) -> None:
        self._flows, self._kept, self._random = flows, kept, random
        self._problem, routing, scope = flows.routing.problem, flows.routing, flows.scope
        self._inside = np.flatnonzero((order.periods >= scope.first) & (order.periods < scope.exact))
        periods, places = order.periods[self._inside], order.places[self._inside]
        if kept:
            periods, places = np.append(periods, kept.periods), np.append(places, kept.places)
        ranking = np.lexsort((places, periods))
        steps = np.empty_like(ranking)
        steps[ranking] = np.cumsum(ranking < len(self._inside)) + periods[ranking] - scope.first
        self._opened, self._kept_steps = np.split(steps, [len(self._inside)])  # the step after each change
        changes = np.bincount(order.periods[self._inside], minlength=scope.exact)[scope.first :]
        self._periods = np.repeat(np.arange(scope.first, scope.exact), changes + 1)
        phases = np.zeros((len(self._periods), self._problem.size), dtype=np.int64)
        past = np.bincount(routing.station[order.periods < scope.first], minlength=self._problem.size)
        phases[0], phases[self._opened, routing.station[self._inside]] = (
            np.flatnonzero(routing.is_first) + past,
            1,
        )
        phases = np.cumsum(phases, axis=0)
        self._open = flows.open_in(phases, self._periods)
        self._states = keyed("step", routing.phase_keys[phases].sum(axis=1), self._periods)

    def plain(self) -> list[Flags]:
        """Everything on. A source along the line that could pass or inject does each: alone, and with all."""
        problem, is_open = self._problem, self._open >= 0
        may_inject, may_pass = (
            is_open[:, kind] @ problem.starts_at @ problem.starts_at.T for kind in (INJECT, PASS)
        )
        found = []
        for chosen in dict.fromkeys([(), tuple(problem.mid_sources), *((j,) for j in problem.mid_sources)]):
            found.append(modes := np.ones(is_open.shape, dtype=bool))
            modes[:, INJECT] = may_inject & (~may_pass | np.isin(problem.upper, chosen))
        return found

    def priced(self, last: FlowColumns, prices: Floats) -> list[Flags]:
        """The modes that gain most at the reduced costs of an earlier optimum's flows."""
        return [self._best(-np.append(prices, 0.0)[last.nearest(self._flows)])]

    def following(self, last: FlowColumns, values: Floats, variants: int) -> list[Flags]:
        """Patterns that move what an earlier answer moved, for when its prices say little."""
        flows, problem = self._flows, self._problem
        moved = np.append(values[: last.count], 0.0)[last.nearest(flows)] > IDLE
        used = np.append(moved, False)[self._open]
        injects = used[:, INJECT] @ problem.starts_at @ problem.starts_at.T
        same = np.stack([used[:, DELIVER], used[:, PASS] | used[:, INJECT], injects], axis=1)
        found = [opened_up(flows.grid, self._periods, same)]
        for _ in range(variants):
            gains = np.where(flows.kind == DELIVER, self._random.uniform(-0.5, 1.0, flows.count), 0.0)
            found.append(self._best(np.where(moved, gains, -1.0)))
        return found

    def arranged(self, proposed: list[Flags], pause_everywhere: bool) -> Arrangement:
        """In a step the kept runs come first, then new ones, then perhaps a pause. One ends each period."""
        kept, every, count = self._kept, np.arange(len(self._periods)), len(self._kept_steps)
        closing = np.flatnonzero(np.diff(self._periods, append=-1))
        pauses = np.concatenate([every, closing]) if pause_everywhere else closing
        steps = np.concatenate([self._kept_steps, *(every for _ in proposed), pauses])
        idle = np.zeros((len(pauses), *self._open.shape[1:]), dtype=bool)
        modes = np.concatenate([*([kept.modes] if kept else []), *proposed, idle])
        flags = modes.reshape(len(steps), -1)
        names = keyed(
            "run", self._states[steps], (flags * keyed("mode", np.arange(flags.shape[1]))).sum(axis=1)
        )
        names[-len(closing) :] = self._periods[closing]
        chosen = np.arange(len(steps)) < count
        chosen[np.unique(names, return_index=True)[1]] = True
        if kept:
            taken = np.isin(names, kept.names)  # perhaps by a kept run that is now in another step
            names[taken] = self._random.integers(2**62, size=taken.sum())
            names[:count] = kept.names
        rows = np.flatnonzero(chosen)[np.argsort(steps[chosen], kind="stable")]
        places = np.zeros(len(self._flows.routing.station))
        places[self._inside] = np.searchsorted(steps[rows], self._opened) - 0.5
        return Arrangement(
            RunList(names[rows], self._periods[steps[rows]], modes[rows], self._open[steps[rows]]), places
        )

    def _best(self, gains: Floats) -> Flags:
        noisy = gains + self._random.uniform(0.0, 2e-3, len(gains))  # among equals, any but a pause
        return best_modes(self._flows.grid, self._periods, np.append(noisy, -np.inf)[self._open])
