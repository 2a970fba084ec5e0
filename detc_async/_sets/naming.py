"""Which set a row of a file is about."""

import re

from .._errors import InputError, quoted
from .._ledger.sets import RaterSet, SetTables
from .._tables.names import loose

_OF_SESSIONS = re.compile("session|submission")
_OF_RATERS = re.compile("rater|participant|worker|annotator|prolificpid|handedto")


def set_named(sets: SetTables, column: str, name: str, rater: str) -> RaterSet | None:
    """`name` is the row's id, from `column`. `rater` is what any other column says of its rater."""
    if _OF_SESSIONS.search(loose(column)):
        theirs = sets.of(name) or sets.of(rater)
        # A set with another session is another visit of theirs.
        return sets.in_session(name) or (theirs if theirs and not theirs.session else None)
    by_rater, by_session = sets.of(name), sets.in_session(name)
    if by_rater and by_session and by_rater != by_session and not _OF_RATERS.search(loose(column)):
        raise InputError(
            f"{quoted(name)} is one rater's id and another's session. Call its column 'rater' or "
            "'session'."
        )
    return by_rater or by_session
