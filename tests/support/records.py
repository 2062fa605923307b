"""Records for the store, made without a solver."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Origin, PassedOver, Row, Snapshot
from pipesched._replay import replay
from pipesched._settings import Settings
from pipesched._solver.solution import SearchSummary
from pipesched._store import PlanRecord, Result, Run
from tests.support.cases import START, make_case, make_plan, order, step

LINE = "Test line"


def make_snapshot(pulled_at=START, volume=50.0):
    row = Row(
        {"station": "E", "product": "A", "volume": volume, "start": None, "due": START}, "demand.csv", 2
    )
    origin = Origin("demand", "demand.csv", 1, "0" * 64, START, (PassedOver("a total", 1, (3,)),))
    return Snapshot(START, pulled_at, {"demand": (row,), "tanks": ()}, (origin,))


def make_record(store, *, line=LINE, day=0, **asked):
    """The next plan of a line, made `day` days after the start."""
    case = make_case(name=line, demand=[order("E", "A", 50)], pumping_costs={("S", "A"): 2.0})
    plan = make_plan(step(0, 5, "S A 50", "E A 50"))
    plan = replace(plan, cost=replay(case, plan).cost, lower_bound=0.0)
    settings = Settings(name=line, horizon_hours=case.horizon)
    run = Run.begin(Path("/cases/test"), settings, now=START + timedelta(days=day), **asked)
    result = Result(case, plan, SearchSummary("work limit", 1.0, 0.5, None))
    warning = Finding("warning", "is old", "demand", "demand.csv", 2, "due", "2027")
    return PlanRecord(run, result, make_snapshot().origins, (warning,), *store.next_place(line))


def add_plan(store, *, wait=False, **asked):
    record = make_record(store, **asked)
    assert store.add_plan(record, make_snapshot(record.run.now), wait=wait)
    return record
