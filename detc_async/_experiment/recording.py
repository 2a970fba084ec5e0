"""Applies replies to the store, so that each pull counts once and in its own round."""

from collections import defaultdict
from collections.abc import Sequence

from .._errors import quoted
from .._values import Failure, Reply, Reward, Totals, totals_of
from .answers import Answer, Outcome, judge
from .rounds import Round
from .spec import Spec
from .store import Store

LONGEST_REASON = 500
_CHUNK = 10_000

Note = tuple[str | None, str]
"""A pull's id, and why a reply about it was set aside."""


def apply_replies(
    store: Store, spec: Spec, replies: Sequence[Reply], pulls: Sequence[int | None], now: float
) -> tuple[list[Outcome], list[Note]]:
    """Judge each reply in turn. `pulls` holds their pulls' numbers, None for an unknown id."""
    standing = store.answers([pull for pull in pulls if pull is not None])
    outcomes: list[Outcome] = []
    notes: list[Note] = []
    changed: dict[int, Answer] = {}
    touched: dict[int, Round] = {}
    added: dict[tuple[int, str], list[float]] = {}
    stale: set[int] = set()
    round_: Round | None = None

    for reply, pull in zip(replies, pulls, strict=True):
        if pull is not None and (round_ is None or not 0 <= pull - round_.first < round_.size):
            round_ = store.round_of(pull)
        if pull is None or round_ is None:
            outcomes.append("unknown")
            reason = f"{quoted(reply.pull_id)} is not a pull of this experiment"
            notes.append((None, reply.reason if isinstance(reply, Failure) else reason))
            continue
        if isinstance(reply, Reward) and (fault := spec.rewards.fault(reply.value)):
            outcomes.append("invalid")
            notes.append((reply.pull_id, f"invalid reward: {fault}"))
            continue

        before = standing.get(pull)
        if before is None and round_.zeroed:
            before = Answer("counted", 0.0, None, now)
        outcome, after = judge(before, reply, round_.closed_at is None, now)
        outcomes.append(outcome)
        if after is None:
            if outcome == "conflicting" and before and isinstance(reply, Reward):
                second = f"a second answer, {float(reply.value):g}"
                notes.append((reply.pull_id, f"{second}; the first, {before.value:g}, stands"))
            continue

        standing[pull] = changed[pull] = after
        touched[round_.number] = round_
        if before is not None:
            round_.failed -= before.state == "failed"
            if before.state == "counted":
                stale.add(round_.number)
        if after.state == "counted" and after.value is not None:
            key = (round_.number, round_.arm_of(pull, spec.seed))
            added.setdefault(key, []).append(after.value)
        elif isinstance(reply, Failure):
            round_.failed += 1
            notes.append((reply.pull_id, f"failed: {reply.reason}"))
        else:
            round_.withdrawals += 1

    store.put_answers(changed)
    for (number, arm), values in added.items():
        touched[number].add(arm, totals_of(values))
    for number, round_ in touched.items():
        if number in stale:
            _recount(store, spec.seed, round_)
        store.save_round(round_)
    return outcomes, notes


def count_missing_as_zero(store: Store, seed: int, round_: Round) -> None:
    """Zero the pulls that nobody answered. Withdrawn and failed ones stay uncounted."""
    round_.zeroed = True
    if round_.failed or round_.withdrawals:
        _recount(store, seed, round_)
    else:
        for arm, missing in round_.unanswered_by_arm().items():
            round_.add(arm, Totals(missing))


def _recount(store: Store, seed: int, round_: Round) -> None:
    # Subtracting a reward would lose precision just when it matters: when a wild typo is fixed.
    round_.totals, round_.answered = {}, 0
    missing = dict(round_.batch)
    values: defaultdict[str, list[float]] = defaultdict(list)
    for pull, answer in store.answers_between(round_.first, round_.end):
        arm = round_.arm_of(pull, seed)
        missing[arm] -= 1
        if answer.state == "counted" and answer.value is not None:
            values[arm].append(answer.value)
            if len(values[arm]) == _CHUNK:
                round_.add(arm, totals_of(values.pop(arm)))
    for arm, rest in values.items():
        round_.add(arm, totals_of(rest))
    if round_.zeroed:
        for arm, count in missing.items():
            round_.add(arm, Totals(count))
