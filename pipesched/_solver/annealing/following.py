"""Controls that follow a given plan, so that any plan can be annealed, mended or kept."""

from collections import defaultdict, deque

from pipesched._domain.plan import Plan, Step, routed
from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.annealing.starts import idle_tracks
from pipesched._solver.problem import TOLERANCE
from pipesched._solver.simulation.wiring import Tracks, Wiring

_DUST = 1e-6  # in the problem's units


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
