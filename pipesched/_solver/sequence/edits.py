"""Small changes to a batch sequence that keep its timing roughly right, and the sequence of any plan."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from pipesched._domain.plan import Step, tree_flows
from pipesched._solver.problem import TRACE
from pipesched._solver.sequence.starts import Cycles
from pipesched._solver.timing.batches import (
    MAIN,
    BatchSequence,
    SequencedBatch,
    Timed,
    Traffic,
    linefill,
    with_tail,
)
from pipesched._solver.timing.tree import TreeProblem


class SequenceEditor:
    """A sequence as a list that can be changed. A *place* is an index into it."""

    def __init__(self, sequence: BatchSequence, cycles: Cycles) -> None:
        self.timed, self.traffic = sequence.timed(), sequence.traffic
        self._cycles, self._problem = cycles, cycles.problem

    def sequence(self) -> BatchSequence:
        return BatchSequence.of(self.timed, self.traffic)

    def injected_at(self, source: int) -> list[int]:
        return [
            place for place, (batch, _) in enumerate(self.timed) if batch.origin == source and not batch.slug
        ]

    def start(self, place: int, station: int) -> float:
        return max((float(ends[MAIN, station]) for _, ends in self.timed[:place]), default=0.0)

    def end(self, place: int, station: int) -> float:
        return float(self.timed[place][1][MAIN, station])

    def passing(self, station: int) -> list[int]:
        """The batches that are injected at a station or can reach it."""
        below, leads_to = self._problem.below, self._problem.leads_to
        return [
            place
            for place, (batch, _) in enumerate(self.timed)
            if below[batch.origin, station]
            and not any(leads_to[segment, station] for segment in batch.barred)
        ]

    def place_at(self, station: int, hour: float) -> int:
        """The batch that is at a station at an hour, or the sequence's end."""
        return next(
            (place for place in self.passing(station) if self.end(place, station) > hour), len(self.timed)
        )

    def drop(self, place: int, backwards: bool) -> None:
        """Its time goes to the batch behind it or the one ahead."""
        batch, ends = self.timed.pop(place)
        ahead = [other for other in self.passing(batch.origin) if other < place]
        if backwards and ahead:
            other, earlier = self.timed[ahead[-1]]
            self.timed[ahead[-1]] = other, np.array([earlier[0], np.maximum(earlier[MAIN], ends[MAIN])])

    def split(self, place: int, station: int, hour: float) -> None:
        """Make two of a batch, so that another can go between."""
        batch, ends = self.timed[place]
        tail = np.minimum(self.traffic.follow(self._problem, station, hour), ends[MAIN])
        tail = np.where(self._problem.below[station], tail, ends[MAIN])  # elsewhere the two are one leg
        rest = replace(
            batch, name=next(self._cycles.names), slug=batch.slug and replace(batch.slug, volume=0.0)
        )
        self.timed[place : place + 1] = [(batch, np.array([np.minimum(ends[0], tail), tail])), (rest, ends)]

    def insert(self, place: int, source: int, product: int, until: float) -> None:
        self.timed.insert(place, self._new(source, product, until))

    def retime(self, place: int, until: float) -> None:
        batch = self.timed[place][0]
        self.timed[place] = batch, self._new(batch.origin, batch.product, until)[1]

    def follow(self, traffic: Traffic) -> None:
        """Time every batch by other traffic, from when it now leaves the station where it is injected."""
        self.traffic, problem = traffic, self._problem
        found = iter(linefill(problem, traffic))
        for place, (batch, ends) in enumerate(self.timed):
            if batch.slug and batch.slug.volume:
                self.timed[place] = batch, next(found)[1]
            else:
                self.timed[place] = with_tail(
                    batch, traffic.follow(problem, batch.origin, ends[MAIN, batch.origin])
                )

    def bridge(self, source: int) -> None:
        """Put other products between any two that may not meet where one is injected at this source."""
        problem, ahead, own = self._problem, self._cycles.inlet_product(source), False
        added = 0
        for place in self.passing(source):
            batch = self.timed[place + added][0]
            injected = batch.origin == source and not batch.slug
            if (injected or own) and problem.forbidden[ahead, batch.product]:
                for product in self._cycles.between(source, ahead, batch.product) or []:
                    self.insert(place + added, source, product, self.start(place + added, source))
                    added += 1
            ahead, own = batch.product, injected

    def _new(self, source: int, product: int, until: float) -> Timed:
        tail = self.traffic.follow(self._problem, source, until if until < self._problem.horizon else np.inf)
        return with_tail(SequencedBatch(next(self._cycles.names), product, source), tail)


def sequence_of(cycles: Cycles, steps: Sequence[Step]) -> BatchSequence:
    """The batches that some steps pump, timed as they flow there. The steps need not obey every rule."""
    problem = cycles.problem
    traffic = _traffic(problem, steps)
    editor = SequenceEditor(BatchSequence.of(linefill(problem, traffic), traffic), cycles)
    for source in problem.sources:
        own = [
            (problem.product_number[row.product], step)
            for step in steps
            for row in step.injections
            if row.station == problem.stations[source]
            and row.product in problem.product_number
            and row.volume > 0
        ]
        if problem.feed[source] < 0:
            for product, group in groupby(own, key=lambda pair: pair[0]):
                editor.insert(len(editor.timed), source, product, list(group)[-1][1].end)
            for place in editor.injected_at(source)[-1:]:
                editor.retime(place, np.inf)
        else:
            for product, step in own:
                _inject_midway(editor, source, problem.feed[source], product, step)
    return _routed(problem, editor.sequence().pruned())


def _traffic(problem: TreeProblem, steps: Sequence[Step]) -> Traffic:
    volumes = np.zeros((len(steps) + 1, len(problem.pipes)))
    for flows, step in zip(volumes[1:], steps, strict=True):
        injected, taken = (
            {row.station: row.volume for row in rows} for rows in (step.injections, step.deliveries)
        )
        for name, volume in tree_flows(problem.case.network, injected, taken)[0].items():
            flows[problem.segment_number[name]] = volume / problem.unit
    # A hair more, so that a tail that stops just at a station has reached it, whatever the rounding.
    flowed = np.repeat(np.cumsum(volumes, axis=0), 2, axis=0) * (1 + 1e-6)
    hours = [0.0, *(hour for step in steps for hour in (step.start, step.end)), problem.horizon]
    return Traffic(np.maximum.accumulate(hours), flowed)


def _inject_midway(editor: SequenceEditor, source: int, feed: int, product: int, step: Step) -> None:
    """Unless it tops up the batch that is passing, the step makes a batch of its own."""
    place = editor.place_at(source, (step.start + step.end) / 2)
    if place < len(editor.timed) and editor.timed[place][0].product == product:
        return
    span = [editor.start(place, source), step.start]
    begun, now = np.interp(span, editor.traffic.hours, editor.traffic.flowed[:, feed])
    if place < len(editor.timed) and now - begun > TRACE / 10:
        editor.split(place, source, step.start)
        place += 1
    editor.insert(place, source, product, step.end)


def _routed(problem: TreeProblem, sequence: BatchSequence) -> BatchSequence:
    """Send each batch into just those segments that flow while it is at their inlets."""
    traffic, batches = sequence.traffic, []
    last = [problem.inlet_product(s) for s in problem.pipes]
    for place, batch in enumerate(sequence.batches):
        barred, forced, reached = set(), set(), {batch.origin}
        for s, inlet in enumerate(problem.upper):
            if inlet in reached:
                span = sequence.starts(place)[inlet], sequence.ends[place, MAIN, inlet]
                entered = np.ptp(np.interp(span, traffic.hours, traffic.flowed[:, s])) > TRACE / 10
                if entered or span[1] == np.inf or last[s] == batch.product:
                    reached.add(problem.lower[s])
                    last[s] = batch.product
                    forced |= {s} if entered and not problem.sold_below[s, batch.product] else set()
                else:
                    barred.add(s)
        batches.append(replace(batch, barred=frozenset(barred), forced=frozenset(forced)))
    return replace(sequence, batches=tuple(batches))
