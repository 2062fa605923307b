"""The mails: to the planners, to one depot, and about a run that gave no plan."""

import re
import sys
from email.message import EmailMessage
from hashlib import sha256
from typing import Any

import css_inline

from pipesched._domain.errors import Finding
from pipesched._report.causes import by_cause
from pipesched._report.charts.batch_graph import MAIL, BatchGraph
from pipesched._report.digest import Digest, digest_of
from pipesched._report.publication import Failure, Publication
from pipesched._report.templates import Templates
from pipesched._report.verdict import headline, more_shortages
from pipesched._report.wording import count, dated, listing, sentence

MOST_BYTES = 72_000  # of the HTML as sent; Gmail clips a body near 102 KB
_ROW_LIMITS = (120, 90, 60, 40, 24, 12, 6, 3, 1)  # for each list, tried in turn until the body fits
_PICTURE_HOURS = 192.0
_XLSX = "vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def compose_mail(publication: Publication, *, report: str, workbook: bytes) -> EmailMessage:
    """The subject, body and attachments. Whoever sends it adds the addresses."""
    digest = digest_of(publication)
    start, end = _picture_span(digest)
    picture = BatchGraph(digest, start, end, MAIL).canvas.png(scale=2.7)
    picture_id = f"{sha256(picture).hexdigest()[:24]}@pipesched.invalid"
    subject = [
        digest.headline,
        more_shortages(digest.spells),
        digest.notices.in_brief if digest.notices else "",
        count(len(digest.warnings), "warning") if digest.warnings else "",
        digest.title,
    ]
    if publication.comparison:
        subject[0] = f"Replan: {subject[0]}"
    context = {
        **_about(digest),
        "picture": picture_id,
        "causes": by_cause(digest.explanations),
        "picture_span": (start, end),
    }
    message = compose(Templates.of(publication), "mail", subject, context)
    html = message.get_body(("html",))
    assert isinstance(html, EmailMessage)
    html.add_related(
        picture, "image", "png", cid=f"<{picture_id}>", filename="batch-graph.png", disposition="inline"
    )
    message.add_attachment(report, subtype="html", filename="report.html", cte="base64")
    message.add_attachment(workbook, "application", _XLSX, filename="plan.xlsx")
    return message


def compose_depot_mail(publication: Publication, station: str) -> EmailMessage:
    """One depot's arrivals and shortages, with nothing of other depots' orders or of costs."""
    digest = digest_of(publication)
    words, now, agenda = digest.words, digest.now, digest.agenda
    soon, later = (
        [row for row in rows if (row.kind, row.station) == ("delivery", station)]
        for rows in (agenda.instructions, agenda.later)
    )
    later = [row for row in later if row.opens]
    loads = [load for load in digest.loads if load.route.destination == station and load.arrives >= now]
    spells = [spell for spell in digest.spells if spell.station == station]
    notices = digest.notices.at_depot(station) if digest.notices else []
    coming = [(row.hour, row.action == "keep", row.product) for row in (*soon, *later) if row.opens]
    coming += [(row.arrives, False, row.product) for row in loads]
    arrival = f"{station}: no arrivals planned"
    if coming:
        hour, under_way, product = min(coming)
        when = "is arriving" if under_way else f"arrives {digest.book.time(hour, now, dated=True)}"
        arrival = f"{station}: {product} {when}"
    context = {
        **_about(digest),
        "station": station,
        "arrival": arrival,
        "headline": headline(spells, now, words) if spells else arrival,
        "soon": soon,
        "later": later,
        "loads": loads,
        "spells": spells,
        "notices": notices,
        "outages": [outage for outage in digest.outages if outage.asset == station and outage.end > now],
    }
    templates = Templates.of(publication)
    changed = count(len(notices), "change") if notices else ""
    subject = [str(context["headline"]), more_shortages(spells), changed, digest.title]
    message = compose(templates, "depot", subject, context)
    whole = templates.render("depot.txt", **context, rows=sys.maxsize)
    message.add_attachment(whole, filename="arrivals.txt", cte="base64")
    return message


def compose_failure_mail(failure: Failure) -> EmailMessage:
    """Says why there is no plan, names the one still in force, and repeats its next orders."""
    findings = sorted(dict.fromkeys(failure.findings), key=lambda finding: finding.severity != "error")
    errors = [finding for finding in findings if finding.severity == "error"]
    reason = _because(failure.reason.strip(), errors)
    digest = digest_of(failure.in_force) if failure.in_force else None
    hour = max(0.0, digest.case.hour_of(failure.at)) if digest else 0.0
    agenda = None
    if digest and hour < digest.case.horizon:
        agenda = digest.agenda_from(hour, running=failure.at >= digest.case.start)
    verdict = "No plan tonight" if failure.nightly else "No new plan"
    in_brief, standing = "no plan in force", "No plan is in force."
    if not failure.store_was_read:
        in_brief = "keep to the last plan mailed"
        standing = "The store cannot be read, so keep to the last plan that was mailed."
    if digest:
        shown, words = digest.publication, digest.words
        name = f"plan {shown.version}" if shown.version else "the last plan"
        made, end = f"{sentence(name)}, made {words.when(shown.made_at)},", words.when(digest.case.horizon)
        standing = f"{made} stays in force until {end}." if agenda else f"{standing} {made} ran out on {end}."
        in_brief = f"{name} stays in force" if agenda else in_brief
    context = {
        **(_about(digest) if digest else {"paints": {}}),
        "failure": failure,
        "headline": verdict,
        "reason": reason,
        "standing": standing,
        "advice": f"{'Correct the input' if errors else 'Remove the cause'}, then start the run again.",
        "at": dated(failure.at, failure.timezone),
        "findings": findings,
        "agenda": agenda,
    }
    subject = [f"{verdict}, because {_cut(reason.splitlines()[0].rstrip('.:'), 90)}", in_brief, failure.line]
    message = compose(Templates(failure.report, failure.folder), "failure", subject, context)
    if findings:
        listed = "".join(f"{finding.severity}: {finding}\n" for finding in findings)
        message.add_attachment(listed, filename="findings.txt", cte="base64")
    return message


def _because(reason: str, errors: list[Finding]) -> str:
    """What follows that word."""
    if reason.startswith(("The ", "A ", "An ", "No ")):
        return reason[0].lower() + reason[1:]
    if reason:
        return reason if reason.startswith(("the ", "a ", "an ", "no ")) else f"of this: {reason}"
    if not errors:
        return "the run failed."
    places = dict.fromkeys(finding.table or finding.file or "the case" for finding in errors)
    return f"of {count(len(errors), 'error')} in {listing(places, 2)}."


def _about(digest: Digest) -> dict[str, Any]:
    return {"digest": digest, "words": digest.words, "book": digest.book, "paints": digest.paints}


def _picture_span(digest: Digest) -> tuple[float, float]:
    """A short plan whole, and of a long one the week to come."""
    horizon = digest.case.horizon
    if horizon <= _PICTURE_HOURS:
        return 0.0, horizon
    start = min(digest.now, horizon - 168)
    return start, start + 168


def compose(templates: Templates, name: str, subject: list[str], context: dict[str, Any]) -> EmailMessage:
    """From the templates NAME.html and NAME.txt, with lists cut until the body fits."""
    line = " | ".join(_header_text(part) for part in subject if part)
    for rows in _ROW_LIMITS:
        html = templates.render(f"{name}.html", **context, subject=line, rows=rows)
        html = css_inline.inline(html, load_remote_stylesheets=False, minify_css=True)
        if _size_as_sent(html) <= MOST_BYTES:
            break
    message = EmailMessage()
    message["Subject"] = line
    message.set_content(templates.render(f"{name}.txt", **context, rows=rows), cte="quoted-printable")
    message.add_alternative(html, subtype="html", cte="quoted-printable")
    return message


def _size_as_sent(html: str) -> int:
    part = EmailMessage()
    part.set_content(html, cte="quoted-printable")
    return len(part.as_bytes())


def _header_text(text: str) -> str:
    """One line, in which nothing reads as an encoded word: the email package would decode that."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return _cut(re.sub(r"\s+", " ", printable).strip().replace("=?", "= ?"), 140)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
