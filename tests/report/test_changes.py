"""What the mails say has changed since the last plan."""

from dataclasses import replace

import pytest

from pipesched._domain.parts import Event, Route, Supply
from pipesched._domain.plan import Shipment
from pipesched._replan import diff
from pipesched._replan.records import Drift, Edition, TankDrift
from pipesched._replan.revise import situation
from pipesched._report import compose_depot_mail
from pipesched._report.digest import Digest
from tests.report.shown import at, bodies, mail_of, publish
from tests.support.cases import make_case, make_plan, open_tanks, order, step
from tests.support.nights import Nights

TABLES = {"tanks": open_tanks(), "routes": [Route("R", "S", "E")], "demand": [order("M", "A", 50, 60)]}


def to_m(start, volume=50):
    return step(start, start + volume / 10, f"S A {volume}", f"M A {volume}")


def after(old, new, *, shipments=(), drift=None, **tables):
    before = publish(make_case(**TABLES), make_plan(*old))
    shown = publish(make_case(**TABLES | tables), make_plan(*new, shipments=shipments), parent=1, drift=drift)
    return replace(shown, changes=diff(Edition(before.case, before.plan), Edition(shown.case, shown.plan)))


def told(shown):
    return [(row.change.station, row.mark, row.reason) for row in Digest(shown).notices.listed]


@pytest.mark.parametrize(
    ("old", "new", "mark"),
    [
        (to_m(1), to_m(1.3), None),
        (to_m(1), to_m(2), "1 h later"),
        (to_m(40), to_m(42), None),
        (to_m(40), to_m(34), "6 h earlier"),
        (to_m(1), to_m(1, 52), None),
        (to_m(1), to_m(1, 40), "10 m³ less"),
        (to_m(1), step(1, 9, "S A 50", "M A 50"), "ends 3 h later"),
        (to_m(75), to_m(90), None),
    ],
)
def test_only_a_change_that_is_large_and_near_is_listed(old, new, mark):
    notices = Digest(after([old], [new])).notices

    assert [row.mark for row in notices.listed] == [mark] * 2 * bool(mark)
    assert len(notices.listed) + len(notices.others) == 2
    assert notices.in_brief == ("2 changes to act on" if mark else "minor changes")


@pytest.mark.parametrize(
    ("new", "news", "reason"),
    [
        (to_m(20), {"events": [Event("P1", 8, 20, max_rate=0)]}, "P1 is shut from Mon 4 Jan 08:00 to 20:00."),
        (to_m(10, 80), {"demand": [order("M", "A", 80, 60)]}, "M orders 30 m³ more A by Wed 6 Jan 12:00."),
        (to_m(2), {"demand": [order("M", "A", 50, 9)]}, "M orders 50 m³ more A by Mon 4 Jan 09:00."),
        (to_m(2), {"drift": Drift((TankDrift("M", "A", at(0), 30, 10),))}, "M A is gauged 20 m³ below plan."),
    ],
)
def test_each_change_has_the_news_that_bears_on_it(new, news, reason):
    assert [(who, why) for who, _, why in told(after([to_m(10)], [new], **news))] == [
        ("S", reason),
        ("M", reason),
    ]


def test_news_that_points_the_other_way_is_passed_over():
    supply = [*make_case().supply, Supply("M", "A", 20, 5, 5)]
    shown = after([to_m(10)], [to_m(10, 30)], demand=[order("M", "A", 80, 60)], supply=supply)

    assert told(shown)[1] == ("M", "20 m³ less", "M is supplied 20 m³ more A by Mon 4 Jan 05:00.")


def test_a_depot_sees_its_own_changes_marked_and_nothing_of_anothers_orders():
    first = step(10, 17, "S A 70", "E A 70")
    demand = [*TABLES["demand"], order("E", "A", 77, 20)]
    shown = after([to_m(10)], [first, to_m(17)], demand=demand, shipments=[Shipment("R", "B", 5, 3)])

    mail = compose_depot_mail(shown, "M")

    assert "| 1 change |" in mail["Subject"]
    assert "(50 m³, until Mon 22:00) [CHANGED: 7 h later]" in bodies(mail)[1]
    assert all("Starts Mon 4 Jan 17:00, 7 h later." in body and "77 m³" not in body for body in bodies(mail))
    assert "- R carries B. New: 5 m³, Mon 4 Jan 03:00." in bodies(compose_depot_mail(shown, "E"))[1]
    assert "Why: E orders 77 m³ more A by Mon 4 Jan 20:00." in bodies(mail_of(shown))[1]


def test_a_night_with_nothing_new_says_so():
    assert "| no change" in mail_of(after([to_m(10)], [to_m(10)]))["Subject"]


def test_a_resized_run_says_when_it_starts():
    [notice, _] = Digest(after([to_m(1)], [to_m(1, 70)])).notices.listed

    assert notice.text == "Now 70 m³ from Mon 4 Jan 01:00, was 50 m³; as before until Mon 4 Jan 06:00."


def test_a_batch_that_changes_only_later_is_told_from_then_and_its_first_order_is_not_marked():
    shown = after([to_m(1), to_m(12, 20)], [to_m(1), to_m(12, 40)])
    orders = [line for line in bodies(compose_depot_mail(shown, "M"))[1].splitlines() if "receive A" in line]

    assert Digest(shown).notices.listed[0].text.endswith("was 70 m³; as before until Mon 4 Jan 14:00.")
    assert "CHANGED" not in orders[0] and orders[1].endswith("[CHANGED: 20 m³ more in all]")
    assert told(after([to_m(1), to_m(80, 20)], [to_m(1), to_m(80, 40)])) == []


def test_a_batch_that_goes_on_after_a_pause_resumes():
    nights = Nights(make_case(**TABLES), make_plan(to_m(1), to_m(14)))
    carried = situation(nights.request(12))
    new = Edition(carried.position.whole(), carried.before.remaining.shifted(3))
    shown = replace(publish(new.case, new.plan, parent=1), changes=diff(nights.editions[0], new))

    texts = [row.text for row in Digest(shown).notices.listed]

    assert texts == ["Resumes Mon 4 Jan 17:00, 3 h later."] * 2


@pytest.mark.parametrize(
    ("new", "told"),
    [
        (to_m(1, 50), "Cost down 60 USD, only because the pumping of 30 m³ is put off."),
        (
            step(1, 6, "S C 50", "M A 50"),
            "Cost down 110 USD, in part because the pumping of 30 m³ is put off.",
        ),
        (step(1, 9, "S C 80", "M A 80"), "Cost down 80 USD."),
        (to_m(1, 90), "Cost up 20 USD, only because 10 m³ more is pumped."),
    ],
)
def test_pumping_that_is_put_off_is_not_told_as_a_saving(new, told):
    case = make_case(**TABLES, pumping_costs={("S", "A"): 2, ("S", "C"): 1})
    old, shown = (publish(case, make_plan(only), parent=1) for only in (to_m(1, 80), new))
    digest = Digest(replace(shown, changes=diff(Edition(case, old.plan), Edition(case, shown.plan))))

    assert digest.notices.summary(digest.words).endswith(told)
    assert ("costs less" in digest.notices.listed[0].reason) == (told == "Cost down 80 USD.")
