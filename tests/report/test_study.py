from dataclasses import replace

from pipesched._domain.plan import Cost
from pipesched._replan.records import DryTank, Outcome, Scenario, ScenarioResult, Study
from pipesched._report import render_study
from pipesched._report.study import Ranking
from tests.report.shown import MARKUP, at
from tests.support.cases import make_case, make_plan

BASE = Outcome(50, 0, Cost(1000))


def result(asset, start, cost, *dry):
    scenario = Scenario(f"at-{start}", asset, at(start), at(start + 10), at(start))
    return ScenarioResult(
        scenario, make_plan(), Outcome(50, sum(tank.short for tank in dry), Cost(cost)), dry
    )


def test_a_window_study_names_the_best_slot():
    results = (
        result("P1", 30, 1000),
        result("P1", 40, 1000),
        result("P1", 0, 1700, DryTank("E", "A", at(9), 5)),
    )
    page = render_study(Study("window", make_case(), 10, BASE, results))

    assert "<h1>Best from Tue 5 Jan 06:00 to 16:00</h1>" in page
    assert "no extra cost, with no order late. As cheap: 1 other slot." in page
    assert "The worst, from Mon 4 Jan 00:00, means 700 USD of extra cost." in page
    assert page.index("plans/at-30.json") < page.index("plans/at-0.json")


def test_a_stress_study_shows_fragile_assets_and_who_runs_dry_first():
    anyway = DryTank("M", "C", at(1), 7)
    results = (
        result("P2", 20, 9000, anyway, DryTank("E", "A", at(50), 40)),
        result("P1", 60, 3000, anyway, DryTank("M", "B", at(64), 5), DryTank("E", "A", at(80), 10)),
        result("P2", 0, 1000, anyway),
    )
    study = Study("stress", make_case(), 10, replace(BASE, short=7), results, base_dry=(anyway,))
    ranking = Ranking(study)

    assert "<h1>Losing P2 hurts most: 47 m³ short</h1>" in render_study(study)
    assert [(row.worst.scenario.asset, row.harmful, row.tried) for row in ranking.assets] == [
        ("P2", 1, 2),
        ("P1", 1, 1),
    ]
    assert [(row.station, row.lasts, row.most_short) for row in ranking.depots] == [
        ("M", 4, 5),
        ("E", 20, 40),
    ]


def test_scenarios_with_no_result_are_named_as_text():
    page = render_study(Study("stress", make_case(), 10, BASE, (), (result(MARKUP, 0, 0).scenario,)))

    assert "No scenario gave a result" in page and "&lt;img" in page and "<img" not in page
