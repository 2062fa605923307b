"""Addresses one mail and hands it to an SMTP server, and tries again where that can help."""

import logging
import smtplib
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime
from hashlib import sha256

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from pipesched._mail.server import MailError, Server
from pipesched._settings.mail import MailSettings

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
