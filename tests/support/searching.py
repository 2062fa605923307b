"""One worker's search in this process, which spares a test the start of another."""

from dataclasses import dataclass
from math import inf

from pipesched._domain.plan import Cost, Plan
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver.job import Found, Job, Trouble
from pipesched._solver.search import Search


@dataclass
class Searched:
    plan: Plan
    cost: Cost
    finish: float
    changes: int


def searched(case, rounds=12, start=None, frozen_until=0.0, promise=None, **settings):
    messages, settings = [], {"aim": "cheapest"} | settings
    job = Job(case, SearchSettings(work_limit=rounds, **settings), start, frozen_until, 0, 2, inf, promise)
    Search(job, messages.append).run()
    assert not [message.traceback for message in messages if isinstance(message, Trouble)]
    plan = [message.plan for message in messages if isinstance(message, Found)][-1]
    result = replay(case, plan)
    assert result.valid, result.faults
    return Searched(plan, result.cost, result.finish, result.changes)
