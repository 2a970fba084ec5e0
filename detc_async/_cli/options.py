"""Options that several commands share, and the parsing of their values."""

import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import InputError, quoted
from .._ledger.location import locate
from .terminal import note

if TYPE_CHECKING:
    from .._tables.reader import Hints


def option(name: str, value: str | None, text: str, *aliases: str) -> Any:
    return typer.Option(name, *aliases, metavar=value, help=text)


if TYPE_CHECKING:
    from .._ledger.location import Location as Location
else:
    Location = type("ledger", (str,), {})  # Typer takes no union, and shows this name in its help.


def _located(given: str | None) -> object:
    return None if given is None else locate(given)


def ledger_argument(name: str, text: str) -> Any:
    """Its value is a `Location`, which shows no password."""
    return typer.Argument(metavar=name, help=text, parser=str, callback=_located)


Ledger = Annotated[
    Location, ledger_argument("FILE", "The ledger: a file, or postgresql://…?study=NAME")
]
AsJson = Annotated[bool, option("--json", None, "Print one JSON object.")]
LogLevel = Annotated[
    str | None, option("--log-level", "LEVEL", "debug, info, warning (the default) or error.")
]
LogJson = Annotated[bool, option("--log-json", None, "Log as JSON lines, from info up.")]

ArmNames = Annotated[
    str | None, option("--arms", "A,B", "The names of the variants, which are called arms.")
]
Labels = Annotated[
    list[str] | None,
    option("--map", "LABEL=REWARD", "A label's reward; LABEL= leaves it out. Repeats."),
]
Where = Annotated[
    list[str] | None,
    option("--where", "COLUMN=VALUE", "Keep only these rows. Also !=, ~, !~, > and <. Repeats."),
]
Guards = Annotated[
    list[str] | None,
    option("--guard", "NAME<RATE", "Limit a second outcome, as in 'unsubscribed<1%'. Repeats."),
]
PolicyAgain = Annotated[
    str | None, option("--policy", "MODULE:FUNCTION", "The study's policy, if it is your own.")
]
Control = Annotated[str | None, option("--control", "ARM", "The arm that stands for today.")]
Holdout = Annotated[
    str | None, option("--holdout", "SHARE", "The control's share of every round. Default: 10%.")
]
Pairs = Annotated[bool, option("--pairs", None, "Show two arms at once, and ask which is better.")]
Margin = Annotated[str | None, option("--margin", "X", "A difference too small to matter.")]
Key = Annotated[str | None, option("--key", "COLUMN", "The column that names each recipient.")]
Encoding = Annotated[
    str | None, option("--encoding", "NAME", "The file's encoding, if it is not Unicode.")
]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The workbook's sheet, if several fit.")]
DecimalMark = Annotated[
    str | None, option("--decimal", "MARK", "'.' or ',', if 1,234 could be read both ways.")
]

Minimize = Annotated[bool, option("--minimize", None, "Lower rewards are better.")]
Grace = Annotated[str, option("--grace", "TIME", "How long calls in hand have to finish.")]
Queue = Annotated[str, option("--queue", "NAME", "The queue that run and its workers share.")]
Output = Annotated[
    Path | None, option("--output", "FILE", "Write a .csv or .xlsx file instead.", "-o")
]

Quorum = Annotated[
    float | None, option("--quorum", "SHARE", "Close a round once this share is answered.")
]
Deadline = Annotated[
    str | None,
    option("--deadline", "TIME", "The longest wait for answers, such as 2d."),
]
Within = Annotated[
    str | None, option("--within", "TIME", "Decide within this time of the start, such as 3d.")
]
PerRater = Annotated[
    int | None, option("--per-rater", "N", "How many ratings each rater gives. Default: 20.")
]
OnTimeout = Annotated[
    str | None,
    option("--on-timeout", "WHAT", "Then a missing answer is: drop (the default), zero, reissue."),
]


def timing(
    quorum: float | None, deadline: str | None, on_timeout: str | None, within: str | None = None
) -> dict[str, Any]:
    fate = on_timeout and on_timeout.lower()  # The library checks it.
    return {"quorum": quorum, "deadline": deadline, "on_timeout": fate, "within": within}


def hints(encoding: str | None, sheet: str | None, decimal: str | None = None) -> "Hints":
    from .._tables.reader import Hints

    return Hints(encoding, sheet, decimal, note)


def numbers(text: str, name: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"Can't read {name} {quoted(text)}. Give numbers with commas between, as in 0.6,0.5."
        ) from None


def horizons(text: str) -> list[int]:
    """One or more horizons, each spelled 10000, 10_000, 10,000 or 1e4."""
    # In a list no horizon starts with a zero, and one horizon alone is the likelier reading.
    grouped = re.fullmatch(r"\d{1,3}(,\d{3})+", text.strip())
    parts = [text.replace(",", "")] if grouped and ",0" in text else text.split(",")
    try:
        values = [Decimal(part.strip()) for part in parts]
        if all(abs(value) <= 10**18 and value == int(value) for value in values):
            return [int(value) for value in values]
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"The horizon is a whole number up to 1e18, such as 5000, not {quoted(text)}.")


def horizon(text: str) -> int:
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text.strip()):
        text = text.replace(",", "")
    first, *more = horizons(text)
    if more:
        raise InputError(f"Give one horizon, not {quoted(text)}. `detc compare` takes several.")
    return first


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
