"""The few sentences that open the mail and the report."""

from collections.abc import Iterator, Sequence
from math import inf

from pipesched._replan.records import Comparison, Drift, Outcome
from pipesched._report.publication import Publication
from pipesched._report.tanks import Spell, turned_away, volume_short
from pipesched._report.unheld import unheld_reasons
from pipesched._report.wording import Words, count, duration, elapsed, listing, percent
from pipesched._solver.solution import STOPS

_NEAR_TARGET = 0.1  # a tank that ends this share below its target needs no warning: later plans make it up
_WORTH_NAMING = 0.01  # of the total cost


def gravest(spells: Sequence[Spell], now: float) -> Spell:
    """The first that misses a due time, or else the longest. One that is over comes last."""

    def rank(spell: Spell) -> tuple[bool, bool, float]:
        until = inf if spell.until is None else spell.until
        return until < now, not spell.charges, spell.since if spell.charges else spell.since - until

    return min(spells, key=rank)


def headline(spells: Sequence[Spell], now: float, words: Words) -> str:
    if not spells:
        return "All demand met"
    spell = gravest(spells, now)
    owed, since = words.volume(spell.most_owed), words.when(spell.since)
    length = words.length(spell.since, spell.until)
    if not spell.charges:
        return f"{spell.station} runs out of {spell.product} {length} from {since}, owing up to {owed}"
    lasting = f", {length}" if length.startswith("for") else ""
    return f"{spell.station} short of {owed} of {spell.product} from {since}{lasting}"


def more_shortages(spells: Sequence[Spell]) -> str:
    """Beside the headline's."""
    return count(len(spells) - 1, "more shortage") if len(spells) > 1 else ""


def shortage_in_brief(spells: Sequence[Spell], now: float, words: Words) -> str:
    if len(spells) < 2:
        return ""
    first = gravest(spells, now)
    others = sorted((spell for spell in spells if spell is not first), key=lambda spell: -spell.most_owed)
    names = listing(
        f"{spell.station} {spell.product} ({words.volume(spell.most_owed)} "
        f"{words.length(spell.since, spell.until)} from {words.day(spell.since)})"
        for spell in others[:2]
    )
    also = f"{more_shortages(spells)}, the largest" if len(others) > 2 else "Also short:"
    several = len({spell.pair for spell in spells}) > 1
    return f"{also} {names}." + f" In all {words.volume(volume_short(spells))}." * several


def cost_in_brief(publication: Publication, words: Words) -> str:
    cost, bound = publication.replay.cost, publication.plan.lower_bound
    text = words.cost(cost)
    if words.hides_shortage(cost):
        return f"{text}."
    penalties = {"shortage": cost.shortage}
    if cost.closing_stock > _WORTH_NAMING * cost.total:
        penalties["closing stock under target"] = cost.closing_stock
    if parts := [f"{words.money(part)} is for {name}" for name, part in penalties.items() if part > 0.005]:
        text += f", of which {listing(parts)}"
    if bound and _is_proven(cost.total, bound):
        return f"{text}. No plan costs less."
    return f"{text}. No plan could save more than {percent(1 - bound / cost.total)}." if bound else f"{text}."


def cautions(publication: Publication, words: Words) -> Iterator[str]:
    """What is amiss short of unmet demand, the gravest first."""
    replay = publication.replay
    yield from (sentence for _, sentence in unheld_reasons(publication.case, replay))
    if refused := turned_away(publication.case, replay):
        tanks = (f"{words.volume(volume)} of {pair[1]} at {pair[0]}" for pair, volume in refused.items())
        yield f"Supply is turned away for want of tank room: {listing(tanks, 3)}."
    yield from (finding.message for finding in publication.alerts)
    if publication.summary and publication.summary.stopped in ("overdue", "interrupted", "solver failed"):
        stop = STOPS[publication.summary.stopped].clause
        yield f"{stop}: this plan can be run, but may be far from the best."
    for (station, product), volume in replay.below_quota.items():
        yield f"{station} ships {words.volume(volume)} less {product} than its quota."
    slack = 10 * publication.case.tolerance
    if dips := sorted((row for row in replay.dips if row.volume > slack), key=lambda row: -row.volume):
        tanks_under, worst = len({(row.station, row.product) for row in dips}), dips[0]
        how_many = count(tanks_under, "tank dips", "tanks dip")
        yield (
            f"{how_many} under safety stock: {worst.station} {worst.product}{' most,' * (tanks_under > 1)} "
            f"by {words.volume(worst.volume)} in the day from {words.when(worst.hour)}."
        )
    tanks_by_pair = publication.case.tanks
    if below := {
        pair: volume
        for pair, volume in replay.below_target.items()
        if volume > max(slack, _NEAR_TARGET * (tanks_by_pair[pair].target or 0.0))
    }:
        names = listing((" ".join(pair) for pair in sorted(below, key=lambda pair: -below[pair])), 2)
        in_all = " in all" if len(below) > 1 else ""
        yield f"Closing stock is {words.volume(sum(below.values()))} below target{in_all}: {names}."


def comparison_rows(comparison: Comparison, horizon: float, words: Words) -> list[tuple[str, str, str]]:
    """Each figure's name, for this plan, and for stopping and resuming."""

    def figures(outcome: Outcome) -> list[str]:
        finish = outcome.finish
        late = ", past the horizon" if finish is not None and finish > horizon + 0.01 else ""
        idle = "never" if finish is None else "nothing is pumped"
        return [
            f"{words.when(finish)} ({elapsed(finish)}{late})" if finish else idle,
            words.volume(outcome.short) if outcome.short else "none",
            words.cost(outcome.cost),
        ]

    return list(
        zip(
            ("Finished", "Short when due", "Cost"),
            figures(comparison.replanned),
            figures(comparison.resumed),
            strict=True,
        )
    )


def comparison_in_brief(comparison: Comparison, words: Words) -> str:
    """What stopping and resuming would do, beside this plan."""
    old, new = comparison.resumed, comparison.replanned
    if comparison.fault:
        return "It would break a rule, so the old plan cannot simply be resumed."
    effects = ["never finish"] if old.finish is None else []
    if old.finish is not None and new.finish is not None and abs(late := old.finish - new.finish) >= 0.1:
        effects.append(f"finish {duration(abs(late))} {'later' if late > 0 else 'earlier'}")
    if words.volume(old.short) != words.volume(new.short):
        effects.append(f"leave {words.volume(old.short)} short when due")
    if extra := words.extra(old.cost, new.cost):
        why = words.because_of_volume(old.cost, new.cost, old.pumped, new.pumped)
        effects.append(f"cost {words.money(abs(extra))} {'more' if extra > 0 else 'less'}{why}")
    return f"It would {listing(effects)}." if effects else "It would come to the same as this plan."


def resume_fault_text(comparison: Comparison) -> str:
    return f"Resuming would break a rule, so its figures cover only the part before that: {comparison.fault}"


def drift_text(drift: Drift, words: Words) -> str:
    parts = []
    if drift.tanks:
        worst = max(drift.tanks, key=lambda row: abs(row.measured - row.planned))
        gap = worst.measured - worst.planned
        side = "above" if gap > 0 else "below"
        parts.append(
            f"Furthest from plan of {count(len(drift.tanks), 'tank')} measured: "
            f"{worst.station} {worst.product}, {words.volume(abs(gap))} {side}."
            if abs(gap) > 1e-6
            else "Tank levels are as planned."
        )
    if drift.segments:
        misplaced = sum(row.misplaced for row in drift.segments)
        parts.append(
            f"{words.volume(misplaced)} of the line holds another product than planned."
            if misplaced > 1e-6
            else "The linefill is as planned."
        )
    return " ".join(parts)


def bound_text(publication: Publication, words: Words) -> str:
    """The lower bound and the gap, for a reader who knows neither word."""
    total, bound, summary = publication.replay.cost.total, publication.plan.lower_bound, publication.summary
    if bound is None or not bound >= 0:
        text = "This plan states no lower bound, so how near it is to the cheapest is not known."
    elif _is_proven(total, bound):
        text = "No plan can cost less: this one is proven to be the cheapest."
    elif words.hides_shortage(publication.replay.cost):
        text = "The lower bound counts shortage at the default penalty, so the gap to it is no sum of money."
    else:
        text = (
            f"No plan can cost less than {words.money(bound)} (the lower bound), so the best possible "
            f"plan would save at most {words.money(total - bound)}, or {percent(1 - bound / total)} "
            "(the gap). The true saving may be far smaller."
        )
    if summary and summary.cheapest_seen is not None and not words.hides_shortage(publication.replay.cost):
        extra = total - summary.cheapest_seen
        text += (
            f" It aims at few changes and a reserve in each tank, which costs {words.money(extra)}"
            f" ({percent(extra / total)}) more than the cheapest plan that the search saw."
            if not _is_proven(total, summary.cheapest_seen)
            else " It aims at few changes and a reserve in each tank, and the search saw no cheaper plan."
        )
    if summary:
        text += (
            f" {STOPS[summary.stopped].clause} after {duration(summary.seconds / 3600)},"
            f" and found this plan after {duration(summary.seconds_to_best / 3600)}."
        )
    return text


def _is_proven(total: float, bound: float) -> bool:
    return total - bound <= 0.01 + 1e-6 * total
