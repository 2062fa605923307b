"""A calendar as maintenance rows: which asset an event's words are about, and at what rate it may run."""

import re

from pipesched._ingest import limits
from pipesched._ingest.cells.names import fold, suggestion
from pipesched._ingest.context import Context
from pipesched._ingest.formats.events import Outage, occurrences, parse_events
from pipesched._ingest.grid import Cell, Grid, UnreadableError
from pipesched._ingest.schema import Kind
from pipesched._ingest.wording import calling_off, counts, hint_of_rate, is_void_title, stated_rate


def read_calendar(text: str, context: Context) -> Grid:
    if context.table.name != "maintenance":
        raise UnreadableError("is a calendar, which only the maintenance table can be")
    limits.enforce(len(text), limits.MAX_CALENDAR_BYTES, "bytes for a calendar")
    grid = Grid([(0, ["asset", "start", "end", "max_rate", "id", "description"])], typed_by_program=True)
    grid.holds_prose = True
    for outage in occurrences(parse_events(text, context), context):
        if not is_left_out(outage, context):
            for asset in assets_of(outage, context):
                rate = rate_of(outage, asset, context)
                cells: list[Cell] = [asset, outage.start, outage.end, rate, outage.uid, outage.title]
                grid.lines.append((outage.line, cells))
    return grid


def is_left_out(outage: Outage, context: Context) -> bool:
    if any(fold(text) in fold(outage.title) for text in context.source.ignore_events):
        context.pass_over("in ignore_events", outage.line)
        return True
    if is_void_title(outage.title):  # Outlook keeps a cancelled meeting under such a title
        context.warn(
            "is left out, since its title says that it is cancelled", outage.line, value=outage.title
        )
        context.pass_over("cancelled", outage.line)
        return True
    for text in (*outage.description.split("\n"), *outage.categories):  # the title is checked as a cell
        if calling_off(text):
            context.warn("may call the event off, but it was read and counts", outage.line, value=text)
    return outage.status != "TENTATIVE" and not counts(outage.status, outage.line, "STATUS", context)


def assets_of(outage: Outage, context: Context) -> list[str]:
    """By the first of these that names any: an "asset:" line, the location, the title, the categories."""
    stated = re.findall(r"(?im)^\s*asset\s*[:=]\s*(.+)$", outage.description)
    for text in (*stated, outage.location, outage.title, ",".join(outage.categories)):
        if whole := _asset(text, context):
            return [whole]
        listed = [_asset(part, context) for part in re.split(r"[,;&+]| and ", text) if part.strip()]
        if listed and all(listed):
            return list(dict.fromkeys(filter(None, listed)))
        found = _mentioned(text, context)
        if len(found) == 1:
            return found
        if found:
            message = (
                f"names {' and '.join(found)}; put the one that is out, or a list of them, in its location"
            )
            context.error(message, outage.line, value=text)
            return []
        if text in stated:
            return [text]  # validation refuses it, with the nearest name
    return _default(outage, context)


def rate_of(outage: Outage, asset: str, context: Context) -> str | None:
    """The rate as a cell. None is a full stop, which is also the safe reading of doubtful words."""
    text = f"{outage.title}\n{outage.description}"
    rate = stated_rate(text, asset, context)
    if rate is None and (hint := hint_of_rate(text)):
        advice = 'if the asset may run, add a line such as "max_rate: 600" or "max_rate: 50%"'
        context.warn(
            f"states no plain rate for the outage, so it is a full stop; {advice}", outage.line, value=hint
        )
    return rate


def _asset(text: str, context: Context) -> str | None:
    return context.names.find(Kind.ASSET, context.renamed(text.strip()))


def _mentioned(text: str, context: Context) -> list[str]:
    """Whole names in a text, the longest first, so that the segment T1-T2 is not two stations."""
    names = {name: name for name in context.names.of(Kind.ASSET)}
    names |= {theirs: ours for theirs, ours in context.source.names.items() if ours in names}
    rest, found = (
        re.sub(r" ?[\u2010-\u2015] ?", lambda dash: dash[0].replace(dash[0].strip(), "-"), text[:2000]),
        [],
    )
    for name in sorted(names, key=len, reverse=True):
        if fold(name).partition("-")[0] not in rest.casefold():
            continue
        body = re.escape(name).replace(r"\-", " ?- ?")
        flags = re.ASCII if len(name) < 3 and name.isalpha() else re.ASCII | re.I  # "a" is not the station A
        rest, count = re.subn(rf"(?<![\w-]){body}(?![\w%]|-\w| ?%)", "\0", rest, flags=flags)
        found += [names[name]] if count and names[name] not in found else []
    return found


def _default(outage: Outage, context: Context) -> list[str]:
    known = context.names.of(Kind.ASSET)
    hint = suggestion(outage.location, known) if outage.location else ""
    if context.source.asset:
        if "did you mean" in hint:
            message = f"is no asset, so the event goes to {context.source.asset}{hint}"
            context.warn(message, outage.line, "LOCATION", outage.location)
        return [context.source.asset]
    context.error(
        "names no asset: put a segment or a station in the event's location or title, "
        f"or set {context.setting('asset or ignore_events')}{hint}",
        outage.line,
        value=" at ".join(filter(None, (outage.title, outage.location))) or None,
    )
    return []
