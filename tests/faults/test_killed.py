"""A task gets SIGKILL. The store then opens whole, and a retry finishes the job."""

import signal
import socket
import time

import psutil
import pytest

from tests.support.cases import EXAMPLES
from tests.support.small_line import PLANNER, write_line
from tests.support.tasks import perform, spawn, tasks_of


@pytest.fixture
def tonight(small_line, mailbox):
    """With last night's plan in force."""
    perform(tasks_of(small_line, "last night"), last="keep")
    return tasks_of(small_line)


def statuses(tasks):
    return [entry.status for entry in tasks.store.history("North line")]


def killed(process):
    errors = process.communicate()[1]
    assert process.returncode == -signal.SIGKILL, errors


@pytest.mark.parametrize(
    ("step", "moment", "after_the_kill"),
    [
        ("pull", "snapshots.py:write_findings", ["in force"]),
        ("keep", "plans.py:release", ["in force"]),  # all is written, and nothing committed
        pytest.param("keep", "_files.py:write_files", ["replaced", "in force"], marks=pytest.mark.cluster),
    ],
)
def test_while_writing(tonight, mailbox, step, moment, after_the_kill):
    if step == "keep":
        perform(tonight, last="solve")
    killed(spawn(tonight, step, killed_in=moment))
    assert statuses(tonight) == after_the_kill
    assert tonight.store.last_snapshot("North line").tables["demand"]

    perform(tonight, first=step)

    assert statuses(tonight) == ["replaced", "in force"]
    assert len(mailbox.mails_to(PLANNER)) == 1


def test_while_the_first_store_is_made(small_line):
    tasks = tasks_of(small_line)
    killed(spawn(tasks, "pull", killed_in="database.py:migrate"))

    assert statuses(perform(tasks)) == ["in force"]


def test_while_a_source_answers(tonight, small_line):
    with socket.create_server(("127.0.0.1", 0)) as source:
        source.settimeout(120)
        write_line(
            small_line, more=f'[inputs.demand]\nurl = "http://127.0.0.1:{source.getsockname()[1]}/d.csv"'
        )
        process = spawn(tonight, "pull")
        with source.accept()[0]:
            process.kill()
            killed(process)
    assert statuses(tonight) == ["in force"]

    write_line(small_line)
    assert statuses(perform(tonight)) == ["replaced", "in force"]


@pytest.mark.cluster
def test_while_solving_and_no_worker_is_left_behind(tmp_path):
    folder = tmp_path / "week"
    folder.mkdir()
    for path in (EXAMPLES / "week").iterdir():
        extra = "\n[search]\ntime_limit = 10\n" if path.suffix == ".toml" else ""
        (folder / path.name).write_text(path.read_text() + extra)
    tasks = perform(tasks_of(folder), last="validate")
    process = spawn(tasks, "solve")
    while not (workers := psutil.Process(process.pid).children(recursive=True)):
        assert process.poll() is None
        time.sleep(0.1)
    process.kill()
    killed(process)

    deadline = time.monotonic() + 60
    while any(map(_works, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    assert tasks.store.lines() == []
    assert perform(tasks, first="solve").store.plan_of("tonight").status == "in force"


def _works(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_while_mailing_the_second_copy_has_the_first_ones_id(tonight, mailbox):
    perform(tonight, last="keep")
    mailbox.silent = True
    process = spawn(tonight, "mail")
    assert mailbox.arrived.wait(120)
    process.kill()
    killed(process)
    mailbox.silent = False

    perform(tonight, first="mail")
    perform(tonight, first="mail")

    unconfirmed, confirmed = mailbox.mails_to(PLANNER)
    assert unconfirmed["Message-ID"] == confirmed["Message-ID"]
    assert statuses(tonight) == ["replaced", "in force"]
