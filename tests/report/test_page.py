import re
from dataclasses import replace

import pytest

from benchmarks.odd_cases import random_case
from pipesched._replay import state_at
from pipesched._report import render_report
from pipesched._report.digest import Digest
from pipesched._report.palette import paints
from pipesched._report.wording import number
from pipesched._search.solution import SearchSummary
from pipesched._settings.report import ReportSettings
from tests.report.shown import bodies, known, mail_of, publish, simple, with_every_part
from tests.support.cases import FORK, make_case, make_plan, open_tanks, step
from tests.support.random_plans import random_plan


def text_of(html):
    return " ".join(re.sub(r"<(script|style).*?</\1>|<[^>]+>", " ", html, flags=re.S).split())


def test_orders_interfaces_and_use_of_capacity():
    text = text_of(render_report(simple()))

    assert "Mon 4 Jan 00:00 S pump B-001 at 10 m³/h 150 m³, until Mon 15:00" in text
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

    assert words in text and "stopped at its time limit after 2 min" in text


def test_a_small_plan_is_drawn_run_by_run_to_its_last_step():
    steps = [step(hour, hour + 1, "S A 5", "M A 5") for hour in range(20)]
    text = text_of(render_report(publish(make_case(tanks=open_tanks()), make_plan(*steps))))

    assert re.findall(r"Step (\d+), 1 h", text) == [str(number) for number in range(1, 21)]


def test_each_branch_has_a_panel():
    assert "Branch from M to F" in render_report(publish(make_case(segments=FORK)))


def test_the_largest_example_is_under_5_mb():
    report = render_report(known("large.cyclic"))

    assert len(report.encode()) < 5_000_000 and "Run by run" not in report


@pytest.mark.parametrize("seed", range(6))
def test_any_plan_renders_with_the_replays_positions_and_volumes(seed):
    case = random_case(seed)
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
