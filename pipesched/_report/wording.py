"""Numbers, times, outages and incidents as a planner reads them: with units, rounded, in site time."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Event
from pipesched._domain.plan import Cost
from pipesched._domain.verdict import money_in, shortage_is_money
from pipesched._replan.outcome import volume_clause
from pipesched._replan.records import Incident


def number(value: float) -> str:
    """Whole from 100 up, and to three figures below that."""
    if math.isinf(value):
        return "no limit"
    size = abs(value)
    decimals = 0 if size >= 100 or size < 1e-6 else 2 - math.floor(math.log10(size))
    text = f"{size:,.{decimals}f}"
    if decimals:
        text = text.rstrip("0").rstrip(".")
    return f"\N{MINUS SIGN}{text}" if value < 0 and text != "0" else text


def rough(value: float) -> float:
    """To three figures, which is as near as anyone sets a rate or watches a meter."""
    return float(f"{value:.3g}")


def signed(value: float) -> str:
    text = number(value)
    return f"+{text}" if value > 0 and text != "0" else text


def percent(share: float) -> str:
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}".replace(".0%", "%") if share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def duration(hours: float) -> str:
    if hours < 1 / 60:
        return f"{hours * 3600:.0f} s"
    return f"{hours * 60:.0f} min" if hours < 1 else f"{number(round(hours, 1))} h"


def elapsed(hours: float) -> str:
    """Hours from a plan's start, exact enough to tell two plans apart."""
    return f"{hours:,.2f}".rstrip("0").rstrip(".") + " h"


def count(how_many: int, one: str, many: str = "") -> str:
    return f"{how_many:,} {one if how_many == 1 else many or one + 's'}"


def listing(names: Iterable[str], most: int = 4) -> str:
    """As in "A, B and C", or "A, B and 7 more"."""
    shown = list(names)
    if len(shown) > most + 1:
        shown = [*shown[:most], f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def batch_label(batch: str | None, product: str) -> str:
    """Names the product too, so that no reader depends on its colour."""
    return batch if batch and batch.startswith(f"{product}-") else f"{product} {batch or ''}".strip()


def sentence(text: str) -> str:
    """For text that opens with our own words: a user's name must keep its case."""
    return text[:1].upper() + text[1:]


def is_ambiguous(moment: datetime) -> bool:
    """Whether the clocks show this time twice, or never."""
    return moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()


def to_minute(moment: datetime, zone: str) -> datetime:
    rounded = (moment.astimezone(UTC) + timedelta(seconds=30)).replace(second=0, microsecond=0)
    return rounded.astimezone(ZoneInfo(zone))


def day_text(moment: datetime) -> str:
    return f"{moment:%a} {moment.day} {moment:%b}"


def clock_text(moment: datetime) -> str:
    return f"{moment:%H:%M %Z}" if is_ambiguous(moment) else f"{moment:%H:%M}"


def dated(moment: datetime, zone: str) -> str:
    local = to_minute(moment, zone)
    return f"{day_text(local)} {local.year} {clock_text(local)}"


class Words:
    """Formats for one case. A time is an hour from the case's start, or an instant."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.unit = "m³" if case.volume_unit == "m3" else case.volume_unit
        self.currency, self.shortage_is_money = case.currency, shortage_is_money(case)

    def volume(self, value: float) -> str:
        return number(value) if math.isinf(value) else f"{number(value)} {self.unit}"

    def rate(self, value: float) -> str:
        return number(value) if math.isinf(value) else f"{number(value)} {self.unit}/h"

    def money(self, value: float) -> str:
        times = "\N{MULTIPLICATION SIGN} " if self.currency[:1].isdigit() else ""  # as in "100 USD"
        return f"{number(round(value, 4))} {times}{self.currency}"

    def cost(self, cost: Cost) -> str:
        text = self.money(money_in(self._case, cost))
        return f"{text}, shortage aside" if self.hides_shortage(cost) else text

    def extra(self, cost: Cost, base: Cost) -> float:
        """How much more money, or 0 where the two differ only by rounding."""
        extra = money_in(self._case, cost) - money_in(self._case, base)
        return extra if abs(extra) > 0.01 + 1e-6 * money_in(self._case, base) else 0.0

    def because_of_volume(self, cost: Cost, base: Cost, pumped: float, base_pumped: float) -> str:
        """Ends a sentence that gives `extra`."""
        extra = self.extra(cost, base)
        return volume_clause(extra, base, base_pumped, pumped, lambda volume: self.volume(rough(volume)))

    def hides_shortage(self, cost: Cost) -> bool:
        """Whether its total holds a default penalty, which must not be shown as money."""
        return cost.shortage > 0.005 and not self.shortage_is_money

    def length(self, start: float, end: float | None) -> str:
        """As in "for 11 h". With no end, it lasts to the plan's."""
        hours = (self._case.horizon if end is None else end) - start
        return f"for {duration(hours)}{' or more' * (end is None)}" if hours > SECOND else "at its due time"

    def day(self, time: float | datetime) -> str:
        return day_text(self._local(time))

    def clock(self, time: float | datetime) -> str:
        return clock_text(self._local(time))

    def when(self, time: float | datetime | None) -> str:
        if time is None or time == math.inf:
            return "further notice"
        local = self._local(time)
        year = f" {local.year}" if abs(local - self._case.start) > timedelta(days=300) else ""
        return f"{day_text(local)}{year} {clock_text(local)}"

    def dated(self, time: float | datetime) -> str:
        return dated(self._local(time), self._case.timezone)

    def span(self, start: float | datetime, end: float | datetime | None) -> str:
        if end is None or end == math.inf:
            return f"{self.when(start)} until further notice"
        same_day = self._local(start).date() == self._local(end).date()
        return f"{self.when(start)} to {self.clock(end) if same_day else self.when(end)}"

    def _local(self, time: float | datetime) -> datetime:
        moment = time if isinstance(time, datetime) else self._case.time_at(time)
        return to_minute(moment, self._case.timezone)


def events_in_horizon(case: Case) -> list[Event]:
    events = [event for event in case.events if event.end > 0 and event.start < case.horizon]
    return sorted(events, key=lambda event: (event.start, event.asset))


def effect(event: Event, words: Words) -> str:
    """What an event does to its asset, as in "shut"."""
    effects = []
    if event.max_rate is not None:
        effects.append(f"limited to {words.rate(event.max_rate)}" if event.max_rate else "shut")
    if event.min_rate is not None:
        effects.append(f"least rate {words.rate(event.min_rate)}")
    if event.min_delivery is not None:
        effects.append(f"least delivery {words.volume(event.min_delivery)}")
    if event.max_delivery is not None:
        effects.append(f"greatest delivery {words.volume(event.max_delivery)}")
    if event.pumping_cost is not None:
        pumping = f"pumping {event.product}" if event.product else "pumping"
        effects.append(f"{pumping} at {words.money(event.pumping_cost)} a unit")
    return listing(effects) or "unchanged"


def label(event: Event) -> str:
    return ", ".join(filter(None, [event.id, event.description]))


def outage_phrase(event: Event, words: Words) -> str:
    name = f" ({label(event)})" if label(event) else ""
    return f"{event.asset} is {effect(event, words)} from {words.span(event.start, event.end)}{name}"


def incident_text(incident: Incident, words: Words) -> str:
    span = words.span(incident.start, incident.end)
    amount = f"{words.volume(incident.volume)} of " if incident.volume is not None else ""
    if incident.kind == "outage":
        state = f"limited to {words.rate(incident.max_rate)}" if incident.max_rate else "shut"
        text = f"{incident.asset} is {state} from {span}"
    elif incident.kind == "lost_supply":
        product = f"{incident.product} " if incident.product else ""
        text = f"{incident.asset} loses {amount or 'its '}{product}supply from {span}"
    else:
        text = (
            f"{incident.asset} has a new order for {amount}{incident.product}, due {words.when(incident.end)}"
        )
    name = ", ".join(filter(None, [incident.id, incident.reason]))
    return f"{text} ({name})." if name else f"{text}."
