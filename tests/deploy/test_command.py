"""What `pipesched airflow` refuses before it starts anything. tests/cluster runs it."""

import signal
import socket

import pytest
from filelock import FileLock

from pipesched._cli import main
from pipesched._deploy.first_start import lay_out_example
from pipesched._settings import load_settings


@pytest.fixture
def refusal(tmp_path, capsys):
    """The port is always taken, so no test starts a server by mistake."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def refused(*arguments):
        port = str(taken.getsockname()[1])
        assert main(["airflow", *map(str, arguments), "--home", str(tmp_path / "home"), "--port", port]) == 1
        return capsys.readouterr().err

    with socket.create_server(("127.0.0.1", 0)) as taken:
        yield refused
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_a_port_in_use(refusal):
    assert "Address already in use. Give another --port." in refusal()


def test_a_home_in_use(refusal, tmp_path):
    with FileLock(tmp_path / "home" / "running.lock"):
        assert "already runs" in refusal()


def test_a_folder_without_a_case(refusal, tmp_path):
    assert "holds pipesched.toml" in refusal(tmp_path / "typo")
    assert not (tmp_path / "home").exists()


def test_a_home_that_is_a_file(refusal, tmp_path):
    (tmp_path / "home").write_text("mine")
    assert "is a file" in refusal()


def test_a_mail_server_that_is_set_by_half(refusal, monkeypatch):
    monkeypatch.setenv("PIPESCHED_SMTP_USER", "planner")
    assert "the host is missing" in refusal()


@pytest.mark.parametrize("port", ["0", "65536", "http"])
def test_a_port_that_is_none(port):
    with pytest.raises(SystemExit, match="2"):
        main(["airflow", "--port", port])


def test_the_example_plans_from_now_and_keeps_its_edits(tmp_path):
    lay_out_example(tmp_path, mail_to="planner@example.com")
    settings = load_settings(tmp_path / "example")
    assert (settings.start, settings.mail.to) == (None, ("planner@example.com",))

    (tmp_path / "example" / "demand.csv").write_text("edited")
    lay_out_example(tmp_path)
    assert (tmp_path / "example" / "demand.csv").read_text() == "edited"
