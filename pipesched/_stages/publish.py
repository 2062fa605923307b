"""Stage 4: replay the plan, render the files that people get, and only then keep it. Or say why not."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from email import message_from_bytes
from email.message import EmailMessage
from email.policy import SMTP
from pathlib import Path
from urllib.parse import quote

from pipesched import _mail, _report
from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import Cause, Finding, PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._forked import Forked
from pipesched._planfile import plan_to_json
from pipesched._replay import check_claims, replay
from pipesched._report import Failure, Publication, compose_failure_mail
from pipesched._stages.post import Post
from pipesched._store import PlanRecord, Run, Store

Documents = dict[str, bytes]  # by file name

log = logging.getLogger(__name__)

# A lost race means that another run has stored its plan, so even many runs at once all get a turn.
_MOST_TRIES = 20


def publication(record: PlanRecord) -> Publication:
    """Every figure in it comes from a replay of its own."""
    run, result = record.run, record.result
    running = 0 <= result.case.hour_of(run.now) < result.case.horizon
    return Publication(
        case=result.case,
        plan=result.plan,
        replay=replay(result.case, result.plan),
        made_at=run.now,
        acts_from=run.now if run.at and running and not run.given else run.at,
        version=record.version,
        parent=record.parent,
        summary=result.summary,
        findings=(*record.findings, *result.findings),
        alerts=result.findings,
        edit=result.edit,
        is_prorated=bool(result.allocation and result.allocation.cuts_nominations),
        origins=record.origins,
        incidents=tuple(i for i in result.ledger.incidents if i.end is None or i.end > result.case.start),
        changes=result.changes,
        comparison=result.comparison,
        drift=result.drift,
        search=run.settings.search,
        replan=run.settings.replan,
        report=run.settings.report,
        folder=run.folder,
        software=run.release,
    )


def checked(record: PlanRecord) -> Publication:
    """Refuses a plan that fails its replay. Nothing is stored or mailed before this has passed."""
    shown, run = publication(record), record.run
    if faults := (*shown.replay.faults, *check_claims(shown.plan, shown.replay)):
        listed = "\n".join(map(str, faults))
        raise PipeschedError(f"The plan for {run.line} fails its replay, so it is not used:\n{listed}")
    return shown


def render_given(shown: Publication) -> Documents:
    """A plan that is not in force gets no mail, and one that is invalid only the report."""
    if not shown.replay.valid:
        return {"report.html": _report.render_report(shown).encode()}
    others = Forked(lambda: (plan_to_json(shown.plan, shown.case), _report.render_workbook(shown)))
    files = others.fork().call()
    report, (plan, workbook) = _report.render_report(shown), files()
    return {"plan.json": plan.encode(), "report.html": report.encode(), "plan.xlsx": workbook}


def render(record: PlanRecord) -> Documents:
    shown, run = checked(record), record.run
    documents = render_given(shown)
    mail = _report.compose_mail(
        shown, report=documents["report.html"].decode(), workbook=documents["plan.xlsx"]
    )
    documents |= letter(run, "mail", mail, run.settings.mail.to)
    for station, subscribers in run.settings.mail.depots.items():
        if subscribers and station in shown.case.depots:
            name = f"mail-{quote(station, safe='')}"
            documents |= letter(run, name, _report.compose_depot_mail(shown, station), subscribers)
    if record.result.allocation:
        documents |= shipper_documents(run, shown.case, record.result.allocation, shown)
    return documents


def shipper_documents(
    run: Run, case: Case, allocation: Allocation, shown: Publication | None = None
) -> Documents:
    """The planners' table and each shipper's mail, which lists arrivals where there is a plan."""
    from pipesched._report.allocation import allocation_csv, shipper_mails

    documents = {"allocation.csv": allocation_csv(case, allocation)}
    for shipper, message, to in shipper_mails(case, allocation, run.settings, run.folder, shown):
        documents |= letter(run, f"mail-shipper-{quote(shipper, safe='')}", message, to)
    return documents


def letter(run: Run, name: str, message: EmailMessage, to: tuple[str, ...]) -> Documents:
    """The mail exactly as it is sent. Its Message-ID is the same however often it is made."""
    _mail.address(message, sender=run.settings.mail.sender, to=to, key=f"{run.id}/{name}", date=run.now)
    return {f"{name}.eml": message.as_bytes(policy=SMTP)}


@dataclass(frozen=True)
class Draft:
    """A solved plan that is not yet kept."""

    record: PlanRecord
    snapshot: Snapshot


def keep(
    draft: Draft, store: Store, again: Callable[[], Draft], *, wait: bool = False
) -> tuple[PlanRecord, Documents]:
    """Stores the plan once, and puts it in force unless it is to `wait` for approval.

    Where another plan or an incident reached the store first, `again` makes a plan that knows of it.
    """
    run = draft.record.run
    for _ in range(_MOST_TRIES):
        if stored := store.record_of(run.id):
            return stored, render(stored)
        basis, version = store.next_place(run.line)
        if basis != draft.record.basis:
            log.info("%s: a newer plan or incident has come meanwhile. Planning again from it.", run.line)
            draft = again()
            continue
        record = replace(draft.record, version=version)
        documents = render(record)
        if store.add_plan(record, draft.snapshot, wait=wait):
            return record, documents
    raise PipeschedError(f"{run.line}: other runs kept storing their plans first. The latest is in force.")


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


def question(record: PlanRecord) -> str:
    return f"Put plan {record.version} of {' '.join(record.run.line.split())} in force?"


def summary(work: Path) -> str:
    """Where the report is, and the mail that the planners would get, as text."""
    message = message_from_bytes((work / "mail.eml").read_bytes(), policy=SMTP)
    text = message.get_body(("plain",))
    return f"Report: {work / 'report.html'}\n\n{text.get_content() if text else ''}"


def request_for(record: PlanRecord, work: Path, link: str) -> Documents:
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
