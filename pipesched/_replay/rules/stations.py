"""Stations: what each may inject, pass on and take in a step, and the flow in each segment that follows.

A step has one feeder and at most one delivery for each flowing segment, and all flow starts from an
injection. On a tree the operations need name no segment, and nothing flows past a source that injects.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.plan import Operation, Pass, Plan, Step, tree_flows, unrouted_step
from pipesched._replay.result import Fault
from pipesched._replay.rules.full_pipes import FlowBalance, Parcel

Role = Literal["injection", "delivery"]
Volumes = dict[str, dict[str, float]]  # by station and product


class Stream(NamedTuple):
    """The flow through one segment in one step."""

    segment: str
    inlet: str
    volume: float
    injection: Operation | None  # what feeds it,
    feed: str | None  # or the segment that does
    delivery: Operation | None


@dataclass(slots=True)
class Flows:
    """A step as it can be followed. On a tree its operations name no segment."""

    index: int  # in the plan
    start: float
    end: float
    injections: list[Operation]
    deliveries: list[Operation]
    streams: list[Stream]  # each after the one that feeds it
    pumps: tuple[str, ...]
    injected: Volumes
    taken: Volumes


def resolve_steps(case: Case, plan: Plan, faults: list[Fault]) -> list[Flows]:
    """The steps that lie in order inside the horizon. The plan is on the case's clock."""
    stations, resolved, finish = _Stations(case, faults), [], 0.0
    horizon = instant(case.horizon)
    for index, step in enumerate(plan.steps):
        start, end = instant(step.start), instant(step.end)
        if not start <= end:
            problem = "ends before it starts"
        elif start < -SECOND or end > horizon + SECOND:
            problem = f"lies outside the horizon, {case.time_text(0)} to {case.time_text(horizon)}"
        elif start < finish - SECOND:
            problem = f"starts before the step before it ends, at {case.time_text(finish)}"
        else:
            resolved.append(stations.resolve(step, index, start, end))
            finish = end
            continue
        faults.append(
            Fault("steady steps", start, f"the step until {case.time_text(end)} {problem}", step=index)
        )
    return resolved


def unusable(case: Case, product: str | None, volume: float) -> str | None:
    """Why a row of a plan cannot be followed at all, if so."""
    if product is not None and product not in case.products:
        return f"names the unknown product {product}"
    if not (0 <= volume < inf or -case.tolerance <= volume < 0):
        return f"has a volume of {volume:g}"
    return None


class _Stations:
    def __init__(self, case: Case, faults: list[Fault]) -> None:
        self._case, self._faults, self._tolerance = case, faults, case.tolerance
        network = case.network
        self._able = {
            "injection": {name for name in case.sources if network.onward(name)},
            "delivery": {name for name in case.depots if network.feed(name)},
        }
        self._feeds = {row.name: feed.name for row in network.segments if (feed := network.feed(row.inlet))}
        self._at_sources, self._in_segments = FlowBalance(case.tolerance), FlowBalance(case.tolerance)
        self._index, self._hour = 0, 0.0

    def resolve(self, step: Step, index: int, start: float, end: float) -> Flows:
        self._index, self._hour = index, start
        if not self._case.is_tree:
            injections, deliveries, streams = self._on_network(step)
        elif step.names_segments:
            before = len(self._faults)
            self._check_one_way(self._on_network(step)[2])
            told = len(self._faults)
            injections, deliveries, streams = self._on_tree(unrouted_step(step))
            if told > before:  # the other form would only say it again
                del self._faults[told:]
        else:
            injections, deliveries, streams = self._on_tree(step)
        injected, taken = _by_station(injections), _by_station(deliveries)
        flows = Flows(index, start, end, injections, deliveries, streams, step.pumps, injected, taken)
        if not self._case.is_tree:
            self._check_streams(flows)
        return flows

    def _on_tree(self, step: Step) -> tuple[list[Operation], list[Operation], list[Stream]]:
        network = self._case.network
        injections = self._one_each(step.injections, "injection")
        deliveries = self._one_each(step.deliveries, "delivery")
        injected = {station: row.volume for station, row in injections.items()}
        through, own = tree_flows(network, injected, {name: row.volume for name, row in deliveries.items()})
        for station in reversed(network.stations):  # a merge first: upstream it shows only as an imbalance
            if station not in own and station not in injected:
                continue
            volume = injected.get(station, 0.0)
            leaving = own.get(station) or sum(through.get(row.name, 0.0) for row in network.onward(station))
            if station in own or not leaving or volume > self._tolerance:
                self._check_source(station, volume, leaving)
        streams = []
        for name in reversed(through):
            segment = self._case.segments[name]
            pushes = injected.get(segment.inlet, 0.0) > own.get(segment.inlet, inf) / 2
            injection, feed = (injections[segment.inlet], None) if pushes else (None, self._feeds.get(name))
            streams.append(
                Stream(name, segment.inlet, through[name], injection, feed, deliveries.get(segment.outlet))
            )
        return list(injections.values()), list(deliveries.values()), streams

    def _one_each(self, rows: Iterable[Operation], role: Role) -> dict[str, Operation]:
        accepted: dict[str, Operation] = {}
        network = self._case.network
        for row in rows:
            if not self._is_usable(row, role):
                continue
            if row.station not in self._able[role]:
                on_a_pipe = network.feed(row.station) if role == "delivery" else network.onward(row.station)
                if on_a_pipe or row.volume > self._tolerance:  # a trace elsewhere moves no liquid
                    self._refuse(row.station, role)
            elif row.station in accepted:
                self._fault(row.station, f"{row.station} has more than one {role} in a step")
            else:
                accepted[row.station] = row
        return accepted

    def _check_source(self, station: str, injected: float, leaving: float) -> None:
        if self._at_sources.is_off(station, injected, leaving):
            merges = leaving > injected + self._tolerance and self._case.network.feed(station)
            message = f"{station} injects {injected:.9g} while {leaving:.9g} leaves it down the line"
            if merges:
                self._fault(station, f"{message}; nothing may flow past a source that injects", "no merging")
            else:
                self._fault(station, message + self._at_sources.remark(injected, leaving), "full pipes")

    def _check_one_way(self, streams: list[Stream]) -> None:
        for stream in streams:
            if stream.inlet != self._case.segments[stream.segment].inlet:
                self._fault(stream.segment, f"{stream.segment} is not reversible", "reversal")

    def _on_network(self, step: Step) -> tuple[list[Operation], list[Operation], list[Stream]]:
        injections = [row for row in step.injections if self._is_placed(row, "injection")]
        deliveries = [row for row in step.deliveries if self._is_placed(row, "delivery")]
        passes = [row for row in step.passes if self._is_possible(row)]
        takes: dict[str, Operation] = {}
        leaving: dict[str, list[Operation | Pass]] = defaultdict(list)
        for row in deliveries:
            leaving[name := row.segment or ""].append(row)
            if takes.setdefault(name, row) is not row:
                self._fault(name, f"{name} has more than one delivery in a step", "networks")
        for onward in passes:
            leaving[onward.origin].append(onward)
        streams: dict[str, Stream] = {}
        feeders: list[Operation | Pass] = [*injections]
        for feeder in feeders:
            injection, feed = (None, feeder.origin) if isinstance(feeder, Pass) else (feeder, None)
            name = feeder.destination if isinstance(feeder, Pass) else feeder.segment or ""
            if name in streams:
                self._fault(
                    name, f"{name} has more than one feeder in a step; two streams never mix", "networks"
                )
                continue
            streams[name] = Stream(name, feeder.station, feeder.volume, injection, feed, takes.get(name))
            feeders += [row for row in leaving[name] if isinstance(row, Pass)]
        for name, rows in leaving.items():
            self._check_segment(name, streams.get(name), rows)
        flowing = list(streams.values())
        injections = [stream.injection for stream in flowing if stream.injection]
        return injections, [stream.delivery for stream in flowing if stream.delivery], flowing

    def _check_segment(self, name: str, stream: Stream | None, rows: list[Operation | Pass]) -> None:
        entering, leaving = stream.volume if stream else 0.0, sum([row.volume for row in rows])
        if stream and any(row.station == stream.inlet for row in rows):
            self._fault(name, f"{stream.inlet} feeds {name} and draws from it in the same step", "networks")
        elif self._in_segments.is_off(name, entering, leaving):
            message = f"{entering:.9g} enters {name} while {leaving:.9g} leaves it"
            self._fault(name, message + self._in_segments.remark(entering, leaving), "full pipes")

    def _check_streams(self, flows: Flows) -> None:
        for verb, volumes, table in (
            ("injects", flows.injected, self._case.sources),
            ("takes", flows.taken, self._case.depots),
        ):
            for station, products in volumes.items():
                if len(products) > (most := table[station].streams):
                    self._fault(
                        station,
                        f"{station} {verb} {len(products)} products at once, over its limit of {most}",
                    )

    def _is_usable(self, row: Operation, role: Role) -> bool:
        if problem := unusable(self._case, row.product, row.volume):
            self._fault(row.station, f"the {role} at {row.station} {problem}")
        return not problem and row.volume > 0

    def _is_placed(self, row: Operation, role: Role) -> bool:
        before, usable = len(self._faults), self._is_usable(row, role)
        if row.station not in (self._case.sources if role == "injection" else self._case.depots):
            self._refuse(row.station, role)
        elif problem := self._not_at(row.station, row.segment):
            self._fault(row.station, f"the {role} at {row.station} {problem}")
        return usable and len(self._faults) == before

    def _is_possible(self, row: Pass) -> bool:
        problem = (
            unusable(self._case, None, row.volume)
            or self._not_at(row.station, row.origin)
            or self._not_at(row.station, row.destination)
            or (row.origin == row.destination and f"leads from {row.origin} back into it")
        )
        if problem:
            self._fault(row.station, f"the pass at {row.station} {problem}", "networks")
        return not problem and row.volume > 0

    def _not_at(self, station: str, name: str | None) -> str | None:
        segment = self._case.segments.get(name or "")
        if segment and station in (segment.inlet, segment.outlet):
            return None
        return f"names {name}, which is no segment at that station" if name else "names no segment"

    def _refuse(self, station: str, role: Role) -> None:
        if station not in self._case.network.stations:
            self._fault(station, f"the {role} at {station} names no station of the line")
        elif role == "delivery":
            self._fault(station, f"{station} is not a depot that a segment feeds", "delivery")
        else:
            self._fault(station, f"{station} is not a source that feeds a segment")

    def _fault(self, place: str, message: str, rule: str = "steady steps") -> None:
        self._faults.append(Fault(rule, self._hour, message, place, step=self._index))


class Arrivals:
    """While a depot takes from a segment, only the product that it takes may arrive there."""

    def __init__(self, case: Case, faults: list[Fault]) -> None:
        self._faults, self._tolerance = faults, case.tolerance
        self._wrong = dict.fromkeys(case.segments, 0.0)  # of other products, since the right one last came

    def watch(self, stream: Stream, parcel: Parcel, share: float, hour: float) -> None:
        """A share of a step, during which one parcel arrives."""
        take = stream.delivery
        if take is None or take.product == parcel.product:
            if stream.volume * share > self._tolerance:
                self._wrong[stream.segment] = 0.0
            return
        before = self._wrong[stream.segment]
        self._wrong[stream.segment] += share * (
            stream.volume if take.volume > self._tolerance else take.volume
        )
        if before <= self._tolerance < self._wrong[stream.segment]:
            message = f"{take.station} takes {take.product} while {parcel.product} arrives"
            self._faults.append(Fault("delivery", hour, message, take.station, parcel.batch))


def _by_station(rows: list[Operation]) -> Volumes:
    volumes: Volumes = {}
    for row in rows:
        products = volumes.setdefault(row.station, {})
        products[row.product] = products.get(row.product, 0.0) + row.volume
    return volumes
