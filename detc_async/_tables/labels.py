"""Labels: those that hold their own number, those that the user maps, and advice on the rest."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from .._errors import InputError, listed, quoted
from .names import folded

Labels = Mapping[str, float | None]
"""What each label is worth. None leaves its rows out."""

_LONGEST_LABEL, _MOST_WORDS = 100, 10
_BREAK = re.compile(r"\s*(?:\n|<br ?/?>)\s*")
_NUMBER = r"(?P<number>[-+]?\d{1,9}(?:[.,]\d{1,2})?)"
# These separate a number from its words. Signs such as + < and % don't, as they change its meaning.
_MARK = r"[-–—‒―_:=.,;|/)\](\[{}*•·、。\"“”«»]"
_LETTER = r"[^\W\d_]"
_HOLDING = (
    re.compile(rf"[(\[]?{_NUMBER} ?(?:{_MARK} ?){{1,4}}(?P<words>{_LETTER}.*)"),
    re.compile(
        rf"(?P<words>{_LETTER}\D*?)(?: ?[:=(\[|/–—] ?| - |, |(?<={_LETTER}{{4}})-){_NUMBER}[)\]]?"
    ),
)
_NO_ANSWER = re.compile(
    r"\b(n/?a|not applicable|does ?n.t apply|does not apply|do ?n.t know|do not know|can.t say"
    r"|cannot say|no (answer|opinion|response)|prefer not|rather not|refus\w*|missing|skip\w*"
    r"|time[ds]? ?out|(cannot|can.t|could ?no?.?t|unable to) (grade|rate|score|judge|assess))\b"
)
# Beside these words a number is part of a range, an error's code or a date, and so no rating.
_NO_RATING = re.compile(
    r"(to|or|and)\b.*|(error|http|status|code)( \w+)?"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)\b[^a-z]*"
)
_HTTP_ERRORS = {f"{one.value} {one.phrase.lower()}" for one in HTTPStatus if one >= 400}
_VERDICT = re.compile(r"[:=/\[]|score|rating|grade")
_CLAUSE = re.compile(r"\b(the|this|it|is|are|was|were|has|have|because|would)\b")


class UnknownLabelError(InputError):
    """A cell is neither a number nor a label that the user mapped."""


def parse_labels(pairs: Iterable[str], option: str = "--map") -> dict[str, float | None]:
    """Read `LABEL=NUMBER` options."""
    labels: dict[str, float | None] = {}
    for pair in pairs:
        label, equals, worth = pair.rpartition("=")
        try:
            value = None if worth.strip() in ("", "skip") else float(worth.replace(",", "."))
        except ValueError:
            value = math.nan
        if not equals or (value is not None and not math.isfinite(value)):
            raise InputError(f"Can't read {option} {quoted(pair)}. Write it as 'Very good=5'.")
        if labels.setdefault(label.strip(), value) != value:
            raise InputError(f"{option} gives {quoted(label)} two values. Keep one.")
    return labels


def number_in(label: str) -> float | None:
    """The 5 of "5 - Excellent" or "Excellent (5)". "1-2 times" and "9 = Don't know" give None."""
    if len(label) > _LONGEST_LABEL or len(_BREAK.findall(label.strip())) > 1:
        return None
    text = folded(_BREAK.sub(": ", label.strip())).replace("−", "-")
    if not (match := _HOLDING[0].fullmatch(text) or _HOLDING[1].fullmatch(text)):
        return None
    if _NO_ANSWER.search(words := match["words"].strip("() ")) or _NO_RATING.fullmatch(words):
        return None
    if f"{match['number']} {words}" in _HTTP_ERRORS:
        return None
    return None if _is_prose(text, match) else float(match["number"].replace(",", "."))


def _is_prose(text: str, match: re.Match[str]) -> bool:
    """A judge's reply may start or end with a number that is not its verdict."""
    words, count = match["words"], len(match["words"].split())
    has_another = re.search(r"\d", re.sub(r"\([^()]*\)", "", words))
    if count > _MOST_WORDS or (has_another and (count > 3 or _VERDICT.search(words))):
        return True
    if count > 2 and re.search(r"(?<!\be\.g)(?<!\bi\.e)(?<!\betc)[.!?。](\s|$)", words):
        return True
    if match.start("number") > match.start("words"):
        return count > 3 and not text.endswith((")", "]")) and bool(_CLAUSE.search(words))
    is_list_entry = text[match.end("number")] in ".),"
    return is_list_entry and count > 2 and bool(_CLAUSE.search(words))


def mapping(label: str, worth: str = "") -> str:
    """An option that is ready to paste."""
    return f"--map {shlex.quote(f'{label}={worth}')}"


def label_advice(unknown: Iterable[str]) -> str:
    """Suggest a label's worth only where the label shows it, as people paste advice unread."""
    labels = sorted(unknown)
    told = f"The labels with no value are {listed(labels)}."
    worths = [_likely_worth(label) for label in labels]
    if None not in worths and len(labels) <= 20:
        options = (mapping(label, worth or "") for label, worth in zip(labels, worths, strict=True))
        return f"{told} If they mean what they seem to, add: {' '.join(options)}"
    return f"{told} Give each its worth with --map LABEL=NUMBER. LABEL= leaves its rows out."


def _likely_worth(label: str) -> str | None:
    text = folded(label[:_LONGEST_LABEL])
    if _NO_ANSWER.search(text) or re.sub(r"\W+", " ", text) in _HTTP_ERRORS:
        return ""
    match = re.fullmatch(r"(\d{1,3}) (?!or |and |to )[^\d+]+", text)
    return match and match[1]
