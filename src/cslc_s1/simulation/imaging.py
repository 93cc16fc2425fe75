"""The forward model: where, and with what phase, the ground appears in a burst."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pysolid
from scipy import fft

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.ellipsoid import local_axes, to_earth_fixed
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point, zero_doppler
from cslc_s1.sentinel1.burst import Band, Burst
from cslc_s1.sentinel1.tops import carrier_phase_rad, doppler_centroid_hz
from cslc_s1.simulation.ground import Site
from cslc_s1.simulation.spec import SceneSpec
from cslc_s1.simulation.timeline import BEAM_CYCLE_S

PEAK_DN, CLUTTER_DN = 24_000.0, 60.0
_CROSS_POL_GAIN = 0.3
_CHIP = 36, 60  # lines and samples on each side of a target
_STRIP_LINES = 100
_BOWL_RADIUS_M = 3000.0
# ESA's delays in two-way range and in azimuth, and the bias that the carrier lacks.
_INSTRUMENT_S = {
    "S1A": (7.4103e-10, 6.3522e-6, 0.0),
    "S1B": (-1.2855e-10, -3.5523e-5, 0.0),
    "S1C": (0.0, 0.0, -19.685e-6),
    "S1D": (0.0, 0.0, -66.299e-6),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Echo:
    """A site in one burst: its zero-Doppler geometry, and the peak that the image shows."""

    time_s: float
    range_m: float
    peak_time_s: float
    peak_range_m: float
    phase_rad: float
    focusing_rad: float  # that the wrong FM rate leaves at the peak
    to_sensor_enu: tuple[float, ...]


def echo_of(site: Site, burst: Burst, spec: SceneSpec) -> Echo:
    """Return where and with what phase a burst shows a site: ATBD section 2.2.4, run forward."""
    place = site.lon_deg, site.lat_deg, site.height_m
    seen = LineOfSight.of(burst.orbit, *place, burst.mid_time_s)
    moved_enu_m = _solid_tide_m(site, burst) + np.array([*spec.ground_shift_m, 0.0])
    moved_m = to_earth_fixed(*place) + moved_enu_m @ np.array(local_axes(*place[:2]))
    time_s, range_m = zero_doppler(burst.orbit, moved_m, burst.mid_time_s)

    doppler_hz = doppler_centroid_hz(burst, time_s, range_m)
    true_fm_rate = -2 * seen.effective_speed_squared_m2_s2 / (burst.wavelength_m * range_m)
    misfocus_s = doppler_hz / true_fm_rate - doppler_hz / burst.fm_rate(range_m)
    travel_s = (burst.iw2_mid_range_m + range_m) / SPEED_OF_LIGHT_M_S - burst.rank * burst.pri_s
    chirp_m = doppler_hz / burst.chirp_rate_hz_s * SPEED_OF_LIGHT_M_S / 2
    incidence = np.arccos(seen.cos_incidence)
    troposphere_m = 2.3 * np.exp(-site.height_m / 6000) / np.cos(incidence)
    zenith_m = 40.31e16 * spec.vertical_tecu / burst.radar_frequency_hz**2
    ionosphere_m = zenith_m / np.cos(np.arcsin(6371 / 6821 * np.sin(incidence) / (1 + zenith_m)))
    far_s, late_s, _ = _INSTRUMENT_S[spec.platform] if spec.complete else (0.0, 0.0, 0.0)
    return Echo(
        time_s=float(seen.time_s),
        range_m=float(seen.range_m),
        peak_time_s=float(time_s + misfocus_s - travel_s + spec.timing_error_s + late_s),
        peak_range_m=float(
            range_m - chirp_m + troposphere_m + ionosphere_m + far_s * SPEED_OF_LIGHT_M_S / 2
        ),
        focusing_rad=float(np.pi * doppler_hz * misfocus_s) if spec.complete else 0.0,
        # The ionosphere delays the pulse and advances its phase.
        phase_rad=float(-4 * np.pi / burst.wavelength_m * (range_m + troposphere_m - ionosphere_m)),
        to_sensor_enu=tuple(seen.to_sensor_enu.tolist()),
    )


def make_image(burst: Burst, echoes: Sequence[Echo], spec: SceneSpec) -> Array:
    """Return a burst's complex digital numbers: speckle, and a point response at each echo."""
    image = _speckle(burst, spec)
    for echo in echoes:
        line, sample = int(burst.line(echo.peak_time_s)), int(burst.sample(echo.peak_range_m))
        chip = Window(line, line + 1, sample, sample + 1).grown(*_CHIP) & Window.whole(burst.shape)
        lines, samples = np.ogrid[chip.slices]
        time_s, range_m = burst.time_s(lines), burst.range_m(samples)
        envelope = _response(burst.azimuth_band, time_s - echo.peak_time_s)
        envelope = envelope * _response(
            burst.range_band, 2 * (range_m - echo.peak_range_m) / SPEED_OF_LIGHT_M_S
        )
        phase_rad = carrier_phase_rad(burst, time_s, range_m) + echo.phase_rad + echo.focusing_rad
        phase_rad -= carrier_phase_rad(burst, echo.peak_time_s, range_m)
        image[chip.slices] *= spec.clutter
        image[chip.slices] += PEAK_DN * envelope * np.exp(1j * phase_rad)
    if spec.complete and (bias_s := _INSTRUMENT_S[spec.platform][2]):
        lines, samples = np.ogrid[Window.whole(burst.shape).slices]
        doppler_hz = doppler_centroid_hz(burst, burst.time_s(lines), burst.range_m(samples))
        image *= np.exp(2j * np.pi * doppler_hz * bias_s)
    if spec.subsidence_m:
        image *= np.exp(1j * _bowl_phase_rad(burst, spec))
    if burst.polarization[0] != burst.polarization[1]:
        image *= _CROSS_POL_GAIN
    valid = np.zeros(burst.shape, bool)
    valid[burst.valid.slices] = True
    image[~valid] = 0
    return image.round()


def _speckle(burst: Burst, spec: SceneSpec) -> Array:
    """Return speckle that is the same on every date, moved as the burst's centre moves."""
    rng = np.random.default_rng([spec.seed, burst.swath, burst.index, *burst.polarization.encode()])
    lon_deg, lat_deg = burst.centre()
    centre = Site(name="", lon_deg=lon_deg, lat_deg=lat_deg, height_m=burst.terrain_heights_m[0])
    echo = echo_of(centre, burst, spec)
    late_s, far_m = echo.peak_time_s - echo.time_s, echo.peak_range_m - echo.range_m

    added_rad = echo.phase_rad
    if burst.index:  # the delays are those of the first burst's ground, or the phase would step
        earlier_s = burst.mid_time_s - burst.index * BEAM_CYCLE_S
        lon, lat = ground_point(burst.orbit, earlier_s, burst.mid_range_m, centre.height_m)
        first = echo_of(replace(centre, lon_deg=float(lon), lat_deg=float(lat)), burst, spec)
        added_rad = first.phase_rad + 4 * np.pi / burst.wavelength_m * (
            first.range_m - echo.range_m
        )
    lines, samples = burst.shape
    scatterers = rng.standard_normal((lines, samples, 2), np.float32).view(np.complex64)[..., 0]
    if spec.coherence < 1:
        own = np.random.default_rng([spec.seed, burst.swath, burst.index, spec.cycle])
        changed = own.standard_normal((lines, samples, 2), np.float32).view(np.complex64)[..., 0]
        scatterers = spec.coherence * scatterers + (1 - spec.coherence**2) ** 0.5 * changed
    fields = np.exp(0.4 * rng.standard_normal((lines // 30 + 1, samples // 110 + 1), np.float32))
    scatterers *= fields.repeat(30, axis=0).repeat(110, axis=1)[:lines, :samples]
    spectrum = fft.fft2(scatterers, overwrite_x=True)
    spectrum *= _filter(burst.azimuth_band, lines, burst.line_interval_s, late_s)[:, None]
    step_s = 1 / burst.range_sampling_rate_hz
    spectrum *= _filter(burst.range_band, samples, step_s, 2 * far_m / SPEED_OF_LIGHT_M_S)
    image = fft.ifft2(spectrum, overwrite_x=True)
    range_m = burst.range_m(np.arange(samples, dtype=float)) - far_m
    for top in range(0, lines, _STRIP_LINES):
        time_s = burst.time_s(np.arange(top, min(top + _STRIP_LINES, lines), 1.0))[:, None] - late_s
        phase_rad = (carrier_phase_rad(burst, time_s, range_m) + added_rad) % (2 * np.pi)
        image[top : top + _STRIP_LINES] *= (
            CLUTTER_DN / np.sqrt(2) * np.exp(1j * phase_rad.astype(np.float32))
        )
    return image


def _bowl_phase_rad(burst: Burst, spec: SceneSpec) -> FloatArray:
    """Return each pixel's phase from a Gaussian bowl of subsidence, as level ground shows it."""
    place = spec.lon_deg, spec.lat_deg, burst.terrain_heights_m[0]
    middle = LineOfSight.of(burst.orbit, *place, burst.mid_time_s)
    lines, samples = np.ogrid[Window.whole(burst.shape).slices]
    along_m = (burst.time_s(lines) - middle.time_s) * middle.beam_speed_m_s
    across_m = (burst.range_m(samples) - middle.range_m) / np.sqrt(1 - middle.cos_incidence**2)
    down, across = (np.exp(-((m / _BOWL_RADIUS_M) ** 2)) for m in (along_m, across_m))
    deepest_rad = -4 * np.pi / burst.wavelength_m * spec.subsidence_m * middle.cos_incidence
    return (deepest_rad * down).astype(np.float32) * across.astype(np.float32)


def _filter(band: Band, count: int, step_s: float, delay_s: float) -> Array:
    """Return a Hamming-weighted band that keeps white noise's power, and delays it."""
    frequency_hz, alpha = fft.fftfreq(count, step_s), band.window_coefficient
    inside = abs(frequency_hz) <= band.bandwidth_hz / 2
    weight = inside * (alpha + (1 - alpha) * np.cos(2 * np.pi * frequency_hz / band.bandwidth_hz))
    weight /= np.sqrt(np.mean(weight**2))
    return (weight * np.exp(-2j * np.pi * frequency_hz * delay_s)).astype(np.complex64)


def _response(band: Band, delay_s: FloatArray) -> FloatArray:
    """Return the Fourier transform of that band, 1 at its peak."""
    cells, alpha = delay_s * band.bandwidth_hz, band.window_coefficient
    return np.sinc(cells) + (1 - alpha) / (2 * alpha) * (np.sinc(cells + 1) + np.sinc(cells - 1))


def _solid_tide_m(site: Site, burst: Burst) -> FloatArray:
    grid = {"X_FIRST": site.lon_deg, "Y_FIRST": site.lat_deg, "X_STEP": 1, "Y_STEP": -1}
    when = burst.utc(burst.mid_time_s)
    tide_m = pysolid.calc_solid_earth_tides_grid(
        when, grid | {"LENGTH": 1, "WIDTH": 1}, verbose=False
    )
    return np.ravel(tide_m)
