"""The part of a case that is left to plan after its frozen hours."""

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._replay import case_from, replay, state_at


class Remainder:
    def __init__(self, whole: Case, start: Plan | None, frozen_until: float) -> None:
        self.hour = hour = min(max(frozen_until, 0.0), whole.horizon) if start or frozen_until else 0.0
        self._frozen = start.until(hour) if start else Plan(whole.start)
        self.case, self.spent = whole, 0.0
        if hour:
            self.case = case_from(whole, state_at(whole, self._frozen, hour))
        if 0 < hour < whole.horizon:
            idle = Plan(self.case.start)
            self.spent = (
                replay(whole, self._frozen, brief=True).cost.total
                - replay(self.case, idle, brief=True).cost.total
            )
        self.start = start and start.since(hour).shifted(-hour)

    def joined(self, rest: Plan) -> Plan:
        """The frozen hours, and then a plan of the remainder."""
        return self._frozen.then(rest.shifted(self.hour))
