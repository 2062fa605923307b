"""Sends mail over SMTP: which server, how to log in, and when to try again."""

import logging
import os
import smtplib
import socket
import ssl
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime
from hashlib import sha256
from ipaddress import ip_address
from urllib.parse import quote, urlsplit

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from pipesched._domain.errors import PipeschedError
from pipesched._settings.sections import MailSettings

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


log = logging.getLogger(__name__)

Refusals = dict[str, tuple[int, bytes]]  # recipient -> the server's code and words


def address(message: EmailMessage, *, sender: str, to: Sequence[str], key: str, date: datetime) -> None:
    """The same key gives the same Message-ID, so that a mailbox can drop a mail that came twice."""
    message["From"] = sender
    if to:
        message["To"] = ", ".join(to)
    message["Date"] = format_datetime(date)
    # Short enough to stay on one line: a folded Message-ID is mangled by some servers.
    message["Message-ID"] = f"<{sha256(key.encode()).hexdigest()[:32]}@pipesched.invalid>"
    message["Auto-Submitted"] = "auto-generated"  # no out-of-office replies


def send(
    message: EmailMessage,
    recipients: Sequence[str],
    server: Server,
    settings: MailSettings,
    on_accepted: Callable[[Sequence[str]], None],
) -> None:
    """A refused recipient does not hold up the others. `on_accepted` hears of each as soon as it is."""
    waiting = list(dict.fromkeys(recipients))
    refused: Refusals = {}
    attempts = Retrying(
        retry=retry_if_exception(lambda error: isinstance(error, MailError) and error.temporary),
        stop=stop_after_attempt(settings.attempts),
        wait=wait_exponential(max=30),
        before_sleep=lambda state: log.warning(
            "%s Trying again.", state.outcome and state.outcome.exception()
        ),
        reraise=True,
    )
    for attempt in attempts:
        with attempt:
            with _session(server, settings) as smtp:
                refusals = _hand_over(smtp, message, settings.sender, waiting)
                if accepted := [name for name in waiting if name not in refusals]:
                    on_accepted(accepted)
            refused = {name: reply for name, reply in refused.items() if name not in waiting} | refusals
            waiting = [name for name, (code, _) in refusals.items() if _is_temporary(code)]
            if refused:
                who = "; ".join(f"{name} ({_reply(*reply)})" for name, reply in refused.items())
                raise MailError(f"The mail server {server} refused {who}.", temporary=bool(waiting))


class _Client(smtplib.SMTP):
    """Waits longer once the server has asked for the mail's text, which it may scan before it answers."""

    confirm_seconds: float
    is_in_data = False

    def getreply(self) -> tuple[int, bytes]:
        awaits_confirmation = self.is_in_data
        try:
            code, words = super().getreply()
        except OSError as error:
            if awaits_confirmation:
                raise _UnconfirmedError(str(error)) from None
            raise
        self.is_in_data = code == 354
        if self.sock:
            self.sock.settimeout(self.confirm_seconds if self.is_in_data else self.timeout)
        return code, words


class _EncryptedClient(_Client, smtplib.SMTP_SSL):
    pass


class _UnconfirmedError(OSError):
    """The whole mail was sent, and no reply came."""


def _hand_over(smtp: smtplib.SMTP, message: EmailMessage, sender: str, recipients: list[str]) -> Refusals:
    try:
        return smtp.send_message(message, sender, recipients)
    except smtplib.SMTPRecipientsRefused as error:
        # After a 421 the server hangs up, and nobody got the mail.
        unasked = (421, b"the server hung up")
        return {name: error.recipients.get(name, unasked) for name in recipients}


@contextmanager
def _session(server: Server, settings: MailSettings) -> Iterator[smtplib.SMTP]:
    token = server.oauth and server.oauth.token(settings.timeout_seconds)
    try:
        with closing(_connect(server, settings.timeout_seconds)) as smtp:
            smtp.confirm_seconds = settings.confirm_seconds
            if server.security == "starttls":
                smtp.starttls(context=_tls(server))
            if token:
                _log_in_by_token(smtp, server.user or "", token)
            elif server.user:
                smtp.login(server.user, server.password or "")
            yield smtp
            with suppress(OSError):  # the mail is already accepted
                smtp.quit()
    except (OSError, UnicodeError) as error:
        cause, temporary = _explain(error)
        raise MailError(f"The mail server {server} {cause}.", temporary=temporary) from None


def _log_in_by_token(smtp: smtplib.SMTP, user: str, token: str) -> None:
    smtp.ehlo_or_helo_if_needed()
    if "XOAUTH2" not in smtp.esmtp_features.get("auth", "").upper().split():
        raise smtplib.SMTPNotSupportedError("a login by XOAUTH2")
    # A challenge after the token tells why it was refused, and wants an empty answer.
    login = f"user={user}\x01auth=Bearer {token}\x01\x01"

    def answer(challenge: bytes | None = None, /) -> str:
        return "" if challenge else login

    smtp.auth("XOAUTH2", answer)


def _connect(server: Server, timeout: float) -> _Client:
    name = socket.gethostname()  # smtplib's own choice waits on a DNS look-up
    if server.security == "ssl":
        return _EncryptedClient(server.host, server.port, name, timeout=timeout, context=_tls(server))
    return _Client(server.host, server.port, name, timeout=timeout)


def _tls(server: Server) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=server.ca_file)
    except OSError as error:
        raise MailError(f"Cannot read the CA file {server.ca_file}: {error}", temporary=False) from None


def _explain(error: Exception) -> tuple[str, bool]:
    """What happened, and whether waiting may mend it."""
    match error:
        case _UnconfirmedError():  # each further try could be one more copy
            return f"took the mail but did not confirm it ({error}). It may have been delivered", False
        case ssl.SSLCertVerificationError():
            hint = "For an authority of your own, name its certificate as the CA file"
            return f"has a certificate that cannot be verified: {error.verify_message}. {hint}", False
        case smtplib.SMTPAuthenticationError():
            return f"refused the login ({_reply(error.smtp_code, error.smtp_error)})", _is_temporary(
                error.smtp_code
            )
        case smtplib.SMTPResponseException():
            return f"refused the mail ({_reply(error.smtp_code, error.smtp_error)})", _is_temporary(
                error.smtp_code
            )
        case smtplib.SMTPNotSupportedError():
            return f"does not offer what the settings ask for: {str(error).rstrip('.')}", False
        case UnicodeError():
            return "cannot be used: its name and login must be ASCII", False
        case _:
            return f"cannot be reached: {getattr(error, 'strerror', None) or error}", True


def _is_temporary(code: int) -> bool:
    return code < 500


def _reply(code: int, words: bytes | str) -> str:
    text = words.decode(errors="replace") if isinstance(words, bytes) else words
    return " ".join([str(code), *text.split()])
