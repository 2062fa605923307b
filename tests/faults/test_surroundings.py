"""The disk, a source or the mail server fails."""

import socket

import pytest

from pipesched import InputError
from pipesched._domain.errors import Cause
from pipesched._files import WriteError, write_files
from pipesched._mail import MailError
from pipesched._store import StoreError
from tests.support.mailbox import Mailbox, free_port, text_of
from tests.support.small_line import PLANNER, write_line
from tests.support.tasks import perform, post_of, spawn, tasks_of


@pytest.mark.parametrize("step", ["pull", pytest.param("keep", marks=pytest.mark.cluster)])
def test_a_full_disk_is_named_and_loses_nothing(small_line, step):
    old = perform(tasks_of(small_line, "last night")).store.record("North line")
    tasks = tasks_of(small_line)
    if step == "keep":
        perform(tasks, last="solve")

    process = spawn(tasks, step, largest_file=2000)
    last_words = process.communicate()[1].strip().splitlines()[-1]

    assert "StoreError: Cannot use" in last_words and "File too large" in last_words
    assert tasks.store.record("North line") == old
    assert perform(tasks, first=step).store.in_force("North line").version == 2


def test_files_are_replaced_together_or_not_at_all(tmp_path):
    write_files(tmp_path, {"plan.json": "old"})

    with pytest.raises(WriteError, match="Cannot write"):
        write_files(tmp_path, {"plan.json": "new", "x" * 300: "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"plan.json": "old"}


def test_a_source_that_times_out_is_named_in_the_failure_mail(small_line, mailbox):
    tasks = tasks_of(small_line)
    with socket.create_server(("127.0.0.1", 0)) as source:
        url = f"http://127.0.0.1:{source.getsockname()[1]}/demand.csv"
        write_line(small_line, more=f'[inputs.demand]\nurl = "{url}"\ntimeout_seconds = 0.2\nattempts = 1')
        with pytest.raises(InputError) as raised:
            tasks.pull()
    assert raised.value.temporary
    tasks.tell_failure(post_of(tasks), Cause.of(raised.value))

    [mail] = mailbox.mails_to(PLANNER)
    assert "demand from 127.0.0.1" in text_of(mail) and "0.2" in text_of(mail)


def test_a_plan_outlives_a_mail_server_that_is_down(small_line, monkeypatch):
    port, tasks = free_port(), tasks_of(small_line)
    for name, value in Mailbox(port).environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(MailError, match="cannot be reached") as raised:
        perform(tasks)
    assert tasks.store.plan_of("tonight").status == "in force"

    with Mailbox(port) as mailbox:
        tasks.tell_failure(post_of(tasks), Cause.of(raised.value))

    [mail] = mailbox.mails_to(PLANNER)
    assert "no plan" not in mail["Subject"].lower()


def test_a_retry_mails_only_who_was_refused(small_line, mailbox):
    write_line(small_line, mail='to = ["ann@example.com", "bob@example.com"]\ndepots.E = "depot@example.com"')
    mailbox.refusals["ann@example.com"] = ["550 mailbox full"]
    tasks = tasks_of(small_line)
    with pytest.raises(MailError, match="mailbox full"):
        perform(tasks)

    perform(tasks, first="mail")

    assert [name for name, _ in mailbox.deliveries] == [
        "depot@example.com",
        "bob@example.com",
        "ann@example.com",
    ]
    depot, bob, ann = (message["Message-ID"] for _, message in mailbox.deliveries)
    assert depot != bob == ann


@pytest.mark.parametrize(
    "damage",
    [lambda whole: b"x" * 9000, lambda whole: whole[:12_288] + bytes(byte ^ 1 for byte in whole[12_288:])],
    ids=["no store", "flipped bits"],
)
def test_the_planners_hear_of_a_store_that_cannot_be_opened(small_line, mailbox, damage):
    tasks = tasks_of(small_line)
    tasks.store.lines()
    tasks.store.path.write_bytes(damage(tasks.store.path.read_bytes()))
    with pytest.raises(StoreError, match="restore a backup") as raised:
        perform(tasks)

    tasks.tell_failure(post_of(tasks), Cause.of(raised.value))

    text = text_of(mailbox.mails_to(PLANNER)[0])
    assert "pipesched.duckdb" in text and "No plan is in force" not in text


def test_a_mail_catcher_serves_nobody(small_line, mailbox, monkeypatch):
    monkeypatch.setenv("PIPESCHED_SMTP_CATCHER", "127.0.0.1")
    tasks = perform(perform(tasks_of(small_line)), first="mail")
    assert (len(mailbox.deliveries), tasks.store.mailed("tonight", "mail.eml")) == (1, {"catcher"})

    monkeypatch.setenv("PIPESCHED_SMTP_CATCHER", "mail")  # so the server is now a real one
    perform(tasks, first="mail")

    assert len(mailbox.deliveries) == 2 and PLANNER in tasks.store.mailed("tonight", "mail.eml")
