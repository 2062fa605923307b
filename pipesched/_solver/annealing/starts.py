"""Controls to start from: idle ones, those that follow a given plan, and what is laid over a cycle."""

from collections import defaultdict, deque

import numpy as np

from pipesched._domain.plan import Plan, Step, routed
from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.problem import TOLERANCE
from pipesched._solver.simulation.build import tariff_tracks
from pipesched._solver.simulation.layout import SAME
from pipesched._solver.simulation.wiring import Tracks, Wiring
from pipesched._solver.timeline import Timeline

_DUST = 1e-6  # in the problem's units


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


def tracks_of(wiring: Wiring, plan: Plan, until: float) -> Tracks:
    """The line stands still from the plan's last step until an hour, and then goes on as in that step.

    The `kept` tracks hold the plan as well. A plan that breaks a rule is followed as far as can be.
    """
    follower = _Follower(wiring)
    for step in routed(wiring.problem.case, plan).steps:
        if step.end > step.start:
            follower.follow(step)
    tracks = follower.finish(until)
    for load in sorted(plan.shipments, key=lambda load: load.departs):
        key = load.route, wiring.problem.product_number.get(load.product, -1)
        if key in wiring.loads:
            into_day = wiring.problem.case.carried.hours_into_day
            leaves = max(0.0, (load.departs + into_day) // 24 * 24 - into_day)  # as its day starts
            own = tracks.setdefault(wiring.load(*key), [(0.0, 0.0)])
            earlier = own[-2][1] if len(own) > 1 and own[-2][0] == leaves else 0.0
            del own[len(own) - 2 * (earlier > 0) :]
            own += [(leaves, earlier + load.volume / wiring.problem.unit), (leaves + 1e-3, 0.0)]
    return tracks


def spliced(early: Tracks, late: Tracks, hour: float) -> Tracks:
    tracks = {}
    for track in early.keys() | late.keys():
        before, after = early.get(track, [(0.0, 0.0)]), late.get(track, [(0.0, 0.0)])
        then = [value for start, value in after if start <= hour] or [after[0][1]]
        tracks[track] = [before[0], *(row for row in before if row[0] < hour), (hour, then[-1])]
        tracks[track] += [row for row in after if row[0] > hour]
    return tracks


class _Follower:
    """What a depot takes and a branch admits goes by product, so it is written for those that are there."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._problem = wiring, wiring.problem
        self._tracks: Tracks = defaultdict(list)
        self._clock, self._sides = 0.0, list(wiring.problem.turned)
        self._seen: dict[int, float] = {}  # by take track: when its product was last at the valve
        number = wiring.problem.product_number
        self._pipes = [  # outlet first
            deque([number[slug.product], slug.volume] for slug in wiring.problem.slugs(2 * link + side))
            for link, side in enumerate(self._sides)
        ]
        self._feeders: dict[int, int] = {}  # by feed track: the link that it last named
        self._streams: dict[int, int] = {}  # by segment: the one that last fed it

    def follow(self, step: Step) -> None:
        wiring, problem, scale = self._wiring, self._problem, 1 / self._problem.unit / (step.end - step.start)
        self._rest(step.start)
        self._clock, start = step.end, step.start
        feeds = self._feeds(step)
        taken = {
            problem.segment_number.get(row.segment or ""): row for row in step.deliveries if row.volume > 0
        }
        valves: dict[int, tuple[int, float]] = {}
        arriving: dict[int, list[list[float]]] = {}
        for link, (feeder, side, product, volume) in feeds.items():
            self._set(wiring.feed(link), start, 2 * feeder + side)
            if feeder >= wiring.segments:
                self._set(wiring.feed(feeder), start, product)
                valves[feeder] = product, valves.get(feeder, (product, 0.0))[1] + volume * scale
            entering = [[product, volume / problem.unit]] if product >= 0 else arriving.get(feeder, [])
            arriving[link] = self._push(link, side, entering, volume / problem.unit)
            row, arc = taken.get(link), 2 * link + side
            self._feeders[wiring.feed(link)] = feeder
            arriving.setdefault(feeder, entering)
            self._admit(arc, entering, step, OPEN)
            if row and row.product in problem.product_number:
                valves[link] = problem.product_number[row.product], row.volume * scale
                self._wish(wiring.take(arc, valves[link][0]), step, valves[link][1])
            for passing in {int(own) for own, size in arriving[link] if size > _DUST} if not row else ():
                self._wish(wiring.take(arc, passing), step, 0.0)
        for link in range(wiring.links):
            product, rate = valves.get(link, (0, 0.0))
            self._set(wiring.kept(link), start, product)
            self._set(wiring.kept(link) + 1, start, rate)
            if link >= wiring.segments:
                self._set(wiring.cap(link), start, OPEN * (rate > 0))
            elif link not in feeds:
                self._shut(link, arriving.get(self._feeders.get(wiring.feed(link), -1), []), step)

    def _shut(self, link: int, offered: list[list[float]], step: Step) -> None:
        """At its inlet while product passes that, or else at its outlet."""
        arc = 2 * link + self._sides[link]
        if any(size > TOLERANCE for _, size in offered):
            self._admit(arc, offered, step, 0.0)
        else:
            self._wish(self._wiring.take(arc, int(self._pipes[link][0][0])), step, 0.0)

    def _feeds(self, step: Step) -> dict[int, tuple[int, int, int, float]]:
        """By segment, each after its feeder: that link, the side, any product injected, the volume."""
        problem, number, feeds = self._problem, self._problem.segment_number, {}
        busy: dict[int, int] = {}
        for row in step.injections:
            link, product = number.get(row.segment or ""), problem.product_number.get(row.product)
            streams = self._wiring.streams_at(problem.station_number.get(row.station, -1))
            if link is None or product is None or not streams or row.volume <= 0:
                continue
            ranks = [
                (
                    busy.get(own, product) != product,
                    own != self._streams.get(link),
                    own in self._streams.values(),
                )
                for own in streams
            ]
            stream = self._streams[link] = streams[ranks.index(min(ranks))]
            busy[stream] = product
            feeds[link] = stream, int(problem.segments[link].inlet != row.station), product, row.volume
        waiting = [
            row for row in step.passes if row.volume > 0 and {row.origin, row.destination} <= number.keys()
        ]
        while ready := [row for row in waiting if number[row.origin] in feeds]:
            waiting = [row for row in waiting if row not in ready]
            for passed in ready:
                link = number[passed.destination]
                feeds[link] = (
                    number[passed.origin],
                    int(problem.segments[link].inlet != passed.station),
                    -1,
                    passed.volume,
                )
        return {link: feed for link, feed in feeds.items() if 2 * link + feed[1] in problem.arcs}

    def _push(self, link: int, side: int, entering: list[list[float]], volume: float) -> list[list[float]]:
        """What leaves a segment as a volume enters, in the proportions of `entering`."""
        pipe, leaving = self._pipes[link], []
        if side != self._sides[link]:
            self._sides[link] = side
            pipe.reverse()
        offered = sum(size for _, size in entering)
        if offered <= 0:
            return []
        pipe.extend([product, size * volume / offered] for product, size in entering)
        while len(pipe) > 1 and pipe[0][1] <= volume + _DUST:
            leaving.append(pipe.popleft())
            volume -= leaving[-1][1]
        pipe[0][1] -= volume
        return [*leaving, [pipe[0][0], max(volume, 0.0)]]

    def _admit(self, arc: int, offered: list[list[float]], step: Step, rate: float) -> None:
        for product in {int(own) for own, size in offered if size > TOLERANCE}:
            self._wish(self._wiring.admit(arc, product), step, rate)

    def _wish(self, track: int, step: Step, rate: float) -> None:
        """It reaches halfway back to when the product was last there, in case the interface moves."""
        self._set(track, (self._seen.get(track, -step.start) + step.start) / 2, rate)
        self._seen[track] = step.end

    def _set(self, track: int, hour: float, value: float) -> None:
        own = self._tracks[track]
        if not own or abs(own[-1][1] - value) > 1e-11:
            own.append((hour, float(value)))

    def _rest(self, hour: float) -> None:
        if hour > self._clock + 1e-7:
            for link in range(self._wiring.links):
                self._set(self._wiring.kept(link) + 1, self._clock, 0.0)
                if link >= self._wiring.segments:
                    self._set(self._wiring.cap(link), self._clock, 0.0)

    def finish(self, until: float) -> Tracks:
        wiring = self._wiring
        caps = {
            stream: self._tracks[wiring.cap(stream)][-1:] for stream in range(wiring.segments, wiring.links)
        }
        self._rest(until)
        for stream, last in caps.items():
            self._set(wiring.cap(stream), max(until, self._clock), last[0][1] if last else OPEN)
        return idle_tracks(wiring) | {track: own for track, own in self._tracks.items() if own}
