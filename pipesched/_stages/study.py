"""A what-if study in three parts that share only a folder, so that any worker can take any scenario."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from email.message import EmailMessage
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from pipesched._domain.case import Case, site_time
from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Plan
from pipesched._files import write_files
from pipesched._ingest.sources.secrets import Connections
from pipesched._mail import Server
from pipesched._planfile import plan_to_json
from pipesched._replan.records import Scenario, ScenarioResult, Study, StudyKind
from pipesched._replan.study import (
    base_plan,
    check_study,
    first_free_hour,
    rank,
    run_scenario,
    stress_scenarios,
    window_scenarios,
)
from pipesched._settings import Settings, load_settings
from pipesched._settings.sections import MailAddresses, ReportSettings, SearchSettings
from pipesched._solver.solution import OnProgress
from pipesched._stages.inputs import pull, validate, with_search
from pipesched._stages.solve import ProgressLog, prepare
from pipesched._stages.workspace import Workspace
from pipesched._store import Run, Store
from pipesched._store.records import from_json, to_json

log = logging.getLogger(__name__)

_BRIEF = "study.json"

_MOST_AT_ONCE = 8  # unless [search] workers says more; each holds a model in memory
_SCRIPT = (
    "import sys, pathlib; from pipesched._stages.study import solve_scenario;"
    "solve_scenario(pathlib.Path(sys.argv[1]), sys.argv[2])"
)


_ROWS_LISTED = 12


@dataclass(frozen=True)
class _Brief:
    kind: StudyKind
    hours: float
    case: Case
    base: Plan
    scenarios: tuple[Scenario, ...]
    search: SearchSettings  # of one scenario
    report: ReportSettings
    folder: Path


def prepare_study(
    folder: Path,
    settings: Settings,
    work: Path,
    *,
    kind: StudyKind,
    hours: float,
    asset: str | None = None,
    store: Store | None = None,
    now: datetime | None = None,
    secrets: Connections | None = None,
    on_progress: OnProgress | None = None,
) -> list[str]:
    """Finds the base plan and names the scenarios. The store is only read."""
    if (kind == "window") != (asset is not None):
        need = "needs the asset to shut" if kind == "window" else "fails every asset in turn, so name none"
        raise PipeschedError(f"A {kind} study {need}.")
    run, rules = Run.begin(folder, settings, now=now), settings.replan
    request = prepare(validate(run, pull(run, secrets), store), store).request
    earliest = first_free_hour(request, rules, kind)
    check_study(request.case, hours, asset, earliest=earliest)
    case, base = base_plan(request, rules, settings.search, on_progress)
    if asset is None:
        scenarios = stress_scenarios(case, base, hours, points=rules.stress_points, earliest=earliest)
    else:
        scenarios = window_scenarios(case, base, asset, hours, slots=rules.window_slots, earliest=earliest)
    # Scenarios run side by side, so each takes one core.
    search = settings.search.model_copy(update={"time_limit": rules.scenario_seconds, "workers": 1})
    brief = _Brief(kind, hours, case, base, tuple(scenarios), search, settings.report, run.folder)
    for scenario in scenarios:  # a result of an earlier try answers another base plan
        _result_path(work, scenario.name).unlink(missing_ok=True)
    write_files(work, {_BRIEF: to_json(brief)})
    return [scenario.name for scenario in scenarios]


def solve_scenario(work: Path, name: str) -> None:
    """Does nothing where the result is already there."""
    brief, path = _brief(work), _result_path(work, name)
    scenario = next((scenario for scenario in brief.scenarios if scenario.name == name), None)
    if scenario is None:
        raise PipeschedError(f"{work / _BRIEF} has no scenario {name!r}.")
    if not path.exists():
        # Which results are in depends on timing, and a run with a work limit must repeat.
        shares = brief.kind == "window" and brief.search.work_limit is None
        others = _results(work, brief) if shares else []
        result = run_scenario(brief.case, brief.base, scenario, brief.search, others)
        write_files(path.parent, {path.name: to_json(result)})


def finish_study(work: Path, out: Path) -> Study:
    """Ranks the scenarios that have a result, and writes scenarios.json, their plans and report.html."""
    from pipesched._report import render_study

    brief = _brief(work)
    study = rank(brief.kind, brief.case, brief.base, brief.hours, brief.scenarios, _results(work, brief))
    plans = {f"plans/{row.scenario.name}.json": plan_to_json(row.plan, study.case) for row in study.results}
    listing = [_entry(row, path, study.case) for row, path in zip(study.results, plans, strict=True)]
    documents = {
        "scenarios.json": json.dumps(listing, indent=1) + "\n",
        "base.json": plan_to_json(brief.base, study.case),
        "report.html": render_study(study, settings=brief.report, folder=brief.folder),
    }
    write_files(out, documents | plans)
    return study


def _entry(result: ScenarioResult, plan: str, case: Case) -> dict[str, object]:
    scenario, zone = result.scenario, ZoneInfo(case.timezone)
    return {
        "asset": scenario.asset,
        "start": scenario.start.astimezone(zone).isoformat(),
        "end": scenario.end.astimezone(zone).isoformat(),
        "cost": result.outcome.cost.total,
        "short": result.outcome.short,
        "plan": plan,
    }


def _brief(work: Path) -> _Brief:
    path = work / _BRIEF
    if not path.exists():
        raise PipeschedError(f"{path} is missing. All workers of a study must share that folder.")
    return from_json(_Brief, path.read_text("utf-8"))


def _results(work: Path, brief: _Brief) -> list[ScenarioResult]:
    paths = (_result_path(work, scenario.name) for scenario in brief.scenarios)
    return [from_json(ScenarioResult, path.read_text("utf-8")) for path in paths if path.exists()]


def _result_path(work: Path, name: str) -> Path:
    return work / "results" / f"{name}.json"


def solve_on_local_cores(work: Path, names: Sequence[str], workers: int | None) -> bool:
    """False after Ctrl-C. A scenario that dies takes no other with it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    at_once = workers or min(cores, _MOST_AT_ONCE)
    log.info("Solving %d scenarios, %d at a time.", len(names), at_once)
    with ThreadPoolExecutor(at_once) as pool:
        running = {pool.submit(_solve, work, name): name for name in names}
        try:
            for number, future in enumerate(as_completed(running), start=1):
                problem = future.result()
                verdict = f"failed: {problem}" if problem else "solved"
                log.info("%d of %d: %s %s", number, len(names), running[future], verdict)
        except KeyboardInterrupt:
            pool.shutdown(cancel_futures=True)
            return False
    return True


def _solve(work: Path, name: str) -> str | None:
    # -P keeps the working directory, which may be anyone's, off the import path.
    command = [sys.executable, "-P", "-c", _SCRIPT, str(work), name]
    ended = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if ended.returncode == 0:
        return None
    return ended.stderr.strip().rpartition("\n")[2] or f"its process ended with status {ended.returncode}"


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
        self,
        folder: Path,
        form: Mapping[str, object],
        *,
        secrets: Connections | None = None,
        most_scenarios: int,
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
