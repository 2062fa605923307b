"""What a deployment makes at its first start and keeps: passwords, keys and an example line."""

import base64
import json
import re
import secrets
from collections.abc import Callable
from pathlib import Path

from pipesched._domain.errors import PipeschedError
from pipesched._files import replacing, write_files
from pipesched._resources import resource_folder
from pipesched._settings import SETTINGS_FILE

USER = "admin"
PRIVATE = 0o600
_EXAMPLE = "paper"


def login_password(path: Path) -> str:
    """`path` is the password file of Airflow's simple auth manager."""
    text = kept(path, lambda: json.dumps({USER: secrets.token_urlsafe(15)}))
    try:
        return str(json.loads(text)[USER])
    except (ValueError, LookupError, TypeError):
        raise PipeschedError(f"{path} holds no password for {USER}. Delete it to get a new one.") from None


def new_password() -> str:
    """Needs no quoting in a URL or a configuration file."""
    return secrets.token_hex(32)


def new_fernet_key() -> str:
    return base64.urlsafe_b64encode(secrets.token_bytes(32)).decode()


def kept(path: Path, make: Callable[[], str], mode: int = PRIVATE) -> str:
    if not path.exists():
        write_secret(path, make(), mode)
    return path.read_text("utf-8", errors="replace").strip()


def write_secret(path: Path, text: str, mode: int = PRIVATE) -> None:
    with replacing(path) as draft:
        draft.touch(PRIVATE)
        draft.write_text(text + "\n", "utf-8")
        draft.chmod(mode)


def lay_out_example(cases: Path, *, mail_to: str | None = None) -> None:
    """Once only, so that edits stay. It has no start of its own, so an incident can happen now."""
    if any(cases.glob(f"*/{SETTINGS_FILE}")):
        return
    files = {
        path.name: path.read_text("utf-8") for path in (resource_folder("examples") / _EXAMPLE).iterdir()
    }
    settings = re.sub(r"(?m)^start *=.*\n", "", files.pop(SETTINGS_FILE))
    settings = settings.replace("[search]\n", "[search]\ntime_limit = 20\n")
    if mail_to:
        settings += f'\n[mail]\nto = ["{mail_to}"]\n'
    write_files(cases / "example", {SETTINGS_FILE: settings, **files})
