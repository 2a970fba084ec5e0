"""Each stage boundary of the paper's algorithms, worked out by hand for scripted rewards."""

from itertools import groupby

import pytest

from support.playing import constant, play, pulls_of


def stages(requests):
    """For each stage in turn: its name, its rounds, and its pulls."""
    groups = [(stage, list(group)) for stage, group in groupby(requests, lambda r: r.stage)]
    return [(stage, len(group), dict(pulls_of(group))) for stage, group in groups]


def test_algorithm_1():
    # log(TΔ²) = 6.908, ε = 0.3805, T₁ = ⌈13.816/ε²⌉ = 96, τ₁ = 4⌈log 96⌉ = 20.
    # Stage III ends once 2(1−ε)·n·1·1 ≥ 6.908: n = 6.
    assert stages(play("detc-known", constant(a=1, b=0), 1000, gap=1)) == [
        ("I", 1, {"a": 20, "b": 20}),
        ("II", 1, {"a": 76}),
        ("III", 6, {"b": 6}),
        ("IV", 1, {"a": 878}),
    ]


def test_stage_three_uses_only_its_own_samples_of_the_challenger():
    def reward(arm, n):
        return 1 if arm == "a" else (-50 if n < 20 else 2)

    assert play("detc-known", reward, 1000, gap=1)[-1].committed == "b"


def test_algorithm_6_looks_only_on_its_grid():
    # The grid is (6.908 + 9.257·i)/0.7676: 22, 34, 46. A lead of 0.2 needs n ≥ 27.9.
    requests = play("detc-known-batched", constant(a=0.2, b=0), 1000, gap=1)
    assert [r.batch for r in requests if r.stage == "III"] == [{"b": 22}, {"b": 12}]


def test_algorithm_2():
    # T₁ = 47.7. √(16/t·log(T₁/t)) is 1.04 at t = 16 and 0.93 at t = 18.
    # Stage III's width is 1.013 at n = 14 and 0.974 at n = 15.
    assert stages(play("detc-unknown", constant(a=0, b=1), 1000)) == [
        ("I", 9, {"a": 9, "b": 9}),
        ("II", 1, {"b": 39}),
        ("III", 15, {"a": 15}),
        ("IV", 1, {"b": 928}),
    ]


def test_algorithm_3_as_printed_never_leaves_stage_two():
    assert [s[0] for s in stages(play("detc-minimax", constant(a=1, b=0), 1000))] == ["I", "II"]


def test_algorithm_3_has_a_wider_stage_three():
    # With e inside the log, the width is 1.004 at n = 16 and 0.970 at n = 17.
    assert stages(play("detc-minimax:t1=48", constant(a=1, b=0), 1000))[2] == ("III", 17, {"b": 17})


def test_algorithm_3_falls_back_when_the_gap_is_small():
    # Stage III gives up at ⌈log² T⌉ = 48. √(8/s·log(T/s)) is 0.502 at s = 80 and 0.498 at s = 81.
    requests = play("detc-minimax:t1=48", constant(a=0, b=0.5), 1000)
    assert stages(requests)[2] == ("III", 48, {"a": 48})
    assert [r.batch for r in requests if r.stage == "IV"][:-1] == [{"a": 1, "b": 1}] * 81
    assert requests[-1].committed == "b"


def test_algorithm_4():
    # ⌈√log T⌉ = 3 each, then 48 of the leader. The width is 2.11 at n = 4 and 1.86 at n = 5.
    assert stages(play("detc-k", constant(a=0, b=2, c=1), 1000, arms="abc")) == [
        ("I", 1, {"a": 3, "b": 3, "c": 3}),
        ("II", 1, {"b": 48}),
        ("III", 20, {"a": 5, "c": 15}),
        ("IV", 1, {"b": 923}),
    ]


def test_algorithm_4_fails_at_the_first_undecided_challenger():
    requests = play("detc-k", constant(a=1, b=0.9, c=0), 1000, arms="abc")
    assert stages(requests)[2] == ("III", 48, {"b": 48})
    assert requests[-2].batch == {"a": 48, "b": 48, "c": 48}
    assert requests[-1].committed == "a"


def test_algorithm_4_measures_afresh_when_a_challenger_is_better():
    requests = play("detc-k", lambda arm, n: 1 if arm == "a" else (0 if n < 3 else 3), 1000)
    assert requests[-2].batch == {"a": 48, "b": 48}
    assert requests[-1].committed == "b"


def test_algorithm_5_doubles_its_epochs():
    # A gap of 10 clears every width here, so each epoch is one batch, to t = 4, 8, 16, 32.
    requests = play("detc-anytime", constant(a=0, b=10), 40)
    assert [r.batch for r in requests] == [{"a": 1, "b": 1}, *({"b": n} for n in (2, 4, 8, 16, 8))]


def test_algorithm_7_stops_when_the_difference_reaches_the_width():
    # It looks at ⌈2.628·i⌉ = 3, 6. N₁ = ⌈13.82/1.933⌉ = 8, where the width is 1.42.
    # The printed `<` would go on to 48 pulls.
    requests = play("detc-unknown-batched", constant(a=2, b=0), 1000)
    assert [r.batch for r in requests] == [
        *[{"a": 3, "b": 3}] * 2,
        *({"a": 42}, {"b": 8}, {"a": 938}),
    ]


@pytest.mark.parametrize("gap", [0.3, 0])
def test_algorithm_7_goes_on_to_its_cap_while_the_difference_is_small(gap):
    requests = play("detc-unknown-batched", constant(a=gap, b=0), 1000)
    assert [sum(r.batch.values()) for r in requests if r.stage == "III"] == [8, 40]


def test_algorithm_7_sizes_its_second_look_from_the_first():
    # T = 10⁶: N₁ = 11, where the width is 1.72. With Δ̂ = 1, N₂ = 2.306, and the next point is
    # ⌈2.306·(2·21.69 + 5.757)⌉ = 114.
    requests = play("detc-unknown-batched", constant(a=1, b=0), 10**6)
    assert [r.batch for r in requests if r.stage == "III"] == [{"b": 11}, {"b": 103}]


def test_the_last_batch_is_cut_evenly():
    assert pulls_of(play("detc-known", constant(a=1, b=0), 9, gap=0.9)) == {"a": 5, "b": 4}
