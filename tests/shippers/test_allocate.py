"""Who gets what. Unless a test says otherwise, P1 carries 1,000 in the horizon and nothing else binds."""

import random
from collections import Counter

import pytest

from pipesched._ingest import build_case
from pipesched._settings import load_settings
from pipesched._shippers import allocate, serving
from tests.support.planner_files import PlannerFiles

HISTORY = 'policy = "history"'
SEGMENTS = "segment,from,to,volume,max_rate,reversible,reverse_max_rate\n"
LINE = SEGMENTS + "P1,Refinery,D1,1000,10,,\nP2,D1,D2,500,{},,\n"


@pytest.fixture
def files(tmp_path):
    return PlannerFiles(tmp_path / "case").put(segments=LINE.format(""))


def shared(files, orders, settings="", hours=100, **tables):
    """`orders` are "shipper,station,volume", or with a start and a due time."""
    rows = (",".join(["diesel", *order.split(","), "", ""][:6]) for order in orders)
    files.configure(f"[shippers]\n{settings}", hours=hours)
    reading = files.put(
        demand="\n".join(["product,shipper,station,volume,start,due", *rows]), **tables
    ).read()
    assert not reading.errors
    own = load_settings(files.folder)
    case = build_case(own, reading.snapshot)
    return case, allocate(case, reading.snapshot, own.shippers)


def gets(*arguments, **tables):
    return {name: round(got, 2) for name, (_, got) in shared(*arguments, **tables)[1].totals().items()}


def test_by_history_with_a_share_for_new_shippers(files):
    # The new get 25 and 10. B's 150 is under its share, so A and C split 815 as 5 to 2.
    orders = ["N1,D1,60", "N2,D1,10", "A,D1,700", "B,D2,150", "C,D2,300"]
    got = gets(files, orders, HISTORY, shipper_history="shipper,volume\nA,500\nB,300\nC,200\n")
    assert got == {"N1": 25, "N2": 10, "A": 582.14, "B": 150, "C": 232.86}


def test_the_example_of_the_manual(files):
    history = "shipper,volume\nA,600\nB,200\nC,200\n"
    got = gets(files, ["N,D1,40", "A,D1,900", "B,D1,400", "C,D1,100"], HISTORY, shipper_history=history)
    assert got == {"N": 25, "A": 656.25, "B": 218.75, "C": 100}


def test_new_shippers_split_their_share_and_take_what_others_leave(files):
    history, new = "shipper,volume\nA,1\n", [f"N{n},D1,200" for n in range(5)]
    assert gets(files, ["A,D1,2000", *new], HISTORY, shipper_history=history)["N0"] == 20
    assert gets(files, ["A,D1,500", *new], HISTORY, shipper_history=history)["N0"] == 100


def test_history_counts_in_its_base_period_and_on_its_segment(files):
    history = (
        "shipper,volume,segment,date\nTotal,100,,2027-01-01\nTOTAL,200,P1,2026-06-01\n"
        "B,100,,\nB,900,,2026-02-01\nB,800,P2,\n"
    )
    got = gets(files, ["Total,D1,600", "total,D2,600", "B,D1,900"], HISTORY, shipper_history=history)
    assert got == {"total": 750, "B": 250}


@pytest.mark.parametrize(
    ("settings", "tables", "each", "cause"),
    [
        ("", {}, 250, "P1"),
        ("usable_share = 0.8", {}, 200, "P1"),
        ("", {"maintenance": "asset,start,duration,max_rate\nP1,2027-03-02 00:00,40,5\n"}, 200, "P1"),
        ("", {"sources": "station,max_rate\nRefinery,4\n"}, 100, "injection at Refinery"),
        ("", {"depots": "station,max_rate\nD1,2\nD2,\n"}, 50, "delivery at D1"),
    ],
)
def test_pro_rata_of_what_can_be_carried(files, settings, tables, each, cause):
    allocation = shared(files, ["A,D1,1500", "B,D1,500"], settings, **tables)[1]
    assert [row.allocated for row in allocation.allotments] == pytest.approx([3 * each, each])
    assert [(row.name, row.nominated) for row in allocation.prorations] == [(cause, 2000)]
    assert {row.limited_by for row in allocation.allotments} == {(cause,)}


def test_a_line_with_room_cuts_nobody(files):
    case, allocation = shared(files, ["A,D1,700", "B,D2,300"])
    assert serving(case, allocation) == case and not allocation.prorations and not allocation.notices("m3")


def test_a_cut_downstream_frees_room_upstream(files):
    assert gets(files, ["A,D1,1000", "B,D2,1000"], segments=LINE.format(2)) == {"A": 800, "B": 200}


def test_room_that_a_later_cut_frees_is_shared_again(files):
    # P1 is the tighter, and gives B 900 by history. P2 carries only 300 of it.
    history = "shipper,volume\nA,1\nB,9\n"
    got = gets(files, ["A,D1,9000", "B,D2,900"], HISTORY, segments=LINE.format(3), shipper_history=history)
    assert got == {"A": 700, "B": 300}


def test_demand_of_no_shipper_goes_first_and_that_is_said(files):
    allocation = shared(files, [",D1,400", "A,D1,900", "B,D1,300"])[1]
    assert allocation.totals() == {"": (400, 400), "A": (900, 450), "B": (300, 150)}
    assert allocation.notices("m3")[0].message == (
        "Nominations are cut by 600 m3 to fit P1. Demand here is what is allocated: A 450 of 900; "
        "B 150 of 300. Demand that names no shipper went first, and took up to 400 m3."
    )


def test_a_shipper_that_supplies_downstream_does_not_use_the_segment(files):
    tables = {
        "sources": "station,max_rate\nRefinery,99\nD1,99\n",
        "supply": "station,product,volume,shipper\nRefinery,diesel,9000,A\nD1,diesel,9000,B\n",
    }
    assert gets(files, ["A,D2,1500", "B,D2,1500"], **tables) == {"A": 1000, "B": 1500}


def test_parallel_pipes_count_together(files):
    segments = LINE.format("") + "P3,Refinery,D2,500,5,,\n"
    assert gets(files, ["A,D2,1200", "B,D1,300"], segments=segments) == {"A": 1200, "B": 300}
    allocation = shared(files, ["A,D2,2400", "B,D1,600"], segments=segments)[1]
    assert [row.allocated for row in allocation.allotments] == pytest.approx([1200, 300])
    assert [row.name for row in allocation.prorations] == ["P1 + P3"]


def test_the_two_directions_of_a_segment_take_turns(files):
    tables = {
        "segments": SEGMENTS + "P1,Refinery,D1,1000,,,\nP2,D1,D2,500,10,yes,\n",
        "sources": "station,max_rate\nRefinery,99\nD2,99\n",
        "supply": "station,product,volume,shipper\nRefinery,diesel,9000,A\nD2,diesel,9000,B\n",
    }
    assert gets(files, ["A,D2,900", "B,D1,600"], **tables) == {"A": 600, "B": 400}


def test_each_week_is_shared_out_alone_and_orders_are_cut_to_fit(files):
    # 1 March is a Monday. A week carries 1,680, and the last 14 hours join the second.
    orders = ["A,D1,3600,2027-03-01 00:00,2027-03-16 00:00", "B,D1,1680,,2027-03-07", "B,D1,70,,2027-04-01"]
    case, allocation = shared(files, orders, 'period = "week"', hours=350)
    rows = sorted((row.shipper, row.due, round(row.volume, 6)) for row in serving(case, allocation).demand)
    assert rows == [("A", 168, 840), ("A", 360, 1920), ("B", 168, 840), ("B", 768, 70)]


@pytest.mark.parametrize("seed", range(20))
def test_nothing_is_overloaded_and_nobody_is_cut_beside_free_room(files, seed):
    dice = random.Random(seed)
    feed = {f"T{n}": dice.choice(["Refinery", *(f"T{m}" for m in range(n))]) for n in range(6)}
    rates = {station: dice.randint(1, 12) for station in feed}
    allocation = shared(
        files,
        [f"{dice.choice('ABCDE')},{dice.choice(list(feed))},{dice.randint(1, 900)}" for _ in range(12)],
        dice.choice(["", HISTORY]),
        segments=SEGMENTS + "".join(f"to {to},{feed[to]},{to},9,{rates[to]},,\n" for to in feed),
        depots="\n".join(["station", *feed]),
        shipper_history="shipper,volume\n" + "".join(f"{name},{dice.randint(1, 99)}\n" for name in "ABC"),
    )[1]

    def way(station):
        return [station, *way(feed[station])] if station in feed else []

    load = Counter()
    for row in allocation.allotments:
        load.update(dict.fromkeys(way(row.station), row.allocated))
    assert all(load[station] <= 100 * rates[station] + 1e-6 for station in feed)
    for row in allocation.allotments:
        full = {
            f"to {station}" for station in way(row.station) if load[station] > 100 * rates[station] - 1e-6
        }
        assert 0 <= row.allocated <= row.nominated and set(row.limited_by) <= full
        assert bool(row.limited_by) == (row.allocated < row.nominated)
