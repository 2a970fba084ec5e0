"""Finds the secrets of addresses in any text, as an address may be given in place of anything."""

import re

_HIDDEN = "…"
_SECRET_NAME = r"[\w-]{0,40}(?:password|passwd|pwd|secret|api[_-]?key|scram_\w{6}_key)"
# Outside a URL only libpq's own names count, so that a label such as "Top secret=5" is shown.
_LIBPQ_NAME = r"\b(?:(?:ssl|pg)?password|oauth_client_secret|scram_\w{6}_key)"
_QUOTED_VALUE = r"\\?'(?![\s,])[^'\n]*'"
# It runs to the next setting, but leaves the punctuation of the sentence around it.
_BARE_VALUE = r"""(?:(?!&\w+=)\S)+(?<!['".,:)])"""
_SETTING = re.compile(
    rf"((?<=[?&;]){_SECRET_NAME}=|{_LIBPQ_NAME}(?:=| = ?))(?:{_QUOTED_VALUE}|{_BARE_VALUE})",
    re.IGNORECASE,
)

# A Path turns :// into :/, or into :\ on Windows.
_SCHEME_END = r"(?<=\w\w):[/\\]{1,2}"
_USER = r"[^\s:/\\\[]{0,200}:"
_LOGINS = tuple(
    re.compile(rf"({before}){secret}(?=@)", re.IGNORECASE)
    for before, secret in (
        # A password may hold any sign, so it runs to the last @ before another address starts.
        (rf"{_SCHEME_END}{_USER}(?!\d+\b|\s)", r"(?:(?!\s\S{0,40}:/).){1,2000}"),
        # What starts like a port may be a password too, but a page's query often has an @.
        (rf"(?<!http)(?<!https){_SCHEME_END}{_USER}(?=\d)", r"\S{1,2000}"),
        (r"https?:[/\\]{1,2}", r"[^\s/\\]{1,2000}"),
    )
)


def is_secret_setting(name: str) -> bool:
    return re.fullmatch(_SECRET_NAME, name, re.IGNORECASE) is not None


def without_secrets(text: str) -> str:
    """The text, with an ellipsis for each address's password and each secret setting's value."""
    if "@" in text:
        for login in _LOGINS:
            text = login.sub(rf"\1{_HIDDEN}", text)
    return _SETTING.sub(rf"\1{_HIDDEN}", text) if "=" in text else text
