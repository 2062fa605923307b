"""The fields of a DAG's form, the names that they suggest, and what was filled in."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from airflow.sdk import Param

from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._files import write_files
from pipesched.airflow._site import Site


def line_field(site: Site) -> Param:
    """Not a drop-down: the REST API would refuse a line that came after the DAG file was last read."""
    names = [line.folder.name for line in site.lines()]
    hint = (
        f"One of: {', '.join(names)}." if len(names) > 1 else f"Leave it blank: {names[0]} is the only line."
    )
    return optional("string", "Line", hint, examples=names)


def suggested(site: Site, kind: Literal["assets", "products"]) -> dict[str, Any]:
    """Keywords for `optional`. Any other text is still taken."""
    names = _noted_names(site, kind)
    return {"examples": names} if names else {}


def optional(kind: str, title: str, description: str, **schema: Any) -> Param:
    return Param(None, type=["null", kind], title=title, description=description, **schema)


def choice(title: str, description: str, labels: dict[str, str], **schema: Any) -> Param:
    """The first is the default."""
    values = list(labels)
    schema |= {"type": "string", "enum": values, "values_display": labels}
    return Param(values[0], title=title, description=description, **schema)


def filled_in(context: Any) -> dict[str, object]:
    """With the keys that the form lacks: Airflow lets a misspelt one through, and we must not."""
    return {**context["params"], **(context["dag_run"].conf or {})}


def note_names(site: Site, folder: Path, case: Case) -> None:
    """With every plan, for the forms to suggest, since parsing a DAG must not read tables."""
    names = {"assets": [*case.segments, *case.network.stations], "products": list(case.products)}
    path = _path(site, folder)
    with suppress(PipeschedError):  # a form works without them
        write_files(path.parent, {path.name: json.dumps(names)})


def _noted_names(site: Site, kind: Literal["assets", "products"]) -> list[str]:
    names: set[str] = set()
    for line in site.lines():
        with suppress(OSError, ValueError, LookupError, TypeError):
            names.update(map(str, json.loads(_path(site, line.folder).read_bytes())[kind]))
    return sorted(names)


def _path(site: Site, folder: Path) -> Path:
    return site.runs / "names" / f"{sha256(bytes(folder)).hexdigest()[:16]}.json"
