"""Moves the liquid: each step in spans, during which the same batch stays at every outlet."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Operation
from pipesched._replay.linefill import BatchNames, starting_pipes
from pipesched._replay.result import Contact, Fault, Frame, Move, PumpedBatch
from pipesched._replay.rules import batch_sizes
from pipesched._replay.rules.delivery_sizes import offtakes
from pipesched._replay.rules.firm_batches import Injected
from pipesched._replay.rules.full_pipes import Parcel, Pipe
from pipesched._replay.rules.interfaces import Interfaces
from pipesched._replay.rules.mixing import Mixing
from pipesched._replay.rules.pressure import PumpStations
from pipesched._replay.rules.reversal import Reversals
from pipesched._replay.rules.stations import Arrivals, Flows, Role, Stream

Valve = tuple[str, str | None]  # a station, and its segment unless the line is a tree
_Inflow = tuple[str, str, Parcel | None]  # the product and batch that enter, and whose right they use


@dataclass(slots=True)
class StepRun:
    """A step as it was run, and the batch that each valve injected or took from."""

    flows: Flows
    injected: Mapping[Valve, str]
    delivered: Mapping[Valve, str]
    entering: dict[str, str]  # by segment, at the step's start

    def batch_at(self, place: str | None) -> str | None:
        at_valves = (*self.injected.items(), *self.delivered.items())
        return next((name for valve, name in at_valves if valve[0] == place), self.entering.get(place or ""))


class MovingLine:
    """The pipes after a plan's steps, and all that happened in them on the way."""

    def __init__(
        self,
        case: Case,
        steps: Sequence[Flows],
        faults: list[Fault],
        batches: Iterable[Injected] = (),
        *,
        first_number: int = 1,
        film: bool = False,
    ) -> None:
        """Those of `batches` that hold a firm batch take its name. `film` keeps frames."""
        self.runs: list[StepRun] = []
        self.frames: list[Frame] = []
        self.arrivals: list[Contact] = []
        self._case, self._faults, self._film, self._tolerance = case, faults, film, case.tolerance
        self._dust = case.tolerance * 1e-4  # floating-point residue, not liquid
        self._names = BatchNames(case, first_number)
        self.pipes = starting_pipes(case, self._names)  # before the plan has a say, so alike for every plan
        self._names.reserve(row.batch for flows in steps for row in flows.injections)
        self._names.reserve(firm.name for firm in case.firm_batches)
        self._firm = {(b.first.index, b.station, b.segment): b.firm for b in batches if b.first and b.firm}
        self.interfaces, self.reversals = Interfaces(case, faults), Reversals(case, faults)
        self.pumps, self.offtakes = PumpStations(case, faults), offtakes(case, faults)
        self.mixing = Mixing(case, self.pipes, faults) if case.mixes else None
        self._purity = Arrivals(case, faults)
        self._shoot(0.0)
        for flows in steps:
            before = len(faults)
            self._run(flows)
            faults[before:] = [replace(fault, step=flows.index) for fault in faults[before:]]
        self._shoot(case.horizon)

    def _run(self, flows: Flows) -> None:
        moving = [(self.pipes[stream.segment], stream) for stream in flows.streams]
        for pipe, stream in moving:
            if stream.inlet != pipe.inlet:
                self.reversals.reverse(pipe, flows.start)
                if self.mixing:
                    self.mixing.turn(pipe)
            self.reversals.flowed_until[pipe.name] = flows.end
        run = StepRun(flows, self._name_injections(flows, moving), _name_deliveries(moving), {})
        self.runs.append(run)
        if self._case.pumps or flows.pumps:
            self.pumps.begin(flows)
        injecting = {
            pipe.name: self._injecting(pipe, row, run) for pipe, stream in moving if (row := stream.injection)
        }
        left, now = 1.0, flows.start
        while left > 0 and moving:
            left, now = self._advance(run, moving, injecting, left, now)
        for pipe, stream in moving:
            if pipe.segment.reversible:
                self.interfaces.settle_tail(pipe, self.pipes.get(stream.feed or ""), stream.volume)
        self._shoot(flows.end)

    def _advance(
        self,
        run: StepRun,
        moving: list[tuple[Pipe, Stream]],
        injecting: Mapping[str, _Inflow],
        left: float,
        now: float,
    ) -> tuple[float, float]:
        """Run until a batch leaves some pipe. Give the share of the step that is then left, and the hour."""
        flows = run.flows
        self._shoot(now, flows)
        entering = [injecting.get(pipe.name) or self._passing(pipe, stream) for pipe, stream in moving]
        share = left
        for (pipe, stream), inflow in zip(moving, entering, strict=True):
            run.entering.setdefault(pipe.name, inflow[1])
            if (room := pipe.until_change(inflow[0])) < stream.volume * share - self._dust:
                share = max(0.0, room) / stream.volume
        then = flows.end - (left - share) * (flows.end - flows.start)
        if self._case.pumps:
            self.pumps.watch(flows, self.pipes, [inflow[0] for inflow in entering], now, then)
        for (pipe, stream), inflow in zip(moving, entering, strict=True):
            self._purity.watch(stream, first := pipe.parcels[0], share, now)
            if self.offtakes and (offtake := self.offtakes.get((pipe.outlet, pipe.name))):
                offtake.watch(first, stream.delivery, share, now, then)
            if self.mixing:
                self.mixing.watch(pipe, stream, inflow[0], share, now, then)
            self._push(pipe, inflow, stream.volume * share, stream.injection is not None, now)
        for pipe, _ in moving:
            if pipe.parcels[0].volume <= self._dust and len(pipe.parcels) > 1:
                self._drop_spent(pipe, then)
        return left - share, then

    def _push(self, pipe: Pipe, inflow: _Inflow, volume: float, injected: bool, hour: float) -> None:
        product, batch, waiting = inflow
        last, paid = pipe.push(product, batch, volume), None
        if waiting:
            paid = self.interfaces.use_right(pipe, waiting, volume)
            if waiting.from_linefill and not injected and waiting.passed[pipe.name] > self._tolerance:
                last.from_linefill = True
        if (before := last.trace_behind) and last.entered > self._tolerance:
            last.trace_behind = None
            batch_sizes.check_least(self._case, pipe, before, hour, self._faults)
            self.interfaces.begin(pipe, before, last, paid, hour)
        if injected:
            batch_sizes.count_injection(self._case, pipe, last, volume, hour, self._faults)

    def _drop_spent(self, pipe: Pipe, hour: float) -> None:
        spent, first = pipe.drop_spent(), pipe.parcels[0]
        self.arrivals.append(
            Contact(hour, pipe.name, spent.product, first.product, first.batch, 0.0, pipe.outlet)
        )
        if offtake := self.offtakes.get((pipe.outlet, pipe.name)):
            offtake.close(spent, hour)
        if self.mixing:
            self.mixing.pass_middle(pipe, spent.product, first.product)

    def _injecting(self, pipe: Pipe, row: Operation, run: StepRun) -> _Inflow:
        there = (self.pipes[segment.name] for segment in self._case.network.touching(pipe.inlet))
        waiting = self.interfaces.waiting_for(pipe, row.product, [p for p in there if p.outlet == pipe.inlet])
        return row.product, run.injected[row.station, row.segment], waiting

    def _passing(self, pipe: Pipe, stream: Stream) -> _Inflow:
        if stream.feed:
            parcel = self.pipes[stream.feed].parcels[0]
            return parcel.product, parcel.batch, parcel
        # With nothing to feed it (a trace, or a fault already told) the pipe stays full of what it has.
        parcel = pipe.parcels[-1].trace_behind or pipe.parcels[-1]
        return parcel.product, parcel.batch, None

    def _name_injections(self, flows: Flows, moving: list[tuple[Pipe, Stream]]) -> dict[Valve, str]:
        """An injection joins a batch of its product at the inlet, or begins a new one."""
        names = {}
        for row in flows.injections:
            lasts = [pipe.parcels[-1] for pipe, stream in moving if stream.injection is row]
            name = next((last.batch for last in lasts if last.product == row.product), None)
            if name is None:
                branches = () if row.segment else self._case.network.onward(row.station)
                near = [
                    *(last.trace_behind for last in lasts),
                    *(self.pipes[b.name].parcels[-1] for b in branches),
                ]
                joined = next(
                    (parcel.batch for parcel in near if parcel and parcel.product == row.product), None
                )
                name = self._firm.get((flows.index, row.station, row.segment)) or row.batch or joined
            names[row.station, row.segment] = name or self._names.new(row.product, row.station, flows.start)
        return names

    def _shoot(self, hour: float, flows: Flows | None = None) -> None:
        if not self._film:
            return
        if self.frames and hour < self.frames[-1].hour + SECOND / 1000:
            hour = self.frames.pop().hour
        rates = dict.fromkeys(self.pipes, 0.0)
        if flows and (hours := flows.end - flows.start):
            rates |= {stream.segment: stream.volume / hours for stream in flows.streams}
        contents = {name: pipe.picture() for name, pipe in self.pipes.items()}
        turned = frozenset(name for name, pipe in self.pipes.items() if pipe.turned)
        self.frames.append(Frame(hour, contents, rates, turned))


def _name_deliveries(moving: list[tuple[Pipe, Stream]]) -> dict[Valve, str]:
    names = {}
    for pipe, stream in moving:
        if row := stream.delivery:
            parcel = pipe.at_outlet()
            if parcel.product != row.product:
                parcel = next((other for other in pipe.parcels if other.product == row.product), parcel)
            names[row.station, row.segment] = parcel.batch
    return names


def list_batches(runs: Iterable[StepRun], batches: Iterable[Injected]) -> tuple[PumpedBatch, ...]:
    by_index = {run.flows.index: run for run in runs}
    return tuple(
        PumpedBatch(
            b.firm or by_index[(b.first or b.last).index].injected[b.station, b.segment],
            *(b.station, b.segment, b.product, b.volume, b.start, b.last.end),
        )
        for b in batches
        if b.last
    )


def volumes_taken(case: Case, runs: Iterable[StepRun]) -> dict[tuple[str, str], float]:
    """By batch and depot, with what was taken under earlier plans."""
    taken = dict(case.carried.taken)
    for run in runs:
        for row in run.flows.deliveries:
            key = run.delivered[row.station, row.segment], row.station
            taken[key] = taken.get(key, 0.0) + row.volume
    return taken


def list_moves(runs: Iterable[StepRun]) -> tuple[Move, ...]:
    """Operations that go on at the same rate in the next step are one move."""
    moves: list[Move] = []
    latest: dict[tuple[Role, Valve], int] = {}

    def add(role: Role, row: Operation, names: Mapping[Valve, str], flows: Flows) -> None:
        valve = row.station, row.segment
        move = Move(
            role, row.station, names[valve], row.product, flows.start, flows.end, row.volume, row.segment
        )
        index = latest.get((role, valve))
        if index is not None and moves[index].is_continued_by(move):
            moves[index] = replace(moves[index], end=move.end, volume=moves[index].volume + move.volume)
        else:
            latest[role, valve] = len(moves)
            moves.append(move)

    for run in runs:
        for row in run.flows.injections:
            add("injection", row, run.injected, run.flows)
        for row in run.flows.deliveries:
            add("delivery", row, run.delivered, run.flows)
    return tuple(moves)
