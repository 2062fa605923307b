"""What one choice of routes fixes of a cycle: who feeds which pipes, and who must take turns."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.annealing.routes import INJECTED, Phase, Way
from pipesched._solver.problem import Floats
from pipesched._solver.simulation.wiring import Wiring
from pipesched._solver.timeline import Timeline


@dataclass(frozen=True)
class Campaign:
    """The phases in which a stream feeds the same pipes. Volumes are over the horizon, and by product."""

    stream: int
    ways: tuple[Way, ...]  # each after its feeder
    phases: list[int]
    through: dict[int, Floats]  # by arc
    taken: dict[int, Floats]

    @cached_property
    def injected(self) -> Floats:
        return np.asarray(sum(self.through[arc] for arc, feeder in self.ways if feeder == INJECTED))


class Valves(NamedTuple):
    """How a campaign sets the tracks of its arcs. By arc, and where it applies by product."""

    arcs: Any
    feed_tracks: Any
    take_tracks: Any
    admit_tracks: Any
    feeds: Any
    shares: Any  # of the arc's flow, that its depot takes
    admits: Any
    volumes: Any  # what it would carry if it were never shut
    least: Any  # rates
    most: Any


def list_campaigns(wiring: Wiring, phases: list[Phase]) -> list[Campaign]:
    """The busiest arcs that a source feeds get a stream of their own."""
    problem, volumes = wiring.problem, defaultdict[int, float](float)
    for phase in phases:
        for (arc, feeder), fed in phase.fed.items():
            volumes[arc] += fed.sum() * (feeder == INJECTED)
    stream_of, loads = {}, defaultdict[int, float](float)
    for arc in sorted((arc for arc in volumes if volumes[arc]), key=lambda arc: -volumes[arc]):
        stream_of[arc] = min(wiring.streams_at(problem.inlet[arc]), key=lambda stream: loads[stream])
        loads[stream_of[arc]] += volumes[arc]
    found: dict[tuple[Way, ...], list[int]] = defaultdict(list)
    for number, phase in enumerate(phases):
        for stream in sorted(loads):
            roots = [way for way in phase.fed if way[1] == INJECTED and stream_of[way[0]] == stream]
            if roots:
                found[tuple(phase.beyond(roots))].append(number)
    return [
        Campaign(
            stream_of[ways[0][0]],
            ways,
            own,
            {way[0]: np.sum([phases[k].fed[way] for k in own], axis=0) for way in ways},
            {arc: np.sum([phases[k].taken[arc] for k in own], axis=0) for arc, _ in ways},
        )
        for ways, own in found.items()
    ]


def list_circuits(wiring: Wiring, campaigns: list[Campaign]) -> list[list[int]]:
    """A *circuit* is the numbers of campaigns that share pipes or a stream, and so must take turns."""
    links = nx.Graph()
    for number, campaign in enumerate(campaigns):
        shared = [campaign.stream, *(arc // 2 for arc in campaign.through)]
        links.add_edges_from((number, -1 - wiring.feed(link)) for link in shared)
    return [sorted(n for n in nodes if n >= 0) for nodes in nx.connected_components(links)]


def valves_of(timeline: Timeline, wiring: Wiring, campaign: Campaign) -> Valves:
    """A branch admits the products that it needs, and what must come between those."""
    problem, through, admits, rows = timeline.problem, campaign.through, {}, []
    products = np.arange(len(problem.products))
    for arc, feeder in campaign.ways:
        admits[arc], sequencer = through[arc] > 0, problem.sequencers[problem.inlet[arc]]
        for ahead, behind in np.argwhere(problem.forbidden & np.outer(admits[arc], admits[arc])).tolist():
            admits[arc][sequencer.between(ahead, behind)] = True
        if sum(way[1] == feeder for way in campaign.ways) == 1:
            admits[arc] |= problem.wanted[arc]
    for arc, feeder in campaign.ways:
        offered, taken = through[arc if feeder == INJECTED else feeder], campaign.taken[arc]
        onward = [other for other, own in campaign.ways if own == arc]
        passed = np.sum([0 * offered, *(through[other] for other in onward)], axis=0)
        goes_on = np.any([0 * offered, *(admits[other] for other in onward)], axis=0)
        rows.append(
            Valves(
                arc,
                wiring.feed(arc // 2),
                wiring.take(arc) + products,
                wiring.admit(arc) + products,
                2.0 * (campaign.stream if feeder == INJECTED else feeder // 2) + arc % 2,
                np.where(goes_on, taken / np.maximum(taken + passed, 1e-9), 1.0),
                OPEN * admits[arc],
                through[arc].sum() * offered.sum() / offered[admits[arc]].sum(),
                timeline.arc.least[:, arc].max(),
                timeline.top_rate[arc],
            )
        )
    return Valves(*map(np.array, zip(*rows, strict=True)))


def list_outages(timeline: Timeline, circuit: list[Campaign]) -> list[tuple[list[int], Floats]]:
    """Each run of periods in which a campaign is held back, and the share of its flow that is left."""
    lost = np.zeros(timeline.periods)
    for campaign in circuit:
        source = timeline.source.most[:, timeline.problem.inlet[campaign.ways[0][0]]]
        limits = [(timeline.arc.most[:, arc], own) for arc, own in campaign.through.items()]
        for most, carried in [(source, campaign.injected), *limits]:
            share = carried.sum() / campaign.injected.sum()
            lost = np.maximum(lost, share * (1 - most / max(most.max(), 1e-9)))
    runs = [list(run) for held, run in groupby(range(len(lost)), lambda k: lost[k] > 0.1) if held]
    return [(run, np.maximum(1 - lost[run], 1e-6)) for run in runs]
