"""Where COMPASS's tables differ from the papers: what `convention: compass` puts in their place.

An interferogram needs both dates shifted alike more than it needs either shifted rightly, so these
follow COMPASS 0.5 even where we hold it to be wrong. Its bistatic and static troposphere terms are
the papers'. As everywhere, image time = geometric time + shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.burst import Burst, RangePolynomial
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.doppler import doppler_shift_m
from cslc_s1.corrections.fm_rate import fm_mismatch_shift_s, true_fm_rate_hz_s
from cslc_s1.corrections.ionosphere import vertical_delay_m
from cslc_s1.geometry import Sighting
from cslc_s1.tec import TecMaps


@dataclass(frozen=True, slots=True, kw_only=True)
class TableEnd:
    """The last node of COMPASS's tables. It corrects no pixel that lies beyond."""

    time_s: float
    range_m: float

    @classmethod
    def of(cls, burst: Burst, time_step_s: float, range_step_m: float) -> Self:
        """It counts the whole steps in the burst as nodes, so it stops one to two steps short."""
        rows = max(int(burst.shape[0] * burst.line_interval_s / time_step_s), 2)
        columns = max(int(burst.shape[1] * burst.range_spacing_m / range_step_m), 2)
        return cls(
            time_s=(rows - 1) * time_step_s,
            range_m=burst.near_range_m + (columns - 1) * range_step_m,
        )


def compass_doppler_shift_m(doppler_hz: FloatArray, *, chirp_rate_hz_s: float) -> FloatArray:
    """The opposite of ours.

    ATBD eq. 7 goes from image to geometry, and COMPASS adds it to the geometric range as it stands.
    """
    return -doppler_shift_m(doppler_hz, chirp_rate_hz_s=chirp_rate_hz_s)


def compass_fm_mismatch_shift_s(burst: Burst, sighting: Sighting, end: TableEnd) -> FloatArray:
    """The opposite of ours, from polynomials that change along the burst.

    COMPASS negates ATBD eq. 13 along with the bistatic term, though only that one goes from image
    to geometry. It takes the middle of its table for the middle of the burst.
    """
    rate_hz_s, centroid_hz = _annotated(burst, sighting.time_s, sighting.range_m)
    mid_time_s, mid_range_m = end.time_s / 2, (burst.near_range_m + end.range_m) / 2
    mid_rate_hz_s, mid_centroid_hz = _annotated(burst, mid_time_s, mid_range_m)
    reference_s = centroid_hz / rate_hz_s - mid_centroid_hz / mid_rate_hz_s
    steering_hz_s = burst.steering_doppler_rate_hz_s
    sweep_hz_s = rate_hz_s * steering_hz_s / (rate_hz_s - steering_hz_s)
    return -fm_mismatch_shift_s(
        centroid_hz + sweep_hz_s * (sighting.time_s - mid_time_s - reference_s),
        true_rate_hz_s=true_fm_rate_hz_s(sighting, wavelength_m=burst.wavelength_m),
        annotated_rate_hz_s=rate_hz_s,
    )


def compass_ionosphere_shift_m(
    sighting: Sighting, maps: TecMaps, when: datetime, *, frequency_hz: float
) -> FloatArray:
    """The electrons straight above the target, over the cosine of its incidence: no shell.

    The maps before and after are blended where they stand, not turned with the Sun.
    """
    weights = _linear_weights(maps.times_s, (when - maps.epoch).total_seconds())
    tec_tecu = sum(
        weight
        * maps.vertical_at(
            sighting.lon_deg, sighting.lat_deg, maps.epoch + timedelta(seconds=float(time_s))
        )
        for weight, time_s in zip(weights, maps.times_s, strict=True)
        if weight
    )
    return vertical_delay_m(tec_tecu, frequency_hz=frequency_hz) / sighting.cos_incidence


def _annotated(burst: Burst, time_s: Floats, range_m: Floats) -> tuple[FloatArray, FloatArray]:
    """FM rate and Doppler centroid. COMPASS takes the FM rate's origin for the near range."""
    origin_s = _between(burst.fm_rates, time_s)[0]
    range_time_s = origin_s + 2 * (range_m - burst.near_range_m) / SPEED_OF_LIGHT_M_S
    return (
        _evaluate(burst.fm_rates, time_s, range_time_s),
        _evaluate(burst.doppler_centroids, time_s, range_time_s),
    )


def _evaluate(
    records: Sequence[RangePolynomial], time_s: Floats, range_time_s: FloatArray
) -> FloatArray:
    origin_s, *coefficients = _between(records, time_s)
    return np.polynomial.polynomial.polyval(range_time_s - origin_s, coefficients, tensor=False)


def _between(records: Sequence[RangePolynomial], time_s: Floats) -> FloatArray:
    """Origin and coefficients, on the first axis, each linear in time between the records."""
    weights = _linear_weights(np.array([record.time_s for record in records]), time_s)
    terms = np.array([(record.origin_s, *record.coefficients) for record in records])
    return np.tensordot(terms.T, weights, 1)


def _linear_weights(nodes: FloatArray, place: Floats) -> FloatArray:
    """Each node's share, on the first axis. The first and last segments run on beyond the ends."""
    if len(nodes) == 1:
        return np.ones((1, *np.shape(place)))
    before = np.clip(np.searchsorted(nodes, place) - 1, 0, len(nodes) - 2)
    along = (place - nodes[before]) / (nodes[before + 1] - nodes[before])
    return np.array(
        [(before == i) * (1 - along) + (before == i - 1) * along for i in range(len(nodes))]
    )
