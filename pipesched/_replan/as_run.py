"""What the line is taken to have done under one plan, given the incidents known now."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND
from pipesched._domain.errors import Finding
from pipesched._domain.plan import Plan
from pipesched._replan.changes import differing_spans
from pipesched._replan.clock import hour_text
from pipesched._replan.meter import metered
from pipesched._replan.position import Position
from pipesched._replan.records import Edition, Incident, Reading
from pipesched._replan.resume import resume
from pipesched._replan.runnable import runnable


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
            _assumed(f"The last plan ended at {hour_text(case, case.horizon)}", "stood still since")
        )
    went, reached = plan, hours
    if hours > 0 and tuple(incidents) != edition.ledger.incidents:
        whole = start.whole(incidents)
        went = runnable(whole, resume(whole, plan).plan).plan
        if hindered := next(differing_spans(plan, went, 0.0, hours), None):
            reached = min(hours, _hour_of_volume(plan, went.until(hours)))
            cause = f"An incident held up the plan from {hour_text(case, hindered[0])}"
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
