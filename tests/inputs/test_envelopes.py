"""What a JSON reply says beside its rows."""

import json

import pytest

ROWS = [{"asset": "P1", "start": f"2027-03-0{day} 06:00", "end": f"2027-03-0{day} 08:00"} for day in (2, 3)]


def reading(case, reply, more=""):
    case.configure(more and f"[inputs.maintenance]\n{more}")
    return case.file("maintenance.json", json.dumps(reply)).read()


@pytest.mark.parametrize(
    "reply",
    [
        {},
        [{}],
        {"data": None},
        {"data": {}},
        {"errors": []},
        {"message": "Unauthorized"},
        {"error": "token expired", "data": []},
        {"error": True, "data": ROWS},
        {"success": False, "data": []},
        {"ok": 0, "data": ROWS},
        {"errors": [{"message": "denied"}], "data": {"maintenance": []}},
        {"errors": [{"message": "one resolver broke"}], "data": {"outages": ROWS}},
        {"data": {"outages": [], "userErrors": [{"message": "denied"}]}},
        {"status": "pending", "data": []},
        {"meta": {"code": 401}, "data": []},
        {"code": "E17", "msg": "nope", "data": ROWS},
        {"message": "Session ended", "data": []},
        {"Fehler": "Anmeldung abgelaufen", "data": []},
        {"RETURN": [{"TYPE": "E"}], "maintenance": []},
        {"valid": False, "data": ROWS},
        {"note": "Output truncated", "data": ROWS},
        [*ROWS, {"error": "stream broke"}],
    ],
    ids=str,
)
def test_a_failed_export_is_not_no_outages(case, reply):
    assert reading(case, reply).errors


@pytest.mark.parametrize(
    "beside",
    [
        {"__next": "https://erp.invalid/2"},
        {"hasMore": True},
        {"has_next": "true"},
        {"last": False},
        {"isLast": False},
        {"meta": {"next_cursor": "abc"}},
        {"next_page_token": "/w=="},
        {"next_page": 2},
        {"pageInfo": {"hasNextPage": True, "endCursor": "x"}},
        {"continuation": "abc"},
        {"exceededTransferLimit": True},
        {"total": 3},
        {"@odata.count": "3"},
        {"page": {"size": 2, "totalElements": 3, "number": 0}},
        {"page": 1, "pages": 2},
        {"offset": 100},
        {"limit": 2},
        {"Treffer": 3},
        {"suivant": "/pannes?p=2"},
        {"weitere": True},
        {"LastEvaluatedKey": {"id": "0a1b2c3d4e5f6a"}},
    ],
    ids=str,
)
def test_a_first_page_is_not_the_table(case, beside):
    error = reading(case, {"data": ROWS} | beside).error
    assert "one page of several" in error or "rows may be missing" in error


@pytest.mark.parametrize(
    "beside",
    [
        {"success": True, "error": None, "errors": [], "message": "OK"},
        {"status": "ok", "code": 200, "generated_at": "2027-03-01T00:00:00Z", "source": "SAP PM"},
        {"count": 2, "next": None, "previous": None},
        {"total": 2, "limit": 2, "offset": 0, "page": 1, "total_pages": 1, "per_page": 2},
        {"hasMore": False, "next_cursor": "abc", "took": 35, "requestId": "0a1b2c3d4e5f6a"},
        {"pageInfo": {"hasNextPage": False, "hasPreviousPage": False, "endCursor": "x"}},
        {"last": True, "first": True, "size": 20, "numberOfElements": 2, "sort": {"sorted": False}},
        {"@odata.context": "https://erp.invalid/$metadata", "links": {"self": "/a", "last": "/a"}},
        {"unit": "m³", "timezone": "UTC", "title": "Outages in the next 30 days"},
    ],
    ids=str,
)
@pytest.mark.parametrize("rows", [ROWS, []], ids=["rows", "none"])
def test_a_whole_reply_is_quiet(case, beside, rows):
    counted = {key: len(rows) for key in beside if key in ("count", "total", "numberOfElements")}
    read = reading(case, {"data": rows} | beside | counted)
    assert len(read.values("maintenance", "asset")) == len(rows) and not read.warnings


@pytest.mark.parametrize(
    ("beside", "setting"),
    [
        ({"uom": "bbl"}, 'volume_unit = "barrels"'),
        ({"meta": {"timeZone": "America/Chicago"}}, 'timezone = "America/Chicago"'),
        ({"Einheit": "bbl"}, 'ignore_keys = ["Einheit"]'),
        ({"title": "Rates in barrels"}, 'volume_unit = "bbl"'),
    ],
)
def test_a_unit_or_zone_beside_the_rows_must_be_the_one_that_is_read(case, beside, setting):
    assert "another unit or time zone" in reading(case, {"data": ROWS} | beside).error
    assert reading(case, {"data": ROWS} | beside, setting).findings == ()


def test_any_other_key_is_quoted_until_it_is_ignored(case):
    reply = {"data": ROWS, "filter": {"status": "approved"}}
    assert """'filter.status' = "approved\"""" in reading(case, reply).warning
    assert reading(case, reply, 'ignore_keys = ["filter"]').findings == ()


def test_no_rows_with_a_remark_are_accepted_from_an_export_that_says_it_succeeded(case):
    assert "None planned" in reading(case, {"success": True, "message": "None planned", "data": []}).warning
