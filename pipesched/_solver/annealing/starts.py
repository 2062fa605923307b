"""Controls to start from: a product cycle at each source, over the routes that `routes` picks.

This is the usual decomposition for networks (Magatão and colleagues): first routes and volumes, then the
order of batches. The annealing does the timing.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.annealing.routes import INJECTED, Phase, Way
from pipesched._solver.problem import Floats, Problem
from pipesched._solver.sequencer import Sequencer
from pipesched._solver.simulation.build import tariff_tracks
from pipesched._solver.simulation.layout import SAME
from pipesched._solver.simulation.wiring import Tracks, Wiring
from pipesched._solver.timeline import Timeline


def idle_tracks(wiring: Wiring) -> Tracks:
    """Every segment is fed the way that it last flowed, and no depot takes anything."""
    problem, tracks = wiring.problem, {}
    for link in range(wiring.segments):
        arc = 2 * link + problem.turned[link]
        tracks[wiring.feed(link)] = [
            (0.0, float(next(iter(wiring.feeds(arc) + wiring.feeds(arc ^ 1)), 2 * link + arc % 2)))
        ]
    for arc in problem.arcs:
        tracks |= {wiring.admit(arc, product): [(0.0, OPEN)] for product in range(len(problem.products))}
    for stream in range(wiring.segments, wiring.links):
        tracks[wiring.feed(stream)], tracks[wiring.cap(stream)] = [(0.0, float(SAME))], [(0.0, OPEN)]
    return tracks


@dataclass
class _Campaign:
    """The phases in which a stream feeds the same pipes. It runs one round of its products over them."""

    stream: int
    ways: tuple[Way, ...]  # each after its feeder
    spans: list[tuple[float, float]] = field(default_factory=list)  # as shares of the cycle
    phases: list[Phase] = field(default_factory=list)

    def fed(self, way: Way) -> Floats:
        return np.asarray(sum(phase.fed[way] for phase in self.phases))


def cyclic_tracks(
    timeline: Timeline,
    wiring: Wiring,
    phases: list[Phase],
    cycle: float,
    rounds: int,
    random: np.random.Generator,
) -> Tracks:
    """The phases in a random order, over and over. A source that never rests runs so many rounds a cycle."""
    problem, tracks = timeline.problem, idle_tracks(wiring)
    once: Tracks = defaultdict(list)  # over one cycle, by share
    campaigns = _list_campaigns(wiring, [phases[k] for k in random.permutation(len(phases))])
    for arc in problem.arcs:
        busy = [span for campaign in campaigns if arc in dict(campaign.ways) for span in campaign.spans]
        for product in range(len(problem.products)):
            once[wiring.admit(arc, product)] += [(end, 0.0) for _, end in busy]
    offset, last = random.random(), dict[int, int]()
    for campaign in campaigns:
        _set_valves(timeline, wiring, campaign, once)
        station = wiring.streams[campaign.stream - wiring.segments]
        arc = campaign.ways[0][0]
        ahead = last.get(campaign.stream, problem.product_number[problem.slugs(arc)[-1].product])
        batches = _list_batches(problem, campaign, Sequencer(problem, station), ahead, cycle, rounds, random)
        spans, last[campaign.stream] = np.array(campaign.spans), batches[-1][0]
        if len(phases) == 1:
            offset = random.random() * batches[0][1] if random.random() < 0.8 else offset
        run = np.cumsum([0.0, *np.diff(spans).ravel()])
        begins = np.cumsum([0.0, *(share for _, share in batches[:-1])]) * run[-1]
        place = np.searchsorted(run, begins, side="right") - 1
        hours = spans[place, 0] + begins - run[place]
        products = [float(product) for product, _ in batches]
        resumed = [products[np.searchsorted(begins, start, side="right") - 1] for start in run[:-1]]
        once[wiring.feed(campaign.stream)] += [
            *zip(spans[:, 0], resumed, strict=True),
            *zip(hours, products, strict=True),
        ]
    for track, settings in once.items():
        repeats = np.arange(-1 - offset, 1.3 * problem.horizon / cycle)
        shares = sorted(
            ((share % (1 - 1e-9), value) for share, value in settings), key=lambda row: round(row[0], 7)
        )
        if shares:
            tracks[track] = [
                ((turn + round(share, 7)) * cycle, value) for turn in repeats for share, value in shares
            ]
    return with_firm_batches(timeline, wiring, tracks, random)


def _list_campaigns(wiring: Wiring, phases: list[Phase]) -> list[_Campaign]:
    """The busiest arcs that a source feeds get a stream of their own."""
    problem, volumes = wiring.problem, defaultdict[int, float](float)
    for phase in phases:
        for (arc, feeder), fed in phase.fed.items():
            volumes[arc] += fed.sum() * (feeder == INJECTED)
    stream_of, loads = {}, defaultdict[int, float](float)
    for arc in sorted((arc for arc in volumes if volumes[arc]), key=lambda arc: -volumes[arc]):
        stream_of[arc] = min(wiring.streams_at(problem.inlet[arc]), key=lambda stream: loads[stream])
        loads[stream_of[arc]] += volumes[arc]
    campaigns: dict[tuple[Way, ...], _Campaign] = {}
    ends = np.cumsum([0.0, *(phase.share for phase in phases)])
    for phase, span in zip(phases, pairwise((ends / ends[-1]).tolist()), strict=True):
        for stream in sorted(loads):
            ways = phase.beyond(
                [way for way in phase.fed if way[1] == INJECTED and stream_of[way[0]] == stream]
            )
            if ways:
                campaign = campaigns.setdefault(tuple(ways), _Campaign(stream, tuple(ways)))
                campaign.spans.append(span)
                campaign.phases.append(phase)
    return list(campaigns.values())


def _list_batches(
    problem: Problem,
    campaign: _Campaign,
    sequencer: Sequencer,
    ahead: int,
    cycle: float,
    rounds: int,
    random: np.random.Generator,
) -> list[tuple[int, float]]:
    """Each one's product and share. Where the flow will stop or turn, a large batch goes last, to push."""
    volumes = np.sum([campaign.fed(way) for way in campaign.ways if way[1] == INJECTED], axis=0)
    order = sequencer.cycle(np.flatnonzero(volumes).tolist(), random)
    first = int(random.choice([n for n, product in enumerate(order) if product == ahead] or len(order)))
    busy = sum(end - start for start, end in campaign.spans)
    order = (order[first:] + order[:first]) * max(1, round(rounds * busy))
    weights = np.ones(len(order))
    if busy < 0.999:
        order = [*sequencer.between(ahead, order[0]), *order]
        pusher = int(np.argmax(volumes))
        if random.random() < 0.7 and order[-1] != pusher:
            order += [*sequencer.between(order[-1], pusher), pusher]
        weights = np.append(np.ones(len(order) - 1), 3.0)
    sizes = volumes[order] * weights / np.bincount(order, weights)[order] * cycle / problem.horizon
    sizes = np.maximum(sizes, 1.5 * problem.min_batch[order] + 0.02 * sizes.sum())
    return list(zip(order, (sizes / sizes.sum()).tolist(), strict=True))


def _set_valves(timeline: Timeline, wiring: Wiring, campaign: _Campaign, once: Tracks) -> None:
    """Each depot takes its share of each product that passes, and each branch admits those that it needs."""
    problem = timeline.problem
    hours = sum(end - start for start, end in campaign.spans) * problem.horizon
    through = {arc: campaign.fed((arc, feeder)) for arc, feeder in campaign.ways}
    admits = {}
    for arc, feeder in campaign.ways:
        needed = np.flatnonzero(through[arc]).tolist()
        sequencer = Sequencer(problem, problem.inlet[arc])
        admits[arc] = through[arc] > 0
        admits[arc][
            [
                p
                for ahead in needed
                for behind in needed
                for p in sequencer.between(ahead, behind)
                if problem.forbidden[ahead, behind]
            ]
        ] = True
        if sum(way[1] == feeder for way in campaign.ways) == 1:
            admits[arc] |= problem.wanted[arc]
    for arc, feeder in campaign.ways:
        offered = through[arc if feeder == INJECTED else feeder]
        rate = through[arc].sum() / hours * offered.sum() / offered[admits[arc]].sum()
        rate = min(max(rate, timeline.arc.least[:, arc].max()), timeline.top_rate[arc])
        onward = [other for other, own in campaign.ways if own == arc]
        passed = np.sum([0 * offered, *(through[other] for other in onward)], axis=0)
        taken = np.sum([phase.taken[arc] for phase in campaign.phases], axis=0)
        goes_on = np.any([0 * offered, *(admits[other] for other in onward)], axis=0)
        shares = np.where(goes_on, taken / np.maximum(taken + passed, 1e-9), 1.0)
        link = campaign.stream if feeder == INJECTED else feeder // 2
        for start, _ in campaign.spans:
            once[wiring.feed(arc // 2)].append((start, 2.0 * link + arc % 2))
            for product, share in enumerate(shares):
                once[wiring.take(arc, product)].append((start, rate * share))
                once[wiring.admit(arc, product)].append((start, OPEN * admits[arc][product]))


def with_firm_batches(
    timeline: Timeline, wiring: Wiring, tracks: Tracks, random: np.random.Generator
) -> Tracks:
    """Each starts in its window, after a batch of another product that may touch it."""
    problem = timeline.problem
    for firm in sorted(problem.case.firm_batches, key=lambda firm: firm.earliest):
        station, product = problem.station_number[firm.station], problem.product_number[firm.product]
        streams = wiring.streams_at(station)
        beside = [
            p
            for p in np.flatnonzero(
                problem.gives[station] & ~problem.forbidden[:, product] & ~problem.forbidden[product]
            )
            if p != product
        ]
        if not streams or not beside or firm.latest <= 0 or not firm.volume:
            continue
        sequencer, track = Sequencer(problem, station), wiring.feed(int(random.choice(streams)))
        rate = 0.7 * timeline.top_rate[problem.leaving[station]].max() + 1e-9
        hours = firm.volume / problem.unit / rate
        start = random.uniform(
            max(firm.earliest, 0.0), max(firm.earliest, 0.0, min(firm.latest, problem.horizon - 1.5 * hours))
        )
        spacer = (2 * problem.min_batch.max() + 2.0) / rate
        before = [row for row in tracks[track] if row[0] < start - spacer] or tracks[track][:1]
        after = [row for row in tracks[track] if row[0] > start + 0.6 * hours + 3 * spacer]
        ahead, behind = (
            int(rows[at][1]) if rows and rows[at][1] >= 0 else product
            for rows, at in ((before, -1), (after, 0))
        )
        lead = [*sequencer.between(ahead, product)] or [
            ahead if ahead != product else int(random.choice(beside))
        ]
        trail = [*sequencer.between(product, behind)] or [
            behind if behind != product else int(random.choice(beside))
        ]
        tracks[track] = [
            *(row for row in before if row[0] < start - len(lead) * spacer or row[0] <= 0),
            *((start - (len(lead) - n) * spacer, float(p)) for n, p in enumerate(lead)),
            (start, float(product)),
            *((start + 0.6 * hours + 1.5 * n * spacer, float(p)) for n, p in enumerate(trail[:2])),
            *after,
        ]
    return tracks


def with_pauses(wiring: Wiring, tracks: Tracks, random: np.random.Generator) -> Tracks:
    """The sources rest while power is dearest, and depots take the more in the other hours.

    Small moves seldom lead there, since the higher rate may need another pump before the pause pays for it.
    """
    tariff = next(iter(tariff_tracks(wiring).values()), [(0.0, 0.0)])
    starts, prices = np.array(tariff).T
    hours, dear = np.diff([*starts, wiring.problem.horizon]), prices >= random.choice(prices)
    working = hours[~dear].sum() / hours.sum()
    if working < 0.5:
        return tracks
    caps = list(zip(starts.tolist(), (OPEN * ~dear).tolist(), strict=True))
    takes = (track for track in tracks if track < wiring.admit(0))
    faster = {track: [(hour, rate / working) for hour, rate in tracks[track]] for track in takes}
    return tracks | faster | {wiring.cap(stream): caps for stream in range(wiring.segments, wiring.links)}
