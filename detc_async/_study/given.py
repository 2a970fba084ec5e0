"""Checks the results that a program gives as values, as `results` checks a file's."""

from collections.abc import Iterable
from typing import Any

from .._errors import InputError, quoted
from .._ledger.opening import LedgerExperiment
from .._values import Failure, Reward, Withdrawal
from .results import Results, Row


def given_results(experiment: LedgerExperiment, given: Any, revise: bool) -> Results:
    """`given` maps pulls' ids to answers, as a dict or a pandas Series does, or lists replies."""
    with experiment.store.transaction(write=False):
        latest = experiment.store.latest()
    results = Results()

    def pull_of(pull_id: Any, values: Iterable[object]) -> int | None:
        pull = experiment.number_of(pull_id)
        if pull is None or latest is None or pull >= latest.end:
            results.faults.append(f"{quoted(pull_id)} is not the id of a pull of this experiment.")
        elif fault := next(filter(None, map(experiment.spec.rewards.fault, values)), None):
            results.faults.append(f"The reward of {pull_id} can't count: {fault}.")
        else:
            return pull
        return None

    if hasattr(given, "items"):
        for pull_id, value in given.items():
            several = value if isinstance(value, list | tuple) else [value]
            values = [one for one in several if one is not None]
            if (pull := pull_of(pull_id, values)) is not None:
                results.blank += not values
                rows = results.by_pull.setdefault(pull, [])
                rows += (Row(float(one), None, "pending") for one in values)
        return results
    for reply in given if isinstance(given, Iterable) else [given]:
        if not isinstance(reply, Reward | Withdrawal | Failure):
            raise InputError(
                f"Can't record {quoted(reply)}. Give a dict from pulls' ids to rewards, a file's "
                "path, or a list of Reward, Withdrawal and Failure."
            )
        if isinstance(reply, Reward):
            if pull_of(reply.pull_id, [reply.value]) is not None:
                results.replies.append(reply._replace(revise=reply.revise or revise))
        elif pull_of(reply.pull_id, ()) is not None:
            results.replies.append(reply)
    return results
