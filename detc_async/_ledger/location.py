"""Where a ledger is: a file's path, or the address of a study in PostgreSQL."""

import re
from os import PathLike, fspath
from pathlib import Path
from urllib.parse import unquote

from .._errors import InputError, quoted
from .._secrets import is_secret_setting, without_secrets

_URL = re.compile(r"\s*postgres(?:ql)?(?:\+\w+)?://([^/?]*)([^?]*)\??(.*?)\s*", re.I | re.S)
# A Path turns :// into :/, a quote or "jdbc:" may come first, and libpq has a form with spaces.
_OTHER_ADDRESS = re.compile(r"[^/]*[a-z][\w+.-]+:/|.*\b(password|dbname)\s*=", re.I | re.S)
_NAME = re.compile(r"[A-Za-z0-9_-]{1,58}")  # With its prefix, it must fit PostgreSQL's 63.

EXAMPLE = "postgresql://user@host/database?study=NAME"


class StudyUrl:
    """As text it has no password, so it is safe in any message."""

    def __init__(self, authority: str, database: str, query: str) -> None:
        settings = [part for part in query.split("&") if part]
        has_stray_sign = "@" in database + query or authority.count("@") > 1
        if has_stray_sign or not all("=" in setting for setting in settings):
            raise InputError(
                "The ledger's address can't be read, perhaps for a sign in its password. Write @ "
                "as %40, / as %2F, ? as %3F and & as %26, or give the password in PGPASSWORD."
            )
        pairs = [(unquote(name), value) for name, _, value in (s.partition("=") for s in settings)]
        login, _, hosts = authority.rpartition("@")
        user, _, password = login.partition(":")
        self._secrets = [password, *(value for name, value in pairs if is_secret_setting(name))]
        others = [pair for pair in pairs if pair[0] != "study"]
        self.for_libpq = _joined(authority, database, others)
        self._without_study = authority, database, [f"{name}={value}" for name, value in others]
        shown = [pair for pair in pairs if not is_secret_setting(pair[0])]
        self._text = _joined(f"{user}@{hosts}" if user else hosts, database, shown)
        if without_secrets(self._text) != self._text:
            raise InputError(
                "The ledger's address has a secret inside another of its parts. Write ? before its "
                "first setting, and & before each of the others."
            )
        names = [unquote(value) for name, value in pairs if name == "study"]
        if len(names) > 1 or (names and not _NAME.fullmatch(names[0])):
            raise InputError(
                "Give one study, whose name is 1 to 58 plain letters, digits, - and _, not "
                f"{quoted(' and '.join(names))}."
            )
        self.name = names[0] if names else ""

    def of_study(self, name: str) -> "StudyUrl":
        """That of another study in the same database."""
        authority, database, settings = self._without_study
        return StudyUrl(authority, database, "&".join([*settings, f"study={name}"]))

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return repr(self._text)

    def without_secrets(self, text: str) -> str:
        for secret in filter(None, (*self._secrets, *map(unquote, self._secrets))):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", text)
        return text


def _joined(authority: str, database: str, pairs: list[tuple[str, str]]) -> str:
    query = "&".join(f"{name}={value}" for name, value in pairs)
    return f"postgresql://{authority}{database}{query and '?'}{query}"


Location = Path | StudyUrl
LedgerName = str | PathLike[str] | StudyUrl


def locate(given: LedgerName) -> Location:
    if isinstance(given, StudyUrl):
        return given
    if url := _URL.fullmatch(text := fspath(given)):
        return StudyUrl(*url.groups())
    if _OTHER_ADDRESS.match(text) and not Path(text).is_file():
        raise InputError(
            f"A ledger is a file's path, or an address such as {EXAMPLE}. Give an address in that "
            "form, with nothing before or around it, and as text, not as a Path."
        )
    return Path(text)


def naming_notice(location: Location) -> str | None:
    if not isinstance(location, Path) or location.name != ":memory:":
        return None
    return (
        "The ledger ':memory:' is a file of that name, and stays on disk. To store nothing, leave "
        "the ledger out, or give None."
    )


def home_of(location: Location) -> Path:
    """The folder from which a ledger names its samples' folders."""
    return location.resolve().parent if isinstance(location, Path) else Path(Path.cwd().anchor)
