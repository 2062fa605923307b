"""The stages as separate tasks, each of which may be killed, retried or cleared.

Nothing here knows Airflow. Slow imports wait for the task that needs them.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from pipesched._domain.errors import Cause, Finding, InputError, PipeschedError
from pipesched._files import write_files
from pipesched._ingest.sources.secrets import Connections
from pipesched._settings import Settings, load_settings
from pipesched._settings.sections import USUAL_CONNECTION
from pipesched._stages import solve
from pipesched._stages.inputs import in_a_hurry, pull, validate
from pipesched._stages.solve import Planning, ProgressLog
from pipesched._stages.workspace import Workspace
from pipesched._store import PlanRecord, Result, Run, Store, StoreError
from pipesched._store.records import RunKind

if TYPE_CHECKING:
    from pipesched._stages.post import Post
    from pipesched._stages.publish import Draft

log = logging.getLogger(__name__)

# A task that is cleared later than this would otherwise put a plan from old inputs in force.
_INPUTS_KEEP = timedelta(hours=6)
_ASKED = ("incident", "edit")  # runs that begin with a form


@dataclass(frozen=True)
class Warnings:
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Tasks:
    """One run of one line. Once its plan is stored, no task makes another."""

    case_folder: Path
    kind: RunKind
    work: Workspace
    store: Store
    secrets: Connections | None = None

    def record_incident(self, form: Mapping[str, object]) -> bool:
        """Whether the form asks for a new plan."""
        from pipesched._stages.incident import report_incident

        if not self._is_stored():
            folder, key = self.case_folder, self.work.run
            run = report_incident(
                folder, self._settings(), self.store, form, now=_now(), key=key, secrets=self.secrets
            )
            if run is None:
                return False
            self.work.put(replace(run, id=self.work.run))
        return True

    def record_edit(self, workbook: Path) -> None:
        from pipesched._stages.edit import edit_run

        if not self._is_stored():
            self.work.put(edit_run(Run.begin(self.case_folder, self._settings(), id=self.work.run), workbook))

    def pull(self) -> None:
        if not self._is_stored():
            self.work.drop(Warnings, Planning, Result)
            run = self._run_from_now()
            snapshot = pull(run, self.secrets)
            self.work.put_snapshot(snapshot)
            if (refusal := InputError(snapshot.findings)).temporary:
                raise refusal  # from this task, since a retry of `validate` would read nothing anew
            self.work.put(run)

    def validate(self) -> None:
        if not self._is_stored():
            self.work.drop(Warnings, Planning, Result)
            run = replace(self.work.get(Run), settings=self._settings())  # [inputs] is never written down
            inputs = validate(run, self.work.snapshot(), self.store)
            self.work.put(Warnings(inputs.findings))
            self.work.put(solve.prepare(inputs, self.store))

    def solve(self) -> None:
        """Needs the working folder alone: neither the store nor the case's files."""
        if not self.work.has(Result):
            self.work.put(solve.solve(self.work.get(Planning), ProgressLog()))

    def keep(self) -> PlanRecord:
        from pipesched._stages.publish import keep, render

        if record := self.store.record_of(self.work.run):
            documents = render(record)
        else:
            draft = self._draft()
            wait = draft.record.run.settings.schedule.approval
            record, documents = keep(draft, self.store, self._draft_again, wait=wait)
        write_files(self.work.folder, documents)
        report = self.work.folder / "report.html"
        log.info("%s: plan %s is stored. Report: %s", record.run.line, record.version, report)
        return record

    def awaiting_approval(self) -> PlanRecord | None:
        entry = self.store.plan_of(self.work.run)
        return (
            self.store.record_of(self.work.run)
            if entry and entry.status in ("waiting", "withdrawn")
            else None
        )

    def ask_for_approval(self, post: Callable[[], "Post"], link: str) -> None:
        """The plan can be approved without this mail, so its failure stops nothing."""
        from pipesched._stages.publish import request_for

        if record := self.awaiting_approval():
            try:
                post().send(record.run, request_for(record, self.work.folder, link))
            except PipeschedError as error:
                log.warning("%s", error)

    def release(self) -> None:
        if self.store.release(self.work.run) == "withdrawn":
            raise PipeschedError("A newer plan or incident came while this plan waited for approval.")

    def mail(self, post: "Post") -> None:
        record = self.store.record_of(self.work.run)
        if record is None:
            raise PipeschedError(
                f"{self.store.path} holds no plan of this run. Clear the run from `store` on."
            )
        documents = self._letters()
        if "mail.eml" not in documents:
            from pipesched._stages.publish import render

            documents = render(record)
        post.send_plan(record.run, documents)

    def tell_failure(self, post: "Post", cause: Cause) -> None:
        """A plan that came into force before the failure is mailed, not denied."""
        from pipesched._stages.publish import announce

        entry = snapshot = None
        with suppress(PipeschedError):
            entry = self.store.plan_of(self.work.run)
        if entry and entry.status in ("in force", "replaced"):
            try:
                self.mail(post)
            except StoreError:  # the plan's record cannot be read, but its mails may have been written
                if letters := self._letters():
                    post.send_plan(self.best_known_run(), letters)
                else:
                    announce(self.best_known_run(), post, cause)
            return
        with suppress(PipeschedError):
            snapshot = self.work.snapshot()
        announce(self.best_known_run(), post, cause, snapshot)

    def best_known_run(self) -> Run:
        """Where pipesched.toml itself is broken, the line's last run says who to tell, and how."""
        settings = Settings(name=self.case_folder.name, horizon_hours=1)
        try:
            settings = load_settings(self.case_folder)
        except PipeschedError:
            with suppress(PipeschedError):
                if last := self.store.last_run_in(self.case_folder):
                    settings = last.settings
            if settings.mail.connection == USUAL_CONNECTION:  # release 0.1.0 stored it where none was named
                mail = settings.mail.model_copy(update={"connection": None})
                settings = settings.model_copy(update={"mail": mail})
        return Run.begin(self.case_folder, settings, kind=self.kind, id=self.work.run)

    def _letters(self) -> dict[str, bytes]:
        return {path.name: path.read_bytes() for path in sorted(self.work.folder.glob("mail*.eml"))}

    def _is_stored(self) -> bool:
        if (record := self.store.record_of(self.work.run)) is None:
            return False
        log.info("This run has already stored plan %s. For a new plan, start a new run.", record.version)
        self.work.put(record.result)  # so that `solve` knows, also after a prune
        return True

    def _settings(self) -> Settings:
        settings = load_settings(self.case_folder)
        return in_a_hurry(settings, self.kind) if self.kind in _ASKED else settings

    def _run_from_now(self) -> Run:
        """By the clock, not by the DAG run's date: a run that starts late must not plan the past."""
        if self.kind in _ASKED:
            return replace(self.work.get(Run), settings=self._settings(), now=_now())
        return Run.begin(self.case_folder, self._settings(), kind=self.kind, id=self.work.run)

    def _draft(self) -> "Draft":
        from pipesched._stages.publish import Draft

        job, snapshot = self.work.get(Planning), self.work.snapshot()
        if _now() - job.run.now > _INPUTS_KEEP:
            log.info("The inputs were read at %s. Planning again from today's.", job.run.now)
            return self._draft_again()
        findings = self.work.get(Warnings).findings
        return Draft(
            PlanRecord(job.run, self.work.get(Result), snapshot.origins, findings, job.basis), snapshot
        )

    def _draft_again(self) -> "Draft":
        from pipesched._stages.pipeline import make_draft

        return make_draft(self._run_from_now(), self.store, secrets=self.secrets, on_progress=ProgressLog())


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
