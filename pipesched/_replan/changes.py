"""Sets two plans side by side over the time that both cover, with what the newer inputs say anew."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from math import inf, isclose

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pair
from pipesched._domain.plan import Cost, Plan
from pipesched._replan.outcome import volume_pumped, volume_short
from pipesched._replan.records import BatchChange, BatchRun, ChangeKind, Changes, Edition, News
from pipesched._replay import replay
from pipesched._replay.result import Move, Replay, Shortage

# Smaller differences are no news to a control room.
_MOVED_SECONDS = 60
_SHARE = 1e-3
_APART = 0.02  # of a run's volume

_RunKey = tuple[str, str, str]  # (batch, product, station)
_VolumeCurve = tuple[list[float], list[float]]  # hours, and the volume by each
_RatesByRole = dict[tuple[str, str, str], float]  # by (role, station, product)


def diff(before: Edition, after: Edition, replays: tuple[Replay, Replay] | None = None) -> Changes:
    """`replays` are those of the two plans, where they are at hand."""
    case = after.case
    replays = replays or (replay(before.case, before.plan), replay(case, after.plan))
    old_start = case.hour_of(before.case.start)
    old_end = old_start + before.case.horizon
    start = max(0.0, old_start)
    end = max(start, min(case.horizon, old_end))
    same_end = abs(old_end - case.horizon) <= SECOND
    old = _Part(before, replays[0], start - old_start, end - old_start, closes=same_end)
    new = _Part(after, replays[1], start, end, closes=same_end)
    old_runs, new_runs = old.runs(), new.runs()
    batches, deliveries = (_at_valves(old, new, kind) for kind in ("injection", "delivery"))
    old_plan = before.plan.on_clock(case.start)
    hours = [
        *(first for first, _ in differing_spans(old_plan, after.plan, start, end)),
        *_differing_departures(case, old_plan, after.plan, start, end),
    ]
    return Changes(
        start=case.time_at(start),
        end=case.time_at(end),
        batches=batches,
        unchanged=len(old_runs.keys() | new_runs.keys()) - len(batches),
        cost_before=old.cost(),
        cost_after=new.cost(),
        short_before=volume_short(old.shortages()),
        short_after=volume_short(new.shortages()),
        first_change=case.time_at(min(hours)) if hours else None,
        deliveries=deliveries,
        shipments=tuple(replace(row, batch="") for row in _changed(old.loads(), new.loads(), case.tolerance)),
        news=find_news(before.case, case, start, end),
        pumped_before=volume_pumped(old.moves),
        pumped_after=volume_pumped(new.moves),
    )


def _at_valves(old: "_Part", new: "_Part", kind: str) -> tuple[BatchChange, ...]:
    begun, olds, news = old.begun(kind), _by_run(old.moves, kind), _by_run(new.moves, kind)
    rows = []
    for row in _changed(old.runs(kind), new.runs(kind), new.case.tolerance):
        key = row.batch, row.product, row.station
        hour = _parting(old.progress(olds.get(key, [])), new.progress(news.get(key, [])))
        since = new.case.time_at(new.start + hour)
        rows.append(replace(row, differs_from=since, begun=(row.batch, row.station) in begun))
    return tuple(rows)


def _parting(one: _VolumeCurve, other: _VolumeCurve) -> float:
    """The last change of rate before two runs draw apart."""
    hours = np.union1d(one[0], other[0])
    gaps = np.abs(np.interp(hours, *one) - np.interp(hours, *other))
    far = min(_APART * max(one[1][-1], other[1][-1]), gaps.max() / 2)
    return float(hours[max(0, int(np.argmax(gaps > far)) - 1)])


def _changed(
    old: dict[_RunKey, BatchRun], new: dict[_RunKey, BatchRun], tolerance: float
) -> tuple[BatchChange, ...]:
    return tuple(
        BatchChange(*key, kinds, old.get(key), new.get(key))
        for key, _ in sorted({**old, **new}.items(), key=lambda item: (item[1].start, item[0]))
        if (kinds := _kinds(old.get(key), new.get(key), tolerance))
    )


def differing_spans(one: Plan, other: Plan, start: float, end: float) -> Iterator[tuple[float, float]]:
    """When two plans on one clock ask different things of some station."""
    edges = {hour for plan in (one, other) for step in plan.steps for hour in (step.start, step.end)}
    for first, last in pairwise(sorted({start, end, *(hour for hour in edges if start < hour < end)})):
        these, those = (_rates(plan, (first + last) / 2) for plan in (one, other))
        alike = these.keys() == those.keys() and all(
            isclose(rate, those[key], rel_tol=_SHARE) for key, rate in these.items()
        )
        if not alike and last - first > 2 * SECOND:
            yield first, last


def first_difference(one: Plan, other: Plan, end: float) -> float:
    """From hour 0 on; `end` where there is none."""
    return next(differing_spans(one, other, 0.0, end), (end,))[0]


def _by_run(moves: Iterable[Move], kind: str) -> dict[_RunKey, list[Move]]:
    grouped: dict[_RunKey, list[Move]] = {}
    for move in moves:
        if move.kind == kind:
            grouped.setdefault((move.batch, move.product, move.station), []).append(move)
    return grouped


def injection_runs(case: Case, moves: Iterable[Move], kind: str = "injection") -> dict[_RunKey, BatchRun]:
    grouped = _by_run((move for move in moves if move.volume > case.tolerance), kind)
    return {
        key: BatchRun(
            case.time_at(min(move.start for move in run)),
            case.time_at(max(move.end for move in run)),
            sum(move.volume for move in run),
        )
        for key, run in grouped.items()
    }


class _Part:
    """A plan from one of its hours to another. What is charged at the end counts only if it `closes`."""

    def __init__(self, edition: Edition, played: Replay, start: float, end: float, *, closes: bool) -> None:
        self.case, self.plan, self.played = edition.case, edition.plan, played
        self.start, self.end, self.closes = start, end, closes
        self.moves = list(self._moves([start, end]))

    def runs(self, kind: str = "injection") -> dict[_RunKey, BatchRun]:
        return injection_runs(self.case, self.moves, kind)

    def begun(self, kind: str) -> set[tuple[str, str]]:
        """The batches that a station has already worked on, each with that station."""
        case, earlier = self.case, self._moves([0.0, self.start])
        found = {(batch, station) for batch, _, station in injection_runs(case, earlier, kind)}
        if kind == "delivery":
            return found | {key for key, volume in case.carried.taken.items() if volume > case.tolerance}
        return found | {
            (slug.batch, row.station)
            for row in case.carried.batches
            for segment in case.network.leaving(row.station)
            for slug in case.linefill[segment.name]
            if slug.batch and slug.product == row.product
        }

    def progress(self, moves: list[Move]) -> _VolumeCurve:
        """In hours from this part's start."""
        hours = np.unique([self.start, *(hour for move in moves for hour in (move.start, move.end))])
        volumes = sum((np.interp(hours, (m.start, m.end), (0.0, m.volume)) for m in moves), 0 * hours)
        return list(hours - self.start), list(volumes)

    def loads(self) -> dict[_RunKey, BatchRun]:
        """A day's shipments on one route stand for a batch."""
        days = (
            Move("injection", row.route, f"{self.case.time_at(hour):%F}", row.product, hour, hour, row.volume)
            for row in self.plan.shipments
            if self._holds(hour := row.departs)
        )
        return injection_runs(self.case, days)

    def shortages(self) -> list[Shortage]:
        last = self.end + (SECOND if self.closes else -SECOND)
        return [row for row in self.played.shortages if self.start - SECOND <= row.hour <= last]

    def cost(self) -> Cost:
        case, whole = self.case, self.played.cost
        edges = [self.start, *(hour for hour in case.event_hours() if self.start < hour < self.end), self.end]
        for_quotas = whole.shortage - sum(row.cost for row in self.played.shortages)
        switches = [row for row in self.played.switches if self._holds(row.hour)]
        return Cost(
            pumping=sum(
                move.volume * case.pumping_cost(move.station, move.product, (move.start + move.end) / 2)
                for move in self._moves(edges)
                if move.kind == "injection"
            ),
            interface=sum(row.cost for row in self.played.interfaces if self._holds(row.hour)),
            shortage=sum(row.cost for row in self.shortages())
            + (max(0.0, for_quotas) if self.closes else 0.0),
            closing_stock=whole.closing_stock if self.closes else 0.0,
            transport=sum(
                load.volume * case.routes[load.route].cost
                for load in self.plan.shipments
                if self._holds(load.departs) and load.route in case.routes
            ),
            operations=sum(row.cost for row in switches if row.kind != "pump start"),
            safety_stock=sum(row.cost for row in self.played.dips if self._holds(row.hour)),
            energy=sum(row.cost for row in switches if row.kind == "pump start")
            + sum(
                power * case.energy_price(case.pumps[name].station, first, last)
                for span in self.played.pumping
                if (first := max(self.start, span.start)) < (last := min(self.end, span.end))
                for name, power in span.kilowatts.items()
            ),
        )

    def _holds(self, hour: float) -> bool:
        return self.start - SECOND <= hour < self.end + (SECOND if self.closes else -SECOND)

    def _moves(self, edges: list[float]) -> Iterator[Move]:
        """The moves between the first edge and the last, cut at each."""
        for first, last in pairwise(edges):
            for move in self.played.moves:
                start, end = max(first, move.start), min(last, move.end)
                if end > start:
                    volume = move.volume * (end - start) / (move.end - move.start)
                    yield Move(move.kind, move.station, move.batch, move.product, start, end, volume)


def _kinds(before: BatchRun | None, after: BatchRun | None, tolerance: float) -> tuple[ChangeKind, ...]:
    if before is None or after is None:
        return ("new",) if before is None else ("dropped",)
    resized = not isclose(before.volume, after.volume, rel_tol=_SHARE, abs_tol=tolerance)
    starts_apart = abs(before.start.timestamp() - after.start.timestamp()) > _MOVED_SECONDS
    ends_apart = abs(before.end.timestamp() - after.end.timestamp()) > _MOVED_SECONDS
    kinds: list[ChangeKind] = ["moved"] if starts_apart or (ends_apart and not resized) else []
    return (*kinds, "resized") if resized else tuple(kinds)


def _rates(plan: Plan, hour: float) -> _RatesByRole:
    index = bisect_right(plan.steps, hour, key=lambda step: step.start) - 1
    if index < 0 or plan.steps[index].end <= hour:
        return {}
    step = plan.steps[index]
    return {
        (role, row.station, row.product): row.volume / (step.end - step.start)
        for role, rows in (("injection", step.injections), ("delivery", step.deliveries))
        for row in rows
        if row.volume > 0
    }


def _differing_departures(case: Case, one: Plan, other: Plan, start: float, end: float) -> Iterator[float]:
    for these, those in ((one, other), (other, one)):
        for load in these.shipments:
            kept = any(
                (load.route, load.product) == (twin.route, twin.product)
                and abs(load.departs - twin.departs) <= _MOVED_SECONDS * SECOND
                and isclose(load.volume, twin.volume, rel_tol=_SHARE, abs_tol=case.tolerance)
                for twin in those.shipments
            )
            if start <= load.departs < end and not kept:
                yield load.departs


_PairSpread = tuple[Pair, float, float, float]  # start, end and volume; the old case's volumes are negative


def find_news(old: Case, new: Case, start: float, end: float) -> tuple[News, ...]:
    """Between two of the new case's hours."""
    shift = new.hour_of(old.start)
    sides = ((old, shift, -1), (new, 0.0, 1))
    orders = [
        ((row.station, row.product), row.start + by, row.due + by, sign * row.volume)
        for case, by, sign in sides
        for row in case.demand
    ]
    supply = [
        ((row.station, row.product), row.start + by, row.end + by, sign * row.volume)
        for case, by, sign in sides
        for row in case.supply
        if row.end > 0  # stock that is there from the beginning is state, not news
    ]
    return (
        *_outages(old, new, start, end),
        *(News("orders", *row) for row in _largest_gaps(new, orders, start, end)),
        *(News("supply", *row) for row in _largest_gaps(new, supply, start, end)),
    )


def _outages(old: Case, new: Case, start: float, end: float) -> Iterator[News]:
    def inside(case: Case) -> dict[tuple[str, float, int, int], tuple[datetime, datetime | None]]:
        shift = new.hour_of(case.start)
        return {
            (
                e.asset,
                e.max_rate,
                round(60 * max(start, e.start + shift)),
                round(60 * min(end, e.end + shift)),
            ): (
                case.time_at(e.start),
                case.time_at(e.end) if e.end < inf else None,
            )
            for e in case.events
            if e.max_rate is not None and e.start + shift < end and e.end + shift > start
        }

    before, after = inside(old), inside(new)
    for key in sorted(after.keys() - before.keys()):
        yield News("outage", key[0], "", key[1], *after[key])
    for key in sorted(before.keys() - after.keys()):
        yield News("outage lifted", key[0], "", key[1], *before[key])


def _largest_gaps(
    case: Case, ramps: Iterable[_PairSpread], start: float, end: float
) -> Iterator[tuple[str, str, float, datetime]]:
    """Where each pair's running totals lie furthest apart, so that a row that only moved is news too."""
    by_pair: dict[Pair, list[list[float]]] = {}
    for pair, *row in ramps:
        by_pair.setdefault(pair, []).append(row)
    for pair, rows in sorted(by_pair.items()):
        firsts, lasts, volumes = np.array(rows).T
        hours = np.unique(np.clip([start, *lasts, end - 2 * SECOND], start, end - 2 * SECOND))
        shares = (hours[:, None] + SECOND - firsts) / np.maximum(lasts - firsts, SECOND / 2)
        totals = np.clip(shares, 0, 1) @ volumes
        at = int(np.abs(totals - totals[0]).round(6).argmax())
        if abs(gap := float(totals[at] - totals[0])) > 100 * case.tolerance:
            yield *pair, gap, case.time_at(float(hours[at]))
