"""Random streams, each derived from (seed, replicate, year, purpose, chunk).

No stream depends on what another has used, so results are the same on any number of threads or
workers, and scenarios run with one seed meet the same weather.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from thistle_abm.lifecycle.cycle import LifeCycle
from thistle_abm.lifecycle.drivers import Distribution, Weather


@dataclass(frozen=True)
class Streams:
    """The streams of one year of one replicate."""

    seed: int
    replicate: int
    year: int

    def _sequence(self, purpose: str, chunk: int) -> np.random.SeedSequence:
        digest = hashlib.blake2b(purpose.encode(), digest_size=8).digest()
        words = int.from_bytes(digest[:4]), int.from_bytes(digest[4:])
        return np.random.SeedSequence(
            self.seed, spawn_key=(self.replicate, self.year, *words, chunk)
        )

    def generator(self, purpose: str, chunk: int = 0) -> np.random.Generator:
        """A NumPy generator."""
        return np.random.default_rng(self._sequence(purpose, chunk))

    def key(self, purpose: str, chunk: int = 0) -> np.uint64:
        """The key from which compiled code derives one stream for each cell."""
        return np.uint64(self._sequence(purpose, chunk).generate_state(1, np.uint64)[0])

    def weather(self, cycle: LifeCycle) -> Weather:
        """This year's value of each driver."""
        weather: Weather = {}
        for name, driver in cycle.drivers.items():
            if isinstance(driver, Distribution):
                score = self.generator(f"driver {name}").standard_normal()
                weather[name] = driver.at_score(score, cycle.conditions())
            elif driver.order == "random":
                row = self.generator("series").integers(len(driver.values))
                weather[name] = np.float64(driver.values[row])
            else:
                weather[name] = np.float64(driver.in_year(self.year))
        return weather
