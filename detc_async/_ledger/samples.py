"""The rating page's words and samples."""

import json
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, Literal, NamedTuple

from .sql import sets as sql
from .statements import Statements, dump
from .tables import Tables

Kind = Literal["sound", "picture", "video", "text"]
Part = Literal["samples", "reference", "instructions", "consent"]
"""A page's kinds of text. A sample's context goes with it."""

_KINDS: dict[str, Kind] = {"audio": "sound", "image": "picture", "video": "video", "": "text"}


class Sample(NamedTuple):
    """One arm's sound, picture, video or text for one item. A check has `accepted`, and no arm."""

    arm: str | None
    accepted: Sequence[tuple[float, float]] | None
    item: str
    context: str = ""
    text: str | None = None
    folder: str | None = None
    file: str | None = None
    media_type: str | None = None
    hash: str | None = None

    @property
    def kind(self) -> Kind:
        return _KINDS[(self.media_type or "").partition("/")[0]]

    @property
    def parts(self) -> tuple["Sample", ...]:
        """All that is on a screen because it is."""
        return (self,)

    def accepts(self, rating: float) -> bool:
        return any(low <= rating <= high for low, high in self.accepted or ())


class Turn(NamedTuple):
    """A sample, as it waits to be drawn."""

    shown: int
    place: int
    number: int
    item: str


class Page(NamedTuple):
    kind: Kind
    question: str
    labels: Sequence[tuple[float, str]]
    instructions: str
    markdown: Sequence[Part] = ()
    """The parts that are rendered. The others are shown exactly as given."""


def fill_samples(db: Statements, page: Page, samples: Sequence[Sample], seed: int) -> None:
    db.run(sql.SAVE_PAGE, page=dump(page))
    _add(db, samples, seed)


def _add(db: Statements, samples: Sequence[Sample], seed: int) -> None:
    def lot(item: str) -> bytes:
        return blake2b(item.encode(), digest_size=12, key=seed.to_bytes(8)).digest()

    items = sorted({sample.item for sample in samples if sample.arm is not None}, key=lot)
    places = {item: place for place, item in enumerate(items)}
    rows = (
        (number, places.get(one.item, 0), one.arm, one.accepted and dump(one.accepted), *one[2:])
        for number, one in enumerate(samples, db.value(sql.NEXT_SAMPLE_NUMBER))
    )
    db.insert(sql.SAMPLES, rows)


def _sample_from(row: Sequence[Any]) -> Sample:
    return Sample(row[0], row[1] and json.loads(row[1]), *row[2:])


class SampleTables(Tables):
    def exist(self) -> bool:
        return self.db.value(sql.READ_PAGE) is not None

    def page(self) -> Page:
        return Page(*json.loads(self.db.value(sql.READ_PAGE)))

    def add(self, samples: Sequence[Sample], seed: int) -> None:
        """New checks take the place of the old."""
        if any(sample.arm is None for sample in samples):
            self.db.run(sql.REPLACE_CHECKS)
        _add(self.db, samples, seed)

    def get(self, number: int) -> Sample:
        return _sample_from(self.db.rows(sql.READ_SAMPLE, number=number)[0])

    def is_replaced(self, number: int) -> bool:
        return bool(self.db.value(sql.IS_REPLACED, number=number))

    def in_use(self) -> dict[int, Sample]:
        return {row[0]: _sample_from(row[1:]) for row in self.db.stream(sql.SAMPLES_IN_USE)}

    def item_count(self) -> int:
        return int(self.db.value(sql.COUNT_ITEMS))

    def check_count(self) -> int:
        return int(self.db.value(sql.COUNT_CHECKS))

    def least_shown(self, arm: str | None, most: int) -> list[Turn]:
        """Of an arm, or of the checks."""
        query = sql.LEAST_SHOWN_CHECKS if arm is None else sql.LEAST_SHOWN_OF_ARM
        return list(map(Turn._make, self.db.rows(query, arm=arm, most=most)))

    def note_shown(self, number: int) -> None:
        self.db.run(sql.NOTE_SHOWN, number=number)
