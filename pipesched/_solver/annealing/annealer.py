"""Cools many starts side by side, and drops the worse half from time to time.

Which batches go where is settled early, while limits are soft, and cannot be mended later. So much of the
effort goes into telling good starts from bad, by successive halving, and the rest into the winner.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Product, Segment, Slug, Source
from pipesched._domain.plan import Plan
from pipesched._solver.annealing.chain import Chain, Checkpoint, Climate
from pipesched._solver.annealing.fitting import Fitter
from pipesched._solver.annealing.large_edits import lay_campaign, undo_needless
from pipesched._solver.annealing.loop import watching
from pipesched._solver.annealing.starts import idle_tracks, tracks_of, with_firm_batches
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.simulation.wiring import Tracks
from pipesched._solver.steering import Steering
from pipesched._solver.timeline import fine_timeline

OnPlan = Callable[[Plan, bool], object]  # a plan, and whether it should pass the replay

BATCH = 250  # moves between looks at the clock
FITTING = 0.6  # the share of the first stage that goes into finding starts
CAMPAIGNS = 0.15, 0.85  # the part of the cooling in which they are tried
MENDING_STAGES, MENDED_AT = 4, 0.92  # the last is a share of the budget
GIVEN_AT = 0.4  # how far the cooling has gone when a given plan joins
# Each stage: how far it cools, the share of the field that runs, and its share of the effort, without and
# with a promise to keep.
STAGES = (
    (0.1, 1.0, 0.45, 0.1),
    (0.22, 0.5, 0.15, 0.05),
    (GIVEN_AT, 0.22, 0.15, 0.05),
    (0.6, 0.08, 0.18, 0.35),
    (1.0, 0.0, 0.3, 0.45),
)


@dataclass(order=True)
class _Entry:
    cost: float
    checkpoint: Checkpoint = field(compare=False)


class Annealer:
    """Improves the controls of any line, at the prices of its steering, and hands each result to `offer`."""

    def __init__(
        self, steer: Steering, start: Plan | None, budget: Budget, random: np.random.Generator, offer: OnPlan
    ) -> None:
        self._budget, self._random, self._offer = budget, random, offer
        problem, promise = steer.problem, steer.promise if start else None
        self._timeline = fine_timeline(
            problem, [promise.frozen, promise.steady, promise.end] if promise else []
        )
        self.chain = chain = Chain(self._timeline, steer, random)
        self._kept: Tracks | None = None
        self._given: list[Checkpoint] = []
        self._rough: list[Tracks] = []  # of given plans, which also run from the heat, to be calmed
        self._span: tuple[float, float] | None = None  # to which moves are kept
        if start and promise:
            self._kept = tracks_of(chain.wiring, start, promise.end)
            chain.keep(self._kept, promise)
        self._fitter = Fitter(chain, self._kept, budget, random)
        if start and start.steps:
            self.consider(start, promise.end if promise else problem.horizon)
        self._promised = self._given[0] if promise and self._given else None

    def consider(self, plan: Plan, until: float = np.inf) -> None:
        """A plan from elsewhere joins the next race. It need not be valid."""
        tracks = tracks_of(self.chain.wiring, plan, min(until, 2 * self._timeline.problem.horizon))
        self.chain.load(tracks)
        self._given.append(self.chain.checkpoint())
        self._rough.append(tracks)
        if self._timeline.problem.case.firm_batches:
            for _ in range(2):
                self.chain.load(
                    with_firm_batches(self._timeline, self.chain.wiring, dict(tracks), self._random)
                )
                self._given.append(self.chain.checkpoint())

    def race(self, until: float, effort: float, fresh: bool = True) -> None:
        """Until a share of the budget is used, or `effort` moves are made for each step.

        The winner is offered, and joins the next race.
        """
        budget, began = self._budget, self._budget.used
        fresh = fresh or not self._given
        stages = STAGES if fresh else STAGES[3:]
        shares = np.array([stage[3 if self._kept else 2] for stage in stages])
        entries: list[_Entry] = []
        most, cooled, field_size = 0.0, 0.0 if fresh else GIVEN_AT, 1
        for number, (to, running, *_) in enumerate(stages):
            ends = began + (until - began) * shares[: number + 1].sum() / shares.sum()
            if not cooled:
                entries, most = self._first_stage(to, ends, effort * shares[0])
                field_size, most = len(entries), most / shares[0]
            else:
                entries = sorted(entries)[: max(1, round(running * field_size))]
                entries += [_Entry(0.0, checkpoint) for checkpoint in self._given * (cooled == GIVEN_AT)]
                for place, entry in enumerate(entries):
                    self.chain.restore(entry.checkpoint)
                    most = most or effort * self._size()
                    share = (ends - budget.used) / (len(entries) - place)
                    entries[place] = self._cool(
                        cooled, to, share, most * shares[number] / shares.sum() / len(entries)
                    )
            cooled = to
        self._settle()
        if self._promised and until > MENDED_AT:
            self._undo(self._promised)
        self._given = [self.chain.checkpoint()]

    def mend(self) -> None:
        """Cool the given plan alone, where it was edited, and undo what has changed for no good reason."""
        budget, chain, began = self._budget, self.chain, min(self._budget.used, MENDED_AT / 2)
        horizon, promise = self._timeline.problem.horizon, chain.steer.promise
        first, last = (promise and promise.edited) or (0.0, horizon)
        given = self._given[0] if self._given else chain.checkpoint()
        chain.restore(min(self._given or [given], key=self._cost_to_mend))
        for stage in range(1, MENDING_STAGES + 1):
            self._span, cooled = (max(first, 0.0), min(last, horizon)), 0.0
            while cooled < stage / MENDING_STAGES:
                cooled = (budget.used - began) / (MENDED_AT - began)
                self._run(climate := Climate.mending(min(cooled, 1.0)))
            undo_needless(chain, given, climate)
            if 2 * stage >= MENDING_STAGES and chain.trouble:
                first, last = first - horizon / 4, last + horizon / 4
        self._settle()
        self._undo(given)

    def _undo(self, given: Checkpoint) -> None:
        undo_needless(self.chain, given, Climate.frozen(1))
        self._offer(self.chain.plan(), not self.chain.breach)

    def _cost_to_mend(self, checkpoint: Checkpoint) -> float:
        self.chain.restore(checkpoint)
        return self.chain.rank(Climate.mending(0.0))

    def _first_stage(self, to: float, ends: float, effort: float) -> tuple[list[_Entry], float]:
        """As many starts as there is time for. Also gives the moves that the stage may take."""
        entries: list[_Entry] = []
        budget, problem = self._budget, self._timeline.problem
        most = effort * max(10.0, self.chain.wiring.links * problem.horizon / 16)
        starts = self._fitter.starts(budget.used + FITTING * (ends - budget.used), FITTING * most)
        left = (1 - FITTING) * most
        for tracks in itertools.chain([] if self._kept else self._rough, starts):
            if entries and (left <= 0 or budget.used >= ends):
                break
            self.chain.load(tracks)
            moves = min(15 * self._size() + 1500, most / 8)
            entries.append(self._cool(0.0, to, (ends - budget.used) / (1 if entries else 2), moves))
            left -= moves
        return entries, most

    def _size(self) -> int:
        self.chain.run(0, Climate.at(0.0))
        return max(10, int(self.chain.trace.steps[0]))

    def _cool(self, start: float, end: float, share: float, moves: float) -> _Entry:
        """Over a share of the budget or so many moves, whichever is sooner."""
        budget, chain, began, made, done = self._budget, self.chain, self._budget.used, 0, 0.0
        campaigning = 0
        while done < 1:
            climate = Climate.at(start + (end - start) * done)
            self._run(climate)
            made += BATCH
            if CAMPAIGNS[0] <= start + (end - start) * done <= CAMPAIGNS[1] and 2 * campaigning + 4000 < made:
                tried = self._campaign(climate)
                made, campaigning = made + tried, campaigning + tried
            done = max((budget.used - began) / max(share, 1e-9), made / moves)
        stuck = int((chain.lasting_troubles > 0).sum()) * (end >= GIVEN_AT)
        return _Entry(chain.rank(Climate.at(end)) + stuck * chain.steer.short_at_all / 2, chain.checkpoint())

    def _campaign(self, climate: Climate) -> int:
        """Try one for an account whose trouble has lasted, and keep it if it pays. Gives the moves made."""
        chain = self.chain
        odds = chain.lasting_troubles
        if self._timeline.problem.case.is_tree or odds.sum() < 0.01:
            return 0
        number = int(self._random.choice(len(odds), p=odds / odds.sum()))
        before, cost, trouble = chain.checkpoint(), chain.cost, chain.troubles[number]
        span, made = lay_campaign(chain, number, self._random), 0
        while span and made < (6000 if made and chain.troubles[number] < 0.8 * trouble else 750):
            self._budget.anneal(BATCH, chain.run(BATCH, climate, (max(0.0, span[0] - 36), span[1] + 48)))
            made += BATCH
            if chain.cost < cost:
                return made
        chain.restore(before)
        return made

    def _run(self, climate: Climate) -> None:
        self._budget.anneal(BATCH, self.chain.run(BATCH, climate, self._span))
        self.chain.reweigh()

    def _settle(self) -> None:
        """Make the limits hard and dear, until none is broken."""
        for tries in range(40):
            self._run(Climate.frozen(tries))
            if tries and not self.chain.breach:
                break
        self._offer(self.chain.plan(), not self.chain.breach)


def load_loop(compiling: Callable[[], None]) -> None:
    """Load the compiled loop, by a run on a tiny case. `compiling` is called if it must first be compiled."""
    case = Case(
        "One pipe",
        datetime.now(UTC),
        24.0,
        {"pipe": Segment("pipe", "source", "depot", 1.0)},
        {"source": Source("source", max_rate=1.0)},
        {"depot": Depot("depot")},
        {"product": Product("product")},
        {"pipe": (Slug("product", 1.0),)},
    )
    problem = Problem(case)
    chain = Chain(fine_timeline(problem, []), Steering(problem, True), np.random.default_rng(0))
    chain.load(idle_tracks(chain.wiring))
    with watching(compiling):
        chain.run(0, Climate.at(0.0))
