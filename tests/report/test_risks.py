import io
import re

import openpyxl
import pytest

from pipesched._domain.parts import Forecast, ForecastError, Tank
from pipesched._report import render_report, render_workbook
from pipesched._report.digest import digest_of
from tests.report.shown import at, bodies, mail_of, publish
from tests.support.cases import make_case, make_plan, order, step


def shown(heel=11.34, error=0.1, **more):
    """M lifts 50 a day. It is filled to the top at hour 24, and is one deviation over its heel at hour 72."""
    tanks = [Tank("M", "A", 110, heel, 120), Tank("E", "A", 900)]
    demand = [order("M", "A", 150, 72, start=0), order("E", "A", 200, 96, start=0)]
    forecast = Forecast(ForecastError(error, 0.0, "stated"))
    case = make_case(horizon=96.0, tanks=tanks, demand=demand, forecast=forecast)
    return publish(case, make_plan(step(18, 24, "S A 60", "M A 60")), **more)


def test_the_mail_the_report_and_the_workbook_give_the_same_chances():
    publication = shown()
    pattern = (
        r"M A may overflow about Tue 5 Jan 00:00 \((\d+)%\); "
        r"M A may run dry about Thu 7 Jan 00:00 \((\d+)%\)\. "
        r"Forecasts are taken to miss by 10% a day \(as set\)\."
    )
    page = render_report(publication)
    [(overflow, dry)] = {re.search(pattern, text).groups() for text in (*bodies(mail_of(publication)), page)}

    assert (int(overflow), int(dry)) == pytest.approx((50, 16), abs=3)
    assert f"Chance of running dry {dry}%, of overflowing {overflow}%." in page and "Under 1% risk." in page
    rows = openpyxl.load_workbook(io.BytesIO(render_workbook(publication)))["Tanks"].values
    [chances] = (row[-2:] for row in rows if row[:2] == ("M", "A"))
    assert chances == pytest.approx((int(dry), int(overflow)), abs=0.51)


@pytest.mark.parametrize(
    ("more", "dangers"),
    [({"heel": 30}, ["overflow"]), ({"made_at": at(30)}, ["run dry"]), ({"error": 0.0}, [])],
    ids=["it runs out in the plan itself", "the delivery is past", "demand is certain"],
)
def test_only_what_may_yet_happen_is_a_risk(more, dangers):
    risks = digest_of(shown(**more)).risks

    assert [danger.what for danger in risks.dangers] == dangers and bool(risks.in_brief) == bool(dangers)
