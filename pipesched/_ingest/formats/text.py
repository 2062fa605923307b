"""Text, whatever it was saved as, and CSV or TSV, split by the separator under which its headings appear."""

import codecs
import csv
import io
import re
from itertools import islice

from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Grid, GridLine, UnreadableError
from pipesched._ingest.headings import HEADER_DEPTH, header_score
from pipesched._ingest.schema import Kind

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874", "cp850", "mac_roman"),
)
_ALPHABETS = ("cp1251", "cp1253", "cp1255", "cp1256")
_SAMPLE = 200_000
_OTHER_FORMATS = {
    rb"(?im)^(mime-version:|content-type: *multipart/)": "a web archive (MHTML)",
    rb"(?is)\A<.*urn:schemas-microsoft-com:office:spreadsheet": "an XML spreadsheet of Excel 2003",
    rb"(?i)\A<(!doctype|!--|html|\?xml|head|body|table|meta|div|style)": "a web page or XML",
    rb"\A%PDF-": "a PDF document",
    rb"\A\{\\rtf": "an RTF document",
    rb"\AID;P[A-Z\d]*(;[NE])*\r?\n[BCFP];": "a SYLK file",
    rb"\A(\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a)": "a compressed archive",
    rb"\ASQLite format 3": "an SQLite database",
}

_DELIMITERS = ",;\t|"
_FILLED_LINE = re.compile(r'^[ \t,;|"]*+[^\n]', re.M)


def refuse_other_formats(data: bytes, *, fetched: bool = False) -> None:
    """Systems put all of these under the name of a workbook or a CSV file."""
    head = data[:4000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for pattern, name in _OTHER_FORMATS.items():
        if re.search(pattern, head) and not head.upper().startswith(b"BEGIN:V"):
            if fetched and name.startswith("a web page"):
                raise UnreadableError(f"is {name}, not a table; a sign-in page, perhaps")
            raise UnreadableError(f"is {name}, which cannot be read; save the table as .xlsx or CSV")


def decode(data: bytes, context: Context) -> str:
    """Every line of the result ends in a line feed alone."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or context.source.encoding or _unmarked_utf16(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or context.source.encoding or _mostly_utf8(data):
            raise UnreadableError(
                f"holds a byte that is not {encoding.removesuffix('-sig')} text; save the file as UTF-8, "
                f"or set {context.setting('encoding')}",
                row=data.count(b"\n", 0, error.start) + 1,
            ) from None
        text = _from_code_page(data, context)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4000])) > 20:
        raise UnreadableError("is not a text file, a workbook or a Parquet file")
    return re.sub("\r+\n?", "\n", text.replace("\x00", "").replace("\ufeff", "").rstrip("\x1a"))


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data[:_SAMPLE].decode("utf-8", "replace")
    bad = text.count("\ufffd")
    return 0 < bad <= len(re.findall("[^\x00-\x7f\ufffd]", text))


def _from_code_page(data: bytes, context: Context) -> str:
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    pages = [page for page in _CODE_PAGES if _decodes(data, page)]
    names = [name.casefold() for name in context.names.of(Kind.ASSET, Kind.PRODUCT) if not name.isascii()]
    found = {page: sum(name in sample.decode(page, "ignore").casefold() for name in names) for page in pages}
    page = max(pages, key=found.__getitem__)
    if not found[page]:
        page = _likeliest(sample, pages)
        context.warn(
            f"is not UTF-8 and was read as {page}; if letters look wrong, set {context.setting('encoding')}"
        )
    return data.decode(page)


def _likeliest(sample: bytes, pages: list[str]) -> str:
    # Detectors are unsure of short Western text, whose accents stand singly among plain letters.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    high = re.sub(rb"[\x00-\x7f]", b"", sample)
    if sum(byte >= 0xE0 for byte in high) > 0.7 * len(high):  # where alphabets keep their small letters
        pages = [page for page in pages if page in _ALPHABETS] or pages
    words = b" ".join(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", sample[:20_000]))
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def read_delimited(text: str, context: Context) -> Grid:
    if text.count("\n") > limits.MAX_ROWS:
        filled = islice(_FILLED_LINE.finditer(text), limits.MAX_ROWS + 2)
        limits.enforce(sum(1 for _ in filled) - 1, limits.MAX_ROWS, "rows")
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.I):
        text = text[declared.end() - 1 :]
    delimiter = context.source.delimiter or (declared[1] if declared else _delimiter(text, context))
    limits.enforce(text.count(delimiter) + text.count("\n"), limits.MAX_CELLS, "cells")
    try:
        lines = _lines(text, delimiter)
    except UnreadableError:  # spaces after a closing quote are harmless
        lines = _lines(re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.M), delimiter)
    return Grid(lines, delimiter, ends_mid_line=not text.endswith("\n"))


def _delimiter(text: str, context: Context) -> str:
    head = [line for line in text[:100_000].split("\n") if line.strip()][:HEADER_DEPTH]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in head)
        scores = ((header_score(row[: limits.MAX_COLUMNS], context), len(row)) for row in rows)
        return max(scores, default=(0, 0))

    return max(_DELIMITERS, key=merit)


def _lines(text: str, delimiter: str) -> list[GridLine]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    lines: list[GridLine] = []
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                _refuse_swallowed_rows(cells, delimiter, number)
            if any(cell.strip() for cell in cells):
                limits.enforce(len(cells), limits.MAX_COLUMNS, "columns")
                lines.append((number, list(cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        cause = "a cell that is too long" if "limit" in str(error) else "text after a closing quote"
        raise UnreadableError(f"has a quote that is never closed, or {cause}", row=number) from None
    return lines


def _refuse_swallowed_rows(cells: list[str], delimiter: str, number: int) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            if line.count(delimiter) >= max(2, len(cells) - 1) and re.search(
                re.escape(delimiter) + r"\d", line
            ):
                raise UnreadableError("has a quote that takes in the rows below it", row=number)
