"""Each paper's model worked out a second time, with NumPy and SciPy alone.

Nothing here imports `thistle_abm` or `projection`. The tests take their expected values from these
calculations, and the reproduction page takes its sampling and rounding errors from them.
"""
