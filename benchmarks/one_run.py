"""Plans one case folder with whichever release is on the path, and prints the result as JSON.

    python benchmarks/one_run.py FOLDER SETTINGS_AS_JSON

Only two errors are an answer: a case that the first release cannot read, and one that the paper's
formulation cannot express. Any other is a crash.
"""

import json
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil

import pipesched
from pipesched._domain.errors import InputError, PipeschedError
from pipesched._ingest import read_case
from pipesched._planfile import plan_to_json
from pipesched._settings import SearchSettings  # where the first release has it too

IS_FIRST_RELEASE = (Path(pipesched.__file__).parent / "_search" / "solve.py").exists()


class PeakMemory:
    """Of this process and its workers together, sampled at each report of progress."""

    def __init__(self) -> None:
        self.bytes = 0

    def __call__(self, _: object) -> None:
        own = psutil.Process()
        with suppress(psutil.Error):
            self.bytes = max(self.bytes, sum(each.memory_info().rss for each in (own, *own.children())))


def run(folder: Path, settings: SearchSettings) -> dict[str, object]:
    solve = import_module("pipesched._search" if IS_FIRST_RELEASE else "pipesched._solver").solve
    try:
        case, memory = read_case(folder), PeakMemory()
        solution = solve(case, settings, on_progress=memory)
    except PipeschedError as error:
        if IS_FIRST_RELEASE and isinstance(error, InputError):
            return {"refused": "cannot read"}
        if settings.formulation == "paper" and "cannot express" in str(error):
            return {"refused": "cannot express"}
        raise
    return {
        "plan": plan_to_json(solution.plan, case),
        "no_shortage": solution.summary.seconds_to_no_shortage,
        "best": solution.summary.seconds_to_best,
        "megabytes": memory.bytes / 1e6,
    }


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]), SearchSettings(**json.loads(sys.argv[2])))))
