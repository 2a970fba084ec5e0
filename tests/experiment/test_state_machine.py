"""Every feature at once, in a drawn order, against a model that keeps a state for each pull.

For a long run, name how many studies to play: DETC_STUDIES=50000 pytest --timeout=0 THIS_FILE
"""

import math
import os
import random
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import pytest

from detc_async import DetcError, InputError, Study
from detc_async._errors import OutageError
from detc_async._experiment.experiment import Experiment
from detc_async._experiment.memory_store import MemoryStore
from detc_async._experiment.pulls.spans import runs_of
from detc_async._experiment.rounds.waiting import next_moment
from detc_async._ledger.database import Database
from detc_async._ledger.leases import LeaseBook
from detc_async._ledger.postgres.database import PostgresDatabase
from detc_async._ledger.sqlite_statements import SqliteStatements
from detc_async._recipients.audience import ListAudience, PlacesInMemory
from detc_async._visitors.lending import Lender, Visit
from detc_async.backends import Failure, Rating, Reward, Withdrawal

from support.model import Model, ModelPull, ModelRound
from support.postgres import study_url

HOUR = 3600
PEOPLE = [f"person {number}" for number in range(48)]
ITEMS = [f"item {number}" for number in range(30)]
PLANNERS = ["best-arm:rounds=3", "detc-auto:rounds=4", "uniform"]
OTHERS = ["thompson:batch=6", "ucb:in_flight=4", "base:rounds=3"]

HOLDOUT = 0.25

STEPS = 40
PARTS = 6


def drawn_setup(rng):
    def one_of(*choices):
        return rng.choice(choices)

    policy = one_of(*PLANNERS, *PLANNERS, *OTHERS)
    way = one_of("files", "files", "recipients", "wait", "leader", "share")
    on_timeout = one_of("drop", "zero", *([] if way == "recipients" else ["drop", "reissue"]))
    deadline = one_of(None, 2 * HOUR)
    setup = {"policy": policy, "on_timeout": on_timeout, "deadline": deadline}
    setup |= {"quorum": one_of(1, 1, 0.5), "combine": one_of("first", "mean", "max")}
    if policy in PLANNERS and (deadline or on_timeout != "zero"):
        setup["within"] = one_of(None, 12 * HOUR)
    if way == "recipients":
        setup["recipients"] = one_of(PEOPLE, PEOPLE[:30])
    elif way == "share" and policy.startswith("base"):
        way = "wait"
    if policy in PLANNERS:
        setup["guards"] = one_of([], ["harm<20%"])
    if policy.startswith(("best", "uniform")) and one_of(True, False):
        setup["items"] = ITEMS
    may_pair = (
        on_timeout != "zero" and setup["combine"] != "max" and way not in ("recipients", "share")
    )
    if policy.startswith(("best", "uniform")) and may_pair and one_of(True, False):
        setup |= {"pairs": True, "guards": []}
    elif policy in PLANNERS and one_of(True, False, False):
        setup |= {"control": one_of("a", "b"), "holdout": HOLDOUT, "margin": one_of(None, 1)}
    return setup, way, 1 if setup["combine"] == "first" else one_of(1, 2)


class Handle:
    """One process's hold on the ledger."""

    def __init__(self, path):
        self.study = Study.open(path, on_event=id)
        self.experiment = self.study._experiment
        self.experiment.attach_policy()
        self.lender = Lender(self.experiment, self.experiment.store.leases)


class Twin:
    """The same study in memory. Only a ledger can be amended, so it is dropped at the first."""

    def __init__(self, real):
        with real.store.transaction(write=False):
            items = [real.store.item(place) for place in range(real.spec.items)]
            people = [real.store.recipients.at(pull) for pull in range(real.spec.audience_size)]
        store, rules = MemoryStore(real.rules.hands_out_once, items), real.rules
        if people:
            (places := PlacesInMemory(None))._people = people
            rules = replace(rules, audience=ListAudience(places))
        self.experiment = Experiment(real.spec, rules, store, real.policy)
        tables = SqliteStatements.in_memory()
        book = LeaseBook(lambda: tables)
        self.lender, self.other_lender = (Lender(self.experiment, book) for _ in range(2))


class Machine:
    def __init__(self, rng, held, on_postgres):
        self.rng, self.held, self.log, self.on_postgres = rng, held, [], on_postgres

    def play(self):
        self.create()
        one_of, chance = self.rng.choice, self.rng.random
        for _ in range(STEPS):
            index, value = self.rng.randrange(one_of([4, 12, 60])), self.rng.randrange(6)
            steps = [
                (2, self.advance),
                (2, self.wait, one_of([700, HOUR, 2 * HOUR, 5 * HOUR])),
                (2, self.change_process, chance() < 0.3),
                (4, self.answer_one, index, value),
                (2, self.answer_those_that_are_out, value, one_of([None, None, "a", "c"])),
                (1, self.deliver_again, index),
                (3, self.withdraw, index, chance() < 0.5),
                (3, self.fail, index),
                (1, self.lose_a_transaction, index),
                (0.3, self.close_round),
                (0.4, self.finish_a_round),
            ]
            if self.way in ("files", "recipients"):
                steps.append((4, self.list_pulls, one_of([None, None, 2, 7])))
            else:
                returning = [self.rng.randrange(60) for _ in range(one_of([0, 2, 5]))]
                steps.append((5, self.visit, one_of([0, 1, 3, 14]), returning))
            if self.way == "files":
                steps.append((1, self.answer_before_word_of_the_hand_out, index, value))
            if self.amendable:
                change = (
                    one_of([[], ["a"], ["c"], ["c"]]),
                    one_of([[], [], ["d"]]),
                    one_of([0, 0, 9]),
                )
                steps.append((1.5, self.change_the_plan, *change))
                if self.listed:
                    steps.append((1.5, self.remove_people, index, one_of([1, 4])))
                    steps.append((1, self.add_people, one_of([1, 5])))
                if self.real.spec.guards:
                    steps.append(
                        (2, self.report_harm, one_of(["a", "a", "abcd"]), one_of([0, 1, 3, 9]))
                    )
                if self.model.is_stopped:
                    steps.append((4, self.raise_the_limit))
                if any(one.failure == "failed" for one in self.model.pulls):
                    steps.append((4, self.redo))
            ((_, step, *arguments),) = self.rng.choices(steps, [step[0] for step in steps])
            self.log.append(f"{step.__name__}{tuple(arguments)}")
            step(*arguments)
            self.check_the_rounds()
            self.check_the_answers_and_the_recipients()
        self.log.append("to the end")
        self.play_to_the_end()

    def create(self):
        setup, self.way, raters = drawn_setup(self.rng)
        self.repeat, self.amendable = self.rng.random() < 0.5, self.rng.random() < 0.75
        self.names_raters = self.rng.random() < 0.3
        self.log.append(f"{setup}, {self.way=}, {raters=}, {self.repeat=}")
        self.path = Path(self.held.enter_context(tempfile.TemporaryDirectory()), "study.db")
        if self.on_postgres:
            self.path = self.held.enter_context(study_url())
            self.held.enter_context(mock.patch.object(PostgresDatabase, "now", Database.now))
        fixed = {"arms": list("abc"), "horizon": 30, "rewards": (0, 5), "seed": 1, "on_event": id}
        with Study.create(self.path, **fixed, **setup) as study:
            experiment = study._experiment
            experiment.change_rules(replace(experiment.rules, raters=raters))
        self.model = model = Model(experiment.rules, setup["combine"], 30, self.way == "recipients")
        self.held.enter_context(mock.patch("time.time", partial(getattr, model, "now")))
        self.handles = [Handle(self.path), Handle(self.path)]
        self.held.callback(lambda: [handle.study.close() for handle in self.handles])
        self.twin = None if setup.get("guards") else Twin(self.real)
        self.acknowledged, self.holders, self.written = [], {}, Counter()
        can_change = not setup["policy"].startswith("base")
        self.listed = list(setup.get("recipients", ())) if can_change else []
        self.removed, self.harmed, self.list_size = set(), set(), len(self.listed)
        self.visitors, self.redone_at, self.setup = 0, -math.inf, setup
        self.people, self.room_for_the_new_arm = list(setup.get("recipients", ())), None
        self.advance()

    @property
    def real(self):
        return self.handles[0].experiment

    def on_both(self, act):
        """Do the same to the ledger and to its twin. They must say the same."""
        results = []
        for holder in filter(None, (self.handles[0], self.twin)):
            with holder.experiment.store.transaction():
                results.append(act(holder))
        assert results[0] == results[-1]
        return results[0]

    def record(self, reply):
        return self.on_both(lambda it: it.experiment.record([reply], self.model.now))[0]

    def pick(self, index, pulls=None):
        if pulls is None:
            pulls = [one for one in self.model.pulls if one.sent_at is not None]
            pulls = pulls[::-1]  # Small draws then fall in the latest round.
        return pulls[index % len(pulls)] if pulls else None

    def modelled(self, round_, numbers):
        pulls = zip(numbers, self.real.pulls(round_, numbers), strict=True)
        return [ModelPull(n, pull, n >= round_.first + round_.asked_size) for n, pull in pulls]

    def advance(self):
        """Returns False if a guard stops the study."""
        model, real = self.model, self.real
        model.now += 1
        for round_ in model.open_rounds():
            model.settle(round_)
        with real.store.transaction():
            if real.spec.guards:  # A refusal would undo this with the rest.
                real.close_due_rounds(model.now)
            was_finished = real.is_finished()
        told = []
        try:
            with mock.patch.object(real, "emit", told.append):
                numbers = self.on_both(
                    lambda it: [r.number for r in it.experiment.advance(model.now)]
                )
        except DetcError:
            assert model.is_stopped
            assert not was_finished
            return False
        self.follow_what_was_told(getattr(event, "message", "") for event in told)
        if harmful := {*real.spec.retired} - model.retired:
            assert harmful <= model.over_the_limit(0.995)
            model.change_the_plan(retire=harmful)
        with real.store.transaction(write=False):
            for round_ in [] if model.open_rounds() else model.rounds:
                if model.awaited(round_) and not real.outstanding(real.store.round(round_.number)):
                    assert model.rules.deadline or model.rules.within, "a redo was given up early"
                    model.give_up_redo(round_)
            for number in range(len(model.rounds) + 1, real.store.latest().number + 1):
                assert not was_finished
                self.follow_decision(real.store.round(number))
            if model.is_due_a_decision() and not model.is_final:  # The policy asked for no more.
                model.is_final, model.winner = True, real.store.ending().winner
            assert real.store.ending().is_final == model.is_final
            assert numbers == [round_.number for round_ in model.awaited_rounds()]
            assert real.is_finished() == (not numbers)
            self.check_that_it_can_move_on()
        return True

    def follow_what_was_told(self, sentences):
        if any("starts again with the next round" in sentence for sentence in sentences):
            self.model.clock_from = len(self.model.rounds) + 1

    def follow_decision(self, round_):
        model = self.model
        assert not model.rounds or (model.is_due_a_decision() and not model.is_final)
        pulls = self.follow_round(round_)
        assert not any(one.arms & model.retired for one in pulls)
        assert round_.committed not in model.over_the_limit(0.75)
        # A policy with stages is not told of people who went back to the list. They come last.
        has_stages = self.setup["policy"].startswith("base") and round_.kind == "policy"
        assert not round_.committed or model.budget_left == has_stages * sum(
            p.returned for p in model.pulls
        )
        shown = Counter((one.pull.arm, one.pull.rival) for one in pulls)
        if self.setup.get("pairs"):
            assert sum(abs(n - shown[rival, arm]) for (arm, rival), n in shown.items()) <= 2
        elif (control := self.setup.get("control")) in model.in_play and round_.kind == "policy":
            room = len(pulls) - len(shown.keys() - {(control, None)})
            least = min(room, 1 if "items" in self.setup else HOLDOUT * len(pulls))
            assert shown[control, None] >= least

    def follow_round(self, round_):
        pulls = self.modelled(round_, range(round_.first, round_.end))
        assert (round_.time_share is not None) == bool(
            self.model.rules.within and not round_.committed
        )
        self.model.open(
            ModelRound(round_.number, pulls, round_.leave, round_.committed, round_.time_share)
        )
        return pulls

    def check_that_it_can_move_on(self):
        model, real = self.model, self.real
        for round_ in model.awaited_rounds():
            is_out = [one for one in model.awaited(round_) if one.sent_at is not None]
            moment = next_moment(real.store.round(round_.number), real.rules, model.now)
            assert is_out or model.sendable() or model.is_stopped or model.now < moment < math.inf
            date, is_decided = model.decide_by, model.chosen or model.is_final
            if date and self.redone_at < date and not is_decided:
                assert model.now < date, "it is late for its date"
                assert moment <= date + 1e-3, "nothing will make it keep its date"

    def lose_a_transaction(self, index):
        """As in an outage: whatever it did must leave no trace, in the ledger or in memory."""
        real, now = self.real, self.model.now
        out = [one for one in self.model.pulls if one.sent_at is not None][index % 2 :]
        with suppress(DetcError), real.store.transaction():
            real.record([Reward(one.pull.id, 5, "lost") for one in out], now)
            real.close_round(now)
            real.hand_out([range(r.first, r.end) for r in real.advance(now)], now)
            raise OutageError

    def wait(self, seconds):
        self.model.now += seconds

    def change_process(self, reopen):
        self.handles.reverse()
        if twin := self.twin:  # The order in which a lender tries pulls depends on what it saw.
            twin.lender, twin.other_lender = twin.other_lender, twin.lender
            if reopen:
                twin.lender.forget()
        if reopen:
            self.handles[0].study.close()
            self.handles[0] = Handle(self.path)

    def hand_out(self, one):
        assert not one.arms & self.model.retired
        if self.model.state(one) != "handed_out":  # Listing it again reaches nobody new.
            assert not one.arms & self.model.over_the_limit(0.995)
        assert not self.model.is_stopped
        assert not self.has_left(one)
        if self.way == "recipients" and self.model.state(one) == "issued":
            self.written[one.pull.fields["recipient"]] += 1
        self.model.hand_out(one)

    def list_pulls(self, limit):
        if not self.advance() or (self.model.is_stopped and self.model.awaited_rounds()):
            with pytest.raises(DetcError, match="probably over"):
                self.handles[0].study.next(limit=limit)
            return
        model, expected = self.model, self.model.sendable()
        for round_ in model.awaited_rounds():
            is_silent = all(
                model.state(p) in ("issued", "returned", "removed", "handed_out")
                for p in round_.pulls
            )
            is_recent = model.now < (round_.started_at or model.now) + 600
            if self.way == "files" or (is_silent and is_recent):
                out = [one for one in model.awaited(round_) if not self.has_left(one)]
                expected += [one for one in out if model.state(one) in ("handed_out", "resent")]
        expected = sorted(set(expected), key=lambda one: one.number)[:limit]
        assert self.handles[0].study.next(limit=limit) == [one.pull for one in expected]
        if self.twin:
            self.twin.experiment.advance(model.now)
            self.twin.experiment.hand_out(runs_of(one.number for one in expected), model.now)
        for one in expected:
            self.hand_out(one)

    def visit(self, newcomers, returning):
        if not self.advance():
            return
        model = self.model
        names = [f"visitor {n % self.visitors}" for n in returning if self.visitors]
        names += [f"visitor {self.visitors + n}" for n in range(newcomers)]
        self.visitors += newcomers
        if not names:
            return
        visits = [Visit(name, None, HOUR, self.repeat, self.way, None) for name in names]
        leases = self.on_both(
            lambda it: it.lender.lend(visits, it.experiment.awaited_rounds(), model.now)
        )
        with self.real.store.transaction(write=False):
            latest, known = self.real.store.latest(), len(model.pulls)
            model.rounds[-1].pulls += self.modelled(latest, range(known, latest.end))
            if latest.end > known:
                self.room_for_the_new_arm = None
            if not model.rounds[-1].closed:
                model.give_back_retired(model.rounds[-1])
        by_id = {one.pull.id: one for one in model.pulls}
        for name, lease in zip(names, leases, strict=True):
            one = by_id[lease.pull.id] if lease and lease.counted and not lease.answered else None
            assert not one or (one.pull.id, name) not in self.work_done(), "it would be a repeat"
            if one and (
                self.holders.get(name) is not one or (self.repeat and one.failure == "requeued")
            ):
                assert one in model.sendable()
                assert self.repeat or name not in self.holders or model.retired
                self.holders[name] = one
                self.hand_out(one)
            elif lease and not lease.counted:
                assert lease.pull.arm not in model.retired
        if newcomers and not (leases[-1] and leases[-1].counted):
            assert not [
                one for one in model.sendable() if model.state(one) in ("issued", "requeued")
            ]

    def work_done(self):
        return {(reply.pull_id, reply.source) for reply in self.acknowledged}

    def answer(self, one, value, holder=None):
        work = len(self.acknowledged)
        reply = Reward(one.pull.id, value, holder or f"work {work}")
        if self.names_raters and not holder:
            reply = Rating(*reply, rater=f"rater {work % 4}")
        if holder:
            answers = [(one.pull.id, value, holder)]
            (outcome,) = self.on_both(lambda it: it.lender.record(answers, self.model.now))
        else:
            outcome = self.record(reply)
        assert outcome in self.model.answer(one, reply.source, value)
        self.acknowledged.append(reply)

    def answer_one(self, index, value):
        if one := self.pick(index):
            self.answer(one, value)

    def answer_before_word_of_the_hand_out(self, index, value):
        if one := self.pick(index, self.model.sendable()):
            self.answer(one, value)

    def answer_those_that_are_out(self, value, spared):
        given = self.work_done()
        for name, one in self.holders.items():
            if (one.pull.id, name) not in given and one.pull.arm != spared:
                self.answer(one, (value + one.number) % 6, name)
        for round_ in self.model.awaited_rounds():
            for one in self.model.awaited(round_):
                if one.sent_at is not None and one.pull.arm != spared:
                    self.answer(one, (value + one.number) % 6)

    def deliver_again(self, index):
        if reply := self.pick(index, self.acknowledged):
            one = next(one for one in self.model.pulls if one.pull.id == reply.pull_id)
            # One that was kept aside as late may be in time now, or withdrawn work be replaced.
            if reply.source not in one.late:
                assert self.record(reply) in ("repeated", "conflicting")

    def withdraw(self, index, all_work):
        if one := self.pick(index):
            source = None if all_work else next(iter(one.counted), None)
            outcome = self.record(Withdrawal(one.pull.id, source=source))
            assert outcome == self.model.withdraw(one, source)

    def fail(self, index):
        if one := self.pick(index):
            assert self.record(Failure(one.pull.id, "it broke")) == self.model.fail(one)

    def close_round(self):
        model = self.model
        closed = self.on_both(lambda it: bool(it.experiment.close_round(model.now)))
        assert closed == bool(model.awaited_rounds())
        for round_ in model.rounds:
            if not round_.closed:
                model.close(round_, "user")
            model.give_up_redo(round_)

    def amend(self, **change):
        """Returns whether the policy can follow the change."""
        with suppress(InputError):
            self.follow_what_was_told(self.handles[0].study.amend(**change))
            self.twin = None
            return True
        return False

    def redo(self):
        assert self.amend(redo_failed=True)
        self.redone_at = self.model.now
        for one in self.model.pulls:
            if one.failure == "failed" and not one.arms & self.model.retired:
                one.failure = "failed" if self.has_left(one) else "requeued"

    def has_left(self, one):
        return one.pull.fields.get("recipient") in self.removed

    def remove_people(self, index, count):
        model = self.model
        names = set((self.listed * 2)[index % len(self.listed) :][:count]) - self.removed
        if not self.amend(remove_recipients=[*names, "a stranger"]):
            return
        self.removed, self.room_for_the_new_arm = self.removed | names, None
        unwritten = names - set(self.written)
        self.list_size -= len(unwritten)
        model.horizon = min(model.horizon, self.list_size)
        # A removal that changes nothing leaves a round whose time is up for the next step to close.
        changed = model.open_rounds() if unwritten else []
        for one in filter(self.has_left, model.pulls):
            if model.state(one) == "issued":
                one.removed = one.returned = True
            elif model.state(one) == "requeued":
                one.failure = "failed"
                changed.append(model.round_of(one))
        for round_ in changed:
            model.settle(round_)

    def add_people(self, count):
        model, real = self.model, self.real
        names = [f"person {100 + len(self.listed) + n}" for n in range(count)]
        was_whole_list = model.horizon == self.list_size
        has_ended = not model.awaited_rounds() and (model.is_final or not model.budget_left)
        has_rewards = any(
            model.reward(one) is not None for one in model.pulls if one.arms <= self.eligible()
        )
        has_chosen = "items" not in self.setup and (model.chosen or (has_ended and has_rewards))
        if not self.amend(add_recipients=[*names, *self.listed[:3], *self.removed]):
            return
        self.listed, self.list_size = self.listed + names, self.list_size + count
        self.people += names
        if has_chosen:
            with real.store.transaction(write=False):
                theirs = self.follow_round(real.store.round(len(model.rounds) + 1))
            assert sorted(one.pull.fields["recipient"] for one in theirs) == names
            model.horizon += count
        elif was_whole_list:
            model.change_the_plan(more=count)

    def eligible(self):
        return {*self.model.in_play} - self.model.over_the_limit(0.75) or {*self.model.in_play}

    def report_harm(self, arms, count):
        model, study = self.model, self.handles[0].study
        sent = [one for one in model.pulls if one.sent_at is not None]
        for arm in arms:
            self.harmed |= {*[one for one in sent if one.pull.arm == arm][:count]}
        told = []
        with mock.patch.object(study, "_emit", told.append):
            study.record({one.pull.id: 1 for one in self.harmed}, guard="harm")
        self.follow_what_was_told(getattr(event, "message", "") for event in told)
        model.harmed = Counter(one.pull.arm for one in self.harmed)
        model.covered = Counter(one.pull.arm for one in sent)
        (guard,) = self.real.spec.guards
        assert (Counter(guard.events), Counter(guard.people)) == (model.harmed, model.covered)
        self.recall_a_harmful_choice()

    def raise_the_limit(self):
        self.model.limit = 0.6 if self.model.limit < 0.6 else 0.999
        assert self.amend(guards=[f"harm<{self.model.limit}"])
        self.recall_a_harmful_choice()

    def recall_a_harmful_choice(self):
        model = self.model
        if model.chosen in model.in_play and model.chosen not in self.eligible():
            model.change_the_plan(retire=[model.chosen])
        assert self.real.spec.retired == model.retired

    def change_the_plan(self, retire, add, more):
        model = self.model
        is_new = set(retire) - model.retired or add or more
        if self.amend(retire_arms=retire, add_arms=add, horizon=model.horizon + more) and is_new:
            model.change_the_plan(set(retire) - model.retired, add, more)
            if add:
                self.room_for_the_new_arm = model.budget_left

    def check_the_rounds(self):
        model = self.model
        for holder in filter(None, (self.handles[0], self.twin)):
            experiment = holder.experiment
            with experiment.store.transaction(write=False):
                for expected in model.rounds:
                    self.check_round(experiment, expected)
                spent = sum(not one.returned for one in model.pulls)
                assert experiment.spent() == spent <= model.horizon == experiment.spec.horizon

    def check_round(self, experiment, expected):
        model, round_ = self.model, experiment.store.round(expected.number)
        key_of = experiment.spec.key_of
        assert expected.closed or round_.ends_at == pytest.approx(expected.ends_at, abs=1e-3)
        states = [model.state(one) for one in expected.pulls]
        assert list(experiment.states_between(round_, round_.first, round_.end)) == states
        tally = {(s, arm): n for s, arms in round_.tally.counts.items() for arm, n in arms.items()}
        assert tally == Counter((model.state(one), key_of(one.pull)) for one in expected.pulls)
        assert (round_.closed_at is None) == (not expected.closed)
        assert experiment.outstanding(round_) == model.outstanding(expected)
        for arm in round_.asked:
            rewards = [model.reward(one) for one in expected.pulls if key_of(one.pull) == arm]
            values = [reward for reward in rewards if reward is not None]
            squares = sum((value - sum(values) / len(values)) ** 2 for value in values)
            totals = pytest.approx((len(values), sum(values), squares), abs=1e-9)
            assert tuple(round_.totals.get(arm, (0, 0, 0))) == totals

    def check_the_answers_and_the_recipients(self):
        with self.real.store.transaction(write=False):
            found = list(self.real.store.answers_between(0, len(self.model.pulls)))
        ids = [one.pull.id for one in self.model.pulls]
        stored = Counter((ids[n], a.value, a.source) for n, answers in found for a in answers)
        assert [reply for reply in self.acknowledged if stored[reply[:3]] != 1] == []
        assert max(self.written.values(), default=0) <= 1

    def finish_a_round(self):
        """Whatever came before, answering all that is offered lets a round go on."""
        if not self.advance() or self.model.is_stopped:
            return
        for round_ in (rounds := self.model.awaited_rounds()):
            for _ in range(len(round_.pulls) + 2):
                if round_ not in self.model.awaited_rounds():
                    break
                if self.way in ("files", "recipients"):
                    self.list_pulls(None)
                else:
                    self.visit(len(round_.pulls), [])
                self.answer_those_that_are_out(round_.number, None)
                self.advance()
            is_stuck = round_ in self.model.awaited_rounds() and len(rounds) == 1
            # A second rater may come too late for a pull's window. The round then waits its time.
            may_lack_raters = self.model.rules.window and self.model.rules.raters > 1
            assert (
                not is_stuck
                or self.model.is_stopped
                or may_lack_raters
                or self.model.is_past_last_call(round_)
            )

    def play_to_the_end(self):
        """Then check what an owner would."""
        model = self.model
        while not (self.advance() and model.is_final and not model.awaited_rounds()):
            assert len(self.log) < 4 * STEPS, "it never ends"
            self.log.append("a round")
            if model.is_stopped:
                self.raise_the_limit()
            waiting = model.awaited_rounds()
            self.finish_a_round()
            if waiting and waiting == model.awaited_rounds():
                self.close_round()
        self.check_the_rounds()
        status = self.handles[0].study.status()
        assert status.state == "finished"
        if self.people:
            self.check_that_nobody_was_forgotten(status)
        has_a_date = bool(model.rules.within)
        if (self.room_for_the_new_arm or 0) >= 8 and "d" in model.in_play[1:] and not has_a_date:
            assert any("d" in one.arms for one in model.pulls), "an added arm was never tried"

    def check_that_nobody_was_forgotten(self, status):
        model = self.model
        forgotten = len({*self.people} - self.removed - {*self.written})
        beyond_the_horizon = len({*self.people} - (self.removed - {*self.written})) - model.horizon
        told = [int(one.split()[0]) for one in status.warnings if "not written to" in one]
        assert forgotten == beyond_the_horizon + sum(told)
        has_a_reason = model.rules.within or "items" in self.setup or len(model.in_play) < 2
        assert has_a_reason or not told


@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize(("on_postgres", "usual"), [(False, 240), (True, 36)])
def test_the_features_hold_together(part, on_postgres, usual):
    for seed in range(part, int(os.environ.get("DETC_STUDIES", usual)), PARTS):
        with ExitStack() as held:
            machine = Machine(random.Random(seed), held, on_postgres)
            try:
                machine.play()
            except Exception as error:
                error.add_note("\n".join([f"The study of seed {seed}:", *machine.log]))
                raise
