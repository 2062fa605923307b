"""Why a depot runs short, and what would help most.

A cause is proven where a limit in the data leaves some of the demand unmet under every plan. Where no
limit does, the report says what held this plan back, and that a longer search may do better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from pipesched._report.causes.limits import Limits, NetworkLimits, proven_limits
from pipesched._report.causes.signs import HAS_ROOM, cheaper_unserved, route_notes, signs_in_plan
from pipesched._report.causes.situation import WHOLLY, ShortageCause, Situation
from pipesched._report.publication import Publication
from pipesched._report.tanks import Spell
from pipesched._report.tapes import Tape
from pipesched._solver.solution import STOPS

_SLIGHT = 0.1  # a limit that accounts for less of a shortage is not its first cause
_SEARCH_CUT_SHORT = {reason: words.blame for reason, words in STOPS.items() if words.blame}
_FREE_WAIT = ShortageCause(
    "wait",
    "Only what is owed at a due time has a penalty, and no limit in the data proves this wait unavoidable.",
    "A safety stock for this tank, or orders with earlier due times.",
)


@dataclass(frozen=True)
class Explanation:
    spell: Spell
    causes: tuple[ShortageCause, ...]  # the weightiest first; never empty
    notes: tuple[str, ...] = ()
    doubt: str = ""  # where the first cause is not the whole story; it is among the causes or notes too

    @property
    def cause(self) -> ShortageCause:
        return self.causes[0]


def explain(
    publication: Publication, tapes: Mapping[str, Tape], spells: Sequence[Spell]
) -> list[Explanation]:
    if not spells:
        return []
    situation = Situation(publication, tapes)
    return [_explain(situation, spell, publication) for spell in spells]


def by_cause(explanations: Sequence[Explanation]) -> list[list[Explanation]]:
    """Shortages for which the same is said stand together, the longest first, so that it is said once."""
    groups: dict[tuple[str, str, str], list[Explanation]] = {}
    for item in explanations:
        groups.setdefault((item.cause.text, item.cause.remedy, item.doubt), []).append(item)
    return [
        sorted(group, key=lambda item: item.spell.since - (item.spell.until or inf))
        for group in groups.values()
    ]


def _explain(situation: Situation, spell: Spell, publication: Publication) -> Explanation:
    if (spell.charges or [spell.peak])[-1].hour < situation.start:
        text = f"It fell due before {situation.words.when(situation.start)}, when this plan takes over."
        return Explanation(spell, (ShortageCause("past", text, "", share=1.0),))
    limits = Limits if situation.case.network.is_tree else NetworkLimits
    causes = [*proven_limits(situation, spell, limits), *cheaper_unserved(situation, spell)]
    causes.sort(key=lambda cause: -min(cause.share, WHOLLY))
    if not spell.charges:
        if proven := [cause for cause in causes if cause.share >= _SLIGHT]:
            return Explanation(spell, tuple(proven[:3]))
        signs, wait = signs_in_plan(situation, spell), _wait(situation, spell)
        return Explanation(spell, (*signs, wait), doubt=wait.text if signs else "")
    notes, doubt = route_notes(situation, spell), ""
    stopped = publication.summary.stopped if publication.summary else ""
    settled = _settled_by_bound(situation, spell, stopped)
    if not causes or causes[0].share < _SLIGHT:
        last = settled or _search_cause(stopped, "most of it" if causes else "it")
        signs = signs_in_plan(situation, spell)
        if signs and not settled and stopped in _SEARCH_CUT_SHORT:
            signs[0] = replace(signs[0], remedy=f"{last.remedy} If it stays: {signs[0].remedy}")
        causes, doubt = [*signs, last, *causes], last.text if signs else ""
    elif not settled and causes[0].share < WHOLLY:
        culprit = _SEARCH_CUT_SHORT.get(stopped, "a better plan not having been found")
        doubt = f"This accounts for part of the shortage. The rest may only be due to {culprit}."
        notes.append(doubt)
    elif not settled and causes[0].kind != "price":  # the limits take the plan's shipments as given
        doubt = next((note for note in notes if HAS_ROOM in note), "")
    return Explanation(spell, tuple(causes[:3]), tuple(notes), doubt)


def _wait(situation: Situation, spell: Spell) -> ShortageCause:
    tank = situation.case.tanks.get(spell.pair)
    if tank and tank.safety_stock is not None and tank.safety_penalty:
        text = "It costs only the safety stock's penalty, and no limit in the data proves it unavoidable."
        return ShortageCause("search", text, "A higher safety penalty for this tank, or a longer time limit.")
    return _FREE_WAIT


def _settled_by_bound(situation: Situation, spell: Spell, stopped: str) -> ShortageCause | None:
    """Where the model's lower bound leaves little to save, a longer search cannot be the remedy."""
    bound = situation.plan.lower_bound
    saving = situation.replay.cost.total - (bound or 0.0)
    if stopped == "optimal" or (bound and saving < 0.01):
        proof = "No plan costs less"
    elif bound and saving < (1 - WHOLLY) * spell.cost:
        words = situation.words
        most = words.money(saving) if words.shortage_is_money else "a twentieth of this shortage's penalty"
        proof = f"No plan saves more than {most}"
    else:
        return None
    text = f"{proof}: serving it would cost as much elsewhere, or break a rule on batches, rates or tanks."
    return ShortageCause("trade-off", text, "Raise this order's penalty if it must come before others.")


def _search_cause(stopped: str, what: str) -> ShortageCause:
    culprit = _SEARCH_CUT_SHORT.get(stopped, "that a better plan was not found")
    remedy = "Plan again with a longer time limit."
    if stopped == "exhausted":
        remedy = "Check the least batch sizes, least rates and forbidden interfaces on the way."
    text = f"No limit in the data proves {what} unavoidable: the cause may only be {culprit}."
    return ShortageCause("search", text, remedy)
