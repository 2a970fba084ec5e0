"""What went wrong with PostgreSQL, in words that say what to do, and never with a password."""

import re

from ..._errors import DetcError, InputError, LedgerError, OutageError, listed
from ..faults import LockedError
from ..location import EXAMPLE, StudyUrl

_LOCK_TIMED_OUT = "55P03"
NO_SUCH_TABLE = "42P01"
READ_ONLY = "25006"
_NOT_ALLOWED = "42501"
# Connections, conflicts, resources, restarts, disks; locks, idle timeouts, and a standby's refusal.
_PASSING = ("08", "40", "53", "57", "58", _LOCK_TIMED_OUT, "25P03", READ_ONLY)
# At connecting: the account, the database's name, and the settings in `options`.
_REFUSING = ("28", "3D", "42", "22", "0A", "55P02")
# libpq's own refusals have no code, and a pooler gives one code to everything.
_REFUSED = re.compile(
    "authentication failed|no password supplied|does not exist|no such (database|user)|pg_hba|"
    "permission denied|not permitted|invalid (?!response)|could not parse|certificate|"
    "SSL was required"
)


class ServerError(LedgerError):
    """The server refused a statement."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class PassingServerError(ServerError, OutageError):
    pass


class LockedOnServerError(ServerError, LockedError):
    pass


def refused_statement(url: StudyUrl, code: str, said: str) -> ServerError:
    start = f"PostgreSQL refused work on {url}: {_plain(url, said)}."
    if code.startswith(_PASSING):
        kind = LockedOnServerError if code == _LOCK_TIMED_OUT else PassingServerError
        return kind(f"{start} Nothing recorded is lost.", code)
    if code == _NOT_ALLOWED:
        fix = "Use the account that made the study. To make one, it needs CREATE on the database."
        return ServerError(f"{start} {fix}", code)
    return ServerError(f"{start} Nothing was changed.", code)


def no_connection(url: StudyUrl, error: Exception, code: str | None = None) -> DetcError:
    said = _plain(url, str(error))
    if _REFUSED.search(said) or (code and code.startswith(_REFUSING)):
        return LedgerError(
            f"PostgreSQL would not open {url}: {said}. Check the address and its settings, the "
            "account, and its password, which may come from PGPASSWORD or ~/.pgpass."
        )
    return OutageError(f"Could not reach {url}: {said}. Check that the server is running.")


def cut_off(url: StudyUrl, why: object) -> OutageError:
    return OutageError(
        f"The connection to {url} was lost: {_plain(url, str(why))}. Nothing recorded is lost."
    )


def unreadable_address() -> InputError:
    """libpq's own message would quote the address."""
    return InputError(
        f"The ledger's address can't be read. Write it as {EXAMPLE}, with any of libpq's settings "
        "after an &. In a password, write % as %25."
    )


def no_such_study(url: StudyUrl, studies: list[str]) -> InputError:
    if url.name in studies:
        return InputError(f"This account may not read {url}. Use the one that made the study.")
    others = f"This database has {listed(studies)}." if studies else "This database has no study."
    if not url.name:
        return InputError(f"{url} names no study. Add ?study=NAME to it. {others}")
    return InputError(f"There is no ledger at {url}. {others} Check the name, or use: detc new")


def gone(url: StudyUrl) -> LedgerError:
    return LedgerError(
        f"The ledger {url} was deleted or replaced while it was in use, so nothing more is stored. "
        "Restore it, and start again."
    )


def in_doubt(url: StudyUrl) -> LedgerError:
    return LedgerError(
        f"The connection to {url} was lost as a change was being stored. It is either all there "
        "or not at all: see which with `detc status`. Answers are safe to record again."
    )


def _plain(url: StudyUrl, said: str) -> str:
    return url.without_secrets(said.strip().partition("\n")[0]).rstrip(". ")
