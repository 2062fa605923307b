"""Stage 4: replay the plan, render the files that people get, and only then keep it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from email.message import EmailMessage
from email.policy import SMTP
from urllib.parse import quote

from pipesched import _mail, _report
from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.snapshot import Snapshot
from pipesched._planfile import plan_to_json
from pipesched._replay import check_claims, replay
from pipesched._report import Publication
from pipesched._store import Record, Run, Store

Documents = dict[str, bytes]  # by file name

log = logging.getLogger(__name__)

# A lost race means that another run has stored its plan, so even many runs at once all get a turn.
_MOST_TRIES = 20


def publication(record: Record) -> Publication:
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


def checked(record: Record) -> Publication:
    """Refuses a plan that fails its replay. Nothing is stored or mailed before this has passed."""
    shown, run = publication(record), record.run
    if faults := (*shown.replay.faults, *check_claims(shown.plan, shown.replay)):
        listed = "\n".join(map(str, faults))
        raise PipeschedError(f"The plan for {run.line} fails its replay, so it is not used:\n{listed}")
    return shown


def render_given(shown: Publication) -> Documents:
    """A plan that is not in force gets no mail, and one that is invalid only the report."""
    report = {"report.html": _report.render_report(shown).encode()}
    if not shown.replay.valid:
        return report
    plan = plan_to_json(shown.plan, shown.case).encode()
    return {"plan.json": plan, **report, "plan.xlsx": _report.render_workbook(shown)}


def render(record: Record) -> Documents:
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
    from pipesched._shippers.documents import allocation_csv, shipper_mails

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

    record: Record
    snapshot: Snapshot


def keep(
    draft: Draft, store: Store, again: Callable[[], Draft], *, wait: bool = False
) -> tuple[Record, Documents]:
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
