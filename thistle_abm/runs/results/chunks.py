"""Chunks of a layer as HDF5 stores them, made several times faster than HDF5 makes them.

A chunk is shuffled, which puts every number's lowest byte first, then every next byte, and so on.
It is then compressed as a zlib stream (RFC 1950).
"""

from functools import lru_cache

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

_ADLER_MODULUS = 65_521


def compressed_chunks(values: NDArray[np.float32]) -> list[bytes]:
    """A chunk for each entry along the first axis."""
    bits = values.view(np.uint32)
    shuffled = np.empty((len(bits), 4, *bits.shape[1:]), np.uint8)
    for byte in range(4):
        shuffled[:, byte] = bits >> 8 * byte if byte else bits
    return compressed(shuffled, 4, np.count_nonzero(bits) / max(bits.size, 1))


def compressed(shuffled: NDArray[np.uint8], itemsize: int, share_large: float) -> list[bytes]:
    """The same from bytes over (chunk, byte, number).

    Args:
        shuffled: The numbers' lowest bytes. Any others are 0.
        itemsize: The bytes of a whole number.
        share_large: The share of the numbers that need more than one byte.
    """
    # Level 0 takes half the time. It needs few more bytes, unless numbers are small or mostly 0.
    level = int(share_large < 1 / 8)
    if not (zeros := (itemsize - shuffled.shape[1]) * shuffled[:1, 0].size):
        return [isal_zlib.compress(chunk.data, level) for chunk in shuffled]
    return [_followed_by_zeros(chunk.data, level, zeros) for chunk in shuffled]


def _followed_by_zeros(data: memoryview, level: int, zeros: int) -> bytes:
    """Most of a chunk of counts is zeros, which need be compressed only once."""
    stream = isal_zlib.compressobj(level)
    start = stream.compress(data) + stream.flush(isal_zlib.Z_SYNC_FLUSH)
    # The checksum is a sum of the bytes, and a sum of those sums, to which each zero adds one more.
    sums, total = divmod(isal_zlib.adler32(data), 1 << 16)
    checksum = (sums + zeros * total) % _ADLER_MODULUS << 16 | total
    return start + _last_block(zeros) + checksum.to_bytes(4)


@lru_cache(maxsize=32)
def _last_block(zeros: int) -> bytes:
    return isal_zlib.compress(bytes(zeros), 1, wbits=-isal_zlib.MAX_WBITS)
