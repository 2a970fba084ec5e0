"""How a transaction starts. Its settings and its lock end with it, so they suit any pooler."""

from hashlib import blake2b

from ..location import StudyUrl
from .schema import PREFIX

LOCK_SECONDS = 3
SILENCE_SECONDS = 10.0
"""How long the server may take over the start, the wait for the lock included."""

_SETTINGS = {
    # A young table has no statistics, and every query has its index.
    "enable_seqscan": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    "extra_float_digits": "3",
    "idle_in_transaction_session_timeout": "5s",
}
_DURABLY = """set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'"""


def schema_of(url: StudyUrl) -> str:
    return f'"{PREFIX}{url.name}"'  # The name has only letters, digits, - and _.


def beginning(url: StudyUrl, mode: str, lock_seconds: float = LOCK_SECONDS) -> str:
    settings = _SETTINGS | {"search_path": f"{schema_of(url)}, pg_temp"}
    settings["lock_timeout"] = f"{round(1000 * lock_seconds)}ms"
    calls = ", ".join(f"set_config('{name}', '{value}', true)" for name, value in settings.items())
    return f"BEGIN ISOLATION LEVEL {mode}; SELECT {calls}"


def to_read(url: StudyUrl, lock_seconds: float = LOCK_SECONDS) -> str:
    return beginning(url, "REPEATABLE READ READ ONLY", lock_seconds)


def to_write(url: StudyUrl, lock_seconds: float = LOCK_SECONDS) -> str:
    """Once it has the lock, nothing changes under it."""
    key = int.from_bytes(blake2b(schema_of(url).encode(), digest_size=7).digest())
    lock = f"SELECT pg_advisory_xact_lock({key})"
    return f"{beginning(url, 'READ COMMITTED', lock_seconds)}; SELECT {_DURABLY}; {lock}"
