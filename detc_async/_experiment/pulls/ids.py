"""Pull ids. Their layout is part of the ledger's format: never change it for an old ledger.

An id is the experiment's id, a dash, and in hex a signature of the pull's number followed by that
number, masked. So it hides its arm and its order, can't be guessed, and needs no table to look
up. It starts with a letter and ignores case, so spreadsheets leave it alone.
"""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from ..._values import BULK

_SIGNATURE_DIGITS = 16
_MASK = (1 << 40) - 1
_ID_BYTES = 8 + 5
_LONGEST_ID = 64
_MOST_REMEMBERED = 20_000


class PullIds:
    """Turns an experiment's pull numbers (0, 1, 2, …) into ids, and back."""

    def __init__(self, experiment_id: str, key: bytes) -> None:
        self._prefix = f"{experiment_id}-"
        self._signer = blake2b(key=key, digest_size=_SIGNATURE_DIGITS // 2)
        self._mixer = int.from_bytes(blake2b(key, digest_size=8).digest()) | 1

    def id_of(self, number: int) -> str:
        signature = self._signature(number).hex()
        return f"{self._prefix}{signature}{number ^ self._mask(signature):010x}"

    def ids_of(self, numbers: Sequence[int]) -> list[str]:
        """As `id_of` for each, with the masks and the digits worked out together."""
        if not numbers or max(numbers) > _MASK:  # Those have more digits.
            return list(map(self.id_of, numbers))
        signatures = np.frombuffer(b"".join(map(self._signature, numbers)), ">u8")
        masks = signatures * np.uint64(self._mixer) >> np.uint64(24)
        words = np.column_stack(
            [signatures, (np.array(numbers, np.uint64) ^ masks) << np.uint64(24)]
        )
        tails = words.astype(">u8").view(np.uint8)[:, :_ID_BYTES].tobytes().hex(" ", _ID_BYTES)
        return (self._prefix + tails.replace(" ", " " + self._prefix)).split(" ")

    def _signature(self, number: int) -> bytes:
        signer = self._signer.copy()
        signer.update(b"%d" % number)
        return signer.digest()

    def number_of(self, pull_id: str) -> int | None:
        """The pull's number, or None if this experiment never made such an id."""
        if not isinstance(pull_id, str) or len(pull_id) > _LONGEST_ID:
            return None
        pull_id = pull_id.lower()
        if not pull_id.startswith(self._prefix):
            return None
        start = len(self._prefix)
        end = start + _SIGNATURE_DIGITS
        try:
            number = int(pull_id[end:], 16) ^ self._mask(pull_id[start:end])
        except ValueError:
            return None
        return number if self.id_of(number) == pull_id else None

    def _mask(self, signature: str) -> int:
        return int(signature, 16) * self._mixer >> 24 & _MASK


class RememberedIds(PullIds):
    """Checking a signature costs more than remembering the ids that just went out."""

    def __init__(self, experiment_id: str, key: bytes) -> None:
        super().__init__(experiment_id, key)
        self._numbers: dict[str, int] = {}

    def remember(self, numbers: Sequence[int]) -> list[str]:
        """The ids of pulls that are about to go out."""
        if len(self._numbers) >= _MOST_REMEMBERED:
            self._numbers.clear()
        ids = self.ids_of(numbers) if len(numbers) >= BULK else list(map(self.id_of, numbers))
        self._numbers.update(zip(ids, numbers, strict=True))
        return ids

    def numbers_of(self, pull_ids: Sequence[str | None]) -> list[int | None]:
        known = self._numbers
        return [(type(i) is str and known.get(i)) or self.number_of(i or "") for i in pull_ids]
