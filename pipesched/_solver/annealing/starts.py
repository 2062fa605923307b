"""Controls that do nothing, and what is laid over a cycle before it is a start."""

import numpy as np

from pipesched._solver.annealing.editing import OPEN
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
        sequencer, track = problem.sequencers[station], wiring.feed(int(random.choice(streams)))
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
