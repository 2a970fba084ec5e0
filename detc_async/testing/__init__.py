"""For your own tests: a backend that you answer by hand, and the suite for every backend."""

from ._contract import BackendContract
from ._memory import MemoryBackend

__all__ = ["BackendContract", "MemoryBackend"]
