"""From pumping runs to steady steps.

A run says how much a depot takes from each batch, but not when. Here the depot takes a constant share
of the batch for as long as it arrives, which is possible whatever the other depots do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from pipesched._domain.plan import Operation, Plan, Step
from pipesched._model.highs import Model
from pipesched._reference.batches import PV
from pipesched._reference.instance import Instance

DUST = PV * 1e-8  # the solver's rounding
MOMENT = 1e-8  # hours


@dataclass(frozen=True)
class _Flow:
    start: float
    end: float
    rate: float


def to_plan(m: Model, d: Instance) -> Plan:
    steps = [step for k in d.runs for step in _steady_steps(m, d, k)]
    return Plan(d.case.start, tuple(steps))


def _steady_steps(m: Model, d: Instance, k: int) -> Iterator[Step]:
    injections, deliveries = _operations(m, d, k)
    hours = sorted({hour for _, _, flow in injections + deliveries for hour in (flow.start, flow.end)})
    cuts = [hour for hour, following in pairwise([*hours, float("inf")]) if following - hour > MOMENT]

    def during(rows: list[tuple[int, int, _Flow]], start: float, end: float) -> tuple[Operation, ...]:
        return tuple(
            Operation(d.stations[n], _product(m, d, i), flow.rate * (end - start) * d.unit)
            for n, i, flow in rows
            if flow.start <= (start + end) / 2 < flow.end
        )

    for start, end in pairwise(cuts):
        yield Step(start, end, during(injections, start, end), during(deliveries, start, end))


def _operations(
    m: Model, d: Instance, k: int
) -> tuple[list[tuple[int, int, _Flow]], list[tuple[int, int, _Flow]]]:
    """The injections and the deliveries of a run, each with its station and batch."""
    begins = max(0.0, m.C[k].value - sum(m.L[k, e].value for e in d.events))
    injections, deliveries = [], []
    stream: list[_Flow] = []
    gained = [0.0 for _ in d.batches]  # upstream of the station
    for n, place in enumerate(d.coordinates):
        if n in d.depots:
            onward = []
            for i in d.batches:
                arriving = _upstream(m, i, k - 1, place) + gained[i] - _upstream(m, i, k, place)
                taken = m.D[i, n, k].value
                gained[i] -= taken
                share = 0.0 if taken < DUST else 1.0 if arriving - taken < DUST else taken / arriving
                for flow in _draw(stream, arriving):
                    if share > 0:
                        deliveries.append((n, i, _Flow(flow.start, flow.end, flow.rate * share)))
                    if share < 1:
                        onward.append(_Flow(flow.start, flow.end, flow.rate * (1 - share)))
            stream = onward
        for i in d.batches if n in d.sources else ():
            volume, hours = m.Q[i, n, k].value, sum(m.LS[k, n, e].value for e in d.events)
            if volume > DUST and hours > 0:
                gained[i] += volume
                stream = [_Flow(begins, begins + hours, volume / hours)]
                injections.append((n, i, stream[0]))
    return injections, deliveries


def _draw(stream: list[_Flow], volume: float) -> Iterator[_Flow]:
    """Take a volume off the front of a stream."""
    while stream and volume > DUST:
        flow = stream.pop(0)
        whole = flow.rate * (flow.end - flow.start)
        if volume < whole - DUST:
            cut = flow.start + volume / flow.rate
            stream.insert(0, _Flow(cut, flow.end, flow.rate))
            flow = _Flow(flow.start, cut, flow.rate)
        volume -= whole
        yield flow


def _upstream(m: Model, i: int, k: int, place: float) -> float:
    front, volume = float(m.F[i, k].value), float(m.W[i, k].value)
    return max(0.0, min(front, place) - (front - volume))


def _product(m: Model, d: Instance, i: int) -> str:
    return max(d.products, key=lambda p: m.y[i, p].value)
