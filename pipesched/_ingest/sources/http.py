"""Downloads a table, page by page. No message or log line shows more of the address than its host."""

import logging
import re
import ssl
import time
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from difflib import get_close_matches
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import httpx

from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.formats.records import JsonTable, starts_as_json
from pipesched._ingest.formats.text import decode
from pipesched._ingest.grid import Grid, PassingError, UnreadableError
from pipesched._ingest.sources import patiently
from pipesched._ingest.sources.secrets import AirflowConnection, Secrets

_MAX_REDIRECTS = 5
_LOGGERS = ("httpx", "httpcore.http11")  # they log whole addresses, and the headers of answers
_SCHEMES = ("http", "https")
# The keys of a connection's Extra that Airflow's HTTP provider does not send as headers.
_OPTIONS = {"verify", "verify_ssl", "cert", "proxy", "proxies", "trust_env", "allow_redirects"}
_OPTIONS |= {"max_redirects", "timeout", "stream", "check_response", "srv_lookup"}


@dataclass(repr=False)
class _Feed:
    """The server that the settings name. `headers` hold the login and keys, which are for it alone."""

    url: httpx.URL
    headers: httpx.Headers
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class _Page:
    response: httpx.Response
    body: bytes


def download(
    context: Context, secrets: Secrets, read: Callable[[bytes], Grid]
) -> Iterator[tuple[Grid, bytes, datetime | None]]:
    """Cells, bytes that identify them, and when they last changed.

    Pages of JSON make one grid. Other formats go to `read`, and each page of them is a source of its own.
    """
    try:
        feed = _feed(context, secrets)
    except UnicodeError:  # its text quotes the header
        raise UnreadableError("has a header that cannot be sent, since it is not plain text") from None
    label = context.label = f"{context.table.name} from {feed.url.host}"
    table, bodies, times = JsonTable(context), [], []
    url: httpx.URL | None = feed.url
    seen: set[httpx.URL] = set()
    size = 0
    with _client(feed, context) as client:
        while url is not None:
            seen.add(url)
            limits.enforce(len(seen), limits.MAX_PAGES, "pages")
            context.label = label if len(seen) == 1 else f"{label}, page {len(seen)}"
            page = patiently(partial(_fetch, client, feed, url, size, context), context.source.attempts)
            size += len(page.body)
            modified = _http_date(page.response.headers.get("last-modified", ""))
            links = {rel: link["url"] for link in page.response.links.values() for rel in _relations(link)}
            if starts_as_json(page.body):
                following = table.add(decode(page.body, context), page.response.headers, links)
                bodies.append(page.body)
                times.append(modified)
            else:
                grid = read(page.body)
                rows = max(len(grid.lines) - 1, 0)
                following = table.envelope.read_page(rows, (), page.response.headers, links)
                yield grid, page.body, modified
            url = _next_page(following, page.response.url, seen) if following else None
    context.label = label
    if bodies:
        yield table.grid(), b"".join(bodies), min(filter(None, times), default=None)
    else:
        table.envelope.check_whole()


def _relations(link: dict[str, str]) -> list[str]:
    return link.get("rel", "").lower().split()


def _next_page(link: str, current: httpx.URL, seen: set[httpx.URL]) -> httpx.URL:
    try:
        url = current.join(link)
    except httpx.InvalidURL:
        raise UnreadableError("is one page of several, and its link to the next is no address") from None
    if _origin(url) != _origin(current):
        raise UnreadableError("is one page of several, and the next is on another host, port or scheme")
    if url in seen:
        raise UnreadableError("is one page of several, and its link to the next leads in a circle")
    return url


def _origin(url: httpx.URL) -> tuple[str, str, int | None]:
    return url.scheme, url.host, url.port


def _feed(context: Context, secrets: Secrets) -> _Feed:
    source = context.source
    text = secrets.expand(source.url).strip() if source.url else ""
    if source.connection:
        feed = _feed_of(secrets.connection(source.connection), text, context)
    else:
        feed = _Feed(_url(text, context.setting("url")), httpx.Headers())
    if feed.url.userinfo:
        feed.headers["Authorization"] = _basic(feed.url.username, feed.url.password)
        feed.url = feed.url.copy_with(userinfo=b"")
    secrets.remembered(feed.headers.get("Authorization", ""))
    feed.headers.update({name: secrets.expand(value) for name, value in source.headers.items()})
    return feed


def _feed_of(connection: AirflowConnection, endpoint: str, context: Context) -> _Feed:
    """As Airflow's HTTP provider reads it: Schema is the protocol, and Extra holds headers and options."""
    if "://" in endpoint.partition("?")[0]:
        raise connection.fault(f"names the server, so {context.setting('url')} must be a path on it")
    extra = dict(connection.extra)
    options = {key: extra.pop(key) for key in _OPTIONS & extra.keys()}
    if _switch(options.get("srv_lookup")) is True:
        raise connection.fault("asks for srv_lookup, which is not supported; name the host itself")
    if any(isinstance(value, dict | list) for value in extra.values()):
        raise connection.fault('has a nested value in its Extra; write each header as {"Name": "value"}')
    scheme, host, folder = _protocol(connection)
    host, _, query = host.partition("?")
    if folder and not endpoint:  # a whole URL in place of a connection, whose query Airflow calls Extra
        query, extra = urlencode(extra), {}
    address = f"{scheme}://{host}"
    endpoint, _, asked = endpoint.partition("?")
    for part in filter(None, (quote(folder), endpoint)):
        address = f"{address.rstrip('/')}/{part.lstrip('/')}"
    if query := "&".join(filter(None, (query, asked))):
        address += f"?{query}"
    url = _url(address, f"the host of the connection {connection.name!r}")
    headers = httpx.Headers({key: str(value) for key, value in extra.items() if value is not None})
    if connection.login or connection.password:
        headers["Authorization"] = _basic(connection.login, connection.password)
    return _Feed(url.copy_with(port=connection.port) if connection.port else url, headers, options)


def _protocol(connection: AirflowConnection) -> tuple[str, str, str]:
    """The scheme, the host without it, and the path that stands in Schema. Any field can ask for https."""
    own, _, host = connection.host.strip().rpartition("://")
    first, _, rest = connection.schema.strip().partition("/")
    named = first.lower().rstrip(":")
    folder = rest.lstrip("/") if named in _SCHEMES else connection.schema
    stated = {own.lower(), named, connection.kind}
    if stated & {"https", "webcal", "webcals"} or connection.port == 443 or re.match(r"[^/]*:443\b", host):
        return "https", host, folder
    if named not in _SCHEMES and (named in ("ssl", "tls") or get_close_matches(named, _SCHEMES)):
        raise connection.fault(f"has the Schema {first!r}; write https or http")
    return own or "http", host, folder


def _url(text: str, place: str) -> httpx.URL:
    try:
        url = httpx.URL(re.sub("(?i)^webcals?://", "https://", text))
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    if url.scheme not in _SCHEMES or not url.host:
        raise UnreadableError(f"{place} is not an http or https address")
    return url


def _basic(login: str, password: str) -> str:
    return "Basic " + b64encode(f"{login}:{password}".encode()).decode()


def _switch(value: Any) -> Any:
    """A URI gives every option as text."""
    return {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value


@contextmanager
def _client(feed: _Feed, context: Context) -> Iterator[httpx.Client]:
    options = feed.options
    try:
        proxy = options.get("proxies") or options.get("proxy")
        client = httpx.Client(
            verify=_trust(options, context),
            proxy=proxy.get(feed.url.scheme) if isinstance(proxy, dict) else proxy,
            trust_env=_switch(options.get("trust_env")) is not False,
            follow_redirects=_switch(options.get("allow_redirects")) is not False,
            max_redirects=int(options.get("max_redirects", _MAX_REDIRECTS)),
            timeout=context.source.timeout_seconds,
        )
    except (OSError, ValueError, TypeError, AttributeError, httpx.InvalidURL) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise UnreadableError(f"a certificate, proxy or other option cannot be used: {cause}") from None
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_silence)
    try:
        with client:
            yield client
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(_silence)


def _silence(record: logging.LogRecord) -> bool:
    return False


def _trust(options: dict[str, Any], context: Context) -> ssl.SSLContext:
    verify = _switch(options.get("verify", options.get("verify_ssl")))
    if isinstance(verify, str):
        trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trust.load_verify_locations(**{"capath" if Path(verify).is_dir() else "cafile": verify})
    else:
        trust = httpx.create_ssl_context(verify=verify is not False)
        trust.load_default_certs()  # httpx knows only certifi's, and a company's own is among the system's
    if verify is False:
        context.warn("the server's certificate is not verified, as the connection's Extra asks")
    if certificate := options.get("cert"):
        trust.load_cert_chain(*([certificate] if isinstance(certificate, str) else certificate))
    return trust


def _fetch(client: httpx.Client, feed: _Feed, url: httpx.URL, size: int, context: Context) -> _Page:
    """One attempt at one page. `size` is that of the pages before it."""
    seconds = context.source.timeout_seconds
    deadline = time.monotonic() + seconds
    is_encrypted = False

    def before_each(request: httpx.Request) -> None:
        nonlocal is_encrypted
        _check_clock(deadline)
        if is_encrypted and request.url.scheme != "https":
            raise UnreadableError("the server redirects from https to an address without encryption")
        is_encrypted = request.url.scheme == "https"
        # With no port named, a step up from http to https stays on the same server.
        if (request.url.host, request.url.port) != (feed.url.host, feed.url.port):
            for name in feed.headers:
                request.headers.pop(name, None)

    client.event_hooks = {"request": [before_each]}
    try:
        with client.stream("GET", url, headers=feed.headers) as response:
            _check_status(response)
            return _Page(response, _body(response, size, deadline))
    except httpx.TimeoutException:
        raise PassingError(f"gave no whole answer within timeout_seconds = {seconds:g}") from None
    except httpx.ConnectError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            hint = "add your own authority to the system's, or name it in SSL_CERT_FILE"
            raise UnreadableError(f"has a certificate that cannot be verified: {error}; {hint}") from None
        raise PassingError(f"cannot be reached: {error}") from None
    except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError):
        raise PassingError("the connection broke before the answer was whole") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:  # their text may quote a header
        raise UnreadableError(f"cannot be fetched: {type(error).__name__}") from None


def _check_status(response: httpx.Response) -> None:
    status = response.status_code
    message = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}"
    if status >= 500 or status in (408, 429):
        wait = _retry_after(response.headers)
        raise PassingError(f"{message}, and asks to wait {wait:.0f} s" if wait else message, wait)
    if status != 200:
        raise UnreadableError(message)


def _retry_after(headers: httpx.Headers) -> float:
    """In seconds. A date counts from the server's own clock."""
    text = headers.get("retry-after", "").strip()
    if moment := _http_date(text):
        now = _http_date(headers.get("date", "")) or datetime.now(UTC)
        return max((moment - now).total_seconds(), 0)
    return float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else 0


def _body(response: httpx.Response, size: int, deadline: float) -> bytes:
    if (length := response.headers.get("content-length", "")).isdigit():
        limits.enforce(size + int(length), limits.MAX_BYTES, "bytes")
    body = bytearray()
    for chunk in response.iter_bytes():
        limits.enforce(size + len(body) + len(chunk), limits.MAX_BYTES, "bytes")
        _check_clock(deadline)
        body += chunk
    return bytes(body)


def _check_clock(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise httpx.ReadTimeout("")


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)
