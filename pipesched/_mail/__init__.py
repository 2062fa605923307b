"""Sends mail over SMTP."""

from pipesched._mail.server import MailError, Server, server_from_environment
from pipesched._mail.smtp import address, send

__all__ = ["MailError", "Server", "address", "send", "server_from_environment"]
