"""The instructions in a control room's words, with rounded figures."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._domain.plan import Plan
from pipesched._replay.result import Replay
from pipesched._report.orders import NO_STOP, Instruction, Instructions, RoutedShipment, is_among
from pipesched._report.wording import Words, count, listing, rough

_ROUND_SECONDS = 300


@dataclass(frozen=True)
class Agenda:
    """What there is to do in a span of hours."""

    title: str
    start: float
    end: float
    instructions: list[Instruction]
    later: list[Instruction]  # from `end` to the plan's end
    loads: list[RoutedShipment]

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
    def __init__(self, case: Case, plan: Plan, replay: Replay) -> None:
        self._case, self._words, self._instructions = case, Words(case), Instructions(case, plan, replay)
        edges = (hour for cut in replay.cuts for hour in (cut.start, cut.end))
        self._any_interface = sorted([*(contact.hour for contact in replay.arrivals), *edges])
        outages = [event for event in case.events if event.max_rate is not None]
        self._fixed_hours = sorted({0.0, case.horizon, *(h for e in outages for h in (e.start, e.end))})
        assets: list[Segment | Source | Depot] = [
            *case.segments.values(),
            *case.sources.values(),
            *case.depots.values(),
        ]
        limits = {rate for row in assets for rate in (row.min_rate, row.max_rate)}
        limits |= {rate for row in case.events for rate in (row.min_rate, row.max_rate) if rate}
        limits |= {row.reverse_max_rate for row in case.segments.values() if row.reverse_max_rate}
        self._rate_limits = sorted(limits)

    def agenda(self, loads: Iterable[RoutedShipment], start: float, hours: float, *, running: bool) -> Agenda:
        """`running` says whether the clock shows `start`."""
        end, to_come = min(start + hours, self._case.horizon), self._instructions.since(start)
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
        shown = _short_of(fixed, hour, near, NO_STOP)
        day = self._words.day(shown)
        by_the_clock = abs(shown - hour) <= NO_STOP and not is_among(self._any_interface, hour, NO_STOP)
        about = "" if by_the_clock or is_among(fixed, hour, NO_STOP) else "about "
        return day if dated else day.split()[0], about + self._words.clock(shown)

    def rate(self, rate: float) -> str:
        """To three figures, but never past a limit of the line."""
        return self._words.rate(_short_of(self._rate_limits, rate, rough(rate), 1e-4 * rate))

    def volume(self, volume: float) -> str:
        return self._words.volume(rough(volume))

    def phrase(self, row: Instruction) -> tuple[str, str]:
        """The words before the product's name, and those after it."""
        cues = {"interface": "at the interface, ", "meter": f"after {self.volume(row.after)}, "}
        cues |= {edge: f"at the {edge} of the mix, " for edge in ("head", "tail")}
        cue = cues.get(row.cue, "")
        if not row.product:
            return cue + self._setting(row), ""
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
        way = ""
        if row.segment and len(self._case.network.touching(row.station)) > 1:
            way = f" {'into' if row.kind == 'injection' else 'from'} {row.segment}"
        if row.action == "stop":
            return cue + verb, way + " for the outage" * (row.cue == "outage")
        return cue + verb, f"{way} {'at' if row.opens else 'to'} {self.rate(row.rate)}"

    def _setting(self, row: Instruction) -> str:
        if row.kind == "reversal":
            towards = self._case.segments[row.segment].other_end(row.station)
            return f"reverse {row.segment}, to flow towards {towards}"
        if row.kind == "pump":
            return (
                f"keep pump {row.asset} running" if row.action == "keep" else f"{row.action} pump {row.asset}"
            )
        if row.action == "keep":
            return f"keep {row.asset} lined up into {row.segment}"
        return (
            f"{'line up' if row.action == 'start' else 'close the way from'} {row.asset} into {row.segment}"
        )

    def extent(self, row: Instruction, since: float) -> str:
        """How much a line that opens a valve is for, to its real end, so that nobody stops it early."""
        until = self.time(row.until, since, dated=row.until - row.hour > 5 * 24)
        return f"{self.volume(row.volume)}{' to go' * (row.action == 'keep')}, until {until}"

    def in_brief(self, agenda: Agenda) -> str:
        """The agenda's pumping in a sentence or two."""
        pumping = agenda.pumping
        named = pumping if len(pumping) <= 3 else pumping[:1]
        sentences = [
            f"{row.station} goes on pumping {row.product} "
            f"until {self.time(row.until, agenda.start, dated=True)}."
            if row.action == "keep"
            else f"{row.station} pumps {self.volume(row.volume)} of {row.product} "
            f"from {self.time(row.hour, agenda.start)}."
            for row in named
        ]
        if others := len(pumping) - len(named):
            sources = listing(dict.fromkeys(row.station for row in pumping[1:]))
            sentences.append(f"There are {others} more runs, at {sources}.")
        if not named:
            sentences.append("The line stands still.")
            if row := next((row for row in agenda.later if row.opens and row.kind == "injection"), None):
                when = self.time(row.hour, agenda.start, dated=True)
                sentences.append(f"{row.station} next pumps {row.product} from {when}.")
        if agenda.loads:
            sentences.append(f"{count(len(agenda.loads), 'shipment')} to send.")
        return " ".join(sentences)


def _short_of(marks: Sequence[float], exact: float, rounded: float, margin: float) -> float:
    """The rounded figure, unless the exact one is at a mark, or rounding would cross one."""
    low, high = min(exact - margin, rounded), max(exact + margin, rounded)
    crossed = marks[bisect_left(marks, low) : bisect_right(marks, high)]
    return min(crossed, key=lambda mark: abs(mark - exact), default=rounded)
