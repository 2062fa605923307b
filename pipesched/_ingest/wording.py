"""What people's words say of a row: that it is called off, or the rate at which an asset may still run.

Words take a row out, or make an outage milder, only in the forms that docs/inputs.md lists. The patterns
of doubt work the other way: a match can only add a warning or keep a full stop.
"""

import re

from pipesched._ingest.context import Context
from pipesched._ingest.names import fold
from pipesched._ingest.quantities import is_measure, is_rate, measures_in
from pipesched._ingest.schema import Kind

_VOID = (
    r"cancell?ed|cancel|canc|cncl|cnld|cxld?|withdrawn|superseded|deleted|"
    r"void(?:ed)?|rejected|storniert|abgesagt"
)
_VOID_STATUS = re.compile(rf"\d*\W*(?:{_VOID}|can)(?: by [\w ]+)?\W*")
_VOID_TITLE = re.compile(
    rf"(?i)^\W*(?:{_VOID})(?: ?[]:)*!]| [-\u2013\u2014] )"
    rf"|(?:[:(\[*]| [-\u2013\u2014]) ?(?:{_VOID})[])*!. ]*$"
)
_LIVE_STATUS = re.compile(
    r"(?:\d+\W*)?(?:firm|confirmed|open|planned|scheduled|approved|accepted|active|released|nominated|booked|"
    r"new|ok|valid|forecast|in ?progress|started|ongoing|appr|inprg|sched|wsch|rel|crtd|in service|-)?"
)
_CALLING_OFF = re.compile(
    rf"(?i)(?<![a-z])(?:cancel\w*|{_VOID}|postponed|deferred|rescheduled|called off|on hold|"
    r"obsolete|denied|declined|(?:do not|don't) (?:use|ship|deliver|load|lift|schedule|plan))\b"
)

_NUMBER = r"(?P<number>\d+(?:[.,']\d+| \d{3}\b)*)"
_PERCENT = r"(?P<unit>%|percent\b)"
_AMOUNT = rf"{_NUMBER} ?(?P<unit>%|[^\W\d][^\s/]*(?: ?/ ?\w+| per \w+)?)?"
_FLOW = r"(?:capacity|rate|flow(?: ?rate)?|throughput)"
# What stands before "limited to 60%" must be the flow or the work, never the pressure or the pipe's wall.
_SUBJECT = (
    rf"(?:|.*\b(?:{_FLOW}|@|line|pipeline|segment|station|pumping|pumps?|booster|pigging|pig run|"
    r"works?|repairs?|maintenance|inspection|overhaul|outage|service|cleaning)(?: \d+)? "
    r"|(?:.* )?@ )(?:is |will be )?"
)
_SETTING = re.compile(rf"(?im)^\s*max_rate *[:=] *{_AMOUNT}\W*$")
_RATE_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"(?P<lead>.*)\bmax(?:imum|\.)?[ _-]?(?:flow[ _-]?)?(?:rate|flow) *(?:[:=]|of|is)? *{_AMOUNT}",
        rf"{_SUBJECT}(?:(?:limited|restricted|reduced|derated) to|capped at|max\.?|maximum) {_AMOUNT}",
        rf"{_SUBJECT}(?:reduced|derated|cut|down) (?P<by>by) {_NUMBER} ?{_PERCENT}",
        rf"(?:{_SUBJECT}(?:runs? |running )?at |@ )?{_NUMBER} ?{_PERCENT} {_FLOW}",
    )
]
_CLAUSE_END = re.compile(r"[;|()\[\]]|, | [-\u2013\u2014] |: (?!\d)")
_SENTENCE_END = re.compile(r"(?i)(?<!max)[.!?](?:\s|$)|(?<!:)\n")
_REASON = re.compile(
    rf"(?i) (?:(?:during|while|due to|because of|for|on @|throughout)\b.*|of (?:max )?{_FLOW})$"
)
_ANOTHER_TIME = re.compile(
    r"(?i)\b(?:after\w*|then|thereafter|re-?start\w*|start-?up|resum\w+|back|return\w*|following|later|"
    r"before|prior|once|until|first|last|next|normal\w*|usual\w*|design|nominal|was|previous\w*|not|never|"
    r"no longer|if|unless|may|might|except|otherwise|ramp\w*|from)\b"
)
# Work has flows of its own, which are not the line's.
_OTHER_FLOW = re.compile(
    r"(?i)\b(?:trucks?|tankers?|hoses?|bypass|nitrogen|purg\w+|drain\w*|flush\w*|fill\w*|water|flar\w+|"
    r"vent\w*|bleed\w*|leak\w*|inhibitor|additive|dosing)\b"
)
_STOP = re.compile(r"(?i)shut|stop|isolat|closed|offline|out of service")
_FULL_STOP = re.compile(
    r"(?i)\b(?:(?:full|total|complete|line) (?:shut|stop|outage|isolation)"
    r"|(?:no|zero) (?:flow|pumping)|hydro\w* ?test)"
)
_HINT = re.compile(
    rf"(?i)\d ?(?:%(?![\da-f]{{2}})|percent\b)|\b(?:half|reduced|limited|partial|low) {_FLOW}|derat|"
    rf"\b(?:limited|restricted|reduced) to\b|{_FLOW} ?[:=]? ?\d|\bmax\w*\W?{_FLOW}"
)
_OTHER_ASSET = "\0"
_LONGEST = 20_000
_LONGEST_CLAUSE = 200


def is_void(status: str, context: Context) -> bool:
    if _listed(status, context.source.keep_statuses):
        return False
    return _listed(status, context.source.ignore_statuses) or bool(_VOID_STATUS.fullmatch(fold(status)))


def is_live(status: str, context: Context) -> bool:
    return _listed(status, context.source.keep_statuses) or bool(_LIVE_STATUS.fullmatch(fold(status)))


def counts(status: str, row: int, column: str, context: Context) -> bool:
    """Whether a row with this status is read. One that is not understood is, with a warning."""
    if is_void(status, context):
        context.pass_over(f"status {status[:40]!r}", row)
        if not _listed(status, context.source.ignore_statuses):
            context.warn("is left out, since its status calls it off", row, column, status)
        return False
    if not is_live(status, context):
        setting = context.setting("keep_statuses or ignore_statuses")
        context.warn(f"is not a known status, so the row counts; list it in {setting}", row, column, status)
    return True


def is_void_title(title: str) -> bool:
    """ "[CANCELLED] Pigging" and "Pigging - cancelled", but not "Pigging, not cancelled"."""
    return bool(_VOID_TITLE.search(title))


def calling_off(text: str) -> str:
    """The word by which a text may call something off."""
    return found[0] if (found := _CALLING_OFF.search(text)) else ""


def stated_rate(text: str, asset: str, context: Context) -> str | None:
    """The one rate that a text states for the whole of an asset's outage, written as a cell."""
    text = text[:_LONGEST]
    rates = {_rate(match) for match in _SETTING.finditer(text)}
    if not rates and hint_of_rate(text) and not _FULL_STOP.search(text):
        speaks_of_stop = bool(_STOP.search(text))
        for sentence in _SENTENCE_END.split(_with_assets_marked(text, asset, context)):
            for clause in _CLAUSE_END.split(sentence.replace("\n", " ")):
                if match := _rate_form(clause):
                    is_in_doubt = _ANOTHER_TIME.search(sentence) or (speaks_of_stop and _has_lead(match))
                    is_in_doubt = is_in_doubt or _OTHER_FLOW.search(sentence) or _OTHER_ASSET in clause
                    rates.add(None if is_in_doubt else _rate(match))
    return rates.pop() if len(rates) == 1 else None


def hint_of_rate(text: str) -> str:
    """The first line of a text that speaks of a share or a flow."""
    lines = (line.strip() for line in text[:_LONGEST].split("\n"))
    return next((line for line in lines if _HINT.search(line) or any(map(is_rate, measures_in(line)))), "")


def _listed(status: str, statuses: tuple[str, ...]) -> bool:
    return fold(status) in map(fold, statuses)


def _with_assets_marked(text: str, asset: str, context: Context) -> str:
    """The outage's own asset becomes @."""
    text = text.replace("@", "at")
    for name in sorted((*context.names.of(Kind.ASSET), *context.source.names), key=len, reverse=True):
        if name.casefold() in text.casefold() and not name.isdigit() and not is_measure(name):
            is_own = fold(context.renamed(name)) == fold(context.renamed(asset))
            body = re.escape(name) if len(name) < 3 and name.isalpha() else f"(?i:{re.escape(name)})"
            text = re.sub(rf"(?<![\w/]){body}(?!\w)", "@" if is_own else f"@{_OTHER_ASSET}", text)
    return text


def _rate_form(clause: str) -> re.Match[str] | None:
    clause = (
        _REASON.sub("", " ".join(clause.replace(_OTHER_ASSET, "").split()))
        if len(clause) <= _LONGEST_CLAUSE
        else ""
    )
    return next(filter(None, (form.fullmatch(clause) for form in _RATE_FORMS)), None)


def _has_lead(match: re.Match[str]) -> bool:
    return bool((match.groupdict().get("lead") or "").strip(" @"))


def _rate(match: re.Match[str]) -> str | None:
    number, unit = match["number"], (match["unit"] or "").rstrip(".,")
    if unit.lower() in ("%", "percent"):
        share = float(number.replace(",", ".")) if re.fullmatch(r"\d+(?:[.,]\d\d?)?", number) else 100.0
        return f"{100 - share if match.groupdict().get('by') else share:g}%" if share < 100 else None
    if is_rate(unit):
        return f"{number} {unit}"
    says_rate = match.re is _SETTING or re.search(f"(?i){_FLOW}", match[0])
    return number if says_rate and not unit else None
