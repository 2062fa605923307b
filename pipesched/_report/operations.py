"""How often the plan has the control room change something, and what that costs."""

from dataclasses import dataclass

from pipesched._replay.result import Replay
from pipesched._report.wording import count, listing

_NAMES = {
    "injection": "change at a source",
    "delivery": "change at a depot",
    "restart": "restart",
    "reversal": "reversal",
    "pump start": "pump start",
}


@dataclass(frozen=True)
class Tally:
    name: str
    asset: str
    times: int
    cost: float


def tallies(replay: Replay) -> list[Tally]:
    costs: dict[tuple[str, str], list[float]] = {}
    for switch in replay.switches:
        costs.setdefault((switch.kind, switch.asset), []).append(switch.cost)
    keys = sorted(costs, key=lambda key: (list(_NAMES).index(key[0]), key[1]))
    return [
        Tally(_NAMES[kind], asset, len(costs[kind, asset]), sum(costs[kind, asset], 0.0))
        for kind, asset in keys
    ]


def operations_in_brief(replay: Replay) -> str:
    starts = sum(switch.kind == "pump start" for switch in replay.switches)
    others = ((replay.restarts, "segment restart"), (replay.reversals, "reversal"), (starts, "pump start"))
    changes = f"{count(replay.changes, 'change')} at sources and depots"
    return f"{listing([changes, *(count(times, name) for times, name in others if times)])}."
