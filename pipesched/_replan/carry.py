"""Brings the line to the next plan's start: through the plans as they ran, and the measurements taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.parts import Slug
from pipesched._domain.plan import Plan, Step
from pipesched._replan.changes import differing_spans
from pipesched._replan.measurements import drift_of, measured, recognised, subject, unused, volume_apart
from pipesched._replan.position import Position, same_pipes, with_edits_of
from pipesched._replan.records import Drift, Edition, Incident, Reading, Request
from pipesched._replan.resume import aligned, resume, runnable
from pipesched._replay import replay
from pipesched._replay.result import PumpedBatch
from pipesched._solver import repaired

# A reading further than this from every batch of its product is of some other batch, or mistyped.
_FURTHEST_HOURS = 24.0
_MOST_OVERRUN = 0.25  # of the batch
_WORTH_A_WORD = 0.25  # hours

# A measurement this close to an instant is taken as made then, without a word.
_CLOSE_HOURS = 1.0

_ReadingsByHour = dict[float, list[Reading]]  # by the hour on the new case's clock


@dataclass(frozen=True)
class AsRun:
    start: Position
    plan: Plan  # as it went, and would go on
    remaining: Plan  # the work not yet done, at the hours first planned, which may have passed
    findings: tuple[Finding, ...] = ()


def _as_run(
    edition: Edition, hours: float, incidents: Sequence[Incident], meters: Sequence[Reading] = ()
) -> AsRun:
    """For the plan's first `hours`. Around an outage that it did not know, the line stopped and resumed."""
    start, plan = Position.of_edition(edition), edition.plan
    case, outlook = start.case, edition.ledger.outlook or Plan(plan.start)
    findings = []
    if hours > case.horizon + SECOND:
        start, outlook = replace(start, case=replace(case, horizon=hours)), Plan(plan.start)
        findings.append(
            _assumed(f"The last plan ended at {case.time_text(case.horizon)}", "stood still since")
        )
    went, reached = plan, hours
    if hours > 0 and tuple(incidents) != edition.ledger.incidents:
        whole = start.whole(incidents)
        went = runnable(whole, resume(whole, plan).plan).plan
        if hindered := next(differing_spans(plan, went, 0.0, hours), None):
            reached = min(hours, _hour_of_volume(plan, went.until(hours)))
            cause = f"An incident held up the plan from {case.time_text(hindered[0])}"
            findings.append(_assumed(cause, "kept to the plan's steps as far as the incident let it"))
    meter = metered(edition.case, went, meters)
    if meter.plan is not went:
        steps = outlook.shifted(meter.late).steps
        plan, went, reached, outlook = meter.plan, meter.plan, hours, replace(outlook, steps=steps)
    remaining = Plan(
        plan.start,
        (*plan.since(reached).steps, *outlook.steps),
        tuple(load for load in (*plan.shipments, *outlook.shipments) if load.departs >= hours),
    )
    return AsRun(start, went, remaining, (*findings, *meter.findings))


def _assumed(cause: str, assumption: str) -> Finding:
    advice = "If it did not, enter the measured linefill and tank levels and plan again."
    return Finding("warning", f"{cause}. The line is taken to have {assumption}. {advice}")


def _hour_of_volume(plan: Plan, done: Plan) -> float:
    """When the plan would have pumped as much as was pumped."""
    left = sum(row.volume for step in done.steps for row in step.injections)
    for step in plan.steps:
        volume = sum(row.volume for row in step.injections)
        if volume * (1 - 1e-9) > left:
            return step.start + (step.end - step.start) * max(
                0.0, left / volume if left > 1e-9 * volume else 0.0
            )
        left = max(0.0, left - volume)
    return plan.steps[-1].end if plan.steps else 0.0


@dataclass(frozen=True)
class Metered:
    plan: Plan  # as it went up to the reading, and from there as planned, but so much late or early
    late: float = 0.0  # hours
    findings: tuple[Finding, ...] = ()


def metered(case: Case, plan: Plan, readings: Sequence[Reading]) -> Metered:
    """The whole line is taken to have run slow or fast alike, so one reading is all that can count."""
    if not readings:
        return Metered(plan)
    stations = {station: place for place, station in enumerate(case.network.stations)}
    reading = max(readings, key=lambda row: (row.measured_at, -stations.get(row.place, 0)))
    assert reading.measured_at
    hour, ((product, volume),) = case.hour_of(reading.measured_at), reading.contents
    told = (
        f"The meter at {reading.place} shows {volume:,.0f} {case.volume_unit} of {product} "
        f"at {case.time_text(hour)}"
    )
    batch = _nearest(replay(case, plan).batches, reading.place, product, hour)
    if hour <= SECOND:
        why = "the plan in force began later" if hour < -SECOND else ""
    elif batch is None:
        why = "the plan in force pumps no such batch within a day of that"
    elif volume > batch.volume * (1 + _MOST_OVERRUN):
        why = f"all of {batch.name} is only {batch.volume:,.0f}"
    else:
        longer, reached = _hour_of_reading(plan, batch, volume, hour)
        if reached > SECOND:
            late = hour - reached
            how = f"{abs(late):.1f} h {'behind' if late > 0 else 'ahead of'} the plan"
            note = _warning(f"{told}, so {batch.name} is {how}. The linefill and all times follow the meter.")
            return Metered(_timed(longer, reached, hour), late, note * (abs(late) >= _WORTH_A_WORD))
        why = "the plan in force began with that much pumped"
    return Metered(plan, findings=_warning(f"{told}, but {why}. The reading is not used.") if why else ())


def _warning(message: str) -> tuple[Finding, ...]:
    return (Finding("warning", message, table="meters"),)


def _nearest(batches: Sequence[PumpedBatch], station: str, product: str, hour: float) -> PumpedBatch | None:
    def gap(batch: PumpedBatch) -> float:
        return max(batch.start - hour, hour - batch.end)

    own = (batch for batch in batches if (batch.station, batch.product) == (station, product))
    return min((batch for batch in own if gap(batch) <= _FURTHEST_HOURS), key=gap, default=None)


def _hour_of_reading(plan: Plan, batch: PumpedBatch, volume: float, near: float) -> tuple[Plan, float]:
    """When the plan has pumped so much of a batch. For an overrun, the batch's last step is drawn out."""
    steps = [
        (place, step, pumped)
        for place, step in enumerate(plan.steps)
        if batch.start - SECOND < step.start < batch.end and (pumped := _pumped(step, batch)) > 0
    ]
    left = volume - (batch.volume - sum(pumped for _, _, pumped in steps))
    for place, step, pumped in steps:
        reached = step.start + (step.end - step.start) * left / pumped
        if abs(left - pumped) <= 1e-6 * batch.volume:  # a pause may follow, all of which fits the reading
            resumes = plan.steps[place + 1].start if place + 1 < len(plan.steps) else near
            return plan, max(step.end, min(near, resumes))
        if left < pumped:
            stood = plan.steps[place - 1].end if place else 0.0
            return plan, reached if left > 0 else max(stood, min(near, step.start))
        left -= pumped
    later = replace(plan, steps=plan.steps[place + 1 :]).shifted(reached - step.end).steps
    return replace(plan, steps=(*plan.steps[:place], step.part(step.start, reached), *later)), reached


def _pumped(step: Step, batch: PumpedBatch) -> float:
    valve = batch.station, batch.segment, batch.product
    return sum(row.volume for row in step.injections if (row.station, row.segment, row.product) == valve)


def _timed(plan: Plan, reached: float, hour: float) -> Plan:
    """What was planned up to `reached` takes until `hour`. Shipments keep their times."""
    pace = hour / reached
    done = (replace(step, start=step.start * pace, end=step.end * pace) for step in plan.until(reached).steps)
    return Plan(plan.start, (*done, *plan.since(reached).shifted(hour - reached).steps), plan.shipments)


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
    runs = [(_as_run(edition, hours, request.incidents), hours) for edition, hours in legs]
    last, hours = runs[-1]
    expected = last.start.after(last.plan, hours, request.incidents)
    if meters:
        last = _as_run(parent, hours, request.incidents, meters)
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


def _news(
    request: Request, parent: Edition
) -> tuple[_ReadingsByHour, tuple[Reading, ...], tuple[Finding, ...]]:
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


def _take_meters(timed: _ReadingsByHour) -> list[Reading]:
    """They correct how the plan ran, where other readings replace what it led to."""
    meters = [row for rows in timed.values() for row in rows if row.table == "meters"]
    for hour in list(timed):
        if others := [row for row in timed.pop(hour) if row.table != "meters"]:
            timed[hour] = others
    return meters


def _by_hour(request: Request, readings: Sequence[Reading], undated_at: float) -> _ReadingsByHour:
    timed: _ReadingsByHour = {}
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


def _roll(
    request: Request, runs: Sequence[tuple[AsRun, float]], timed: _ReadingsByHour
) -> tuple[Position, Drift]:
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


def _refuse_late(case: Case, timed: _ReadingsByHour) -> None:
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


def _too_old(case: Case, timed: _ReadingsByHour, known_from: float) -> tuple[Finding, ...]:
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
