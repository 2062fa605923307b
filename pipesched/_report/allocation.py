"""The allocation as a table for the planners, and as a mail for each shipper.

A mail's template is given that shipper's rows alone, so that not even a site's own can show another's.
"""

import csv
import io
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from email.message import EmailMessage
from pathlib import Path
from zoneinfo import ZoneInfo

from pipesched._domain.allocation import Allocation, Allotment
from pipesched._domain.case import Case
from pipesched._ingest.names import fold
from pipesched._report import Publication
from pipesched._report.digest import digest_of
from pipesched._report.mail import compose
from pipesched._report.templates import Templates
from pipesched._report.wording import Words
from pipesched._settings import Settings

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class _Arrival:
    station: str
    product: str
    start: float
    end: float
    volume: float  # the shipper's part
    by: str  # a batch or a route


def allocation_csv(case: Case, allocation: Allocation) -> bytes:
    def text(name: str) -> str:
        return f"'{name}" if name.startswith(_FORMULA_STARTS) else name

    def local(moment: datetime) -> str:
        return moment.astimezone(ZoneInfo(case.timezone)).isoformat(" ", "minutes")

    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(["shipper", "station", "product", "start", "end", "nominated", "allocated", "limited_by"])
    for row in allocation.allotments:
        names = map(text, (row.shipper, row.station, row.product))
        volumes = round(row.nominated, 6), round(row.allocated, 6)
        writer.writerow([*names, local(row.start), local(row.end), *volumes, text("; ".join(row.limited_by))])
    return output.getvalue().encode("utf-8-sig")  # Excel takes UTF-8 only with the mark


def shipper_mails(
    case: Case,
    allocation: Allocation,
    settings: Settings,
    folder: Path,
    publication: Publication | None = None,
) -> Iterator[tuple[str, EmailMessage, tuple[str, ...]]]:
    """Each subscribed shipper that has nominated, with its mail and recipients. Arrivals need a plan."""
    words, templates = Words(case), Templates(settings.report, folder)
    for shipper, (nominated, allocated) in allocation.totals().items():
        subscribed = (to for name, to in settings.mail.shippers.items() if fold(name) == fold(shipper))
        recipients = tuple(dict.fromkeys(address for to in subscribed for address in to))
        if not (shipper and recipients):
            continue
        own = [row for row in allocation.allotments if row.shipper == shipper]
        is_whole = not any(row.limited_by for row in own)
        part = "all" if is_whole else f"{words.volume(allocated)} of"
        run_outs = list(_run_outs(own, publication)) if publication else []
        context = {
            "title": digest_of(publication).title if publication else case.name,
            "headline": f"{shipper}: {part} {words.volume(nominated)} allocated",
            "all_well": is_whole and not run_outs,
            "about": f"{words.span(own[0].start, own[-1].end)}, {case.timezone}",
            "allotments": [_allotment_text(row, words) for row in own],
            "arrivals": publication and list(_arrival_texts(own, allocation, publication)),
            "run_outs": run_outs,
        }
        subject = [str(context["headline"]), "a depot runs out" if run_outs else "", str(context["title"])]
        message = compose(templates, "shipper", subject, context)
        whole = templates.render("shipper.txt", **context, rows=sys.maxsize)
        message.add_attachment(whole, filename="allocation.txt", cte="base64")
        yield shipper, message, recipients


def _allotment_text(row: Allotment, words: Words) -> dict[str, str]:
    return {
        "period": f"{words.day(row.start)} to {words.when(row.end)}",
        "station": row.station,
        "product": row.product,
        "nominated": words.volume(row.nominated),
        "allocated": words.volume(row.allocated),
        "limited_by": ", ".join(row.limited_by),
    }


def _arrival_texts(
    own: Sequence[Allotment], allocation: Allocation, publication: Publication
) -> Iterator[dict[str, str]]:
    words = digest_of(publication).words
    for row in _own_parts(own, allocation, publication):
        if row.end >= publication.now:
            yield {
                "when": words.span(row.start, row.end) if row.end > row.start else words.when(row.start),
                "station": row.station,
                "product": row.product,
                "volume": words.volume(row.volume),
                "by": row.by,
            }


def _own_parts(
    own: Sequence[Allotment], allocation: Allocation, publication: Publication
) -> Iterator[_Arrival]:
    """Batches are shared, so a shipper's part of each is its part of all that is allocated there."""
    digest = digest_of(publication)
    arrivals = [
        _Arrival(run.station, run.product, run.start, run.end, run.volume, f"batch {run.batch}")
        for runs in digest.runs_at.values()
        for run in runs
        if run.kind == "delivery"
    ] + [
        _Arrival(row.route.destination, row.product, row.arrives, row.arrives, row.volume, row.route.name)
        for row in digest.loads
    ]
    due, whole = _by_place(own), _by_place(allocation.allotments)
    left = dict(due)
    for row in sorted(arrivals, key=lambda row: (row.start, row.station)):
        place = row.station, row.product
        if left.get(place, 0.0) > publication.case.tolerance:
            part = min(left[place], row.volume * due[place] / whole[place])
            left[place] -= part
            yield _Arrival(*place, row.start, row.end, part, row.by)


def _by_place(allotments: Sequence[Allotment]) -> dict[tuple[str, str], float]:
    volumes: dict[tuple[str, str], float] = {}
    for row in allotments:
        volumes[row.station, row.product] = volumes.get((row.station, row.product), 0.0) + row.allocated
    return volumes


def _run_outs(own: Sequence[Allotment], publication: Publication) -> Iterator[str]:
    """Without the volume owed, which is all shippers' together."""
    digest, places = digest_of(publication), _by_place(own)
    for spell in digest.spells:
        if spell.pair in places and (spell.until is None or spell.until >= publication.now):
            when = f"{digest.words.length(spell.since, spell.until)}, from {digest.words.when(spell.since)}"
            yield f"{spell.station} runs out of {spell.product} {when}."
