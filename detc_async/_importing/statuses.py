"""Which rows of an export are finished, real work."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Literal

from .._errors import InputError, quoted
from .._tables.names import NO, folded, loose
from .._tables.reader import Table

Review = Literal["pending", "approved", "unfinished", "expired", "rejected"]
"""Only the first two count. Unfinished work may yet be finished, so it is not remembered."""
LIVE = ("pending", "approved")

_WORDS: dict[Review, str] = {
    "pending": "submitted,awaiting review,pending,active,completed,complete,answered,outstanding,"
    "finished,done,valid,ok,success,succeeded,ip address,normal,imported,offline,sent,delivered,"
    "opened,clicked",
    "approved": "approved,accepted,partially approved",
    "unfinished": "partial,partially completed,incomplete,unfinished,in progress,started,reserved,"
    "unknown,not started,abandoned,preview,survey preview,offline survey preview,survey test,test",
    "expired": "expired,timed out,skipped,cancelled,canceled,errored,failed",
    "rejected": "rejected,returned,screened out,screenout,withdrawn,disqualified,terminated,"
    "overquota,over quota,quota full,quota met,spam,survey preview spam,imported spam,duplicate,"
    "invalid,bounce,bounced,hard bounce,soft bounce,hard bounced,soft bounced,undeliverable,"
    "undelivered",
}
_REVIEWS = {loose(word): review for review, words in _WORDS.items() for word in words.split(",")}
# Qualtrics's "Status", where it is exported as numbers.
_QUALTRICS: dict[str, Review] = {
    **dict.fromkeys(("0", "4", "16"), "pending"),
    **dict.fromkeys(("1", "2", "17"), "unfinished"),
    **dict.fromkeys(("8", "9", "12"), "rejected"),
}
_GRAVEST_FIRST: tuple[Review, ...] = ("rejected", "expired", "unfinished", "approved", "pending")
_YES = ("1", "1.0", "true", "yes", "y", "x", "wahr")
_GOOD_FLAG = re.compile(r"(is|has)?(finished|completed?|done|valid|approved?|accepted|delivered)")
_BAD_FLAG = re.compile(r"(is|has|was)?(reject(ed)?|excluded?|disqualified|spam|preview|bounced?)")
_ALWAYS_READ = ("finished", "reject")


def review_of(status: str) -> Review | None:
    return _REVIEWS.get(loose(status.rstrip(".")))


class Statuses:
    """Reads the status column that the user named, and the well-known ones that go with it."""

    def __init__(self, table: Table, named: int | None) -> None:
        self._table, self._named = table, named
        self._is_qualtrics = table.find("ResponseId") is not None
        beside = (n for n in self._well_known() if n != named and self._goes_with_any(n))
        self.columns = [] if named is None else [named, *beside]
        self._review = lru_cache(maxsize=256)(self._read)

    def _well_known(self) -> Iterator[int]:
        for index, name in enumerate(map(loose, self._table.columns)):
            if name.endswith("status") or name in _ALWAYS_READ:
                yield index

    def _goes_with_any(self, index: int) -> bool:
        name = loose(self._table.columns[index])
        is_qualtrics_status = self._is_qualtrics and name == "status"
        return is_qualtrics_status or name in (*_ALWAYS_READ, "assignmentstatus")

    def of(self, row: int, cells: Sequence[str]) -> Review:
        """The gravest that a row's cells in `columns` give."""
        reviews = list(map(self._review, self.columns, cells))
        if reviews and reviews[0] is None:
            name = self._table.name_of(self.columns[0])
            raise InputError(
                f"{self._table.where(row, self.columns[0])}: {quoted(cells[0])} is no known "
                "status, such as submitted, approved, partial, rejected or expired. To choose rows "
                f"by a status of your own, use --where {shlex.quote(f'{name}=VALUE')}."
            )
        return next((review for review in _GRAVEST_FIRST if review in reviews), "pending")

    def _read(self, index: int, cell: str) -> Review | None:
        if not cell:
            return "pending"
        name, word = loose(self._table.name_of(index).rpartition(".")[2]), folded(cell)
        if _BAD_FLAG.fullmatch(name):  # MTurk's holds the reason.
            return "pending" if word in NO else "rejected"
        if _GOOD_FLAG.fullmatch(name) and word in (*_YES, *NO):
            return "pending" if word in _YES else "unfinished"
        if self._is_qualtrics and name == "status" and word in _QUALTRICS:
            return _QUALTRICS[word]
        return review_of(cell)

    def mention_others(self, notify: Callable[[str], object]) -> None:
        """Warn of a status column that is not read, and that would leave rows out."""
        if self._named is not None or not (unread := list(self._well_known())):
            return
        for _, cells in self._table.rows(unread):
            for index, cell in zip(unread, cells, strict=True):
                if self._review(index, cell) not in (*LIVE, None):
                    name = self._table.columns[index]
                    notify(
                        f"The column {quoted(name)} marks some rows as unfinished or rejected, but "
                        f"they count. To leave them out, run this again with: --status-column "
                        + (quoted(name) if re.fullmatch(r"[\w .:-]+", name) else shlex.quote(name))
                    )
                    return
