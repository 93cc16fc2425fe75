"""The bursts of a simulated slice: their timing on ESA's burst cycle, and their radar settings."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.sentinel1.burst import Acquisition, Band, Burst, RangePolynomial
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.simulation.flight import PERIOD_S, TRACKS, Flight
from cslc_s1.simulation.spec import SceneSpec

LINES = 1500
_PREAMBLE_S, BEAM_CYCLE_S = 2.299849, 2.758273
_LINE_INTERVAL_S = 2.0555563e-3
_SAMPLING_RATE_HZ = 64_345_238.12571428
_FREQUENCY_HZ = 5_405_000_454.33435
_FIRST_ECHO_S = 1.03  # after the first line's zero-Doppler time
_SWATH_OVERLAP = 0.04
_TRACK_ONE_ORBIT = {"S1A": 73, "S1B": 27, "S1C": 172, "S1D": 42}


@dataclass(frozen=True, slots=True)
class _Beam:
    """The usual settings of a swath."""

    echo_in_cycle_s: float
    steering_deg_s: float
    chirp_rate_hz_s: float
    pri_s: float
    rank: int
    range_bandwidth_hz: float
    azimuth_bandwidth_hz: float
    azimuth_window: float


_BEAMS = {
    1: _Beam(0.01, 1.590369, 1.078230e12, 582.3674e-6, 9, 56.50e6, 327.0, 0.70),
    2: _Beam(0.84, 0.979863, 7.792817e11, 688.8821e-6, 8, 48.30e6, 313.0, 0.75),
    3: _Beam(1.92, 1.397441, 8.014509e11, 593.1832e-6, 10, 42.79e6, 314.0, 0.75),
}


def plan_bursts(spec: SceneSpec, flight: Flight, folder: Path) -> dict[BurstId, Burst]:
    """Return every burst of the SAFE in its first polarization, by swath and then time."""
    orbit = flight.orbit()
    height_m = float(spec.terrain(np.array(spec.lon_deg), np.array(spec.lat_deg)))
    place = LineOfSight.of(orbit, spec.lon_deg, spec.lat_deg, height_m, flight.overhead_s)
    mid_in_cycle_s = _BEAMS[2].echo_in_cycle_s - _FIRST_ECHO_S + LINES / 2 * _LINE_INTERVAL_S
    first_cycle = round((float(place.time_s) - _PREAMBLE_S - mid_in_cycle_s) / BEAM_CYCLE_S)
    width_m = spec.samples * SPEED_OF_LIGHT_M_S / 2 / _SAMPLING_RATE_HZ
    acquisition = _acquisition(spec, flight, _PREAMBLE_S + first_cycle * BEAM_CYCLE_S, folder)

    bursts = {}
    for swath in _BEAMS if spec.annotates_every_swath else sorted({2, *spec.swaths}):
        beam = _BEAMS[swath]
        mid_range_m = float(place.range_m) + (swath - 2) * (1 - _SWATH_OVERLAP) * width_m
        for index in range(spec.bursts):
            cycle_s = _PREAMBLE_S + (first_cycle + index) * BEAM_CYCLE_S
            number = first_cycle + index + 1
            burst = Burst(
                acquisition=acquisition,
                annotation_member="",
                swath=swath,
                polarization=spec.polarizations[0],
                index=index,
                annotated_number=None,
                ascending=spec.ascending,
                start=flight.utc(cycle_s + beam.echo_in_cycle_s - _FIRST_ECHO_S),
                first_echo_s=_FIRST_ECHO_S,
                shape=(LINES, spec.samples),
                valid=Window(20, LINES - 18, 24, spec.samples - 16),
                line_interval_s=_LINE_INTERVAL_S,
                near_range_m=mid_range_m - width_m / 2,
                range_sampling_rate_hz=_SAMPLING_RATE_HZ,
                iw2_mid_range_m=float(place.range_m) - width_m / spec.samples / 2,
                radar_frequency_hz=_FREQUENCY_HZ,
                steering_rate_rad_s=np.radians(beam.steering_deg_s),
                chirp_rate_hz_s=beam.chirp_rate_hz_s,
                pri_s=beam.pri_s,
                rank=beam.rank,
                range_band=_hamming(beam.range_bandwidth_hz, 0.75),
                azimuth_band=_hamming(beam.azimuth_bandwidth_hz, beam.azimuth_window),
                fm_rates=(),
                doppler_centroids=(),
                orbit=orbit,
                terrain_heights_m=(height_m,) * 21,
            ).with_orbit(orbit)
            track = 1 + int(cycle_s // PERIOD_S) % TRACKS
            bursts[BurstId(track, number, swath)] = _focused(burst, height_m - 400)
    return bursts


def _hamming(bandwidth_hz: float, coefficient: float) -> Band:
    return Band(bandwidth_hz=bandwidth_hz, window="Hamming", window_coefficient=coefficient)


def _acquisition(spec: SceneSpec, flight: Flight, start_s: float, folder: Path) -> Acquisition:
    orbits = int(start_s // PERIOD_S)
    absolute_orbit = _TRACK_ONE_ORBIT[spec.platform] + TRACKS * (20 + spec.cycle) + orbits
    start, stop = flight.utc(start_s), flight.utc(start_s + spec.bursts * BEAM_CYCLE_S + 1)
    kind = ("S" if len(spec.polarizations) == 1 else "D") + spec.polarizations[0][0]
    times = f"{start:%Y%m%dT%H%M%S}_{stop:%Y%m%dT%H%M%S}"
    name = f"{spec.platform}_IW_SLC__1S{kind}_{times}_{absolute_orbit:06d}_000001_0000"
    return Acquisition(
        path=folder / f"{name}.SAFE",
        name=name,
        platform=spec.platform,
        ipf_version="3.31",
        polarizations=spec.polarizations,
        absolute_orbit=absolute_orbit,
        track=1 + orbits,
        ascending_node=flight.utc(orbits * PERIOD_S),
        aux_ins_generation=datetime(2026, 6, 1) if spec.complete else None,
    )


def _focused(burst: Burst, height_m: float) -> Burst:
    """Return a burst with the FM rate of one height, wrong for others as a real product's is."""
    range_m = burst.range_m(np.linspace(0, burst.shape[1], 9))
    place = (*ground_point(burst.orbit, burst.mid_time_s, range_m, height_m), height_m)
    speed_squared = LineOfSight.at(
        burst.orbit, burst.mid_time_s, range_m, place
    ).effective_speed_squared_m2_s2
    origin_s = 2 * burst.near_range_m / SPEED_OF_LIGHT_M_S
    fitted = np.polyfit(
        2 * range_m / SPEED_OF_LIGHT_M_S - origin_s,
        -2 * speed_squared / burst.wavelength_m / range_m,
        2,
    )
    fm_rate = RangePolynomial(
        time_s=burst.mid_time_s, origin_s=origin_s, coefficients=tuple(fitted[::-1].tolist())
    )
    centroid = replace(fm_rate, origin_s=origin_s - 3e-4, coefficients=(-12.0, 6e4, -4e7))
    return replace(burst, fm_rates=(fm_rate,), doppler_centroids=(centroid,))
