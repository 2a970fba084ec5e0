"""Turns a study's texts into HTML: exactly as given, or from Markdown. None of it is live."""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from markupsafe import Markup, escape

from .directions import (
    Direction,
    direction_of,
    has_right_to_left,
    language_of,
    starts_left_to_right,
)

_FENCE = re.compile(r"\s*(?:```|~~~)(?!.*```)")
_INLINE_CODE = re.compile(r"((?<!`)`+[^`\n]+`+)")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
# The page's own headings are the first two levels.
_LEVELS_ABOVE = 2


class Words(NamedTuple):
    html: Markup
    direction: Direction
    language: str
    style: str
    """The class of the element that holds it."""


@lru_cache(maxsize=256)
def words_of(text: str, is_markdown: bool = False) -> Words:
    if is_markdown:
        return Words(_rendered(text), "ltr", language_of(text), "markdown")
    return Words(*_as_given(text), language_of(text), "words")


def _as_given(text: str) -> tuple[Markup, Direction]:
    """Elements are added only to set directions, so the characters stay as they are."""
    if not has_right_to_left(text):
        return escape(text), "ltr"
    runs = [
        (way, _with_code_apart(lines) if way == "rtl" else escape(lines))
        for way, group in groupby(_directed_lines(text), key=lambda line: line[0])
        for lines in ["".join(line for _, line in group)]
    ]
    if len(runs) == 1:
        return runs[0][1], runs[0][0]
    block = Markup('<span class="lines" dir="{}">{}</span>')
    return Markup().join(block.format(*run) for run in runs), "ltr"


def _directed_lines(text: str) -> Iterator[tuple[Direction, str]]:
    way: Direction = direction_of(text)
    is_fenced = False
    for line in _LINE.findall(text):
        is_fence = bool(_FENCE.match(line))
        is_indented_code = line.startswith(("  ", "\t")) and starts_left_to_right(line)
        if is_fence or is_fenced or (is_indented_code and line.strip()):
            way = "ltr"
        elif line.strip():
            way = direction_of(_INLINE_CODE.sub("", line))
        is_fenced ^= is_fence
        yield way, line


def _with_code_apart(text: str) -> Markup:
    parts, code = _INLINE_CODE.split(text), Markup('<bdi dir="ltr">{}</bdi>')
    return Markup().join(code.format(part) if n % 2 else part for n, part in enumerate(parts))


class _Inert(RendererHTML):
    """A link or a picture is spelled out, so that a rater can judge it, but not follow it."""

    def link_open(self, tokens: Sequence[Token], at: int, *_: object) -> str:
        return '<span class="link">'

    def link_close(self, tokens: Sequence[Token], at: int, *_: object) -> str:
        opening = next(tokens[n] for n in range(at, -1, -1) if tokens[n].type == "link_open")
        return "</span>" + ("" if opening.info == "auto" else _address(opening.attrs["href"]))

    def image(self, tokens: Sequence[Token], at: int, *_: object) -> str:
        picture = tokens[at]
        return f"[{escape(picture.content or 'picture')}]{_address(picture.attrs['src'])}"


def _address(url: object) -> str:
    readable = _markdown().normalizeLinkText(str(url))
    return f' <bdi class="address" dir="ltr">({escape(readable)})</bdi>' if url else ""


@cache
def _markdown() -> MarkdownIt:
    # This preset has tables, and no raw HTML. A line's end is kept, as in a poem or an address.
    return MarkdownIt("js-default", {"breaks": True}, renderer_cls=_Inert)


def _rendered(text: str) -> Markup:
    markdown = _markdown()
    tokens = markdown.parse(text)
    blocks: list[tuple[Token, list[str]]] = []
    for token in tokens:
        if token.nesting > 0:
            blocks.append((token, []))
            _fit_to_the_page(token)
        elif token.nesting < 0:
            block, prose = blocks.pop()
            block.attrSet("dir", direction_of(" ".join(prose)))
            for _, outer in blocks[-1:]:
                outer += prose
        elif blocks:
            blocks[-1][1].extend(t.content for t in token.children or () if t.type == "text")
    return Markup(markdown.renderer.render(tokens, markdown.options, {}))


def _fit_to_the_page(token: Token) -> None:
    if token.type == "heading_open":
        token.attrSet("aria-level", int(token.tag[1]) + _LEVELS_ABOVE)
    if style := token.attrs.pop("style", None):  # The page's policy allows no inline style.
        token.attrSet("class", str(style).removeprefix("text-align:"))
