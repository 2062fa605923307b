"""Finds the cycles that suit a case's tanks and linefill, for the annealing to start from.

Each *fit* takes one choice of routes and improves a recipe for it by random descent. A recipe is priced by
one run, in a climate that forgives the stock much, since the annealing can mend stock but not a cycle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pipesched._solver.annealing.chain import Chain, Climate
from pipesched._solver.annealing.cycles import Recipe, Recipes
from pipesched._solver.annealing.routes import Routes, find_routes, likely_cycle
from pipesched._solver.annealing.starts import idle_tracks, spliced, with_firm_batches, with_pauses
from pipesched._solver.budget import Budget
from pipesched._solver.problem import TRACE, Floats
from pipesched._solver.simulation.wiring import Tracks

MOVES_IN_A_RUN = 15  # as many moves of the annealing take as long as it does to price a recipe
FIRST_RUNS = 50  # of each fit, for each campaign
MOST_FITS = 96
ROUTING = 0.3  # the share of the effort that may go into routes
PHASES = (1, 2, 2, 1, 2, 3)  # of the choices of routes, in turn
UNSERVED = 40.0  # for a unit by which a depot gets less than two thirds of its need
MENDABLE = 1.3  # times its running cost: the most that a recipe costs if its stocks are only a little off
NEAR = 1.15  # a recipe that costs more than so many times the best is not corrected


@dataclass(order=True)
class _Fit:
    cost: float
    recipes: Recipes = field(compare=False)
    recipe: Recipe = field(compare=False)


class Fitter:
    def __init__(
        self, chain: Chain, kept: Tracks | None, budget: Budget, random: np.random.Generator
    ) -> None:
        """A start follows the `kept` tracks of a promised plan for a while, before its cycle."""
        self._chain, self._kept, self._budget, self._random = chain, kept, budget, random
        self._routes: list[Routes] = []
        self._fits: list[_Fit] = []
        self._routing, self._runs = 0.0, 0
        self._needs = np.array([max(0.0, -row.surplus) for row in chain.timeline.problem.accounts])
        chain.load(idle_tracks(chain.wiring))
        self._idle = chain.checkpoint()

    def starts(self, until: float, moves: float) -> Iterator[Tracks]:
        """Best first. They are sought until a share of the budget is used, or for so many moves' time."""
        budget, fits, began, self._runs = self._budget, self._fits, self._budget.used, 0

        def done() -> float:
            by_time = (budget.used - began) / max(until - began, 1e-9)
            return max(by_time, self._runs * MOVES_IN_A_RUN / moves)

        while not fits or (done() < 0.55 and len(fits) < MOST_FITS):
            fits.append(self._new_fit())
            for _ in range(FIRST_RUNS * fits[-1].recipes.size):
                is_hopeless = self._runs % 20 == 0 and fits[-1].cost >= 2 * min(fits).cost
                if is_hopeless or done() >= 1:
                    break
                self._improve(fits[-1])
        while (gone := done()) < 1:
            fits.sort()
            for fit in fits[: max(1, round(len(fits) * (0.9 - 0.7 * gone)))]:
                self._improve(fit)
        return map(self._start_of, sorted(fits)[: max(3, len(fits) // 2)])

    def _new_fit(self) -> _Fit:
        recipes = self._next_routes()
        fit = _Fit(np.inf, recipes, recipes.draw())
        self._try(fit, fit.recipe)
        for _ in range(8):
            self._try(fit, recipes.draw())
        return fit

    def _next_routes(self) -> Recipes:
        """New ones while the effort allows, unless they leave more unmet. Or else those of a good fit."""
        chain, random, budget, routes = self._chain, self._random, self._budget, self._routes
        while len(routes) < 2 or (self._routing < ROUTING * budget.effort and random.random() < 0.6):
            problem = chain.timeline.problem
            count = min(PHASES[len(routes) % len(PHASES)], 2 if problem.case.is_tree else 3)
            cycle = 1.3 * likely_cycle(problem) * int(random.integers(1, 4))
            routes.append(find_routes(chain.timeline, count, cycle, 0.2 * (len(routes) > 1), random))
            self._routing += routes[-1].effort
            budget.effort += routes[-1].effort
            least = min(own.unmet for own in routes) if len(routes) > 1 else 0.0
            if routes[-1].unmet <= 1.1 * least + TRACE:
                return Recipes(chain.timeline, chain.wiring, routes[-1], random)
        if self._fits:
            return sorted(self._fits)[int(len(self._fits) * random.random() ** 3)].recipes
        return Recipes(chain.timeline, chain.wiring, min(routes, key=lambda own: own.unmet), random)

    def _improve(self, fit: _Fit) -> None:
        self._try(fit, fit.recipes.varied(fit.recipe))

    def _try(self, fit: _Fit, recipe: Recipe) -> None:
        for _ in range(2):
            self._lay(fit.recipes, recipe)
            self._budget.anneal(MOVES_IN_A_RUN, 8 * self._chain.run(0, Climate.fitting()))
            self._runs += 1
            taken = self._chain.taken
            beyond_mending = max(0.0, self._chain.cost - MENDABLE * self._chain.running_cost)
            cost = self._chain.cost + 3 * beyond_mending + UNSERVED * self._unserved(taken)
            if cost < fit.cost:
                fit.cost, fit.recipe = cost, recipe
            if cost > NEAR * fit.cost:
                return
            recipe = fit.recipes.corrected(recipe, taken)

    def _unserved(self, taken: Floats) -> float:
        """A stock that is missed by far is missed by the cycle's design, which no annealing will mend."""
        problem = self._chain.timeline.problem
        got = np.zeros(len(problem.accounts) + 1)  # the last is for products that have no account
        np.add.at(got, problem.account_of[problem.outlet], taken)
        return float(np.maximum(self._needs * 2 / 3 - got[:-1], 0.0).sum())

    def _lay(self, recipes: Recipes, recipe: Recipe) -> None:
        self._chain.restore(self._idle)
        for settings in recipes.settings(recipe):
            self._chain.lay(*settings)

    def _start_of(self, fit: _Fit) -> Tracks:
        chain, random = self._chain, self._random
        problem, promise = chain.timeline.problem, chain.steer.promise
        self._lay(fit.recipes, fit.recipe)
        tracks = {track: chain.track(track) for track in range(chain.wiring.kept(0))}
        tracks = with_firm_batches(chain.timeline, chain.wiring, tracks, random)
        if problem.case.pumps and random.random() < 0.5:
            tracks = with_pauses(chain.wiring, tracks, random)
        if not self._kept or not promise:
            return tracks
        last = max(promise.steady, min(promise.end, problem.horizon))
        return spliced(self._kept, tracks, random.uniform(promise.steady, last))
