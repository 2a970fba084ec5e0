"""Erases visitors, raters and recipients. Their rewards stay, so no figure changes."""

import re
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import count

from .._errors import InputError, LedgerError, counted, listed
from .._experiment.pulls import Answer, Answers, given_source, made_up_source
from .._ledger.erasing import Trace
from .._ledger.experiment import LedgerExperiment
from .._ledger.location import StudyUrl
from .._ledger.upkeep import wipe
from .._recipients.forgetting import forget_recipients, recipients_named
from .._values import id_text

# A shorter name, or a number, could be any word of a sentence unless it is in quotes.
_SHORTEST_BARE_NAME = 4
_KEPT_OF_A_RECIPIENT = (
    "So that a recipient is never written to again, a keyed hash of their key is kept. It can't be "
    "read, but whoever has the ledger could check a guess against it."
)
_KEPT_ELSEWHERE = (
    "Exports, copies and backups still have the names. Recording one brings them back."
)
_KEPT_BY_THE_SERVER = "PostgreSQL's write-ahead log has them too, until the server reuses it."


def forget(experiment: LedgerExperiment, ids: Sequence[str]) -> list[str]:
    """All of them or none. Returns what was done, in sentences."""
    ledger = experiment.store
    try:
        with ledger.transaction():
            told = list(_erase(experiment, list(dict.fromkeys(one.strip() for one in ids))))
            ledger.follow_others()
    except InputError:
        _wipe(experiment)  # It may be the second try of one that was cut off before its wipe.
        raise
    _wipe(experiment)
    on_a_server = [_KEPT_BY_THE_SERVER] if isinstance(ledger.path, StudyUrl) else []
    return [*told, " ".join([_KEPT_ELSEWHERE, *on_a_server])]


def _wipe(experiment: LedgerExperiment) -> None:
    ledger = experiment.store
    with ledger.transaction(write=False):
        if not (erasure := ledger.names.unwiped()):
            return
    try:
        wipe(ledger.path)
    except LedgerError as error:
        raise LedgerError(
            "The names are out of every table, but their bytes may still lie in free pages. "
            f"{error} Run this again to wipe those, though it will no longer find the ids."
        ) from None
    with ledger.transaction():
        ledger.names.note_wiped(erasure)


def _erase(experiment: LedgerExperiment, ids: list[str]) -> Iterator[str]:
    ledger, aliases = experiment.store, experiment.store.leases.aliases
    holders = aliases.holders_of(filter(None, ids))
    joined = aliases.holders_of(aliases.names_under(holders.values()))
    # Each name, with the one that stands for its person. A file's reader spells 7.0 as 7.
    persons = {id_text(one) or one: holder for one, holder in holders.items()} | holders | joined
    listed_as = recipients_named(experiment, ids)
    is_of_files_alone = not (ledger.leases.any() or ledger.recipients.columns())
    traces = ledger.names.traces(persons, sources_too=is_of_files_alone)
    known = {persons[name] for name in (*traces, *joined)}
    if unknown := [one for one in ids if holders.get(one) not in known and one not in listed_as]:
        raise InputError(
            f"{ledger.path} has no visitor, rater or recipient {listed(unknown)}, so nobody was "
            "forgotten. Spell each id as `detc export` does. It may have been forgotten before."
        )
    words = {*persons, *(session for trace in traces.values() for session in trace.sessions)}
    if listed_as:
        for key, people in forget_recipients(experiment, listed_as, ledger.now()).items():
            traces.setdefault(key, Trace()).pulls_held |= {p.pull for p in people if p.pull >= 0}
            words.update(one.identity for one in people if not one.is_forgotten)

    # A rater's answers must stay together, as the verdict allows for who gave which.
    stand_ins = {holder: f"forgotten-{secrets.token_hex(6)}" for holder in holders.values()}
    without_names = _blanking(words)
    for name, trace in traces.items():
        _unname_answers(experiment, name, trace, stand_ins[persons[name]], without_names)
    ledger.names.erase({name: stand_ins[person] for name, person in persons.items()})
    ledger.names.drop_notes(lambda reason: without_names(reason) != reason)
    sessions = {session for trace in traces.values() for session in trace.sessions}
    ledger.keep({name: None for name in ledger.kept() if name.rpartition(" ")[2] in sessions})

    others = len(joined.keys() - holders.keys())
    also = f", and {counted(others, 'other id')} of theirs" if others else ""
    yield f"Forgot {counted(len(stand_ins), 'person')}{also}. Their rewards stay, with no name."
    if listed_as:
        yield _KEPT_OF_A_RECIPIENT


def _unname_answers(
    experiment: LedgerExperiment,
    name: str,
    trace: Trace,
    stand_in: str,
    without_names: Callable[[str], str],
) -> None:
    book, own_sources = experiment.store.leases, {name, *map(id_text, {name, *trace.sessions})}
    if not (pulls := sorted(trace.pulls_held | trace.pulls_answered)):
        return
    book.expect_pulls(pulls)
    changed: dict[int, Answers] = {}
    for pull, answers in experiment.store.answers(pulls).items():
        is_theirs_alone = pull in trace.pulls_held and len(book.holders(pull)) <= 1
        changed[pull] = renamed = list(answers)
        for place, answer in enumerate(answers):
            is_rater = answer.rater is not None and answer.rater == id_text(name)
            is_source = answer.rater is None and answer.source in own_sources
            if given_source(answer) and (is_rater or is_source or is_theirs_alone):
                source = stand_in if trace.has_set else _nameless_source(answer, renamed)
                answer = answer._replace(source=source)
            reason = answer.reason and without_names(answer.reason)
            renamed[place] = answer._replace(
                rater=stand_in if is_rater else answer.rater, reason=reason
            )
    experiment.name_answers(changed)


def _nameless_source(answer: Answer, beside: Iterable[Answer]) -> str:
    """A file that has the same answer again is matched to it, so that it still counts once."""
    taken = {other.source for other in beside}
    return next(s for n in count(1) if (s := made_up_source(answer.value or 0.0, n)) not in taken)


def _blanking(names: Collection[str]) -> Callable[[str], str]:
    """A function that takes these names out of a sentence."""
    bare = [name for name in names if len(name) >= _SHORTEST_BARE_NAME and not name.isdecimal()]
    spellings = [rf"(?<!\w){re.escape(name)}(?!\w)" for name in sorted(bare, key=len, reverse=True)]
    pattern = re.compile("|".join([*(re.escape(repr(name)) for name in names), *spellings]), re.I)
    return lambda text: pattern.sub("…", text)
