"""Print the seconds of one small run with a changed parameter, as in a calibration's inner loop.

It uses whichever `thistle_abm` is on the path, so that two releases can be compared.
"""

import inspect
import logging
import sys
import time
from statistics import median

import thistle_abm as thistle

logging.disable()
SETTINGS = {"grid": (21, 21), "years": 5, "replicates": 1}
if "grain" in inspect.signature(thistle.run).parameters:  # Release 0.1.0 has only "cell".
    SETTINGS["grain"] = sys.argv[1]

timings = []
for seed in range(41):
    began = time.perf_counter()
    values = {"establishment": 0.03 + seed / 10_000}
    assert len(thistle.run("nodding-thistle", set=values, seed=seed, **SETTINGS).census) == 24
    timings.append(time.perf_counter() - began)
print(median(timings[1:]))  # The first one imports and compiles.
