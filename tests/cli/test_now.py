"""`--now` takes the clock's place in every command that reads it."""

import json
from datetime import UTC, datetime
from email import message_from_bytes
from email.policy import default

import pytest

import pipesched
from pipesched._cli import main
from pipesched._store import Store
from tests.support.mailbox import text_of
from tests.support.small_line import write_line

NIGHT = datetime(2020, 3, 2, 1, tzinfo=UTC)  # 02:00 in Berlin


@pytest.fixture
def rolling(small_line):
    return write_line(small_line, top='timezone = "Europe/Berlin"')


def run(*arguments, now):
    return main([*map(str, arguments), "--now", now])


def test_past_nights_are_played_again(rolling, tmp_path, capsys):
    out, store = tmp_path / "out", tmp_path / "store"
    places = "--out", out, "--store", store

    assert run("plan", rolling, *places, now="2020-03-02T02:00") == 0
    assert datetime.fromisoformat(json.loads((out / "plan.json").read_text())["start"]) == NIGHT
    assert message_from_bytes((out / "mail.eml").read_bytes(), policy=default)["Date"].datetime == NIGHT
    assert run("incident", "open", rolling, "--asset", "S", *places, now="2020-03-02T04:00+00:00") == 0
    assert Store(store).incidents("North line")[0].start == NIGHT.replace(hour=4)
    assert run("check", rolling, now="2020-03-02T02:00") == 0
    assert "2020-03-02 02:00 to 2020-03-04 02:00" in capsys.readouterr().out


def test_an_outage_that_is_two_days_off_leaves_todays_orders_in_the_mail(rolling, tmp_path):
    places, now = ("--out", tmp_path / "out", "--store", tmp_path / "store"), "2020-03-02T02:00"
    run("plan", rolling, *places, now=now)

    assert run("incident", "open", rolling, "--asset", "S", "--at", "2020-03-03T20:00", *places, now=now) == 0

    text = text_of(message_from_bytes((tmp_path / "out" / "mail.eml").read_bytes(), policy=default))
    assert "Next 24 hours: S pumps 150 m³ of B from Mon 02:00." in text and "stands still" not in text


def test_the_functions_take_it_too(rolling, tmp_path):
    assert pipesched.plan(rolling, tmp_path / "out", now=NIGHT).finish == NIGHT.replace(hour=16)


def test_a_time_that_is_none_is_named(rolling, tmp_path, capsys):
    assert run("plan", rolling, "--out", tmp_path / "out", now="soonish") == 1
    assert "--now is 'soonish'" in capsys.readouterr().err
