"""Judges any plan against a case, whoever made it."""

from datetime import datetime
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._domain.verdict import Verdict
from pipesched._replay import check_claims, replay
from pipesched._settings import Settings
from pipesched._stages.plans import read_plan, start_of
from pipesched._stages.pull import pull
from pipesched._stages.validate import validate
from pipesched._store import Run


def case_and_plan(folder: Path, settings: Settings, path: Path, now: datetime) -> tuple[Case, Plan]:
    """The case as its tables give it, from the plan's start if it names none."""
    run = Run.begin(folder, settings, now=now, start=None if settings.start else start_of(path))
    case = validate(run, pull(run), None).case
    return case, read_plan(path, case)


def judge(case: Case, plan: Plan) -> Verdict:
    played = replay(case, plan, brief=True)
    short: dict[tuple[str, str], float] = {}
    for shortage in played.shortages:
        pair = shortage.station, shortage.product
        short[pair] = max(short.get(pair, 0.0), shortage.volume)
    return Verdict(
        faults=tuple(map(str, (*played.faults, *check_claims(plan, played)))),
        cost=played.cost,
        lower_bound=plan.lower_bound,
        finish=case.time_at(played.finish),
        short=short,
    )
