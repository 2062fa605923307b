import socket
from dataclasses import replace
from email.message import EmailMessage

import pytest
import trustme

from pipesched import PipeschedError
from pipesched._mail import MailError, Server, send, server_from_environment
from pipesched._settings.sections import MailSettings
from tests.support.mailbox import Mailbox, TokenMailbox, free_port, guarded_mailbox, tls_for
from tests.support.web import serving

ANN, BOB = "ann@example.com", "bob@example.com"
CLIENT = {"user": "site", "client_id": "app", "client_secret": "x"}

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data")


def deliver(server, accepted=None, **settings):
    accepted = [] if accepted is None else accepted
    message = EmailMessage()
    message["Subject"] = "Plan"
    message.set_content("Pump.")
    send(message, [ANN, BOB], server, MailSettings(**{"attempts": 1} | settings), accepted.extend)
    return accepted


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture
def ca_file(authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return str(tmp_path / "ca.pem")


@pytest.fixture
def guarded(authority, ca_file):
    with guarded_mailbox(authority, "site", "hunter2") as mailbox:
        yield mailbox, Server("127.0.0.1", mailbox.port, "starttls", "site", "hunter2", ca_file)


def test_starttls_and_a_login(guarded):
    mailbox, server = guarded

    assert deliver(server) == [ANN, BOB]
    assert mailbox.mails_to(BOB)[0]["Subject"] == "Plan"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"password": "hunter3"}, "refused the login"),
        ({"ca_file": None}, "certificate that cannot be verified"),
        ({"ca_file": "missing.pem"}, "Cannot read the CA file"),
        ({"security": "none", "user": None}, "STARTTLS"),
    ],
)
def test_what_waiting_cannot_mend_is_said_plainly(guarded, change, words):
    mailbox, server = guarded

    with pytest.raises(MailError, match=words) as raised:
        deliver(replace(server, **change))
    assert not raised.value.temporary
    assert "hunter" not in str(raised.value) + repr(server)
    assert mailbox.deliveries == []


def test_tls_from_the_first_byte(authority, ca_file):
    with Mailbox(ssl_context=tls_for(authority)) as mailbox:
        assert deliver(Server("127.0.0.1", mailbox.port, "ssl", ca_file=ca_file)) == [ANN, BOB]


def test_a_certificate_for_another_host_is_refused(authority, ca_file):
    with (
        Mailbox(tls_context=tls_for(authority, "other.invalid")) as mailbox,
        pytest.raises(MailError, match="mismatch"),
    ):
        deliver(Server("127.0.0.1", mailbox.port, "starttls", ca_file=ca_file))


def test_mail_is_not_sent_in_the_clear_where_starttls_is_missing(mailbox):
    with pytest.raises(MailError, match="does not offer"):
        deliver(Server("127.0.0.1", mailbox.port, "starttls"))
    assert mailbox.deliveries == []


def test_a_server_that_is_down_is_worth_another_try():
    with pytest.raises(MailError, match="cannot be reached") as raised:
        deliver(Server("127.0.0.1", free_port(), "none"))
    assert raised.value.temporary


def test_a_server_that_never_greets_is_given_up():
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        pytest.raises(MailError, match="timed out") as raised,
    ):
        deliver(Server("127.0.0.1", mute.getsockname()[1], "none"), timeout_seconds=0.2)
    assert raised.value.temporary


def test_a_server_that_is_slow_to_confirm_gets_one_copy(mailbox):
    mailbox.delay = 1.5

    assert deliver(server_from_environment(), timeout_seconds=1, attempts=3) == [ANN, BOB]
    assert len(mailbox.mails_to(ANN)) == 1


def test_a_mail_that_is_never_confirmed_may_have_been_delivered(mailbox):
    mailbox.silent = True

    with pytest.raises(MailError, match="may have been delivered") as raised:
        deliver(server_from_environment(), confirm_seconds=0.5, attempts=3)
    assert mailbox.arrived.wait(30) and len(mailbox.mails_to(ANN)) == 1 and not raised.value.temporary


@pytest.fixture
def by_token(authority, ca_file, monkeypatch):
    """A mail server and its token service, which the environment names."""
    login = "user=plans@example.com\x01auth=Bearer t0ken\x01\x01"
    with (
        TokenMailbox(login, tls_context=tls_for(authority), require_starttls=True) as mailbox,
        serving((200, {}, b'{"access_token": "t0ken"}')) as service,
    ):
        given = {"USER": "plans@example.com", "CA_FILE": ca_file, "TOKEN_URL": service.url, "SCOPE": "smtp"}
        for name, value in (given | {"CLIENT_ID": "app", "CLIENT_SECRET": "hunter2"}).items():
            monkeypatch.setenv(f"PIPESCHED_SMTP_{name}", value)
        for name, value in mailbox.environment.items():
            monkeypatch.setenv(name, value)
        yield mailbox, service


def test_a_login_by_client_credentials(by_token):
    mailbox, service = by_token

    assert deliver(server_from_environment()) == [name for name, _ in mailbox.deliveries] == [ANN, BOB]
    assert service.posted == ["grant_type=client_credentials&client_id=app&client_secret=hunter2&scope=smtp"]


@pytest.mark.parametrize(
    ("answer", "words", "temporary"),
    [
        ((401, {}, b'{"error_description": "hunter2 has expired"}'), "has expired", False),
        ((503, {}, b"<html>"), "gave no token", True),
        ((200, {}, b'{"access_token": "other"}'), "refused the login", False),
    ],
)
def test_a_token_that_is_not_given_or_not_taken(by_token, answer, words, temporary):
    mailbox, service = by_token
    service.answers = [answer]

    with pytest.raises(MailError, match=words) as raised:
        deliver(server := server_from_environment())
    assert (raised.value.temporary, mailbox.deliveries) == (temporary, [])
    assert "hunter2" not in str(raised.value) + repr(server)


def test_a_tenant_is_one_of_microsoft_365():
    oauth = Server.parse({"host": "mail.invalid", "tenant_id": "acme"} | CLIENT, "here").oauth

    assert oauth.token_url == "https://login.microsoftonline.com/acme/oauth2/v2.0/token"
    assert oauth.scope == "https://outlook.office365.com/.default"


def test_a_refused_recipient_does_not_hold_up_the_others(mailbox):
    mailbox.refusals[ANN], accepted = ["550 no such user"], []

    with pytest.raises(MailError, match=r"ann@example.com \(550 no such user\)") as raised:
        deliver(server_from_environment(), accepted, attempts=3)
    assert accepted == [name for name, _ in mailbox.deliveries] == [BOB]
    assert not raised.value.temporary


def test_only_the_recipient_that_was_put_off_is_tried_again(mailbox):
    mailbox.refusals[ANN] = ["451 greylisted"]

    assert deliver(server_from_environment(), attempts=2) == [BOB, ANN]
    assert len(mailbox.deliveries) == 2


@pytest.mark.parametrize(
    ("given", "port", "security"),
    [
        ({"host": "mail.invalid"}, 587, "starttls"),
        ({"host": "mail.invalid", "port": 465}, 465, "ssl"),
        ({"host": "mail.invalid", "security": "NONE"}, 25, "none"),
        ({"host": "localhost"}, 25, "none"),
    ],
)
def test_mail_that_leaves_the_host_is_encrypted_by_default(given, port, security):
    assert Server.parse(given, "here") == Server(given["host"], port, security)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"host": "", "port": 25}, "host is missing"),
        ({"port": "smtp"}, "not a number"),
        ({"security": "tls"}, "not one of"),
        ({"user": "site"}, "both a user and a password"),
        ({"user": "site", "password": "x", "security": "none"}, "unencrypted"),
        (CLIENT, "tenant_id or token_url"),
        (CLIENT | {"token_url": "http://login.invalid"}, "must be an https address"),
        (CLIENT | {"tenant_id": "acme", "security": "none"}, "unencrypted"),
    ],
)
def test_a_server_that_is_half_described_is_refused(given, words):
    with pytest.raises(PipeschedError, match=words):
        Server.parse({"host": "mail.invalid"} | given, "here")


@pytest.mark.parametrize(
    "address", ["ann", "a@example.com, b@example.com", "a@example.com\r\nBcc: b@example.com"]
)
def test_a_recipient_is_one_address(address):
    with pytest.raises(ValueError, match="not one mail address"):
        MailSettings(to=[address])
