"""One burst of one polarization, as its annotation describes it.

Times named `_s` count from the burst's first line. Ranges are one-way metres.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.ellipsoid import length, unwrap_longitude
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import ground_point

_ORBIT_MARGIN_S = 60.0


@dataclass(frozen=True, slots=True, kw_only=True)
class RangePolynomial:
    """An annotated polynomial in two-way range time less `origin_s`, lowest power first."""

    time_s: float
    origin_s: float
    coefficients: tuple[float, ...]
    unreliable: bool = False  # ESA flags its fit's RMS error as above the threshold

    def __call__(self, range_m: Floats) -> FloatArray:
        """Return the polynomial's value at a one-way slant range."""
        offset_s = 2 * np.asarray(range_m) / SPEED_OF_LIGHT_M_S - self.origin_s
        return np.polyval(self.coefficients[::-1], offset_s)


@dataclass(frozen=True, slots=True, kw_only=True)
class Band:
    """The processed spectrum along one axis of the image."""

    bandwidth_hz: float
    window: str  # "Hamming" in every IW product
    window_coefficient: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Acquisition:
    """The identity, processor version and orbit numbers that the bursts of one SAFE share."""

    path: Path  # the folder or the zip
    name: str  # without .SAFE
    platform: str  # "S1A"
    ipf_version: str  # "3.52"
    polarizations: tuple[str, ...]  # as acquired; the SAFE may hold fewer
    absolute_orbit: int  # at the start
    track: int  # at the start, as the manifest has it
    ascending_node: datetime  # as annotated: it may be seconds off, or an orbit old
    processed: datetime | None = None  # when ESA's processor made it, if the manifest says
    aux_ins_generation: datetime | None = None  # of the instrument's file that the processor used


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    """Timing, radar settings and orbit of a burst. Plain data, so it can be sent to a worker."""

    acquisition: Acquisition
    annotation_member: str  # path inside the SAFE
    swath: int  # 1, 2 or 3
    polarization: str
    index: int  # within the swath, from 0
    annotated_number: int | None  # ESA's burst number, from IPF 3.40 on
    ascending: bool

    start: datetime  # zero-Doppler time of the first line, UTC
    first_echo_s: float  # the annotation's sensingTime
    shape: tuple[int, int]  # lines, samples
    valid: Window
    line_interval_s: float
    near_range_m: float
    range_sampling_rate_hz: float
    iw2_mid_range_m: float
    iw2_mid_range_derived: bool = False  # from this swath's, since the SAFE has no IW2 annotation
    # From the earliest opening of the sampling window to the first sample, if that is annotated.
    window_lead_s: float | None = None

    radar_frequency_hz: float
    steering_rate_rad_s: float
    chirp_rate_hz_s: float
    pri_s: float
    rank: int
    range_band: Band
    azimuth_band: Band
    fm_rates: tuple[RangePolynomial, ...]  # every record of the swath, Hz/s
    doppler_centroids: tuple[RangePolynomial, ...]  # likewise, Hz

    orbit: Orbit  # the annotation's, until `with_orbit`; its epoch is `start`
    orbit_distance_m: float = 0.0  # of an orbit file's from the annotation's, at mid-burst
    terrain_heights_m: tuple[float, ...]  # as annotated, evenly from near range to far

    def with_orbit(self, orbit: Orbit) -> Self:
        """Return the same burst on another orbit, cut to its time and counted from its start."""
        span_s = -_ORBIT_MARGIN_S, self.duration_s + _ORBIT_MARGIN_S
        orbit, distance_m = orbit.around(self.start, *span_s), 0.0
        if self.orbit.kind == "ANNOTATION" and orbit.kind != "ANNOTATION":
            ours_m, theirs_m = (each.position_m(self.mid_time_s) for each in (self.orbit, orbit))
            distance_m = float(length(ours_m - theirs_m))
        return replace(self, orbit=orbit, orbit_distance_m=distance_m)

    def utc(self, time_s: float) -> datetime:
        """Return the UTC time that lies some seconds after the first line."""
        return self.start + timedelta(seconds=float(time_s))

    def time_s(self, line: Floats) -> FloatArray:
        """Return the azimuth time of a fractional line."""
        return np.asarray(line) * self.line_interval_s

    def range_m(self, sample: Floats) -> FloatArray:
        """Return the slant range of a fractional sample."""
        return self.near_range_m + np.asarray(sample) * self.range_spacing_m

    def line(self, time_s: Floats) -> FloatArray:
        """Return the fractional line at an azimuth time (ATBD eq. 5)."""
        return np.asarray(time_s) / self.line_interval_s

    def sample(self, range_m: Floats) -> FloatArray:
        """Return the fractional sample at a slant range (ATBD eq. 6)."""
        return (np.asarray(range_m) - self.near_range_m) / self.range_spacing_m

    @property
    def swath_name(self) -> str:
        """The swath as ESA names it, such as "IW2"."""
        return f"IW{self.swath}"

    @property
    def duration_s(self) -> float:
        """The time from the first line to the last."""
        return (self.shape[0] - 1) * self.line_interval_s

    @property
    def stop(self) -> datetime:
        """The zero-Doppler time of the last line, in UTC."""
        return self.utc(self.duration_s)

    @property
    def mid_time_s(self) -> float:
        """The azimuth time of the middle line."""
        return self.duration_s / 2

    @property
    def mid_range_m(self) -> float:
        """The slant range of the middle sample."""
        return float(self.range_m((self.shape[1] - 1) / 2))

    @property
    def range_spacing_m(self) -> float:
        """The slant range from one sample to the next."""
        return SPEED_OF_LIGHT_M_S / 2 / self.range_sampling_rate_hz

    @property
    def wavelength_m(self) -> float:
        """The wavelength of the radar's carrier."""
        return SPEED_OF_LIGHT_M_S / self.radar_frequency_hz

    @property
    def fm_rate(self) -> RangePolynomial:
        """The azimuth FM rate, Hz/s, that focused this burst: the record nearest its middle."""
        return min(self.fm_rates, key=lambda record: abs(record.time_s - self.mid_time_s))

    @property
    def doppler_centroid(self) -> RangePolynomial:
        """The Doppler centroid without steering, Hz: the record nearest the burst's middle."""
        return min(self.doppler_centroids, key=lambda record: abs(record.time_s - self.mid_time_s))

    @property
    def steering_doppler_rate_hz_s(self) -> float:
        """The rate at which antenna steering changes the echoes' Doppler centroid (ATBD eq. 25)."""
        speed_m_s = float(length(self.orbit.velocity_m_s(self.mid_time_s)))
        return 2 * speed_m_s * self.steering_rate_rad_s / self.wavelength_m

    def outline(self) -> tuple[FloatArray, FloatArray]:
        """Return longitudes and latitudes around the valid pixels, on the annotated terrain.

        The ring is not closed. Across the antimeridian, longitudes run on past 180 degrees.
        """
        heights_m = np.array(self.terrain_heights_m)
        samples = np.linspace(self.valid.left, self.valid.right - 1, len(heights_m))
        lines = np.repeat([self.valid.top, self.valid.bottom - 1.0], len(heights_m))
        lon_deg, lat_deg = ground_point(
            self.orbit,
            self.time_s(lines),
            self.range_m(np.r_[samples, samples[::-1]]),
            np.r_[heights_m, heights_m[::-1]],
        )
        if np.ptp(lon_deg) > 180:
            lon_deg = unwrap_longitude(lon_deg, self.centre()[0])
        return lon_deg, lat_deg

    def centre(self) -> tuple[float, float]:
        """Return the longitude and latitude of the middle pixel, on the annotated terrain."""
        return self._centre

    @cached_property
    def _centre(self) -> tuple[float, float]:
        height_m = float(np.mean(self.terrain_heights_m))
        lon_deg, lat_deg = ground_point(self.orbit, self.mid_time_s, self.mid_range_m, height_m)
        return float(lon_deg), float(lat_deg)
