"""A what-if study: which outages it tries, the plan around each, and their ranking."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf

from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.parts import Event
from pipesched._domain.plan import Plan
from pipesched._replan.batch_ids import highest_number, with_lasting_ids
from pipesched._replan.holds import hour_now, same_inputs
from pipesched._replan.incidents import check_name
from pipesched._replan.outcome import dry_tanks, outcome_of, volume_short
from pipesched._replan.records import Request, Scenario, ScenarioResult, Study, StudyKind
from pipesched._replan.resume import hurried, inside_horizon, loads, name_of, resume
from pipesched._replan.revise import Searches, revise, situation
from pipesched._replay import replay
from pipesched._settings.sections import ReplanSettings, SearchSettings
from pipesched._solver.solution import OnProgress

_Work = list[tuple[float, float, float]]  # start, end, rate

# How many of a window study's best plans are tried in every other slot.
_PLANS_SHARED = 3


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


def base_plan(
    request: Request, rules: ReplanSettings, search: SearchSettings, on_progress: OnProgress | None = None
) -> tuple[Case, Plan]:
    """The plan in force where it still answers the tables, or else the plan that would follow it."""
    carried = situation(request)
    case = carried.position.whole(request.incidents)
    if before := carried.before:
        plan = inside_horizon(case, before.remaining)
        covered = max([before.end, *(step.end for step in before.remaining.steps)]) >= case.horizon - 1e-6
        if covered and same_inputs(before.expected, case) and (played := replay(case, plan)).valid:
            return case, replace(plan, cost=played.cost)
    # Scenarios are priced on the horizon alone, so the base plan must be too.
    revision = revise(
        request, rules.model_copy(update={"lookahead_hours": 0.0}), search, on_progress=on_progress
    )
    return revision.case, revision.solution.plan


def first_free_hour(request: Request, rules: ReplanSettings, kind: StudyKind) -> float:
    """A failure can come at once; maintenance must wait for the frozen hours of a plan that is running."""
    now = hour_now(request) if request.editions else None
    return 0.0 if now is None else now + (rules.frozen_hours if kind == "window" else 0.0)


def run_scenario(
    case: Case, base: Plan, scenario: Scenario, search: SearchSettings, others: Sequence[ScenarioResult] = ()
) -> ScenarioResult:
    """The search starts from the base plan, or from one of the `others` that does better here."""
    struck = _struck(case, scenario)
    resumed = _resumed(struck, base, scenario)
    start = _cheapest(struck, scenario, [base, *_best_plans(others)]) or resumed
    plan = _search(struck, start, _known(case, scenario), _short(case, base), search)
    return _result(struck, scenario, with_lasting_ids(struck, plan, resumed, highest_number(case, base)))


def rank(
    kind: StudyKind,
    case: Case,
    base: Plan,
    hours: float,
    scenarios: Sequence[Scenario],
    results: Sequence[ScenarioResult],
) -> Study:
    played = replay(case, base)
    if kind == "window" and results:
        # A short search has luck in it. Sharing the best plans keeps that luck out of the ranking.
        best = _best_plans(results)
        results = [_improved(case, row, best) for row in results]
    if results:  # what can be done around an outage can be done without it
        cheapest = replay(case, min(results, key=_cost).plan)
        played = cheapest if cheapest.valid and cheapest.cost.total < played.cost.total else played
    sign = -1 if kind == "stress" else 1
    ranked = sorted(results, key=lambda row: (sign * _cost(row), sign * row.outcome.short, row.scenario.name))
    done = {row.scenario.name for row in results}
    failed = tuple(scenario for scenario in scenarios if scenario.name not in done)
    return Study(kind, case, hours, outcome_of(played), tuple(ranked), failed, dry_tanks(case, played))


def _cost(result: ScenarioResult) -> float:
    return round(result.outcome.cost.total, 4)


def _struck(case: Case, scenario: Scenario) -> Case:
    start, end = case.hour_of(scenario.start), case.hour_of(scenario.end)
    outage = Event(scenario.asset, start, end, max_rate=scenario.max_rate, description="Scenario")
    return replace(case, events=(*case.events, outage))


def _short(case: Case, plan: Plan) -> float:
    return volume_short(replay(case, plan, brief=True).shortages)


def _search(struck: Case, start: Plan, known: float, short_anyway: float, search: SearchSettings) -> Plan:
    """Where half the time does nothing for the start's shortage, the other half goes to a fresh plan."""
    searches, short = Searches(search), _short(struck, start) - 10 * struck.tolerance
    if short <= short_anyway:
        return searches.run(struck, start, known, 1.0).plan
    found = searches.run(struck, start, known, 0.5)
    if searches.interrupted or found.summary.stopped == "optimal":
        return found.plan
    stuck = _short(struck, found.plan) >= short
    again = searches.run(struck, start.until(known) if stuck else found.plan, known, 1.0)
    return min(found, again, key=lambda solution: solution.replay.cost.total).plan


def _known(case: Case, scenario: Scenario) -> float:
    return max(0.0, case.hour_of(scenario.known_from))


def _resumed(struck: Case, plan: Plan, scenario: Scenario) -> Plan:
    return inside_horizon(struck, resume(struck, plan, _known(struck, scenario)).plan)


def _best_plans(results: Sequence[ScenarioResult]) -> list[Plan]:
    return [row.plan for row in sorted(results, key=_cost)[:_PLANS_SHARED]]


def _cheapest(struck: Case, scenario: Scenario, plans: Sequence[Plan]) -> Plan | None:
    """Of the plans resumed around the outage, as they are and without the pauses that they made elsewhere."""
    tries = [
        _resumed(struck, each, scenario)
        for plan in plans
        for each in (plan, hurried(struck, plan, _known(struck, scenario)))
    ]
    valid = [
        replace(plan, cost=played.cost)
        for plan in tries
        if (played := replay(struck, plan, brief=True)).valid
    ]
    return min(valid, key=lambda plan: round(plan.cost.total, 2) if plan.cost else inf, default=None)


def _improved(case: Case, result: ScenarioResult, plans: Sequence[Plan]) -> ScenarioResult:
    struck = _struck(case, result.scenario)
    plan = _cheapest(struck, result.scenario, plans)
    if plan and plan.cost and plan.cost.total < result.outcome.cost.total - 0.01:
        bound = min(result.plan.lower_bound or 0.0, plan.cost.total)
        return _result(struck, result.scenario, replace(plan, lower_bound=bound))
    return result


def _result(struck: Case, scenario: Scenario, plan: Plan) -> ScenarioResult:
    played = replay(struck, plan)
    return ScenarioResult(
        scenario, replace(plan, cost=played.cost), outcome_of(played), dry_tanks(struck, played)
    )
