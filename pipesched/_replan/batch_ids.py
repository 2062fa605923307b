"""Keeps each batch's id from one plan to the next, and never gives a number twice."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Plan
from pipesched._replay import name_batches, state_at

# A batch that has moved further than this, and than its own length, is another batch.
_FURTHEST_HOURS = 24.0


@dataclass(frozen=True)
class _Batch:
    name: str
    station: str  # that begins it
    product: str
    start: float
    end: float


def with_named_linefill(case: Case, last_number: int | None) -> Case:
    """After a first plan, a batch that turns up in the line is numbered on from `last_number`."""
    known = _in_line(case)
    named = state_at(case, Plan(case.start), 0.0).linefill
    found = {
        slug.batch: slug.product for slugs in named.values() for slug in slugs if slug.batch not in known
    }
    if not found:
        return case
    renamed = {}
    if last_number is not None:
        first = max(last_number, highest_number(case)) + 1
        source = min(case.sources, key=lambda name: case.network.feed(name) is not None, default="")
        renamed = {
            name: case.batch_ids.name(number, product, source, case.time_at(0.0))
            for number, (name, product) in enumerate(found.items(), start=first)
        }
    linefill = {
        segment: tuple(
            replace(slug, batch=renamed.get(twin.batch, twin.batch))
            for slug, twin in zip(slugs, named[segment], strict=True)
        )
        if len(slugs) == len(named[segment])
        else named[segment]
        for segment, slugs in case.linefill.items()
    }
    return replace(case, linefill=linefill)


def with_lasting_ids(case: Case, plan: Plan, old: Plan | None, last_number: int) -> Plan:
    """Each batch takes the id of the old plan's batch that it stands for. The others are numbered on."""
    fixed = _fixed(case)
    draft = name_batches(case, _renamed(plan, {}))
    names = _matches(_batches(draft, fixed), _batches(old, fixed) if old else [])
    return name_batches(case, _renamed(draft, names), first_number=last_number + 1)


def highest_number(case: Case, *plans: Plan | None) -> int:
    names = _fixed(case) | {
        row.batch for plan in plans if plan for step in plan.steps for row in step.injections if row.batch
    }
    return max((case.batch_ids.number_in(name) or 0 for name in names), default=0)


def _fixed(case: Case) -> set[str]:
    """The ids that no other batch may take."""
    return _in_line(case) | {firm.name for firm in case.firm_batches}


def _in_line(case: Case) -> set[str]:
    return {slug.batch for slugs in case.linefill.values() for slug in slugs if slug.batch}


def _batches(plan: Plan, fixed: Collection[str]) -> list[_Batch]:
    batches: dict[str, _Batch] = {}
    for step in plan.steps:
        for row in step.injections:
            if row.batch and row.batch not in fixed:
                batch = batches.setdefault(
                    row.batch, _Batch(row.batch, row.station, row.product, step.start, 0)
                )
                if batch.station == row.station:
                    batches[row.batch] = replace(batch, end=step.end)
    return list(batches.values())


def _matches(new: list[_Batch], old: list[_Batch]) -> dict[str, str]:
    """First those that start when they did, then those that overlap most or lie nearest."""
    pairs = sorted(
        (abs(one.start - other.start) > SECOND, gap, one.name, other.name)
        for one in new
        for other in old
        if (one.station, one.product) == (other.station, other.product)
        and (gap := max(one.start, other.start) - min(one.end, other.end))
        <= max(_FURTHEST_HOURS, other.end - other.start)
    )
    names: dict[str, str] = {}
    for _, _, name, old_name in pairs:
        if name not in names and old_name not in names.values():
            names[name] = old_name
    return names


def _renamed(plan: Plan, names: Mapping[str, str]) -> Plan:
    """An injection whose batch is not in `names` loses its id. Deliveries follow from injections."""
    steps = (
        replace(
            step, injections=tuple(replace(row, batch=names.get(row.batch or "")) for row in step.injections)
        )
        for step in plan.steps
    )
    return replace(plan, steps=tuple(steps))
