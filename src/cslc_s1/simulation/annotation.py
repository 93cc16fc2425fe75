"""The XML of a simulated SAFE: the elements that processors read, under ESA's names."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.geometry.ellipsoid import length, to_earth_fixed
from cslc_s1.geometry.zero_doppler import LineOfSight, ground_point
from cslc_s1.sentinel1.burst import Band, Burst, RangePolynomial

Content = dict[str, Any]
MANIFEST_NAMESPACES = {
    "safe": "http://www.esa.int/safe/sentinel-1.0",
    "s1": "http://www.esa.int/safe/sentinel-1.0/sentinel-1",
    "s1sarl1": "http://www.esa.int/safe/sentinel-1.0/sentinel-1/sar/level-1",
}


def manifest(bursts: Sequence[Burst], last_track: int) -> Content:
    """Return the content of the manifest of a SAFE that holds these bursts."""
    acquisition = bursts[0].acquisition
    last_orbit = acquisition.absolute_orbit
    if last_track != acquisition.track:  # the slice crosses the ascending node
        last_orbit += 1

    def span(start: int, stop: int) -> list[Content]:
        return [{"@type": "start", "#": start}, {"@type": "stop", "#": stop}]

    software = {"@name": "Simulated IPF", "@version": acquisition.ipf_version.zfill(6)}
    mode = {"safe:extension": {"s1sarl1:instrumentMode": {"s1sarl1:mode": "IW"}}}
    node = {"s1:orbitProperties": {"s1:ascendingNodeTime": acquisition.ascending_node}}
    processing: Content = {"safe:facility": {"safe:software": software}}
    if generation := acquisition.aux_ins_generation:
        name = f"{acquisition.platform}_AUX_INS_V20140101T000000_G{generation:%Y%m%dT%H%M%S}.SAFE"
        processing = {**processing, "safe:resource": {"@name": name, "@role": "AUX_INS"}}
    sections = {
        "safe:processing": processing,
        "safe:platform": {"safe:number": acquisition.platform[-1], "safe:instrument": mode},
        "safe:orbitReference": {
            "safe:orbitNumber": span(acquisition.absolute_orbit, last_orbit),
            "safe:relativeOrbitNumber": span(acquisition.track, last_track),
            "safe:extension": node,
        },
        "s1sarl1:standAloneProductInformation": {
            "s1sarl1:transmitterReceiverPolarisation": list(acquisition.polarizations),
            "s1sarl1:productType": "SLC",
        },
    }
    objects = [{"metadataWrap": {"xmlData": {tag: part}}} for tag, part in sections.items()]
    return {"metadataSection": {"metadataObject": objects}}


def product(swath: Sequence[Burst]) -> Content:
    """Return the main annotation of the bursts of one swath and polarization."""
    first = swath[0]
    downlink = {
        "pri": first.pri_s,
        "rank": first.rank,
        "txPulseRampRate": first.chirp_rate_hz_s,
        "instrumentConfigId": 7,
    }
    processing = {
        "rangeProcessing": _band(first.range_band),
        "azimuthProcessing": _band(first.azimuth_band),
    }
    return {
        "adsHeader": _header(swath),
        "generalAnnotation": {
            "productInformation": {
                "pass": "Ascending" if first.ascending else "Descending",
                "rangeSamplingRate": first.range_sampling_rate_hz,
                "radarFrequency": first.radar_frequency_hz,
                "azimuthSteeringRate": np.degrees(first.steering_rate_rad_s),
            },
            "downlinkInformationList": xml_list(
                "downlinkInformation", [{"prf": 1 / first.pri_s, "downlinkValues": downlink}]
            ),
            "orbitList": xml_list("orbit", _state_vectors(swath[len(swath) // 2])),
            "azimuthFmRateList": xml_list(
                "azimuthFmRate",
                _records(swath, [b.fm_rate for b in swath], "azimuthFmRatePolynomial"),
            ),
        },
        "imageAnnotation": {
            "imageInformation": {
                "productFirstLineUtcTime": first.start,
                "productLastLineUtcTime": swath[-1].stop,
                "ascendingNodeTime": first.acquisition.ascending_node,
                "slantRangeTime": 2 * first.near_range_m / SPEED_OF_LIGHT_M_S,
                "azimuthTimeInterval": first.line_interval_s,
                "azimuthPixelSpacing": 13.9,
                "numberOfSamples": first.shape[1],
                "numberOfLines": len(swath) * first.shape[0],
            },
            "processingInformation": {
                "swathProcParamsList": xml_list("swathProcParams", [processing])
            },
        },
        "dopplerCentroid": {
            "dcEstimateList": xml_list(
                "dcEstimate",
                _records(swath, [b.doppler_centroid for b in swath], "dataDcPolynomial"),
            )
        },
        "antennaPattern": {
            "antennaPatternList": xml_list("antennaPattern", list(map(_antenna, swath)))
        },
        "swathTiming": {
            "linesPerBurst": first.shape[0],
            "samplesPerBurst": first.shape[1],
            "burstList": xml_list("burst", [_timing(burst) for burst in swath]),
        },
        "geolocationGrid": {
            "geolocationGridPointList": xml_list("geolocationGridPoint", _grid(swath))
        },
    }


def calibration(swath: Sequence[Burst]) -> Content:
    """Return the calibration annotation of one swath and polarization."""
    across = _across(swath[0]) / swath[0].shape[1]
    constant = np.full_like(across, 237)
    tables = {"sigmaNought": 310 - 20 * across, "betaNought": constant}
    tables |= {"gamma": 280 - 30 * across, "dn": constant}
    vectors = xml_list("calibrationVector", _vectors(swath, tables))
    return {"adsHeader": _header(swath), "calibrationVectorList": vectors}


def noise(swath: Sequence[Burst]) -> Content:
    """Return the thermal noise annotation of one swath and polarization."""
    lines, samples = swath[0].shape
    in_range = {"noiseRangeLut": 200 + 300 * (_across(swath[0]) / samples - 0.5) ** 2}
    line = np.arange(0, len(swath) * lines, 10)
    in_azimuth = {
        "swath": f"IW{swath[0].swath}",
        "firstAzimuthLine": 0,
        "firstRangeSample": 0,
        "lastAzimuthLine": len(swath) * lines - 1,
        "lastRangeSample": samples - 1,
        "line": line,
        "noiseAzimuthLut": 1 + 0.6 * (line % lines / lines - 0.5) ** 2,
    }
    return {
        "adsHeader": _header(swath),
        "noiseRangeVectorList": xml_list("noiseRangeVector", _vectors(swath, in_range)),
        "noiseAzimuthVectorList": xml_list("noiseAzimuthVector", [in_azimuth]),
    }


def write_xml(path: Path, tag: str, content: Any, namespaces: dict[str, str] | None = None) -> None:
    """Write nested content as an XML file.

    A list repeats its element, a key `@name` is an attribute, and `#` is the element's text.
    """
    root = etree.Element(tag, nsmap=namespaces)
    _fill(root, content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
    )


def xml_list(tag: str, items: list[Any]) -> dict[str, Any]:
    """Return the content of one of ESA's list elements."""
    return {"@count": len(items), tag: items}


def _header(swath: Sequence[Burst]) -> Content:
    first = swath[0]
    return {
        "missionId": first.acquisition.platform,
        "productType": "SLC",
        "polarisation": first.polarization,
        "mode": "IW",
        "swath": f"IW{first.swath}",
        "startTime": first.start,
        "stopTime": swath[-1].stop,
        "absoluteOrbitNumber": first.acquisition.absolute_orbit,
    }


def _band(band: Band) -> Content:
    return {
        "windowType": band.window,
        "windowCoefficient": band.window_coefficient,
        "processingBandwidth": band.bandwidth_hz,
        "numberOfLooks": 1,
    }


def _state_vectors(burst: Burst) -> list[Content]:
    orbit = burst.orbit
    return [
        {
            "time": burst.utc(time_s),
            "frame": "Earth Fixed",
            "position": dict(zip("xyz", position_m, strict=True)),
            "velocity": dict(zip("xyz", velocity, strict=True)),
        }
        for time_s, position_m, velocity in zip(
            orbit.times_s, orbit.positions_m, orbit.velocities_m_s, strict=True
        )
    ]


def _records(
    swath: Sequence[Burst], polynomials: Sequence[RangePolynomial], tag: str
) -> list[Content]:
    """Return one estimate at mid-burst and, as in a real product, one more beyond each end."""
    records = [
        (burst.utc(record.time_s), record) for burst, record in zip(swath, polynomials, strict=True)
    ]
    before, after = swath[0].utc(-1.2), swath[-1].utc(swath[-1].duration_s + 1.2)
    return [
        {"azimuthTime": time, "t0": record.origin_s, tag: np.array(record.coefficients)}
        for time, record in [(before, polynomials[0]), *records, (after, polynomials[-1])]
    ]


def _timing(burst: Burst) -> Content:
    line = np.arange(burst.shape[0])
    has_data = (line >= burst.valid.top) & (line < burst.valid.bottom)
    return {
        "azimuthTime": burst.start,
        "azimuthAnxTime": (burst.start - burst.acquisition.ascending_node).total_seconds(),
        "sensingTime": burst.utc(burst.first_echo_s),
        "firstValidSample": np.where(has_data, burst.valid.left, -1),
        "lastValidSample": np.where(has_data, burst.valid.right - 1, -1),
    }


def _antenna(burst: Burst) -> Content:
    """Return a flat antenna pattern."""
    range_m, height_m = burst.range_m(_across(burst)), burst.terrain_heights_m[0]
    place = (*ground_point(burst.orbit, 0.0, range_m, height_m), height_m)
    incidence = np.arccos(LineOfSight.at(burst.orbit, 0.0, range_m, place).cos_incidence)
    shrinking = length(to_earth_fixed(*place)) / length(burst.orbit.position_m(0.0))
    return {
        "azimuthTime": burst.start,
        "slantRangeTime": 2 * range_m / SPEED_OF_LIGHT_M_S,
        "elevationAngle": np.degrees(np.arcsin(shrinking * np.sin(incidence))),
        "elevationPattern": np.tile([1.0, 0.0], len(range_m)),
        "incidenceAngle": np.degrees(incidence),
    }


def _across(burst: Burst) -> Any:
    """Return the samples at which the annotation's tables have their nodes."""
    return np.linspace(0, burst.shape[1] - 1, 21).round().astype(int)


def _rows(swath: Sequence[Burst]) -> list[tuple[Burst, float, int]]:
    """Return the burst, time and file line of each burst's first line, and of the last line."""
    lines = swath[0].shape[0]
    last = swath[-1], swath[-1].duration_s, len(swath) * lines - 1
    return [*((burst, 0.0, burst.index * lines) for burst in swath), last]


def _vectors(swath: Sequence[Burst], tables: Content) -> list[Content]:
    return [
        {"azimuthTime": burst.utc(time_s), "line": line, "pixel": _across(burst), **tables}
        for burst, time_s, line in _rows(swath)
    ]


def _grid(swath: Sequence[Burst]) -> list[Content]:
    points = []
    for burst, time_s, line in _rows(swath):
        samples, height_m = _across(burst), burst.terrain_heights_m[0]
        lons, lats = ground_point(burst.orbit, time_s, burst.range_m(samples), height_m)
        points += [
            {
                "azimuthTime": burst.utc(time_s),
                "slantRangeTime": 2 * float(burst.range_m(sample)) / SPEED_OF_LIGHT_M_S,
                "line": line,
                "pixel": sample,
                "latitude": lat_deg,
                "longitude": lon_deg,
                "height": height_m,
            }
            for sample, lon_deg, lat_deg in zip(samples, lons, lats, strict=True)
        ]
    return points


def _fill(element: Any, content: Any) -> None:
    if isinstance(content, np.ndarray):
        element.set("count", str(content.size))
    if not isinstance(content, dict):
        element.text = _text(content)
        return
    for key, value in content.items():
        if key == "#":
            element.text = _text(value)
        elif key.startswith("@"):
            element.set(key[1:], _text(value))
        else:
            prefix, _, name = key.rpartition(":")
            tag = f"{{{element.nsmap[prefix]}}}{name}" if prefix else name
            for item in value if isinstance(value, list) else [value]:
                _fill(etree.SubElement(element, tag), item)


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, np.ndarray):
        return " ".join(map(str, value.tolist()))
    return str(value)
