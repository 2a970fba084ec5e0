"""Late, repeated, revised and withdrawn rewards, mixed with restarts, against a plain model."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from detc_async._experiment.spec import Rules, Spec
from detc_async._ledger.ledger import Ledger
from detc_async._ledger.opening import Study
from detc_async._report.status import snapshot
from detc_async._values import RewardRange
from detc_async.backends import Reward, Withdrawal
from detc_async.policies._policy import as_policy, fitted

HORIZON = 60
some_pull = st.integers(0, HORIZON)
ratings = st.integers(0, 5)


class Experiments(RuleBasedStateMachine):
    @initialize(
        policy=st.sampled_from(["detc-auto", "detc-k", "base:rounds=4"]),
        on_timeout=st.sampled_from(["drop", "zero"]),
    )
    def create(self, policy, on_timeout):
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "study.db")
        spec = Spec.new(["a", "b"], HORIZON, RewardRange(0, 5), seed=1)
        ready = fitted(as_policy(policy), 2, HORIZON, 1.0, None)
        Ledger.create(self.path, spec, Rules(on_timeout=on_timeout), ready)
        self.pulls, self.counted, self.heard, self.batches, self.works = [], {}, set(), [], 0
        self.study = None
        self.restart()

    def teardown(self):
        if hasattr(self, "folder"):
            self.study.store.close()
            self.folder.cleanup()

    def pull(self, index):
        return self.pulls[index % len(self.pulls)]

    def send(self, pull, value, revise=False):
        self.works += 1
        (outcome,) = self.study.record([Reward(pull.id, value, str(self.works), revise)], 0)
        standing = self.counted.get(pull.id)
        if standing in (None, value):
            assert outcome == ("new" if standing is None else "repeated")
        else:
            assert outcome == ("revised" if revise else "conflicting")
        self.counted[pull.id] = value if revise or standing is None else standing
        self.heard.add(pull.id)

    @rule()
    def restart(self):
        if self.study:
            self.study.store.close()
        self.study = Study(Ledger(self.path))
        self.study.adopt()

    @rule()
    def advance(self):
        round_ = self.study.advance(0)
        if round_ is not None and round_.number > len(self.batches):
            self.batches.append(round_.batch)
            self.pulls += [self.study.pull(round_, n) for n in range(round_.first, round_.end)]
        if round_ is not None:
            waiting = {self.study.ids.id_of(n) for n in self.study.unanswered(round_)}
            assert waiting == {p.id for p in self.pulls[round_.first :]} - set(self.counted)
            assert len(waiting) == round_.outstanding > 0

    @precondition(lambda self: self.pulls)
    @rule(index=some_pull, value=ratings, revise=st.booleans())
    def answer(self, index, value, revise):
        self.send(self.pull(index), value, revise)

    @precondition(lambda self: self.pulls)
    @rule(value=ratings)
    def answer_the_rest(self, value):
        for pull in self.pulls:
            if pull.round == len(self.batches) and pull.id not in self.counted:
                self.send(pull, value)

    @precondition(lambda self: self.pulls)
    @rule(index=some_pull)
    def withdraw(self, index):
        self.study.record([Withdrawal(pull_id := self.pull(index).id)], 0)
        self.counted.pop(pull_id, None)
        self.heard.add(pull_id)

    @rule()
    def close_round(self):
        if (round_ := self.study.close_round(0)) and self.study.rules.on_timeout == "zero":
            silent = {pull.id for pull in self.pulls[round_.first :]} - self.heard
            self.counted |= dict.fromkeys(silent, 0)

    @invariant()
    def each_pull_counts_once_and_past_decisions_stand(self):
        status, rounds = snapshot(self.study)
        assert [round_.batch for round_ in rounds] == self.batches
        assert len({pull.id for pull in self.pulls}) == len(self.pulls) <= HORIZON
        for round_ in rounds:
            for arm in round_.batch:
                pulls = [p for p in self.pulls if (p.round, p.arm) == (round_.number, arm)]
                values = [self.counted[p.id] for p in pulls if p.id in self.counted]
                squares = sum((value - sum(values) / len(values)) ** 2 for value in values)
                expected = pytest.approx((len(values), sum(values), squares), abs=1e-9)
                assert tuple(round_.totals.get(arm, (0, 0, 0))) == expected
        assert sum(arm.answered for arm in status.arms) == len(self.counted)


TestExperiments = Experiments.TestCase
TestExperiments.settings = settings(max_examples=40, stateful_step_count=40)
