"""The inner loop of simulated annealing, and the one door into the compiled code."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from hashlib import sha256
from math import log
from pathlib import Path
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba.core import event

from pipesched._solver.annealing.editing import Editor, Menu, between, chance, clear_gaps, pick, take_back
from pipesched._solver.annealing.moves import aim_at, make_move
from pipesched._solver.problem import TRACE
from pipesched._solver.simulation.evaluator import evaluate
from pipesched._solver.simulation.layout import (
    NEVER,
    History,
    Ledger,
    Line,
    Pumping,
    Records,
    Running,
    Trace,
    inlined,
)
from pipesched._solver.steering import STEEPNESS, UNSEEN

# `first` and `last` bound the hours of the moves. `gained` is what they seemed to save, and `unforeseen` the
# cost that only whole runs showed.
CHAIN = np.dtype(
    [(name, "i8") for name in ("seed", "moves", "work")]
    + [(name, "f8") for name in ("temperature", "first", "last", "cost", "breach", "gained", "unforeseen")],
    align=True,
)
RETRACE = 6  # accepted moves for each day of the horizon, after which the whole is run again
AIMED = 0.35  # the share of moves made where some stock is in trouble


class Notes(NamedTuple):
    chain: Records  # one CHAIN
    pains: Records  # by account and mark, of the last whole run
    scratch_pains: Records
    left_at: Records  # by track


@inlined
def _place(line: Line, ledger: Ledger, trace: Trace, notes: Notes) -> tuple[int, float, int]:
    """The segment, the hour and the product of the next move."""
    chain = notes.chain[0]
    link, hour = pick(line.segments), between(chain.first, chain.last)
    if chance(AIMED) and len(ledger.accounts):
        worst, account, mark = 0.0, 0, 0
        for _ in range(24):
            one, when = pick(len(ledger.accounts)), pick(len(line.periods) + 1)
            if abs(notes.pains[one, when]) > worst and line.periods[max(when - 1, 0)].end > chain.first:
                worst, account, mark = abs(notes.pains[one, when]), one, when
        if worst > 0:
            aimed = aim_at(line, ledger, trace, account, line.periods[min(mark, len(line.periods) - 1)].end)
            if chain.first <= aimed[1] <= chain.last:
                return aimed[0], aimed[1], ledger.accounts[account].product
    return link, hour, pick(len(line.products))


def _build(digest: str) -> Callable[..., Any]:
    """Numba's cache sees changes to this file alone. The digest of the others is made part of its key."""

    def anneal(
        line: Line,
        ledger: Ledger,
        pumping: Pumping,
        now: Running,
        past: History,
        trace: Trace,
        editor: Editor,
        menu: Menu,
        notes: Notes,
    ) -> int:
        """Try so many moves at one temperature, and leave the trace and the exact cost of the result."""
        chain, edit, controls = notes.chain[0], editor.edit[0], editor.controls
        np.random.seed(chain.seed)
        chain.work, chain.gained = 0, 0.0
        tried, fresh, full = 0, 0.0, Trace(trace.steps, trace.hours, trace.cells[:0])
        while True:
            whole = fresh <= 0 or tried >= chain.moves
            kind, to_beat, span = 0, NEVER, (0.0, NEVER)
            if whole:
                trace.steps[0] = 0
            else:
                tried += 1
                draw = np.random.random()
                while menu.odds[kind] < draw:
                    kind += 1
                edit.tracks, edit.first, edit.last = 0, NEVER, -NEVER
                link, hour, product = _place(line, ledger, trace, notes)
                make_move(line, ledger, trace, editor, menu, kind, link, hour, product)
                if not edit.tracks:
                    continue
                span = edit.first, edit.last
                to_beat = chain.cost - chain.temperature * log(1 - np.random.random())
            cost, breach, first, last = evaluate(
                line,
                ledger,
                pumping,
                controls,
                now,
                past,
                trace if whole else full,
                notes.pains if whole else notes.scratch_pains,
                span,
                to_beat,
            )
            chain.work += last - first + 1
            if whole:
                chain.unforeseen = chain.unforeseen + cost - chain.cost if tried else 0.0
                chain.cost, chain.breach, fresh = cost, breach, 1.0
                if tried >= chain.moves:
                    return len(digest)
                clear_gaps(line, trace, controls, notes.left_at)
                continue
            if cost < to_beat and abs(cost - chain.cost) > 1e-10:
                chain.gained += chain.cost - cost
                chain.cost, fresh = cost, fresh - (last - first) / (RETRACE * len(line.periods))
            else:
                take_back(editor)
                for period in range(first, last):
                    past.page[period] ^= 1

    options: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    try:
        return cast(Callable[..., Any], numba.njit(cache=True, **options)(anneal))
    except RuntimeError:  # there is no folder to which the cache can be written
        return cast(Callable[..., Any], numba.njit(**options)(anneal))


def _digest() -> str:
    here = Path(__file__).parent
    files = [
        *sorted((here.parent / "simulation").rglob("*.py")),
        here / "editing.py",
        *sorted(here.glob("*moves.py")),
    ]
    sources = b"".join(
        path.read_bytes() for path in files if path.name not in ("build.py", "start.py", "wiring.py")
    )
    return sha256(sources + repr((STEEPNESS, TRACE, UNSEEN)).encode()).hexdigest()


class _Watcher(event.Listener):
    def __init__(self, compiling: Callable[[], None]) -> None:
        self._compiling: Callable[[], None] | None = compiling

    def on_start(self, _: object) -> None:
        if self._compiling:
            self._compiling()
        self._compiling = None

    def on_end(self, _: object) -> None:
        pass


def watching(compiling: Callable[[], None]) -> AbstractContextManager[object]:
    """Inside this, `compiling` is called once if the loop is not found in the cache."""
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Watcher(compiling)))


anneal = _build(_digest())
