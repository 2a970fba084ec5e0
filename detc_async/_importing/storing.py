"""Records many results in one transaction, so that their order and repeats don't matter."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from .._experiment.pulls import Answers, Combine, given_source, is_nameless, made_up_source
from .._ledger.experiment import LedgerExperiment
from .._progress import with_progress
from .._sets.desk import Desk, SetReview
from .._values import Approval, Rating, Reply, Reward, Score, Withdrawal
from .results import ResultRow, Results, work_behind
from .statuses import LIVE

_CHUNK = 5000
_OF_SETS: dict[str, tuple[SetReview, str]] = {
    "rejected": ("rejected", "withdrawn"),
    "expired": ("left", "withdrawn"),
    "approved": ("approved", "new"),
}


def record_results(
    experiment: LedgerExperiment, results: Results, now: float, *, revise: bool
) -> Counter[str]:
    """How many rows had each outcome. "doubtful" counts repeats that may be new answers."""
    counts, combine = results.counts.copy(), experiment.spec.combine

    def record(replies: list[Reply]) -> None:
        outcomes = experiment.record(replies, now, from_file=True, close=False)
        counts.update(outcomes)
        if combine in ("mean", "sum"):
            counts["doubtful"] += sum(
                outcome == "repeated" and isinstance(reply, Score) and is_nameless(reply.source)
                for reply, outcome in zip(replies, outcomes, strict=True)
            )

    with experiment.store.transaction():
        for chunk in with_progress("Storing", results.chunks()):
            standing = experiment.store.answers(list(chunk))
            values = _plain_values(chunk) if combine == "first" and not standing else None
            if values and experiment.record_first_answers(list(chunk), values, now):
                counts["new"] += len(values)
                continue
            if combine != "first":
                paired = _match_names(experiment, chunk, standing)
                if combine != "max":
                    counts["doubtful"] += paired
            replies: list[Reply] = []
            ids = experiment.ids.remember(list(chunk))
            for pull_id, (pull, rows) in zip(ids, chunk.items(), strict=True):
                for reply in _replies(pull_id, rows, standing.get(pull, ()), revise, combine):
                    if isinstance(reply, str):
                        counts[reply] += 1
                    else:
                        replies.append(reply)
            record(replies)
            counts["restored"] += _restored(experiment, standing)
        for start in range(0, len(results.replies), _CHUNK):
            record(results.replies[start : start + _CHUNK])
        if results.reviews:
            counts.update(_review_sets(experiment, results, revise, now))
        experiment.record([], now)
    return counts


def _restored(experiment: LedgerExperiment, before: dict[int, Answers]) -> int:
    """How many answers count now that look just like one that was withdrawn."""

    def works(answers: Answers, state: str) -> set[tuple[float | None, str | None]]:
        return {(one.value, one.source) for one in answers if one.state == state}

    pulls = [pull for pull, its in before.items() if any(a.state == "withdrawn" for a in its)]
    gone = {n: works(before[n], "withdrawn") - works(before[n], "counted") for n in pulls}
    after = experiment.store.answers(pulls) if pulls else {}
    return sum(len(gone[pull] & works(its, "counted")) for pull, its in after.items())


def _plain_values(chunk: dict[int, list[ResultRow]]) -> list[float] | None:
    """If each pull has one row, which holds a reward and nothing else."""
    rows = list(chain.from_iterable(chunk.values()))
    is_plain = len(rows) == len(chunk) and all(row.is_plain for row in set(rows))
    values = [row.value for row in rows if row.value is not None] if is_plain else []
    return values if len(values) == len(chunk) else None


def _review_sets(
    experiment: LedgerExperiment, results: Results, revise: bool, now: float
) -> Iterator[str]:
    """Withdrawals go first, as they may leave room for what is restored."""
    desk = Desk(experiment, per_rater=0, lease=0)
    verdicts = _OF_SETS.copy()
    if results.withdraws:
        verdicts["rejected"] = ("excluded", "withdrawn")
    if revise:
        verdicts["approved"] = ("readmitted", "new")
    for review, (verdict, outcome) in verdicts.items():
        for number in (number for number, its in results.reviews.items() if its == review):
            is_news = desk.follow(experiment.store.sets.get(number), verdict, now)
            yield outcome if is_news else "repeated"
    yield from ("blank" for review in results.reviews.values() if review not in _OF_SETS)


def _named(rows: Iterable[ResultRow]) -> Iterator[ResultRow]:
    """Name a nameless answer "the second 4", so that a cumulative export adds only its new rows."""
    times: Counter[float] = Counter()
    for row in sorted(rows, key=lambda row: row.review not in LIVE):
        if row.source is None and row.value is not None:
            times[row.value] += 1
            row = row._replace(source=made_up_source(row.value, times[row.value]))
        yield row


def _match_names(
    experiment: LedgerExperiment, chunk: dict[int, list[ResultRow]], standing: dict[int, Answers]
) -> int:
    """One export may be read with its sources and without. Make its rows and answers agree.

    Returns how many were paired by their value alone.
    """
    paired, renamed = 0, {}
    for pull, given in chunk.items():
        chunk[pull], answers = (rows := list(_named(given))), list(standing.get(pull, ()))
        theirs, ours = {old.source for old in answers}, {row.source for row in rows}
        spare: dict[tuple[float | None, bool], list[int]] = {}
        for place, old in reversed(list(enumerate(answers))):
            if old.source and old.source not in ours and old.value is not None:
                spare.setdefault((old.value, is_nameless(old.source)), []).append(place)
        for n, row in enumerate(rows):
            has_name = not is_nameless(row.source)
            if row.source not in theirs and (places := spare.get((row.value, has_name))):
                place, paired = places.pop(), paired + 1
                if has_name:
                    answers[place] = answers[place]._replace(source=row.source)
                    standing[pull] = renamed[pull] = answers
                else:
                    rows[n] = row._replace(source=answers[place].source)
    experiment.name_answers(renamed)
    return paired


def _replies(
    pull_id: str, rows: list[ResultRow], standing: Answers, revise: bool, combine: Combine
) -> Iterator[Reply | str]:
    """For each of one pull's rows, a reply, or the outcome of a row that needs none."""
    if len(rows) == 1 and combine == "first" and not revise:  # Nearly every pull.
        value, source, review, _, rater = rows[0]
        if value is not None and review == "pending":
            yield (
                Rating(pull_id, value, source, rater=rater)
                if rater
                else Reward(pull_id, value, source)
            )
            return
    answers = [row for row in rows if row.review in LIVE and row.value is not None]
    named = {row.source for row in rows}
    unlisted = [old for old in standing if old.state == "counted" and old.source not in named]
    for row in rows:
        if row.review == "unfinished" or row.unmapped is not None:
            yield _left_out(pull_id, row, answers, standing)
        elif row.review not in LIVE:
            yield _withdrawal(pull_id, row, answers, standing)
            yield from _rest_of_the_work(pull_id, [row], unlisted)
    for row in rows:
        if row.review in LIVE and row.value is None and row.unmapped is None:
            yield _approval(pull_id, row, standing)

    if all(row.source and row.source.isdecimal() for row in answers):
        answers.sort(key=lambda row: int(row.source or 0))  # Label Studio's CSV is out of order.
    if revise:  # Then the last row has the say, and not the first.
        answers.reverse()
        if combine == "max":
            answers.sort(key=lambda row: -(row.value or 0.0))
    revised: set[str | None] = set()
    for value, source, review, _, rater in answers:
        whose = None if combine == "first" else source
        revises = revise and whose not in revised
        yield Rating(pull_id, value or 0.0, source, revises, review == "approved", rater)
        revised.add(whose)
    if revise and any(source and is_nameless(source) for source in revised):
        for old in standing:  # With no names to go by, the rows replace all nameless answers.
            if old.state == "counted" and is_nameless(old.source) and old.source not in revised:
                yield Withdrawal(pull_id, old.value, old.source)
    if revise and combine != "first":
        yield from _rest_of_the_work(pull_id, answers, unlisted)


def _rest_of_the_work(
    pull_id: str, replacing: list[ResultRow], unlisted: Answers
) -> Iterator[Reply]:
    """To revise or reject a list of answers also takes back its entries that no row names."""
    works = {work_behind(row.source) for row in replacing if row.source}
    for old in unlisted:
        if work_behind(old.source) in works:
            yield Withdrawal(pull_id, old.value, old.source)


def _withdrawal(
    pull_id: str, row: ResultRow, answers: list[ResultRow], standing: Answers
) -> Reply | str:
    value, source, review, *_ = row
    if source is None or (standing and not any(old.source for old in standing)):
        if any(value in (None, answer.value) for answer in answers):
            return "repeated" if standing else "withdrawn"  # Its replacement is here too.
        if value is None and review == "expired" and standing:  # It gave no answer.
            return "repeated" if all(old.state == "withdrawn" for old in standing) else "blank"
    elif is_nameless(source) and any(given_source(old) for old in standing):
        source = None
    return Withdrawal(pull_id, value, source)


def _left_out(
    pull_id: str, row: ResultRow, answers: list[ResultRow], standing: Answers
) -> Reply | str:
    """A row that does not count takes back only what an earlier reading of it recorded."""
    value = row.value if row.unmapped is None else row.unmapped
    source = None if is_nameless(row.source) else row.source
    for old in standing:
        is_this_row = old.state == "counted" and old.value == value
        is_this_row = is_this_row and (not source or given_source(old) in (None, source))
        if is_this_row and not any(a.value == value and a.source == old.source for a in answers):
            return Withdrawal(pull_id, value, old.source)
    return "blank"


def _approval(pull_id: str, row: ResultRow, standing: Answers) -> Reply | str:
    """An approval with no answer can only overturn a rejection."""
    theirs = {old.state for old in standing if row.source in (None, old.source)}
    if "counted" in theirs:
        return "repeated"
    known = any(old.state == "withdrawn" and old.value is not None for old in standing)
    return (
        Approval(pull_id, row.source)
        if "withdrawn" in theirs and (known or row.source)
        else "blank"
    )
