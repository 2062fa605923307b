"""A lineup as each segment and station sees it.

A *lot* is an unbroken stretch of one product in one segment. A *phase* is a time at one station in
which neither the arriving lot nor any leaving lot changes. A *channel* is one way for product to move
in a phase. The rules on interfaces are settled here; those on volumes become rows of a linear program.
"""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from pipesched._domain.parts import Slug
from pipesched._model.arrays import Flags, Floats, Ints
from pipesched._model.problem import TRACE, Problem
from pipesched._search.lineup import LEAD_IN, MAIN, Batch, Lineup, Traffic, in_order
from pipesched._search.program import keyed

DELIVER, PASS, INJECT = range(3)
NEVER = -1  # in place of a phase


@dataclass
class Lot:
    name: int
    segment: int
    product: int
    follows: dict[int, int]  # next segment -> the product that it may follow there for free
    held: float = 0.0  # at the start
    least: float = 0.0  # still to enter, before another lot may
    most: float = inf  # still to be injected
    delivered: float = 0.0  # before the start
    inherited: bool = False  # holds linefill, so no least size binds it
    price: float = 0.0  # of the interface ahead of it
    credited_to: int = -1  # the arriving lot that spares it that price
    opened: int = NEVER  # the phase at the inlet in which it starts to enter
    closed: int = NEVER  # the phase at the inlet in which the next lot does
    relieved: int = NEVER  # the phase at the inlet in which `credited_to` has gone
    gone: int = NEVER  # the phase at the outlet in which the next lot has arrived


@dataclass
class _Phase:
    station: int
    arriving: int
    leaving: tuple[int, ...]
    injects: int
    name: int
    turn: int  # the last that it covers, counted through the lineup's `ends`


@dataclass
class _Gate:
    """One station, as the batches come by."""

    station: int
    leaving: list[int]
    arriving: int = -1
    injects: int = -1
    phases: list[_Phase] = field(default_factory=list)


class Layout:
    def __init__(self, problem: Problem, lineup: Lineup) -> None:
        self.problem, self.lineup = problem, lineup
        self.lots: list[Lot] = []
        self._phases: list[_Phase] = []
        self._lot_columns: dict[str, np.ndarray] = {}
        self.lot_of: list[dict[int, int]] = [{} for _ in range(problem.size)]  # by segment and batch's place
        self._last = [self._hold_linefill(j) for j in range(problem.size)]
        for station in range(problem.size):
            self._pass_station(station)

        phases = self._phases
        self.station: Ints = np.array([phase.station for phase in phases])
        self.turn: Ints = np.array([phase.turn for phase in phases])
        self.arriving: Ints = np.array([phase.arriving for phase in phases])
        self.phase_keys = keyed([phase.name for phase in phases], self.station)
        self.is_first = np.append(True, self.station[1:] != self.station[:-1])
        self.is_last = np.roll(self.is_first, -1)
        ends = lineup.ends.reshape(-1, problem.size)[self.turn, self.station]
        self.ends: Floats = np.where(self.is_last, inf, ends)
        self.lot_keys = keyed([lot.name for lot in self.lots], [lot.segment for lot in self.lots])
        self._list_channels()

    def retimed(self, ends: Floats, traffic: Traffic) -> Lineup:
        """The lineup with new ends for the phases."""
        turns = np.zeros_like(self.lineup.ends)
        turns.reshape(-1, self.problem.size)[self.turn, self.station] = ends
        return Lineup(self.lineup.batches, in_order(turns), traffic)

    def lot_column(self, name: str) -> np.ndarray:
        if name not in self._lot_columns:
            self._lot_columns[name] = np.array([getattr(lot, name) for lot in self.lots])
        return self._lot_columns[name]

    def onwards(self, flags: Flags) -> Flags:
        """By phase: whether its flag is set, or that of an earlier phase at its station."""
        return np.asarray(np.maximum.accumulate(flags + 2 * self.station) > 2 * self.station)

    @cached_property
    def signature(self) -> int:
        """The same for all layouts that send the same products through each segment."""
        begun = np.append(np.roll(self.ends, 1) < np.inf, True)[self.lot_column("opened")]
        return hash(tuple((self.lot_column("segment") * 100 + self.lot_column("product"))[begun].tolist()))

    @cached_property
    def channel_at(self) -> Ints:
        """By phase, kind and segment, or -1."""
        channels = self.channels
        table = np.full((len(self.station), 3, self.problem.size), -1)
        table[channels.phase, channels.kind, channels.segment] = np.arange(len(channels.phase))
        return table

    def _hold_linefill(self, segment: int) -> int:
        """Make the lots that a segment holds at the start. Gives the one at its inlet."""
        last = -1
        for place, batch in enumerate(self.lineup.batches):
            if batch.origin == segment and batch.slug:
                if last < 0 or self.lots[last].product != batch.product:
                    self.lots.append(
                        self._found(batch, batch.slug, self.lots[last].product if last >= 0 else -1)
                    )
                    last = len(self.lots) - 1
                self.lots[last].held += batch.slug.volume
                self.lot_of[segment][place] = last
        return last

    def _found(self, batch: Batch, slug: Slug, ahead: int) -> Lot:
        problem = self.problem
        follows = {}
        for child in problem.children[batch.origin]:
            feed = problem.feeds[child]
            if slug.follows is None:
                follows[child] = (
                    ahead if ahead >= 0 else problem.product_number[problem.linefill[child][-1].product]
                )
            elif feed and feed.name in slug.follows:
                follows[child] = problem.product_number[slug.follows[feed.name]]
        least = 0.0 if slug.entered is None else max(0.0, problem.min_batch[batch.product] - slug.entered)
        most = max(0.0, problem.max_batch[batch.product] - slug.injected)
        inherited = slug.entered is None
        return Lot(
            batch.name, batch.origin, batch.product, follows, 0.0, least, most, slug.delivered, inherited
        )

    def _pass_station(self, station: int) -> None:
        """A batch has a lead-in, in which only one side of a source has changed to it, and a main turn."""
        problem, lot_of = self.problem, self.lot_of[station]
        gate = _Gate(station, [self._last[child] for child in problem.children[station]])
        arrivals = iter(sorted(lot_of))
        upcoming = next(arrivals, -1)
        gate.arriving = lot_of.get(upcoming, -1)
        if gate.leaving:
            gate.injects = self.lots[gate.leaving[0]].product
        is_source = station in problem.sources
        for place, batch in enumerate(self.lineup.batches):
            if place == upcoming:
                self._arrive(gate, lot_of[place])
                if is_source and gate.injects != batch.product and problem.gives[station, gate.injects]:
                    self._record(gate, batch, place, LEAD_IN)
                self._send(gate, batch, place)
                self._record(gate, batch, place, MAIN)
                upcoming = next(arrivals, -1)
            elif batch.origin == station and batch.slug is None:
                if not gate.phases:  # the source may first top up what is in the line
                    self._record(gate, batch, place, LEAD_IN)
                self._send(gate, batch, place)
                if upcoming >= 0 and lot_of[upcoming] != gate.arriving:
                    self._record(gate, batch, place, LEAD_IN)
                    self._arrive(gate, lot_of[upcoming])
                self._record(gate, batch, place, MAIN)
        if not gate.phases:
            self._record(gate, self.lineup.batches[-1], len(self.lineup.batches) - 1, MAIN)

    def _arrive(self, gate: _Gate, lot: int) -> None:
        if lot != gate.arriving:
            self.lots[gate.arriving].gone = len(self._phases)
            for leaving in gate.leaving:
                if self.lots[leaving].credited_to == gate.arriving:
                    self.lots[leaving].relieved = len(self._phases)
            gate.arriving = lot

    def _send(self, gate: _Gate, batch: Batch, place: int) -> None:
        """Let a batch into each next segment that it is meant for and may enter."""
        problem, product = self.problem, batch.product
        here = self.lots[gate.arriving] if gate.arriving >= 0 else None
        credits = here.follows if here and here.product == product else {}
        stranded = not problem.wanted[gate.station, product]
        for side, child in enumerate(problem.children[gate.station]):
            last = self.lots[gate.leaving[side]]
            if last.product != product:
                free = credits.get(child) == last.product
                meant = (
                    child in batch.forced or problem.wanted[child, product] or (stranded and not batch.forced)
                )
                if (
                    child in batch.barred
                    or not meant
                    or (problem.forbidden[last.product, product] and not free)
                ):
                    continue
                last.closed = len(self._phases)
                follows = dict.fromkeys(problem.children[child], last.product)
                lot = Lot(batch.name, child, product, follows, opened=len(self._phases))
                lot.least, lot.most = max(TRACE, problem.min_batch[product]), problem.max_batch[product]
                lot.price = 0.0 if free else problem.interface_cost[last.product, product]
                lot.credited_to = gate.arriving if free else -1
                lot.inherited = bool(here and here.product == product and here.inherited)
                lot.inherited &= not problem.gives[gate.station, product]
                gate.leaving[side] = len(self.lots)
                self.lots.append(lot)
            credits.pop(child, None)
            self.lot_of[child][place] = gate.leaving[side]
            gate.injects = product

    def _record(self, gate: _Gate, batch: Batch, place: int, turn: int) -> None:
        state = (
            gate.arriving,
            tuple(gate.leaving),
            gate.injects if gate.station in self.problem.sources else -1,
        )
        if gate.phases and state == ((last := gate.phases[-1]).arriving, last.leaving, last.injects):
            last.turn = 2 * place + MAIN if turn == MAIN else last.turn
        else:
            gate.phases.append(_Phase(gate.station, *state, 2 * batch.name + turn, 2 * place + turn))
            self._phases.append(gate.phases[-1])

    def _list_channels(self) -> None:
        problem, lots = self.problem, self.lots
        rows = []
        for number, phase in enumerate(self._phases):
            j = phase.station
            arriving = lots[phase.arriving].product if phase.arriving >= 0 else -1
            if arriving >= 0 and problem.accepts[j, arriving]:
                rows.append((number, DELIVER, j, j, arriving, phase.arriving, -1))
            for lot in phase.leaving:
                product, child = lots[lot].product, lots[lot].segment
                if product == arriving:
                    rows.append((number, PASS, j, child, product, phase.arriving, lot))
                if product == phase.injects and problem.gives[j, product]:
                    rows.append((number, INJECT, j, child, product, -1, lot))
        self.channels = Channels(*np.array(rows, dtype=np.int64).reshape(-1, 7).T)


@dataclass(frozen=True)
class Channels:
    phase: Ints
    kind: Ints
    station: Ints
    segment: Ints  # that it enters or, for a delivery, leaves
    product: Ints
    out_of: Ints  # a lot, or -1
    into: Ints
