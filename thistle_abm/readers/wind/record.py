"""What is kept of a wind record once it has been read."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class WindRecord:
    """The wind of a season, and how its file was understood.

    Attributes:
        path: The file, or the pattern that names several.
        hours: The number of rows that were used, calms included.
        mean_speed: Over time, in m/s, calms included, before any weighting for seed release.
        from_degrees: The true bearing that the mean wind vector comes from. None without one.
        calm_share: The share of the time with no wind, from 0 to 1.
        height: Of the anemometer, in metres.
        rose: Rows of (degrees that the wind comes from, m/s, weight). The weight is in proportion
            to the seeds released.
        reading: Sentences that say how the file was understood.
        height_assumed: Whether neither the user nor the file gave the height.
        release_weighted: Whether more seeds leave in strong wind, so that weights are not times.
    """

    path: Path
    hours: int
    mean_speed: float
    from_degrees: float | None
    calm_share: float
    height: float
    rose: tuple[tuple[float, float, float], ...]
    reading: tuple[str, ...]
    height_assumed: bool = False
    release_weighted: bool = False
