"""Runs of any policy, each stepped by the same player as a live run."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from .._bandit import Limits, Player, Request
from .._experiment.pulls import ByItem
from .._statistics.bar import Progress
from .._statistics.differences import Scores, on_items
from .._statistics.estimates import Floats
from .._statistics.lead import Comparisons, is_shown
from .._statistics.pairing import joined, paired
from .._statistics.winner import winner_of
from .._values import NO_REWARDS, Totals
from ..policies._best_arm._blockers import for_blockers
from ._job import Job, RunFigures, Runs, fair_share, share_of
from ._problems import Matrix
from ._scheduled import scheduled


def one_by_one(job: Job) -> Runs:
    try:
        runs = [_Run(job, np.random.default_rng([job.seed, run])).play() for run in job.runs]
    except _OverlapError:
        return scheduled(job)
    return job.gathered(runs)


class _OverlapError(Exception):
    """`Waits` can't follow rounds that overlap, if a deadline or a quorum may also close them."""


@dataclass(slots=True)
class _Round:
    index: int
    arms: list[str]
    shift: float
    unsent: Floats
    silent: Floats
    """The pulls that went out and have no answer yet, by arm."""
    cells: list[tuple[str, int]]
    """With items: each pull's arm and item, in the order of their answers."""
    answered: int = 0
    totals: dict[str, Totals] = field(default_factory=dict)


class _Run:
    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        self._job, self._rng, self._seed = job, rng, int(rng.integers(2**62))
        problem, flip = job.problem, job.minimize and not job.policy.minimizes
        self._player = Player(
            job.policy, problem.arms, job.horizon, problem.rewards, self._seed, flip
        )
        self._waits = job.waits(rng)
        self._items = [] if job.items is None else rng.permutation(job.items).tolist()
        self._used_items = 0
        self._given: defaultdict[str, set[int]] = defaultdict(set)
        self._scores: dict[int, Scores] = {}
        self._unfinished: list[_Round] = []
        self._is_timed = not job.waits_for_all or bool(self._items)
        self._sizes: Counter[int] = Counter()
        """While every round is waited out, its time changes nothing, and is estimated later."""
        self._skipped, self._untimed = 0, 0.0

    def play(self) -> RunFigures:
        job, player, waits = self._job, self._player, self._waits
        bandit, chosen, decided = player.bandit, None, None
        while chosen is None and (request := self._decide()):
            if (chosen := request.committed) is not None:
                decided = waits.now + self._untimed_seconds()
            if request.batch:
                if request.leave and not job.waits_for_all:
                    raise _OverlapError
                player.issue(request.batch)
                self._is_timed = self._is_timed or request.leave > 0
                if self._is_timed:
                    self._timed_round(request)
                else:
                    self._whole_round(request.batch)
        if self._items and (leader := self._winner(chosen)):
            self._score_blockers(leader)
        waits.now = waits.ended_at
        self._take_answers()
        player.rewind()
        elapsed, winner = waits.now + self._untimed_seconds(), self._winner(chosen)
        decided = elapsed if decided is None else decided
        return RunFigures(
            list(bandit.pulls.values()), winner, len(bandit.history), decided, elapsed
        )

    def _winner(self, chosen: str | None) -> str | None:
        job, player = self._job, self._player
        by_belief = job.policy.only_measures
        return winner_of(player.totals, player.history, by_belief, chosen, job.minimize, self._seed)

    def _decide(self) -> Request | None:
        if self._is_timed:
            items = len(self._items) - self._used_items if self._items else None
            shown = self._is_shown_on_items if self._items else None
            self._player.bandit.limits = Limits(self._waits.waits_left, items, is_shown=shown)
        return self._player.decide()

    def _is_shown_on_items(self, arm: str) -> bool:
        job = self._job
        issued = max(self._player.bandit.spent / job.horizon, self._used_items / len(self._items))
        comparisons = self._on_all_items(Progress(issued=issued, has_ended=False, may_stop=True))
        return is_shown(comparisons.lead(arm, job.problem.arms))

    def _on_all_items(self, progress: Progress) -> Comparisons:
        problem = self._job.problem
        return Comparisons(
            arms=problem.arms,
            source=on_items(problem.arms, joined(self._scores.values()), problem.rewards),
            bar=progress.bar,
            rewards=problem.rewards,
            minimize=self._job.minimize,
        )

    def _score_blockers(self, leader: str) -> None:
        """As a live study does, once its policy has ended."""
        bandit, arms = self._player.bandit, self._job.problem.arms
        while bandit.remaining and len(arms) > 2 and not self._job.rules.within:
            blockers = self._on_all_items(Progress()).not_beaten(leader, arms)
            given = {arm: self._given[arm] for arm in blockers}
            if not (old := for_blockers(given, sorted(self._given[leader]), bandit.remaining)):
                return
            self._player.issue(old.batch)
            self._timed_round(Request(old.batch, None, ""), old.first_item)

    def _untimed_seconds(self) -> float:
        self._untimed += self._job.crowd.time_for_rounds(self._rng, self._sizes)
        self._sizes.clear()
        return self._untimed

    def _whole_round(self, batch: dict[str, int]) -> None:
        problem, rng = self._job.problem, self._rng
        self._sizes[sum(batch.values())] += 1
        shift = problem.round_shift(rng)
        seen = {arm: problem.draw_totals(rng, arm, count, shift) for arm, count in batch.items()}
        self._player.observe([(len(self._player.bandit.history), seen)])
        self._skipped += 1

    def _timed_round(self, request: Request, first_item: int | None = None) -> None:
        waits, rng, batch = self._waits, self._rng, request.batch
        size, index = sum(batch.values()), len(self._player.bandit.history) - 1 - self._skipped
        spent = waits.play(size, request.committed is not None, request.leave)
        asked, handed = np.array([[*batch.values()]], dtype=float), waits.handed(index)
        cells = []
        if self._items:
            order = ByItem(batch, f"{self._seed}/{index}")
            places = rng.permutation(handed).tolist()
            first = self._used_items if first_item is None else first_item
            cells = [(order.arm_at(n), first + n // len(batch)) for n in places]
            self._used_items = max(self._used_items, first + max(batch.values()))
            for arm, count in batch.items():
                self._given[arm].update(range(first, first + count))
            counts = Counter(arm for arm, _ in cells)
            out = np.array([[counts[arm] for arm in batch]], dtype=float)
        else:
            out = fair_share(rng, asked, np.array([float(handed)]))
        if spent < size:
            self._player.take_back(_by_arm(list(batch), asked - out))
        shift = self._job.problem.round_shift(rng)
        self._unfinished.append(_Round(index, list(batch), shift, asked - out, out, cells))
        self._take_answers()

    def _take_answers(self) -> None:
        """Show the policy all that has come in by now."""
        waits, pending = self._waits, Counter[str]()
        for round_ in self._unfinished:
            answered, zeroed = waits.answered(round_.index), waits.zeroed(round_.index)
            if answered > round_.answered or zeroed:
                seen = (self._on_items if self._items else self._drawn)(round_, answered, zeroed)
                self._player.observe([(round_.index + 1 + self._skipped, seen)])
                round_.answered = answered
            if awaited := waits.awaited(round_.index):
                unanswered = round_.silent + round_.unsent
                part = fair_share(
                    self._rng, unanswered, np.minimum(awaited, unanswered.sum(axis=1))
                )
                pending.update(_by_arm(round_.arms, part))
        self._player.set_pending(pending)
        self._unfinished = [r for r in self._unfinished if waits.has_news(r.index)]

    def _drawn(self, round_: _Round, answered: int, zeroed: int) -> dict[str, Totals]:
        rng, totals = self._rng, round_.totals
        new = share_of(rng, round_.silent, np.array([float(answered - round_.answered)]))
        round_.silent = round_.silent - new
        for arm, count in _by_arm(round_.arms, new).items():
            drawn = self._job.problem.draw_totals(rng, arm, count, round_.shift)
            totals[arm] = totals.get(arm, NO_REWARDS).plus(drawn)
        seen = dict(totals)
        if zeroed:
            zeros = share_of(rng, round_.silent, np.array([float(zeroed)]))
            for arm, count in _by_arm(round_.arms, zeros).items():
                seen[arm] = seen.get(arm, NO_REWARDS).plus(Totals(count))
        return seen

    def _on_items(self, round_: _Round, answered: int, zeroed: int) -> dict[str, Totals]:
        problem = self._job.problem
        assert isinstance(problem, Matrix)
        scores: dict[str, dict[int, float]] = {}
        for n, (arm, item) in enumerate(round_.cells[: answered + zeroed]):
            value = problem.scores[arm][self._items[item]] if n < answered else 0.0
            scores.setdefault(arm, {})[item] = value
        self._scores[round_.index] = scores
        return paired(scores)


def _by_arm(arms: list[str], counts: Floats) -> dict[str, int]:
    return {arm: int(count) for arm, count in zip(arms, counts[0].tolist(), strict=True) if count}
