"""The annotation of one swath and polarization, as bursts.

s1reader does this job too, but takes over a second to import, and needs an orbit file, ESA's file
name and IW2 in the same polarization. The tests hold our values to its.
"""

import functools
import logging
import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.io.xml import LEAP, XmlNode
from cslc_s1.sentinel1.burst import Acquisition, Band, Burst, RangePolynomial
from cslc_s1.sentinel1.state_vectors import Clock, without_leap, without_outlier

PRODUCT = "generalAnnotation/productInformation"
DOWNLINK = "generalAnnotation/downlinkInformationList/downlinkInformation/downlinkValues"
IMAGE = "imageAnnotation/imageInformation"
_PROCESSING = "imageAnnotation/processingInformation/swathProcParamsList/swathProcParams"
_FM_RATES = "generalAnnotation/azimuthFmRateList/azimuthFmRate"
_CENTROIDS = "dopplerCentroid/dcEstimateList/dcEstimate"
_POOR_FIT = "dataDcRmsErrorAboveThreshold"
_TERRAIN_POINTS = 21
_FARTHEST_VECTOR_S = 60.0
_SWATHS = {"IW1": 1, "IW2": 2, "IW3": 3}
# Far wider than any IW product needs; beyond them the geometry has no solution.
_PLAUSIBLE = {
    "slantRangeTime": (4.9e-3, 1e-2),
    "azimuthTimeInterval": (1e-4, 1e-2),
    "rangeSamplingRate": (1e6, 1e9),
    "radarFrequency": (1e9, 2e10),
    "linesPerBurst": (1, 2e4),
    "samplesPerBurst": (1, 1e5),
    "numberOfLines": (1, 1e7),
    "numberOfSamples": (1, 1e5),
    "height": (-1e4, 2e4),
    "azimuthSteeringRate": (0.1, 10),
    "txPulseRampRate": (1e10, 1e14),
    "pri": (1e-4, 1e-2),
    "rank": (1, 50),
    "processingBandwidth": (10, 1e9),
    "windowCoefficient": (0, 10),
    "t0": (1e-3, 1e-2),
}
_FM_RATES_HZ_S, _CENTROIDS_HZ = (-1e4, -500.0), (-5e3, 5e3)
_MOST_PIXELS = 2 * 10**8  # a burst has 40 million
_MOST_RECORDS = 1000  # bursts of a swath, and records of each kind; a slice has about ten
_FARTHEST_RECORD_S = 30.0  # from a burst's middle: one slice
# From a swath's mid range to IW2's. Real products keep within 230 m, or 5 mm of bistatic shift.
_TO_IW2_MID_RANGE_M = {1: 50_940.0, 2: 0.0, 3: -54_520.0}

_log = logging.getLogger(__name__)


def mid_range_m(root: XmlNode) -> float:
    """Return the slant range of the middle of the swath (ATBD eq. 9)."""
    half_swath = (_count(root, "samplesPerBurst") - 1) / 2
    half_swath_s = half_swath / setting(root, f"{PRODUCT}/rangeSamplingRate")
    return (setting(root, f"{IMAGE}/slantRangeTime") + half_swath_s) * SPEED_OF_LIGHT_M_S / 2


@functools.lru_cache(maxsize=2)  # each burst of a date reads the same
def read_swath(
    root: XmlNode, member: str, acquisition: Acquisition, iw2_mid_range_m: float | None
) -> tuple[Burst, ...]:
    """Return every burst of a swath's annotation that has valid pixels.

    Without `iw2_mid_range_m`, it is derived from the swath's own mid range.
    """
    derived = iw2_mid_range_m is None and _swath(root) != 2
    if iw2_mid_range_m is None:
        iw2_mid_range_m = mid_range_m(root) + _TO_IW2_MID_RANGE_M[_swath(root)]
    shape = _count(root, "linesPerBurst"), _count(root, "samplesPerBurst")
    if math.prod(shape) > _MOST_PIXELS:
        raise root.invalid(f"its bursts are {shape[0]} x {shape[1]} pixels")
    product, downlink = root.one(PRODUCT), root.one(DOWNLINK)
    orbit, clock, fm_rates, centroids = read_records(root, root.time("adsHeader/startTime"))
    terrain, window_lead_s = _terrain_rows(root, clock), _window_lead_s(root)

    bursts = []
    for index, node in enumerate(_records(root, "swathTiming/burstList/burst")):
        start = node.time("azimuthTime")
        start_s = clock.seconds(start)
        valid = _valid_window(node, shape[0]) & Window.whole(shape)
        if valid.empty:
            continue
        if LEAP in node.text("azimuthTime"):
            _log.warning(
                "%s: the burst of %s starts within a leap second, a time that no product can "
                "record, and is left out.",
                *(root.source, node.text("azimuthTime")),
            )
            continue
        _check_times(node, orbit)
        first_echo_s = replace(clock, epoch=start).seconds(node.time("sensingTime"))
        burst = Burst(
            acquisition=acquisition,
            annotation_member=member,
            swath=_swath(root),
            polarization=root.text("adsHeader/polarisation"),
            index=index,
            annotated_number=node.integer("burstId") if node.has("burstId") else None,
            ascending=product.text("pass").lower() == "ascending",
            start=start,
            first_echo_s=first_echo_s - (LEAP in node.text("sensingTime") and bool(clock.leap)),
            shape=shape,
            valid=valid,
            line_interval_s=setting(root, f"{IMAGE}/azimuthTimeInterval"),
            near_range_m=setting(root, f"{IMAGE}/slantRangeTime") * SPEED_OF_LIGHT_M_S / 2,
            range_sampling_rate_hz=setting(product, "rangeSamplingRate"),
            iw2_mid_range_m=iw2_mid_range_m,
            iw2_mid_range_derived=derived,
            window_lead_s=window_lead_s,
            radar_frequency_hz=setting(product, "radarFrequency"),
            steering_rate_rad_s=math.radians(setting(product, "azimuthSteeringRate")),
            chirp_rate_hz_s=setting(downlink, "txPulseRampRate"),
            pri_s=setting(downlink, "pri"),
            rank=round(setting(downlink, "rank")),
            range_band=_band(root.one(f"{_PROCESSING}/rangeProcessing")),
            azimuth_band=_band(root.one(f"{_PROCESSING}/azimuthProcessing")),
            fm_rates=_counted_from(start_s, fm_rates),
            doppler_centroids=_counted_from(start_s, centroids),
            orbit=orbit,
            terrain_heights_m=min(terrain, key=lambda row: abs(row[0] - start_s))[1],
        )
        on_its_utc = replace(orbit, epoch=start - timedelta(seconds=start_s))
        bursts.append(burst.with_orbit(on_its_utc))
    _check_polynomials(root, "FM-rate", [(b, b.fm_rate) for b in bursts], _FM_RATES_HZ_S)
    _check_polynomials(root, "Doppler", [(b, b.doppler_centroid) for b in bursts], _CENTROIDS_HZ)
    return tuple(bursts)


def read_records(
    root: XmlNode, epoch: datetime
) -> tuple[Orbit, Clock, list[RangePolynomial], list[RangePolynomial]]:
    """Return any mode's orbit, clock, and FM-rate and Doppler records, timed from `epoch`."""
    orbit, clock = _orbit(root, epoch)
    fm_rates = _polynomials(root, _FM_RATES, "azimuthFmRatePolynomial", clock)
    return orbit, clock, fm_rates, _polynomials(root, _CENTROIDS, "dataDcPolynomial", clock)


def _window_lead_s(root: XmlNode) -> float | None:
    openings_s = [node.number() for node in root.all(f"{DOWNLINK}/swstList/swst/value")]
    if not openings_s:
        return None
    pulses_s = setting(root, f"{DOWNLINK}/rank") * setting(root, f"{DOWNLINK}/pri")
    return setting(root, f"{IMAGE}/slantRangeTime") - pulses_s - min(openings_s)


def _records(root: XmlNode, path: str) -> list[XmlNode]:
    if len(records := root.all(path)) > _MOST_RECORDS:
        raise root.invalid(f"it has more than {_MOST_RECORDS} of {path}")
    return records


def _check_polynomials(
    root: XmlNode,
    kind: str,
    nearest: list[tuple[Burst, RangePolynomial]],
    limits: tuple[float, float],
) -> None:
    """Refuse a burst's nearest record if it is impossible or a slice away."""
    for burst, record in nearest:
        gap_s = abs(record.time_s - burst.mid_time_s)
        if gap_s > _FARTHEST_RECORD_S:
            raise root.invalid(f"its nearest {kind} record is {gap_s:.0f} s from a burst")
        with np.errstate(all="ignore"):
            values = record(burst.range_m(np.array([0, 0.5, 1]) * burst.shape[1]))
        if not (record.coefficients and limits[0] <= values.min() <= values.max() <= limits[1]):
            raise root.invalid(f"its {kind} record for {burst.start:%T} is empty or impossible")


def _swath(root: XmlNode) -> int:
    if (name := root.text("adsHeader/swath")) not in _SWATHS:
        raise root.invalid(f"its swath is {name[:40]!r}")
    return _SWATHS[name]


def _count(root: XmlNode, name: str) -> int:
    return round(setting(root, f"swathTiming/{name}"))


def setting(node: XmlNode, path: str) -> float:
    """Return the number at a path, and refuse one that no product can have."""
    name, value = path.rpartition("/")[2], node.number(path)
    if not _PLAUSIBLE[name][0] <= value <= _PLAUSIBLE[name][1]:
        raise node.invalid(f"its {name} is {value:g}")
    return value


def _check_times(burst: XmlNode, orbit: Orbit) -> None:
    for name in ("azimuthTime", "sensingTime"):
        time_s = (burst.time(name) - orbit.epoch).total_seconds()
        if np.abs(orbit.times_s - time_s).min() > _FARTHEST_VECTOR_S:
            raise burst.invalid(f"no state vector is near a burst's {name}, {burst.text(name)}")


def _orbit(root: XmlNode, epoch: datetime) -> tuple[Orbit, Clock]:
    """Return the annotated orbit, less one damaged state vector, and the clock of its times."""
    nodes, states, unread = root.all("generalAnnotation/orbitList/orbit"), {}, 0
    for node in nodes:
        try:
            states[node.time("time")] = _state(node)
        except InputError:
            if (unread := unread + 1) > 1:
                raise
    times = sorted(states)
    try:
        stamped = Orbit(
            epoch=epoch,
            times_s=np.array([(time - epoch).total_seconds() for time in times]),
            positions_m=np.array([states[time][0] for time in times]),
            velocities_m_s=np.array([states[time][1] for time in times]),
            kind="ANNOTATION",
        )
    except ValueError as error:
        raise root.invalid(str(error)) from error
    orbit = without_outlier(without_leap(stamped, epoch))
    if unread or len(orbit.times_s) < len(times):
        _log.warning("%s has a damaged state vector, which is left out.", root.source)
    return orbit, Clock.of(stamped)


def _state(node: XmlNode) -> FloatArray:
    """Return a state vector's position and velocity."""
    state = np.array([[node.number(f"{v}/{x}") for x in "xyz"] for v in ("position", "velocity")])
    if not _in_low_orbit(*state):
        raise node.invalid("its state vectors are not those of a low orbit")
    return state


def _in_low_orbit(position_m: FloatArray, velocity_m_s: FloatArray) -> bool:
    return 6.9e6 < math.hypot(*position_m) < 7.2e6 and 7.3e3 < math.hypot(*velocity_m_s) < 7.9e3


def _polynomials(root: XmlNode, path: str, field: str, clock: Clock) -> list[RangePolynomial]:
    root.one(path)
    return [
        RangePolynomial(
            time_s=clock.seconds(node.time("azimuthTime")),
            origin_s=setting(node, "t0"),
            # Before IPF 2.43, each coefficient of the FM rate had an element of its own.
            coefficients=tuple(
                node.numbers(field).tolist()
                if node.has(field)
                else (node.number(f"c{power}") for power in range(3))
            ),
            unreliable=node.has(_POOR_FIT) and node.text(_POOR_FIT).lower() in ("true", "1"),
        )
        for node in _records(root, path)
    ]


def _counted_from(start_s: float, records: list[RangePolynomial]) -> tuple[RangePolynomial, ...]:
    return tuple(replace(record, time_s=round(record.time_s - start_s, 6)) for record in records)


def _valid_window(burst: XmlNode, line_count: int) -> Window:
    """Return the rectangle that is valid on every line with data; other lines are marked -1."""
    first, last = burst.integers("firstValidSample"), burst.integers("lastValidSample")
    if not len(first) == len(last) == line_count:
        raise burst.invalid("its lists of first and last valid samples do not have one a line")
    lines = np.flatnonzero(first >= 0)
    if not lines.size:
        return Window(0, 0, 0, 0)
    left, right = int(first[lines].max()), int(last[lines].min()) + 1
    return Window(int(lines[0]), int(lines[-1]) + 1, left, right)


def _band(node: XmlNode) -> Band:
    return Band(
        bandwidth_hz=setting(node, "processingBandwidth"),
        window=node.text("windowType"),
        window_coefficient=setting(node, "windowCoefficient"),
    )


def _terrain_rows(root: XmlNode, clock: Clock) -> list[tuple[float, tuple[float, ...]]]:
    """Return the time and heights of each row of the geolocation grid; sea level without one."""
    rows: dict[int, list[XmlNode]] = {}
    for point in root.all("geolocationGrid/geolocationGridPointList/geolocationGridPoint"):
        rows.setdefault(point.integer("line"), []).append(point)

    def heights_m(points: list[XmlNode]) -> tuple[float, ...]:
        given_m = [setting(point, "height") for point in points]
        places = np.linspace(0, len(points) - 1, _TERRAIN_POINTS)
        return tuple(np.interp(places, np.arange(len(points)), given_m).tolist())

    return [
        (clock.seconds(points[0].time("azimuthTime")), heights_m(points))
        for points in rows.values()
    ] or [(0.0, (0.0,) * _TERRAIN_POINTS)]
