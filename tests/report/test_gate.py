"""More than the winner: the control, the margin, the gate for CI, and a result's status."""

import dataclasses
import itertools
import json
import os
import pickle

import anyio
import pytest

import detc_async
from detc_async import DetcError, InputError
from detc_async.simulation import SimulatedBackend, gaussian

from support import detc
from support.studies import create, noisy, play


@pytest.fixture
def evaluated():
    with create("uniform", ["old", "new", "same", "bad"], horizon=2000) as study:
        play(study, noisy(sd=0.3, new=0.3, same=0.3, bad=-0.5))


@pytest.mark.parametrize(
    ("options", "code", "reason"),
    [
        ("--against old --require new", 0, "“new” is shown to be better than “old”."),
        ("--against same --require new", 3, "not shown to be better than “same”: it could be"),
        ("--against same --require new --margin 0.1", 0, "no worse than “same” by more than 0.1."),
        ("--against same --require new --margin 0.001", 3, "not shown to be no worse than"),
        ("--against old --require bad --margin 0.1", 3, "it is behind “old”"),
        ("--require new", 3, "not shown to be better than every other arm"),
        ("--require new --margin 0.1", 0, "no worse than every other arm"),
        ("--require same --margin 0.1", 0, "no worse than every other arm"),
        ("--require old --margin 0.1", 3, "it is behind"),
        ("--require newer", 2, "no arm 'newer'"),
        ("--against older", 2, "no arm 'older'"),
        ("--against new --require new", 2, "the same arm"),
        ("--require new --margin -1", 2, "0 or more"),
    ],
)
def test_the_gate(evaluated, options, code, reason):
    done = detc("status", "study.db", *options.split(), status=code)
    assert reason in done.stdout + done.stderr


def test_ranks_are_left_out_beside_a_difference_that_they_would_seem_to_deny():
    with create("uniform", "abcdefgh", horizon=1600) as study:
        turns = {arm: itertools.cycle([1, -1]) for arm in "abcdefgh"}
        play(study, lambda pull: next(turns[pull.arm]) + 0.3 * (pull.arm in "ab"))
    assert " rank " in detc("status", "study.db").stdout
    beside = detc("status", "study.db", "--against=h").stdout
    assert (" rank " in beside, "  better\n" in beside) == (False, True)


def test_a_comparison_is_counted_once():
    with create("uniform", horizon=60, pairs=True) as study:
        play(study, lambda pull: 1)
    assert "1 round and 60 comparisons." in detc("status", "study.db").stdout


def test_the_gate_keeps_its_json_whole_and_refuses_a_retired_arm(evaluated):
    with detc_async.Study.open("study.db") as study:
        study.amend(retire_arms=["new"])
    done = detc("status", "study.db", "--json", "--against=old", "--require=new", status=3)
    assert [one["arm"] for one in json.loads(done.stdout)["differences"]] == ["new", "same", "bad"]
    assert "it is retired" in done.stderr


def test_the_gate_fails_before_any_answer_whatever_the_margin():
    create(horizon=30, rewards="binary", margin=0.9).close()
    assert "too few answers" in detc("status", "study.db", "--require=a", status=3).stdout


@pytest.mark.parametrize("minimize", [False, True])
def test_the_verdict_says_what_the_winner_adds_over_the_control_free_of_drift(minimize):
    sign, reward = -1 if minimize else 1, noisy(b=1, c=0.3)
    with create("detc-auto", horizon=4000, control="a", minimize=minimize) as study:
        play(study, lambda pull: sign * (reward(pull) + 3 * pull.round))
        status = study.status()
    over = status.differences[0]
    assert (over.arm, over.over, status.winner) == ("b", "a", "b")
    assert 0.8 < over.low < 1 < over.high < 1.25
    verb = "saves" if minimize else "adds"
    assert f"Against the control, “a”, “b” {verb} {over.estimate:.2f}, likely" in status.verdict
    assert "ahead of “a”" in detc("status", "study.db").stdout


def test_stop_early_ends_once_the_leader_is_within_the_margin():
    for name, margin in (("with.db", 0.3), ("without.db", None)):
        with create("best-arm:stop_early=true", "ab", name, horizon=4000, margin=margin) as study:
            play(study, noisy())
            status = study.status()
        assert (status.unspent > 0, status.shown_better) == (bool(margin), False)
        assert ("will do" in status.verdict) == bool(margin)
    assert detc_async.status("with.db").suggested_horizon is None
    either = detc_async.status("without.db", margin=0.3).verdict
    assert either.startswith("Either “")
    assert either.endswith("will do: both are within the margin, 0.3, of the best.")
    with pytest.raises(InputError, match="0 or more"):
        detc_async.status("without.db", margin=float("nan"))


@pytest.mark.parametrize("policy", ["best-arm", "detc-auto", "ucb"])
def test_a_result_has_the_same_status_with_a_ledger_or_without(policy, tmp_path):
    def run(**more):
        backend, more = SimulatedBackend(gaussian([1, 0])), more | {"horizon": 300, "seed": 1}
        return anyio.run(lambda: detc_async.run(policy, backend, arms=["A", "B"], **more))

    kept, bare = run(ledger="study.db"), run()
    expected = detc_async.status("study.db")
    os.chdir(tmp_path.parent)
    assert kept.status == expected
    assert (bare.status.state, bare.status.winner) == ("finished", bare.winner)
    assert [arm.mean for arm in bare.status.arms] == pytest.approx(
        [seen.mean for seen in bare.totals.values()]
    )
    assert bare.status is bare.status
    assert "status" not in str(dataclasses.asdict(bare))
    copy = pickle.loads(pickle.dumps(bare))
    assert copy == bare
    with pytest.raises(DetcError, match="no copy"):
        copy.status  # noqa: B018
