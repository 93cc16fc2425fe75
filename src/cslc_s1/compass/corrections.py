"""The correction terms of `convention: compass`, where COMPASS differs from the papers.

An interferogram needs both dates shifted alike more than it needs either shifted rightly, so these
follow COMPASS 0.5 even where we hold it to be wrong. Its bistatic and static troposphere terms are
the papers'. As everywhere, image time = geometric time + shift.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from cslc_s1.ancillary.ionex import TecMaps
from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.corrections.doppler import doppler_shift_m
from cslc_s1.corrections.fm_rate_mismatch import fm_mismatch_shift_s
from cslc_s1.corrections.ionosphere import vertical_delay_m
from cslc_s1.corrections.shifts import TERMS, Terms, at_node_height
from cslc_s1.corrections.term import Axis, LutEnd, Term
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Burst, RangePolynomial


def compass_doppler_shift_m(doppler_hz: FloatArray, *, chirp_rate_hz_s: float) -> FloatArray:
    """Return the Doppler shift in range with the opposite of our sign.

    ATBD eq. 7 goes from image to geometry, and COMPASS adds it to the geometric range as it stands.
    """
    return -doppler_shift_m(doppler_hz, chirp_rate_hz_s=chirp_rate_hz_s)


def compass_fm_mismatch_shift_s(burst: Burst, los: LineOfSight, lut_end: LutEnd) -> FloatArray:
    """Return the FM-rate shift with the opposite sign, from polynomials that vary along the burst.

    COMPASS negates ATBD eq. 13 along with the bistatic term, though only that one goes from image
    to geometry. It takes the middle of its table for the middle of the burst.
    """
    rate_hz_s, centroid_hz = _annotated(burst, los.time_s, los.range_m)
    mid_time_s, mid_range_m = lut_end.time_s / 2, (burst.near_range_m + lut_end.range_m) / 2
    mid_rate_hz_s, mid_centroid_hz = _annotated(burst, mid_time_s, mid_range_m)
    reference_s = centroid_hz / rate_hz_s - mid_centroid_hz / mid_rate_hz_s
    steering_hz_s = burst.steering_doppler_rate_hz_s
    sweep_hz_s = rate_hz_s * steering_hz_s / (rate_hz_s - steering_hz_s)
    return -fm_mismatch_shift_s(
        los,
        centroid_hz + sweep_hz_s * (los.time_s - mid_time_s - reference_s),
        fm_rate_hz_s=rate_hz_s,
        frequency_hz=burst.radar_frequency_hz,
    )


def compass_ionosphere_shift_m(
    los: LineOfSight, tec: TecMaps, when: datetime, *, frequency_hz: float
) -> FloatArray:
    """Return the delay straight above the target, over the cosine of its incidence: no shell.

    The maps before and after are blended where they stand, not turned with the Sun. COMPASS looks
    them up by the time of day alone, so past the file's last midnight it starts the day again.
    """
    if when.date() > tec.epoch.date() and (when - tec.epoch).total_seconds() >= tec.times_s[-1]:
        when -= timedelta(days=1)
    weights = _linear_weights(tec.times_s, (when - tec.epoch).total_seconds())
    tec_tecu = sum(
        weight
        * tec.vertical_at(los.lon_deg, los.lat_deg, tec.epoch + timedelta(seconds=float(time_s)))
        for weight, time_s in zip(weights, tec.times_s, strict=True)
        if weight
    )
    return vertical_delay_m(tec_tecu, frequency_hz=frequency_hz) / los.cos_incidence


def _changed(correction: str, axis: Axis, **changes: Any) -> dict[str, tuple[Term, ...]]:
    """Return a correction's terms, with changes to those along one axis."""
    terms = TERMS[correction]
    return {correction: tuple(replace(t, **changes) if t.axis == axis else t for t in terms)}


_CHANGED: Terms = {
    **TERMS,
    **_changed("doppler", "range", shift=compass_doppler_shift_m, table_sign=1),
    **_changed("fm_rate_mismatch", "azimuth", shift=compass_fm_mismatch_shift_s, table_sign=-1),
    **_changed("solid_earth_tide", "azimuth", recorded_only=True),
    **_changed("ionosphere", "range", shift=compass_ionosphere_shift_m),
}
# COMPASS evaluates every shift on the ground of its nodes.
COMPASS_TERMS = at_node_height(_CHANGED)


def _annotated(burst: Burst, time_s: Floats, range_m: Floats) -> tuple[FloatArray, FloatArray]:
    """Return the FM rate and Doppler centroid.

    COMPASS takes the FM rate's origin for near range.
    """
    origin_s = _between(burst.fm_rates, time_s)[0]
    range_time_s = origin_s + 2 * (range_m - burst.near_range_m) / SPEED_OF_LIGHT_M_S
    return (
        _evaluate(burst.fm_rates, time_s, range_time_s),
        _evaluate(burst.doppler_centroids, time_s, range_time_s),
    )


def _evaluate(
    records: Sequence[RangePolynomial], time_s: Floats, range_time_s: FloatArray
) -> FloatArray:
    """Return the value of range polynomials whose terms are interpolated in azimuth time."""
    origin_s, *coefficients = _between(records, time_s)
    return np.polynomial.polynomial.polyval(range_time_s - origin_s, coefficients, tensor=False)


def _between(records: Sequence[RangePolynomial], time_s: Floats) -> FloatArray:
    """Return origin and coefficients, on the first axis, linear in time between the records."""
    weights = _linear_weights(np.array([record.time_s for record in records]), time_s)
    terms = np.array([(record.origin_s, *record.coefficients) for record in records])
    return np.tensordot(terms.T, weights, 1)


def _linear_weights(nodes: FloatArray, place: Floats) -> FloatArray:
    """Return each node's weight, on the first axis. The end segments are extrapolated."""
    if len(nodes) == 1:
        return np.ones((1, *np.shape(place)))
    before = np.clip(np.searchsorted(nodes, place) - 1, 0, len(nodes) - 2)
    along = (place - nodes[before]) / (nodes[before + 1] - nodes[before])
    return np.array(
        [(before == i) * (1 - along) + (before == i - 1) * along for i in range(len(nodes))]
    )
