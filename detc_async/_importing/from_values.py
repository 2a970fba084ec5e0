"""Checks the results that a program gives as values, as `exports` checks a file's."""

from collections.abc import Iterable
from typing import Any

from .._errors import InputError, quoted
from .._ledger.experiment import LedgerExperiment
from .._values import Rating, Reply, RewardRange, Score, Withdrawal, id_text, with_plain_ids
from .identifying import Identifier
from .results import ResultRow, Results, source_of_entry


def given_results(
    experiment: LedgerExperiment, given: Any, revise: bool, rater: str | None, rewards: RewardRange
) -> Results:
    """`given` maps pulls' ids to answers, as a dict or a pandas Series does, or lists replies."""
    with experiment.store.transaction(write=False):
        return _checked(experiment, given, revise, id_text(rater), rewards)


def _checked(
    experiment: LedgerExperiment, given: Any, revise: bool, rater: str | None, rewards: RewardRange
) -> Results:
    results, identifier = Results(), Identifier(experiment)

    def pull_of(name: Any, values: Iterable[object]) -> int | None:
        if (pull := identifier.pull_of(str(name))) is None:
            if identifier.is_stranger(name):
                results.note("strangers", str(name))
            else:
                results.note("bad", f"{quoted(name)} is not the id of a pull of this experiment.")
        elif fault := next(filter(None, map(rewards.fault, values)), None):
            results.note("bad", f"The reward of {name} can't count: {fault}.")
        else:
            return pull
        return None

    if hasattr(given, "items"):
        for name, value in identifier.looking_ahead(given.items(), lambda pair: str(pair[0])):
            several = value if isinstance(value, list | tuple) else [value]
            values = [one for one in several if one is not None]
            if (pull := pull_of(name, values)) is not None:
                results.counts["blank"] += not values
                if 0 < len(values) < len(several):
                    results.gaps[experiment.arm_of(pull)] += len(several) - len(values)
                for place, one in enumerate(several):
                    if one is not None:
                        source = source_of_entry(rater, place)
                        results.add(pull, ResultRow(float(one), source, "pending", rater=rater))
        return results
    replies = given if isinstance(given, Iterable) else [given]
    for reply in identifier.looking_ahead(replies, lambda one: str(getattr(one, "pull_id", ""))):
        if not isinstance(reply, Reply):
            raise InputError(
                f"Can't record {quoted(reply)}. Give a dict from pulls' ids to rewards, a file's "
                "path, or a list of Reward, Withdrawal and Failure."
            )
        results.withdraws |= isinstance(reply, Withdrawal)
        values = [reply.value] if isinstance(reply, Score) else []
        if (pull := pull_of(reply.pull_id, values)) is not None:
            reply = reply._replace(pull_id=experiment.ids.id_of(pull))
            if rater and isinstance(reply, Score) and not reply.rater:
                reply = Rating(*reply[:5], rater=rater)
            reply = with_plain_ids(reply)
            if revise and isinstance(reply, Score):
                reply = reply._replace(revise=True)
            results.replies.append(reply)
    return results
