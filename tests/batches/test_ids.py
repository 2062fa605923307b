"""Batch ids by a site's own pattern."""

import pytest
from pydantic import ValidationError

from pipesched._domain.batch_ids import IdPattern
from pipesched._domain.parts import FirmBatch, Slug
from pipesched._replan.batch_ids import highest_number, with_lasting_ids
from pipesched._replay import name_batches, replay
from pipesched._settings.sections import BatchSettings
from tests.support.cases import START, make_plan, step
from tests.support.nights import RUNNING, running_case

OWN = IdPattern("{source}-{year}{week}-{product}{number:03}", {"S": "HOU", "B": "62"})


def ids(case, plan):
    return [batch.name for batch in replay(case, plan).batches]


def test_new_batches_follow_the_pattern():
    case = running_case(batch_ids=OWN)

    assert ids(case, name_batches(case, RUNNING)) == ["HOU-2701-62001", "HOU-2701-C002"]


def test_numbering_goes_on_from_the_sites_own_ids_in_the_line():
    case = running_case(batch_ids=OWN, linefill={"P1": [Slug("A", 100, "HOU-2652-62417")]})

    named = with_lasting_ids(case, RUNNING, None, highest_number(case))

    assert ids(case, named) == ["HOU-2701-62418", "HOU-2701-C419"]


def test_with_nothing_set_a_product_takes_the_code_of_its_ids_in_the_line():
    names = [("A", "RUL-3602"), ("A", "RUL-3604"), ("B", "ULS-1"), ("B", "DSL-2"), ("C", "A-7"), ("D", "old")]

    assert IdPattern().like(names) == IdPattern(codes={"A": "RUL"})
    assert OWN.like(names) == OWN


@pytest.mark.parametrize("pattern", ["{product}-{number:03}", "{number}{product}", "{day}{number}/{source}"])
@pytest.mark.parametrize("product", ["diesel", "jet-A", "B"])
def test_an_ids_number_is_read_back(pattern, product):
    own = IdPattern(pattern, {"diesel": "ULSD"})

    assert own.number_in(own.name(1234, product, "S", START)) == 1234


def test_a_firm_batchs_id_goes_to_no_other_batch():
    old = name_batches(running_case(), RUNNING)
    case = running_case(firm_batches=(FirmBatch("B-001", "S", "B", 20, 10, 14),))
    plan = make_plan(*(step(5 * n, 5 * n + 2, f"S {p} 20", "E A 20") for n, p in enumerate("BCB")))

    assert ids(case, with_lasting_ids(case, plan, old, 2)) == ["B-003", "C-002", "B-001"]


@pytest.mark.parametrize(
    "pattern", ["{product}", "{number}{number}", "{number.real}", "{number!r}", "{number:>999}", "{n", "{}"]
)
def test_a_faulty_pattern_is_refused(pattern):
    with pytest.raises(ValidationError):
        BatchSettings(id_pattern=pattern)
