"""A case folder that is planned in an instant.

    S --P1 (100 of A)--> E

E orders 100 of A and 50 of B, so the best plan pumps 150 of B, at 2 a unit, behind one interface at 10.
"""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from pipesched._forked import Forked
from pipesched._settings import load_settings
from pipesched._solver import solve
from pipesched._store import Run
from pipesched._validate.suites import run_suites

BEST_COST = 150 * 2 + 10
PLANNER = "planner@example.com"

_TABLES = {
    "segments": "segment,from,to,volume\nP1,S,E,100\n",
    "sources": "station,max_rate\nS,10\n",
    "depots": "station\nE\n",
    "products": "product\nA\nB\n",
    "interfaces": "ahead,behind,cost\nA,B,10\nB,A,10\n",
    "pumping_costs": "station,product,cost\nS,A,3\nS,B,2\n",
    "linefill": "segment,position,product,volume\nP1,1,A,100\n",
    "supply": "station,product,volume\nS,A,1000\nS,B,1000\n",
    "demand": "station,product,volume,penalty\nE,A,100,1000\nE,B,50,1000\n",
}
BAD_DEMAND = "station,product,volume,penalty\nE,A,-5,1000\nNowhere,B,50,1000\n"


def write_line(
    folder,
    *,
    top="start = 2027-01-04T00:00:00",
    search='aim = "cheapest"\nwork_limit = 1',
    mail="",
    more="",
    **tables,
):
    """`top`, `search` and `mail` are lines of pipesched.toml; `more` holds whole sections."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "pipesched.toml").write_text(
        f'name = "{folder.name.title()} line"\nhorizon_hours = 48\n{top}\n'
        f"[search]\nworkers = 1\n{search}\n"
        f"[mail]\nattempts = 1\n{mail or f'to = {[PLANNER]}'}\n{more}\n"
    )
    for name, text in (_TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def run_of(folder, **asked):
    return Run.begin(folder, load_settings(folder), **asked)


_REMEMBERED = {}


@contextmanager
def remembering():
    """Great Expectations and the search take seconds, so a process asks them the same thing only once."""
    with (
        patch("pipesched._validate._suites", Forked(_run_suites)),
        patch("pipesched._replan.revise.solve", _solve),
    ):
        yield


def _run_suites(folder, snapshot, timezone):
    if (folder / "expectations").exists():
        return run_suites(folder, snapshot, timezone)
    return _once((snapshot.tables, snapshot.findings), lambda: run_suites(folder, snapshot, timezone))


def _solve(case, settings, *, on_progress=None, **asked):
    search = partial(solve, case, settings, on_progress=on_progress, **asked)
    if not settings.work_limit:
        return search()
    return _once((case, settings.model_dump(exclude={"time_limit"}), asked), search)


def _once(question, answer):
    key = repr(question)
    if key not in _REMEMBERED:
        _REMEMBERED[key] = answer()
    return _REMEMBERED[key]
