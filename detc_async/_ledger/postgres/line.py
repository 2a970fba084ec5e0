"""A way to the server, which connects again whenever it must."""

from contextlib import suppress

from ..._errors import DetcError
from ..location import StudyUrl
from . import session
from .wire import Wire


class Line:
    """Studies of one database may share it, as long as they take turns."""

    def __init__(self, must_write: bool = False) -> None:
        self.must_write = must_write
        """Once that is so, it reads from no standby either, as one may lag."""
        self._wire: Wire | None = None

    @property
    def is_open(self) -> bool:
        return self._wire is not None and self._wire.is_usable

    def wire_for(self, url: StudyUrl) -> Wire:
        if self._wire is None or not self._wire.is_usable:
            self._wire = Wire(url, self.must_write)
        self._wire.work_on(url)
        return self._wire

    def roll_back(self) -> None:
        if self._wire is not None and self._wire.is_in_transaction:
            with suppress(DetcError):  # A connection that broke has ended it too.
                self._wire.exchange("ROLLBACK", session.SILENCE_SECONDS)

    def close(self) -> None:
        if self._wire is not None:
            self._wire.close()
        self._wire = None
