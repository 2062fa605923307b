"""A study as separate tasks that take a form and end in a mail. Nothing here knows Airflow."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from email.message import EmailMessage
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from pipesched._domain.errors import PipeschedError
from pipesched._mail import Server
from pipesched._replan.clock import site_time
from pipesched._replan.records import Study, StudyKind
from pipesched._settings import Settings, load_settings
from pipesched._settings.mail import MailAddresses
from pipesched._stages.inputs import Secrets, with_search
from pipesched._stages.solve import ProgressLog
from pipesched._stages.study import finish_study, prepare_study, solve_scenario
from pipesched._stages.workspace import Workspace
from pipesched._store import Run, Store

log = logging.getLogger(__name__)

_ROWS_LISTED = 12


class StudyForm(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    line: str | None = None
    kind: StudyKind
    asset: str | None = None
    hours: float = Field(gt=0)
    mail_to: MailAddresses = ()
    times: int | None = Field(None, ge=1, le=100)
    time_limit: float | None = Field(None, gt=0)

    @field_validator("mail_to", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        return value.replace(",", " ").replace(";", " ").split() if isinstance(value, str) else value

    @classmethod
    def read(cls, form: Mapping[str, object]) -> "StudyForm":
        for key in sorted(form.keys() - cls.model_fields.keys()):
            hint = "".join(f" Did you mean {near}?" for near in get_close_matches(key, cls.model_fields, 1))
            raise PipeschedError(f"Unknown key {key!r}.{hint} The keys are: {', '.join(cls.model_fields)}.")
        try:
            return cls.model_validate({key: value for key, value in form.items() if value not in (None, "")})
        except ValidationError as error:
            faults = (
                f"{row['loc'][0]}: {row['msg'].removeprefix('Value error, ')}" for row in error.errors()
            )
            raise PipeschedError("\n".join(faults)) from None

    def laid_over(self, settings: Settings) -> Settings:
        wishes = {
            "window_slots": self.times,
            "stress_points": self.times,
            "scenario_seconds": self.time_limit,
        }
        rules = settings.replan.model_copy(update={key: value for key, value in wishes.items() if value})
        return with_search(settings, time_limit=self.time_limit).model_copy(update={"replan": rules})


@dataclass(frozen=True)
class StudyTasks:
    work: Workspace
    store: Store

    def prepare(
        self, folder: Path, form: Mapping[str, object], *, secrets: Secrets | None = None, most_scenarios: int
    ) -> list[str]:
        asked = StudyForm.read(form)
        settings = asked.laid_over(load_settings(folder))
        names = prepare_study(
            folder,
            settings,
            self.work.folder,
            kind=asked.kind,
            hours=asked.hours,
            asset=asked.asset or None,
            store=self.store,
            secrets=secrets,
            on_progress=ProgressLog(),
        )
        if len(names) > most_scenarios:
            raise PipeschedError(
                f"{len(names)} scenarios are more than {most_scenarios}. Try fewer start times."
            )
        self.work.put(Run.begin(folder, settings, id=self.work.run))
        return names

    def solve(self, name: str) -> None:
        """Needs the working folder alone."""
        solve_scenario(self.work.folder, name)

    def finish(
        self, form: Mapping[str, object], server_of: Callable[[str | None], Server | None], outbox: Path
    ) -> Path:
        """Reports on the scenarios that have a result before it fails for the others. Returns the report."""
        from pipesched._stages.post import Post
        from pipesched._stages.publish import letter

        study, report = finish_study(self.work.folder, self.work.folder), self.work.folder / "report.html"
        log.info("%s\nReport: %s", _ranking(study), report)
        if to := StudyForm.read(form).mail_to:
            run = self.work.get(Run)
            name = f"study-of-{len(study.results)}"  # a ranking with more scenarios is news
            post = Post(server_of(run.settings.mail.connection), outbox, self.store)
            post.send(run, letter(run, name, _mail(study, report), to))
        if study.failed:
            raise PipeschedError(_missing(study))
        return report


def _mail(study: Study, report: Path) -> EmailMessage:
    message = EmailMessage()
    message["Subject"] = " ".join(f"What if: {study.case.name}, {_question(study)}".split())
    message.set_content(f"{_ranking(study)}\n\nThe report is attached. The plan in force has not changed.\n")
    message.add_attachment(report.read_text("utf-8"), subtype="html", filename="study.html")
    return message


def _question(study: Study) -> str:
    if study.kind == "window":
        asset = next(iter([*(row.scenario for row in study.results), *study.failed])).asset
        return f"when to shut {asset} for {study.hours:g} h"
    return f"each source and segment out for {study.hours:g} h"


def _ranking(study: Study) -> str:
    case = study.case
    lines = [
        f"{case.name}: {_question(study)}, the {'best' if study.kind == 'window' else 'worst'} first.",
        f"With no outage, the cost is {study.base.cost.total:,.2f} ({case.currency}).",
        "",
    ]
    for place, row in enumerate(study.results[:_ROWS_LISTED], start=1):
        start = site_time(row.scenario.start, case.timezone)
        short = f", {row.outcome.short:,.2f} {case.volume_unit} short" if round(row.outcome.short, 2) else ""
        lines.append(f"{place}. {row.scenario.asset} from {start}: {row.outcome.cost.total:,.2f}{short}")
    if len(study.results) > _ROWS_LISTED:
        lines.append(f"The report ranks all {len(study.results)}.")
    return "\n".join([*lines, "", _missing(study)] if study.failed else lines)


def _missing(study: Study) -> str:
    return f"These scenarios gave no plan and are not ranked: {', '.join(row.name for row in study.failed)}."
