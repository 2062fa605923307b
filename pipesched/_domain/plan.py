"""A plan, and how plans are cut, joined, shifted and routed. Times are hours from the plan's start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from pipesched._domain.case import Case
from pipesched._domain.network import Network


@dataclass(frozen=True)
class Operation:
    """One station's injection or delivery in a step. On a tree, `segment` may go unsaid."""

    station: str
    product: str
    volume: float
    batch: str | None = None
    segment: str | None = None


@dataclass(frozen=True)
class Pass:
    """What flows past a station in a step, from the segment `origin` into the segment `destination`."""

    station: str
    origin: str
    destination: str
    volume: float


_Flowing = TypeVar("_Flowing", Operation, Pass)


@dataclass(frozen=True)
class Step:
    """A span in which every rate is steady and the same pumps run."""

    start: float
    end: float
    injections: tuple[Operation, ...] = ()
    deliveries: tuple[Operation, ...] = ()
    passes: tuple[Pass, ...] = ()
    pumps: tuple[str, ...] = ()

    @property
    def names_segments(self) -> bool:
        return bool(self.passes) or any(row.segment for row in (*self.injections, *self.deliveries))

    def part(self, start: float, end: float) -> "Step":
        """The same operations at the same rates over part of the step."""
        if (start, end) == (self.start, self.end):
            return self
        share = (end - start) / (self.end - self.start)

        def scaled(rows: tuple[_Flowing, ...]) -> tuple[_Flowing, ...]:
            return tuple(replace(row, volume=row.volume * share) for row in rows)

        return Step(
            start, end, scaled(self.injections), scaled(self.deliveries), scaled(self.passes), self.pumps
        )


@dataclass(frozen=True)
class Shipment:
    route: str
    product: str
    volume: float
    departs: float


@dataclass(frozen=True)
class Cost:
    """What a plan costs, by kind, in the case's currency."""

    pumping: float = 0.0
    interface: float = 0.0
    shortage: float = 0.0
    closing_stock: float = 0.0
    transport: float = 0.0
    operations: float = 0.0
    safety_stock: float = 0.0
    energy: float = 0.0

    @property
    def total(self) -> float:
        moving = self.pumping + self.interface + self.shortage + self.closing_stock + self.transport
        return moving + self.operations + self.safety_stock + self.energy


@dataclass(frozen=True)
class Plan:
    """Steps and shipments. A plan that is cut, joined or shifted no longer states a cost or a bound."""

    start: datetime
    steps: tuple[Step, ...] = ()
    shipments: tuple[Shipment, ...] = ()
    cost: Cost | None = None  # as stated; the replay gives the true one
    lower_bound: float | None = None
    unheld: tuple[str, ...] = ()  # the firm batches that it misses, as stated

    def until(self, hour: float) -> "Plan":
        """What is done before an hour. A step under way is cut there."""
        steps = tuple(step.part(step.start, min(step.end, hour)) for step in self.steps if step.start < hour)
        return Plan(self.start, steps, tuple(load for load in self.shipments if load.departs < hour))

    def since(self, hour: float) -> "Plan":
        """What `until` leaves out, on the same clock."""
        steps = tuple(step.part(max(step.start, hour), step.end) for step in self.steps if step.end > hour)
        return Plan(self.start, steps, tuple(load for load in self.shipments if load.departs >= hour))

    def then(self, other: "Plan") -> "Plan":
        """This plan, and after it another, whose hours are taken as they stand."""
        return Plan(self.start, self.steps + other.steps, self.shipments + other.shipments)

    def shifted(self, hours: float) -> "Plan":
        """Everything so many hours later. `start` stays; `on_clock` moves that instead."""
        return Plan(
            self.start,
            tuple(replace(step, start=step.start + hours, end=step.end + hours) for step in self.steps),
            tuple(replace(load, departs=load.departs + hours) for load in self.shipments),
        )

    def on_clock(self, start: datetime) -> "Plan":
        """The same plan, at the same instants, with its hours counted from another start."""
        hours = (self.start.astimezone(UTC) - start.astimezone(UTC)) / timedelta(hours=1)
        moved = self.shifted(hours) if hours else self
        return replace(self, start=start, steps=moved.steps, shipments=moved.shipments)


def routed(case: Case, plan: Plan) -> Plan:
    """The explicit form: every operation names its segment, and passes are listed.

    A segment's flow is then the volume of its one feeder. An injection into a fork is one row for each
    branch that flows.
    """
    if not case.is_tree:
        return plan
    steps = (step if step.names_segments else _routed_step(case.network, step) for step in plan.steps)
    return replace(plan, steps=tuple(steps))


def unrouted(case: Case, plan: Plan) -> Plan:
    """On a tree, the form of format 1, in which plans are held. Any other plan is left as it is."""
    return replace(plan, steps=tuple(map(unrouted_step, plan.steps))) if case.is_tree else plan


def unrouted_step(step: Step) -> Step:
    if not step.names_segments:
        return step
    return Step(
        step.start, step.end, _by_station(step.injections), _by_station(step.deliveries), (), step.pumps
    )


def tree_flows(
    network: Network, injected: Mapping[str, float], taken: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """On a tree, what each flowing segment carries, and what leaves each station that is its own.

    Both follow from the deliveries, working upstream. A trace of an injection beside a real flow from
    upstream does not stop that flow.
    """
    through: dict[str, float] = {}
    leaving: dict[str, float] = {}
    for segment in reversed(network.segments):
        station = segment.outlet
        onward = leaving.get(station, 0.0)
        if onward and injected.get(station, 0.0) <= onward / 2:
            del leaving[station]
        else:
            onward = 0.0
        if (volume := onward + taken.get(station, 0.0)) > 0:
            through[segment.name] = volume
            leaving[segment.inlet] = leaving.get(segment.inlet, 0.0) + volume
    return through, leaving


def _routed_step(network: Network, step: Step) -> Step:
    injected = {row.station: row for row in step.injections if row.volume > 0}
    taken = {row.station: row for row in step.deliveries if row.volume > 0}
    through, own = tree_flows(
        network, *({name: row.volume for name, row in rows.items()} for rows in (injected, taken))
    )
    injections, deliveries, passes = [], [], []
    for segment in (segment for segment in network.segments if segment.name in through):
        name, station, feed = segment.name, segment.inlet, network.feed(segment.inlet)
        if station in own and (row := injected.get(station)):
            injections.append(replace(row, segment=name, volume=row.volume * (through[name] / own[station])))
        elif feed:
            passes.append(Pass(station, feed.name, name, through[name]))
        if row := taken.get(segment.outlet):
            deliveries.append(replace(row, segment=name))
    return Step(step.start, step.end, tuple(injections), tuple(deliveries), tuple(passes), step.pumps)


def _by_station(rows: tuple[Operation, ...]) -> tuple[Operation, ...]:
    joined: dict[tuple[str, str], Operation] = {}
    for row in rows:
        first = joined.get((row.station, row.product))
        volume, batch = (first.volume + row.volume, first.batch) if first else (row.volume, row.batch)
        joined[row.station, row.product] = Operation(row.station, row.product, volume, batch)
    return tuple(joined.values())
