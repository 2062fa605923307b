"""The volumes and times nearest to a plan's that obey the rules, with its order of events kept."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.plan import Operation, Shipment, Step
from pipesched._replan.flows import Asset
from pipesched._replan.mend.outline import Piece, Queue, outlet_first
from pipesched._replan.mend.program import Price, Program, Terms, times
from pipesched._replan.mend.timeline import Window

Weight = Callable[[float], Price]  # by the hour: the price of a unit of change
Planned = list[tuple[Operation, Terms]]


@dataclass(frozen=True)
class Run:
    """One slot's variables."""

    start: Terms
    end: Terms
    piece: Piece | None = None
    injections: Planned = field(default_factory=list)
    deliveries: Planned = field(default_factory=list)
    flows: dict[str, Terms] = field(default_factory=dict)

    def step(self, value: Callable[[Terms], float], dust: float) -> Step:
        injections, deliveries = (
            tuple(replace(row, volume=value(terms)) for row, terms in rows if value(terms) > dust)
            for rows in (self.injections, self.deliveries)
        )
        return Step(value(self.start), value(self.end), injections, deliveries)


def runs_of(program: Program, case: Case, window: Window, weight: Weight) -> list[Run]:
    """Each slot lasts no less than nothing, and keeps to the rates that hold in the window."""
    fastest = max(source.max_rate for source in case.sources.values())
    start, runs = program.variable(window.start, window.start), []
    for slot in window.slots:
        if slot is window.slots[-1]:
            end = program.variable(window.end, window.end)
        else:
            end = program.near(slot.end, weight(slot.end).times(fastest))
        hours = [*end, *times(-1, start)]
        program.between(0.0, hours)
        run = Run(start, end, slot.piece)
        for asset, volume in _loads(program, case, run, weight) if slot.piece else ():
            least, most = case.rate_limits(asset, window.start, window.end)
            if least:
                program.between(0.0, [*volume, *times(-least, hours)])
            if most < inf:
                program.between(0.0, [*times(most, hours), *times(-1, volume)])
        runs.append(run)
        start = end
    return runs


def _loads(program: Program, case: Case, run: Run, weight: Weight) -> list[tuple[Asset, Terms]]:
    """Fills in the run's volumes. Only deliveries are free: flows and injections follow from them."""
    assert run.piece
    step, network = run.piece.step, case.network
    taken = {row.station: row for row in step.deliveries}
    injected = {row.station: row for row in step.injections}
    loads: list[tuple[Asset, Terms]] = []
    for station in reversed(network.stations):
        passing = [term for segment in network.onward(station) for term in run.flows.get(segment.name, ())]
        if passing and station in injected:
            run.injections.append((injected[station], passing))
            loads.append((case.sources[station], passing))
            passing = []
        if (feed := network.feed(station)) and feed.name in run.piece.leaving:
            if station in taken:
                volume = program.near(taken[station].volume, weight(step.start))
                run.deliveries.append((taken[station], volume))
                loads.append((case.depots[station], volume))
                passing = [*passing, *volume]
            run.flows[feed.name] = passing
            loads.append((feed, passing))
    return loads


def keep_order(program: Program, case: Case, segment: str, queue: Queue, runs: Sequence[Run]) -> bool:
    """Each batch leaves the segment in the pieces in which it did. False if the line holds other batches."""
    slugs = outlet_first(case, segment)
    first = queue.place_of(slugs)
    if first is None:
        return False
    held, at_inlet = dict(enumerate(slugs, start=first)), first + len(slugs) - 1
    entering: dict[int, Terms] = defaultdict(list)
    injected: dict[int, Terms] = defaultdict(list)
    leaving: dict[int, Terms] = defaultdict(list)
    for run in runs:
        if run.piece and (flow := run.flows.get(segment)):
            entering[run.piece.entering[segment]] += flow
            leaving[run.piece.leaving[segment]] += flow
            if any(row.station == case.segments[segment].inlet for row, _ in run.injections):
                injected[run.piece.entering[segment]] += flow
    for place, name in enumerate(queue.products):
        slug, product = held.get(place), case.products[name]
        used = [*leaving.get(place, ()), *times(-1, entering.get(place, ()))]
        volume = slug.volume if slug else 0.0
        program.between(volume if place < max(leaving, default=0) else -inf, used, volume)
        if place < at_inlet:
            program.equal(entering.get(place, []), 0.0)
            continue
        if place < max(entering, default=0) and (slug is None or slug.entered is not None):
            # A smaller batch in the plan holds starting linefill. It must only not vanish.
            planned = queue.volumes[place]
            least = product.min_batch if slug or planned >= product.min_batch - case.tolerance else 0.0
            needed = least - (slug.entered or 0.0) if slug else max(least, planned / 4)
            program.between(needed, entering.get(place, []))
        if place in injected:
            program.between(0.0, injected[place], product.max_batch - (slug.injected if slug else 0.0))
    return True


def loads_of(program: Program, shipments: Sequence[Shipment], weight: Weight) -> list[tuple[Shipment, Terms]]:
    """A shipment keeps its time, and may only shrink, so that its route's limit holds."""
    loads = [(load, program.near(load.volume, weight(load.departs))) for load in shipments]
    for load, volume in loads:
        program.between(0.0, volume, load.volume)
    return loads
