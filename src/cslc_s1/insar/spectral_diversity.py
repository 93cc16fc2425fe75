"""Enhanced spectral diversity: the azimuth timing error between two dates, from their overlaps.

An image that shows the ground late by e has the phase -2 pi f e, where f is the Doppler centroid.
The two looks at an overlap differ by about 4.5 kHz in f, and in nothing else that has a phase. So
the earlier burst's interferogram less the later one's is 2 pi (f1 - f2) times the second date's
error less the first's (Prats-Iraola and others, 2012).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.insar.overlaps import OverlapSample

_CELLS_A_BLOCK = 64  # about a kilometre of an overlap
_SIGNIFICANCE = 3.5  # noise passes this test once in exp(12), or 200,000, blocks
_MOST_COHERENCE = 0.9  # a cell's weight grows no further
_BLOCK_FLOOR_S = 1e-6  # so that no small place outweighs the rest, however coherent it is
_OUTLIER_DEVIATIONS = 3.0
_MOST_DEVIATION_S = 10e-6  # 0.3 rad: such a measurement would do as much harm as good
_DEVIATIONS_A_MAD = 1.4826
_CANDIDATES = 512


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingDifference:
    """The second date's timing error less the first's, but for whole multiples of `period_s`."""

    seconds: float
    deviation_s: float
    period_s: float

    def nearest(self, expected_s: float) -> float:
        """Return the value that it may stand for which is nearest to an expected one."""
        return self.seconds + self.period_s * round((expected_s - self.seconds) / self.period_s)


def measure_difference(
    overlaps: Iterable[tuple[OverlapSample, OverlapSample]],
) -> TimingDifference | None:
    """Return the timing difference of two dates, or None if too little of them is coherent.

    Each stretch of an overlap gives a value of its own. Water gives none, and those that differ
    from most, as on moving ground, are left out.
    """
    found = np.array([block for first, second in overlaps for block in _blocks(first, second)])
    if not found.size:
        return None
    phase_rad, deviation_rad, separation_hz = found.T
    period_s = 1 / separation_hz
    values_s, deviations_s = phase_rad / math.tau * period_s, deviation_rad / math.tau * period_s
    variances = deviations_s**2 + _BLOCK_FLOOR_S**2
    weights = 1 / variances
    centre_s = _circular_median(values_s, period_s, weights)
    residuals_s = _wrapped(values_s - centre_s, period_s)
    spread_s = _DEVIATIONS_A_MAD * _median(abs(residuals_s), weights)
    kept = abs(residuals_s) <= _OUTLIER_DEVIATIONS * np.maximum(np.sqrt(variances), spread_s)
    shares = weights * kept / weights[kept].sum()
    mean_s = shares @ residuals_s
    from_noise = shares**2 @ deviations_s**2
    from_scatter = shares**2 @ (residuals_s - mean_s) ** 2
    if (deviation_s := math.sqrt(max(from_noise, from_scatter))) > _MOST_DEVIATION_S:
        return None
    mean_period_s = shares @ period_s
    return TimingDifference(
        seconds=float(_wrapped(centre_s + mean_s, mean_period_s)),
        deviation_s=deviation_s,
        period_s=float(mean_period_s),
    )


def _blocks(first: OverlapSample, second: OverlapSample) -> list[FloatArray]:
    """Return the phase, its deviation and the looks' separation, for each coherent stretch."""
    _, ours, theirs = np.intersect1d(first.cells, second.cells, True, return_indices=True)
    if first.epsg != second.epsg or not ours.size:
        return []
    order = np.argsort(ours)
    ours, theirs = ours[order], theirs[order]
    # Each look is averaged before the two are compared, which keeps weak coherence usable.
    forwards, backwards = np.mean(_pixels(first, ours) * _pixels(second, theirs).conj(), axis=-1)
    cells = forwards * backwards.conj()
    # A cell's size is its coherence squared. This makes it its phase's inverse variance.
    cells /= 1 - np.minimum(abs(cells), _MOST_COHERENCE**2)
    count, blocks = max(len(cells) // _CELLS_A_BLOCK, 1), []
    separations_hz = np.array_split(first.separation_hz[ours], count)
    for block, separation_hz in zip(np.array_split(cells, count), separations_hz, strict=True):
        total = block.sum()
        if abs(total) > _SIGNIFICANCE * np.linalg.norm(block):
            deviation_rad = np.linalg.norm((block * total.conj()).imag) / abs(total) ** 2
            blocks.append(np.array([np.angle(total), deviation_rad, separation_hz.mean()], float))
    return blocks


def _pixels(sample: OverlapSample, cells: Array) -> Array:
    return np.ascontiguousarray(sample.looks[:, cells], np.float32).view(np.complex64)


def _circular_median(values: FloatArray, periods: FloatArray, weights: FloatArray) -> float:
    """Return the value from which the others lie least far, each the nearer way round.

    The periods differ between swaths, so the values may agree only a period further on.
    """
    candidates = np.sort(np.r_[values - periods, values, values + periods])
    candidates = candidates[:: len(candidates) // _CANDIDATES + 1]
    distances = abs(_wrapped(values - candidates[:, None], periods))
    return float(candidates[np.argmin(distances @ weights)])


def _median(values: FloatArray, weights: FloatArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _wrapped(values: FloatArray, periods: FloatArray) -> FloatArray:
    return values - periods * np.round(values / periods)
