"""Fits an old plan to a line that has drifted from it, as a control room would.

The same batches run in the same order, and valves turn where the interfaces really are. Volumes and
times change as little as keeps the tanks within their limits and the orders met, and as late as may be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isclose

from pipesched._domain.case import Case
from pipesched._domain.plan import Operation, Plan, Step
from pipesched._planfile import on_clock
from pipesched._replan.mend.model import keep_order, loads_of, runs_of
from pipesched._replan.mend.outline import outline_of
from pipesched._replan.mend.prices import Prices
from pipesched._replan.mend.program import Program, Terms
from pipesched._replan.mend.stock import keep_stock
from pipesched._replan.mend.timeline import cut_at, windows
from pipesched._replay import replay

# Far more than it takes. On a busy machine a late mended plan is better than what a starved search finds.
_MOST_SECONDS = 120.0


@dataclass(frozen=True)
class Past:
    """A case as it stood when a plan began, and the steps that the plan has made since."""

    case: Case
    steps: tuple[Step, ...] = ()


def mended(case: Case, past: Past, plan: Plan, end: float, prices: Prices) -> Plan | None:
    """A valid plan up to the hour `end`, or None where the old order of events allows none.

    `plan` goes on from `past`.
    """
    plan = plan.until(end)
    if not plan.steps or not case.is_tree or not _fits(case, past, plan):
        return None
    whole = Plan(past.case.start, (*past.steps, *on_clock(plan, past.case.start).steps))
    outline = outline_of(past.case, whole, past.case.hour_of(case.start))
    shipments = [load for load in plan.shipments if load.route in case.routes]

    program, weight = Program(), prices.of_change
    spans = windows(case, cut_at(outline.pieces, prices.frozen, prices.steady), shipments, end)
    by_window = [runs_of(program, case, window, weight) for window in spans]
    runs = [run for window in by_window for run in window]
    if not all(keep_order(program, case, name, queue, runs) for name, queue in outline.queues.items()):
        return None
    loads, dust = loads_of(program, shipments, weight), case.tolerance * 1e-3
    keep_stock(program, case, [*(window.start for window in spans), end], by_window, loads, prices)
    values = program.solve(_MOST_SECONDS)
    if values is None:
        return None

    def value(terms: Terms) -> float:
        return sum(values[variable] * factor for variable, factor in terms)

    fitted = Plan(
        case.start,
        _joined([run.step(value, dust) for run in runs]),
        tuple(replace(load, volume=value(volume)) for load, volume in loads if value(volume) > dust),
    )
    return fitted if replay(case, fitted, brief=True).valid else None


def _fits(case: Case, past: Past, plan: Plan) -> bool:
    """Whether the line still has every station and product that the steps name."""
    held = {slug.product for slugs in past.case.linefill.values() for slug in slugs}
    return held <= case.products.keys() and all(
        row.station in able and row.product in case.products
        for step in (*past.steps, *plan.steps)
        for rows, able in ((step.injections, case.sources), (step.deliveries, case.depots))
        for row in rows
    )


def _joined(steps: Sequence[Step]) -> tuple[Step, ...]:
    """Neighbours with the same operations at the same rates are one step again."""
    joined: list[Step] = []
    for step in (step for step in steps if step.deliveries and step.end > step.start):
        if joined and _goes_on(last := joined[-1], step):
            injections = _summed(last.injections, step.injections)
            joined[-1] = Step(last.start, step.end, injections, _summed(last.deliveries, step.deliveries))
        else:
            joined.append(step)
    return tuple(joined)


def _goes_on(step: Step, following: Step) -> bool:
    these, those = ([*each.injections, *each.deliveries] for each in (step, following))
    hours, more_hours = step.end - step.start, following.end - following.start
    return (
        following.start - step.end < 1e-9
        and (len(step.injections), len(these)) == (len(following.injections), len(those))
        and all(
            replace(this, volume=that.volume) == that
            and isclose(this.volume / hours, that.volume / more_hours, rel_tol=1e-6)
            for this, that in zip(these, those, strict=True)
        )
    )


def _summed(these: Sequence[Operation], those: Sequence[Operation]) -> tuple[Operation, ...]:
    return tuple(replace(a, volume=a.volume + b.volume) for a, b in zip(these, those, strict=True))
