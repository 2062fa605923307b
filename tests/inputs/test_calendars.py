import pytest

from tests.support.planner_files import calendar, utc

MORNING = "DTSTART:20270302T080000Z|DTEND:20270302T120000Z"
BERLIN = "TZID=Europe/Berlin"
DAILY = f"UID:a|LOCATION:P1|{MORNING}|RRULE:FREQ=DAILY;COUNT=3"
OWN_ZONE = (
    "BEGIN:VTIMEZONE|TZID:Site|BEGIN:STANDARD|DTSTART:16010101T000000|TZOFFSETFROM:+0300|TZOFFSETTO:+0300|"
    "END:STANDARD|END:VTIMEZONE"
)


def read(case, *events, head="", settings=""):
    case.configure(f"[inputs.maintenance]\n{settings}", zone="Europe/Berlin")
    return case.file("maintenance.ics", calendar(*events, head=head)).read()


def spans(reading):
    rows = reading.values("maintenance", "start", "end")
    return [" to ".join(time[5:16].replace("T", " ") for time in row) for row in rows]


@pytest.mark.parametrize(
    ("lines", "head", "meant"),
    [
        (f"DTSTART;{BERLIN}:20270327T220000|DURATION:PT8H", "", "03-27 21:00 to 03-28 05:00"),
        (f"DTSTART;{BERLIN}:20270327T220000|DURATION:P1D", "", "03-27 21:00 to 03-28 20:00"),
        (f"DTSTART;{BERLIN}:20270327T220000|DURATION:PT24H", "", "03-27 21:00 to 03-28 21:00"),
        ("DTSTART;VALUE=DATE:20270328", "", "03-27 23:00 to 03-28 22:00"),
        ("DTSTART;VALUE=DATE:20270302|DTEND;VALUE=DATE:20270304", "", "03-01 23:00 to 03-03 23:00"),
        ("DTSTART:20270302T080000|DURATION:PT1H", "", "03-02 07:00 to 03-02 08:00"),
        ("DTSTART:20270302T080000|DURATION:PT1H", "X-WR-TIMEZONE:Asia/Tokyo", "03-01 23:00 to 03-02 00:00"),
        (
            "DTSTART;TZID=Central Standard Time:20270302T080000|DURATION:PT1H",
            "",
            "03-02 14:00 to 03-02 15:00",
        ),
        ("DTSTART;TZID=Site:20270302T080000|DURATION:PT1H", OWN_ZONE, "03-02 05:00 to 03-02 06:00"),
        ("DTSTART:20270220T000000Z|DTEND:20270302T000000Z", "", "02-20 00:00 to 03-02 00:00"),
        (f"{MORNING}|TRANSP:TRANSPARENT|X-MICROSOFT-CDO-BUSYSTATUS:FREE", "", "03-02 08:00 to 03-02 12:00"),
    ],
)
def test_one_event(case, lines, head, meant):
    assert spans(read(case, f"LOCATION:P1|{lines}", head=head)) == [meant]


def test_a_series_keeps_its_local_hour_and_its_length_over_the_clock_change(case):
    event = (
        f"LOCATION:P1|DTSTART;{BERLIN}:20270326T220000|DURATION:PT8H|RRULE:FREQ=DAILY;UNTIL=20270328T200000Z"
    )
    assert spans(read(case, event)) == [
        "03-26 21:00 to 03-27 05:00",
        "03-27 21:00 to 03-28 05:00",
        "03-28 20:00 to 03-29 04:00",
    ]


@pytest.mark.parametrize(
    ("events", "days"),
    [
        ([DAILY], ["03-02", "03-03", "03-04"]),
        ([f"{DAILY}|EXDATE:20270303T080000Z"], ["03-02", "03-04"]),
        ([f"{DAILY}|RDATE:20270309T080000Z"], ["03-02", "03-03", "03-04", "03-09"]),
        ([f"{DAILY}|STATUS:CANCELLED"], []),
        (
            [DAILY, "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270303T080000Z|STATUS:CANCELLED"],
            ["03-02", "03-04"],
        ),
        (
            [DAILY, "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270320T080000Z|DURATION:PT1H"],
            ["03-02", "03-04", "03-20"],
        ),
        (
            [DAILY, "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270520T080000Z|DURATION:PT1H"],
            ["03-02", "03-04"],
        ),
        ([f"LOCATION:P1|{MORNING}|RRULE:FREQ=WEEKLY;BYDAY=TU, FR;COUNT=3"], ["03-02", "03-05", "03-09"]),
        (["LOCATION:P1|DTSTART:20100105T080000Z|DURATION:PT1H|RRULE:FREQ=MONTHLY;BYDAY=1TU"], ["03-02"]),
    ],
)
def test_series(case, events, days):
    assert [span[:5] for span in spans(read(case, *events))] == days


def test_a_moved_occurrence_has_its_own_length(case):
    moved = "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270303T090000Z|DTEND:20270303T230000Z"
    reading = read(case, DAILY.replace("DTEND:20270302T120000Z", "DURATION:PT4H"), moved)
    assert spans(reading)[1] == "03-03 09:00 to 03-03 23:00"


def test_two_events_with_one_uid(case):
    reading = read(
        case, f"UID:a|LOCATION:P1|{MORNING}", "UID:a|LOCATION:P1|DTSTART;VALUE=DATE:20270310|SEQUENCE:1"
    )
    assert len(spans(reading)) == 2 and "both are read" in reading.warning


def test_a_change_finds_its_series_among_several_with_one_uid(case):
    both = DAILY, DAILY.replace("P1", "P2")
    cancelled = "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270303T080000Z|STATUS:CANCELLED"
    assert (
        read(case, *both, f"{cancelled}|LOCATION:P2").values("maintenance", "asset")
        == ["P1"] * 3 + ["P2"] * 2
    )
    assert "one of several series" in read(case, *both, cancelled).error


def test_an_added_period_has_its_own_length(case):
    event = "LOCATION:P1|DTSTART:20270302T080000Z|DURATION:PT1H|RDATE;VALUE=PERIOD:20270305T080000Z/PT9H"
    assert spans(read(case, event)) == ["03-02 08:00 to 03-02 09:00", "03-05 08:00 to 03-05 17:00"]


def test_the_look_ahead_widens_the_expansion(case):
    assert not spans(read(case, "LOCATION:P1|DTSTART;VALUE=DATE:20270402"))
    assert case.read(lookahead_hours=48).values("maintenance", "start") == [utc("04-01 22:00")]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (
            "DTSTART;TZID=Plant Time:20270302T080000|DURATION:PT1H",
            "time zone 'Plant Time', which nothing defines",
        ),
        ("DTSTART;TZID=Site:20270302T080000|DURATION:PT1H", "time zone 'Site', which nothing defines"),
        ("DTSTART:20270302T080000Z|DTEND:20270302T070000Z", "ends before it starts"),
        ("DTSTART:next Tuesday", "DTSTART that cannot be read"),
        ("DTEND:20270302T070000Z", "has no DTSTART"),
        (f"{MORNING}|RRULE:FREQ=SECONDLY", "the limit is hourly"),
        (f"{MORNING}|RRULE:FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30", "a rule that no day fits"),
        (f"{MORNING}|DESCRIPTION:max_rate: 1.200", "is ambiguous"),
    ],
)
def test_an_event_at_fault_is_named_by_its_line(case, lines, cause):
    read(case, head=OWN_ZONE)  # another calendar's zone must not count
    error = read(case, f"LOCATION:P1|{lines}").error
    assert error.startswith("maintenance.ics, row 4") and cause in error


def test_a_calendar_cut_short(case):
    assert "cut short" in case.file("maintenance.ics", calendar(DAILY)[:-15]).read().error


@pytest.mark.parametrize(
    ("lines", "assets"),
    [
        ("LOCATION:refinery|SUMMARY:Work near D1", ["Refinery"]),
        ("LOCATION:Workshop|SUMMARY:Pig run on p2", ["P2"]),
        ("LOCATION:P1\\, P2", ["P1", "P2"]),
        ("SUMMARY:Valve|DESCRIPTION:Crew 4\\nAsset: D1", ["D1"]),
        ("SUMMARY:Valve P10", ["D2"]),
    ],
)
def test_the_asset(case, lines, assets):
    assert read(case, f"{MORNING}|{lines}", settings='asset = "D2"').values("maintenance", "asset") == assets


def test_an_event_whose_asset_cannot_be_told_is_never_skipped_in_silence(case):
    lunch = f"{MORNING}|SUMMARY:Team lunch"
    assert "value 'Team lunch': names no asset" in read(case, lunch).error
    assert "names D1 and D2" in read(case, f"{MORNING}|SUMMARY:Dig between D1 and D2").error
    assert not spans(read(case, lunch, settings='ignore_events = ["lunch"]'))


def test_every_event_is_accounted_for(case):
    events = [
        DAILY,
        "UID:a|RECURRENCE-ID:20270303T080000Z|DTSTART:20270303T080000Z|STATUS:CANCELLED",
        "LOCATION:P1|DTSTART;VALUE=DATE:20260302",
        f"{MORNING}|SUMMARY:Team lunch",
    ]
    [origin] = read(case, *events, settings='ignore_events = ["lunch"]').origins("maintenance")
    assert origin.rows == 2
    assert [str(group) for group in origin.passed_over] == [
        "cancelled (row 11)",
        "outside the horizon (row 17)",
        "in ignore_events (row 21)",
    ]
