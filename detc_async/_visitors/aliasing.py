"""Makes an anonymous visitor and an account one person. Use it in a transaction."""

from .._experiment import Experiment
from .._experiment.pulls import given_source
from .._ledger.leases import Grant, LeaseBook
from .._values import Withdrawal
from .tracking import Occurrence, count_for


def alias(experiment: Experiment, book: LeaseBook, anonymous: str, user: str, now: float) -> bool:
    """Returns whether they are one now. Two accounts that share a browser stay two people."""
    found = book.aliases.of([anonymous, user])
    visitor, account = found[anonymous], found[user]
    if visitor.holder == account.holder:
        return True
    if visitor.is_anonymous:
        return False
    holders = [account.holder, visitor.holder]
    book.expect_participants(holders)
    # Only the order in which they came decides, so the choice can favour no arm.
    grants = sorted(filter(None, map(book.last_of, holders)), key=lambda g: (g.taken_at, g.pull))
    holder = grants[0].participant if grants else next(filter(book.history, holders), holders[0])
    book.aliases.join(visitor, account, holder)
    if len(grants) == 2 and grants[0].pull != grants[1].pull:
        _merge_pulls(experiment, grants[0], grants[1], now)
    return True


def _merge_pulls(experiment: Experiment, earlier: Grant, later: Grant, now: float) -> None:
    """What the person did is judged again, as of its own time, by the earlier pull's window."""
    experiment.close_due_rounds(now)
    answers = experiment.store.answers([later.pull]).get(later.pull, ())
    experiment.record([Withdrawal(experiment.ids.id_of(later.pull))], now)
    for answer in answers:
        if answer.state in ("counted", "late") and answer.value is not None:
            event = Occurrence(earlier.participant, answer.value, given_source(answer))
            count_for(experiment, [(event, earlier)], answer.at)
