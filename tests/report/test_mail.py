import re
from dataclasses import replace
from email import message_from_bytes, policy
from io import BytesIO

import pytest
from PIL import Image

from pipesched._domain.errors import Finding
from pipesched._domain.parts import Event, Supply, Tank
from pipesched._replan.outcome import change_summary
from pipesched._replan.records import Comparison, Outcome
from pipesched._report import Failure, compose_depot_mail, compose_failure_mail, render_report
from pipesched._settings.sections import ReportSettings
from tests.report.shown import MARKUP, at, bodies, known, mail_of, publish, simple, with_every_part
from tests.support.cases import make_case, make_plan, open_tanks, order, step

ERRORS = (
    Finding("warning", "is old", table="tanks"),
    Finding("error", "is below zero", "demand", "d.csv", 4, "volume", "-5"),
)


def test_a_plan_that_meets_all_demand():
    mail = mail_of(simple(version=3))

    assert mail["Subject"] == "All demand met | Test line, plan 3"
    for body in bodies(mail):
        assert "S pumps 150 m³ of B from Mon 00:00." in body


def test_the_subject_says_who_runs_short_of_what_and_when():
    mail = mail_of(simple(demand=[order("E", "C", 40, 12), order("E", "B", 70, 60)]))

    assert (
        mail["Subject"]
        == "E short of 40 m³ of C from Mon 4 Jan 12:00, for 88 h or more | 1 more shortage | Test line"
    )
    for body in bodies(mail):
        assert "Also short: E B (70 m³ for 40 h or more from Wed 6 Jan). In all 110 m³." in body
        assert "Too far to arrive in time." in body


def test_an_empty_rack_is_a_run_out_though_every_order_is_whole_when_due():
    case = make_case(demand=[order("M", "B", 50, 22, start=2)], tanks=open_tanks())
    shown = publish(case, make_plan(step(0, 10, "S B 100", "M A 100"), step(10, 15, "S B 50", "M B 50")))
    said = "M runs out of B for 10.7 h from Mon 4 Jan 02:00, owing up to 20 m³"  # 2.5 an hour for 8 hours

    assert shown.replay.cost.shortage == 0
    for mail in (mail_of(shown), compose_depot_mail(shown, "M")):
        assert mail["Subject"] == f"{said} | Test line"
        assert all(said in body and "All demand met" not in body for body in bodies(mail))
    assert "runs out" not in compose_depot_mail(shown, "E")["Subject"]


def test_squaring_the_day_does_not_end_a_run_out():
    demand = [order("M", "A", 10, 10, start=0), order("M", "A", 10, 20, start=10)]
    plan = make_plan(step(9, 10, "S A 10", "M A 10"), step(19, 20, "S A 10", "M A 10"))

    subject = mail_of(publish(make_case(demand=demand, tanks=open_tanks()), plan))["Subject"]

    assert subject == "M runs out of A for 20 h from Mon 4 Jan 00:00, owing up to 9 m³ | Test line"


def test_supply_turned_away_and_a_doubtful_gauge_stand_at_the_top():
    gauge = Finding("warning", "M A is gauged at 1.", table="tanks")
    tables = {
        "tanks": [Tank("S", "C", 80, capacity=100)],
        "supply": [Supply("S", "B", 500), Supply("S", "C", 50, 0, 9)],
    }
    shown = simple(case=tables, findings=(gauge,), alerts=(gauge,))

    for body in bodies(mail_of(shown)):
        top = body[: body.rindex("Next 24 hours")]
        assert "Supply is turned away for want of tank room: 30 m³ of C at S." in top and gauge.message in top


@pytest.mark.parametrize(("level", "is_told"), [(995, False), (850, True)])
def test_closing_stock_is_told_unless_it_is_near_its_target(level, is_told):
    tank = Tank("E", "C", level, target=1000, target_penalty=1)
    shown = simple(case={"tanks": [tank], "pumping_costs": {("S", "B"): 10}})

    for body in bodies(mail_of(shown)):
        assert ("below target: E C." in body) == ("is for closing stock under target" in body) == is_told


def test_a_long_edit_is_cut_but_keeps_its_cost_and_is_no_warning():
    edit = (*(f"B-{n} is deleted." for n in range(20)), "The edit costs 5.", "It leaves nobody short.")

    for body in bodies(mail_of(simple(edit=edit))):
        assert "B-4 is deleted. 15 more are in the report. The edit costs 5. It leaves nobody short." in body
        assert "Warning" not in body


def test_the_default_penalty_is_never_shown_as_money():
    shown = simple(demand=[order("E", "C", 7, 12, penalty=None)], case={"pumping_costs": {("S", "B"): 2}})
    cost, whole = shown.replay.cost, with_every_part("x")
    changes = replace(whole.changes, batches=(), cost_before=replace(cost, shortage=0), cost_after=cost)
    compared = Comparison(Outcome(15, 14, replace(cost, shortage=2 * cost.shortage)), Outcome(15, 7, cost))
    shown = replace(shown, plan=replace(shown.plan, lower_bound=100), changes=changes, comparison=compared)

    assert cost.shortage > 300
    for text in (*bodies(mail_of(shown)), render_report(shown)):
        assert set(re.findall(r"([\d,.]+) USD", text)) == {"300"} and "300 USD, shortage aside" in text


def test_it_has_text_a_picture_by_cid_inlined_styles_and_both_attachments():
    mail = message_from_bytes(mail_of(simple()).as_bytes(), policy=policy.default)
    [picture] = [part for part in mail.walk() if part.get_content_type() == "image/png"]
    html = bodies(mail)[0]

    assert f'src="cid:{picture["Content-ID"].strip("<>")}"' in html
    assert Image.open(BytesIO(picture.get_content())).mode == "RGB"
    assert '<h1 style="' in html and not any(part in html for part in ("<svg", "data:", "http"))
    assert [part.get_filename() for part in mail.iter_attachments()] == ["report.html", "plan.xlsx"]


def test_a_difference_in_cost_says_when_it_covers_only_part_of_the_plan():
    shown = with_every_part("x")
    changes = replace(shown.changes, end=shown.case.time_at(shown.case.horizon - 24))
    part = "in the time that both plans cover"

    for body in bodies(mail_of(replace(shown, changes=changes))):
        assert f"Cost up 30 x {part}, closing stock aside." in body
    assert part in change_summary(changes, shown.case)[-1].lower()
    assert (
        part
        not in change_summary(replace(changes, end=shown.case.time_at(shown.case.horizon)), shown.case)[
            -1
        ].lower()
    )


def test_a_replan_shows_incident_changes_comparison_drift_outage_and_warning():
    mail = mail_of(with_every_part("x"))

    assert mail["Subject"].startswith("Replan: ") and "| 1 change to act on | 1 warning |" in mail["Subject"]
    for body in bodies(mail):
        assert "xP is shut from Mon 4 Jan 20:00 to Tue 5 Jan 06:00 (I1, x)." in body
        assert (
            "1 change to act on, the first on Mon 4 Jan 02:00." in body
            and "Cost up 30 x. Short when due: 20 x, was 0 x." in body
        )
        assert "Starts Mon 4 Jan 02:00, 2 h later. Now 100 x, was 50 x" in body
        assert "the old plan cannot simply be resumed" in body
        assert "213.33 h, past the horizon" in body
        assert "xE xA, 15 x below. 30 x of the line holds another product than planned." in body
        assert "x, row 3, column x" in body


def test_the_first_lines_say_what_stopping_and_resuming_would_do():
    shown = with_every_part("x")
    text = bodies(mail_of(replace(shown, comparison=replace(shown.comparison, fault=None))))[1]

    assert "It would finish 203 h later, leave 36 x short when due and cost 3,500 x more." in text


def test_the_body_is_under_80_kb_however_much_there_is_to_say():
    large = known("large.cyclic")
    outages = tuple(
        Event("T1", hour, hour + 1, max_rate=1e6, description="Ölfilter " * 50) for hour in range(300)
    )
    crowded = replace(
        large,
        case=replace(large.case, events=outages),
        findings=tuple(Finding("warning", "警告" * 900, row=row) for row in range(3000)),
        report=ReportSettings(next_hours=168),
    )
    mail = mail_of(crowded)

    assert len(mail.get_body(("html",)).as_bytes(policy=policy.SMTP)) < 80_000
    assert "more, in the report." in bodies(mail)[0]


@pytest.mark.parametrize("text", [MARKUP, "a\r\nBcc: other@example.com\u2028", "=?utf-8?q?a=0ABcc:_b?="])
def test_users_text_stays_text(text):
    shown = with_every_part(text)
    failure = Failure(text, at(1), text, shown.findings, shown)

    for mail in (mail_of(shown), compose_depot_mail(shown, f"{text}E"), compose_failure_mail(failure)):
        read = message_from_bytes(mail.as_bytes(policy=policy.SMTP), policy=policy.default)
        assert sorted(read.keys()) == ["Content-Type", "MIME-Version", "Subject"]
        assert read["Subject"].isprintable()
        assert "<img src=x" not in bodies(read)[0] and "</script>" not in bodies(read)[0]


def test_a_depot_hears_of_its_own_arrivals_only():
    case = make_case(tanks=open_tanks(), demand=[order("E", "C", 333)], pumping_costs={("S", "A"): 2})
    plan = make_plan(
        step(1, 6, "S A 41", "M A 41"), step(6, 16, "S A 77", "E A 77"), step(50, 55, "S A 23", "M A 23")
    )
    mail = compose_depot_mail(publish(case, plan), "M")

    assert mail["Subject"] == "M: A arrives Mon 4 Jan 01:00 | Test line"
    for body in (*bodies(mail), *(part.get_content() for part in mail.iter_attachments())):
        words = " ".join(body.replace("&nbsp;", " ").split())
        assert "41 m³" in words and "23 m³" in words
        assert not any(other in words for other in ("77 m³", "333", "USD"))


def test_no_plan_tonight_names_the_findings_and_the_plan_in_force():
    mail = compose_failure_mail(Failure("North", at(5), findings=ERRORS, in_force=simple(version=4)))

    assert mail["Subject"] == "No plan tonight, because of 1 error in demand | plan 4 stays in force | North"
    for body in bodies(mail):
        assert body.index("d.csv, row 4, column volume") < body.index("tanks: is old")
        assert "Plan 4, made Mon 4 Jan 00:00, stays in force until Fri 8 Jan 04:00." in body
        assert "S goes on pumping B until Mon 4 Jan 15:00." in body


def test_a_plan_that_has_run_out_is_not_called_in_force():
    mail = compose_failure_mail(Failure("North", at(101), "The disk is full.", in_force=simple(version=4)))

    assert mail["Subject"] == "No plan tonight, because the disk is full | no plan in force | North"
    assert "ran out on Fri 8 Jan 04:00." in bodies(mail)[1]


def test_findings_that_do_not_fit_are_attached():
    findings = tuple(Finding("error", "is blank", "demand", row=row) for row in range(500))
    mail = compose_failure_mail(Failure("North", at(0), findings=findings, nightly=False))
    [attached] = mail.iter_attachments()

    assert mail["Subject"].startswith("No new plan, because of 500 errors")
    assert len(attached.get_content().splitlines()) == 500
