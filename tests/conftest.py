import logging
import os

import pytest

from pipesched._cli import main
from pipesched._forked import Forked
from tests.support.mailbox import Mailbox
from tests.support.small_line import remembering, write_line


@pytest.fixture(autouse=True)
def _apart_from_the_site(monkeypatch):
    """No test may reach a developer's own mail server, store or Airflow."""
    for name in list(os.environ):
        if name.startswith(("PIPESCHED_", "AIRFLOW")):
            monkeypatch.delenv(name)
    yield
    logger = logging.getLogger("pipesched")  # as it was before the command line set it up
    logger.handlers, logger.propagate = [], True
    logger.setLevel(logging.NOTSET)


class _Defects(logging.Handler):
    def __init__(self):
        super().__init__()
        self.logged = []

    def emit(self, record):
        if "above the cost" in record.getMessage() or "the replay rejects" in record.getMessage():
            self.logged.append(record.getMessage())


@pytest.fixture(autouse=True)
def _no_defect_of_the_solver(request):
    """In production a false bound or a rejected plan is only logged."""
    logger, defects = logging.getLogger("pipesched._solver"), _Defects()
    logger.addHandler(defects)
    yield
    logger.removeHandler(defects)
    assert bool(defects.logged) == ("bound_above_cost" in request.keywords), defects.logged


@pytest.fixture
def mailbox(monkeypatch):
    """A running SMTP server, which the environment names."""
    with Mailbox() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def small_line(tmp_path):
    with remembering():
        yield write_line(tmp_path / "north")


@pytest.fixture
def without_suites(monkeypatch):
    """For tests of the checks across tables: the suites take a hundred times as long, and have their own."""
    monkeypatch.setattr("pipesched._validate._suites", Forked(lambda *_: []))


@pytest.fixture
def pipesched(capsys):
    """Runs a command, and gives its status, output and errors."""
    return lambda *arguments: (main([str(argument) for argument in arguments]), *capsys.readouterr())
