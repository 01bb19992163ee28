"""Convolution of seed output with a kernel, free of FFT noise.

An FFT leaves round-off near 1e-16 of the peak in every cell. In a growing population that noise
founds colonies far ahead of the front, and merely zeroing it cuts off the true leading edge. So
where one FFT cannot resolve every cell, source and kernel are split into bands of like magnitude.
Within a pair of bands each true value stands clear of the round-off, which can then be removed.
Cells out of reach get exactly zero, and the rest keep their relative accuracy down to about 1e-32
of the peak.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from projection.arrays import Floats

Mapper: TypeAlias = Callable[..., Iterable[Any]]  # like `map`

_BAND_DECADES = 4
_BANDS = 9
_ROUND_OFF = 32 * float(np.finfo(np.float64).eps)  # per unit of ‖source‖₂·‖kernel‖₂
_SMALL_SPECTRUM, _MOST_SPECTRA = 8192, 32  # those kept take at most 4 MB
_STRIP = 65_536  # cells transformed at once: few enough to stay in the cache
_CLEARANCE = 1e3  # how far above round-off a value must stand to count as resolved


def fold(values: Floats, axis: int, period: int) -> Floats:
    """Add up the entries of an axis whose indices are equal modulo `period`."""
    if values.shape[axis] <= period:
        return values
    lines = np.moveaxis(values, axis, 0)
    folded = lines[:period].copy()
    for first in range(period, len(lines), period):
        lap = lines[first : first + period]
        folded[: len(lap)] += lap
    return np.ascontiguousarray(np.moveaxis(folded, 0, axis))


def _fit_kernel(kernel: Floats, axis: int, length: int, wrap: bool) -> Floats:
    """Shrink one axis of a centred kernel to the offsets that matter on a grid of `length`."""
    reach = kernel.shape[axis] // 2
    if wrap and kernel.shape[axis] > length:
        kernel = np.roll(fold(kernel, axis, length), length // 2 - reach, axis)
        return np.pad(kernel, [(0, int(a == axis and length % 2 == 0)) for a in (0, 1)])
    used = np.flatnonzero(kernel.any(axis=1 - axis))
    keep = min(length - 1, int(np.abs(used - reach).max(initial=0)))
    return np.take(kernel, np.arange(reach - keep, reach + keep + 1), axis)


def _norm(values: Floats) -> float:
    return float(np.sqrt(np.einsum("ij,ij->", values, values)))


@cache
def _fast_length(least: int) -> int:
    """The first length from `least` on with no prime factor above 5."""
    length = least
    while 30 ** length.bit_length() % length:
        length += 1
    return length


def _strips(lines: int, length: int) -> list[slice]:
    """Divide so many lines, each of `length` cells. Transforms work on up to 8 lines at once."""
    step = 8 * max(_STRIP // (8 * length), 1)
    return [slice(first, min(first + step, lines)) for first in range(0, lines, step)]


def _bands(values: Floats) -> dict[int, Floats]:
    """Split values of at most 1 by magnitude, dropping those below the last band."""
    with np.errstate(divide="ignore"):
        rank = np.floor(-np.log10(values) / _BAND_DECADES)
    members = {band: rank == band for band in range(_BANDS)}
    return {band: values * inside for band, inside in members.items() if inside.any()}


class GridConvolution:
    """One kernel, ready to spread seed output over one grid.

    Args:
        kernel: Non-negative chances over (dy, dx), of odd shape, with no offset in the middle.
        shape: The grid's (height, width) in cells.
        wrap: Whether the grid is a torus. If not, what falls outside is lost.
    """

    def __init__(self, kernel: Floats, shape: tuple[int, int], *, wrap: bool) -> None:
        if kernel.ndim != 2 or not all(length % 2 for length in kernel.shape):
            raise ValueError(f"a kernel needs two odd side lengths, not {kernel.shape}")
        if not (np.isfinite(kernel) & (kernel >= 0)).all():
            raise ValueError("a kernel's entries must be finite and not negative")
        kernel = np.where(kernel > kernel.max() * 10.0 ** (-_BANDS * _BAND_DECADES), kernel, 0)
        for axis, length in enumerate(shape):
            kernel = _fit_kernel(kernel, axis, length, wrap)
        self._shape, self._wrap = shape, wrap
        self._peak = float(kernel.max())
        self._kernel = kernel / (self._peak or 1)
        self._least = float(self._kernel.min(where=self._kernel > 0, initial=1))
        self._norm = _norm(self._kernel)
        self._padded: tuple[int, ...] = ()
        self._spectrum: Floats | None = None
        self._band_spectra: dict[int, tuple[Floats, float]] = {}
        self._small_spectra: dict[tuple[int, ...], Floats] = {}  # by shape; copies share them

    def whole(self, source: Floats) -> Floats:
        """The expected arrivals in every cell, from a non-negative source over the whole grid."""
        landed = np.zeros(self._shape)
        rows, columns = (np.flatnonzero(source.any(axis=axis)) for axis in (1, 0))
        if rows.size:
            box = source[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            window, corner = self.window(box, (int(rows[0]), int(columns[0])))
            covered = [(corner[a] + np.arange(window.shape[a])) % self._shape[a] for a in (0, 1)]
            landed[np.ix_(*covered)] = window
        return landed

    def window(
        self, source: Floats, corner: tuple[int, int], each: Mapper = map
    ) -> tuple[Floats, tuple[int, int]]:
        """Spread a box of the grid whose first cell is at `corner` = (y, x).

        `each` is called as `map` is, and may share the work between threads.

        Returns:
            The arrivals in the box that they can reach, and its corner. On a torus the box may
            run over the edge, but covers no cell twice.
        """
        first, crop, padded = [], [], []
        for axis, length in enumerate(source.shape):
            before = after = reach = self._kernel.shape[axis] // 2
            if not self._wrap:
                before = min(reach, corner[axis])
                after = min(reach, self._shape[axis] - corner[axis] - length)
            first.append(corner[axis] - before)
            crop.append(slice(reach - before, reach + length + after))
            # Long enough that what the FFT wraps round lands outside the crop.
            needed = max(length + reach + max(before, after), 2 * reach + 1)
            padded.append(_fast_length(needed))
        if tuple(padded) != self._padded:
            self._padded, self._spectrum, self._band_spectra = tuple(padded), None, {}
        landed = self._convolve(source, (crop[0], crop[1]), each)
        if self._wrap:
            landed = fold(fold(landed, 0, self._shape[0]), 1, self._shape[1])
        return landed, (first[0], first[1])

    def _along_rows(self, values: Floats, unit: float, each: Mapper) -> tuple[NDArray[Any], float]:
        """The padded transform of each row of `values` ÷ `unit`, and the norm of those values."""
        height, width = self._padded
        spectrum = np.empty((height, width // 2 + 1), np.complex128)
        spectrum[len(values) :] = 0

        def transform(rows: slice) -> float:
            padded = np.zeros((rows.stop - rows.start, width))
            np.divide(values[rows], unit, out=padded[:, : values.shape[1]])
            fft.rfft(padded, out=spectrum[rows])
            return _norm(padded) ** 2

        squares = sum(each(transform, _strips(len(values), width)))
        return np.asarray(spectrum), squares**0.5

    def _forward(self, values: Floats, each: Mapper = map) -> Floats:
        spectrum = self._along_rows(values, 1, each)[0]
        strips = [spectrum[:, part] for part in _strips(spectrum.shape[1], 2 * len(spectrum))]
        list(each(lambda strip: fft.fft(strip, axis=0, out=strip), strips))
        return spectrum

    def _back(self, spectrum: Floats, crop: tuple[slice, ...]) -> Floats:
        return np.asarray(fft.irfft2(spectrum, self._padded)[crop])

    def _kernel_spectrum(self, each: Mapper) -> Floats:
        if self._spectrum is None:
            self._spectrum = self._small_spectra.get(self._padded)
        if self._spectrum is None:
            self._spectrum = self._forward(self._kernel, each)
            if self._spectrum.size <= _SMALL_SPECTRUM and len(self._small_spectra) < _MOST_SPECTRA:
                self._small_spectra[self._padded] = self._spectrum
        return self._spectrum

    def _convolve(self, source: Floats, crop: tuple[slice, slice], each: Mapper) -> Floats:
        """Transform along the rows, then up and back along the columns, then back along the rows.

        Each step goes strip by strip, and skips the rows that are padding or are cropped.
        """
        (height, width), kernel = self._padded, self._kernel_spectrum(each)
        peak = float(source.max())
        spectrum, norm = self._along_rows(source, peak or 1, each)
        noise = _ROUND_OFF * norm * self._norm
        landed = np.empty([part.stop - part.start for part in crop])

        def along_columns(columns: slice) -> None:
            strip = fft.fft(spectrum[:, columns], axis=0)
            strip *= kernel[:, columns]
            fft.ifft(strip, axis=0, out=spectrum[:, columns])

        def back_along_rows(rows: slice) -> bool:
            """Write the arrivals, less any round-off, and say whether all are resolved."""
            strip = fft.irfft(spectrum[crop[0]][rows], width)[:, crop[1]]
            np.multiply(strip, peak * self._peak, out=landed[rows])
            if strip.min() > _CLEARANCE * noise:
                return True
            landed[rows][strip <= noise] = 0
            return False

        list(each(along_columns, _strips(kernel.shape[1], 2 * height)))
        if all(list(each(back_along_rows, _strips(len(landed), width)))):
            return landed
        faint = _CLEARANCE * noise / self._least * peak  # What so little sheds may be unresolved.
        if not ((source > 0) & (source <= faint)).any():
            return landed
        return self._convolve_by_band(source / peak, crop) * (peak * self._peak)

    def _convolve_by_band(self, source: Floats, crop: tuple[slice, ...]) -> Floats:
        def transformed(values: Floats) -> dict[int, tuple[Floats, float]]:
            return {n: (self._forward(band), _norm(band)) for n, band in _bands(values).items()}

        kernels = self._band_spectra = self._band_spectra or transformed(self._kernel)
        sources = transformed(source)
        landed = np.zeros([part.stop - part.start for part in crop])
        for depth in range(_BANDS):
            pairs = [(sources[n], kernels[depth - n]) for n in sources if depth - n in kernels]
            if pairs:
                part = self._back(np.asarray(sum(a[0] * b[0] for a, b in pairs)), crop)
                noise = _ROUND_OFF * sum(a[1] * b[1] for a, b in pairs)
                landed += np.where(part > noise, part, 0)
        return landed
