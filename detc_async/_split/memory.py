"""The arms of the people whom this process has met."""

from collections import OrderedDict
from collections.abc import Iterable
from itertools import islice

MOST_REMEMBERED = 100_000


class Memory:
    """It holds no lock of its own.

    An arm is sure if the ledger gave it, and nothing since can have changed it. Any other is only
    what the person was last shown, which is the best that there is while the ledger is out.
    """

    def __init__(self) -> None:
        self._arms: OrderedDict[str, tuple[str, int | None]] = OrderedDict()
        self._era = 0
        self._owed: dict[str, None] = {}
        """Those who were shown an arm that the ledger has not heard of."""

    def sure_of(self, name: str) -> str | None:
        if (found := self._arms.get(name)) is None or found[1] != self._era:
            return None
        self._arms.move_to_end(name)
        return found[0]

    def last_shown(self, name: str) -> str | None:
        return found[0] if (found := self._arms.get(name)) else None

    def learn(self, name: str, arm: str) -> None:
        self._owed.pop(name, None)
        self._put(name, arm, self._era)

    def note_stand_in(self, name: str, arm: str) -> None:
        self._owed[name] = None
        self._put(name, arm, None)

    def _put(self, name: str, arm: str, era: int | None) -> None:
        self._arms[name] = arm, era
        self._arms.move_to_end(name)
        if len(self._arms) > MOST_REMEMBERED:
            self._owed.pop(self._arms.popitem(last=False)[0], None)

    def owed(self, most: int) -> list[str]:
        return list(islice(self._owed, most))

    def settle(self, names: Iterable[str]) -> None:
        for name in names:
            self._owed.pop(name, None)

    def doubt(self, names: Iterable[str]) -> None:
        for name in names:
            if found := self._arms.get(name):
                self._arms[name] = found[0], None

    def doubt_all(self) -> None:
        self._era += 1

    def clear(self) -> None:
        self._arms.clear()
        self._owed.clear()
