"""`pipesched airflow`, from the first line that it prints to Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from email import message_from_bytes
from email.policy import default

import psutil
import pytest
from playwright.sync_api import sync_playwright

from pipesched._deploy.local import Api
from tests.cluster.lines import FIRST_DAY, small_line
from tests.cluster.runs import DagRun, listeners
from tests.cluster.topology import PATIENCE
from tests.support.compose import require
from tests.support.mailbox import free_port, text_of

pytestmark = pytest.mark.cluster


@pytest.fixture
def command(tmp_path):
    line = small_line(tmp_path / "north")
    # The user's own Airflow is not to be touched.
    environment = os.environ | {"AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{tmp_path}/theirs.db"}
    with subprocess.Popen(
        [sys.executable, "-m", "pipesched", "airflow", line, "--home", "my home", "--port", str(free_port())],
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        yield process
        process.terminate()


def test_an_incident_typed_into_the_form_ends_in_the_outbox(command, tmp_path):
    printed = greeting(command)
    api = Api(printed["Address"], printed["Password"])
    started = psutil.Process(command.pid).children(recursive=True)
    assert [dag["is_paused"] for dag in api.call("GET", "dags")["dags"]] == [False] * 4

    outage = {"asset": "P1", "start": f"{FIRST_DAY} 05:00", "max_rate": "2.5", "reason": "Valve stuck"}
    with incident_form(printed, outage) as page:
        # Else the two runs would race, and the later would plan again.
        wait_until(lambda: [run.state for run in DagRun.all_of(api, "pipesched_nightly")] == ["success"], api)
        run = DagRun(api, "pipesched_incident", submit(page))
    wait_until(run.has_ended, api)

    assert run.state == "success", run.logs(tmp_path / "my home" / "logs")
    assert printed["Mail"] == str(tmp_path / "my home" / "store" / "outbox")
    _, second = sorted((tmp_path / "my home" / "store" / "outbox").iterdir())
    mail = text_of(message_from_bytes(second.read_bytes(), policy=default))
    assert "Valve stuck" in mail
    assert "2.5" in mail
    assert [address for address, _ in listeners(started)] == ["127.0.0.1"] * 2  # the API and the logs
    assert not (tmp_path / "theirs.db").exists()

    busy = DagRun.trigger(api, "pipesched_study", hours=5)
    wait_until(lambda: any(row["state"] == "running" for row in busy.tasks()), api)
    started += psutil.Process(command.pid).children(recursive=True)
    command.send_signal(signal.SIGINT)

    assert command.wait(PATIENCE) == 0
    assert command.stdout.read() == "Airflow has stopped.\n"
    assert [p for p in started if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []


def greeting(command):
    said = ""
    for line in command.stdout:
        said += line
        if "Incident:" in line:
            return dict(re.findall(r"(?m)^  (\w+): +(.*)$", said))
    raise AssertionError(said)


def wait_until(ready, api):
    deadline = time.monotonic() + PATIENCE
    while not ready():
        assert time.monotonic() < deadline
        assert not api.call("GET", "dags/~/dagRuns", params={"state": "failed"})["dag_runs"]
        time.sleep(1)


@contextmanager
def incident_form(printed, fields):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("/usr/bin/chromium"))
        page = browser.new_page(locale="en-US", reduced_motion="reduce")
        page.set_default_timeout(PATIENCE * 1000)
        page.goto(printed["Incident"].partition(",")[0])
        page.locator("[name=username]").fill(printed["User"])
        page.locator("[name=password]").fill(printed["Password"])
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Trigger").first.click()
        for name, value in fields.items():
            page.locator(f"[name=element_{name}]").fill(value)
            page.keyboard.press("Tab")
        yield page
        browser.close()


def submit(page):
    """Returns the run's id."""
    with page.expect_response(lambda r: r.request.method == "POST" and r.url.endswith("/dagRuns")) as sent:
        page.get_by_role("dialog").get_by_role("button", name="Trigger", exact=True).click()
    return sent.value.json()["dag_run_id"]
