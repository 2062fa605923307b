"""Sends a run's mails, each to each recipient once."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from email import message_from_bytes
from email.policy import SMTP
from pathlib import Path
from urllib.parse import quote

from pipesched import _mail
from pipesched._domain.errors import PipeschedError
from pipesched._files import write_files
from pipesched._mail import MailError, Server
from pipesched._store import Run, Store

log = logging.getLogger(__name__)

# The recipients on record for a mail that reached nobody. It is still sent once there is a server.
OUTBOX, CATCHER = "outbox", "catcher"


@dataclass(frozen=True)
class Post:
    """Mail goes to the outbox where there is no server, or nobody to send it to."""

    server: Server | None
    outbox: Path
    store: Store | None = None  # keeps who has had what

    def send_plan(self, run: Run, documents: Mapping[str, bytes]) -> None:
        """Only the plan in force is mailed, since a reader takes the latest mail for it."""
        if self.store and (entry := self.store.plan_of(run.id)) and entry.status != "in force":
            log.info("%s: plan %d is %s, so it is not mailed.", run.line, entry.version, entry.status)
            return
        self.send(run, documents)

    def send(self, run: Run, documents: Mapping[str, bytes]) -> None:
        """One mail that fails does not hold up the others."""
        errors = []
        for name, content in documents.items():
            if name.endswith(".eml"):
                try:
                    self._send_letter(run, name, content)
                except MailError as error:
                    errors.append(error)
        if errors:
            text = "\n".join(dict.fromkeys(map(str, errors)))
            raise MailError(text, temporary=any(error.temporary for error in errors))

    def _send_letter(self, run: Run, name: str, content: bytes) -> None:
        message = message_from_bytes(content, policy=SMTP)
        addressed = [address.addr_spec for address in message["To"].addresses] if "To" in message else []
        served = self._served(run, name)

        def note(recipients: Sequence[str]) -> None:
            try:
                if self.store:
                    self.store.add_mail(run.id, name, str(message["Message-ID"]), recipients)
            except PipeschedError as error:
                log.warning("%s The mail is not on record, so a retry would send it again.", error)

        def accepted(recipients: Sequence[str]) -> None:
            note(recipients)
            log.info("%s: mailed to %s.", run.line, ", ".join(recipients))

        def caught(recipients: Sequence[str]) -> None:
            note([CATCHER])
            log.warning("%s: the mail for %s went to the mail catcher only.", run.line, ", ".join(recipients))

        if self.server and addressed:
            waiting = [recipient for recipient in addressed if recipient not in served]
            is_catcher = self.server.is_catcher
            if waiting and not (is_catcher and CATCHER in served):
                _mail.send(
                    message, waiting, self.server, run.settings.mail, caught if is_catcher else accepted
                )
        elif OUTBOX not in served:
            file_name = f"{quote(run.id, safe='')}-{name}"
            write_files(self.outbox, {file_name: content})
            note([OUTBOX])
            why = "[mail] names nobody" if self.server else "no SMTP server is set"
            log.info("%s: %s, so the mail is in %s.", run.line, why, self.outbox / file_name)

    def _served(self, run: Run, name: str) -> set[str]:
        """A second copy is better than none, so a store that fails holds up no mail."""
        try:
            return self.store.mailed(run.id, name) if self.store else set()
        except PipeschedError as error:
            log.warning("%s", error)
            return set()
