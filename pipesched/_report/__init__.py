"""What people read: the mail, the HTML report, the workbook and the studies' rankings."""

from pipesched._report.mail import compose_depot_mail, compose_failure_mail, compose_mail
from pipesched._report.page import render_report
from pipesched._report.publication import Failure, Publication
from pipesched._report.study import render_study
from pipesched._report.tanks import find_spells, turned_away
from pipesched._report.unheld import ruled_out, unheld_reasons
from pipesched._report.workbook.batches import batches_from_workbook, has_batch_edits
from pipesched._report.workbook.read import (
    citing_rows,
    cost_of_workbook,
    plan_from_workbook,
    start_of_workbook,
)
from pipesched._report.workbook.write import render_workbook

__all__ = [
    "Failure",
    "Publication",
    "batches_from_workbook",
    "citing_rows",
    "compose_depot_mail",
    "compose_failure_mail",
    "compose_mail",
    "cost_of_workbook",
    "find_spells",
    "has_batch_edits",
    "plan_from_workbook",
    "render_report",
    "render_study",
    "render_workbook",
    "ruled_out",
    "start_of_workbook",
    "turned_away",
    "unheld_reasons",
]
