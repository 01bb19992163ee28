"""Our compressed chunks, against Python's own zlib, which verifies their checksums."""

import zlib

import numpy as np
import pytest

from thistle_abm.runs.results.chunks import compressed, compressed_chunks


@pytest.mark.parametrize("length", [1, 2, 4, 8])
@pytest.mark.parametrize("numbers", [1, 1000, 200_000])
@pytest.mark.parametrize("share_large", [0, 1])
def test_upper_bytes_that_are_left_out_come_back_as_zeros(length, numbers, share_large):
    lowest = np.random.default_rng(numbers).integers(256, size=(3, length, numbers), dtype=np.uint8)
    lowest[0], lowest[1] = 0, 255
    for own, chunk in zip(lowest, compressed(lowest, 8, share_large), strict=True):
        assert zlib.decompress(chunk) == own.tobytes() + bytes((8 - length) * numbers)


def test_floats_are_shuffled_byte_by_byte():
    values = np.random.default_rng(0).normal(size=(2, 50)).astype("<f4")
    for own, chunk in zip(values, compressed_chunks(values), strict=True):
        assert zlib.decompress(chunk) == b"".join(own.tobytes()[byte::4] for byte in range(4))
