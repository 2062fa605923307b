"""The mails of a run that are not its plan: that there is none, or that one waits for approval."""

import logging
from dataclasses import replace
from email import message_from_bytes
from email.message import EmailMessage
from email.policy import SMTP
from pathlib import Path

from pipesched._domain.errors import Cause, Finding, PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._report import Failure, Publication, compose_failure_mail
from pipesched._stages.post import Post
from pipesched._stages.publish import Documents, letter, publication
from pipesched._store import Record, Run

log = logging.getLogger(__name__)


def announce(run: Run, post: Post, cause: Cause, snapshot: Snapshot | None = None) -> None:
    """Says why there is no plan, and which one is still in force.

    This mail goes out whatever else is broken: the store, a site's templates, or our own.
    """
    in_force: Publication | None = None
    store_was_read = post.store is None
    if store := post.store:
        try:
            if store.in_force(run.line):
                in_force = publication(store.record(run.line))
            store_was_read = True
            store.add_failure(run, snapshot, cause.findings or [Finding("error", cause.reason)])
        except Exception as error:
            log.warning("%s", error, exc_info=not isinstance(error, PipeschedError))
            post = replace(post, store=None)
    failure = Failure(
        line=run.line,
        at=run.now,
        reason=cause.reason,
        findings=cause.findings,
        in_force=in_force,
        store_was_read=store_was_read,
        nightly=run.kind == "nightly",
        timezone=run.settings.timezone,
        report=run.settings.report,
        folder=run.folder,
    )
    post.send(run, letter(run, "failure", _compose(failure), run.settings.mail.to))


def _compose(failure: Failure) -> EmailMessage:
    in_force = failure.in_force
    in_our_templates = replace(failure, folder=None, in_force=in_force and replace(in_force, folder=None))
    for each in (failure, in_our_templates):
        try:
            return compose_failure_mail(each)
        except Exception as error:
            log.warning("%s", error, exc_info=not isinstance(error, PipeschedError))
    message = EmailMessage()
    message["Subject"] = f"{' '.join(failure.line.split())}: no plan"
    standing = f"Plan {in_force.version} is still in force." if in_force else ""
    message.set_content("\n".join(filter(None, (failure.reason, *map(str, failure.findings), standing))))
    return message


def question(record: Record) -> str:
    return f"Put plan {record.version} of {' '.join(record.run.line.split())} in force?"


def summary(work: Path) -> str:
    """Where the report is, and the mail that the planners would get, as text."""
    message = message_from_bytes((work / "mail.eml").read_bytes(), policy=SMTP)
    text = message.get_body(("plain",))
    return f"Report: {work / 'report.html'}\n\n{text.get_content() if text else ''}"


def request_for(record: Record, work: Path, link: str) -> Documents:
    """Its text gives no orders, so that nobody runs the line by a plan that is not in force."""
    schedule = record.run.settings.schedule
    message = EmailMessage()
    message["Subject"] = f"Approval needed: {question(record)}"
    message.set_content(
        f"Plan {record.version} is not in force yet. Its report is attached.\n\n"
        f"Approve or reject it in Airflow within {schedule.approval_hours:g} hours:\n{link}\n"
    )
    report = (work / "report.html").read_text("utf-8")
    message.add_attachment(report, subtype="html", filename="proposal.html", cte="base64")
    return letter(record.run, "approval", message, schedule.approvers)
