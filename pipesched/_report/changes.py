"""The changes since the last plan that someone must act on, each with the news that bears on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from pipesched._domain.case import Case
from pipesched._replan.records import BatchChange, BatchRun, Changes, News
from pipesched._report.orders import Instruction
from pipesched._report.publication import Publication
from pipesched._report.wording import Words, batch_label, count, duration, rough

_LEAST_SHIFT = 0.5  # hours
_SHIFT_OF_LEAD = 0.1  # nobody acts today on an hour's shift in two days
_LEAST_RESIZE = 0.05

Activity = Literal["injection", "delivery", "shipment"]
_VERBS: dict[Activity, str] = {"injection": "pumps", "delivery": "receives", "shipment": "carries"}


@dataclass(frozen=True)
class Notice:
    """One change to act on. For a shipment, the change's `station` is its route."""

    role: Activity
    change: BatchChange
    hour: float  # when the two plans part over it
    mark: str  # in a few words, as in "3 h later"
    text: str
    station: str  # where it is pumped, or arrives
    sooner_or_more: bool
    reason: str = ""
    private: bool = False  # the reason tells of costs or of another station's orders

    @property
    def verb(self) -> str:
        return _VERBS[self.role]

    @property
    def reason_for_depot(self) -> str:
        return "The schedule of the line as a whole has changed." if self.private else self.reason


@dataclass(frozen=True)
class Notices:
    changes: Changes
    listed: list[Notice]  # earliest first
    others: list[tuple[Activity, BatchChange]]  # too small, or too far off
    covers_part: bool  # the last plan ends before this one

    @property
    def in_brief(self) -> str:
        if self.listed:
            return f"{count(len(self.listed), 'change')} to act on"
        return "minor changes" if self.others or self.changes.first_change else "no change"

    def at_depot(self, station: str) -> list[Notice]:
        return [row for row in self.listed if row.role != "injection" and row.station == station]

    def marks(self, order: Instruction) -> list[str]:
        """A batch can take several orders. One that is over before the two plans part is as it was."""
        return [
            row.mark + " in all" * _is_part(order, row)
            for row in self.listed
            if (row.role, row.station) == (order.kind, order.station) and row.change.batch in order.batches
            if order.until > row.hour - _LEAST_SHIFT
        ]

    def summary(self, words: Words) -> str:
        changes = self.changes
        text = "No change to the schedule."
        if self.listed:
            text = f"{self.in_brief}, the first on {words.when(self.listed[0].hour)}."
        elif changes.first_change:
            text = f"Only minor changes. The orders first differ on {words.when(changes.first_change)}."
        elif self.others:
            text = "Only minor changes."
        if extra := words.extra(changes.cost_after, changes.cost_before):
            # Such a difference cannot be had from the two plans' totals, so it must say what it covers.
            part = " in the time that both plans cover, closing stock aside" * self.covers_part
            why = _by_volume(changes, words)
            text += f" Cost {'up' if extra > 0 else 'down'} {words.money(abs(extra))}{part}{why}."
        before, after = words.volume(changes.short_before), words.volume(changes.short_after)
        return f"{text} Short when due: {after}, was {before}." if before != after else text


def _is_part(order: Instruction, notice: Notice) -> bool:
    """Whether the mark ends in a volume that is of more than this order."""
    run = notice.change.after
    return bool(run and notice.mark.endswith(("more", "less")) and order.volume < 0.99 * run.volume)


def _by_volume(changes: Changes, words: Words) -> str:
    return words.because_of_volume(
        changes.cost_after, changes.cost_before, changes.pumped_after, changes.pumped_before
    )


def find_notices(publication: Publication, changes: Changes) -> Notices:
    case, now = publication.case, publication.now
    # A replan for an incident is about that incident, however far off it is.
    first = max(now, case.hour_of(changes.first_change)) if changes.first_change else now
    until = (first if publication.comparison else now) + publication.report.notice_hours
    rows: dict[Activity, Sequence[BatchChange]] = {
        "injection": changes.batches,
        "delivery": changes.deliveries,
        "shipment": changes.shipments,
    }
    listed, others = [], []
    for role, own in rows.items():
        for change in own:
            notice = _notice(case, role, change, now)
            if notice and max(first, notice.hour) < until:
                listed.append(replace(notice, hour=max(first, notice.hour)))
            else:
                others.append((role, change))
    listed.sort(key=lambda notice: notice.hour)
    return Notices(
        changes, _ChangeReasons(publication, changes).given(listed), others, changes.covers_part_of(case)
    )


def run_text(run: BatchRun | None, words: Words) -> str:
    if run is None:
        return "none"
    time = words.when(run.start) if run.start == run.end else words.span(run.start, run.end)
    return f"{words.volume(rough(run.volume))}, {time}"


def _notice(case: Case, role: Activity, change: BatchChange, now: float) -> Notice | None:
    words, old, new = Words(case), change.before, change.after
    route = case.routes.get(change.station) if role == "shipment" else None
    station = route.destination if route else change.station
    runs = [run for run in (old, new) if run]
    start, end = (min(case.hour_of(getattr(run, edge)) for run in runs) for edge in ("start", "end"))
    if max(case.hour_of(run.end) for run in runs) < now:
        return None
    if old is None or new is None:
        mark = "new" if new else "dropped"
        text = f"{mark.capitalize()}: {run_text(runs[0], words)}."
        return Notice(role, change, max(now, start), mark, text, station, new is not None)

    def shift(edge: str, hour: float) -> tuple[float, str]:
        hours = case.hour_of(getattr(new, edge)) - case.hour_of(getattr(old, edge))
        if abs(hours) < max(_LEAST_SHIFT, _SHIFT_OF_LEAD * (hour - now)):
            return 0.0, ""
        return hours, f"{duration(abs(hours))} {'later' if hours > 0 else 'earlier'}"

    (late, moved), (longer, ends) = shift("start", start), shift("end", end)
    verb, rest = ("Resumes", " to go") if change.begun else ("Starts", "")
    marks, texts = ([moved], [f"{verb} {words.when(new.start)}, {moved}."]) if moved else ([], [])
    hour = start if moved or not change.differs_from else max(start, case.hour_of(change.differs_from))
    more = new.volume - old.volume
    if abs(more) > _LEAST_RESIZE * max(old.volume, new.volume):
        marks.append(f"{words.volume(rough(abs(more)))} {'more' if more > 0 else 'less'}")
        when = "" if moved else f" from {words.when(new.start)}"
        parts_later = hour > case.hour_of(new.start) + _LEAST_SHIFT
        same = f"; as before until {words.when(hour)}" * parts_later
        volumes = words.volume(rough(new.volume)), words.volume(rough(old.volume))
        texts.append(f"Now {volumes[0]}{rest}{when}, was {volumes[1]}{same}.")
    elif ends and not moved:
        marks, texts, late = [f"ends {ends}"], [f"Ends {words.when(new.end)}, {ends}."], longer
        hour = end
    if not marks:
        return None
    sooner_or_more = late < 0 if late else more > 0
    return Notice(role, change, max(now, hour), ", ".join(marks), " ".join(texts), station, sooner_or_more)


class _ChangeReasons:
    """A reason is news that touches the change and points its way. It is no proof."""

    def __init__(self, publication: Publication, changes: Changes) -> None:
        self._case, self._words, self._changes = publication.case, Words(publication.case), changes
        gauges = publication.drift.tanks if publication.drift else ()
        self._news = [
            *changes.news,
            *(News("gauge", g.station, g.product, g.measured - g.planned, g.measured_at) for g in gauges),
        ]
        if publication.comparison and not changes.news:  # a plan from a file: both sides know the incident
            self._news += [
                News("outage", row.asset, "", row.max_rate, row.start, row.end)
                for row in publication.incidents
                if row.kind == "outage"
            ]

    def given(self, notices: list[Notice]) -> list[Notice]:
        direct = [self._direct(notice) for notice in notices]
        leads = [row for row in direct if row.reason]
        return [row if row.reason else self._knock_on(row, leads) for row in direct]

    def _direct(self, notice: Notice) -> Notice:
        found = [*self._outages(notice), *self._balances(notice)]
        if not found:
            return notice
        private = found[0].product != "" and found[0].place != notice.station
        return replace(notice, reason=self._text(found[0]), private=private)

    def _outages(self, notice: Notice) -> Iterator[News]:
        """A new one that the old run would have met, or one that no longer stands in the new run's way."""
        network, station = self._case.network, notice.station
        below = {station, *network.below(station)}
        above = {station, *network.above(station)}
        near = below if notice.role == "injection" else above
        way = near | {row.name for row in network.segments if {row.inlet, row.outlet} <= near}
        way |= {pump.name for pump in self._case.pumps.values() if pump.segment in way}
        for news in self._news:
            run = {"outage": notice.change.before, "outage lifted": notice.change.after}.get(news.kind)
            if run and news.place in way and news.start < run.end and (news.end or run.end) > run.start:
                yield news

    def _balances(self, notice: Notice) -> list[News]:
        """The largest first."""
        served = {notice.station}
        if notice.role == "injection":
            served |= {*self._case.network.below(notice.station)}

        def pull(news: News) -> float:
            """How much more, or sooner, the news calls for."""
            if news.product != notice.change.product or news.place not in served:
                return 0.0
            feeds = notice.role == "injection" and news.place == notice.station
            return news.volume if news.kind == "orders" or feeds else -news.volume

        run = notice.change.after or notice.change.before
        least, sign = 0.02 * run.volume if run else inf, 1 if notice.sooner_or_more else -1
        return sorted(
            (row for row in self._news if sign * pull(row) > least), key=lambda row: -abs(row.volume)
        )

    def _knock_on(self, notice: Notice, leads: list[Notice]) -> Notice:
        outages = [news for news in self._news if not news.product]
        if outages:
            nearest = min(outages, key=lambda news: abs(self._case.hour_of(news.start) - notice.hour))
            return replace(notice, reason=self._text(nearest))
        if leads:
            lead = min(
                leads, key=lambda row: (row.change.batch != notice.change.batch, abs(row.hour - notice.hour))
            )
            name = batch_label(lead.change.batch, lead.change.product)
            return replace(
                notice, reason=f"It goes with the change to {name} at {lead.station}.", private=True
            )
        return replace(notice, reason=self._gain(), private=True)

    def _gain(self) -> str:
        changes, words = self._changes, self._words
        if changes.short_after < changes.short_before - 10 * self._case.tolerance:
            return "The new plan leaves less short."
        if self._news:
            return self._text(max(self._news, key=lambda news: abs(news.volume)))
        if words.extra(changes.cost_after, changes.cost_before) < 0 and not _by_volume(changes, words):
            return "The new plan costs less."
        if self._case.hour_of(changes.end) < self._case.horizon - 1:
            return f"The plan now reaches past {words.when(changes.end)}."
        return "No order, supply, gauge or outage changed, so the cause lies in another table or a setting."

    def _text(self, news: News) -> str:
        words, up = self._words, news.volume > 0
        amount = words.volume(rough(abs(news.volume)))
        if news.kind == "gauge":
            return f"{news.place} {news.product} is gauged {amount} {'above' if up else 'below'} plan."
        if news.kind in ("orders", "supply"):
            what = "orders" if news.kind == "orders" else "is supplied"
            more = "more" if up else "less"
            return f"{news.place} {what} {amount} {more} {news.product} by {words.when(news.start)}."
        state = f"limited to {words.rate(news.volume)}" if news.volume else "shut"
        verb = "is" if news.kind == "outage" else "is no longer"
        return f"{news.place} {verb} {state} from {words.span(news.start, news.end)}."
