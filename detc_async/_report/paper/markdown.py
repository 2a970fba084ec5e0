"""The results and the methods as Markdown, in GitHub's and pandoc's dialects."""

import re
from collections.abc import Iterable, Sequence

from ..._errors import printable
from ..head_to_head import HeadToHead
from .results import Results

# Markup, mathematics and citations; and what would make a bare address a link, or a word an emoji.
_SPECIAL = re.compile(
    r"[\\`*\[\]<>|&~^$#@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=[^\s\d])|(?<=www)\.|(?<=-)-", re.IGNORECASE
)


def escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], texts: Sequence[str]) -> str:
    """The columns that are not among the `texts` hold numbers."""
    rules = [":--" if column in texts else "--:" for column in header]
    lines = [map(escaped, header), rules, *(map(escaped, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_markdown(
    results: Results, findings: Sequence[str], duels: HeadToHead | None, methods: str
) -> str:
    blocks = [
        "## Results",
        _table(results.header, results.texts(), texts=("arm", "note")),
        *map(escaped, [results.caption, *findings]),
        *(_who_beat_whom(duels) if duels else ()),
        "## Methods",
        escaped(methods),
    ]
    return "\n\n".join(blocks) + "\n"


def _who_beat_whom(duels: HeadToHead) -> list[str]:
    header = ["arm", *map(str, range(1, len(duels.arms) + 1))]
    rows = (
        [f"{place}. {arm}", *(f"{cell.figure} ({cell.met:,})" if cell else "–" for cell in cells)]
        for place, (arm, cells) in enumerate(zip(duels.arms, duels.cells, strict=True), 1)
    )
    return ["## Who beat whom", _table(header, rows, texts=("arm",)), escaped(duels.caption)]
