"""What can be known of the containers without running them. tests/cluster runs their commands."""

import configparser
import re
import stat
import tomllib

import pytest
from cryptography.fernet import Fernet

from pipesched._deploy.compose import write_secrets
from pipesched._domain.errors import PipeschedError
from tests.support.compose import ROOT, compose_2, compose_config, mounts_of

SERVERS = {"postgres": "db:5432", "redis": "broker:6379"}


@pytest.fixture(scope="module", params=["docker-compose", "Compose 2"])
def config(request):
    return compose_config(compose_2() if request.param == "Compose 2" else None)


def test_a_studys_last_scenario_may_wait_for_its_slot(config):
    """Airflow queues 16 at once, and by default takes one for lost after ten minutes."""
    settings = config["services"]["scheduler"]["environment"]
    rounds = 16 / int(settings["AIRFLOW__CELERY__WORKER_CONCURRENCY"])
    assert float(settings["AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT"]) >= rounds * 30 * 60


def test_the_documented_clean_up_reaches_every_log(config):
    [cleaned] = re.findall(r"exec worker find (\S+)", (ROOT / "docs" / "deployment.md").read_text())
    processor, worker = (config["services"][name] for name in ("dag-processor", "worker"))
    assert mounts_of(processor)[cleaned] == mounts_of(worker)[cleaned]
    for setting in ("BASE_LOG_FOLDER", "DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY"):
        assert processor["environment"][f"AIRFLOW__LOGGING__{setting}"].startswith(cleaned)


def test_the_mail_catcher_is_known_as_one(config):
    settings = config["services"]["worker"]["environment"]
    assert settings["PIPESCHED_SMTP_CATCHER"] == settings["PIPESCHED_SMTP_HOST"] == "mail"


def test_only_the_two_web_pages_are_published_and_only_on_loopback(config):
    ports = {name: service["ports"] for name, service in config["services"].items() if "ports" in service}
    assert ports.keys() == {"api-server", "mail"}
    assert all("127.0.0.1" in str(port) for published in ports.values() for port in published)


def test_every_server_restarts_and_has_a_health_check(config):
    for name, service in config["services"].items():
        assert ("healthcheck" in service) == ("restart" in service) == (name not in ("setup", "migrate"))


def test_every_mount_is_a_named_volume_that_our_user_owns(config):
    owned = set(re.findall(r"/srv/\w+", (ROOT / "Dockerfile").read_text()))
    for service in config["services"].values():
        assert set(mounts_of(service).values()) <= config["volumes"].keys()
        if service["image"].startswith("pipesched"):
            assert mounts_of(service).keys() <= owned


def test_one_service_reaches_the_store(config):
    services = config["services"]
    assert [name for name in services if "store" in mounts_of(services[name]).values()] == ["worker"]


def test_the_file_holds_no_secret(config):
    for service in config["services"].values():
        for name, value in service.get("environment", {}).items():
            assert not re.search(r"(PASSWORD|SECRET|KEY)$", name)
            assert not re.search(r"://[^/]*@", value)


def test_the_build_gets_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {*wheel["packages"], *wheel["force-include"], project["project"]["readme"], "pyproject.toml"}
    assert needed <= set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))


def test_secrets_are_made_once_and_differ_between_sites(tmp_path):
    def files(site):
        write_secrets(tmp_path / site, **SERVERS)
        return {path.name: path.read_text() for path in (tmp_path / site).iterdir()}

    first = files("one")
    assert files("one") == first
    assert not set(files("other").values()) & set(first.values())


def test_airflow_gets_the_passwords_of_the_servers(tmp_path):
    write_secrets(tmp_path, **SERVERS)
    airflow = configparser.ConfigParser()
    airflow.read(tmp_path / "airflow.cfg")
    database, broker = ((tmp_path / name).read_text().strip() for name in ("postgres", "redis"))

    assert airflow["database"]["sql_alchemy_conn"].endswith(f"//airflow:{database}@db:5432/airflow")
    assert airflow["celery"]["broker_url"] == f"redis://:{broker}@broker:6379/0"
    assert Fernet(airflow["core"]["fernet_key"])
    for name in ("airflow.cfg", "passwords.json", "jwt", "fernet", "api"):
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600


@pytest.mark.parametrize("text", ["", "[]", '{"planner": "x"}'])
def test_a_damaged_password_file_is_named_and_kept(tmp_path, text):
    (tmp_path / "passwords.json").write_text(text)
    with pytest.raises(PipeschedError, match=r"passwords\.json holds no password for admin"):
        write_secrets(tmp_path, **SERVERS)
    assert (tmp_path / "passwords.json").read_text() == text
