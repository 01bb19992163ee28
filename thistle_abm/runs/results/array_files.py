"""Files of named arrays, for a run's work in progress. Only the release that wrote one reads it.

A run saves one each year, and NumPy's .npz would take several times as long. A file has a line of
JSON that lists the arrays, then the bytes of each, and then a checksum of all that.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from isal.isal_zlib import crc32

from thistle_abm.runs.results.folder import saving_work

_ALIGNED = 8  # Each array begins at a multiple of so many bytes.
_CHECKSUM_BYTES = 4


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Keep arrays of numbers, all or nothing."""
    held = {name: np.asarray(values, order="C") for name, values in arrays.items()}
    listing = json.dumps([(name, each.dtype.str, each.shape) for name, each in held.items()])
    parts = [np.frombuffer(f"{listing}\n".encode(), np.uint8), *held.values()]
    checksum = 0
    with saving_work(path) as scratch, scratch.open("wb") as file:
        for part in parts:
            for data in (part.reshape(-1).view(np.uint8).data, bytes(-part.nbytes % _ALIGNED)):
                file.write(data)
                checksum = crc32(data, checksum)
        file.write(checksum.to_bytes(_CHECKSUM_BYTES))


def read_arrays(path: Path) -> dict[str, Any] | None:
    """What `save_arrays` kept, or None if the file is missing or a power cut has damaged it."""
    try:
        with path.open("rb") as file:
            content = np.empty(path.stat().st_size, np.uint8)
            file.readinto(content.data)
            body, checksum = content[:-_CHECKSUM_BYTES], bytes(content[-_CHECKSUM_BYTES:])
            if not body.size or crc32(body.data) != int.from_bytes(checksum):
                return None
            file.seek(0)
            listing = file.readline()
    except FileNotFoundError:
        return None
    arrays, end = {}, len(listing)
    for name, kind, shape in json.loads(listing):
        start = end + -end % _ALIGNED
        arrays[name] = np.ndarray(shape, kind, body, start)
        end = start + arrays[name].nbytes
    return arrays
