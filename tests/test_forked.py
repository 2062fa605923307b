"""A copy of the process gives the answers, and the errors, that the process itself would."""

import os
import sys

import pytest

from pipesched import _forked
from pipesched._forked import Forked


@pytest.fixture
def allowed(monkeypatch):
    if sys.platform != "linux":
        pytest.skip("Only Linux forks.")
    monkeypatch.setattr(_forked, "_allowed", True)


def test_a_process_that_is_not_ours_is_never_copied():
    assert Forked(os.getpid).fork().call()() == os.getpid()


def test_one_copy_prepares_once_and_answers_each_call(allowed):
    prepared = []
    forked = Forked(lambda n: (n, len(prepared), os.getpid())).fork(first=lambda: prepared.append(1))

    first, second = forked.call(1)(), forked.call(2)()

    assert (first[:2], second[:2], prepared) == ((1, 1), (2, 1), [])
    assert first[2] == second[2] != os.getpid()


def test_an_error_is_raised_here_and_printed_nowhere(allowed, capfd):
    with pytest.raises(ValueError, match="'x'"):
        Forked(int).fork().call("x")()

    assert capfd.readouterr() == ("", "")


def test_the_work_of_a_copy_that_dies_is_done_here(allowed):
    assert Forked(os.getpid).fork(first=lambda: os._exit(1)).call()() == os.getpid()
