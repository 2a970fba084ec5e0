"""Everyone on the list is written to once, or was removed, or the status tells of them."""

import pytest

from detc_async import Study

from support.studies import clock, create, noisy, play  # noqa: F401

CLICKS = noisy(a=0.0, b=0.5, new=3.0)


def people(first, end):
    return [f"p{n}" for n in range(first, end)]


def names(pulls):
    return sorted(pull.fields["recipient"] for pull in pulls)


def pulls_of_a_better_arm_added_in_the_commit(newcomers):
    with create("detc-auto", "ab", f"{newcomers}.db", recipients=people(0, 3000)) as study:
        reward = noisy(a=0.0, b=0.5, new=3.0)
        while study.next(limit=1) and not study.current_round().committed:
            study.record({pull.id: reward(pull) for pull in study.next()})
        for number in range(newcomers):
            study.amend(add_recipients=[f"late {number}"])
        study.amend(add_arms=["new"])
        return sum(pull.arm == "new" for pull in play(study, reward))


def test_a_late_recipient_keeps_no_better_arm_from_being_tried():
    alone, *with_newcomers = map(pulls_of_a_better_arm_added_in_the_commit, range(3))
    assert alone > 2000
    assert with_newcomers == pytest.approx([alone] * 2, rel=0.02)


@pytest.mark.parametrize("policy", ["uniform", "best-arm", "detc-auto"])
def test_those_who_join_during_the_last_timed_round_are_written_to(policy, clock):  # noqa: F811
    timing = {"within": "3d", "deadline": "6h", "rewards": "binary"}
    with create(policy, recipients=people(0, 400), **timing) as study:
        first = study.next()
        study.amend(add_recipients=people(400, 500))
        study.record(dict.fromkeys((pull.id for pull in first), 0))
        assert names(first + play(study, lambda _: 0)) == sorted(people(0, 500))


def test_a_higher_horizon_in_the_last_timed_round_is_spent_with_no_list_too(clock):  # noqa: F811
    with create("uniform", horizon=90, within="3d") as study:
        study.next()
        study.amend(horizon=120)
        assert len(play(study, CLICKS)) == 120


POLICIES = ["uniform", "best-arm:rounds=2", "detc-auto:rounds=3", "base:rounds=3,sd=1", "ucb2:sd=1"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("ending", ["close-round", "deadline", "quorum"])
def test_those_left_out_of_a_round_get_a_later_one(policy, ending, ledger, clock):  # noqa: F811
    if ending == "deadline" and ledger != "study.db":
        ending = "close-round"  # PostgreSQL keeps its own time.
    rules = {"deadline": {"deadline": 60}, "quorum": {"quorum": 0.3}}.get(ending, {})
    create(policy, name=ledger, recipients=people(0, 60), **rules).close()
    written = []
    for _ in range(200):
        with Study.open(ledger, on_event=id) as study:  # A policy with stages is replayed.
            if not (pulls := study.next(limit=7)):
                break
            written += pulls
            study.record({pull.id: CLICKS(pull) for pull in pulls})
            clock[0] += 61
            if ending == "close-round":
                study.close_round()
    assert names(written) == sorted(people(0, 60))
    status = study.status()
    study.close()
    assert (status.state, sum(arm.issued for arm in status.arms)) == ("finished", 60)
    assert not [warning for warning in status.warnings if "not written to" in warning]


def test_a_retired_arms_people_in_the_last_round_get_the_winner():
    with create("best-arm:rounds=2", recipients=people(0, 300)) as study:
        written = play(study, noisy(a=0.1), rounds=1) + study.next(limit=10)
        study.record({pull.id: 0 for pull in written[-10:]})
        study.amend(retire_arms=[written[-1].arm])
        assert names(written + play(study, noisy(a=0.1))) == sorted(people(0, 300))


def test_those_whom_a_study_leaves_out_on_purpose_are_told_of():
    with create("best-arm:stop_early=true", recipients=people(0, 2000)) as study:
        written = play(study, noisy(a=3))
        (warning,) = [one for one in study.status().warnings if "not written to" in one]
    assert 0 < len(written) < 2000
    assert warning.startswith(f"{2000 - len(written):,} people")
