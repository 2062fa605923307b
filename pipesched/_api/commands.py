"""The commands as functions. Each imports its stages when called, so that `import pipesched` is quick."""

from datetime import datetime
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Literal

from pipesched._domain.errors import Finding, InputError
from pipesched._domain.verdict import Verdict

StrPath = str | PathLike[str]
Aim = Literal["steady", "cheapest"]


def path_of(given: StrPath) -> Path:
    """No shell has expanded a ~ in it."""
    return Path(expanduser(given))  # noqa: PTH111 (pathlib's raises on Excel's lock files, ~$NAME.xlsx)


def plan(
    case: StrPath,
    out: StrPath,
    *,
    time_limit: float | None = None,
    work_limit: int | None = None,
    seed: int | None = None,
    aim: Aim | None = None,
    start_plan: StrPath | None = None,
    store: StrPath | None = None,
    send: bool = False,
    now: datetime | str | None = None,
) -> Verdict:
    """Plans a case, and writes plan.json, report.html, plan.xlsx and mail.eml into `out`.

    The keywords are the flags of `pipesched plan`. Bad input raises InputError.
    """
    from pipesched._settings import load_settings
    from pipesched._stages.inputs import clock, with_search
    from pipesched._stages.pipeline import make_plan, starting_from
    from pipesched._stages.solve import ProgressLog
    from pipesched._stages.verify import judge
    from pipesched._store import Run, Store

    settings = with_search(
        load_settings(path_of(case)), time_limit=time_limit, work_limit=work_limit, seed=seed, aim=aim
    )
    run = Run.begin(path_of(case), settings, now=clock(now, settings.timezone))
    run = starting_from(run, path_of(start_plan) if start_plan else None)
    kept = Store(path_of(store)) if store else None
    result = make_plan(run, kept, out=path_of(out), send=send, on_progress=ProgressLog()).result
    return judge(result.case, result.plan)


def check(case: StrPath, *, now: datetime | str | None = None) -> tuple[Finding, ...]:
    """Every error and warning about a case's inputs. With no error among them, it can be planned."""
    from pipesched._settings import load_settings
    from pipesched._stages.inputs import clock, pull, validate
    from pipesched._store import Run

    try:
        settings = load_settings(path_of(case))
        run = Run.begin(path_of(case), settings, now=clock(now, settings.timezone))
        return validate(run, pull(run), None).findings
    except InputError as error:
        return error.findings


def verify(case: StrPath, plan: StrPath, *, now: datetime | str | None = None) -> Verdict:
    """Replays a plan.json or plan.xlsx. A broken rule is in the verdict; a bad file raises InputError."""
    from pipesched._settings import load_settings
    from pipesched._stages.inputs import clock
    from pipesched._stages.verify import case_and_plan, judge

    settings = load_settings(path_of(case))
    return judge(
        *case_and_plan(path_of(case), settings, path_of(plan), clock(now, settings.timezone)), path_of(plan)
    )
