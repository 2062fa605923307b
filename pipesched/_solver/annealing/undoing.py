"""Puts back the given plan's controls where that costs little, which random moves would never hit upon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipesched._solver.annealing.chain import Chain, Checkpoint, Climate
from pipesched._solver.problem import Floats
from pipesched._solver.simulation.layout import NEVER, SETTING, Controls, Records

_SAME = 1e-9
_WORTH = 0.4  # in hours of pumping: what it may cost to have one difference fewer, however small
_PARTS = (2, 4, 8, 16)  # of the horizon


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
