"""A change of plan."""

import asyncio
import random
from collections import Counter

import anyio
import pytest

import detc_async
from detc_async import InputError, Study
from detc_async.backends import FunctionBackend
from detc_async.testing import MemoryBackend

from support import answered, detc
from support.serving import api, served
from support.studies import create, noisy, play


@pytest.mark.parametrize("policy", ["best-arm", "detc-auto"])
def test_an_arm_added_after_the_end_is_not_crowned_by_drift(policy):
    rng, means = random.Random(1), {"a": 1.0, "b": 0.0, "late": 0.3}
    with create(policy, "ab", horizon=600) as study:
        before = play(study, lambda pull: rng.gauss(means[pull.arm], 1))
        told = study.amend(add_arms=["late"], horizon=1600)
        after = play(study, lambda pull: rng.gauss(means[pull.arm] + 5, 1))
        status = study.status()
        assert "Added 'late'." in study.report().replace("&#39;", "'")
    assert told[:2] == ["Added 'late'.", "Raised the horizon from 600 to 1,600."]
    assert {"a", "late"} <= {pull.arm for pull in after if pull.round == after[0].round}
    assert (status.winner, answered(status), len(before + after)) == ("a", 1600, 1600)


def test_rounds_are_added_when_too_few_are_left():
    with create(horizon=300) as study:
        play(study, noisy())
        assert "Added 2 rounds, to make 6." in study.amend(horizon=600)
        assert len(play(study, noisy())) == 300


@pytest.mark.parametrize("policy", ["best-arm", "detc-auto", "uniform", "thompson:batch=30"])
def test_a_retired_arms_pulls_that_have_not_gone_out_never_do(policy):
    with create(policy, horizon=600, rewards=(-9, 9)) as study:
        out = study.next(limit=9)
        study.amend(retire_arms=["c"])
        study.record({pull.id: 9 if pull.arm == "c" else 0 for pull in out})
        rest, status = play(study, noisy(a=0.5)), study.status()
    assert "c" not in {pull.arm for pull in rest}
    assert len(out + rest) == answered(status) == 600, "they went back to the budget"
    assert status.winner == "a"
    assert status.arms[2].answered == Counter(pull.arm for pull in out)["c"]


@pytest.mark.parametrize(
    ("policy", "change", "message"),
    [
        ("detc-unknown-batched", ["--horizon=900"], "stages follow"),
        ("detc-unknown-batched", ["--add-arm=c"], "shared rounds"),
        ("best-arm", ["--horizon=100"], "only be raised"),
        ("best-arm", ["--add-arm=a"], "already an arm"),
        ("best-arm", ["--retire-arm=z"], "no arm 'z'"),
        ("best-arm", ["--retire-arm=a", "--retire-arm=b"], "every arm"),
        ("best-arm", [], "Say what to amend"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused(policy, change, message):
    create(policy, "ab", horizon=500, rewards="binary").close()
    assert message in detc("amend", "study.db", *change, status=2).stderr
    assert detc_async.status("study.db").changes == []


def test_the_program_that_made_the_study_resumes_it_with_its_old_arguments():
    def program():
        settings = {"arms": ["a", "b"], "horizon": 200, "ledger": "study.db"}
        return detc_async.run("best-arm:rounds=3", MemoryBackend(noisy(c=2)), **settings)

    anyio.run(program)
    detc("amend", "study.db", "--add-arm=c", "--retire-arm=b", "--horizon=400")
    result = anyio.run(program)
    assert (result.winner, sum(result.pulls.values())) == ("c", 400)


def test_a_running_server_follows_a_change():
    create(horizon=300, arms="ab").close()
    with served() as (_, client), Study.open("study.db") as study:

        def take(name):
            return api(client, "take", participant=name).json()["pull"]

        take("first")
        study.amend(add_arms=["c"], retire_arms=["b"])
        assert {take(f"p{n}")["arm"] for n in range(10)} == {"a"}
        study.close_round()
        assert {take(f"q{n}")["arm"] for n in range(30)} == {"a", "c"}


def rerun(arms, horizon=60, on_event=None):
    backend = FunctionBackend(lambda pull: 1)
    setup = {"arms": arms, "horizon": horizon, "ledger": "study.db", "on_event": on_event}
    return asyncio.run(detc_async.run("uniform", backend, **setup))


PROMPTS = [f"Answer in the manner of style {n}. " * 5 for n in range(6)]


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"arms": [*PROMPTS, "Be brief"]}, "detc amend study.db --add-arm 'Be brief'"),
        ({"arms": PROMPTS, "horizon": 90}, "detc amend study.db --horizon 90"),
        ({"arms": PROMPTS[1:]}, "study.amend(retire_arms=...)"),
        ({"arms": {**{one: {} for one in PROMPTS}, "x": {"text": "y"}}}, "add_arms=...)"),
        ({"arms": PROMPTS, "horizon": 30}, "name a new ledger"),
    ],
)
def test_a_changed_program_is_told_what_differs_and_how_to_amend(change, cure):
    rerun(PROMPTS)
    with pytest.raises(InputError) as refusal:
        rerun(**change)
    assert cure in str(refusal.value)
    assert len(str(refusal.value)) < 320


def test_progress_never_passes_the_horizon_after_a_retirement():
    with create("uniform", horizon=300) as study:
        study.record({pull.id: 1 for pull in study.next(limit=30)})
        study.amend(retire_arms=["c"])
    events, backend = [], MemoryBackend(lambda _: 1)
    backend.room = lambda: 7
    asyncio.run(detc_async.resume("study.db", backend, on_event=events.append))
    done = [event.done for event in events if isinstance(event, detc_async.events.Progress)]
    assert done == sorted(done)
    assert 280 < done[-1] <= 300
