"""Secrets that a site keeps as Airflow connections."""

from airflow.sdk import Connection
from airflow.sdk.exceptions import AirflowNotFoundException

from pipesched._mail.server import Server, server_from_environment


def connection_json(name: str) -> str | None:
    connection = _connection(name)
    return connection.as_json() if connection else None


def mail_server(name: str) -> Server | None:
    """Without the connection, the environment names the server."""
    connection = _connection(name)
    if connection is None:
        return server_from_environment()
    extra = connection.extra_dejson
    given = {"host": connection.host, "port": connection.port, "user": connection.login}
    given |= {
        "password": connection.password,
        "security": extra.get("security"),
        "ca_file": extra.get("ca_file"),
    }
    return Server.parse(given, f"Airflow connection {name}")


def _connection(name: str) -> Connection | None:
    try:
        connection: Connection = Connection.get(name)
    except AirflowNotFoundException:
        return None
    return connection
