"""Reads a plan that a user hands in, plan.json or plan.xlsx with edits, and judges it against a case."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.plan import Plan
from pipesched._domain.verdict import RunOut, Verdict
from pipesched._planfile import plan_from_json
from pipesched._replay import Fault, Replay, check_claims, name_batches, replay
from pipesched._report import (
    Publication,
    citing_rows,
    cost_of_workbook,
    find_spells,
    has_batch_edits,
    plan_from_workbook,
    start_of_workbook,
    turned_away,
)
from pipesched._settings import Settings
from pipesched._stages.inputs import pull, validate
from pipesched._store import Run

log = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
_WORKBOOK = b"PK\x03\x04"


def case_and_plan(folder: Path, settings: Settings, path: Path, now: datetime) -> tuple[Case, Plan]:
    """The case as its tables give it, from the plan's start if it names none."""
    run = Run.begin(folder, settings, now=now, start=None if settings.start else start_of(path))
    case = validate(run, pull(run), None).case
    return case, read_plan(path, case)


def citing(path: Path, case: Case) -> Callable[[Fault], str]:
    """How to word the faults of the plan in a file."""
    content = content_of(path)
    return citing_rows(content, str(path), case) if content.startswith(_WORKBOOK) else str


def judge(case: Case, plan: Plan, path: Path | None = None) -> Verdict:
    """`path` is the file that the plan was read from."""
    played = replay(case, plan)
    faults = (*played.faults, *check_claims(plan, played))
    return verdict_of(
        case, plan, replace(played, faults=faults), citing(path, case) if faults and path else str
    )


def as_given(run: Run, case: Case, plan: Plan, path: Path | None = None) -> Publication:
    """A plan that was made elsewhere, ready to be shown. A false claim counts among its replay's faults."""
    played = replay(case, plan)
    shown = Publication(case, plan, played, run.now, report=run.settings.report, folder=run.folder)
    if faults := (*played.faults, *check_claims(plan, played)):
        return replace(shown, replay=replace(played, faults=faults), cite=citing(path, case) if path else str)
    return replace(shown, plan=replace(name_batches(case, plan), cost=played.cost))


def verdict_of(case: Case, plan: Plan, played: Replay, cite: Callable[[Fault], str]) -> Verdict:
    short: dict[tuple[str, str], float] = {}
    for shortage in played.shortages:
        pair = shortage.station, shortage.product
        short[pair] = max(short.get(pair, 0.0), shortage.volume)
    return Verdict(
        faults=tuple(map(cite, played.faults)),
        cost=played.cost,
        lower_bound=plan.lower_bound,
        finish=case.time_at(played.finish),
        short=short,
        run_outs=tuple(
            RunOut(
                station=spell.station,
                product=spell.product,
                start=case.time_at(spell.since),
                end=None if spell.until is None else case.time_at(spell.until),
                most_owed=spell.most_owed,
            )
            for spell in find_spells(case, played)
        ),
        turned_away=turned_away(case, played),
    )


def read_plan(path: Path, case: Case) -> Plan:
    """On the case's clock."""
    return read_plan_lazily(path, lambda: case).on_clock(case.start)


def read_plan_lazily(path: Path, case: Callable[[], Case]) -> Plan:
    """On its own clock. Reading a case takes seconds, and only a workbook needs it."""
    content = content_of(path)
    if content.startswith(_WORKBOOK):
        if has_batch_edits(content, str(path)):
            log.warning(
                "warning: %s: changes to the sheet Batches count only if you run `pipesched edit`.", path
            )
        return plan_from_workbook(content, str(path), case())
    return _from_json(content, path)


def start_of(path: Path) -> datetime | None:
    """Where a case names no start, its plan's holds."""
    content = content_of(path)
    if content.startswith(_WORKBOOK):
        return start_of_workbook(content, str(path))
    return _from_json(content, path).start


def cost_before_edits(path: Path) -> float | None:
    """What a workbook's plan cost when it was written. A plan.json has no such figure."""
    content = content_of(path)
    if content.startswith(_WORKBOOK):
        return cost_of_workbook(content, str(path))
    return None


def content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise _refusal(path, f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise _refusal(path, f"is larger than the limit of {MAX_BYTES:,} bytes")
    return content


def _from_json(content: bytes, path: Path) -> Plan:
    try:  # PowerShell's `>` writes UTF-16
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise _refusal(path, "is neither JSON in UTF-8 nor an .xlsx workbook") from None
    return plan_from_json(text, str(path))


def _refusal(path: Path, message: str) -> InputError:
    return InputError([Finding("error", message, file=str(path))])
