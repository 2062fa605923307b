"""The plan that keeps a planner's edit and otherwise differs least, with what it fixes and costs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import FirmBatch, Pair
from pipesched._domain.plan import Plan
from pipesched._domain.verdict import money_in
from pipesched._replan.batch_ids import highest_number, with_lasting_ids
from pipesched._replan.changes import diff, differing_spans, first_difference
from pipesched._replan.clock import hour_text
from pipesched._replan.edit.rows import BatchSheet, pumped_by_id
from pipesched._replan.edit.sketch import sketch
from pipesched._replan.edit.wishes import Wish, find_wishes
from pipesched._replan.holds import hour_now
from pipesched._replan.outcome import volume_short
from pipesched._replan.records import Edition, Ledger, Request, Revision
from pipesched._replan.revise import situation
from pipesched._replan.runnable import inside_horizon
from pipesched._replay import Replay, name_batches, replay
from pipesched._replay.result import Frame
from pipesched._settings import Settings
from pipesched._settings.search import SearchSettings
from pipesched._solver import Promise, solve
from pipesched._solver.solution import Progress, SearchSummary, Solution, solution_of

_SECOND_TRY = 4  # times as long, before an edit is given up or said to leave anyone short
_LEAD_HOURS = 24.0  # in which tanks can be made ready for an edit, or recover from it
_ALONE_HOURS = 24.0  # either side of a deleted batch, where no other of its product is near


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
            f"The plan cannot have been run up to now, {hour_text(before, now)}, on today's tables and "
            f"incidents, so make a new plan and edit that: {past.faults[0]}"
        )
    ledger = parent.ledger if parent else Ledger()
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

    vet(case, replay(case, base))
    asked = {row.name for row in edits} | {row.batch for row in wishes.deliveries}
    solution = _solve(case, base, start, now, settings, {*played.unheld} - asked, on_progress)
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
    return Revision(
        case,
        solution,
        ledger,
        diff(Edition(before, old), Edition(case, plan)),
        findings=(*carried.findings, *wishes.findings),
        edit=tuple(edit_lines(before, played if old is base else replay(before, old), case, solution.replay)),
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


def _solve(
    case: Case,
    base: Plan,
    start: Plan,
    now: float,
    settings: Settings,
    excused: set[str],
    on_progress: Callable[[Progress], None] | None,
) -> Solution:
    """A plan that already keeps all that is asked stays exactly as it is."""
    played = replay(case, base)
    if start is base and played.valid and excused.issuperset(played.unheld):
        return solution_of(base, played, 0.0, SearchSummary("exhausted", 0.0, 0.0, None))

    def attempt(search: SearchSettings, hours: tuple[float, float]) -> Solution:
        promise = Promise(now, now + settings.replan.steady_hours, case.horizon, edited=hours)
        found = solve(case, search, start=start, frozen_until=now, promise=promise, on_progress=on_progress)
        if found.summary.stopped == "interrupted":
            raise KeyboardInterrupt
        return found

    def harm(found: Solution) -> tuple[int, float]:
        return len({*found.replay.unheld} - excused), volume_short(found.replay.shortages)

    search = settings.search
    solution = attempt(search, _reach(case, base, start, played, now))
    if harm(solution) > (0, volume_short(played.shortages) + 10 * case.tolerance):
        limits = {"time_limit": search.time_limit, "work_limit": search.work_limit}
        longer = {name: limit and _SECOND_TRY * limit for name, limit in limits.items()}
        solution = min(solution, attempt(search.model_copy(update=longer), (now, case.horizon)), key=harm)
    if solution.replay.finish <= now + SECOND < played.finish and not harm(solution)[0]:
        raise PipeschedError("No plan that keeps the edit was found in time, so the plan stays as it was.")
    return solution


_MOST_LISTED = 10


def edit_lines(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    yield from _fixed(before, old, case, new)
    if not old.valid:
        yield "The plan before the edit cannot be run on these tables, so there is no cost to compare with."
        return
    was, costs = money_in(case, old.cost), money_in(case, new.cost)
    yield f"The edit costs {costs - was:+z,.2f} {case.currency}: {was:,.2f} before, and {costs:,.2f} now."
    owed, owes = _most_owed(case, old), _most_owed(case, new)
    worse = sorted(
        (pair for pair in owes if owes[pair] > owed.get(pair, 0.0) + 10 * case.tolerance),
        key=lambda pair: -owes[pair],
    )
    short = [
        f"{pair[0]} short of {pair[1]} by up to {owes[pair]:,.2f} {case.volume_unit}"
        + (f" ({owed[pair]:,.2f} before)" if pair in owed else "")
        for pair in worse[:_MOST_LISTED]
    ]
    short += [f"{len(worse) - _MOST_LISTED} more"] * (len(worse) > _MOST_LISTED)
    yield f"It leaves {'; '.join(short) or ('nobody shorter than before' if owes else 'nobody short')}."


def _most_owed(case: Case, played: Replay) -> dict[Pair, float]:
    """At any time where there is a tank, and otherwise when it is due."""
    owed = {pair: max(curve.backlog) for pair, curve in played.stock.items() if pair in case.tanks}
    for row in played.shortages:
        owed[row.station, row.product] = max(row.volume, owed.get((row.station, row.product), 0.0))
    return {pair: volume for pair, volume in owed.items() if volume > 10 * case.tolerance}


def _fixed(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    known, unit = {firm.name: firm for firm in before.firm_batches}, case.volume_unit
    was, pumped = pumped_by_id(old), pumped_by_id(new)
    for firm in case.firm_batches:
        if _is_same(case, firm, known.pop(firm.name, None)):
            continue
        if not firm.volume:
            yield f"{firm.name} is deleted."
        elif batch := pumped.get(firm.name):
            text = f"{firm.name} is firm: {firm.volume:,.2f} {unit} from {hour_text(case, batch.start)}"
            if (earlier := was.get(firm.name)) is None:
                text += ", as a new batch"
            elif (
                abs(earlier.volume - firm.volume) > 10 * case.tolerance
                or abs(earlier.start - batch.start) > 1 / 60
            ):
                text += f", in place of {earlier.volume:,.2f} from {hour_text(case, earlier.start)}"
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
