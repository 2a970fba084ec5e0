"""Each path that is there for speed, against its plain twin, on drawn settings."""

import random
from dataclasses import replace

import anyio
import pytest

import detc_async
from detc_async._experiment.changes.recording import Recording
from detc_async._experiment.experiment import Experiment
from detc_async._experiment.memory_store import MemoryStore
from detc_async._visitors.lending import Lender, Visit
from detc_async.backends import Reward, Withdrawal
from detc_async.simulation import SimulatedBackend, gaussian

from support.studies import create

SEEDS = range(12)


def drawn_study(rng, name, in_memory):
    """Its first round, which is large enough for the bulk paths."""
    settings = {"on_timeout": rng.choice(["drop", "zero"]), "deadline": rng.choice([None, 50])}
    settings |= {"quorum": rng.choice([1, 0.6]), "combine": "mean", "rewards": "0:5"}
    study = create("uniform", "abcd"[: rng.randint(2, 4)], name, horizon=300, **settings)
    experiment = study._experiment
    experiment.change_rules(replace(experiment.rules, raters=rng.choice([1, 2])))
    experiment.attach_policy()
    if in_memory:
        store = MemoryStore(experiment.rules.hands_out_once)
        experiment = Experiment(experiment.spec, experiment.rules, store, experiment.policy)
    return study, experiment, experiment.advance(0)[0]


def facts(experiment):
    with experiment.store.transaction(write=False):
        round_ = experiment.store.latest()
        answers = experiment.store.answers_between(0, round_.end)
        totals = {arm: [round(n, 9) for n in seen] for arm, seen in round_.totals.items()}
        return (
            *(round_.tally.counts, totals, round_.closed_at, round_.deadline_at),
            *([(pull, list(its)) for pull, its in answers], experiment.span_of_each(0, round_.end)),
        )


def spy(monkeypatch, owner, name, allowed):
    """Turn a fast path off, or else note whether it was taken."""
    taken, fast = [], getattr(owner, name)

    def noting(*arguments):
        taken.append(bool(result := fast(*arguments) if allowed else None))
        return result

    monkeypatch.setattr(owner, name, noting)
    return taken


@pytest.mark.parametrize("seed", SEEDS)
def test_recording_a_column_at_a_time(seed):
    def play(fast):
        rng, outcomes = random.Random(seed), []
        study, experiment, _ = drawn_study(rng, f"{fast}.db", seed % 2)
        with study, pytest.MonkeyPatch.context() as patch:
            taken = spy(patch, Recording, "_take_as_new", fast)
            experiment.hand_out([range(rng.randrange(300))], 0)
            order = rng.sample(range(300), 300) if rng.random() < 0.5 else list(range(300))
            for now in range(0, 100, 20):
                ids = experiment.ids.ids_of(order[2 * now : 2 * now + 40])
                replies = [Reward(i, rng.randint(0, 5), rng.choice([None, 7, "x"])) for i in ids]
                outcomes += experiment.record(replies, now)
            assert any(taken) == fast
            return outcomes, facts(experiment)

    assert play(True) == play(False)


@pytest.mark.parametrize("seed", SEEDS)
def test_lending_to_newcomers_together(seed):
    def play(fast):
        rng, lent = random.Random(seed), []
        study, experiment, _ = drawn_study(rng, f"{fast}.db", in_memory=False)
        lender, when_full = (
            Lender(experiment, experiment.store.leases),
            rng.choice(["wait", "leader"]),
        )
        with study, pytest.MonkeyPatch.context() as patch:
            taken = spy(patch, Lender, "_lend_to_newcomers", fast)
            for now in range(0, 120, 10):
                names = [f"{now} {n}" for n in range(rng.choice([1, 5, 60]))]
                names += ["0 0"] if now and rng.random() < 0.3 else []
                visits = [Visit(name, None, 45, False, when_full, None) for name in names]
                with experiment.store.transaction():
                    leases = lender.lend(visits, experiment.advance(now), now)
                    ids = [lease.pull.id for lease in leases if lease and lease.counted]
                    lent += [lease and (lease.pull.arm, lease.expires_at) for lease in leases]
                    lent += experiment.ids.numbers_of(ids)
                    lender.record([(i, 1, None) for i in ids[::2]], now + 1)
                if ids and rng.random() < 0.2:
                    experiment.record([Withdrawal(ids[0])], now + 2)
            assert any(taken) == fast
            return lent, facts(experiment)

    assert play(True) == play(False)


@pytest.mark.parametrize("seed", SEEDS)
def test_listing_pulls_a_column_at_a_time(seed):
    rng = random.Random(seed)
    study, experiment, round_ = drawn_study(rng, "study.db", in_memory=True)
    study.close()
    for _ in range(rng.choice([0, 0, 400])):
        round_.grow(experiment.spec.seed)
    for _ in range(2):  # The order is worked out at its first use.
        numbers = sorted(rng.sample(range(round_.end), rng.randint(16, 300)))
        assert experiment.pulls(round_, numbers) == [experiment.pull(round_, n) for n in numbers]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lone_pull_taken_as_a_count(seed):
    def play(fast):
        rng = random.Random(seed)
        problem = gaussian([0.4, 0, 0.2], drift=rng.choice([0, 0.3]))
        backend = SimulatedBackend(
            problem, latency=rng.choice([0, "1h", "exp:1h"]), workers=rng.choice([None, 1])
        )
        policy = rng.choice(["ucb", "thompson", "moss"])
        rules = {"quorum": rng.choice([1, 0.5]), "on_timeout": rng.choice(["drop", "reissue"])}
        with pytest.MonkeyPatch.context() as patch:
            taken = spy(patch, SimulatedBackend, "_send_lone", fast)
            result = anyio.run(
                lambda: detc_async.run(
                    policy, backend, arms=problem.arms, horizon=80, seed=seed, **rules
                )
            )
        assert len(taken) > 40
        return result

    assert play(True) == play(False)
