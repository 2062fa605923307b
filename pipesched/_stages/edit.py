"""What a run does differently when it starts from a workbook whose Batches sheet a planner has edited."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding, InputError, PipeschedError
from pipesched._replan.edit.retime import retime
from pipesched._replan.edit.wishes import BatchSheet
from pipesched._replan.records import Request, Revision
from pipesched._replay import Replay
from pipesched._report import batches_from_workbook, ruled_out, start_of_workbook, unheld_reasons
from pipesched._settings import Settings
from pipesched._solver.solution import OnProgress
from pipesched._stages.verify import content_of
from pipesched._store import Basis, Run


def edit_run(run: Run, workbook: Path) -> Run:
    """Over the workbook's own horizon, so that the edit is all that changes."""
    content = content_of(workbook)
    start = start_of_workbook(content, str(workbook))
    if start is None:
        raise _refusal(workbook, "does not say when its plan starts; edit a plan.xlsx that pipesched wrote")
    if run.settings.start and abs((run.settings.start - start).total_seconds()) > 1:
        raise _refusal(workbook, "holds a plan that starts at another time than the case")
    return replace(run, kind="edit", start=None if run.settings.start else start, given_file=str(workbook))


def read_sheet(run: Run, case: Case, basis: Basis) -> BatchSheet:
    """An edit of any plan but the one in force would silently undo what has come since."""
    workbook = Path(run.given_file or "")
    sheet = batches_from_workbook(content_of(workbook), str(workbook), case)
    if basis.parent is not None and sheet.version != basis.parent:
        origin = f"plan {sheet.version}" if sheet.version else "no stored plan"
        advice = "Edit that plan's workbook, which `pipesched report --store` writes"
        raise _refusal(workbook, f"comes from {origin}, but plan {basis.parent} is in force. {advice}")
    return sheet


def keep_edit(
    request: Request, sheet: BatchSheet, settings: Settings, on_progress: OnProgress | None
) -> Revision:
    """A plan that misses what the planner has just asked for is of no use, and must not come into force."""
    revision = retime(request, sheet, settings, on_progress, vet=partial(_refuse_missed, ruled_out))
    _refuse_missed(unheld_reasons, revision.case, revision.solution.replay)
    return revision


def _refuse_missed(
    reasons: Callable[[Case, Replay], Iterable[tuple[str, str]]], case: Case, played: Replay
) -> None:
    asked = {row.name for row in case.firm_batches if row.edited}
    asked |= {row.batch for row in case.firm_deliveries if row.edited}
    if missed := [why for name, why in reasons(case, played) if name in asked]:
        raise PipeschedError("\n".join(["The edit cannot be kept, so the plan stays as it was.", *missed]))


def _refusal(workbook: Path, message: str) -> InputError:
    return InputError([Finding("error", message, file=str(workbook))])
