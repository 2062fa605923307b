"""Whatever kind of move has made a plan, the replay judges it here, and the best one is kept."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from pipesched._domain.plan import Plan
from pipesched._replay import replay
from pipesched._replay.result import Fault
from pipesched._solver.budget import SAME_COST
from pipesched._solver.job import Found, Job, Message, Remainder, Tally, Trouble
from pipesched._solver.problem import Problem
from pipesched._solver.steering import Steering


class Judge:
    """Replays and scores the plans of a job."""

    def __init__(self, job: Job) -> None:
        self._job, steady = job, job.settings.aim == "steady"
        steers = steady or job.promise or job.case.closing_hour
        self._steering = Steering(Problem(job.case), steady, job.promise) if steers else None
        start = self._scored(job.start) if job.start else None
        self.start = start if isinstance(start, Found) else None
        if self.start and job.promise and not self.start.short:
            cost = replay(job.case, self.start.plan, brief=True).cost
            saving = job.promise.min_saving * (cost.pumping + cost.interface + cost.transport + cost.energy)
            self.start = replace(self.start, score=self.start.score - saving)

    def __call__(self, plan: Plan) -> Found | Fault:
        """A plan that was only given to start from is never given up for a dearer one."""
        found, most = self._scored(plan), self.start.cost if self.start and not self._job.promise else inf
        if isinstance(found, Found) and found.cost > most * (1 + SAME_COST):
            return replace(found, score=inf)
        return found

    def valid_part(self, plan: Plan) -> Found | Fault:
        """A plan up to its first fault, but never less than its frozen hours."""
        found, hour = self(plan), self._job.case.horizon
        while isinstance(found, Fault) and hour > self._job.frozen_until:
            hour = max(self._job.frozen_until, min(found.hour - 1.0, 0.8 * hour if hour > 1 else 0.0))
            found = self(plan.until(hour))
        return found

    def _scored(self, plan: Plan) -> Found | Fault:
        played = replay(self._job.case, plan, brief=not self._steering)
        if not played.valid:
            return played.faults[0]
        cost = played.cost
        charge = self._steering.charge(plan, played, self._job.start) if self._steering else 0.0
        changes = played.changes + played.restarts
        return Found(
            plan, cost.total, cost.total + charge, played.finish, changes, cost.shortage, len(played.unheld)
        )


class Incumbent:
    """One worker's best plan, and the tally of what each kind of move has gained. Both are sent up."""

    def __init__(self, job: Job, rest: Remainder, send: Callable[[Message], None]) -> None:
        self._rest, self._send, self._tie_break = rest, send, job.settings.tie_break
        self._judge, self._tally = Judge(job), Tally()
        self.best: Found | None = None

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else inf

    @property
    def is_short(self) -> bool:
        return not self.best or self.best.short > 0

    def offer(self, plan: Plan, move: str, sure: bool) -> Found | None:
        """Takes a plan of the remainder, and gives the whole one as it was judged, unless it breaks a rule.

        `sure` says that the move knows every rule of the case, so that a fault is ours, and is counted.
        """
        found, best, tally = self._judge(self._rest.joined(plan)), self.best, self._tally
        if isinstance(found, Fault):
            if sure:
                self._tally = replace(tally, rejected=tally.rejected + 1)
                self._send(self._tally)
                self._send(Trouble(f"the replay rejects a plan of the {move}: {found}"))
            return None
        gains = dict(tally.gains)
        if not best or found.beats(best, self._tie_break):
            if best and best.score < inf:
                gains[move] = gains.get(move, 0.0) + max(0.0, best.score - found.score)
            self.best = found
            self._send(found)
        self._tally = Tally(min(tally.cheapest, found.cost), tally.rejected, gains)
        self._send(self._tally)
        return found

    def offer_valid_part(self, plan: Plan, move: str) -> None:
        if isinstance(part := self._judge.valid_part(self._rest.joined(plan)), Found):
            self.offer(self._rest.part_of(part.plan), move, sure=False)
