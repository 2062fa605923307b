"""Tardiness guidance: draws batches towards the shortages that they could mend.

A batch that comes two days late gains nothing by coming one day late, so the program alone would never move
it. For a few solves, a false cost on the volume that stands between it and the depot gives it a reason to.
"""

from dataclasses import dataclass

import numpy as np

from pipesched._solver.problem import Floats
from pipesched._solver.timing.flows import FlowColumns
from pipesched._solver.timing.program import LinearProgram
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.routing import DELIVER, INJECT

_GENTLE = 1e-3


@dataclass(frozen=True)
class _Pull:
    station: int
    phase: int  # should begin before the mark, or else last until it
    mark: int
    sooner: bool
    worth: float


class Guidance:
    """Pulls for the shortages of one timing, each priced at about what its shortage costs."""

    def __init__(self, timing: Timing, random: np.random.Generator, stir: bool, gentle: bool = False) -> None:
        """A `gentle` pull moves only what is free to move. One that `stir`s also pulls at random."""
        self._gentle = gentle
        self._pulls = _choose(timing, random)
        if stir and self._pulls and random.random() < 0.75:
            self._pulls += _at_random(timing, sum(pull.worth for pull in self._pulls), random)
        values = timing.values[: timing.flows.count]
        line = timing.flows.routing.problem.volume.sum()
        self._prices = [
            pull.worth
            * random.uniform(0.3, 1.5)
            / max(abs(_distance(pull, timing.flows) @ values), 0.03 * line)
            if timing.flows.started(np.array(pull.phase))
            else pull.worth * random.uniform(0.3, 1.5) / (0.1 * line)
            for pull in self._pulls
        ]

    def __bool__(self) -> bool:
        return bool(self._pulls)

    def add_to(self, program: LinearProgram, flows: FlowColumns) -> None:
        costs = sum(
            price * _distance(pull, flows) for price, pull in zip(self._prices, self._pulls, strict=True)
        )
        if self._gentle:
            program.lean(np.arange(flows.count), costs * _GENTLE / max(np.abs(costs).max(), 1e-9))
        else:
            program.aim(np.arange(flows.count), costs)


def _choose(timing: Timing, random: np.random.Generator) -> list[_Pull]:
    """For each shortage that begins, hasten the next batch of its product or hold back the last."""
    flows, channels = timing.flows, timing.flows.routing.channels
    shortage, periods = timing.stock.shortage(timing.values), flows.grid.periods
    accounts = flows.routing.problem.account_of[channels.station, channels.product]
    pulls = []
    for account in np.flatnonzero(
        shortage.max(axis=1, initial=0.0) > 1e-6 * abs(timing.cost) + 1e-8
    ).tolist():
        own = np.flatnonzero((channels.kind == DELIVER) & (accounts == account))
        marks = np.flatnonzero(shortage[account] > 1e-9)
        for spell in np.split(marks, np.flatnonzero(np.diff(marks) > 2) + 1) if len(own) else []:
            mark, phases = min(int(spell[0]), periods), channels.phase[own]
            late = phases[flows.first_period[phases] >= mark]
            early = phases[(flows.last_period[phases] < mark - 1) & flows.started(phases)]
            station, worth = int(channels.station[own[0]]), float(shortage[account, spell].sum())
            if len(late) and (not len(early) or random.random() < 0.7):
                pulls.append(_Pull(station, int(late[0]), mark, True, worth))
            elif len(early):
                until = int(flows.last_period[early[-1]]) + 1
                pulls.append(_Pull(station, int(early[-1]), until + int(random.integers(2)), False, worth))
    return pulls


def _at_random(timing: Timing, worth: float, random: np.random.Generator) -> list[_Pull]:
    """On a line that is run to its limits, the cause of a shortage may lie anywhere."""
    flows, pulls = timing.flows, []
    begun = np.flatnonzero(flows.started(np.arange(len(flows.first_period))) & ~flows.routing.is_first)
    for phase in random.permutation(begun)[:4].tolist():
        station, period = int(flows.routing.station[phase]), int(flows.first_period[phase])
        if random.random() < 0.5:
            pulls.append(_Pull(station, phase, period - 1, True, worth))
        else:
            pulls.append(_Pull(station, phase - 1, period + 3, False, worth))
    return pulls


def _distance(pull: _Pull, flows: FlowColumns) -> Floats:
    """Weights on the flows whose sum is the volume that still stands in the way."""
    arriving = (flows.station == pull.station) & (flows.kind != INJECT)
    if not pull.sooner:
        return np.where(arriving & (flows.phase > pull.phase) & (flows.period < pull.mark), 1.0, 0.0)
    if flows.started(np.array(pull.phase)):
        return np.where(arriving & (flows.phase < pull.phase) & (flows.period >= pull.mark - 1), 1.0, 0.0)
    routing = flows.routing
    leg = routing.arriving[pull.phase]
    batch = next((place for place, number in routing.arrivals(pull.station).items() if number == leg), -1)
    ahead = np.zeros(len(routing.legs) + 1)
    for segment in np.flatnonzero(routing.problem.leads_to[:, pull.station]):
        if batch in routing.leg_of[segment]:
            ahead[[n for n in routing.leg_of[segment].values() if n < routing.leg_of[segment][batch]]] = 1.0
    return np.asarray(ahead[flows.into] - ahead[flows.out_of])
