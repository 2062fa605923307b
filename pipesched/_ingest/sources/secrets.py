"""Fills in what pipesched.toml must not hold, and keeps it out of every message."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

from pydantic import SecretStr

from pipesched._domain.errors import Finding
from pipesched._ingest.grid import PassingError, UnreadableError

_DISTINCT = 8  # characters that will not occur by chance
_SECRET_NAME = re.compile(r"(?i)pass|pwd|token|key|secret|sig|auth|cookie")
# A host may have a protocol of its own, which Airflow writes before the login.
_URI = re.compile(
    r"(?P<kind>[\w+.-]+)://(?P<before>\w+://)?(?:(?P<login>[^:/?]*)(?::(?P<password>[^/?]*))?@)?"
    r"(?P<host>(?:\w+://)?(?:\[[^\]]*\]|[^:/?]*))(?::(?P<port>\d+))?(?:/(?P<schema>[^?]*))?(?:\?(?P<query>.*))?"
)

Connections = Callable[[str], str | None]  # the id of an Airflow connection -> it, as JSON or a URI


@dataclass(frozen=True, repr=False)
class AirflowConnection:
    """The fields of Airflow's form. Its URI is no URL: each provider gives the fields their meaning."""

    name: str
    kind: str
    host: str = ""
    port: int | None = None
    schema: str = ""
    login: str = ""
    password: str = ""
    extra: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, name: str, text: str) -> "AirflowConnection":
        try:
            given = json.loads(text) if text.lstrip().startswith("{") else _fields_of_uri(text.strip())
            extra = given.get("extra") or {}
            return cls(
                name,
                kind=str(given.get("conn_type") or "").lower(),
                port=int(given["port"]) if given.get("port") else None,
                extra={**(json.loads(extra) if isinstance(extra, str) else extra)},
                **{key: str(given.get(key) or "") for key in ("host", "schema", "login", "password")},
            )
        except (ValueError, TypeError):
            raise UnreadableError(
                f"the connection {name!r} is neither a URI nor JSON, or its Extra is no JSON object"
            ) from None

    def fault(self, cause: str) -> UnreadableError:
        return UnreadableError(f"the connection {self.name!r} {cause}")


def _fields_of_uri(text: str) -> dict[str, Any]:
    if not (parts := _URI.fullmatch(text)):
        raise ValueError
    query = dict(parse_qsl(parts["query"] or "", keep_blank_values=True))
    return {key: unquote(parts[key] or "") for key in ("login", "password", "port", "schema")} | {
        "conn_type": parts["kind"],
        "host": (parts["before"] or "") + unquote(parts["host"]),
        "extra": query.get("__extra__", query),
    }


class Secrets:
    def __init__(self, connections: Connections | None) -> None:
        self._connections = connections
        self._seen: set[str] = set()

    def expand(self, template: SecretStr) -> str:
        """Replaces each ${NAME} by that environment variable."""
        text = template.get_secret_value()

        def variable(match: re.Match[str]) -> str:
            if not (value := os.environ.get(match[1], "").strip()):
                raise UnreadableError(f"needs the environment variable {match[1]}, which is not set")
            self._seen.add(value)
            before, after = text[: match.start()], text[match.end() :]
            is_password = re.search(r"://[^/@]*:$", before) and after.startswith("@")
            return quote(value, safe="") if is_password else value

        return self.remembered(re.sub(r"\$\{(\w+)\}", variable, text))

    def connection(self, name: str) -> AirflowConnection:
        variable = f"AIRFLOW_CONN_{name.upper()}"
        text = (self._connections(name) if self._connections else None) or os.environ.get(variable)
        if not text:
            # Airflow reports a fault of its API or of a secrets backend as "not defined".
            fault = PassingError if self._connections else UnreadableError
            raise fault(f"needs the Airflow connection {name!r}, or the environment variable {variable}")
        connection = AirflowConnection.parse(name, text)
        self.remembered(connection.password)
        for key, value in connection.extra.items():
            if _SECRET_NAME.search(key):
                self.remembered(str(value))
        return connection

    def remembered(self, text: str) -> str:
        """From now on no finding shows the text, or a password inside it."""
        passwords = [
            *re.findall(r"://[^/:@]*:(.+)@", text),
            *re.findall(r"(?i)(?:password|pwd|token|key|secret|sig)=([^&;]+)", text),
            *re.findall(r"(?i)^(?:bearer|basic|token) +(.+)", text),
        ]
        self._seen.update(filter(None, (text, *passwords, *map(unquote, passwords))))
        return text

    def scrub(self, message: str) -> str:
        for secret in sorted(self._seen, key=len, reverse=True):
            if len(secret) < _DISTINCT:
                message = re.sub(rf"(?<![\w.]){re.escape(secret)}(?![\w.])", "***", message)
            elif "://" in secret or " " in secret:
                message = message.replace(secret, "***")
            else:  # a message may have cut it short
                message = re.sub(rf"{re.escape(secret)}|{re.escape(secret[:_DISTINCT])}\S*", "***", message)
        return message

    def scrubbed(self, finding: Finding) -> Finding:
        """A server may quote a key in its answer, and a finding quotes the answer."""
        column, value = (text and self.scrub(text) for text in (finding.column, finding.value))
        return replace(finding, message=self.scrub(finding.message), column=column, value=value)
