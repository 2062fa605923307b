import pytest

import pipesched
from tests.support.small_line import write_line

pytestmark = pytest.mark.usefixtures("without_suites")

HEAD = "ahead,behind,mixed_volume,cut,cut_to,downgrade_cost\n"
BACK = "B,A,5,mid,,\n"


def findings(folder, rows, **tables):
    found = pipesched.check(
        write_line(folder, products="product\nA\nB\nslop\n", interfaces=HEAD + rows, **tables)
    )
    return [(f.severity, f.table, f.column, f.message) for f in found]


@pytest.mark.parametrize(
    ("rows", "severity", "table", "column", "words"),
    [
        ("A,B,5,heart,,\n", "error", "interfaces", "cut", "must be mid, protective or transmix"),
        ("A,A,5,mid,,\n", "error", "interfaces", "cut", "and itself"),
        ("A,B,5,protective,,\n", "error", "interfaces", "cut_to", "A or B"),
        ("A,B,5,transmix,B,\n", "error", "interfaces", "cut_to", "not one of the two"),
        ("A,B,5,transmix,slops,\n", "error", "interfaces", "cut_to", "did you mean 'slop'"),
        ("A,B,5,,A,\n", "error", "interfaces", "cut_to", "needs a protective or a transmix cut"),
        ("A,B,,mid,,\n", "error", "segments", "length_km", "or give each cut its mixed_volume"),
        ("A,B,5,transmix,slop,\n" + BACK, "warning", "interfaces", "cut_to", "has no tank at E"),
        ("A,B,5,mid,,\n", "warning", "interfaces", "cut", "A behind B has no cut"),
    ],
)
def test_a_cut_that_cannot_be_made_is_named(tmp_path, rows, severity, table, column, words):
    first = findings(tmp_path / "line", rows)[0]

    assert first[:3] == (severity, table, column) and words in first[3]


def test_the_last_depot_must_take_the_mix(tmp_path):
    (found,) = findings(tmp_path / "line", "A,B,5,mid,,\n" + BACK, depots="station,takes_mix\nE,no\n")

    assert found[:3] == ("warning", "depots", "takes_mix")


def test_cuts_are_read_in_any_spelling_and_a_volume_alone_is_a_mid_cut(tmp_path):
    rows = "ahead,behind,Mixed volume (bbl),Cut,Cut to\nA,B,100,Protective cut,a\nB,A,100,,\n"

    table = pipesched.Pipeline.read(write_line(tmp_path / "line", interfaces=rows)).table("interfaces")

    assert (table.cut.tolist(), table.cut_to.tolist()) == (["protective", "mid"], ["A", None])
    assert table.mixed_volume.tolist() == pytest.approx([15.8987] * 2, abs=1e-4)
