"""Renders the templates in reports/, or a site's own in their place."""

import logging
import traceback
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import (
    BaseLoader,
    ChoiceLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    select_autoescape,
)
from jinja2.sandbox import SandboxedEnvironment

from pipesched._domain.verdict import money_in
from pipesched._report import verdict, wording
from pipesched._report.causes import by_cause
from pipesched._report.changes import run_text
from pipesched._report.operations import operations_in_brief
from pipesched._report.palette import Paint
from pipesched._report.publication import Publication
from pipesched._report.tanks import spell_text, tank_text
from pipesched._resources import resource_folder
from pipesched._settings.sections import ReportSettings

log = logging.getLogger(__name__)

_FILTERS = (wording.number, wording.signed, wording.percent, wording.duration, wording.listing)
_FUNCTIONS = (
    wording.count,
    wording.batch_label,
    wording.outage_phrase,
    wording.effect,
    wording.label,
    wording.incident_text,
    verdict.bound_text,
    verdict.comparison_in_brief,
    verdict.comparison_rows,
    verdict.drift_text,
    verdict.resume_fault_text,
    by_cause,
    operations_in_brief,
    run_text,
    spell_text,
    tank_text,
    money_in,
)


class Templates:
    """A fault in a site's template must not cost a night's plan: ours is used, and says so."""

    def __init__(self, settings: ReportSettings, case_folder: Path | None) -> None:
        own = case_folder / settings.templates if case_folder else None
        self._own = own if own and own.is_dir() else None
        self._site = _environment(SandboxedEnvironment, FileSystemLoader(self._own)) if self._own else None
        self._notice = ""
        if own and not self._own and settings.templates != ReportSettings().templates:
            self._fall_back(f"the folder {settings.templates} does not exist")

    @classmethod
    def of(cls, publication: Publication) -> "Templates":
        return cls(publication.report, publication.folder)

    def render(self, name: str, **context: Any) -> str:
        if self._site:
            try:
                return self._site.get_template(name).render(context, notice=self._notice)
            except Exception as error:  # a template's expressions can raise anything
                self._fall_back(f"{self._place_of(error) or name}: {error}")
        return _standard().get_template(name).render(context, notice=self._notice)

    def _fall_back(self, cause: str) -> None:
        self._notice = (
            f"The site's own templates could not be used ({cause}), so this is the standard layout."
        )
        log.warning("%s", self._notice)

    def _place_of(self, error: Exception) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if self._own in Path(frame.filename).parents]
        return f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""


@cache
def _standard() -> Environment:
    return _environment(Environment)


def _environment(kind: type[Environment], *first: BaseLoader) -> Environment:
    """A site's template reaches the one that it replaces as "pipesched/NAME"."""
    ours = FileSystemLoader(resource_folder("reports"))
    environment = kind(
        loader=ChoiceLoader([*first, ours, PrefixLoader({"pipesched": ours})]),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.globals |= {function.__name__: function for function in _FUNCTIONS}
    environment.globals["no_paint"] = Paint("#ffffff", "#000000")  # for a product that has left the case
    return environment
