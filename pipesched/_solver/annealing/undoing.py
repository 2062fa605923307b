"""Puts back the given plan's controls where that costs little, which random moves would never hit upon."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipesched._solver.annealing.chain import Chain, Checkpoint, Climate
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
            undo.attempt(undo.differing(), start, end)
    for track in undo.differing():
        for start, end in list(undo.spans(track)):
            undo.attempt([track], start, end)
    chain.run(0, climate)


class _Undo:
    def __init__(self, chain: Chain, given: Controls, climate: Climate) -> None:
        self._chain, self._given, self._climate = chain, given, climate
        self._cost, self._trouble = self._price(), chain.trouble

    def differing(self) -> list[int]:
        tracks = range(len(self._given.counts))
        return [t for t in tracks if not np.array_equal(_own(self._chain.controls, t), _own(self._given, t))]

    def spans(self, track: int) -> Iterator[tuple[float, float]]:
        now, was = _own(self._chain.controls, track), _own(self._given, track)
        hours = np.append(np.union1d(now["hour"], was["hour"]), NEVER)
        differs = np.abs(_values(now, hours[:-1]) - _values(was, hours[:-1])) > _SAME
        edges = hours[np.flatnonzero(np.diff(np.concatenate([[False], differs, [False]])))].tolist()
        return zip(edges[::2], edges[1::2], strict=True)

    def attempt(self, tracks: Sequence[int], start: float, end: float) -> None:
        controls, before = self._chain.controls, {}
        for track in tracks:
            now, was = _own(controls, track), _own(self._given, track)
            hours = np.union1d(np.concatenate([now["hour"], was["hour"]]), [start, end][: 1 + (end < NEVER)])
            values = np.where((start <= hours) & (hours < end), _values(was, hours), _values(now, hours))
            new = np.zeros(len(hours), SETTING)
            new["hour"], new["value"] = hours, values
            new = new[np.append(True, np.diff(values) != 0)]
            if len(new) <= controls.settings.shape[1] and not np.array_equal(new, now):
                before[track] = now.copy()
                _put(controls, track, new)
        worth = _WORTH * self._chain.steer.hour * len(before)
        cost = self._price() if before else NEVER
        if cost <= self._cost + worth and self._chain.trouble <= self._trouble + _SAME:
            self._cost, self._trouble = cost, self._chain.trouble
        else:
            for track, settings in before.items():
                _put(controls, track, settings)

    def _price(self) -> float:
        self._chain.run(0, self._climate)
        return self._chain.cost


def _own(controls: Controls, track: int) -> Records:
    return controls.settings[track, : controls.counts[track]]


def _put(controls: Controls, track: int, settings: Records) -> None:
    controls.settings[track, : len(settings)], controls.counts[track] = settings, len(settings)


def _values(settings: Records, hours: Records) -> Records:
    return settings["value"][np.searchsorted(settings["hour"], hours, side="right") - 1]
