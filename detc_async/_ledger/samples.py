"""The rating page's words and samples."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import blake2b
from typing import Any, Literal, NamedTuple, get_args

from .sql import sets as sql
from .statements import Statements, dump
from .tables import Tables

Kind = Literal["sound", "picture", "video", "text"]
Part = Literal["samples", "reference", "instructions", "consent"]
"""A page's kinds of text. A sample's context goes with it."""
PARTS: tuple[Part, ...] = get_args(Part)

_MOST_REMEMBERED = 1024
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
    reference: "Sample | None" = None
    """What it is judged against. That has no arm, and is never rated."""
    loser: "Sample | None" = None
    """For a check of pairs: the sample that it beats."""

    @property
    def kind(self) -> Kind:
        return _KINDS[(self.media_type or "").partition("/")[0]]

    @property
    def parts(self) -> tuple["Sample", ...]:
        """All that is on a screen because it is."""
        return tuple(filter(None, (self, self.loser, self.reference)))

    def in_order(self, is_swapped: bool) -> tuple["Sample", ...]:
        """It alone, or a check and the sample that it beats."""
        if self.loser is None:
            return (self,)
        return (self.loser, self) if is_swapped else (self, self.loser)

    def accepts(self, rating: float) -> bool:
        return any(low <= rating <= high for low, high in self.accepted or ())


class Turn(NamedTuple):
    """A sample, as it waits to be drawn."""

    shown: int
    place: int
    number: int
    item: str


class Pairing(NamedTuple):
    """Two arms' samples for one item, as they wait to be drawn."""

    sample: int
    rival: int
    place: int
    shown_at_all: int
    """How often each was shown with any other, summed."""
    shown_so: int
    shown_swapped: int


class Page(NamedTuple):
    kind: Kind
    question: str
    labels: Sequence[tuple[float, str]]
    instructions: str
    markdown: Sequence[Part] = ()
    """The parts that are rendered. The others are shown exactly as given."""
    reference_kind: Kind | None = None
    consent: str = ""
    """What each rater agrees to before they start, if anything."""


def fill_samples(db: Statements, page: Page, samples: Sequence[Sample], seed: int) -> None:
    db.run(sql.SAVE_PAGE, page=dump(page))
    _add(db, samples, seed)


def _add(db: Statements, samples: Sequence[Sample], seed: int) -> None:
    def lot(item: str) -> bytes:
        return blake2b(item.encode(), digest_size=12, key=seed.to_bytes(8)).digest()

    items = sorted({sample.item for sample in samples if sample.arm is not None}, key=lot)
    places = {item: place for place, item in enumerate(items)}
    first, rows = db.value(sql.NEXT_SAMPLE_NUMBER), list[tuple[Any, ...]]()

    def add(one: Sample) -> int:
        companions = [companion and add_once(companion) for companion in (one.reference, one.loser)]
        stored: dict[str, Any] = one._asdict()
        stored |= dict(zip(("reference", "loser"), companions, strict=True))
        stored |= {"number": first + len(rows), "place": places.get(one.item, 0)}
        stored["accepted"] = one.accepted and dump(one.accepted)
        rows.append(tuple(stored[column] for column in sql.SAMPLES.columns))
        return int(stored["number"])

    add_once = cache(add)  # The samples of an item share its reference.
    for sample in samples:
        add(sample)
    db.insert(sql.SAMPLES, rows)


def _sample_from(row: Sequence[Any], companion: Callable[[int], Sample]) -> Sample:
    arm, accepted, *own, reference, loser = row
    return Sample(arm, accepted and json.loads(accepted), *own)._replace(
        reference=None if reference is None else companion(reference),
        loser=None if loser is None else companion(loser),
    )


class SampleTables(Tables):
    def forget(self) -> None:
        self._recent: dict[int, Sample] = {}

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
        """A sample never changes, and one screen asks for it several times."""
        if (sample := self._recent.get(number)) is None:
            if len(self._recent) >= _MOST_REMEMBERED:
                self.forget()
            row = self.db.rows(sql.READ_SAMPLE, number=number)[0]
            sample = self._recent[number] = _sample_from(row, self.get)
        return sample

    def is_replaced(self, number: int) -> bool:
        return bool(self.db.value(sql.IS_REPLACED, number=number))

    def in_use(self) -> dict[int, Sample]:
        """The arms' samples, and the checks."""
        found: dict[int, Sample] = {}
        for number, *row in self.db.stream(sql.SAMPLES_IN_USE):  # A companion comes first.
            found[number] = _sample_from(row, found.__getitem__)
        return {n: one for n, one in found.items() if one.arm is not None or one.accepted}

    def item_count(self) -> int:
        return int(self.db.value(sql.COUNT_ITEMS))

    def check_count(self) -> int:
        return int(self.db.value(sql.COUNT_CHECKS))

    def least_shown(self, arm: str | None, most: int) -> list[Turn]:
        """Of an arm, or of the checks."""
        query = sql.LEAST_SHOWN_CHECKS if arm is None else sql.LEAST_SHOWN_OF_ARM
        return list(map(Turn._make, self.db.rows(query, arm=arm, most=most)))

    def pairings(self, arm: str, rival: str, most: int) -> list[Pairing]:
        """For the items on which `arm` was shown least."""
        rows = self.db.rows(sql.PAIRINGS_OF_LEAST_SHOWN, arm=arm, rival=rival, most=most)
        return list(map(Pairing._make, rows))

    def note_shown(self, number: int, rival: int | None) -> None:
        self.db.run(sql.NOTE_SHOWN, number=number)
        if rival is not None:
            self.db.run(sql.NOTE_SHOWN, number=rival)
            self.db.run(sql.NOTE_PAIRING, sample=number, rival=rival)
