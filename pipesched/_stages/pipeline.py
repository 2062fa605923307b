"""The stages in one process: for a plan, or for an allocation among shippers alone."""

import logging
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from time import monotonic

from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import Cause, PipeschedError
from pipesched._files import check_writable, write_files
from pipesched._ingest.sources.secrets import Connections
from pipesched._mail import server_from_environment
from pipesched._shippers import allocate
from pipesched._solver.pool import standing_by
from pipesched._solver.solution import OnProgress
from pipesched._stages.inputs import Inputs, pull, validate
from pipesched._stages.post import Post
from pipesched._stages.publish import Draft, announce, keep, render, shipper_documents
from pipesched._stages.solve import prepare, solve
from pipesched._stages.verify import read_plan_lazily
from pipesched._store import PlanRecord, Run, Store

log = logging.getLogger(__name__)

# Reading that takes longer comes off the search, so that a run ends soon after its time limit.
_SECONDS_TO_READ = 5.0


def make_plan(
    run: Run,
    store: Store | None,
    *,
    out: Path,
    send: bool = False,
    dry_run: bool = False,
    on_progress: OnProgress | None = None,
) -> PlanRecord:
    """Writes the plan's files to `out`. With `send`, the planners get the plan, or why there is none."""
    began = monotonic()
    post = (
        Post(server_from_environment(), (store.folder if store else out) / "outbox", store) if send else None
    )

    def again() -> Draft:
        later = run.now + timedelta(seconds=round(monotonic() - began))
        return make_draft(replace(run, now=later), store, on_progress=on_progress)

    try:
        for folder in (out, *([store.folder] if store else [])):
            check_writable(folder)
        draft = make_draft(run, store, on_progress=on_progress)
        kept = keep(draft, store, again) if store and not dry_run else None
        record, documents = kept or (draft.record, render(draft.record))
    except PipeschedError as error:
        if post:
            _announce(run, post, error)
        raise
    try:
        write_files(out, documents)
    finally:  # the plan may be in force by now, so a full disk must not keep it from the planners
        if post:
            post.send_plan(run, documents)
    return record


def make_draft(
    run: Run,
    store: Store | None,
    *,
    secrets: Connections | None = None,
    on_progress: OnProgress | None = None,
) -> Draft:
    began = monotonic()
    with standing_by(run.settings.search):
        inputs = validate(run, pull(run, secrets), store)
        return draft_from(inputs, store, on_progress=on_progress, began=began)


def draft_from(
    inputs: Inputs, store: Store | None, *, on_progress: OnProgress | None = None, began: float | None = None
) -> Draft:
    """`began` is when the reading of the inputs did, by the monotonic clock."""
    job = prepare(inputs, store)
    result = solve(job, on_progress, late=monotonic() - began - _SECONDS_TO_READ if began else 0.0)
    record = PlanRecord(inputs.run, result, inputs.snapshot.origins, inputs.findings, job.basis)
    return Draft(record, inputs.snapshot)


def starting_from(run: Run, plan: Path | None) -> Run:
    """The same run, with a plan in a file as the search's start."""
    if plan is None:
        return run
    return replace(
        run, given_file=str(plan), given=read_plan_lazily(plan, lambda: validate(run, pull(run), None).case)
    )


def _announce(run: Run, post: Post, error: PipeschedError) -> None:
    try:
        announce(run, post, Cause.of(error))
    except PipeschedError as second:  # must not hide the first
        log.warning("%s", second)


def make_allocation(run: Run, *, out: Path | None, send: bool = False) -> tuple[Case, Allocation]:
    """Writes the table and the shippers' mails to `out`."""
    post = Post(server_from_environment(), out / "outbox") if send and out else None
    if out:
        check_writable(out)
    inputs = validate(run, pull(run), None)
    allocation = inputs.allocation or allocate(inputs.case, inputs.snapshot, run.settings.shippers)
    if not any(row.shipper for row in allocation.allotments):
        raise PipeschedError("No demand in the horizon names a shipper. Add the column shipper to demand.")
    if out:
        documents = shipper_documents(run, inputs.case, allocation)
        write_files(out, documents)
        if post:
            post.send(run, documents)
    return inputs.case, allocation
