"""The plan that keeps a planner's edit and otherwise differs least, with what it fixes and costs."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.parts import FirmBatch, Pair
from pipesched._domain.plan import Plan
from pipesched._domain.verdict import money_in, shortage_is_money
from pipesched._replan.batch_ids import highest_number, with_lasting_ids
from pipesched._replan.changes import diff, differing_spans, first_difference
from pipesched._replan.edit.sketch import sketch
from pipesched._replan.edit.wishes import BatchSheet, Wish, find_wishes, pumped_by_id
from pipesched._replan.holds import hour_now
from pipesched._replan.outcome import volume_clause, volume_pumped, volume_short
from pipesched._replan.records import Edition, PlanLedger, Request, Revision
from pipesched._replan.resume import inside_horizon
from pipesched._replan.revise import situation
from pipesched._replay import Replay, name_batches, replay
from pipesched._replay.result import Frame, PumpedBatch
from pipesched._settings import Settings
from pipesched._settings.sections import SearchSettings
from pipesched._solver import Promise, solve
from pipesched._solver.solution import Progress, SearchSummary, Solution, solution_of

log = logging.getLogger(__name__)

_SECOND_TRY = 4  # times as long, before an edit is given up, or said to be dear or to leave anyone short
_DEAR = 0.02  # of the old plan's cost
_AMPLE_SECONDS = 10.0  # less goes largely into starting the search
_GIVEN_UP = 0.2  # of what was still to be pumped: a plan that loses more has only stopped before a fault
_TRY_LONGER = "A longer --time-limit may do better."
_LEAD_HOURS = 24.0  # in which tanks can be made ready for an edit, or recover from it
_ALONE_HOURS = 24.0  # either side of a deleted batch, where no other of its product is near

_MOST_LISTED = 10
_SLIGHT_SHARE, _SLIGHT_HOURS = 0.02, 0.5  # of a batch's volume, and of its start


def retime(
    request: Request,
    sheet: BatchSheet,
    settings: Settings,
    on_progress: Callable[[Progress], None] | None = None,
    vet: Callable[[Case, Replay], None] = lambda *_: None,
) -> Revision:
    """The result may miss a firm batch, which its replay then lists.

    Before the search, `vet` sees the case with the edits and how the old plan fares in it, and may refuse.
    """
    carried, now = situation(request), hour_now(request) or 0.0
    before, parent = carried.position.whole(request.incidents), carried.parent
    old, base = _plans(before, sheet, parent, now)
    past = replay(before, base.until(now))
    if past.faults:
        raise PipeschedError(
            f"The plan cannot have been run up to now, {before.time_text(now)}, on today's tables and "
            f"incidents, so make a new plan and edit that: {past.faults[0]}"
        )
    ledger = parent.ledger if parent else PlanLedger()
    numbers = [before.batch_ids.number_in(row.name) or 0 for row in (*sheet.rows, *sheet.written)]
    last_number = max(ledger.batches_named, highest_number(before, base), *numbers)
    wishes = find_wishes(before, sheet, past, now, last_number + 1)
    played = replay(before, base)
    start, starts = sketch(before, base, played, now, wishes.batches)
    edits = [_firm(wish, played, starts, now, settings.batches.window_hours) for wish in wishes.batches]
    edited = replace(
        carried.position.case,
        firm_batches=(*(row for row in before.firm_batches if not row.edited), *edits),
        firm_deliveries=(*(row for row in before.firm_deliveries if not row.edited), *wishes.deliveries),
    )
    position = replace(carried.position, case=edited)
    case, without_incidents = position.whole(request.incidents), position.whole()

    asked = {row.name for row in edits} | {row.batch for row in wishes.deliveries}
    mending = _Mending(case, base, start, now, {*played.unheld} - asked)
    vet(case, mending.played)
    solution = mending.solve(settings, on_progress)
    doubts = tuple(mending.doubts(solution, settings.search))
    last_number = max(last_number, highest_number(case))
    plan = replace(solution.plan, steps=with_lasting_ids(case, solution.plan, start, last_number).steps)
    solution = replace(solution, plan=plan, replay=replay(case, plan))
    ledger = replace(
        ledger,
        readings=carried.readings,
        in_stock=position.in_stock,
        under_way=position.under_way,
        incidents=request.incidents,
        batches_named=max(last_number, highest_number(case, plan)),
        without_incidents=None if without_incidents == case else without_incidents,
    )
    old_played = played if old is base else replay(before, old)
    return Revision(
        case,
        solution,
        ledger,
        diff(Edition(before, old), Edition(case, plan), (old_played, solution.replay)),
        findings=(*carried.findings, *wishes.findings, *doubts),
        edit=tuple(edit_lines(before, old_played, case, solution.replay)),
    )


def _plans(case: Case, sheet: BatchSheet, parent: Edition | None, now: float) -> tuple[Plan, Plan]:
    """The plan to compare with, and the one to edit: the workbook's, after what has really been run."""
    own = name_batches(case, inside_horizon(case, sheet.plan.on_clock(case.start)))
    if parent is None:
        return own, own
    old = inside_horizon(case, parent.plan.on_clock(case.start))
    parts = first_difference(old, own, case.horizon)
    if parts >= case.horizon and diff(Edition(case, old), Edition(case, own)).first_change is None:
        return old, old
    return old, own if parts >= now else old.until(now).then(own.since(now))


def _firm(wish: Wish, played: Replay, starts: dict[str, float], now: float, hours: float) -> FirmBatch:
    start = starts.get(wish.name, now) if wish.start is None else wish.start
    window = wish.window or ((start - hours, start + hours) if wish.volume else _gap(wish, played, now))
    return FirmBatch(wish.name, wish.source, wish.product, wish.volume, *window, edited=True)


def _gap(wish: Wish, played: Replay, now: float) -> tuple[float, float]:
    """From halfway to the batch of that product before a deleted one, to halfway to the one after."""
    if (gone := pumped_by_id(played).get(wish.name)) is None:
        return now, now
    alike = [b for b in played.batches if (b.station, b.product) == (gone.station, gone.product)]
    ended = max((min(b.end, gone.start) for b in alike if b.start < gone.start), default=None)
    begins = min((b.start for b in alike if b.start > gone.start + SECOND), default=None)
    return (
        max(now, gone.start - _ALONE_HOURS if ended is None else (ended + gone.start) / 2),
        gone.end + _ALONE_HOURS if begins is None else (min(gone.end, begins) + begins) / 2 - 2 * SECOND,
    )


def _reach(case: Case, base: Plan, start: Plan, played: Replay, now: float) -> tuple[float, float]:
    """From a little before the first change or fault, until what the last has pumped has left the line."""
    hours = [hour for span in differing_spans(base, start, now, case.horizon) for hour in span]
    hours += [fault.hour for fault in played.faults]
    hours += [move.start for move in played.moves if move.batch in played.unheld][:1]
    hours += [firm.earliest for firm in case.firm_batches if firm.name in played.unheld]
    if not hours:
        return now, case.horizon
    last = max(now, *hours)
    inside = _batches_in(next((f for f in played.frames if f.hour > last + SECOND), played.frames[-1]))
    left = max((frame.hour for frame in played.frames if inside & _batches_in(frame)), default=last)
    return max(now, min(hours) - _LEAD_HOURS), max(last, left) + _LEAD_HOURS


def _batches_in(frame: Frame) -> set[str | None]:
    return {slug.batch for slugs in frame.contents.values() for slug in slugs}


class _Mending:
    """From the old plan, `base`, and the sketch, `start`. The `excused` firm batches were missed before."""

    def __init__(self, case: Case, base: Plan, start: Plan, now: float, excused: set[str]) -> None:
        self._case, self._base, self._start, self._now, self._excused = case, base, start, now, excused
        self.played = replay(case, base)

    def solve(self, settings: Settings, on_progress: Callable[[Progress], None] | None) -> Solution:
        """A plan that already keeps all that is asked stays exactly as it is."""
        case, played, now, search = self._case, self.played, self._now, settings.search
        if self._start is self._base and played.valid and self._excused.issuperset(played.unheld):
            return solution_of(self._base, played, 0.0, SearchSummary("exhausted", 0.0, 0.0, None))

        def attempt(search: SearchSettings, promise: Promise) -> Solution:
            found = solve(
                case, search, start=self._start, frozen_until=now, promise=promise, on_progress=on_progress
            )
            if found.summary.stopped == "interrupted":
                raise KeyboardInterrupt
            return found

        reach = _reach(case, self._base, self._start, played, now)
        near = Promise(now, now + settings.replan.steady_hours, case.horizon, edited=reach)
        solution = attempt(search, near)
        missed, short, dear = self._harm(solution)
        if missed or short or dear:
            harm = "misses a firm batch" if missed else "leaves customers short" if short else "is dear"
            log.info("The nearest plan %s. Trying again, wider and %d times as long.", harm, _SECOND_TRY)
            wider = replace(near, edited=(now, case.horizon))
            if missed or short:  # mending cannot open another way through the line, and a whole search can
                wider = Promise(now, reach[0] if missed else case.horizon, case.horizon)
            limits = {"time_limit": search.time_limit, "work_limit": search.work_limit}
            longer = {name: limit and _SECOND_TRY * limit for name, limit in limits.items()}
            again = attempt(search.model_copy(update=longer), wider)
            solution = min(solution, again, key=self._harm)
        if self._gives_up(solution):
            raise PipeschedError(
                "No plan that keeps the edit and runs to the end was found, so the plan stays as it was. "
                f"The best stops at {case.time_text(max(now, solution.replay.finish))}. {_TRY_LONGER}"
            )
        return solution

    def doubts(self, found: Solution, search: SearchSettings) -> Iterator[Finding]:
        """The planner must not take for the price of the edit what may only be that of a short search."""
        _, short, dear = self._harm(found)
        hurried = found.summary.stopped in ("time limit", "overdue") and search.time_limit < _AMPLE_SECONDS
        if short or dear or hurried:
            what = "leave so much short" if short else "cost so much" if dear else "change so much"
            message = f"The search stopped at its limit, so the edit may not have to {what}. {_TRY_LONGER}"
            yield Finding("warning", message)

    def _harm(self, found: Solution) -> tuple[int, float, float]:
        """The firm batches missed, and what is short and spent beyond the old plan, if that is notable."""
        case, old, new = self._case, self.played, found.replay
        short = volume_short(new.shortages) - volume_short(old.shortages) - 10 * case.tolerance
        dear = money_in(case, new.cost) - (1 + _DEAR) * money_in(case, old.cost)
        return len({*new.unheld} - self._excused), max(0.0, short), max(0.0, dear) * old.valid

    def _gives_up(self, found: Solution) -> bool:
        """Where a firm batch is missed, that is the better reason to refuse."""
        (missed, short, _), old, new, now = self._harm(found), self.played, found.replay, self._now
        if missed or new.finish >= old.finish - SECOND:
            return False
        edited = {firm.name for firm in self._case.firm_batches if firm.edited}
        to_come = [move for move in old.moves if move.end > now and move.batch not in edited]
        lost = volume_pumped(move for move in to_come if move.start >= new.finish)
        return new.finish <= now + SECOND or bool(short and lost > _GIVEN_UP * volume_pumped(to_come))


def edit_lines(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    yield from [*_fixed(before, old, case, new)] or ["Nothing is changed in the sheet Batches."]
    if others := [*_given_way(case, old, new)]:
        yield f"Around it, {_listed(others)}."
    if not old.valid:
        yield "The plan before the edit cannot be run on these tables, so there is no cost to compare with."
        return
    was, costs = money_in(case, old.cost), money_in(case, new.cost)
    extra = f"{costs - was:+z,.2f} {case.currency}{_main_cause(case, old, new, costs - was)}"
    yield f"The edit costs {extra}: {was:,.2f} before, and {costs:,.2f} now."
    owed, owes = _most_owed(case, old), _most_owed(case, new)
    worse = sorted(
        (pair for pair in owes if owes[pair] > owed.get(pair, 0.0) + 10 * case.tolerance),
        key=lambda pair: -owes[pair],
    )
    short = [
        f"{pair[0]} short of {pair[1]} by up to {owes[pair]:,.2f} {case.volume_unit}"
        + f" from {case.time_text(_first_owed(case, new, pair))}"
        + (f" ({owed[pair]:,.2f} before)" if pair in owed else "")
        for pair in worse
    ]
    yield f"It leaves {_listed(short) or ('nobody shorter than before' if owes else 'nobody short')}."


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return "; ".join(items[:_MOST_LISTED] + [f"and {more} more"] * (more > 0))


def _given_way(case: Case, old: Replay, new: Replay) -> Iterator[str]:
    """The batches that are not firm and have changed more than slightly, in the order of pumping."""
    was, now, firm = pumped_by_id(old), pumped_by_id(new), {row.name for row in case.firm_batches}
    for name, batch in sorted((was | now).items(), key=lambda item: item[1].start):
        if name in firm:
            continue
        if name not in was:
            yield f"{name} is added, with {batch.volume:,.2f} {case.volume_unit}"
        elif name not in now:
            yield f"{name} is dropped"
        elif changes := [*_changes(case, was[name], batch)]:
            yield f"{name} {' and '.join(changes)}"


def _changes(case: Case, old: PumpedBatch, new: PumpedBatch) -> Iterator[str]:
    more, later = new.volume - old.volume, new.start - old.start
    if abs(more) > max(_SLIGHT_SHARE * old.volume, 10 * case.tolerance):
        yield f"is {abs(more):,.2f} {case.volume_unit} {'larger' if more > 0 else 'smaller'}"
    if abs(later) > _SLIGHT_HOURS:
        yield f"starts {abs(later):.1f} h {'later' if later > 0 else 'sooner'}"


def _main_cause(case: Case, old: Replay, new: Replay, extra: float) -> str:
    if extra < 0.005:
        pumped = volume_pumped(old.moves), volume_pumped(new.moves)
        return volume_clause(extra, old.cost, *pumped, lambda volume: f"{volume:,.2f} {case.volume_unit}")
    rises = {kind: cost - getattr(old.cost, kind) for kind, cost in asdict(new.cost).items()}
    if not shortage_is_money(case):
        del rises["shortage"]
    kind = max(rises, key=rises.__getitem__)
    return f", mostly in {kind.replace('_', ' ')}" if extra < 2 * rises[kind] else ""


def _most_owed(case: Case, played: Replay) -> dict[Pair, float]:
    """At any time where there is a tank, and otherwise when it is due."""
    owed = {pair: max(curve.backlog) for pair, curve in played.stock.items() if pair in case.tanks}
    for row in played.shortages:
        owed[row.station, row.product] = max(row.volume, owed.get((row.station, row.product), 0.0))
    return {pair: volume for pair, volume in owed.items() if volume > 10 * case.tolerance}


def _first_owed(case: Case, played: Replay, pair: Pair) -> float:
    hours = [row.hour for row in played.shortages if (row.station, row.product) == pair]
    if pair in case.tanks:
        curve = played.stock[pair]
        owing = (n for n, owed in enumerate(curve.backlog) if owed > 10 * case.tolerance)
        hours += [curve.hours[max(n - 1, 0)] for n in owing]
    return min(hours)


def _fixed(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    known, unit = {firm.name: firm for firm in before.firm_batches}, case.volume_unit
    was, pumped = pumped_by_id(old), pumped_by_id(new)
    for firm in case.firm_batches:
        if _is_same(case, firm, known.pop(firm.name, None)):
            continue
        if not firm.volume:
            yield f"{firm.name} is deleted."
        elif batch := pumped.get(firm.name):
            text = f"{firm.name} is firm: {firm.volume:,.2f} {unit} from {case.time_text(batch.start)}"
            if (earlier := was.get(firm.name)) is None:
                text += ", as a new batch"
            elif (
                abs(earlier.volume - firm.volume) > 10 * case.tolerance
                or abs(earlier.start - batch.start) > 1 / 60
            ):
                text += f", in place of {earlier.volume:,.2f} from {case.time_text(earlier.start)}"
            yield f"{text}."
    yield from (f"{name} is no longer firm." for name in known)
    volumes = {(row.batch, row.station): row.volume for row in before.firm_deliveries}
    for row in case.firm_deliveries:
        if abs(volumes.pop((row.batch, row.station), -1.0) - row.volume) > case.tolerance:
            yield f"{row.station} takes {row.volume:,.2f} {unit} of {row.batch}, firm."
    yield from (f"What {station} takes of {batch} is no longer firm." for batch, station in volumes)


def _is_same(case: Case, firm: FirmBatch, other: FirmBatch | None) -> bool:
    """A workbook rounds times."""
    if other is None or abs(firm.volume - other.volume) > case.tolerance:
        return False
    pairs = (firm.earliest, other.earliest), (firm.latest, other.latest)
    return all(one == two or abs(one - two) <= SECOND for one, two in pairs)
