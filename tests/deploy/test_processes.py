import os
import subprocess
import sys
import time

import psutil
import pytest

from pipesched._deploy.local import Processes
from pipesched._domain.errors import PipeschedError

# Leaves an orphan in a process group of its own, and a child in a session of its own.
_UNTIDY = """
import subprocess, sys, time
start = "import subprocess; print(subprocess.Popen(['sleep', '300'], process_group=0).pid)"
subprocess.run([sys.executable, "-c", start])
print(subprocess.Popen(["sleep", "300"], start_new_session=True).pid, "ready", flush=True)
time.sleep(300)
"""
_OWNER = """
import os, pathlib, sys, time
from pipesched._deploy.local import Processes
with Processes(pathlib.Path(sys.argv[1])) as processes:
    processes.start("server", [sys.executable, "-c", sys.argv[2]], os.environ)
    time.sleep(300)
"""


def eventually(ready):
    deadline = time.monotonic() + 120
    while not ready():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def announced(log):
    eventually(lambda: log.exists() and "ready" in log.read_text())
    return [psutil.Process(int(word)) for word in log.read_text().split()[:-1]]


def have_ended(processes):
    try:
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    except psutil.NoSuchProcess:
        return have_ended(processes)


def test_leaving_the_block_ends_all_that_a_server_started(tmp_path):
    with Processes(tmp_path) as processes:
        processes.start("server", [sys.executable, "-c", _UNTIDY], os.environ)
        strays = announced(tmp_path / "server.log")
        assert len(strays) == 2
    assert have_ended(strays)


def test_a_server_that_ignores_the_request_is_killed(tmp_path):
    with Processes(tmp_path) as processes:
        processes.start("server", ["sh", "-c", "trap '' TERM; echo $$ ready; sleep 300"], os.environ)
        stubborn = announced(tmp_path / "server.log")
    assert have_ended(stubborn)


def test_no_server_outlives_an_owner_that_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", _OWNER, tmp_path, _UNTIDY]) as owner:
        try:
            started = announced(tmp_path / "server.log") + psutil.Process(owner.pid).children(recursive=True)
        finally:
            owner.kill()
    eventually(lambda: have_ended(started))


def test_a_server_that_ends_is_named_with_its_last_words(tmp_path):
    with Processes(tmp_path) as processes:
        processes.start("scheduler", ["sh", "-c", "echo no room left; exit 3"], os.environ)
        with pytest.raises(PipeschedError, match=r"scheduler ended with status 3.*\n  no room left"):
            processes.wait_until(lambda: False, "nothing", 120)


def test_a_step_that_fails_stops_the_start_and_the_log_before_is_kept(tmp_path):
    with Processes(tmp_path) as processes:
        processes.run("migrate", ["echo", "first"], os.environ)
        with pytest.raises(PipeschedError, match="migrate ended with status 1"):
            processes.run("migrate", ["false"], os.environ)
    assert (tmp_path / "migrate.previous.log").read_text() == "first\n"
