"""Which outages a study tries."""

import re
from collections.abc import Sequence
from math import ceil, floor

from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Plan
from pipesched._replan.flows import loads, name_of
from pipesched._replan.incidents import check_name
from pipesched._replan.records import Scenario

_Work = list[tuple[float, float, float]]  # start, end, rate


def check_study(case: Case, hours: float, asset: str | None, *, earliest: float = 0.0) -> None:
    if asset is not None:
        check_name(asset, {*case.segments, *case.network.stations, *case.pumps}, "segment or station")
    if not 0 < hours <= case.horizon - earliest:
        raise PipeschedError(
            f"An outage of {hours:g} h does not fit the {case.horizon - earliest:g} h that the plan has left."
        )


def window_scenarios(
    case: Case, base: Plan, asset: str, hours: float, *, slots: int, earliest: float = 0.0
) -> list[Scenario]:
    """One start in each of `slots` equal stretches: the one that the base plan would miss least."""
    check_study(case, hours, asset, earliest=earliest)
    work = _work(case, base, asset)
    starts = [
        min(stretch, key=lambda start: _displaced(work, start, hours))
        for stretch in _stretches(earliest, case.horizon - hours, slots, case)
    ]
    return _numbered(case, [(asset, start, earliest) for start in starts], hours)


def stress_scenarios(
    case: Case, base: Plan, hours: float, *, points: int, earliest: float = 0.0
) -> list[Scenario]:
    """Each source, segment and pump fails once in each of `points` stretches, when it has most to do."""
    check_study(case, hours, None, earliest=earliest)
    busy_until = base.steps[-1].end if base.steps else case.horizon
    latest = min(case.horizon - hours, max(busy_until - hours, (earliest + busy_until) / 2, earliest))
    outages = []
    segments = [row.name for row in case.network.segments]
    for asset in dict.fromkeys([*sorted(case.sources), *segments, *sorted(case.pumps)]):
        work = _work(case, base, asset)
        for stretch in _stretches(earliest, latest, points, case):
            middle = (stretch[0] + stretch[-1]) / 2
            _, _, start = max((_displaced(work, at, hours), -abs(at - middle), at) for at in stretch)
            outages.append((asset, start, start))
    return _numbered(case, outages, hours)


def _stretches(first: float, last: float, count: int, case: Case) -> list[list[float]]:
    """The whole hours of the clock from `first` to `last`, in at most `count` equal runs."""
    past_the_hour = case.time_at(0).minute / 60 + case.time_at(0).second / 3600
    hours = [
        hour - past_the_hour for hour in range(ceil(first + past_the_hour), floor(last + past_the_hour) + 1)
    ] or [first]
    count = min(count, len(hours))
    return [hours[len(hours) * i // count : len(hours) * (i + 1) // count] for i in range(count)]


def _work(case: Case, plan: Plan, asset: str) -> _Work:
    """A pump's is its segment's flow while it runs."""
    if pump := case.pumps.get(asset):
        running = tuple(step for step in plan.steps if asset in step.pumps)
        return _work(case, Plan(plan.start, running), pump.segment)
    return [
        (step.start, step.end, volume / (step.end - step.start))
        for step in plan.steps
        for part, volume in loads(case, step).items()
        if name_of(part) == asset and step.end > step.start
    ]


def _displaced(work: _Work, start: float, hours: float) -> float:
    volume = sum(rate * max(0.0, min(last, start + hours) - max(first, start)) for first, last, rate in work)
    return float(f"{volume:.4g}")  # near enough is a tie


def _numbered(case: Case, outages: Sequence[tuple[str, float, float]], hours: float) -> list[Scenario]:
    width = len(str(len(outages)))
    return [
        Scenario(
            name=f"{number:0{width}}-{re.sub(r'[^A-Za-z0-9-]+', '_', asset)[:40]}",
            asset=asset,
            start=case.time_at(start),
            end=case.time_at(start + hours),
            known_from=case.time_at(known_from),
        )
        for number, (asset, start, known_from) in enumerate(outages, start=1)
    ]
