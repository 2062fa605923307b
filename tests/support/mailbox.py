"""A real SMTP server on loopback that keeps what arrives."""

import asyncio
import socket
import ssl
import threading
from base64 import b64decode
from email import message_from_bytes
from email.policy import default

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mailbox:
    """`refusals` maps a recipient to the replies that it gets, one for each try, before it is accepted."""

    def __init__(self, port=None, **smtp_options):
        self.port = port or free_port()
        self.environment = {"PIPESCHED_SMTP_HOST": "127.0.0.1", "PIPESCHED_SMTP_PORT": str(self.port)}
        self.deliveries = []  # (recipient, message)
        self.refusals = {}
        self.silent = False  # keeps the mail, but does not say so
        self.delay = 0  # seconds before it says that it has the mail
        self.arrived = threading.Event()
        self._server = Controller(
            self,
            hostname="127.0.0.1",
            port=self.port,
            server_hostname="localhost",
            ready_timeout=60,
            **smtp_options,
        )

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self.silent = False
        self._server.stop()

    def mails_to(self, recipient):
        return [message for name, message in self.deliveries if name == recipient]

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if self.refusals.get(address):
            return self.refusals[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        message = message_from_bytes(envelope.content, policy=default)
        self.deliveries += [(recipient, message) for recipient in envelope.rcpt_tos]
        self.arrived.set()
        await asyncio.sleep(self.delay)
        while self.silent:
            await asyncio.sleep(0.05)
        return "250 OK"


class TokenMailbox(Mailbox):
    """It takes a login by XOAUTH2 with this text alone."""

    def __init__(self, login, **smtp_options):
        self._login = login
        super().__init__(auth_required=True, auth_exclude_mechanism=["LOGIN", "PLAIN"], **smtp_options)

    async def auth_XOAUTH2(self, server, arguments):  # noqa: N802
        if not (success := b64decode(arguments[1]).decode() == self._login):
            await server.challenge_auth('{"status": "401"}')
        return AuthResult(success=success, handled=False)


def tls_for(authority, name="127.0.0.1"):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    return context


def guarded_mailbox(authority, user, password):
    """It takes mail only after STARTTLS and this login."""

    def knows(_server, _session, _envelope, _mechanism, login):
        return AuthResult(
            success=(login.login.decode(), login.password.decode()) == (user, password), handled=False
        )

    return Mailbox(
        tls_context=tls_for(authority), require_starttls=True, auth_required=True, authenticator=knows
    )


def text_of(message):
    return " ".join(message.get_body(("plain",)).get_content().split())


def attachments_of(message):
    return {part.get_filename(): part.get_content() for part in message.walk() if part.is_attachment()}
