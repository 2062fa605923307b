"""The `setup` service of docker-compose.yml: makes the secrets and the example line, and prints the login."""

import argparse
import sys
from pathlib import Path

from pipesched._deploy.first_start import (
    USER,
    kept,
    lay_out_example,
    login_password,
    new_fernet_key,
    new_password,
    write_secret,
)
from pipesched._domain.errors import PipeschedError

# PostgreSQL and Redis run as users of their own. Only containers that mount the volume see its files.
_FOR_OTHER_IMAGES = 0o644


def write_secrets(folder: Path, *, postgres: str, redis: str) -> str:
    """Keeps those that are there. The servers are given as HOST:PORT. Returns the login's password."""
    database_password = kept(folder / "postgres", new_password, _FOR_OTHER_IMAGES)
    broker_password = kept(folder / "redis", new_password, _FOR_OTHER_IMAGES)
    write_secret(folder / "redis.conf", f"requirepass {broker_password}", _FOR_OTHER_IMAGES)
    database = f"postgresql+psycopg://airflow:{database_password}@{postgres}/airflow"
    sections = {
        "core": {"fernet_key": kept(folder / "fernet", new_fernet_key)},
        "api": {"secret_key": kept(folder / "api", new_password)},
        "api_auth": {"jwt_secret": kept(folder / "jwt", new_password)},
        "database": {"sql_alchemy_conn": database},
        "celery": {"broker_url": f"redis://:{broker_password}@{redis}/0", "result_backend": f"db+{database}"},
    }
    lines = []
    for section, options in sections.items():
        lines += [f"[{section}]", *(f"{name} = {value}" for name, value in options.items())]
    write_secret(folder / "airflow.cfg", "\n".join(lines))
    return login_password(folder / "passwords.json")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--secrets", type=Path, required=True)
    parser.add_argument("--example", type=Path, required=True)
    parser.add_argument("--postgres", required=True)
    parser.add_argument("--redis", required=True)
    args = parser.parse_args()
    try:
        password = write_secrets(args.secrets, postgres=args.postgres, redis=args.redis)
        lay_out_example(args.example, mail_to="planner@example.com")
    except PipeschedError as error:
        sys.exit(str(error))
    print(f"User: {USER}\nPassword: {password}")


if __name__ == "__main__":
    main()
