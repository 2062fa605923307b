"""pipesched_edit: puts in force the plan that keeps a planner's changes to the Batches sheet."""

from pathlib import Path
from typing import Any

from airflow.sdk import DAG, get_current_context, task

from pipesched._domain.errors import PipeschedError
from pipesched.airflow._form import filled_in, line_field, optional
from pipesched.airflow._line import default_args, named_line, plan_line
from pipesched.airflow._running import EDIT_DAG, running
from pipesched.airflow._site import Site

_FOLDER, _USUAL = "edits", "plan.xlsx"
_GUIDE = f"""
Change the sheet **Batches** in the workbook of the plan in force, save it in the line's folder `{_FOLDER}`,
and press **Trigger**. The new plan comes by mail, with what the edit costs and whom it leaves short.
"""


def edit_dag() -> DAG:
    site = Site.from_environment()
    hint = f"Its name in the line's folder `{_FOLDER}`. Blank is {_USUAL}."
    with DAG(
        EDIT_DAG,
        description="Keep the edits of a workbook's Batches sheet, re-time all else, and mail the new plan.",
        doc_md=_GUIDE,
        schedule=None,
        is_paused_upon_creation=False,  # a paused DAG would take the edit and never run
        params={"line": line_field(site), "workbook": optional("string", "Workbook", hint)},
        default_args=default_args(site),
        tags={"pipesched"},
    ) as dag:

        @task
        def record(folder: str) -> None:
            form = filled_in(get_current_context())
            with running(folder) as tasks:
                if unknown := form.keys() - {"line", "workbook"}:
                    raise PipeschedError(
                        f"Unknown keys: {', '.join(sorted(unknown))}. Use `line` and `workbook`."
                    )
                tasks.record_edit(_workbook(Path(folder), str(form["workbook"] or _USUAL)))

        folder: Any = named_line()
        plan_line(site, folder, record(folder), is_urgent=True)
    return dag


def _workbook(case: Path, name: str) -> Path:
    """A name alone, so that the form reaches no other file of the worker's."""
    if Path(name).name != name or not name.isprintable():
        raise PipeschedError(f"{name!r} is not a plain file name. Save the workbook in the folder {_FOLDER}.")
    return (case.parent if case.is_file() else case) / _FOLDER / name
