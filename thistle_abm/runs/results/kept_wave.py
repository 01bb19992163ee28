"""A sampled c* in run.json. The report works it out, and playback then need not."""

import math
from dataclasses import asdict

from projection import WaveSpeed
from thistle_abm.errors import InputError, check_number
from thistle_abm.files.checksums import checksums_for
from thistle_abm.files.writing import write_json
from thistle_abm.runs.results.folder import RECORD, read_record
from thistle_abm.runs.results.stored import Results

_KEY = "sampled_wave_speed"


def keep_wave(results: Results, wave: WaveSpeed | None) -> None:
    """Add c* to the run's record, if it was sampled. An exact one takes no time to find again."""
    if not (wave and wave.interval and math.isfinite(wave.steepness)):
        return
    path = results.folder / RECORD
    # A record without a checksum is an earlier release's, and vouches for its folder as it stands.
    if any(checksum.matches(path) for checksum in checksums_for(path)):
        kept = {_KEY: asdict(wave) | {"interval": list(wave.interval)}}
        write_json(path, read_record(results.folder) | kept)
        results.record |= kept


def kept_wave(results: Results) -> WaveSpeed | None:
    """The c* of `keep_wave`, or None if the record has none."""
    kept, place = results.record.get(_KEY), f"{results.folder / RECORD}: {_KEY}"
    if kept is None:
        return None
    try:
        speed, steepness, draws, repeats = (
            check_number(f"{place}.{name}", kept[name], 0, 1e300)
            for name in ("speed", "steepness", "draws", "repeats")
        )
        low, high = (
            check_number(f"{place}.interval", end, -1e300, 1e300) for end in kept["interval"]
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{place}: is damaged. Delete it, and c* is worked out again.") from None
    return WaveSpeed(speed, steepness, "sampled", int(draws), int(repeats), (low, high))
