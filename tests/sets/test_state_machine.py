"""Raters of samples or of pairs come, go, fail and are reviewed, while the study is amended.

For a long run, name how many studies to play: DETC_STUDIES=5000 pytest --timeout=0 THIS_FILE
"""

import os
import random
from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from unittest import mock

import pytest

from detc_async import InputError, Study
from detc_async._sets.desk import Desk
from detc_async._sets.positions import Ended, Offer, Showing
from detc_async._sets.shelf import Shelf
from detc_async._study.opening import open_experiment

from support import write_rows
from support.rating import page_study, pair_checks, text_checks, texts

LEASE = 1800
PARTS = 3
POLICIES = ["best-arm", "best-arm:rounds=2", "detc-auto:rounds=4", "uniform"]
WEIGHTS = {"arrive": 10, "rate": 60, "twice": 3, "fail_to_load": 3, "wait": 4, "review": 5}
WEIGHTS |= {"restart": 2, "amend": 2, "close_round": 1}
WEIGHTS |= {"give_up_loading": 2, "try_again": 4, "lose_files": 2, "mend_checks": 1}


class Files(Shelf):
    """The samples are texts, so this stands in for the disk."""

    lost = None

    def fault_of(self, sample):
        return "It is missing." if sample.arm and sample.arm == self.lost else None


class Machine:
    """All that it knows is what each rater saw and sent, and what was said of them."""

    def __init__(self, rng):
        self.rng, self.now, self.items = rng, 1e9, rng.choice([1, 2, 5, 12])
        self.worths = dict(zip("abcd"[: rng.randint(2, 4)], (4, 3, 2, 3), strict=False))
        self.horizon, self.per_rater = rng.choice([30, 47, 90]), rng.choice([1, 4, 9])
        self.pairs, self.consent = rng.random() < 0.5, rng.choice([None, "I agree."])
        policy = rng.choice([one for one in POLICIES if not (self.pairs and "auto" in one)])
        timing = rng.choice([{}, {}, {"quorum": 0.6}, {"deadline": 900}, {"within": 20_000}])
        if "within" in timing and policy not in POLICIES[:3]:
            timing = {}
        self.has_checks, self.files = rng.random() < 0.5, Files()
        settings = {"pairs": self.pairs, "consent": self.consent, **timing}
        settings["checks"] = self.checks() if self.has_checks else None
        page_study(texts(self.worths, self.items), policy, self.horizon, **settings)
        self.is_timed, self.retired = bool(timing.keys() - {"quorum"}), set()
        self.seen, self.sent, self.rejected, self.overturned = {}, {}, set(), set()
        self.excluded, self.answered, self.agreed_at = set(), {}, {}
        self.old_checks, self.stalled, self.reviewed = set(), set(), set()
        self.experiment, self.has_ended = None, False
        self.restart()

    def checks(self):
        return (pair_checks if self.pairs else text_checks)(3)

    def restart(self):
        if self.experiment:
            self.experiment.store.close()
        self.experiment = open_experiment(Path("study.db"))
        self.experiment.attach_policy()
        self.desk = Desk(self.experiment, self.per_rater, LEASE, self.files)

    def ask(self, method, *arguments, **options):
        with self.experiment.store.transaction():
            self.desk.let_lapse(self.now)
            result = getattr(self.desk, method)(*arguments, self.now, **options)
            self.has_ended = not self.experiment.advance(self.now)
        return result

    def note(self, name, standing):
        assert isinstance(standing, Showing | Ended), "someone who had begun was turned away"
        answered = self.answered[name]
        if isinstance(standing, Showing):
            assert standing.position == len(answered) + 1
            arms, items = ({getattr(s, f) for s in standing.samples} for f in ("arm", "item"))
            assert self.files.lost is None or self.files.lost not in arms
            assert len(standing.samples) == 1 + self.pairs
            assert arms == {None} or (len(arms), len(items)) == (1 + self.pairs, 1)
        if isinstance(standing, Showing) and standing.token not in self.seen[name]:
            shown = {sample.text for sample in standing.samples}
            assert shown not in [self.seen[name][token] for token in answered], "it came twice"
            assert not arms & self.retired
            self.seen[name][standing.token] = shown
        elif isinstance(standing, Ended) and standing.how != "withdrawn":
            assert standing.answered == len(answered)
            assert standing.how != "done" or answered, "the code was given for no work"
            assert standing.how != "empty" or not answered
        if name in self.stalled - self.reviewed:
            assert standing[0] in ("stalled", "withdrawn"), "a stalled set went on by itself"
        return standing

    def arrive(self):
        name = f"r{len(self.seen)}"
        if self.consent:
            assert isinstance(self.ask("start", name, name, lambda: True), Offer | str)
        standing = self.ask("start", name, name, lambda: True, agrees=True)
        if not isinstance(standing, str):
            assert isinstance(standing, Showing)
            self.seen[name], self.sent[name], self.answered[name] = {}, {}, {}
            self.agreed_at[name] = self.now if self.consent else None
            self.note(name, standing)
        return standing

    def someone(self):
        names = list(self.seen)
        return self.rng.choice(names[-4:] if self.rng.random() < 0.8 else names) if names else None

    def rate(self, name=None, is_careful=False, loads=True):
        name = name or self.someone()
        if not (name and isinstance(shown := self.note(name, self.ask("look", name)), Showing)):
            return False
        first, *second = (int(sample.text.split()[-1]) for sample in shown.samples)
        rating = right = (1 + (first > second[0]) - (first < second[0])) / 2 if second else first
        if not is_careful and self.rng.random() < 0.15:
            rating = self.rng.choice([0, 0.5, 1] if self.pairs else range(1, 6))
        assert self.ask("submit", name, shown.token, rating if loads else None) == "saved"
        if loads:
            self.answered[name][shown.token] = rating
        if loads and shown.sample.arm:
            rival = shown.samples[1].arm if self.pairs else None
            self.sent[name][shown.token] = (shown.sample.arm, rival, shown.sample.item, rating)
        elif loads and rating != right and shown.token not in self.old_checks:
            self.rejected.add(name)
        after = self.note(name, self.ask("look", name))
        if isinstance(after, Ended) and after.how == "stalled":
            assert (loads, shown.skips) == (False, 2), "a set stalled with no warning"
            self.stalled.add(name)
        return True

    def fail_to_load(self):
        self.rate(loads=False)

    def give_up_loading(self):
        name = self.someone()
        while self.rate(name, loads=False):
            pass

    def try_again(self):
        if self.stalled:
            name = self.rng.choice(sorted(self.stalled))
            standing = self.ask("start", name, name, lambda: True)
            if not (isinstance(standing, Ended) and standing.how == "stalled"):
                self.stalled.remove(name)
            self.note(name, standing)

    def lose_files(self):
        self.files.lost = None if self.files.lost else self.rng.choice(list(self.worths))
        self.files.look_again()

    def mend_checks(self):
        if self.has_checks:
            self.as_owner(lambda study: study.amend(checks=self.checks()))
            self.old_checks.update(token for seen in self.seen.values() for token in seen)

    def twice(self):
        if (name := self.someone()) and self.answered[name]:
            token, rating = self.rng.choice(list(self.answered[name].items()))
            receipt = self.ask("submit", name, token, 1)
            assert receipt == ("saved" if rating == 1 else "answered before")

    def wait(self):
        self.now += self.rng.choice([10, 600, LEASE + 1])

    def review(self):
        if not (name := self.someone()):
            return
        verdict = self.rng.choice(
            ["at work", "left", "approved", "approved", "rejected", "by hand"]
        )
        self.reviewed.update([name] if verdict in ("rejected", "by hand") else ())
        if verdict == "by hand":
            file = write_rows("list.csv", ["rater"], [[name]])
            self.as_owner(lambda study: study.record(file, id_column="rater", withdraw=True))
            self.excluded.add(name)
        elif verdict in ("approved", "rejected") and self.rng.random() < 0.4:
            file = write_rows("review.csv", ["Submission id", "Status"], [[name, verdict.upper()]])
            self.as_owner(lambda study: study.record(file))
        else:
            self.ask("review", {name: verdict}, LEASE)
        if verdict in ("rejected", "by hand"):
            self.rejected.add(name)
            self.overturned.discard(name)
        elif verdict == "approved" and name in self.rejected - self.excluded:
            self.overturned.add(name)

    def as_owner(self, act):
        with mock.patch("time.time", return_value=self.now), Study.open("study.db") as study:
            return act(study)

    def amend(self):
        kind, arm = self.rng.choice(["add", "retire", "raise"]), self.rng.choice(list(self.worths))
        with suppress(InputError):  # Not every policy can follow every amendment.
            if kind == "add":
                table = texts({(new := f"n{len(self.worths)}"): 3}, self.items, "new.csv")
                self.as_owner(lambda study: study.amend(samples=table))
                self.worths[new] = 3
            elif kind == "retire":
                self.as_owner(lambda study: study.amend(retire_arms=[arm]))
                self.retired.add(arm)
            else:
                self.as_owner(lambda study: study.amend(horizon=self.horizon + 11))
                self.horizon += 11

    def close_round(self):
        with suppress(InputError):
            self.as_owner(lambda study: study.close_round())

    def check(self):
        rows = self.as_owner(lambda study: list(study.export(answers=True)))
        status = self.as_owner(Study.status)
        standing = {name: Counter() for name in self.sent}
        for row in (row for row in rows if row["status"] == "counted"):
            standing[row["rater"]][row["arm"], row["rival"], row["item"], row["value"]] += 1
            agreed = row["consented_at"] and datetime.fromisoformat(row["consented_at"]).timestamp()
            assert agreed == self.agreed_at[row["rater"]]
        for name, sent in self.sent.items():
            if name in self.overturned:
                assert standing[name] <= Counter(sent.values())
            else:
                assert standing[name] == Counter(() if name in self.rejected else sent.values())
        total = sum(own.total() for own in standing.values())
        # A comparison counts for both of its arms.
        assert total == sum(arm.answered for arm in status.arms) / (1 + self.pairs) <= self.horizon
        assert status.sets.could_not_load >= len(self.stalled - self.reviewed)
        assert not (status.state == "finished" and status.sets.at_work)
        return total

    def play(self):
        for step in range(150):
            getattr(self, self.rng.choices(list(WEIGHTS), list(WEIGHTS.values()))[0])()
            if step % 25 == 24:
                self.check()
        # Careful raters must now be able to bring it to its end.
        ended_before, self.now = self.has_ended, self.now + LEASE + 1
        if self.files.lost:
            self.lose_files()
        for _ in range(self.horizon + 1):
            if (standing := self.arrive()) == "paused":
                self.mend_checks()
            elif isinstance(standing, Showing):
                while self.rate(f"r{len(self.seen) - 1}", is_careful=True):
                    pass
            else:
                break
        total = self.check()
        assert (standing, self.has_ended) == ("over", True)
        if not (ended_before or self.is_timed or len(self.worths) - len(self.retired) < 2):
            assert total == self.horizon


@pytest.mark.parametrize("part", range(PARTS))
def test_every_rating_that_was_sent_stands_once_and_the_horizon_holds(part, tmp_path, monkeypatch):
    for seed in range(part, int(os.environ.get("DETC_STUDIES", "45")), PARTS):
        (folder := tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(folder)
        machine = Machine(random.Random(seed))
        try:
            machine.play()
        except Exception as error:
            error.add_note(f"The seed was {seed}.")
            raise
        finally:
            machine.experiment.store.close()
