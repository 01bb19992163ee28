"""From a weather record, as it was downloaded, to the wind rose of a model's kernels."""

from thistle_abm.readers.wind.kernels import turned, with_wind
from thistle_abm.readers.wind.record import WindRecord
from thistle_abm.readers.wind.table import WindTable

__all__ = ["WindRecord", "WindTable", "turned", "with_wind"]
