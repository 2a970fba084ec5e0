"""Lets a command show how far a long step has got. In a program, nobody listens."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from typing import TypeVar

Chunk = TypeVar("Chunk", bound=Sized)
Listener = Callable[[str, int | None, str], None]

LISTENER: ContextVar[Listener | None] = ContextVar("steps", default=None)
"""It is given the step's name, how many are done so far or None at its end, and what they are."""


def with_progress(step: str, chunks: Iterable[Chunk], things: str = "rows") -> Iterator[Chunk]:
    listener, done = LISTENER.get() or (lambda *_: None), 0
    for chunk in chunks:
        yield chunk
        listener(step, done := done + len(chunk), things)
    listener(step, None, things)
