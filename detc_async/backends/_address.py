"""A server's URL, with its secrets kept apart from what may be shown."""

import os
from collections.abc import Collection
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from .._errors import InputError
from .._secrets import is_secret_setting

USERNAME_VARIABLE = "DETC_BROKER_USERNAME"
PASSWORD_VARIABLE = "DETC_BROKER_PASSWORD"


@dataclass(frozen=True)
class Address:
    scheme: str
    shown: str
    """The scheme, host and port, which is all that a message may hold."""
    url: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def parse(cls, url: str, schemes: Collection[str], *, credentials: bool = True) -> "Address":
        """With `credentials`, the environment supplies those that the URL lacks."""
        try:
            parts = urlsplit(url.strip())
            # An unescaped / ? or # in a password ends the host early, and would expose the rest.
            valid = parts.hostname and parts.port != 0 and url.count("@") == parts.netloc.count("@")
        except ValueError:
            valid = False
        if not valid or parts.scheme not in schemes:
            raise InputError(  # It is not quoted, as it may hold a password.
                f"Can't read the URL. It must start with {' or '.join(f'{s}://' for s in schemes)} "
                "and name a host, and a password's special characters must be percent-encoded."
            )
        host = parts.netloc.rpartition("@")[2]
        username, password = unquote(parts.username or ""), unquote(parts.password or "")
        if credentials:
            username = username or os.environ.get(USERNAME_VARIABLE, "")
            password = password or os.environ.get(PASSWORD_VARIABLE, "")
        login = quote(username, safe="") + (f":{quote(password, safe='')}" if password else "")
        settings = parse_qsl(parts.query)
        secrets = [password, *(v for key, v in settings if "pass" in key or is_secret_setting(key))]
        return cls(
            parts.scheme,
            f"{parts.scheme}://{host}",
            parts._replace(netloc=f"{login}@{host}" if login else host).geturl(),
            tuple(form for s in secrets if s for form in (s, quote(s, safe=""))),
        )

    def scrubbed(self, text: str) -> str:
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return text

    def explain(self, error: BaseException) -> str:
        """An error's text, with no secret in it."""
        return self.scrubbed(str(error).rstrip(".") or type(error).__name__)
