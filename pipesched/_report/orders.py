"""The replay's moves, as the orders that a control room works from: one line for each real change."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from math import inf
from typing import Literal

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Depot, Route, Segment, Source
from pipesched._domain.plan import Plan
from pipesched._replay.result import Move, Replay
from pipesched._report.wording import Words, count, rough

_SAME_RATE = 1e-3  # rates that differ by less read the same once rounded
_SAME_SETTING = 0.01  # by the rule on operations, as is the next
_NO_STOP = 2 * SECOND
_ROUND_SECONDS = 300

Action = Literal["keep", "start", "switch", "raise", "lower", "stop"]
Cue = Literal["interface", "meter", "outage", ""]
_Post = tuple[str, str]  # kind and station


@dataclass(frozen=True)
class Order:
    """One station's work on one batch, with exact figures."""

    kind: str  # "injection" or "delivery"
    station: str
    batch: str
    product: str
    start: float
    end: float
    volume: float
    least_rate: float
    most_rate: float

    @property
    def verb(self) -> str:
        return "pump" if self.kind == "injection" else "receive"

    @property
    def steady(self) -> bool:
        return self.most_rate - self.least_rate <= _SAME_RATE * self.most_rate

    @property
    def rate(self) -> float:
        return self.volume / (self.end - self.start)


def steady_orders(moves: Iterable[Move]) -> list[Order]:
    """One order for as long as a station works on one batch at one rate. Earliest first."""
    orders = []
    for move in moves:
        if move.end > move.start and move.volume > 0:
            rate = move.volume / (move.end - move.start)
            where = (move.kind, move.station, move.batch, move.product)
            orders.append(Order(*where, move.start, move.end, move.volume, rate, rate))
    return _join(orders, any_rate=False)


def runs(orders: Iterable[Order]) -> list[Order]:
    """One order for as long as a station works on one batch without a pause."""
    return _join(orders, any_rate=True)


def _join(orders: Iterable[Order], *, any_rate: bool) -> list[Order]:
    joined: list[Order] = []
    latest: dict[tuple[str, str], int] = {}
    for order in sorted(orders, key=lambda order: (order.start, order.kind != "injection", order.station)):
        at = latest.get((order.kind, order.station))
        if at is not None and joined[at].batch == order.batch and order.start - joined[at].end <= SECOND:
            both = _both(joined[at], order)
            if any_rate or both.steady:
                joined[at] = both
                continue
        latest[order.kind, order.station] = len(joined)
        joined.append(order)
    return joined


def _both(first: Order, second: Order) -> Order:
    return replace(
        first,
        end=second.end,
        volume=first.volume + second.volume,
        least_rate=min(first.least_rate, second.least_rate),
        most_rate=max(first.most_rate, second.most_rate),
    )


@dataclass(frozen=True)
class Load:
    """A shipment with its route."""

    route: Route
    product: str
    volume: float
    departs: float

    @property
    def arrives(self) -> float:
        return self.departs + self.route.lead_hours


def list_loads(case: Case, plan: Plan) -> list[Load]:
    shipments = sorted(plan.shipments, key=lambda row: (row.departs, row.route))
    return [
        Load(case.routes[row.route], row.product, row.volume, row.departs)
        for row in shipments
        if row.route in case.routes and row.volume > 0
    ]


@dataclass
class _Opening:
    """A station pumps or receives one product without a stop. Each of `settings` is a rate as it is set."""

    product: str
    settings: list[tuple[float, float]]  # from which hour, and the rate
    moves: list[Move]
    end: float

    @property
    def start(self) -> float:
        return self.settings[0][0]

    def volume_from(self, hour: float) -> float:
        return sum(
            m.volume * min(1.0, (m.end - hour) / (m.end - m.start)) for m in self.moves if m.end > hour
        )

    def batches_from(self, hour: float) -> tuple[str, ...]:
        return tuple(dict.fromkeys(move.batch for move in self.moves if move.end > hour + SECOND))


@dataclass(frozen=True)
class Instruction:
    """One line of the orders. Its figures are exact; `OrderBook` rounds them as it words them."""

    hour: float
    kind: str  # "injection" or "delivery"
    station: str
    action: Action
    product: str
    rate: float = 0.0
    batches: tuple[str, ...] = ()  # these three say what a line that opens a valve is for
    volume: float = 0.0
    until: float = 0.0
    cue: Cue = ""  # what the operator acts on, if not the clock
    after: float = 0.0  # the volume of what it ends

    @property
    def opens(self) -> bool:
        return self.action in ("keep", "start", "switch")


@dataclass(frozen=True)
class Agenda:
    """What there is to do in a span of hours."""

    title: str
    start: float
    end: float
    instructions: list[Instruction]
    later: list[Instruction]  # from `end` to the plan's end
    loads: list[Load]

    @property
    def pumping(self) -> list[Instruction]:
        return [row for row in self.instructions if row.opens and row.kind == "injection"]

    @property
    def receipts(self) -> list[tuple[str, dict[str, float]]]:
        """What each depot takes through the valves that are open in the span, by product."""
        found: dict[str, dict[str, float]] = {}
        for row in self.instructions:
            if row.opens and row.kind == "delivery":
                volumes = found.setdefault(row.station, {})
                volumes[row.product] = volumes.get(row.product, 0.0) + row.volume
        return list(found.items())


class OrderBook:
    """A change is real by the rule on operations: a start, a stop, another product, or 1% in rate."""

    def __init__(self, case: Case, replay: Replay) -> None:
        self._case, self._words = case, Words(case)
        lanes: dict[tuple[_Post, str], list[Move]] = {}
        for move in (*_carried_moves(case), *replay.moves):
            lanes.setdefault(((move.kind, move.station), move.product), []).append(move)
        self._openings: dict[_Post, list[_Opening]] = {}
        for (post, _), moves in lanes.items():
            self._openings.setdefault(post, []).extend(_openings(moves, case.tolerance))
        self._interfaces: dict[str, list[float]] = {}
        for contact in sorted(replay.arrivals, key=lambda contact: contact.hour):
            self._interfaces.setdefault(case.segments[contact.segment].outlet, []).append(contact.hour)
        self._any_interface = sorted(contact.hour for contact in replay.arrivals)
        outages = [event for event in case.events if event.max_rate is not None]
        self._outage_starts = sorted(event.start for event in outages)
        self._fixed_hours = sorted({0.0, case.horizon, *(h for e in outages for h in (e.start, e.end))})
        assets: list[Segment | Source | Depot] = [
            *case.segments.values(),
            *case.sources.values(),
            *case.depots.values(),
        ]
        limits = {rate for row in assets for rate in (row.min_rate, row.max_rate)}
        limits |= {rate for row in case.events for rate in (row.min_rate, row.max_rate) if rate}
        self._rate_limits = sorted(limits)

    def instructions(self, since: float) -> list[Instruction]:
        """From an hour on, in time order. Of changes at one instant, the one with a cue comes first."""
        found = [row for post in self._openings for row in self._at_post(post, since)]
        place = {station: at for at, station in enumerate(self._case.network.stations)}
        cues = ("interface", "meter", "outage", "")
        found.sort(key=lambda row: row.hour)
        instant = -inf
        ranks: list[tuple[float, int, int, str, float, int]] = []
        for row in found:
            instant = row.hour if row.hour - instant > _NO_STOP else instant
            ranks.append((instant, cues.index(row.cue), place[row.station], row.kind, row.hour, len(ranks)))
        return [found[rank[-1]] for rank in sorted(ranks)]

    def agenda(self, loads: Iterable[Load], start: float, hours: float, *, running: bool) -> Agenda:
        """`running` says whether the clock shows `start`."""
        end, to_come = min(start + hours, self._case.horizon), self.instructions(start)
        last = end - SECOND if end < self._case.horizon else inf
        soon, later = (
            [row for row in to_come if row.hour < last],
            [row for row in to_come if row.hour >= last],
        )
        span = count(max(1, round(end - start)), "hour")
        title = f"Next {span}" if running else f"{span} from {self._words.when(start)}"
        leaving = [load for load in loads if start - SECOND <= load.departs < end]
        return Agenda(title, start, end, soon, later, leaving)

    def by_time(
        self, rows: Iterable[Instruction], since: float, *, dated: bool = False
    ) -> list[tuple[tuple[str, str], list[Instruction]]]:
        """Lines that show the same day and time stand together."""
        groups = groupby(rows, lambda row: self._day_and_clock(row.hour, since, dated=dated))
        return [(time, list(group)) for time, group in groups]

    def time(self, hour: float, since: float, *, dated: bool = False) -> str:
        return " ".join(self._day_and_clock(hour, since, dated=dated))

    def _day_and_clock(self, hour: float, since: float, *, dated: bool) -> tuple[str, str]:
        """To five minutes, as in "Thu about 14:20", but never across an outage's edge or before `since`."""
        stamp = self._case.start.timestamp() + hour * 3600
        near = hour + (round(stamp / _ROUND_SECONDS) * _ROUND_SECONDS - stamp) / 3600
        fixed = sorted([since, *self._fixed_hours])
        shown = _short_of(fixed, hour, near, _NO_STOP)
        day = self._words.day(shown)
        by_the_clock = abs(shown - hour) <= _NO_STOP and not _is_among(self._any_interface, hour, _NO_STOP)
        about = "" if by_the_clock or _is_among(fixed, hour, _NO_STOP) else "about "
        return day if dated else day.split()[0], about + self._words.clock(shown)

    def rate(self, rate: float) -> str:
        """To three figures, but never past a limit of the line."""
        return self._words.rate(_short_of(self._rate_limits, rate, rough(rate), 1e-4 * rate))

    def volume(self, volume: float) -> str:
        return self._words.volume(rough(volume))

    def phrase(self, row: Instruction) -> tuple[str, str]:
        """The words before the product's name, and those after it."""
        doing = "pumping" if row.kind == "injection" else "receiving"
        both = row.station in self._case.sources and row.station in self._case.depots
        verb = {
            "keep": f"keep {doing}",
            "start": "pump" if row.kind == "injection" else "receive",
            "switch": f"switch {doing} to" if both else "switch to",
            "raise": f"raise the {doing} of" if both else "raise",
            "lower": f"lower the {doing} of" if both else "lower",
            "stop": f"stop {doing}",
        }[row.action]
        cue = {"interface": "at the interface, ", "meter": f"after {self.volume(row.after)}, "}.get(
            row.cue, ""
        )
        if row.action == "stop":
            return cue + verb, " for the outage" if row.cue == "outage" else ""
        return cue + verb, f" {'at' if row.opens else 'to'} {self.rate(row.rate)}"

    def extent(self, row: Instruction, since: float) -> str:
        """How much a line that opens a valve is for, to its real end, so that nobody stops it early."""
        until = self.time(row.until, since, dated=row.until - row.hour > 5 * 24)
        return f"{self.volume(row.volume)}{' to go' * (row.action == 'keep')}, until {until}"

    def in_brief(self, agenda: Agenda) -> str:
        """The agenda's pumping in a sentence or two."""
        pumping = agenda.pumping
        named = pumping if len(pumping) <= 2 else pumping[:1]
        sentences = [
            f"{row.station} pumps {self.volume(row.volume)} of {row.product} "
            f"from {self.time(row.hour, agenda.start)}."
            for row in named
        ]
        if others := len(pumping) - len(named):
            sentences.append(f"{others} more runs follow.")
        if not named:
            sentences.append("The line stands still.")
            if row := next((row for row in agenda.later if row.opens and row.kind == "injection"), None):
                when = self.time(row.hour, agenda.start, dated=True)
                sentences.append(f"{row.station} next pumps {row.product} from {when}.")
        if agenda.loads:
            sentences.append(f"{count(len(agenda.loads), 'shipment')} to send.")
        return " ".join(sentences)

    def _at_post(self, post: _Post, since: float) -> Iterator[Instruction]:
        openings = sorted(self._openings[post], key=lambda opening: opening.start)
        closing = [opening for opening in openings if opening.end >= since - SECOND]
        for opening in openings:
            if opening.end <= since + SECOND:
                continue
            ended = next((other for other in closing if _hands_over(other, opening)), None)
            if ended:
                closing.remove(ended)
            yield from self._of_opening(post, opening, ended, since)
        for opening in closing:
            if opening.end < self._case.horizon - _NO_STOP:  # the next plan says what follows the horizon
                stop = Instruction(max(since, opening.end), *post, "stop", opening.product)
                yield self._cued(stop, opening, since)

    def _of_opening(
        self, post: _Post, opening: _Opening, ended: _Opening | None, since: float
    ) -> Iterator[Instruction]:
        current = max(0, bisect_right(opening.settings, (since + SECOND, inf)) - 1)
        set_at, rate = opening.settings[current]
        hour = max(set_at, since)
        action: Action = "switch" if ended else "keep" if opening.start < since - SECOND else "start"
        batches, volume = opening.batches_from(hour), opening.volume_from(hour)
        first = Instruction(hour, *post, action, opening.product, rate, batches, volume, opening.end)
        yield first if action == "keep" else self._cued(first, ended, since)
        for (_, old), (hour, new) in pairwise(opening.settings[current:]):
            yield Instruction(hour, *post, "raise" if new > old else "lower", opening.product, new)

    def _cued(self, row: Instruction, ended: _Opening | None, since: float) -> Instruction:
        after = ended.volume_from(since) if ended else 0.0
        cue: Cue = ""
        if row.kind == "delivery" and _is_among(self._interfaces.get(row.station, []), row.hour, _NO_STOP):
            cue = "interface"
        elif row.action == "stop" and _is_among(self._outage_starts, row.hour, _NO_STOP):
            cue = "outage"
        elif after > self._case.tolerance:
            cue = "meter"
        return replace(row, cue=cue, after=after)


def _carried_moves(case: Case) -> Iterator[Move]:
    """What the last plan left running, as the hour before this one, so that it is kept or stopped."""
    kinds: tuple[Literal["injection", "delivery"], ...] = ("injection", "delivery")
    for kind, running in zip(kinds, (case.carried.injecting, case.carried.delivering), strict=True):
        for station, rates in (running or {}).items():
            if station in case.network.stations:
                yield from (Move(kind, station, "", name, -1.0, 0.0, rate) for name, rate in rates.items())


def _openings(moves: Iterable[Move], least_rate: float) -> list[_Opening]:
    """Of one station's moves with one product. On a network several may run at once, and add up."""
    waiting = sorted((move for move in moves if move.end > move.start), key=lambda move: -move.start)
    found: list[_Opening] = []
    active: list[Move] = []
    for start, end in pairwise(sorted({hour for move in waiting for hour in (move.start, move.end)})):
        while waiting and waiting[-1].start <= start:
            active.append(waiting.pop())
        active = [move for move in active if move.end > start]
        rate = sum(move.volume / (move.end - move.start) for move in active)
        if end - start < SECOND or rate <= least_rate:
            continue
        if not found or start - found[-1].end > _NO_STOP:
            found.append(_Opening(active[0].product, [(start, rate)], [], end))
        opening = found[-1]
        if abs(rate - opening.settings[-1][1]) > _SAME_SETTING * opening.settings[-1][1]:
            opening.settings.append((start, rate))
        opening.moves += [move for move in active if move not in opening.moves]
        opening.end = end
    return found


def _hands_over(old: _Opening, new: _Opening) -> bool:
    return old.start < new.start and abs(new.start - old.end) <= _NO_STOP


def _is_among(marks: Sequence[float], value: float, margin: float) -> bool:
    return bisect_left(marks, value - margin) < bisect_right(marks, value + margin)


def _short_of(marks: Sequence[float], exact: float, rounded: float, margin: float) -> float:
    """The rounded figure, unless the exact one is at a mark, or rounding would cross one."""
    low, high = min(exact - margin, rounded), max(exact + margin, rounded)
    crossed = marks[bisect_left(marks, low) : bisect_right(marks, high)]
    return min(crossed, key=lambda mark: abs(mark - exact), default=rounded)
