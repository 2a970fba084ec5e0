"""How loud a sound seems, after ITU-R BS.1770: weighted by pitch, and with its pauses left out."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.float32]
"""A row for each channel, from −1 to 1."""

_BLOCKS_A_SECOND = 10
_OFFSET = -0.691
_SILENCE = 10 ** ((-70 - _OFFSET) / 10)


def loudness_of(pieces: Iterable[Levels], sample_rate: int) -> float:
    """In LUFS. The sound comes in pieces of some seconds, so a long one takes little memory."""
    powers = np.concatenate([[], *(_block_powers(piece, sample_rate) for piece in pieces)])
    if len(powers) >= 4:
        powers = np.convolve(powers, np.full(4, 0.25), "valid")
    if not len(heard := powers[np.isfinite(powers) & (powers > _SILENCE)]):
        return -math.inf
    return _OFFSET + 10 * math.log10(heard[heard > heard.mean() / 10].mean())


def _block_powers(levels: Levels, sample_rate: int) -> NDArray[np.float64]:
    channels, length = levels.shape
    if not (block := min(length, sample_rate // _BLOCKS_A_SECOND)):
        return np.zeros(0)
    blocks = levels[:, : length - length % block].reshape(channels, -1, block)
    with np.errstate(all="ignore"):  # A file of floats may hold anything.
        spectra = np.fft.rfft(blocks)
        powers = ((spectra.real**2 + spectra.imag**2) * _weights(block, sample_rate)).sum((0, 2))
    # A browser plays one channel through both speakers.
    return np.asarray(powers * (2 if channels == 1 else 1), np.float64)


@lru_cache(maxsize=32)
def _weights(block: int, sample_rate: int) -> Levels:
    """The K curve, which lifts the treble by 4 dB and cuts the deepest bass, for each pitch."""
    pitches = 1j * np.fft.rfftfreq(block, 1 / sample_rate)
    high, low, lift = pitches / 1682, pitches / 38.1, 10 ** (4 / 20)
    shelf = (lift * high**2 + math.sqrt(2 * lift) * high + 1) / (high**2 + math.sqrt(2) * high + 1)
    gain = np.abs(shelf * low**2 / (low + 1) ** 2)
    return np.asarray(2 * (gain / block) ** 2, np.float32)
