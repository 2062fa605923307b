"""Which SMTP server to use, how to reach it, and how to log in."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import quote, urlsplit

from pipesched._domain.errors import PipeschedError

_PORTS = {"starttls": 587, "ssl": 465, "none": 25}
_KEYS = ("host", "port", "security", "user", "password", "ca_file")
# The first four are named as in Airflow's SMTP provider.
_OAUTH_KEYS = ("client_id", "client_secret", "tenant_id", "scope", "token_url")
_MICROSOFT_TOKEN_URL = "https://login.microsoftonline.com/{}/oauth2/v2.0/token"
_MICROSOFT_SCOPE = "https://outlook.office365.com/.default"


class MailError(PipeschedError):
    def __init__(self, message: str, *, temporary: bool) -> None:
        super().__init__(message)
        self.temporary = temporary


@dataclass(frozen=True)
class OAuthClient:
    """An application that gets its tokens with client credentials (RFC 6749, 4.4)."""

    id: str
    secret: str = field(repr=False)
    token_url: str
    scope: str

    @classmethod
    def parse(cls, given: Mapping[str, object], source: str) -> "OAuthClient | None":
        client, secret, tenant, scope, url = (str(given.get(key) or "") for key in _OAUTH_KEYS)
        if not (client or secret or tenant or url or given.get("auth_type") == "oauth2"):
            return None
        if not (given.get("user") and client and secret and (tenant or url)):
            needs = "a user, client_id, client_secret, and tenant_id or token_url"
            raise PipeschedError(f"{source}: an OAuth login needs {needs}.")
        if url and not _is_private(url):
            raise PipeschedError(f"{source}: the token_url must be an https address.")
        url = url or _MICROSOFT_TOKEN_URL.format(quote(tenant, safe=""))
        return cls(client, secret, url, scope or (_MICROSOFT_SCOPE if tenant else ""))

    def token(self, timeout: float) -> str:
        import httpx

        form = {"grant_type": "client_credentials", "client_id": self.id, "client_secret": self.secret}
        form |= {"scope": self.scope} if self.scope else {}
        service = f"The token service {urlsplit(self.token_url).hostname}"
        trust = httpx.create_ssl_context()
        trust.load_default_certs()
        try:
            proxied = self.token_url.startswith("https")  # a proxy would read plain HTTP
            reply = httpx.post(self.token_url, data=form, timeout=timeout, verify=trust, trust_env=proxied)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise MailError(f"{service} cannot be reached: {error}.", temporary=True) from None
        try:
            said = dict(reply.json())
        except (ValueError, TypeError):
            said = {}
        if reply.is_success and (token := said.get("access_token")):
            return str(token)
        words = f"{reply.status_code} {said.get('error_description') or said.get('error') or ''}"
        words = " ".join(words.replace(self.secret, "***").split())[:300]
        may_pass = reply.is_server_error or reply.status_code in (408, 429)
        raise MailError(f"{service} gave no token ({words}).", temporary=may_pass)


@dataclass(frozen=True)
class Server:
    host: str
    port: int
    security: str  # a key of _PORTS
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None  # trusted in place of the system's authorities
    oauth: OAuthClient | None = None  # in place of the password
    is_catcher: bool = False  # it shows mail on a page, and delivers none

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, given: Mapping[str, object], source: str) -> "Server":
        """`given` has the fields' names. Mail that leaves this host is encrypted by default."""
        host, port, security, user, password, ca_file = (str(given.get(key) or "") for key in _KEYS)
        if not host:
            raise PipeschedError(f"{source}: the host is missing.")
        if port and not (port.isdecimal() and 0 < int(port) < 65536):
            raise PipeschedError(f"{source}: the port {port!r} is not a number from 1 to 65535.")
        security = security.lower() or _usual_security(host, port, logs_in=bool(user))
        if security not in _PORTS:
            raise PipeschedError(f"{source}: the security {security!r} is not one of {', '.join(_PORTS)}.")
        oauth = OAuthClient.parse(given, source)
        if not oauth and bool(user) != bool(password):
            raise PipeschedError(f"{source}: a login needs both a user and a password.")
        if user and security == "none" and not _is_loopback(host):
            raise PipeschedError(f"{source}: the login would travel unencrypted. Use starttls or ssl.")
        number, is_catcher = int(port or _PORTS[security]), given.get("catcher") == host
        return cls(host, number, security, user or None, password or None, ca_file or None, oauth, is_catcher)


def server_from_environment() -> Server | None:
    given = {key: os.environ.get(f"PIPESCHED_SMTP_{key.upper()}") for key in (*_KEYS, *_OAUTH_KEYS)}
    catcher = {"catcher": os.environ.get("PIPESCHED_SMTP_CATCHER")}
    return Server.parse(given | catcher, "PIPESCHED_SMTP_*") if any(given.values()) else None


def _is_private(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and _is_loopback(parts.hostname or ""))


def _usual_security(host: str, port: str, *, logs_in: bool) -> str:
    if port == str(_PORTS["ssl"]):
        return "ssl"
    return "none" if _is_loopback(host) and not logs_in else "starttls"


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
