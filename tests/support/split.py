"""Tests in a web app, and what their ledgers hold."""

import logging
from collections import Counter

from detc_async import SplitTest, Study


def split_test(ledger="study.db", arms="ab", kind=SplitTest, **settings):
    """Its timeout is long, so that a busy machine gives nobody the fallback."""
    return kind(ledger, arms=list(arms), **{"horizon": 1000, "timeout": 30} | settings)


def catch_up(test):
    """As happens by itself within a second."""
    test._wait(test._bring_up_to_date())


def pulls_by_user(ledger="study.db"):
    with Study.open(ledger) as study:
        return {row["handed_to"]: row for row in study.export() if row["handed_to"]}


def stored_sums(study):
    """By arm, as its rounds have them. Unlike a status's means, these never allow for drift."""
    found = Counter()
    with study._ledger.transaction(write=False):
        for round_ in study._ledger.rounds():
            found.update({arm: round(seen.sum, 6) for arm, seen in round_.totals.items()})
    return +found


def sums(status):
    return {arm.name: round((arm.mean or 0) * arm.answered, 6) for arm in status.arms}


def warnings_in(caplog):
    said = (record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)
    return [message for message in said if "was begun" not in message]
