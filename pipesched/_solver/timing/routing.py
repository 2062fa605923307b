"""A batch sequence as each segment and station sees it.

A *leg* is an unbroken stretch of one product in one segment. A *phase* is a time at one station in which
neither the arriving leg nor any leaving leg changes. A *channel* is one way for product to move in a phase:
a delivery out of a segment, or a pass or an injection into one. The rule on interfaces is settled here; those
on volumes become rows of the linear program.
"""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from pipesched._domain.parts import Slug
from pipesched._solver.problem import TRACE, Flags, Floats, Ints
from pipesched._solver.timing.batches import LEAD_IN, MAIN, BatchSequence, SequencedBatch, Traffic, in_order
from pipesched._solver.timing.program import keyed
from pipesched._solver.timing.tree import TreeProblem

DELIVER, PASS, INJECT = range(3)
NEVER = -1  # in place of a phase


@dataclass
class Leg:
    """One product in one segment, between two changes of product there."""

    name: int
    segment: int
    product: int
    follows: dict[int, int]  # next segment -> the product that it may follow there for free
    held: float = 0.0  # at the start
    least: float = 0.0  # still to enter, before another leg may
    most: float = inf  # still to be injected
    delivered: float = 0.0  # before the start
    inherited: bool = False  # holds linefill, so no least size binds it
    price: float = 0.0  # of the interface ahead of it
    credited_to: int = -1  # the arriving leg that spares it that price
    opened: int = NEVER  # the phase at the inlet in which it starts to enter
    closed: int = NEVER  # the phase at the inlet in which the next leg does
    relieved: int = NEVER  # the phase at the inlet in which `credited_to` has gone
    gone: int = NEVER  # the phase at the outlet in which the next leg has arrived


@dataclass
class _StationPhase:
    station: int
    arriving: int
    leaving: tuple[int, ...]
    injects: int
    name: int
    turn: int  # the last that it covers, counted through the sequence's `ends`


@dataclass
class _Gate:
    """One station, as the batches come by."""

    station: int
    leaving: list[int]
    arriving: int = -1
    injects: int = -1
    phases: list[_StationPhase] = field(default_factory=list)


class Routing:
    """The legs, phases and channels of a sequence. Phases are numbered by station, then in time."""

    def __init__(self, problem: TreeProblem, sequence: BatchSequence) -> None:
        self.problem, self.sequence = problem, sequence
        self.legs: list[Leg] = []
        self._phases: list[_StationPhase] = []
        self._leg_columns: dict[str, np.ndarray] = {}
        self.leg_of: list[dict[int, int]] = [{} for _ in problem.pipes]  # by segment and batch's place
        self._last = [self._hold_linefill(s) for s in problem.pipes]
        for station in range(problem.size):
            self._pass_station(station)

        phases = self._phases
        self.station: Ints = np.array([phase.station for phase in phases])
        self.turn: Ints = np.array([phase.turn for phase in phases])
        self.arriving: Ints = np.array([phase.arriving for phase in phases])
        self.phase_keys = keyed("phase", [phase.name for phase in phases], self.station)
        self.is_first = np.append(True, self.station[1:] != self.station[:-1])
        self.is_last = np.roll(self.is_first, -1)
        ends = sequence.ends.reshape(-1, problem.size)[self.turn, self.station]
        self.ends: Floats = np.where(self.is_last, inf, ends)
        self.leg_keys = keyed("leg", [leg.name for leg in self.legs], [leg.segment for leg in self.legs])

    def retimed(self, ends: Floats, traffic: Traffic) -> BatchSequence:
        """The sequence with new ends for the phases."""
        turns = np.zeros_like(self.sequence.ends)
        turns.reshape(-1, self.problem.size)[self.turn, self.station] = ends
        return BatchSequence(self.sequence.batches, in_order(turns), traffic)

    def arrivals(self, station: int) -> dict[int, int]:
        """The leg in which each batch reaches a station, by the batch's place."""
        feed = self.problem.feed[station]
        return self.leg_of[feed] if feed >= 0 else {}

    def leg_column(self, name: str) -> np.ndarray:
        if name not in self._leg_columns:
            self._leg_columns[name] = np.array([getattr(leg, name) for leg in self.legs])
        return self._leg_columns[name]

    def onwards(self, flags: Flags) -> Flags:
        """By phase: whether its flag is set, or that of an earlier phase at its station."""
        return np.asarray(np.maximum.accumulate(flags + 2 * self.station) > 2 * self.station)

    @cached_property
    def begins(self) -> Floats:
        """The hour at which each phase begins."""
        return np.where(self.is_first, 0.0, np.append(0.0, self.ends[:-1]))

    @cached_property
    def interface_cost(self) -> float:
        """As the hours now stand. A last leg may yet stay empty, so it counts in part."""
        begun = np.append(self.begins < self.problem.horizon, False)
        made = 0.75 * begun[self.leg_column("opened")] + 0.25 * begun[self.leg_column("closed")]
        return float(self.leg_column("price") @ made)

    @cached_property
    def signature(self) -> int:
        """The same for all routings that send the same products through each segment."""
        begun = np.append(self.begins < np.inf, True)[self.leg_column("opened")]
        return hash(tuple((self.leg_column("segment") * 100 + self.leg_column("product"))[begun].tolist()))

    @cached_property
    def channel_at(self) -> Ints:
        """By phase, kind and segment, or -1."""
        channels = self.channels
        table = np.full((len(self.station), 3, len(self.problem.pipes)), -1)
        table[channels.phase, channels.kind, channels.segment] = np.arange(len(channels.phase))
        return table

    def _hold_linefill(self, segment: int) -> int:
        """Make the legs that a segment holds at the start. Gives the one at its inlet."""
        first, station = len(self.legs), self.problem.lower[segment]
        for place, batch in enumerate(self.sequence.batches):
            if batch.origin == station and batch.slug:
                if batch.slug.volume:
                    self.legs.append(self._found(batch, batch.slug, segment, len(self.legs) - first))
                self.leg_of[segment][place] = len(self.legs) - 1
        return len(self.legs) - 1

    def _found(self, batch: SequencedBatch, slug: Slug, segment: int, rank: int) -> Leg:
        problem = self.problem
        follows = {s: problem.credit(2 * segment, rank, 2 * s) for s in problem.onward[batch.origin]}
        least = 0.0 if slug.entered is None else max(0.0, problem.min_batch[batch.product] - slug.entered)
        most = max(0.0, problem.max_batch[batch.product] - slug.injected)
        inherited = slug.entered is None
        return Leg(
            batch.name, segment, batch.product, follows, slug.volume, least, most, slug.delivered, inherited
        )

    def _pass_station(self, station: int) -> None:
        """A batch has a lead-in, in which only one side of a source has changed to it, and a main turn."""
        problem, leg_of = self.problem, self.arrivals(station)
        gate = _Gate(station, [self._last[segment] for segment in problem.onward[station]])
        arrivals = iter(sorted(leg_of))
        upcoming = next(arrivals, -1)
        gate.arriving = leg_of.get(upcoming, -1)
        if gate.leaving:
            gate.injects = self.legs[gate.leaving[0]].product
        is_source = station in problem.sources
        for place, batch in enumerate(self.sequence.batches):
            if place == upcoming:
                self._arrive(gate, leg_of[place])
                if is_source and gate.injects != batch.product and problem.gives[station, gate.injects]:
                    self._record(gate, batch, place, LEAD_IN)
                self._send(gate, batch, place)
                self._record(gate, batch, place, MAIN)
                upcoming = next(arrivals, -1)
            elif batch.origin == station and batch.slug is None:
                if not gate.phases:  # the source may first top up what is in the line
                    self._record(gate, batch, place, LEAD_IN)
                self._send(gate, batch, place)
                if upcoming >= 0 and leg_of[upcoming] != gate.arriving:
                    self._record(gate, batch, place, LEAD_IN)
                    self._arrive(gate, leg_of[upcoming])
                self._record(gate, batch, place, MAIN)
        if not gate.phases:
            self._record(gate, self.sequence.batches[-1], len(self.sequence.batches) - 1, MAIN)

    def _arrive(self, gate: _Gate, leg: int) -> None:
        if leg != gate.arriving:
            self.legs[gate.arriving].gone = len(self._phases)
            for leaving in gate.leaving:
                if self.legs[leaving].credited_to == gate.arriving:
                    self.legs[leaving].relieved = len(self._phases)
            gate.arriving = leg

    def _send(self, gate: _Gate, batch: SequencedBatch, place: int) -> None:
        """Let a batch into each next segment that it is meant for and may enter."""
        problem, product = self.problem, batch.product
        here = self.legs[gate.arriving] if gate.arriving >= 0 else None
        credits = here.follows if here and here.product == product else {}
        feed = problem.feed[gate.station]
        stranded = not (feed >= 0 and problem.sold_below[feed, product])
        for side, segment in enumerate(problem.onward[gate.station]):
            last = self.legs[gate.leaving[side]]
            if last.product != product:
                free = credits.get(segment) == last.product
                meant = (
                    segment in batch.forced
                    or problem.sold_below[segment, product]
                    or (stranded and not batch.forced)
                )
                if (
                    segment in batch.barred
                    or not meant
                    or (problem.forbidden[last.product, product] and not free)
                ):
                    continue
                last.closed = len(self._phases)
                follows = dict.fromkeys(problem.onward[problem.lower[segment]], last.product)
                leg = Leg(batch.name, segment, product, follows, opened=len(self._phases))
                leg.least, leg.most = max(TRACE, problem.min_batch[product]), problem.max_batch[product]
                leg.price = 0.0 if free else problem.interface_cost[last.product, product]
                leg.credited_to = gate.arriving if free else -1
                leg.inherited = bool(here and here.product == product and here.inherited)
                leg.inherited &= not problem.gives[gate.station, product]
                gate.leaving[side] = len(self.legs)
                self.legs.append(leg)
            credits.pop(segment, None)
            self.leg_of[segment][place] = gate.leaving[side]
            gate.injects = product

    def _record(self, gate: _Gate, batch: SequencedBatch, place: int, turn: int) -> None:
        state = (
            gate.arriving,
            tuple(gate.leaving),
            gate.injects if gate.station in self.problem.sources else -1,
        )
        if gate.phases and state == ((last := gate.phases[-1]).arriving, last.leaving, last.injects):
            last.turn = 2 * place + MAIN if turn == MAIN else last.turn
        else:
            gate.phases.append(_StationPhase(gate.station, *state, 2 * batch.name + turn, 2 * place + turn))
            self._phases.append(gate.phases[-1])

    @cached_property
    def channels(self) -> "Channels":
        problem, legs = self.problem, self.legs
        rows = []
        for number, phase in enumerate(self._phases):
            j = phase.station
            arriving = legs[phase.arriving].product if phase.arriving >= 0 else -1
            if arriving >= 0 and problem.accepts[j, arriving]:
                rows.append((number, DELIVER, j, problem.feed[j], arriving, phase.arriving, -1))
            for leg in phase.leaving:
                product, segment = legs[leg].product, legs[leg].segment
                if product == arriving:
                    rows.append((number, PASS, j, segment, product, phase.arriving, leg))
                if product == phase.injects and problem.gives[j, product]:
                    rows.append((number, INJECT, j, segment, product, -1, leg))
        return Channels(*np.array(rows, dtype=np.int64).reshape(-1, 7).T)


@dataclass(frozen=True)
class Channels:
    """Parallel arrays, with a row for each channel."""

    phase: Ints
    kind: Ints
    station: Ints
    segment: Ints  # that it enters or, for a delivery, leaves
    product: Ints
    out_of: Ints  # a leg, or -1
    into: Ints
