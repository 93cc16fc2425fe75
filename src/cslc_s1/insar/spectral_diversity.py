"""Enhanced spectral diversity: the azimuth timing error between two dates, from their overlaps.

An image that shows the ground late by e has the phase -2 pi f e, where f is the Doppler centroid.
The two looks at an overlap differ by about 4.5 kHz in f, and in nothing else that has a phase. So
the earlier burst's interferogram less the later one's is 2 pi (f1 - f2) times the second date's
error less the first's (Prats-Iraola and others, 2012).

That phase repeats every 1 / (f1 - f2), about 220 us. The amplitudes tell which cycle it is: their
speckle moves by the same error, and gives it tens of times less precisely but without wrapping.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.insar.overlaps import STEP_S, OverlapSample

_CELLS_A_STRETCH = 64  # about a kilometre of an overlap
_SIGNIFICANCE = 3.5  # noise passes this test once in exp(12), or 200,000, stretches
_MOST_COHERENCE = 0.9  # a cell's weight grows no further
_STRETCH_FLOOR_S = 1e-6  # so that no small place outweighs the rest, however coherent it is
_OUTLIER_DEVIATIONS = 3.0
_MOST_DEVIATION_S = 10e-6  # 0.3 rad: such a measurement would do as much harm as good
_DEVIATIONS_A_MAD = 1.4826
_CANDIDATES = 512

_AGREEMENT_S = 10e-6  # 7 cm along the track
_LEAST_AGREEING = 2 / 3  # of the coherent stretches
_MOST_HARMED = 0.1  # of them, whose steps the offset would enlarge

_LEAST_LOG_ODDS = 10.0  # of a cycle against the next: noise errs so at most once in 250,000 pairs
_MOST_MISS_CYCLES = 1 / 3  # between the amplitudes' value and the phase's
_MOST_DIFFERENCE_S = 1e-3  # a third of the resolution, well within the reach of the amplitudes' fit


class NoDifference(Enum):
    """Why two dates give no timing difference."""

    INCOHERENT = auto()
    DISAGREEMENT = auto()  # between the stretches, so no one timing error explains them
    UNKNOWN_CYCLE = auto()


@dataclass(frozen=True, slots=True, kw_only=True)
class TimingDifference:
    """The second date's timing error less the first's. Its phase repeats every `period_s`."""

    seconds: float
    deviation_s: float
    period_s: float

    def nearest(self, expected_s: float) -> float:
        """Return the value with the same phase that is nearest to an expected one."""
        return self.seconds + self.period_s * round((expected_s - self.seconds) / self.period_s)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class _Stretch:
    """What a coherent stretch of an overlap tells."""

    by_phase: TimingDifference  # but for whole periods
    sums: FloatArray  # [cell, ...], as `_amplitude_sums` gives them


def measure_difference(
    overlaps: Iterable[tuple[OverlapSample, OverlapSample]],
) -> TimingDifference | NoDifference:
    """Return the timing difference of two dates, or why there is none.

    Each stretch of an overlap gives a value of its own. Water gives none, and a few that differ
    from the rest, as on a glacier, are left out.
    """
    stretches = [stretch for first, second in overlaps for stretch in _stretches(first, second)]
    if not stretches:
        return NoDifference.INCOHERENT
    values_s, deviations_s, periods_s = np.array(
        [(s.by_phase.seconds, s.by_phase.deviation_s, s.by_phase.period_s) for s in stretches]
    ).T
    variances = deviations_s**2 + _STRETCH_FLOOR_S**2
    weights, noise_s = 1 / variances, _OUTLIER_DEVIATIONS * np.sqrt(variances)
    # The periods differ between swaths, so their values agree only in the right cycle.
    rough_s, _ = _by_amplitude(stretches)
    values_s = rough_s + _wrapped(values_s - rough_s, periods_s)
    centre_s = _circular_median(values_s, periods_s, weights)
    residuals_s = _wrapped(values_s - centre_s, periods_s)
    if _disagree(_wrapped(values_s, periods_s), residuals_s, np.maximum(noise_s, _AGREEMENT_S)):
        return NoDifference.DISAGREEMENT

    spread_s = _DEVIATIONS_A_MAD * _median(abs(residuals_s), weights)
    kept = abs(residuals_s) <= np.maximum(noise_s, _OUTLIER_DEVIATIONS * spread_s)
    shares = weights * kept / weights[kept].sum()
    mean_s = shares @ residuals_s
    from_noise = shares**2 @ deviations_s**2
    from_scatter = shares**2 @ (residuals_s - mean_s) ** 2
    found = TimingDifference(
        seconds=float(centre_s + mean_s),
        deviation_s=math.sqrt(max(from_noise, from_scatter)),
        period_s=float(shares @ periods_s),
    )
    if found.deviation_s > _MOST_DEVIATION_S:
        return NoDifference.INCOHERENT
    if not _is_right_cycle(found, *_by_amplitude([stretches[n] for n in np.flatnonzero(kept)])):
        return NoDifference.UNKNOWN_CYCLE
    return found


def _disagree(before_s: FloatArray, after_s: FloatArray, tolerances_s: FloatArray) -> bool:
    """Return whether an offset fits too few stretches, or makes too many of them worse.

    The two sides of a fault move opposite ways, so to mend the one is to harm the other.
    """
    agreeing = abs(after_s) <= tolerances_s
    harmed = abs(after_s) > abs(before_s) + tolerances_s
    return bool(agreeing.mean() < _LEAST_AGREEING or harmed.mean() > _MOST_HARMED)


def _is_right_cycle(found: TimingDifference, rough_s: float, rough_deviation_s: float) -> bool:
    """Return whether the amplitudes' value confirms a difference, and rules out its neighbours."""
    miss_s = abs(found.seconds - rough_s)
    log_odds = ((found.period_s - miss_s) ** 2 - miss_s**2) / (2 * rough_deviation_s**2)
    return (
        abs(found.seconds) <= _MOST_DIFFERENCE_S
        and miss_s <= _MOST_MISS_CYCLES * found.period_s
        and log_odds >= _LEAST_LOG_ODDS
    )


def _stretches(first: OverlapSample, second: OverlapSample) -> Iterator[_Stretch]:
    """Yield the stretches of an overlap whose phase stands above the noise."""
    _, ours, theirs = np.intersect1d(first.cells, second.cells, True, return_indices=True)
    if first.epsg != second.epsg or not ours.size:
        return
    order = np.argsort(ours)
    ours, theirs = ours[order], theirs[order]
    pixels = _pixels(first, ours), _pixels(second, theirs)
    # Each look is averaged before the two are compared, which keeps weak coherence usable.
    forwards, backwards = np.mean(pixels[0] * pixels[1].conj(), axis=-1)
    cells = forwards * backwards.conj()
    amplitudes = abs(pixels[0]), abs(pixels[1])
    sums = np.stack(
        [
            _amplitude_sums(first, ours, amplitudes[0], amplitudes[1]),
            _amplitude_sums(second, theirs, amplitudes[1], amplitudes[0]),
        ],
        axis=1,
    )
    # A cell's size is its coherence squared. This makes it its phase's inverse variance.
    weighted = cells / (1 - np.minimum(abs(cells), _MOST_COHERENCE**2))
    for part in np.array_split(np.arange(len(cells)), max(len(cells) // _CELLS_A_STRETCH, 1)):
        total = weighted[part].sum()
        if abs(total) > _SIGNIFICANCE * np.linalg.norm(weighted[part]):
            deviation_rad = np.linalg.norm((weighted[part] * total.conj()).imag) / abs(total) ** 2
            period_s = 1 / float(first.separation_hz[ours[part]].mean())
            by_phase = TimingDifference(
                seconds=float(np.angle(total)) / math.tau * period_s,
                deviation_s=float(deviation_rad) / math.tau * period_s,
                period_s=period_s,
            )
            # A weight for each cell would favour those whose noise happens to match unmoved.
            yield _Stretch(by_phase=by_phase, sums=sums[part] * abs(cells[part].mean()))


def _amplitude_sums(sample: OverlapSample, cells: Array, own: Array, other: Array) -> FloatArray:
    """Return each cell's normal equations for the fit: other = a * own + b * own's change.

    The fit is of intensities, since only for those does lost coherence leave b / a as it is. The
    result is [cell, equation, factor of a or b or right-hand side], and zero without changes.
    """
    if sample.changes is None:
        return np.zeros((len(cells), 2, 3))
    later = own + sample.changes[:, cells]
    terms = np.stack([own**2, later**2 - own**2, other**2], axis=-2)
    terms -= terms.mean(axis=-1, keepdims=True)
    return (terms[..., :2, :] @ terms.swapaxes(-1, -2)).sum(axis=0, dtype=float)


def _by_amplitude(stretches: Sequence[_Stretch]) -> tuple[float, float]:
    """Return the timing difference by which the speckle has moved, and its deviation.

    Each date's amplitudes are fitted with the other's, and b / a is the number of steps between
    them. One date's changes are enough, so a sample that has none still serves.
    """
    values_s, errors_s = [], []
    of_first, of_second = np.concatenate([stretch.sums for stretch in stretches]).swapaxes(0, 1)
    for sums, step_s in (of_first, -STEP_S), (of_second, STEP_S):
        inverse = np.linalg.pinv(sums[..., :2].sum(axis=0))
        a, b = fit = inverse @ sums[..., 2].sum(axis=0)
        if a > 0:
            values_s.append(step_s * b / a)
            # What each cell adds to the error of a and b, and through those to the value's.
            of_fit = (sums[..., 2] - sums[..., :2] @ fit) @ inverse
            errors_s.append(step_s * of_fit @ [-b / a**2, 1 / a])
    if not values_s:
        return 0.0, math.inf
    deviation_s = float(np.linalg.norm(np.mean(errors_s, axis=0)))
    return float(np.mean(values_s)), max(deviation_s, _STRETCH_FLOOR_S)


def _pixels(sample: OverlapSample, cells: Array) -> Array:
    return np.ascontiguousarray(sample.looks[:, cells], np.float32).view(np.complex64)


def _circular_median(values: FloatArray, periods: FloatArray, weights: FloatArray) -> float:
    """Return the value from which the others lie least far, each the nearer way round."""
    candidates = np.sort(values)[:: len(values) // _CANDIDATES + 1]
    distances = abs(_wrapped(values - candidates[:, None], periods))
    return float(candidates[np.argmin(distances @ weights)])


def _median(values: FloatArray, weights: FloatArray) -> float:
    order = np.argsort(values)  # NumPy 1 has no weighted quantile
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def _wrapped(values: FloatArray, periods: FloatArray) -> FloatArray:
    return values - periods * np.round(values / periods)
