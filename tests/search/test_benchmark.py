"""The benchmark fails on a missed target and on a crash."""

import pytest

from benchmarks.solver import ROOT, CrashError, Entry, Target, misses, plan_with

RUN = {"cost": 100.0, "gap": 0.05, "no_shortage": 4.0, "megabytes": 300.0}
RUN |= {"changes": 80, "run_outs": 1, "steps": 60, "brief": 1}


@pytest.mark.parametrize(
    ("target", "missed"),
    [
        (Target(cost=100, no_shortage_by=4, gap=0.05), []),
        (Target(cost=99, gap=0.04), ["costs 100", "has a gap of 5.0%"]),
        (Target(no_shortage_by=3), ["is still short after 3 s"]),
        (Target(changes=75), ["has 80 changes", "has 1 run-outs"]),
    ],
)
def test_each_missed_target_is_named(target, missed):
    assert misses(RUN, target) == missed


def test_an_error_is_a_crash_and_not_a_case_that_cannot_be_expressed(tmp_path):
    with pytest.raises(CrashError, match=r"pipesched\.toml"):
        plan_with(ROOT, Entry("empty", tmp_path, Target(1), "paper"))
