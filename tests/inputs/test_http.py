import gzip
import json
import logging
import os
import subprocess
from urllib.parse import urlencode

import duckdb
import pytest
import trustme

from pipesched import InputError
from pipesched._cli import main
from pipesched._ingest import limits
from tests.support.mailbox import tls_for
from tests.support.planner_files import calendar, workbook
from tests.support.web import serving

ORDER = b"station,product,volume\nD2,jet,7\n"
KEY = "k3y-5ecret-0123456789"


@pytest.fixture(autouse=True)
def _environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("FEED_KEY", KEY)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    asked = []
    monkeypatch.setattr("pipesched._ingest.sources.sleep", asked.append)
    return asked


def fetching(case, server, more="", table="demand"):
    (case.folder / f"{table}.csv").unlink(missing_ok=True)
    return case.configure(
        f'[inputs.{table}]\nurl = "{server.url}/feed?key=${{FEED_KEY}}"\n'
        f'headers = {{ X-Key = "${{FEED_KEY}}" }}\n{more}',
        hours=48,
    )


@pytest.mark.parametrize(
    ("headers", "body"),
    [
        ({}, ORDER),
        ({"Content-Encoding": "gzip"}, gzip.compress(ORDER)),
        ({}, b'{"data": [{"station": "D2", "product": "jet", "volume": 7}]}'),
        ({}, workbook({"a": [["station", "product", "volume"], ["D2", "jet", 7]]})),
    ],
    ids=["csv", "gzip", "json", "xlsx"],
)
def test_a_table_from_a_url(case, headers, body):
    with serving((200, headers, body)) as server:
        assert fetching(case, server).read().values("demand", "volume") == [7]
    ((path, sent),) = server.requests
    assert (path, sent["X-Key"]) == (f"/feed?key={KEY}", KEY)


def test_a_calendar_feed(case):
    with serving((200, {}, calendar("LOCATION:P1|DTSTART;VALUE=DATE:20270302").encode())) as server:
        assert fetching(case, server, table="maintenance").read().values("maintenance", "asset") == ["P1"]


def test_an_airflow_connection_gives_the_server_and_the_login(case):
    case.configure('[inputs.demand]\nconnection = "orders"\nurl = "v1/demand"')
    with serving((200, {}, ORDER)) as server:
        connections = {"orders": server.url.replace("://", "://a:b@")}
        assert case.read(secrets=connections.get).values("demand", "volume") == [7]
    ((path, sent),) = server.requests
    assert (path, sent["Authorization"]) == ("/v1/demand", "Basic YTpi")
    assert "AIRFLOW_CONN_ORDERS" in case.read().error


def test_a_passing_fault_is_tried_again(case):
    with serving((503, {}, b""), (200, {"Content-Length": "999"}, ORDER[:-3]), (200, {}, ORDER)) as server:
        assert fetching(case, server).read().values("demand", "volume") == [7]


@pytest.mark.parametrize(
    ("answer", "cause", "requests"),
    [
        ((500, {}, b""), "answered 500 Internal Server Error (attempts: 3)", 3),
        ((401, {}, b""), "answered 401 Unauthorized", 1),
        ((200, {}, b""), "answer is empty", 1),
        ((200, {}, b"<html>Sign in"), "a sign-in page", 1),
        ((200, {}, f"The server that you have asked refuses {KEY}".encode()), "has no column", 1),
        ((200, {"Content-Length": str(10**12)}, b""), "over the limit", 1),
        ((302, {"Location": f"/again?key={KEY}"}, b""), "TooManyRedirects", 6),
    ],
)
def test_a_failed_fetch_names_the_cause_and_no_secret(case, caplog, answer, cause, requests):
    with caplog.at_level(logging.DEBUG), serving(answer) as server:
        reading = fetching(case, server).read()
    assert cause in reading.errors[0] and len(server.requests) == requests
    assert KEY[:8] not in caplog.text + repr(reading.snapshot)


def test_a_silent_server(case):
    with serving(None) as server:
        error = fetching(case, server, "timeout_seconds = 0.2\nattempts = 1").read().error
    assert "no whole answer within timeout_seconds = 0.2" in error


def test_the_size_limit_counts_what_is_unpacked(case, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    with serving((200, {"Content-Encoding": "gzip"}, gzip.compress(ORDER * 1000))) as server:
        assert "limit of 5,000 bytes" in fetching(case, server).read().error


def test_a_key_does_not_follow_a_redirect_to_another_server(case):
    with serving((200, {}, ORDER)) as other, serving((302, {"Location": other.url}, b"")) as server:
        assert fetching(case, server).read().values("demand", "volume") == [7]
    assert "X-Key" not in other.requests[0][1]


def test_a_feed_that_has_stopped_changing(case):
    with serving((200, {"Last-Modified": "Mon, 22 Feb 2027 00:00:00 GMT"}, ORDER)) as server:
        assert "is stale" in fetching(case, server, "max_age_hours = 24").read().error


def test_a_missing_variable_is_named(case, monkeypatch):
    monkeypatch.delenv("FEED_KEY")
    with serving() as server:
        assert "environment variable FEED_KEY" in fetching(case, server).read().error


def test_no_secret_reaches_the_terminal_the_store_or_the_documents(case, tmp_path, capsys, without_suites):
    out, store = tmp_path / "out", tmp_path / "store"
    with serving((200, {}, ORDER)) as server:
        fetching(case, server, "[search]\nworkers = 1\nwork_limit = 1")
        settings = case.folder / "pipesched.toml"
        settings.write_text(
            settings.read_text().replace("${FEED_KEY}", KEY, 1)
        )  # one of the two in the clear
        assert main(["plan", str(case.folder), "--out", str(out), "--store", str(store)]) == 0

    (database,) = store.glob("*.duckdb")
    with duckdb.connect(str(database), read_only=True) as connection:
        tables = connection.execute(
            "SELECT table_schema, table_name FROM information_schema.tables"
        ).fetchall()
        stored = repr([connection.execute(f'FROM "{schema}"."{name}"').fetchall() for schema, name in tables])
    written = b"".join(path.read_bytes() for path in (*out.rglob("*"), *store.rglob("*")) if path.is_file())
    assert "demand from 127.0.0.1" in stored
    assert KEY not in stored + repr(capsys.readouterr()) and KEY.encode() not in written


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    """A company's own, in a folder such as the system keeps."""
    authority = trustme.CA()
    authority.file = tmp_path_factory.mktemp("authorities") / "company.pem"
    authority.cert_pem.write_to_path(authority.file)
    subprocess.run(["openssl", "rehash", authority.file.parent], check=True)
    return authority


def by_connection(case, connection, url='url = "demand"'):
    case.configure(f'[inputs.demand]\nconnection = "orders"\n{url}')
    return case.read(secrets=lambda _: connection if isinstance(connection, str) else json.dumps(connection))


@pytest.mark.parametrize(
    ("fields", "path"),
    [
        ({"host": "127.0.0.1", "port": "PORT", "schema": "https"}, "/demand"),
        ({"host": "127.0.0.1:PORT/", "schema": "HTTPS"}, "/demand"),
        ({"host": "127.0.0.1/api/v1/", "port": "PORT", "schema": "https"}, "/api/v1/demand"),
        ({"host": "https://127.0.0.1:PORT/api?line=a"}, "/api/demand?line=a"),
        ({"host": "http://127.0.0.1:PORT", "schema": "https"}, "/demand"),
        ("http://a:b@127.0.0.1:PORT/https?EXTRA", "/demand"),
        ("http://https://a:b@127.0.0.1:PORT/?EXTRA", "/demand"),
        ("http://a:b@https%3A%2F%2F127.0.0.1%2FApi:PORT?EXTRA", "/Api/demand"),
        ("https://a:b@127.0.0.1:PORT/api?EXTRA", "/api/demand"),
    ],
)
def test_a_connection_is_read_by_its_fields_and_its_password_is_encrypted(case, authority, fields, path):
    extra = {"X-Key": KEY, "timeout": 5, "verify": str(authority.file)}
    if isinstance(fields, dict):
        fields = json.dumps({"conn_type": "http", "login": "a", "password": "b", "extra": extra} | fields)
    with serving((200, {}, ORDER), tls=tls_for(authority)) as server:
        connection = fields.replace("PORT", str(server.server_port)).replace("EXTRA", urlencode(extra))
        assert by_connection(case, connection).values("demand", "volume") == [7]
    ((asked, sent),) = server.requests
    assert (asked, sent["Authorization"], sent["X-Key"], sent["timeout"]) == (path, "Basic YTpi", KEY, None)


def test_a_whole_url_in_place_of_a_connection_keeps_its_query(case):
    with serving((200, {}, ORDER)) as server:
        assert by_connection(case, f"{server.url}/a/b.csv?line=north", "").values("demand", "volume") == [7]
    assert server.requests[0][0] == "/a/b.csv?line=north"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"schema": "htps"}, "write https or http"),
        ({"extra": "{"}, "no JSON object"),
        ({"extra": {"headers": {"X-Key": KEY}}}, "nested value"),
        ({"extra": {"verify": "absent.pem"}}, "No such file"),
    ],
)
def test_a_connection_that_is_not_understood_sends_nothing(case, fields, cause):
    with serving((200, {}, ORDER)) as server:
        connection = {"host": "127.0.0.1", "port": server.server_port, "login": "a", "password": "b"}
        assert cause in by_connection(case, connection | fields).error
    assert server.requests == []


def test_the_systems_authorities_are_trusted_and_no_other(case, authority, monkeypatch, pauses):
    trustme.CA().cert_pem.write_to_path(bundle := case.folder.parent / "bundle.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(bundle))  # all that httpx itself then trusts
    with serving((200, {}, ORDER), tls=tls_for(authority)) as server:
        assert "certificate that cannot be verified" in fetching(case, server).read().error and not pauses
        monkeypatch.setenv("SSL_CERT_DIR", str(authority.file.parent))
        assert case.read().values("demand", "volume") == [7]


@pytest.mark.parametrize(
    ("answer", "waited", "temporary"),
    [
        ((503, {}, b""), [2, 4], True),
        ((429, {"Retry-After": "45"}, b""), [45, 45], True),
        ((429, {"Retry-After": "3600"}, b""), [], True),
        ((503, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}, b""), [], True),
        ((503, {"Retry-After": "soon"}, b""), [2, 4], True),
        ((403, {"Retry-After": "5"}, b""), [], False),
    ],
)
def test_the_server_says_how_long_to_wait_and_a_passing_fault_is_no_bad_input(
    case, pauses, answer, waited, temporary
):
    with serving(answer) as server:
        findings = fetching(case, server).read().findings
    assert (pauses, InputError(findings).temporary) == (waited, temporary)


def test_a_connection_that_airflow_does_not_give_is_worth_another_try(case):
    case.configure('[inputs.demand]\nconnection = "orders"')
    assert InputError(case.read(secrets={}.get).findings).temporary


def page(volume, headers=None, under="data", **beside):
    rows = [{"station": "D2", "product": "jet", "volume": volume}]
    return 200, headers or {}, json.dumps({under: rows, **beside}).encode()


@pytest.mark.parametrize(
    "first",
    [
        page(7, {"Link": '</feed?p=2>; rel="next", </feed?p=2>; rel="last"', "X-Total-Count": "2"}),
        page(7, next="?p=2", count=2, previous=None),
        page(7, under="value", **{"odata.nextLink": "feed?p=2", "@odata.count": 2}),
        page(7, under="records", nextRecordsUrl="/feed?p=2", done=False, totalSize=2),
        page(7, _links={"self": {"href": "/feed"}, "next": {"href": "/feed?p=2"}}),
        page(7, hasMore=True, limit=1, offset=0, links=[{"rel": "next", "href": "/feed?p=2"}]),
        page(7, meta={"pagination": {"total_pages": 2, "current_page": 1, "next_page_url": "/feed?p=2"}}),
        (
            200,
            {},
            b'{"d": {"results": [{"station": "D2", "product": "jet", "volume": 7}], "__next": "?p=2"}}',
        ),
    ],
    ids=range(8),
)
def test_the_link_to_the_next_page_is_followed(case, first):
    with serving(first, page(8)) as server:
        reading = fetching(case, server).read()
    assert reading.values("demand", "volume") == [7, 8] and not reading.warnings
    assert (server.requests[1][0], server.requests[1][1]["X-Key"]) == ("/feed?p=2", KEY)


def test_pages_of_text_are_each_read_under_their_own_header(case):
    second = b"volume,product,station\n8,jet,D2\n"
    with serving((200, {"Link": "<?p=2>; rel=next"}, ORDER), (200, {}, second)) as server:
        assert fetching(case, server).read().values("demand", "volume") == [7, 8]


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([page(7, next="?p=2"), (404, {}, b"")], "page 2: the server answered 404"),
        ([page(7, next="?p=2"), page(8, error="quota")], "failed or unfinished"),
        ([page(7, next="?p=2", total=3), page(8)], "2 rows came"),
        ([page(7, next="?p=2"), page(8, hasMore=True)], "one page of several"),
        ([page(7, next="?p=2")], "in a circle"),
        ([page(n, next=f"?p={n}") for n in range(5)], "limit of 3 pages"),
        ([page(7, next="?p=2", title="x" * 3000), page(8, title="x" * 3000)], "limit of 5,000 bytes"),
        ([(200, {"X-Total-Count": "9"}, ORDER)], "one page of several"),
        ([(200, {"X-Next-Page": "2"}, ORDER)], "one page of several"),
        ([page(7, {"Content-Range": "0-0/9"})], "one page of several"),
        ([page(7, {"Link": '<?p=1>; rel="prev"'})], "not the first"),
    ],
    ids=range(11),
)
def test_every_page_or_none(case, monkeypatch, answers, cause):
    monkeypatch.setattr(limits, "MAX_PAGES", 3)
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    with serving(*answers) as server:
        assert cause in fetching(case, server).read().error


def test_a_next_page_on_another_server_or_scheme_is_not_asked_for(case):
    with serving(page(8)) as other, serving() as server:
        for link in (other.url, server.url.replace("http", "https")):
            server.answers = [page(7, next=f"{link}/2")]
            assert "another host, port or scheme" in fetching(case, server).read().error
    assert (len(server.requests), other.requests) == (2, [])


def test_a_login_does_not_reach_the_pages_of_a_server_that_was_redirected_to(case):
    with (
        serving(page(7, next="?p=2"), page(8)) as other,
        serving((302, {"Location": other.url}, b"")) as server,
    ):
        reading = by_connection(case, server.url.replace("://", "://a:b@") + f"?X-Key={KEY}")
    assert reading.values("demand", "volume") == [7, 8]
    assert [(sent["Authorization"], sent["X-Key"]) for _, sent in other.requests] == [(None, None)] * 2
