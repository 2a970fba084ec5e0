"""Counts what people do for their own pulls, and enrols nobody. Use it in a transaction."""

from collections.abc import Sequence
from itertools import count
from typing import Literal, NamedTuple

from .._errors import InputError, quoted
from .._experiment import Experiment
from .._experiment.pulls import MOST_ANSWERS, Answers, made_up_source, reward_of, state_by_answers
from .._ledger.leases import Grant, LeaseBook
from .._values import Reward, RewardRange, id_text
from .names import PLACEHOLDERS, checked_name

Tracked = Literal["new", "repeated", "late", "unknown", "conflicting", "invalid"]
"""A `late` event is kept, but does not count. It is `unknown` if its person has no pull that
counts, and `conflicting` if their pull can take no more."""

STORED: frozenset[Tracked] = frozenset({"new", "repeated", "late"})
NOT_COUNTED: dict[Tracked, str] = {
    "late": "Some events came after their user's window, so they are kept and do not count. "
    "`detc status` has them by arm. If they are many, a new test needs a longer window.",
    "conflicting": "Some events were not stored, as their user's pull can take no more. To add "
    f"up a user's events, to {MOST_ANSWERS - 1} of them, make the study with --combine sum.",
    "invalid": "Some events were not stored, as their values are outside the study's rewards.",
}
"""What to tell the owner, once."""


class Occurrence(NamedTuple):
    """Something that a person did, such as a click or an order."""

    participant: str
    value: float
    event_id: str | None


def occurrence(user: object, value: float, event_id: object, rewards: RewardRange) -> Occurrence:
    """From arguments as an app gave them."""
    if fault := rewards.fault(value):
        hint = ' To add up amounts, a study needs rewards="real".' if rewards.binary else ""
        raise InputError(f"The value can't count: {fault}.{hint}")
    name = None if event_id is None else checked_name(event_id, "An event's id")
    if name in PLACEHOLDERS:
        raise InputError(
            f"With the id {quoted(name)}, different events would count as one. Give each its own, "
            "or none."
        )
    return Occurrence(checked_name(user, "A user's id"), float(value), id_text(name))


def track(
    experiment: Experiment, book: LeaseBook, events: Sequence[Occurrence], now: float
) -> list[Tracked]:
    experiment.audience.require("lend")
    experiment.close_due_rounds(now)  # An event is late only once its window is known to be over.
    holders = book.aliases.holders_of(event.participant for event in events)
    book.expect_participants(holders.values())
    grants = [book.last_of(holders[event.participant]) for event in events]
    outcomes: list[Tracked] = ["unknown"] * len(events)
    # A person's second event is judged by what their first has left, so it waits for a later turn.
    turns: list[list[tuple[int, Grant]]] = []
    earlier: dict[int, int] = {}
    for place, grant in enumerate(grants):
        if grant is not None:
            turn = earlier[grant.pull] = earlier.get(grant.pull, -1) + 1
            turns += [[]] if turn == len(turns) else []
            turns[turn].append((place, grant))
    for together in turns:
        found = count_for(experiment, [(events[place], grant) for place, grant in together], now)
        for (place, _), outcome in zip(together, found, strict=True):
            outcomes[place] = outcome
    return outcomes


def count_for(
    experiment: Experiment, events: Sequence[tuple[Occurrence, Grant]], at: float
) -> list[Tracked]:
    """Each event is for another pull."""
    before = experiment.store.answers([grant.pull for _, grant in events])
    judged = [_judge(experiment, *event, before.get(event[1].pull, ()), at) for event in events]
    rewards = [one for one in judged if isinstance(one, Reward)]
    recorded = iter(experiment.record(rewards, at) if rewards else ())
    return [
        one if isinstance(one, str) else "new" if next(recorded) in ("new", "revised") else "late"
        for one in judged
    ]


def _judge(
    experiment: Experiment, event: Occurrence, grant: Grant, answers: Answers, at: float
) -> Reward | Tracked:
    """What is to be recorded, or else why nothing is."""
    spec, value, sources = experiment.spec, event.value, {answer.source for answer in answers}
    if spec.rewards.fault(value):
        return "invalid"
    if state_by_answers(answers) == "withdrawn":
        return "unknown"
    if event.event_id is not None and event.event_id in sources:
        return "repeated"
    standing = reward_of(answers, spec.combine)
    if spec.rewards.binary:
        if standing is not None and standing >= value:
            return "repeated"
        if any(answer.state == "late" and answer.value == value for answer in answers):
            return "late"
    keeps_only_one = standing is not None and spec.combine == "first"
    turns_to_yes = keeps_only_one and spec.rewards.binary and at <= grant.expires_at
    if len(answers) >= MOST_ANSWERS - 1 or (keeps_only_one and not turns_to_yes):
        return "conflicting"
    unused = (name for n in count(1) if (name := made_up_source(value, n)) not in sources)
    source = event.event_id or next(unused)
    return Reward(experiment.ids.id_of(grant.pull), value, source, revise=turns_to_yes)
