"""Brings the line from the plans that ran, and the measurements taken, to the next plan's start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.parts import Slug
from pipesched._domain.plan import Plan
from pipesched._replan.as_run import AsRun, as_run
from pipesched._replan.measurements import drift_of, measured, recognised, subject, unused, volume_apart
from pipesched._replan.position import Position, same_pipes, with_edits_of
from pipesched._replan.records import Drift, Edition, Incident, Reading, Request
from pipesched._replan.resume import aligned
from pipesched._replay import replay
from pipesched._solver import repaired

# A measurement this close to an instant is taken as made then, without a word.
_CLOSE_HOURS = 1.0

_Timed = dict[float, list[Reading]]  # by the hour on the new case's clock


@dataclass(frozen=True)
class Before:
    """The plan in force, seen from the new start, where the pipes are still the same."""

    expected: Case  # by that plan alone, with its own tables and incidents
    remaining: Plan  # with the steps foreseen past its end

    @property
    def end(self) -> float:
        return self.expected.horizon


@dataclass(frozen=True)
class Outset:
    position: Position
    readings: tuple[Reading, ...]  # all that have been used, now or before
    findings: tuple[Finding, ...] = ()
    parent: Edition | None = None
    before: Before | None = None
    drift: Drift | None = None


def carry(request: Request) -> Outset:
    case = request.case
    tables = Position.of_tables(case, request.readings)
    editions = [row for row in request.editions if case.hour_of(row.case.start) <= SECOND]
    if not editions:
        timed = _by_hour(request, request.readings, undated_at=0.0)
        _refuse_late(case, timed)
        message = "A meter is read against the plan in force, and there is none. The reading is not used."
        unread = (Finding("warning", message, table="meters"),) if _take_meters(timed) else ()
        return Outset(tables, request.readings, (*_too_old(case, timed, 0.0), *unread))

    parent = editions[0]
    timed, used, findings = _news(request, parent)
    meters = _take_meters(timed)
    legs = _legs(case, editions, min(timed, default=0.0))
    findings += _too_old(case, timed, case.hour_of(legs[0][0].case.start))
    runs = [(as_run(edition, hours, request.incidents), hours) for edition, hours in legs]
    last, hours = runs[-1]
    expected = last.start.after(last.plan, hours, request.incidents)
    if meters:
        last = as_run(parent, hours, request.incidents, meters)
        runs[-1] = last, hours
    reached, drift = _roll(request, runs, timed) if timed or meters else (expected, None)
    if request.fixed_start and not any(row.measured_at for row in request.readings):
        position = _with_ids(tables, expected.case)
        findings += _backlog_left(reached.case)
    else:
        # Once more at the end, for a tank or a stock that the old tables did not have.
        new = [row for row in request.readings if row.table == "supply" and row in timed.get(0.0, ())]
        position = measured(tables.with_state_of(reached), new, case)
        findings += last.findings
    position, lapsed = with_edits_of(expected.case, position)
    findings += lapsed
    before = Before(expected.whole(parent.ledger.incidents), last.remaining.on_clock(case.start))
    return Outset(position, used, findings, parent, before if same_pipes(parent.case, case) else None, drift)


def _news(request: Request, parent: Edition) -> tuple[_Timed, tuple[Reading, ...], tuple[Finding, ...]]:
    """The readings to take in, all that have then been used, and a warning of any that must wait."""
    case, before = request.case, parent.ledger.readings
    if request.fixed_start and case.hour_of(parent.case.start) < -SECOND:
        # A case that names its start says what the line holds at that start.
        before = tuple(row for row in before if row.measured_at)
    undated_at = 0.0 if request.fixed_start else max(0.0, case.hour_of(request.now))
    timed = _by_hour(request, unused(request.readings, before), undated_at)
    if request.fixed_start:
        _refuse_late(case, timed)
    late = [row for hour in list(timed) if hour > 0 for row in timed.pop(hour)]
    taken = [row for rows in timed.values() for row in rows]
    used = {subject(row): row for row in (*parent.ledger.readings, *taken)}
    message = f"{_listed(late)}: measured after this plan's start, and left for the next plan."
    return (
        timed,
        tuple(used[subject(row)] for row in request.readings if subject(row) in used),
        (Finding("warning", message),) if late else (),
    )


def _take_meters(timed: _Timed) -> list[Reading]:
    """They correct how the plan ran, where other readings replace what it led to."""
    meters = [row for rows in timed.values() for row in rows if row.table == "meters"]
    for hour in list(timed):
        if others := [row for row in timed.pop(hour) if row.table != "meters"]:
            timed[hour] = others
    return meters


def _by_hour(request: Request, readings: Sequence[Reading], undated_at: float) -> _Timed:
    timed: _Timed = {}
    for row in readings:
        hour = undated_at if row.measured_at is None else request.case.hour_of(row.measured_at)
        timed.setdefault(0.0 if -SECOND < hour <= _CLOSE_HOURS else hour, []).append(row)
    return timed


def _legs(case: Case, editions: Sequence[Edition], since: float) -> list[tuple[Edition, float]]:
    """Each plan that ran from an hour on, the oldest first, and for how many hours."""
    legs: list[tuple[Edition, float]] = []
    end = 0.0
    for edition in editions:
        start = min(0.0, case.hour_of(edition.case.start))
        if not legs or (start < end and end > since and same_pipes(edition.case, case)):
            legs.append((edition, end - start))
            end = start
    return legs[::-1]


def _roll(request: Request, runs: Sequence[tuple[AsRun, float]], timed: _Timed) -> tuple[Position, Drift]:
    """Runs the plans again, and takes in each reading at the hour at which it was made."""
    case, incidents = request.case, request.incidents
    pending, drifts = sorted(timed), []
    taken: list[Reading] = []
    position = None
    for number, (run, hours) in enumerate(runs, start=1):
        position = _corrected(run.start, position, taken) if position else run.start
        now = case.hour_of(position.case.start)
        end = now + hours
        while pending and (pending[0] < end or number == len(runs)):
            hour = pending.pop(0)
            position = _advanced(position, run, hour - now, incidents, drifted=bool(taken))
            now = max(now, hour)
            drifts.append(drift_of(position.case, timed[hour], case))
            position = measured(position, timed[hour], case)
            taken += timed[hour]
        position = _advanced(position, run, end - now, incidents, drifted=bool(taken))
    assert position
    tanks = tuple(row for drift in drifts for row in drift.tanks)
    return position, Drift(tanks, tuple(row for drift in drifts for row in drift.segments))


def _advanced(
    position: Position, run: AsRun, hours: float, incidents: Sequence[Incident], *, drifted: bool
) -> Position:
    """Where the line has drifted, its valves are taken to have turned where the interfaces really were."""
    case = position.whole(incidents)
    rest = run.plan.on_clock(case.start).since(0.0)
    if drifted and hours > SECOND:
        expected = run.start.after(run.plan, run.start.case.hour_of(case.start), incidents).case
        rest = aligned(expected, case, rest, hours)
        if not replay(case, rest.until(hours), brief=True).valid:
            mended = repaired(_unpriced(case, hours), rest.until(hours))
            if mended and _is_likely(mended, rest.until(hours), volume_apart(expected, case)):
                rest = mended
    return position.after(rest, hours, incidents)


def _is_likely(mended: Plan, planned: Plan, drift: float) -> bool:
    """A repair that changes the volume pumped by far more than the line has drifted is not what was run."""
    new, old = (sum(row.volume for s in plan.steps for row in s.injections) for plan in (mended, planned))
    return abs(new - old) <= 2 * drift + 0.02 * old


def _unpriced(case: Case, hours: float) -> Case:
    """Its first hours, which are past: nobody changed them to meet an order or a target."""
    return replace(
        case,
        horizon=hours,
        demand=tuple(replace(row, penalty=0.0) for row in case.demand),
        supply=tuple(replace(row, penalty=0.0) for row in case.supply),
        tanks={pair: replace(row, target_penalty=0.0, safety_stock=None) for pair, row in case.tanks.items()},
        quotas={pair: replace(row, penalty=0.0) for pair, row in case.quotas.items()},
        firm_batches=(),
        firm_deliveries=(),
    )


def _corrected(planned: Position, rolled: Position, taken: Sequence[Reading]) -> Position:
    """A later plan's start, with what measurements that it did not know have shown."""
    case, known = planned.case, rolled.case
    pairs = {(row.place, row.contents[0][0]) for row in taken if row.table == "tanks"}
    pairs &= case.tanks.keys() & known.tanks.keys()
    line_seen = any(row.table == "linefill" for row in taken) and same_pipes(known, case)
    backlog = {pair: owed for pair, owed in case.backlog.items() if pair not in pairs}
    corrected = replace(
        case,
        linefill=known.linefill if line_seen else case.linefill,
        tanks={
            **case.tanks,
            **{pair: replace(case.tanks[pair], level=known.tanks[pair].level) for pair in pairs},
        },
        backlog=backlog | {pair: owed for pair, owed in known.backlog.items() if pair in pairs},
    )
    return replace(planned, case=corrected)


def _with_ids(tables: Position, expected: Case) -> Position:
    """The tables' own state. Only the batch ids are carried."""
    case = tables.case
    if not same_pipes(expected, case):
        return tables
    linefill = {
        name: tuple(Slug(slug.product, slug.volume, slug.batch) for slug in recognised(expected, name, slugs))
        for name, slugs in case.linefill.items()
    }
    return replace(tables, case=replace(case, linefill=linefill))


def _backlog_left(case: Case) -> tuple[Finding, ...]:
    owed = [
        f"{volume:,.0f} {case.volume_unit} of {product} at {station}"
        for (station, product), volume in case.backlog.items()
        if volume > 10 * case.tolerance
    ]
    message = (
        f"The last plan left owed: {', '.join(owed)}. A case that names its own start is taken as its "
        "tables give it, so add what is still wanted to the demand."
    )
    return (Finding("warning", message),) if owed else ()


def _refuse_late(case: Case, timed: _Timed) -> None:
    findings = [
        Finding(
            "error",
            f"{_listed(rows)}: measured at {case.time_text(hour)}, after the plan's start at "
            f"{case.time_text(0)}. Move `start` in pipesched.toml there, or leave it out.",
            table=rows[0].table,
            column="measured_at",
        )
        for hour, rows in timed.items()
        if hour > 0
    ]
    if findings:
        raise InputError(findings)


def _too_old(case: Case, timed: _Timed, known_from: float) -> tuple[Finding, ...]:
    old = [row for hour, rows in timed.items() if hour < known_from - _CLOSE_HOURS for row in rows]
    if not old:
        return ()
    message = (
        f"{_listed(old)}: measured as early as {case.time_text(min(timed))}. No plan tells what the line "
        f"did from then on, so the figures are taken as those of {case.time_text(known_from)}."
    )
    return (Finding("warning", message),)


def _listed(readings: Sequence[Reading], most: int = 5) -> str:
    names = [" ".join(filter(None, subject(row)[1:])) for row in readings]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
