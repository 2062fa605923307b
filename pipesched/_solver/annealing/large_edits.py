"""Edits of the controls that no run of small random moves would lead to.

`lay_campaign` gives a stock that stays short a campaign of its own, over a way that may be new: turning a
pipe round pays only once a batch has been pushed all the way through it. The annealing then mends what that
upsets. `undo_needless` puts back the given plan's controls where that costs little.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipesched._solver.annealing.chain import Chain, Checkpoint, Climate
from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.problem import Account, Floats, Problem
from pipesched._solver.simulation.layout import NEVER, SETTING, Controls, Records

_SAME = 1e-9
_WORTH = 0.4  # in hours of pumping: what it may cost to have one difference fewer, however small
_PARTS = (2, 4, 8, 16)  # of the horizon


def lay_campaign(chain: Chain, number: int, random: np.random.Generator) -> tuple[float, float] | None:
    """For an account, before it first lacks stock. Gives its hours, if a source can serve it."""
    timeline, wiring, problem = chain.timeline, chain.wiring, chain.timeline.problem
    account, pains = problem.accounts[number], chain.notes.pains[number, :-1]
    way = _find_way(problem, account, random)
    if not way or pains.max() <= 0:
        return None
    product, source = account.product, problem.inlet[way[0]]
    rate = max(timeline.top_rate[way].min() * random.uniform(0.75, 1.0), 1e-6)
    room = min(account.capacity - account.floor, account.most_received, 2 * chain.troubles[number] + 5.0)
    size = max(room * random.uniform(0.5, 1.0), 1.2 * problem.min_batch[product] + 0.1)
    wait = max(problem.segments[arc // 2].reversal_hours for arc in way)
    batches = _batches(problem, way, product, size, random)
    hours = wait + sum(volume for _, volume in batches) / rate
    lacks_at = timeline.marks[np.argmax(pains > 0.2 * pains.max())]
    start = max(0.0, lacks_at - hours - random.exponential(40.0) + 12.0)
    end, stream = start + hours, int(random.choice(wiring.streams_at(source)))
    chain.paint(wiring.cap(stream), start, end, OPEN)
    hour = start
    for own, volume in batches:
        chain.paint(wiring.feed(stream), hour, end, own)
        hour += volume / rate + wait * (hour == start)
    for arc, feeder in zip(way, [stream, *(arc // 2 for arc in way)], strict=False):
        chain.paint(wiring.feed(arc // 2), start, end, 2 * feeder + arc % 2)
        for own in range(len(problem.products)):
            chain.paint(wiring.admit(arc, own), start, end, OPEN)
            if arc == way[-1] or not problem.accepts[account.station, own]:
                chain.paint(wiring.take(arc, own), start, end, rate)
            elif own == product:
                chain.paint(wiring.take(arc, own), start, end, 0.0)
    return start, end


def _find_way(problem: Problem, account: Account, random: np.random.Generator) -> list[int]:
    """Arcs from a source of the product, by a walk back from the depot that visits no station twice."""
    if not problem.accepts[account.station, account.product]:
        return []
    ways = []
    for _ in range(6):
        way, seen = list[int](), [account.station]
        while arcs := [arc for arc in problem.arriving[seen[-1]] if problem.inlet[arc] not in seen]:
            way.insert(0, int(random.choice(arcs)))
            seen.append(problem.inlet[way[0]])
            if problem.gives[seen[-1], account.product] and random.random() < 0.85:
                ways.append(way)
                break
    return min(
        ways, key=lambda way: problem.volume[np.array(way) // 2].sum() * random.lognormal(), default=[]
    )


def _batches(
    problem: Problem, way: list[int], product: int, size: float, random: np.random.Generator
) -> list[tuple[int, float]]:
    """Products and volumes: the batch between two of one that pushes it home, with what must part them."""
    source, depot = problem.inlet[way[0]], problem.outlet[way[-1]]
    sequencer = problem.sequencers[source]
    rooms = [problem.accounts[number].demand.total + 1.0 for number in problem.account_of[depot]]
    odds = problem.gives[source] * (problem.accepts[depot] * np.square(rooms) + 1e-6)
    ahead, pusher = (int(own) for own in random.choice(len(odds), 2, p=odds / odds.sum()))
    spacers = 1.3 * problem.min_batch + 0.3
    leading = [ahead, *sequencer.between(ahead, product)]
    return [
        *((own, spacers[own]) for own in leading if own != product),
        (product, size),
        *((own, spacers[own]) for own in sequencer.between(product, pusher)),
        (pusher, problem.volume[np.array(way) // 2].sum() * random.uniform(1.0, 1.1)),
    ]


def undo_needless(chain: Chain, given: Checkpoint, climate: Climate) -> None:
    """First all tracks together, over ever shorter spans, and then each track's differences one by one."""
    undo, horizon = _Undo(chain, given.controls, climate), chain.timeline.problem.horizon
    for parts in _PARTS:
        for part in range(parts):
            start, end = horizon * part / parts, horizon * (part + 1) / parts if part + 1 < parts else NEVER
            undo.attempt(list(undo.differing), start, end)
    for track in list(undo.differing):
        for start, end in undo.differing[track].spans():
            undo.attempt([track], start, end)
    chain.run(0, climate)


@dataclass(frozen=True)
class _TrackPair:
    """A track as it is now and as it was given, at each hour at which either is set."""

    hours: Floats
    now: Floats
    was: Floats

    def spans(self) -> list[tuple[float, float]]:
        differs = np.abs(self.now - self.was) > _SAME
        edges = np.append(self.hours, NEVER)[np.diff(differs, prepend=False, append=False)].tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))

    def undone(self, start: float, end: float) -> "_TrackPair | None":
        """None if that changes nothing."""
        first, last = self.hours.searchsorted(start, "right") - 1, self.hours.searchsorted(end)
        if (self.now[first:last] == self.was[first:last]).all():
            return None
        hours = np.union1d(self.hours, [start, end][: 1 + (end < NEVER)])
        places = self.hours.searchsorted(hours, "right") - 1
        was = self.was[places]
        return _TrackPair(hours, np.where((start <= hours) & (hours < end), was, self.now[places]), was)

    def settings(self) -> Records:
        changes = np.append(True, self.now[1:] != self.now[:-1])
        settings = np.empty(changes.sum(), SETTING)
        settings["hour"], settings["value"] = self.hours[changes], self.now[changes]
        return settings


class _Undo:
    def __init__(self, chain: Chain, given: Controls, climate: Climate) -> None:
        self._chain, self._climate = chain, climate
        self._cost, self._trouble = self._price(), chain.trouble
        self.differing: dict[int, _TrackPair] = {}
        for track in range(len(given.counts)):
            now, was = _own(chain.controls, track), _own(given, track)
            if now.tobytes() != was.tobytes():
                hours = np.union1d(now["hour"], was["hour"])
                self.differing[track] = _TrackPair(hours, _values(now, hours), _values(was, hours))

    def attempt(self, tracks: Sequence[int], start: float, end: float) -> None:
        controls, undone = self._chain.controls, dict[int, _TrackPair]()
        for track in tracks:
            pair = self.differing[track].undone(start, end)
            if pair and len(settings := pair.settings()) <= controls.settings.shape[1]:
                undone[track] = pair
                _put(controls, track, settings)
        if not undone:
            return
        worth = _WORTH * self._chain.steer.hour * len(undone)
        cost = self._price()
        if cost <= self._cost + worth and self._chain.trouble <= self._trouble + _SAME:
            self._cost, self._trouble = cost, self._chain.trouble
            self.differing |= undone
        else:
            for track in undone:
                _put(controls, track, self.differing[track].settings())

    def _price(self) -> float:
        self._chain.run(0, self._climate)
        return self._chain.cost


def _own(controls: Controls, track: int) -> Records:
    return controls.settings[track, : controls.counts[track]]


def _put(controls: Controls, track: int, settings: Records) -> None:
    controls.settings[track, : len(settings)], controls.counts[track] = settings, len(settings)


def _values(settings: Records, hours: Records) -> Records:
    return settings["value"][np.searchsorted(settings["hour"], hours, side="right") - 1]
