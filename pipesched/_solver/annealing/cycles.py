"""Controls that repeat: a product cycle at each source, over the routes that `routes` picks.

This is the usual decomposition for networks (Magatão and colleagues): first routes and volumes, then the
order of batches, and last their timing. A cycle is given by a *recipe* of a few numbers. Each recipe moves
about the right volumes, so a search among them can change what no small edit of the controls could: the
cycle's length, where in it the plan begins, and how two sources' batches meet where their lines join.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from itertools import product as every
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.annealing.routes import INJECTED, FedArc, Phase, Routes, likely_cycle
from pipesched._solver.problem import Floats, Ints
from pipesched._solver.simulation.layout import SAME
from pipesched._solver.simulation.wiring import Wiring
from pipesched._solver.timeline import Timeline

CycleSpan = tuple[float, float]  # in shares of a cycle


@dataclass(frozen=True)
class Campaign:
    """The phases in which a stream feeds the same pipes. Volumes are over the horizon, and by product."""

    stream: int
    ways: tuple[FedArc, ...]  # each after its feeder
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


def _list_campaigns(wiring: Wiring, phases: list[Phase]) -> list[Campaign]:
    """The busiest arcs that a source feeds get a stream of their own."""
    problem, volumes = wiring.problem, defaultdict[int, float](float)
    for phase in phases:
        for (arc, feeder), fed in phase.fed.items():
            volumes[arc] += fed.sum() * (feeder == INJECTED)
    stream_of, loads = {}, defaultdict[int, float](float)
    for arc in sorted((arc for arc in volumes if volumes[arc]), key=lambda arc: -volumes[arc]):
        stream_of[arc] = min(wiring.streams_at(problem.inlet[arc]), key=lambda stream: loads[stream])
        loads[stream_of[arc]] += volumes[arc]
    found: dict[tuple[FedArc, ...], list[int]] = defaultdict(list)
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


def _list_circuits(wiring: Wiring, campaigns: list[Campaign]) -> list[list[int]]:
    """A *circuit* is the numbers of campaigns that share pipes or a stream, and so must take turns."""
    links = nx.Graph()
    for number, campaign in enumerate(campaigns):
        shared = [campaign.stream, *(arc // 2 for arc in campaign.through)]
        links.add_edges_from((number, -1 - wiring.feed(link)) for link in shared)
    return [sorted(n for n in nodes if n >= 0) for nodes in nx.connected_components(links)]


def _valves_of(timeline: Timeline, wiring: Wiring, campaign: Campaign) -> Valves:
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


def _list_outages(timeline: Timeline, circuit: list[Campaign]) -> list[tuple[list[int], Floats]]:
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


@dataclass(frozen=True)
class _Clock:
    """Of a circuit."""

    cycle: float  # in hours
    offset: float  # the share of it that has gone at hour 0
    order: tuple[int, ...]  # of the phases
    lengths: Floats  # by phase
    waits: frozenset[int]  # the outages in which it stands still


@dataclass(frozen=True)
class _Round:
    """What a campaign injects in one cycle."""

    products: tuple[int, ...]
    weights: Floats  # by which each product's volume is split among its batches
    offset: float  # the share of them that is put off to the campaign's end
    busy: float  # the share of its phases in which it runs


@dataclass(frozen=True)
class Recipe:
    clocks: tuple[_Clock, ...]  # by circuit
    batches: tuple[_Round, ...]  # by campaign
    takes: Floats  # by arc and product: a correction of what its depot takes
    sizes: Floats  # by product: a correction of what is injected


class Recipes:
    """The recipes for one choice of routes."""

    def __init__(
        self, timeline: Timeline, wiring: Wiring, routes: Routes, random: np.random.Generator
    ) -> None:
        self._timeline, self._wiring, self._random, problem = timeline, wiring, random, timeline.problem
        self._problem, self._phases, self._reversing_cycle = problem, routes.phases, routes.cycle
        self._campaigns = _list_campaigns(wiring, routes.phases)
        self._circuits = _list_circuits(wiring, self._campaigns)
        self._outages = [_list_outages(timeline, [self._campaigns[n] for n in own]) for own in self._circuits]
        self._valves = [_valves_of(timeline, wiring, campaign) for campaign in self._campaigns]
        self._wanted = np.zeros((len(problem.inlet), len(problem.products)))
        self._passes_on = np.zeros(len(problem.inlet), bool)
        for campaign in self._campaigns:
            self._passes_on[[feeder for _, feeder in campaign.ways if feeder != INJECTED]] = True
            for arc, taken in campaign.taken.items():
                self._wanted[arc] += taken
        self._usual = likely_cycle(problem)

    @property
    def size(self) -> int:
        return max(1, len(self._campaigns))

    def draw(self) -> Recipe:
        recipe = Recipe((), (), np.ones(self._wanted.shape), np.ones(self._wanted.shape[1]))
        clocks, batches = [], dict[int, _Round]()
        for number in range(len(self._circuits)):
            clock, own = self._draw_circuit(number)
            clocks.append(clock)
            batches |= own
        return replace(recipe, clocks=tuple(clocks), batches=tuple(batches[n] for n in sorted(batches)))

    def _draw_circuit(self, number: int) -> tuple[_Clock, dict[int, _Round]]:
        random, circuit = self._random, self._circuits[number]
        arcs = {arc for own in circuit for arc in self._campaigns[own].through}
        reverses, turns = any(arc ^ 1 in arcs for arc in arcs), len(circuit) > 1
        rounds = float(random.integers(1, 3 if turns else 2))
        cycle = self._usual * rounds * 0.9 * (3 if rounds == 1 else 1.8) ** random.random()
        if reverses:
            cycle, rounds = (
                self._reversing_cycle * random.lognormal(0, 0.15),
                self._reversing_cycle / self._usual / 1.3,
            )
        clock = _Clock(
            cycle,
            random.random(),
            tuple(random.permutation(len(self._phases)).tolist())
            * int(random.choice([1, 1, 1, 2, 3]) if turns and not reverses else 1),
            self._loads(circuit) if random.random() < 0.7 else np.array([row.share for row in self._phases]),
            frozenset(n for n in range(len(self._outages[number])) if random.random() < 0.8),
        )
        return clock, {own: self._draw_batches(self._campaigns[own], rounds) for own in circuit}

    def _loads(self, circuit: list[int]) -> Floats:
        """By phase: the hours that the campaigns which take turns need at their top rates."""
        hours = np.full(len(self._phases), 0.02 * self._problem.horizon)
        for campaign in (self._campaigns[own] for own in circuit):
            for k, way in every(campaign.phases * (len(campaign.phases) < len(hours)), campaign.ways):
                hours[k] = max(hours[k], self._phases[k].fed[way].sum() / self._timeline.top_rate[way[0]])
        return hours

    def _draw_batches(self, campaign: Campaign, rounds: float) -> _Round:
        """Where the flow will stop or turn, a large batch may go last, to push the others home."""
        random, timeline, volumes = self._random, self._timeline, campaign.injected
        share, root = sum(self._phases[k].share for k in campaign.phases), campaign.ways[0][0]
        station = self._problem.inlet[root]
        sequencer = self._problem.sequencers[station]
        spare = [
            own.sum() / (share * self._problem.horizon * timeline.arc.least[:, arc].max() + 1e-9)
            for arc, own in campaign.through.items()
        ]
        busy = float(np.clip(0.85 * min(spare[0], 1.3 * np.median(spare)), 0.2, 1.0))
        in_line = any(root in other.through for other in self._campaigns if other.stream != campaign.stream)
        if in_line and random.random() < (0.8 if self._problem.case.is_tree else 0.5):
            return _Round((SAME,), np.ones(1), 0.0, busy)
        order = sequencer.cycle(np.flatnonzero(volumes).tolist(), random)
        order = np.roll(order, random.integers(len(order))).tolist() * max(1, round(rounds * share))
        if share * busy > 0.999 or random.random() < 0.5:
            return _Round(tuple(order), np.ones(len(order)), random.random(), busy)
        pusher = int(np.argmax(volumes))
        if random.random() < 0.7 and order[-1] != pusher:
            order += [*sequencer.between(order[-1], pusher), pusher]
        order = [*sequencer.between(order[-1], order[0]), *order]
        return _Round(tuple(order), np.append(np.ones(len(order) - 1), 3.0), 0.0, busy)

    def varied(self, recipe: Recipe) -> Recipe:
        """With one of its numbers changed, or one part drawn anew."""
        random, clocks, batches = self._random, list(recipe.clocks), dict(enumerate(recipe.batches))
        if not batches:
            return recipe
        own, way, step = int(random.integers(len(batches))), random.random(), random.normal()
        step *= 0.03 * 10 ** random.random()
        number = next(n for n, circuit in enumerate(self._circuits) if own in circuit)
        clock, old = clocks[number], batches[own]
        takes = recipe.takes.copy()
        if way < 0.17:
            clocks[number] = replace(clock, cycle=clock.cycle * np.exp(step))
        elif way < 0.34:
            clocks[number] = replace(clock, offset=(clock.offset + step) % 1)
        elif way < 0.42:
            lengths = clock.lengths * np.exp(step * random.normal(size=len(clock.lengths)))
            clocks[number] = replace(clock, lengths=lengths)
        elif way < 0.47:
            flipped = {int(random.integers(len(self._outages[number]) or 1))}
            clocks[number] = replace(clock, waits=clock.waits ^ flipped)
        elif way < 0.64:
            batches[own] = replace(old, offset=(old.offset + step) % 1)
        elif way < 0.76:
            weights = old.weights * np.exp(3 * step * random.normal(size=len(old.weights)))
            batches[own] = replace(old, weights=weights)
        elif way < 0.82:
            batches[own] = replace(old, busy=float(np.clip(old.busy * np.exp(step), 0.1, 1.0)))
        elif way < 0.92 or len(clocks) == 1:
            batches[own] = self._draw_batches(self._campaigns[own], clock.cycle / self._usual / 1.3 + step)
        else:
            clocks[number], drawn = self._draw_circuit(number)
            batches |= drawn
            takes[[arc for n in drawn for arc in self._campaigns[n].through]] = 1.0
        return replace(recipe, clocks=tuple(clocks), batches=tuple(batches.values()), takes=takes)

    def corrected(self, recipe: Recipe, taken: Floats) -> Recipe:
        """Towards the volumes of the routes, from what a run took by arc and product.

        The depot at a line's end keeps one rate, since it must take whatever comes.
        """

        def ratio(wanted: Floats, got: Floats) -> Floats:
            return np.asarray(np.clip((wanted + 0.1) / (got + 0.1), 0.5, 2.0) ** 0.8)

        wanted = self._wanted
        totals = ratio(wanted.sum(axis=1, keepdims=True), taken.sum(axis=1, keepdims=True))
        takes = recipe.takes * np.where(self._passes_on[:, None], ratio(wanted, taken), totals)
        sizes = recipe.sizes * ratio(wanted.sum(axis=0), taken.sum(axis=0))
        return replace(recipe, takes=takes.clip(0.25, 4.0), sizes=(sizes / sizes.mean()).clip(0.4, 2.5))

    def settings(self, recipe: Recipe) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Groups of tracks, the hours at which they are set, and their values by track and hour."""
        horizon = self._problem.horizon
        for number, clock in enumerate(recipe.clocks):
            speeds = np.ones(self._timeline.periods)
            for outage, (periods, speed) in enumerate(self._outages[number]):
                speeds[periods] = speed if outage in clock.waits else 1.0
            shown = np.cumsum(np.append(0.0, speeds * self._timeline.lengths))  # by the clock, at each mark
            far = 10 * (horizon + clock.cycle)
            turns = np.arange(-1 - clock.offset, (shown[-1] + 0.3 * horizon) / clock.cycle)[:, None]
            scale = [np.concatenate([[-far], at, [at[-1] + far]]) for at in (shown, self._timeline.marks)]
            for tracks, shares, values in self._one_cycle(recipe, number, max(shown[-1], 0.2 * horizon)):
                hours = np.interp((turns + shares) * clock.cycle, scale[0], scale[1]).ravel()
                yield tracks, hours, values[:, np.arange(len(hours)) % len(shares)]

    def _one_cycle(
        self, recipe: Recipe, number: int, running: float
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """The same by share of the cycle. Its clock runs for so many hours of the horizon."""
        clock, spans = recipe.clocks[number], dict[int, list[tuple[float, float]]]()
        order, lengths = self._top_ups(recipe, number, running) or (
            clock.order,
            clock.lengths[[*clock.order]],
        )
        ends = np.cumsum([0.0, *lengths])
        slots = list(zip(order, pairwise((ends / ends[-1]).tolist()), strict=True))
        for own in self._circuits[number]:
            spans[own] = _spans(slots, self._campaigns[own].phases, recipe.batches[own].busy)
        edges = sorted({edge % 1 for own in spans.values() for span in own for edge in span})
        values = np.full((self._wiring.tracks, len(edges)), np.nan)
        switches: dict[int, dict[float, float]] = defaultdict(dict)
        for own in spans:
            values[self._valves[own].admit_tracks] = 0.0
        for own, busy in spans.items():
            campaign, valves = self._campaigns[own], self._valves[own]
            hours = running * sum(end - start for start, end in busy)
            rates = np.minimum(np.maximum(valves.volumes / hours, valves.least), valves.most)
            takes = rates[:, None] * valves.shares * recipe.takes[valves.arcs]
            for place in (edges.index(start) for start, _ in busy):
                values[valves.feed_tracks, place], values[valves.take_tracks, place] = valves.feeds, takes
            for place in (n for n, edge in enumerate(edges) if any(a <= edge < b for a, b in busy)):
                values[valves.admit_tracks, place] = valves.admits
            shares = self._shares(recipe, own, clock.cycle / running)
            switches[campaign.stream] |= _switches(recipe.batches[own], shares, np.array(busy))
        tracks = np.flatnonzero(~np.isnan(values).all(axis=1))
        values = values[tracks]
        for place in [*range(len(edges))] * 2:  # what is not set stays as it was
            values[:, place] = np.where(np.isnan(values[:, place]), values[:, place - 1], values[:, place])
        yield tracks, np.array(edges), values
        for stream, products in switches.items():
            rows = np.array(sorted(products.items()))
            yield np.array([self._wiring.feed(stream)]), rows[:, 0], rows[None, :, 1]

    def _shares(self, recipe: Recipe, own: int, part: float) -> Floats:
        """Of a campaign's batches, in a cycle that is a part of the horizon."""
        order, weights = np.maximum(recipe.batches[own].products, 0), recipe.batches[own].weights
        volumes = self._campaigns[own].injected * recipe.sizes * part
        sizes = volumes[order] * weights / np.bincount(order, weights)[order]
        sizes = np.maximum(sizes, 1.5 * self._problem.min_batch[order] + 0.02 * sizes.sum() + 1e-9)
        return np.asarray(sizes / sizes.sum())

    def _top_ups(self, recipe: Recipe, number: int, running: float) -> tuple[list[int], list[float]] | None:
        """Phases and their lengths, where a source on a line adds to the midst of each batch that it can."""
        circuit, clock = self._circuits[number], recipe.clocks[number]
        if len(circuit) != 2 or len(self._phases) != 2 or not self._problem.case.is_tree:
            return None
        head, side = sorted(circuit, key=lambda own: -len(self._campaigns[own].ways))
        line, guest, batches = self._campaigns[head], self._campaigns[side], recipe.batches[head]
        joins, feeders = guest.ways[0][0], dict(line.ways)
        if recipe.batches[side].products != (SAME,) or joins not in feeders or len(line.phases) > 1:
            return None
        part, order, lag = clock.cycle / running, np.array(batches.products), 0.0
        while (joins := feeders[joins]) != INJECTED:
            lag += self._problem.volume[joins // 2] / (line.through[joins].sum() * part)
        shares = self._shares(recipe, head, part)
        added = guest.injected[order] * shares / np.bincount(order, shares)[order]
        if not added.any():
            return None
        added *= clock.lengths[guest.phases[0]] / clock.lengths[line.phases[0]] / added.sum()
        lag += recipe.batches[side].offset - batches.offset
        stops = sorted(zip((np.cumsum(shares) - shares / 2 + lag) % 1, added, strict=True))
        stops = [stop for stop in stops if stop[1] > 0]
        runs = np.diff([0.0, *(at for at, _ in stops), 1.0]).tolist()
        lengths = [length for run, stop in zip(runs, stops, strict=False) for length in (run, stop[1])]
        return [line.phases[0], guest.phases[0]] * len(stops) + line.phases[:1], lengths + runs[-1:]


def _spans(slots: list[tuple[int, CycleSpan]], phases: list[int], busy: float) -> list[CycleSpan]:
    """In which a campaign runs: the first share of each run of its phases."""
    runs = [
        [span for _, span in run] for is_on, run in groupby(slots, lambda slot: slot[0] in phases) if is_on
    ]
    return [(run[0][0], run[-1][1] - (run[-1][1] - run[0][0]) * (1 - busy)) for run in runs]


def _switches(batches: _Round, shares: Floats, spans: Floats) -> dict[float, float]:
    """The products of a campaign, laid out over its spans."""
    order, begins = np.array(batches.products), np.cumsum([0.0, *shares[:-1]])
    run = np.cumsum([0.0, *np.diff(spans).ravel()])
    resumed = order[np.searchsorted(begins, (run[:-1] / run[-1] + batches.offset) % 1, side="right") - 1]
    begins = (begins - batches.offset) % 1 * run[-1]
    place = np.searchsorted(run[:-1], begins, side="right") - 1
    edges = [*spans[:, 0], *(spans[place, 0] + begins - run[place])]
    return dict(zip(map(float, edges), map(float, [*resumed, *order]), strict=True))
