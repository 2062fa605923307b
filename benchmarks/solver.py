"""Plans cases with today's code and with the first release, and prints a Markdown table.

    python -m benchmarks.solver [--aim AIM] [--baselines] [--time-limit SECONDS] [--seeds N] [CASE ...]

A case is an example, a shape of the generator (shape:NAME), a case folder, or a folder of case folders. The
exit status is 1 if today's code misses a target, or if any run crashes or makes an invalid plan.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from statistics import median_high
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.generator import generate
from benchmarks.shapes import SHAPES
from pipesched._ingest import read_case, write_case
from pipesched._planfile import plan_from_json
from pipesched._replay import replay

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "ad143cf"
NEAR = 1.002  # the first release's cost, in five times as long, may be exceeded by this much
MOST_MEGABYTES = 1000
SEEDS_THAT_MUST_PASS = 0.95
HEADINGS = "Case|Limit (s)|Target|Cost|Bound|Gap|No shortage (s)|Best (s)|Steps|Changes|Peak MB|First release"


@dataclass(frozen=True)
class Target:
    """What a run must reach."""

    seconds: float = 30
    cost: float = inf
    no_shortage_by: float = inf  # seconds
    gap: float = inf
    changes: float = inf  # where this is set: also no run-out, and at most one step in 50 is brief


TARGETS = {
    "paper": Target(10, 8_250, 10),
    "paper-maintenance": Target(10, 8_250, 10),
    "paper-trucks": Target(10, 9_746, 10),
    "week": Target(6, 359_802 * NEAR, 6),
    "min-rates": Target(12, 314_366 * NEAR, 12),
    "two-source": Target(24, 542_957 * NEAR, 24),
    "branched": Target(24, 655_657 * NEAR, 24),
    "month": Target(24, 1_625_154 * NEAR, 24),
    "large": Target(60, 967_013 * NEAR, 20),
}
STEADY_TARGETS = {  # 3% under the cost of a fixed cycle of the products, with half its changes
    "week": Target(30, 379_600, 30, changes=75),
    "two-source": Target(120, 615_100, 120, changes=189),
    "month": Target(120, 1_680_600, 120, changes=444),
}
LONG_TARGETS = {"large": Target(300, gap=0.04)}  # run with the baselines, as they take as long
MILP_TARGETS = {  # the paper's own plan, and a fixed cycle of the products
    "paper-maintenance": Target(60, 8_848),
    "week": Target(120, 391_345),
    "month": Target(300, 1_732_621),
}


@dataclass(frozen=True)
class Entry:
    """One row of the table."""

    name: str
    folder: Path
    target: Target
    formulation: str = "auto"


class CrashError(Exception):
    """A run ended with no answer, or with a plan that the replay rejects."""


def plan_with(code: Path, entry: Entry, **settings: object) -> dict[str, Any]:
    """Plan in a process of its own with the package under `code`. Today's replay prices the plan."""
    settings |= {"time_limit": entry.target.seconds, "formulation": entry.formulation, "workers": 2}
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("one_run.py"), entry.folder, json.dumps(settings)],
        env=os.environ | {"PYTHONPATH": str(code)},
        cwd=code,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise CrashError(done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}")
    run: dict[str, Any] = json.loads(done.stdout)
    if "plan" in run:
        case = read_case(entry.folder)
        plan = plan_from_json(run["plan"], entry.name)
        result = replay(replace(case, start=plan.start), plan)
        if not result.valid:
            raise CrashError(f"invalid plan: {result.faults[0]}")
        run |= {"cost": result.cost.total, "bound": plan.lower_bound or 0.0, "steps": len(plan.steps)}
        run |= {"changes": result.changes, "run_outs": result.run_outs}
        run["brief"] = sum(step.end - step.start < 5 / 60 for step in plan.steps)
        run["gap"] = 1 - run["bound"] / run["cost"] if run["cost"] else 0.0
    return run


def misses(run: dict[str, Any], target: Target) -> list[str]:
    if "refused" in run:
        return [run["refused"]] if target.cost < inf else []
    no_shortage = inf if run["no_shortage"] is None else run["no_shortage"]
    checks = {
        f"costs {run['cost']:,.0f}": run["cost"] > target.cost + 0.5,
        f"has a gap of {run['gap']:.1%}": run["gap"] > target.gap,
        f"has {run['changes']} changes": run["changes"] > target.changes,
        f"has {run['run_outs']} run-outs": run["run_outs"] and target.changes < inf,
        f"has {run['brief']} brief steps": 50 * run["brief"] > run["steps"] and target.changes < inf,
        f"is still short after {target.no_shortage_by:g} s": no_shortage > target.no_shortage_by,
        f"takes {run['megabytes']:.0f} MB": run["megabytes"] > MOST_MEGABYTES,
    }
    return [words for words, missed in checks.items() if missed]


def measure(entry: Entry, arguments: argparse.Namespace, release: Path | None) -> tuple[list[str], list[str]]:
    """The table's row, which is of the seed with the median cost, and what was missed."""
    seeds, target = range(arguments.seed, arguments.seed + arguments.seeds), entry.target
    runs = [plan_with(ROOT, entry, seed=seed, aim=arguments.aim) for seed in seeds]
    missed = [found for run in runs if (found := misses(run, target))]
    passes = len(runs) - len(missed) >= SEEDS_THAT_MUST_PASS * len(runs)
    middle = median_high(run.get("cost", inf) for run in runs)
    run = next(run for run in runs if run.get("cost", inf) == middle)
    row = [f"{target.seconds:g}", f"{target.cost:,.0f}" if target.cost < inf else ""]
    if "refused" in run:
        row += [run["refused"], *[""] * 7]
    else:
        row += [f"{run['cost']:,.0f}", f"{run['bound']:,.0f}", f"{run['gap']:.1%}"]
        row += ["never" if run["no_shortage"] is None else f"{run['no_shortage']:.1f}", f"{run['best']:.1f}"]
        row += [f"{run['steps']}", f"{run['changes']}", f"{run['megabytes']:.0f}"]
        if arguments.out:
            arguments.out.mkdir(parents=True, exist_ok=True)
            (arguments.out / f"{entry.folder.name}.{entry.formulation}.json").write_text(run["plan"], "utf-8")
    if release and entry.formulation == "auto":
        # Today's examples may have settings that it does not know.
        own = (
            release / "examples" / entry.name
            if entry.name in TARGETS and ROOT in entry.folder.parents
            else entry.folder
        )
        old = plan_with(release, replace(entry, folder=own), seed=arguments.seed)
        row.append(old.get("refused") or f"{old['cost']:,.0f}")
    return row, [] if passes else [f"{', '.join(missed[0])} ({len(missed)} of {len(runs)} seeds)"]


def entries(name: str, arguments: argparse.Namespace, scratch: Path) -> Iterator[Entry]:
    if name.startswith("shape:"):
        case, cycle = generate(name.removeprefix("shape:"), arguments.seed)
        write_case(case, folder := scratch / name.removeprefix("shape:"))
        found = [Entry(name, folder, Target(cost=replay(case, cycle).cost.total))]
    elif name in TARGETS:
        steady = STEADY_TARGETS.get(name, Target(5 * TARGETS[name].seconds))
        found = [
            Entry(name, ROOT / "examples" / name, steady if arguments.aim == "steady" else TARGETS[name])
        ]
    else:
        files = sorted([*Path(name).glob("pipesched.toml")] or Path(name).glob("*/pipesched.toml"))
        found = [Entry(file.parent.name, file.parent.resolve(), Target()) for file in files]
        if not found:
            raise SystemExit(f"{name} is no example or shape, and no folder with cases in it.")
    for entry in found:
        yield entry
        if arguments.baselines:
            plain = Target(entry.target.seconds)
            yield replace(entry, formulation="milp", target=MILP_TARGETS.get(name, plain))
            yield replace(entry, formulation="paper", target=plain)
            yield from (replace(entry, target=long) for key, long in LONG_TARGETS.items() if key == name)


def unpack_release(folder: Path) -> Path:
    done = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(
            f"Commit {FIRST_RELEASE} is not in this clone. Fetch it, or pass --no-first-release."
        )
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    names = [*TARGETS, *(f"shape:{name}" for name in SHAPES)]
    parser.add_argument("cases", nargs="*", metavar="CASE", help="a folder, or\n" + "\n".join(names))
    parser.add_argument("--aim", choices=("cheapest", "steady"), default="cheapest")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--seeds", type=int, default=1, help="how many; 19 in 20 must meet the target")
    parser.add_argument("--baselines", action="store_true", help="also the MILP alone, and the paper's model")
    parser.add_argument("--no-first-release", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder for the plans")
    parser.add_argument("--time-limit", type=float, help="seconds, in place of each case's own")
    arguments, failures = parser.parse_args(words), []
    headings = HEADINGS.split("|")
    with TemporaryDirectory() as scratch:
        release = None if arguments.no_first_release else unpack_release(Path(scratch, "release"))
        every = [
            row for name in arguments.cases or TARGETS for row in entries(name, arguments, Path(scratch))
        ]
        print("|", " | ".join(headings), "|\n|" + "---|" * len(headings))
        for entry in every:
            if arguments.time_limit:
                entry = replace(entry, target=replace(entry.target, seconds=arguments.time_limit))
            label = entry.name if entry.formulation == "auto" else f"{entry.name}, {entry.formulation} alone"
            try:
                row, missed = measure(entry, arguments, release)
            except CrashError as error:
                row, missed = ["", "", "crashed"], [f"crashed: {error}"]
            print("|", " | ".join([label, *row, *[""] * (len(headings) - 1 - len(row))]), "|", flush=True)
            failures += [f"{label} {words}" for words in missed]
    for failure in failures:
        print("Missed:", failure, file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
