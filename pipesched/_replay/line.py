"""Moves the liquid from a case's linefill on: each step in spans, with one batch at each outlet."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Segment, Slug, joined_slugs
from pipesched._domain.plan import Operation
from pipesched._replay.result import Contact, Fault, Frame, Move, PumpedBatch
from pipesched._replay.rules import batch_sizes
from pipesched._replay.rules.delivery_sizes import offtakes
from pipesched._replay.rules.firm_batches import Injected
from pipesched._replay.rules.full_pipes import Parcel, Pipe
from pipesched._replay.rules.interfaces import Interfaces, starting_rights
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
        self.pipes = _starting_pipes(case, self._names)  # before the plan has a say, so alike for every plan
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


class BatchNames:
    """Names a new batch by the site's pattern, and one found in the line `diesel-L2`. No number is reused."""

    def __init__(self, case: Case, first_number: int = 1) -> None:
        self._case, self._numbers, self._places = case, count(first_number), count(1)
        self._taken: set[str] = set()
        self.reserve(slug.batch for slugs in case.linefill.values() for slug in slugs)

    def reserve(self, names: Iterable[str | None]) -> None:
        self._taken.update(filter(None, names))
        self.__dict__.pop("_used", None)

    def new(self, product: str, source: str, hour: float) -> str:
        number = next(number for number in self._numbers if number not in self._used)
        start = self._case.time_at(min(max(hour, 0.0), self._case.horizon))  # a faulty step may lie anywhere
        return self._case.batch_ids.name(number, product, source, start)

    def found(self, product: str) -> str:
        endings = {name.rpartition("-")[2] for name in self._taken}
        return next(f"{product}-L{place}" for place in self._places if f"L{place}" not in endings)

    @cached_property
    def _used(self) -> set[int | None]:
        return set(map(self._case.batch_ids.number_in, self._taken))


def _starting_pipes(case: Case, names: BatchNames) -> dict[str, Pipe]:
    """A batch that lies across a station has one name."""
    fills = {name: joined_slugs(case.linefill[name]) for name in case.segments}
    pipes: dict[str, Pipe] = {}
    for segment in case.network.segments:
        feed = case.network.feed(segment.inlet)
        behind = pipes[feed.name].listed()[-1] if feed else None
        turned = segment.reversible and segment.name in case.carried.turned
        parcels: deque[Parcel] = deque()
        for position, slug in enumerate(fills[segment.name]):
            continued = behind.batch if not position and behind and behind.product == slug.product else None
            rights = _rights(case, fills, segment, position)
            batch = slug.batch or continued or names.found(slug.product)
            parcel = Parcel(
                slug.product, slug.volume, batch, rights[turned], rights[not turned], slug.entered is None
            )
            parcel.entered, parcel.injected, parcel.delivered = (
                slug.entered or 0.0,
                slug.injected,
                slug.delivered,
            )
            parcels.insert(position if turned else 0, parcel)
        last = parcels[-1]
        if len(parcels) > 1 and not last.from_linefill and last.entered <= case.tolerance:
            last.trace_behind = parcels[-2]
        pipes[segment.name] = Pipe(segment, parcels, turned, case.tolerance)
    return pipes


def linefill_of(pipe: Pipe) -> tuple[Slug, ...]:
    """With all that a slug carries over."""
    slugs = []
    for parcel in pipe.listed():
        rights = dict(parcel.follows), dict(parcel.follows_back)
        entered = None if parcel.from_linefill else parcel.entered
        back = rights[not pipe.turned] if pipe.segment.reversible else None
        slugs.append(
            Slug(
                parcel.product,
                parcel.volume,
                parcel.batch,
                entered,
                parcel.injected,
                rights[pipe.turned],
                parcel.delivered,
                back,
            )
        )
    return tuple(slugs)


def _rights(
    case: Case, fills: Mapping[str, Sequence[Slug]], segment: Segment, position: int
) -> tuple[dict[str, str], dict[str, str]]:
    """At the segment's `to` end and at its `from` end."""
    slug = fills[segment.name][position]
    ahead, back = slug.follows, slug.follows_back if segment.reversible else {}
    return (
        starting_rights(case, fills, segment, position, segment.outlet) if ahead is None else dict(ahead),
        starting_rights(case, fills, segment, position, segment.inlet) if back is None else dict(back),
    )
