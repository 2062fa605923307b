"""Moves the liquid: each step in stretches, during which the same batch stays at every outlet."""

from collections.abc import Mapping
from dataclasses import dataclass

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.plan import Plan
from pipesched._replay.depots import Offtake
from pipesched._replay.flows import FlowBalance, Flows
from pipesched._replay.parcels import BatchNames, starting_parcels
from pipesched._replay.pipe import Inflow, Pipe
from pipesched._replay.result import Fault, Frame


@dataclass(frozen=True)
class StepRun:
    """A step as it was run, and the batch that each station injected or took from."""

    index: int  # in the plan
    flows: Flows
    injected: Mapping[str, str]
    delivered: Mapping[str, str]


class Line:
    """The line after a plan's steps, and all that happened on the way."""

    def __init__(self, case: Case, plan: Plan, *, first_number: int = 1, film: bool = False) -> None:
        self.faults: list[Fault] = []
        self.runs: list[StepRun] = []
        self.frames: list[Frame] = []
        self.finish = 0.0
        self._film = film
        self._dust = case.tolerance * 1e-4  # floating-point residue, not liquid
        self._names = BatchNames(
            [slug.batch for slugs in case.linefill.values() for slug in slugs], first_number
        )
        parcels = starting_parcels(
            case, self._names
        )  # named before the plan has a say, so alike for every plan
        self._names.reserve(row.batch for step in plan.steps for row in step.injections)
        self.pipes: dict[str, Pipe] = {}
        for segment in case.network.segments:
            feed = case.network.feed(segment.inlet)
            upstream = self.pipes[feed.name] if feed else None
            self.pipes[segment.name] = Pipe(case, segment, parcels[segment.name], upstream, self.faults)
        self.offtakes = {station: Offtake(case, station, self.faults) for station in case.depots}
        self._run(case, plan)

    def _run(self, case: Case, plan: Plan) -> None:
        balance = FlowBalance(case, self.faults)
        self._shoot(0.0, {})
        for index, step in enumerate(plan.steps):
            start, end = instant(step.start), instant(step.end)
            if problem := _misplaced(start, end, self.finish, case.horizon):
                message = f"step {index + 1}, from hour {start:.4f} to {end:.4f}, {problem}"
                self.faults.append(Fault("steady steps", start, message))
                continue
            self._move(index, balance.resolve(step, start, end))
            self.finish = end
        self._shoot(case.horizon, {})

    def _move(self, index: int, flows: Flows) -> None:
        moving = [(pipe, flows.through[name]) for name, pipe in self.pipes.items() if name in flows.through]
        run = StepRun(index, flows, self._name_injections(flows), self._name_deliveries(flows, moving))
        self.runs.append(run)
        hours = flows.end - flows.start
        rates = {pipe.name: flow / hours for pipe, flow in moving} if hours else {}
        left, now = 1.0, flows.start
        while left > 0 and moving:
            self._shoot(now, rates)
            entering = [self._entering(pipe, run) for pipe, _ in moving]
            share = left
            for (pipe, flow), inflow in zip(moving, entering, strict=True):
                if (room := pipe.until_change(inflow.product)) < flow * share - self._dust:
                    share = max(0.0, room) / flow
            left -= share
            then = flows.end - left * hours
            for (pipe, flow), inflow in zip(moving, entering, strict=True):
                if offtake := self.offtakes.get(pipe.outlet):
                    offtake.watch(pipe.parcels[0], flows.deliveries.get(pipe.outlet), share, flow, now, then)
                pipe.push(inflow, flow * share, now)
            for pipe, _ in moving:
                if (spent := pipe.drop_spent(self._dust, then)) and pipe.outlet in self.offtakes:
                    self.offtakes[pipe.outlet].close(spent, then)
            now = then
        self._shoot(flows.end, {})

    @staticmethod
    def _entering(pipe: Pipe, run: StepRun) -> Inflow:
        if pipe.inlet in run.flows.pushing:
            waiting = pipe.feed.at_outlet() if pipe.feed else None
            return Inflow(run.flows.injections[pipe.inlet].product, run.injected[pipe.inlet], True, waiting)
        # With nothing to feed it (a trace, or a fault already told) the pipe stays full of what it has.
        parcel = pipe.feed.parcels[0] if pipe.feed else pipe.parcels[-1].trace_behind or pipe.parcels[-1]
        return Inflow(parcel.product, parcel.batch, False, parcel if pipe.feed else None)

    def _name_injections(self, flows: Flows) -> dict[str, str]:
        """An injection joins a batch of its product at the inlet, or begins a new one."""
        names = {}
        for station, row in flows.injections.items():
            pipes = [pipe for pipe in self.pipes.values() if pipe.inlet == station]
            lasts = [pipe.parcels[-1] for pipe in pipes if pipe.name in flows.through]
            near = [*lasts, *(last.trace_behind for last in lasts), *(pipe.parcels[-1] for pipe in pipes)]
            joined = next((parcel.batch for parcel in near if parcel and parcel.product == row.product), None)
            tops_up = any(last.product == row.product for last in lasts)
            names[station] = (joined if tops_up else row.batch or joined) or self._names.new(row.product)
        return names

    @staticmethod
    def _name_deliveries(flows: Flows, moving: list[tuple[Pipe, float]]) -> dict[str, str]:
        names = {}
        for pipe, _ in moving:
            if row := flows.deliveries.get(pipe.outlet):
                near = (pipe.at_outlet(), *pipe.parcels)
                names[pipe.outlet] = next((p for p in near if p.product == row.product), near[0]).batch
        return names

    def _shoot(self, hour: float, rates: Mapping[str, float]) -> None:
        if not self._film:
            return
        if self.frames and hour < self.frames[-1].hour + SECOND / 1000:
            hour = self.frames.pop().hour
        contents = {name: pipe.picture() for name, pipe in self.pipes.items()}
        self.frames.append(Frame(hour, contents, dict.fromkeys(self.pipes, 0.0) | dict(rates)))


def _misplaced(start: float, end: float, previous_end: float, horizon: float) -> str | None:
    if not start <= end:
        return "ends before it starts"
    if start < -SECOND or end > instant(horizon) + SECOND:
        return f"lies outside the horizon of {horizon:g} hours"
    if start < previous_end - SECOND:
        return f"starts before the step before it ends, at hour {previous_end:.4f}"
    return None
