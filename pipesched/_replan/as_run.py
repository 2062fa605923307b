"""What the line is taken to have done under one plan, given the incidents and the meters known now."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding
from pipesched._domain.plan import Plan, Step
from pipesched._replan.changes import differing_spans
from pipesched._replan.position import Position
from pipesched._replan.records import Edition, Incident, Reading
from pipesched._replan.resume import resume, runnable
from pipesched._replay import replay
from pipesched._replay.result import PumpedBatch

# A reading further than this from every batch of its product is of some other batch, or mistyped.
_FURTHEST_HOURS = 24.0
_MOST_OVERRUN = 0.25  # of the batch
_WORTH_A_WORD = 0.25  # hours


@dataclass(frozen=True)
class AsRun:
    start: Position
    plan: Plan  # as it went, and would go on
    remaining: Plan  # the work not yet done, at the hours first planned, which may have passed
    findings: tuple[Finding, ...] = ()


def as_run(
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
