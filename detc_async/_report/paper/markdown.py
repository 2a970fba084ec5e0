"""The results and the methods as Markdown, in GitHub's and pandoc's dialects."""

import re
from collections.abc import Iterable, Sequence

from ..._errors import printable
from .results import Results

# Markup, mathematics and citations; and what would make a bare address a link, or a word an emoji.
_SPECIAL = re.compile(
    r"[\\`*\[\]<>|&~^$#@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=[^\s\d])|(?<=www)\.|(?<=-)-", re.IGNORECASE
)


def escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], texts: Sequence[bool]) -> str:
    rules = [":--" if is_a_text else "--:" for is_a_text in texts]
    lines = [map(escaped, header), rules, *(map(escaped, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_markdown(results: Results, findings: Sequence[str], methods: str) -> str:
    blocks = [
        "## Results",
        table(
            results.header, results.texts(), [name in ("arm", "note") for name in results.header]
        ),
        *map(escaped, [results.caption, *findings]),
        "## Methods",
        escaped(methods),
    ]
    return "\n\n".join(blocks) + "\n"
