import re
from dataclasses import replace
from random import Random

import pytest
from markupsafe import escape

from benchmarks.odd_cases import random_case
from pipesched._domain.parts import FirmBatch, Source, Tank
from pipesched._domain.plan import Plan
from pipesched._replan import diff
from pipesched._replan.records import Edition
from pipesched._replay import replay, state_at
from pipesched._report import Publication, render_report
from pipesched._report.digest import Digest
from pipesched._report.palette import paints
from pipesched._report.wording import number
from pipesched._report.workbook.write import Views
from pipesched._settings.sections import ReportSettings
from pipesched._solver.solution import SearchSummary
from tests.report.shown import bodies, known, mail_of, publish, pumped, simple, with_every_part
from tests.support.cases import FORK, make_case, make_plan, open_tanks, step
from tests.support.random_networks import random_network
from tests.support.random_plans import random_plan


def text_of(html):
    return " ".join(re.sub(r"<(script|style).*?</\1>|<[^>]+>", " ", html, flags=re.S).split())


def test_orders_interfaces_and_use_of_capacity():
    text = text_of(render_report(simple()))

    assert "S pump B-001 at 10 m³/h 150 m³, until Mon 15:00" in text
    assert "M 1 interface Arrives Ahead Behind Mon 4 Jan 10:00 A B-001" in text
    assert "P1 uses 15% of its capacity" in text  # 150 of 10 an hour for 100 hours


def test_the_graph_and_the_next_orders_follow_the_verdict_and_measurements_are_folded():
    html = render_report(with_every_part("x"))

    assert re.findall(r'<section id="(\w+)"', html)[:4] == ["graph", "orders", "shortages", "changes"]
    assert re.search(r"<details><summary>Each measurement</summary>\s*<div class=.scroll.><table>", html)


@pytest.mark.parametrize(
    ("bound", "words"),
    [(240, "would save at most 60 USD, or 20%"), (300, "proven to be the cheapest"), (None, "is not known")],
)
def test_the_bound_and_gap_in_plain_words(bound, words):
    shown = simple(case={"pumping_costs": {("S", "B"): 2}}, summary=SearchSummary("time limit", 120, 5, 1))
    text = text_of(render_report(replace(shown, plan=replace(shown.plan, lower_bound=bound))))

    assert words in text and "ended at its time limit after 2 min" in text


def test_operations_and_safety_stock_are_costed_and_a_missed_firm_batch_is_named():
    tanks = [Tank("M", "A", 0), Tank("M", "B", 10, safety_stock=30, safety_penalty=2)]
    tables = {
        "sources": [Source("S", 10, change_cost=7)],
        "firm_batches": (FirmBatch("F1", "S", "C", 20, 1, 5),),
    }
    shown = simple(case={"tanks": tanks, **tables})
    text, sheets = text_of(render_report(shown)), {view.name: view for view in Views(Digest(shown)).all()}

    assert "1 tank dips under safety stock: M B by 20 m³ in the day from Mon 4 Jan 00:00." in text
    assert "Up to 20 m³ under safety stock on 2 days, which costs 80 USD." in text
    assert "Operations 7 8% Safety stock 80 92%" in text and "S change at a source 1 7" in text
    assert "Firm batch F1 is not held" in text
    tank = dict(zip(sheets["Tanks"].headings, sheets["Tanks"].rows[-1], strict=True))
    assert (tank["Safety stock (m3)"], tank["Safety cost (USD)"]) == (30, pytest.approx(80))
    assert ("Operations cost", 7) in sheets["Summary"].rows


def test_the_pumps_and_the_meters_add_up_to_the_replays_energy():
    shown = pumped()
    digest, energy = Digest(shown), shown.replay.cost.energy
    (meter,), edition = digest.meters, Edition(shown.case, shown.plan)

    assert [(use.pump.name, use.spans, use.starts) for use in digest.pumps] == [
        ("S1", [(0, 20)], 0),
        ("M1", [(8, 20)], 1),
    ]
    assert sum(use.cost for use in digest.pumps) == pytest.approx(energy)
    assert meter.energy * meter.price_paid + 7 == pytest.approx(energy)
    assert diff(edition, edition).cost_after.energy == pytest.approx(energy)
    assert "a steady load would pay 2.8 USD" in text_of(render_report(shown))
    assert "Each gauge, in psi" in render_report(pumped(volume_unit="bbl"))


@pytest.mark.parametrize("seed", range(6))
def test_an_invalid_plan_is_drawn_with_its_faults_and_has_no_orders(seed):
    rng, case = Random(seed), (random_network if seed % 2 else random_case)(seed)
    steps = list(random_plan(case, seed, tries=12).steps)
    rng.shuffle(steps)
    steps += [step(-5, 1, "nowhere X 5"), step(case.horizon - 1, case.horizon, f"{min(case.sources)} X 1e9")]
    plan = Plan(case.start, tuple(steps))
    played = replay(case, plan)

    html = render_report(Publication(case, plan, played, case.start))

    assert "This plan cannot be run" in html and 'id="orders"' not in html and "All demand" not in html
    assert all(str(escape(fault)) in html for fault in played.faults)
    assert "fill: #b3261e" in html.partition('id="graph"')[2].partition("</section>")[0]


def test_a_small_plan_is_drawn_run_by_run_to_its_last_step():
    steps = [step(hour, hour + 1, "S A 5", "M A 5") for hour in range(20)]
    text = text_of(render_report(publish(make_case(tanks=open_tanks()), make_plan(*steps))))

    assert re.findall(r"Step (\d+), 1 h", text) == [str(number) for number in range(1, 21)]


def test_each_branch_has_a_panel():
    assert "Branch from M to F" in render_report(publish(make_case(segments=FORK)))


def test_the_largest_example_is_under_5_mb():
    report = render_report(known("large.cyclic"))

    assert len(report.encode()) < 5_000_000 and "Run by run" not in report


@pytest.mark.parametrize("seed", range(10))
def test_any_plan_renders_with_the_replays_positions_and_volumes(seed):
    case = (random_network if seed % 2 else random_case)(seed)
    shown = publish(case, random_plan(case, seed))
    digest = Digest(shown)

    assert digest.headline in text_of(render_report(shown)) and digest.headline in mail_of(shown)["Subject"]
    planned = sum(row.volume for step in shown.plan.steps for row in (*step.injections, *step.deliveries))
    assert sum(order.volume for order in digest.orders) == pytest.approx(planned)
    hour = 0.6 * shown.replay.finish
    for name, slugs in state_at(case, shown.plan, hour).linefill.items():
        for product in case.products:
            drawn = sum(s.volume for s in digest.tapes[name].contents(hour) if s.product == product)
            true = sum(s.volume for s in slugs if s.product == product)
            assert drawn == pytest.approx(true, abs=10 * case.tolerance)
        ends = [digest.tapes[name].contents(hour)[end].product for end in (0, -1)]
        assert ends == [slugs[0].product, slugs[-1].product]
    assert sorted(segment.name for path in digest.paths for segment in path) == sorted(case.segments)


def test_a_sites_colour_holds_in_page_and_mail_and_no_other_product_gets_it():
    shown = simple(report=ReportSettings(colours={"b": "#123456"}))

    assert "fill: #123456" in render_report(shown) and "#123456" in bodies(mail_of(shown))[0]
    assert len({paint.fill for paint in paints("ABC", {"C": "#E69F00"}).values()}) == 3


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (99.96, "100"), (8.3333, "8.33"), (0.5, "0.5"), (-1e-9, "0")],
)
def test_rounding(value, text):
    assert number(value) == text


def with_templates(folder, **files):
    for name, text in files.items():
        (folder / "reports").mkdir(exist_ok=True)
        (folder / "reports" / f"{name}.html").write_text(text)
    return simple(folder=folder)


def test_a_site_extends_or_replaces_a_template(tmp_path):
    header = "{% extends 'pipesched/NAME.html' %}{% block header %}Control room{% endblock %}"
    shown = with_templates(tmp_path, **{name: header.replace("NAME", name) for name in ("mail", "report")})

    for html in (render_report(shown), bodies(mail_of(shown))[0]):
        assert "Control room" in html and "All demand met" in html and "could not be used" not in html


@pytest.mark.parametrize(
    "broken", ["\n{% if %}", "\n{{ digest.nothing }}", "\n{{ digest.__class__.__mro__ }}"]
)
def test_a_broken_template_costs_no_plan(tmp_path, broken):
    text = text_of(render_report(with_templates(tmp_path, report=broken)))

    assert "could not be used (report.html, line 2" in text and "All demand met" in text
