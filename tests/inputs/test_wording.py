"""Words that call a row off, and words that make an outage milder. P1's own maximum is 800."""

import pytest

from tests.support.planner_files import calendar

EVENT = "LOCATION:P1|DTSTART:20270302T080000Z|DTEND:20270302T120000Z"


def event(case, text, more=""):
    """`text` is the title, and after "|" the description."""
    title, _, description = text.replace(",", "\\,").replace(";", "\\;").replace("\n", "\\n").partition("|")
    return case.file(
        "maintenance.ics", calendar(f"{EVENT}|SUMMARY:{title}|DESCRIPTION:{description}{more}")
    ).read()


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("Overhaul", None),
        ("Full shutdown|Crew of 4. See https://example.com/a%20b/2%20c", None),
        ("Valve swap|max_rate: 600", 600),
        ("Hydrotest of the spur at 90% SMYS|Crew 4\nmax_rate: 25%", 200),
        ("Valve swap max rate 200", 200),
        ("Valve swap|Max rate = 2400 m3/d.", 100),
        ("Valve swap|Maximum flow rate of 200 m3 per hour during the work", 200),
        ("Pig run (max 200 m3/h)", 200),
        ("Pig run|max rate 2,800 bph", 445.16442580),
        ("Pig run|Max. rate: 200", 200),
        ("Booster 2 shutdown, max rate 200", 200),
        ("Repair 70% corrosion anomaly; limited to 60%", 480),
        ("P1 limited to 60%", 480),
        ("Pigging limited to 60% of capacity", 480),
        ("Dig - flow restricted to 300 m3/h", 300),
        ("Flow reduced by 25%", 600),
        ("Flow reduced to 25 percent", 200),
        ("Pigging at 50% capacity", 400),
    ],
)
def test_a_rate_in_a_documented_form(case, text, rate):
    reading = event(case, text)
    assert reading.values("maintenance", "max_rate") == [pytest.approx(rate)] and not reading.findings


@pytest.mark.parametrize(
    "text",
    [
        "Hydrotest at 90% SMYS",
        "Repair 70% corrosion anomaly",
        "Dig and sleeve 60% dent",
        "Full shutdown|Afterwards restart at 200 m3/h",
        "Shutdown|No flow, back to 500 m3/h by 18:00",
        "Capacity down 25%",
        "Derate 20%",
        "Pig run (50%)",
        "Overhaul|50%",
        "Half rate",
        "Crane, day rate: 600",
        "Pressure limited to 80%",
        "Wall thickness reduced by 40%",
        "Test limited to 90% SMYS",
        "Tie-in|Limited to 60% of MAOP",
        "Tie-in|Crew limited to 4",
        "Tie-in|After the work:\nmax rate 200",
        "Tie-in|Afterwards, max rate 200",
        "Tie-in|Max rate 200 after 18:00",
        "Tie-in|Max rate 200 for the first two hours",
        "Tie-in|Normal max rate 500",
        "Tie-in|Not limited to 60%",
        "Shutdown|Tuesday max rate 200",
        "Full shutdown|Max rate: 500",
        "Hydrotest|Fill at max rate 200",
        "Dig|Corrosion max rate 0.2 mm/y",
        "Dig|Max rate to be agreed",
        "Cut-out|Vac truck max rate 20 m3/h",
        "Draining at max rate 200",
        "Outage|P2 limited to 60%",
        "Outage|Refinery max rate 200",
        "Dig, max rate 200|Limited to 60%",
        "30% capacity loss",
        "Loses 30% capacity",
    ],
)
def test_other_words_are_a_full_stop_with_a_warning_that_quotes_them(case, text):
    reading = event(case, text)
    assert reading.values("maintenance", "max_rate") == [None] and "so it is a full stop" in reading.warning
    assert reading.findings[0].value in text


def test_a_share_of_no_limit_is_refused(case):
    case.file("maintenance.ics", calendar(f"{EVENT}|SUMMARY:Limited to 50%".replace("P1", "P2")))
    assert "'P2' has no max_rate" in case.read().error


def test_a_description_in_a_table_sets_no_rate(case):
    reading = case.put(maintenance="asset,start,description\nP1,2027-03-04,Limited to 60%\n").read()
    assert reading.values("maintenance", "max_rate") == [None] and "max_rate is blank" in reading.warning


@pytest.mark.parametrize(
    "title",
    [
        "[CANCELLED] Pigging",
        "Pigging - CANCELLED",
        "Canceled: Pigging",
        "Pigging (withdrawn)",
        "**VOID** Dig",
    ],
)
def test_an_event_whose_title_calls_it_off(case, title):
    reading = event(case, title)
    assert not reading.values("maintenance", "asset") and f"{title!r}: is left out" in reading.warning


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("Pigging, not cancelled", ""),
        ("Replaces the cancelled dig", ""),
        ("POSTPONED: Pigging", ""),
        ("Pigging|Cancelled by the contractor", ""),
        ("Pigging", "|CATEGORIES:On hold"),
        ("Pigging", "|STATUS:POSTPONED"),
    ],
)
def test_an_event_that_may_be_called_off_stays(case, text, more):
    reading = event(case, text, more)
    assert reading.values("maintenance", "asset") == ["P1"] and "counts" in reading.warning


def order(case, status, heading="status"):
    return case.put(demand=f"station,product,volume,{heading}\nD1,diesel,10,\nD2,jet,5,{status}\n").read()


@pytest.mark.parametrize(
    "status", ["Cancelled", "Withdrawn", "Cancelled by shipper", "CNCL", "Superseded", "5CANCEL"]
)
def test_a_status_that_calls_a_row_off(case, status):
    reading = order(case, status)
    assert reading.values("demand", "volume") == [10] and f"{status!r}: is left out" in reading.warning


@pytest.mark.parametrize("status", ["Postponed", "Cancellation refused", "Delivered", "Z9", "Annulé"])
def test_a_status_that_is_not_understood(case, status):
    reading = order(case, status)
    assert (
        reading.values("demand", "volume") == [10, 5]
        and f"{status!r}: is not a known status" in reading.warning
    )

    for setting, volumes in (("keep_statuses", [10, 5]), ("ignore_statuses", [10])):
        reading = case.configure(f'[inputs.demand]\n{setting} = ["{status.upper()}"]').read()
        assert reading.values("demand", "volume") == volumes and not reading.findings


@pytest.mark.parametrize("status", ["Firm", "confirmed", "APPR", "In progress"])
def test_a_status_of_a_row_that_counts(case, status):
    assert not order(case, status).findings


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Notes", "cancelled on Monday"), ("Nom. status", "Z9"), ("State", "VOID"), ("Deleted", "X")],
)
def test_a_status_in_a_column_that_is_not_read(case, heading, value):
    assert (
        f"row 3, column {heading}, value {value!r}: may call the row off"
        in order(case, value, heading).warnings[0]
    )
