"""docker-compose.yml as Compose itself reads it. That needs no Docker engine."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from tempfile import NamedTemporaryFile

import pytest
import yaml

ROOT = Path(__file__).parents[2]


def require(program):
    """CI installs what the tests need, so there a missing program is a failure."""
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return program


def compose_2():
    """The command of Compose 2 or later. Debian 12 has only Compose 1, so COMPOSE_2 may name another."""
    if named := os.environ.get("COMPOSE_2"):
        return [named]
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            ended = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
            if ended.returncode == 0 and not ended.stdout.lstrip("v").startswith("1."):
                return command
    return pytest.skip("Compose 2 is not installed")


def compose_config(command=None, **variables):
    command = [*(command or [require("docker-compose")]), "--file", "docker-compose.yml", "--env-file"]
    environment = {"PATH": os.environ["PATH"], **variables}
    with NamedTemporaryFile() as empty:  # in place of a developer's own .env
        ended = subprocess.run(
            [*command, empty.name, "config"], cwd=ROOT, env=environment, capture_output=True, text=True
        )
    assert ended.returncode == 0, ended.stderr
    assert not re.search("variable is not set|obsolete|deprecated", ended.stderr)
    return yaml.safe_load(ended.stdout.replace("$$", "$"))


def mounts_of(service):
    """Where in the container, and which volume. Compose 1 prints a mount as text, later ones as a table."""
    pairs = (
        mount.split(":")[:2] if isinstance(mount, str) else (mount["source"], mount["target"])
        for mount in service.get("volumes", ())
    )
    return {target: source for source, target in pairs}
