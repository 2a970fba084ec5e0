"""A guard keeps the commit and the win from an arm that does harm."""

import asyncio
import random
from pathlib import Path

import pytest

import detc_async
from detc_async import DetcError, InputError
from detc_async.backends import FunctionBackend, Reward

from support import detc, detc_json, rows_of, write_rows
from support.studies import create

CLICKS = {"a": 0.3, "b": 0.15, "c": 0.05}


def guarded(policy="detc-auto:rounds=5,min_batch=300", size=4000, **settings):
    listed = [f"p{n}@example.org" for n in range(size)]
    usual = {"recipients": listed, "rewards": "binary", "guards": ["unsubscribed<1%"]}
    return create(policy, **usual | settings)


def play_round(study, harm, rng):
    """Each arm's harm happens to exactly its share of the pulls."""
    pulls = study.next()
    study.record({pull.id: int(rng.random() < CLICKS[pull.arm]) for pull in pulls})
    by_arm = {arm: [pull for pull in pulls if pull.arm == arm] for arm in harm or ()}
    harmed = [pull for arm, its in by_arm.items() for pull in its[: round(harm[arm] * len(its))]]
    if harm is not None:
        study.record({pull.id: 1 for pull in harmed}, guard="Unsubscribed")
    return pulls


def play(study, harm):
    rng, rounds = random.Random(1), []
    while not study.finished:
        rounds.append(play_round(study, harm, rng))
    return rounds


def test_an_arm_that_is_clearly_over_is_retired_and_the_report_says_why(ledger):
    with guarded(name=ledger) as study:
        _, *later = play(study, {"a": 0.08})
        status = study.status()
        assert "a" not in {pull.arm for pulls in later for pull in pulls}
        assert (status.winner, status.arms[0].retired) == ("b", True)
        assert "against a limit of 1%" in status.changes[0]
        assert "against a limit of 1%" in study.report()
        (a, b, _) = status.guards
        assert (a.over, b.over, b.events) == (True, False, 0)
        assert a.low < 0.08 < a.high


@pytest.mark.parametrize("policy", ["detc-auto:rounds=2,min_batch=900", "uniform"])
def test_an_arm_that_is_probably_over_gets_no_commit_and_does_not_win(policy):
    with guarded(policy, 1200 if policy == "uniform" else 4000) as study:
        *_, last = play(study, {"a": 0.017})
        status = study.status()
        assert (status.winner, status.lead.arm, status.arms[0].retired) == ("b", "b", False)
        assert policy == "uniform" or {pull.arm for pull in last} == {"b"}
        assert any("“a” can't win" in warning for warning in status.warnings)
    assert asyncio.run(detc_async.resume("study.db", FunctionBackend(id))).winner == "b"


@pytest.mark.parametrize("harm", [0.017, 0.1])
def test_if_all_are_over_it_stops_until_the_limit_is_raised(harm):
    with guarded("detc-auto:rounds=2,min_batch=900") as study:
        first = play_round(study, dict.fromkeys("abc", harm), random.Random(1))
        with pytest.raises(DetcError, match="Every arm is probably over"):
            study.next()
        assert "--guard" in detc("next", "study.db", status=1).stderr
        assert sum(arm.issued for arm in study.status().arms) == len(first)
        detc("amend", "study.db", "--guard", "unsubscribed<20%")
        assert {pull.arm for pull in study.next()} == {"a"}


def test_a_report_during_the_commit_calls_back_what_has_not_gone_out():
    with guarded("detc-auto:rounds=2,min_batch=900") as study:
        play_round(study, {}, random.Random(1))
        part = study.next(limit=500)
        study.record([Reward(pull.id, 1) for pull in part[:60]], guard="unsubscribed")
        assert ({p.arm for p in part}, {p.arm for p in study.next()}) == ({"a"}, {"b"})
        written_to = [row["recipient"] for row in study.export() if row["handed_out_at"]]
        assert len(written_to) == len(set(written_to)) == 4000


def test_a_missing_report_is_warned_of_before_the_commit():
    with guarded("detc-auto:rounds=2,min_batch=900") as study:
        study.next()
    assert "no report on round 1" in detc("close-round", "study.db").stderr
    assert "no report on round 1" in detc("status", "study.db").stdout
    detc("copy", "study.db", "other.db")
    assert "no report on round 1" in detc("next", "other.db").stderr
    Path("nobody.csv").touch()
    assert (
        "no report" not in detc("record", "study.db", "nobody.csv", "--guard=unsubscribed").stderr
    )
    assert "no report" not in detc("next", "study.db").stderr


def test_a_report_covers_only_what_had_gone_out():
    with guarded(guards=["unsubscribed<1%", "spam < 0.001"]) as study:
        ann, bob, *_ = (pull.fields["recipient"] for pull in study.next(limit=10))
        write_rows("log.csv", ["email", "event"], [(ann, "unsubscribe"), (bob, "click")])
        options = ["log.csv", "--id-column=email", "--guard=unsubscribed"]
        assert "--where" in detc("record", "study.db", *options, status=2).stderr
        options.append("--where=event=unsubscribe")
        detc("record", "study.db", *options, "--dry-run")
        assert [detc_json("record", "study.db", *options)["new"] for _ in range(2)] == [1, 0]
        study.next()
    cells = [
        (row["unsubscribed"], row["spam"]) for row in rows_of(detc("export", "study.db").stdout)
    ]
    assert cells == [("1", ""), *[("0", "")] * 9, *[("", "")] * (len(cells) - 10)]
    found = detc_json("status", "study.db")
    assert [sum(one[key] for one in found["guards"]) for key in ("events", "pulls")] == [1, 10]
    assert sum(arm["answered"] for arm in found["arms"]) == 0
    detc("record", "study.db", *options, "--withdraw")
    guards = detc_json("status", "study.db")["guards"]
    assert [sum(one[key] for one in guards) for key in ("events", "pulls")] == [0, 10]


@pytest.mark.parametrize(
    ("header", "cells"),
    [([], []), (["pull_id"], []), (["pull_id", "reward", "Refused"], [3, "yes"])],
)
def test_it_serves_a_study_with_no_list(header, cells):
    with create("uniform", horizon=30, rewards="1:5", guards=["refused<5%"]) as study:
        first, second, *_ = study.next()
        rows = [[first.id, *cells], *([[second.id, 4, "no"]] if cells else [])]
        assert study.record(write_rows("r.csv", header, rows), guard="refused").new == 1
        assert {one.arm: one.events for one in study.status().guards}[first.arm] == 1


@pytest.mark.parametrize("guard", ["unsubscribed", "x<0%", "x<1", "<1%", "x>1%", 5])
def test_a_guard_that_cannot_be_read_is_refused(guard):
    with pytest.raises(InputError, match="'unsubscribed<1%'"):
        guarded(guards=[guard])


def test_it_needs_a_policy_that_can_retire_arms_and_a_ledger():
    with pytest.raises(InputError, match="can't have a guard"):
        guarded("detc-k")
    notices, settings = [], {"arms": ["a", "b"], "horizon": 9, "guards": ["refused<5%"]}
    backend = FunctionBackend(lambda _: 1)
    with pytest.raises(InputError, match="ledger"):
        asyncio.run(detc_async.run("uniform", backend, **settings))
    asyncio.run(
        detc_async.run("uniform", backend, ledger="x.db", on_event=notices.append, **settings)
    )
    assert "sees only what is recorded" in notices[0].message


@pytest.mark.parametrize("way_on", [{"guards": ["unsubscribed<20%"]}, {"add_arms": ["d"]}])
def test_if_all_turn_out_to_be_over_the_rest_of_the_commit_waits(way_on):
    with guarded("detc-auto:rounds=2,min_batch=900") as study:
        first = play_round(study, {}, random.Random(1))
        study.next(limit=10)
        write_rows("left.csv", ["recipient"], [[p.fields["recipient"]] for p in first[::10]])
        told = detc("record", "study.db", "left.csv", "--guard", "unsubscribed").stderr
        shown = detc("status", "study.db")
        for text in (told, shown.stdout + shown.stderr):
            assert text.count("Every arm is probably over") == 1
            assert ("stop here" in text, "Next:" in text) == (False, False)
        with pytest.raises(DetcError, match="Every arm is probably over"):
            study.next()
        with pytest.raises(DetcError, match="Every arm is probably over"):
            asyncio.run(detc_async.resume("study.db", FunctionBackend(id)))
        assert sum(arm.handed_out for arm in study.status().arms) == len(first) + 10
        study.amend(**way_on)
        assert study.next()


def test_newcomers_get_no_winner_that_is_over_the_limit():
    with guarded("uniform", 900) as study:
        play(study, dict.fromkeys("abc", 0.1))
        assert "Use " not in study.status().advice
        study.amend(add_recipients=["new@example.org"])
        with pytest.raises(DetcError, match="Every arm is probably over"):
            study.next()


def test_the_last_arm_left_wins_for_that_reason_and_needs_no_proof():
    with guarded(arms="ab") as study:
        play_round(study, {"a": 0.1}, random.Random(1))
        study.next()
        status, page = study.status(), study.report()
    assert (status.winner, status.suggested_horizon, status.pulls_to_settle) == ("b", None, None)
    assert "only arm" in status.verdict
    assert ("The chance that" in page, "was ahead and" in page) == (False, False)


def test_a_commit_to_an_arm_that_no_report_covers_is_warned_of():
    notices = []
    with guarded(arms="ab", on_event=notices.append) as study:
        play_round(study, {"a": 0.1, "b": 0.1}, random.Random(1))
        study.amend(add_arms=["c"])
        assert {pull.arm for pull in study.next(limit=5)} == {"c"}
    assert any("--limit" in getattr(notice, "message", "") for notice in notices)


def test_those_who_left_before_their_turn_are_pointed_to_removal():
    with guarded() as study:
        sent = {pull.fields["recipient"] for pull in study.next()}
        waiting = next(key for n in range(4000) if (key := f"p{n}@example.org") not in sent)
        assert "--remove-recipients" in study.record({waiting: 1}, guard="unsubscribed").reasons[1]


@pytest.mark.parametrize("policy", ["uniform", "best-arm", "detc-auto:min_batch=1000"])
@pytest.mark.parametrize("offset", [0, 400])
def test_a_report_that_puts_all_over_stops_any_kind_of_round(policy, offset):
    with guarded(policy, 5000) as study:
        pulls = study.next(limit=400)
        study.record({pull.id: 1 for pull in pulls[:100]}, guard="unsubscribed")
        with pytest.raises(DetcError, match="Every arm is probably over"):
            study.next(offset=offset)
        assert sum(arm.handed_out for arm in study.status().arms) == 400
        study.amend(guards=["unsubscribed<50%"])
        assert study.next(offset=400)


def test_no_new_round_opens_while_all_are_only_probably_over():
    with guarded() as study:
        play_round(study, dict.fromkeys("abc", 0.02), random.Random(1))
        assert study.current_round().stopped
        with pytest.raises(DetcError, match="Every arm is probably over"):
            study.next()


def test_a_run_sends_nothing_more_once_all_are_over():
    with guarded("uniform", 2000) as study:
        pulls = study.next(limit=400)
        study.record({pull.id: 1 for pull in pulls[:100]}, guard="unsubscribed")
    called = []
    with pytest.raises(DetcError, match="Every arm is probably over"):
        asyncio.run(detc_async.resume("study.db", FunctionBackend(called.append)))
    assert called == []


@pytest.mark.parametrize("policy", ["uniform", "best-arm"])
def test_one_arm_that_is_clearly_over_is_retired_in_mid_round(policy):
    with guarded(policy, 5000) as study:
        first = study.next(limit=400)
        study.record({pull.id: 0 for pull in first})
        study.record({pull.id: 1 for pull in first if pull.arm == "a"}, guard="unsubscribed")
        rest = [pull for pulls in play(study, None) for pull in pulls]
    assert {pull.arm for pull in rest} == {"b", "c"}
    assert len(rest) == 4600


def test_a_run_refuses_a_limit_that_the_ledger_never_had():
    def run(limit):
        told, backend = [], FunctionBackend(lambda _: 1)
        setup = {"arms": [*"abc"], "horizon": 30, "ledger": "study.db", "on_event": told.append}
        asyncio.run(detc_async.run("uniform", backend, guards=[f"Left<{limit}"], **setup))
        return " ".join(getattr(event, "message", "") for event in told)

    create("uniform", horizon=30, guards=["left<20%"]).close()
    with pytest.raises(InputError, match=r"detc amend study\.db --guard 'left<1%'"):
        run("1%")
    detc("amend", "study.db", "--guard", "left<1%")
    assert "amended" not in run("1%")
    assert "amended to 1%" in run("20%")
    with pytest.raises(InputError, match="--guard 'left<5%'"):
        run("5%")


@pytest.mark.parametrize(
    ("content", "is_doubted"), [("", True), ("\n", True), ("recipient\n", False)]
)
def test_a_report_with_nothing_in_it_is_warned_of(content, is_doubted):
    with guarded() as study:
        study.next()
    Path("left.csv").write_text(content)
    said = detc("record", "study.db", "left.csv", "--guard=unsubscribed").stderr
    assert ("failed download" in said) == is_doubted
