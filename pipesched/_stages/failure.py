"""Tells the planners that a run gave no plan, why, and which plan is still in force.

This mail goes out whatever else is broken: the store, a site's templates, or our own.
"""

import logging
from dataclasses import replace
from email.message import EmailMessage

from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._report import Failure, Publication, compose_failure_mail
from pipesched._stages.cause import Cause
from pipesched._stages.post import Post
from pipesched._stages.publish import letter, publication
from pipesched._store import Run

log = logging.getLogger(__name__)


def announce(run: Run, post: Post, cause: Cause, snapshot: Snapshot | None = None) -> None:
    in_force: Publication | None = None
    if store := post.store:
        try:
            if store.in_force(run.line):
                in_force = publication(store.record(run.line))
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
