"""A quick sample of an independent simulation. benchmarks/reference.py checks all of it."""

import pytest

from detc_async.simulation import compare, gaussian

from support import ROOT, rows_of, text_of

PAPER = [
    *("detc-known", "detc-unknown", "detc-minimax", "detc-k", "detc-anytime"),
    *("detc-known-batched", "detc-unknown-batched"),
]


@pytest.mark.parametrize("policy", PAPER)
def test_regret_and_rounds_match_the_reference(policy):
    (row,) = (
        row
        for row in rows_of(text_of(ROOT / "tests/data/reference/paper.csv"))
        if (row["policy"], row["means"], row["horizon"]) == (policy, "1 0", "10000")
    )
    (found,) = compare([policy], gaussian([1, 0]), horizon=10_000, runs=400, processes=1)
    assert found.regret_mean == pytest.approx(float(row["regret"]), rel=0.08)
    assert found.rounds_mean == pytest.approx(float(row["rounds"]), rel=0.08)
