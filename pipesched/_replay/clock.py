"""Times as the replay compares them."""

from dataclasses import replace

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan


def on_case_clock(case: Case, plan: Plan) -> Plan:
    shift = case.hour_of(plan.start)
    if not shift:
        return plan
    return replace(
        plan,
        start=case.start,
        steps=tuple(replace(step, start=step.start + shift, end=step.end + shift) for step in plan.steps),
        shipments=tuple(replace(load, departs=load.departs + shift) for load in plan.shipments),
    )
