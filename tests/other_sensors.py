"""Point targets in a COSAR file or a stripmap TIFF, simulated without any of the package's code.

The orbit is a circle over a turning Earth, and closest approach is found by bisection on it.
"""

import csv
import struct
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from osgeo import gdal
from pyproj import Transformer
from scipy.optimize import brentq, fsolve

LIGHT_M_S = 299_792_458.0
HALF = 48  # pixels around a target that hold its response
PEAK_DN = 20_000.0
_EARTH_FIXED = Transformer.from_crs(4979, 4978, always_xy=True)


@dataclass(frozen=True)
class Scene:
    mission: str
    mode: str
    radius_m: float
    frequency_hz: float
    near_s: float
    sampling_hz: float
    range_band_hz: float
    line_rate_hz: float
    azimuth_band_hz: float
    window: float
    doppler_hz: float = 0.0  # at the middle line
    doppler_rate_hz_s: float = 0.0
    looks_right: bool = True
    shape: tuple[int, int] = (420, 400)
    targets: tuple[int, int] = (2, 2)
    day: datetime = datetime(2021, 3, 4, 5, 6, 7)
    first_line_s: float = 0.2345674  # finer than the annotation's UTC, for TerraSAR-X
    instrument_delay_s: float = 1.2124e-6  # that the processor subtracts; the true one is this
    noise_dn: float = 0.0

    def sensor_m(self, time_s):
        angle = 0.7 + np.sqrt(3.986004418e14 / self.radius_m**3) * time_s
        tilt, turn = np.radians(97.8), 0.3 - 7.2921151467e-5 * time_s
        x, y, z = np.cos(angle), np.sin(angle) * np.cos(tilt), np.sin(angle) * np.sin(tilt)
        level = (x + 1j * y) * np.exp(1j * turn)
        return self.radius_m * np.array([level.real, level.imag, z])

    def velocity_m_s(self, time_s):
        near, far = (self.sensor_m(time_s + s) - self.sensor_m(time_s - s) for s in (0.5, 1.0))
        return (8 * near - far) / 6

    def approach(self, point_m):
        """Seconds from `day`, and metres."""
        time_s = brentq(
            lambda t: (self.sensor_m(t) - point_m) @ self.velocity_m_s(t), -60, 60, xtol=1e-11
        )
        return time_s, np.linalg.norm(self.sensor_m(time_s) - point_m)

    @cached_property
    def places(self):
        """Longitude, latitude and height of targets spread over the image."""
        rng, places = np.random.default_rng(1), []
        lon_deg, lat_deg, _ = _EARTH_FIXED.transform(*self.sensor_m(0.0), direction="INVERSE")
        for cell in np.ndindex(self.targets):
            line, sample = (np.array(cell) + 0.5) / self.targets * self.shape + rng.uniform(
                -2, 2, 2
            )
            height_m = rng.uniform(0, 900)

            def miss(place, line=line, sample=sample, height_m=height_m):
                time_s, range_m = self.approach(np.array(_EARTH_FIXED.transform(*place, height_m)))
                return (
                    (time_s - self.first_line_s) * self.line_rate_hz - line,
                    (2 * range_m / LIGHT_M_S - self.near_s) * self.sampling_hz - sample,
                )

            guess = lon_deg + (4 if self.looks_right else -4), lat_deg
            places.append((*fsolve(miss, guess, xtol=1e-7).tolist(), height_m))
        return places

    def echoes(self):
        """Each target's time from the first line, two-way range time, Doppler and FM rate."""
        for lon_deg, lat_deg, height_m in self.places:
            point_m = np.array(_EARTH_FIXED.transform(lon_deg, lat_deg, height_m))
            time_s, range_m = self.approach(point_m)
            up = np.array(_EARTH_FIXED.transform(lon_deg, lat_deg, height_m + 1)) - point_m
            cos_incidence = up @ (self.sensor_m(time_s) - point_m) / range_m
            delay_m = 2.3 * np.exp(-height_m / 6000) / cos_incidence  # ATBD eq. 22
            beside_m = [np.linalg.norm(self.sensor_m(time_s + s) - point_m) for s in (-0.1, 0.1)]
            bend_m_s2 = (sum(beside_m) - 2 * range_m) / 0.1**2
            time_s -= self.first_line_s
            from_middle_s = time_s - self.shape[0] / 2 / self.line_rate_hz
            doppler_hz = self.doppler_hz + self.doppler_rate_hz_s * from_middle_s
            fm_rate_hz_s = -2 * bend_m_s2 * self.frequency_hz / LIGHT_M_S
            yield time_s, 2 * (range_m + delay_m) / LIGHT_M_S, doppler_hz, fm_rate_hz_s

    def patch(self, line, sample, doppler_hz):
        """A target's first line and sample, and its pixels."""
        top, left = round(line) - HALF, round(sample) - HALF
        steps = np.arange(2 * HALF + 1)
        times_s, delays_s = (top + steps - line) / self.line_rate_hz, (left + steps - sample)
        cycles = doppler_hz * times_s + self.doppler_rate_hz_s * times_s**2 / 2
        along = self._response(times_s * self.azimuth_band_hz) * np.exp(2j * np.pi * cycles + 1j)
        across = self._response(delays_s / self.sampling_hz * self.range_band_hz)
        return top, left, PEAK_DN * np.outer(along, across)

    def _response(self, cells):
        side = (1 - self.window) / (2 * self.window)
        return np.sinc(cells) + side * (np.sinc(cells - 1) + np.sinc(cells + 1))

    @property
    def energy_s2(self):
        """A target's energy in squared digital numbers and square seconds, by Parseval."""
        weight = 1 + (1 - self.window) ** 2 / (2 * self.window**2)
        return PEAK_DN**2 * weight**2 / (self.azimuth_band_hz * self.range_band_hz)

    def utc(self, time_s):
        return (self.day + timedelta(seconds=time_s)).isoformat(timespec="microseconds")


TERRASAR_STRIPMAP = Scene(
    "TDX-1", "SM", 6.886e6, 9.65e9, 4.126e-3, 164.829e6, 150e6, 3684.5, 2765, 0.6, doppler_hz=40
)
SPOTLIGHT = replace(
    TERRASAR_STRIPMAP,
    mission="TSX-1",
    mode="HS",
    sampling_hz=329.658e6,
    range_band_hz=300e6,
    line_rate_hz=8200,
    azimuth_band_hz=6700,
    doppler_hz=3900,
    doppler_rate_hz_s=-8000,
)
STARING_LEFT = replace(
    SPOTLIGHT,
    mission="PAZ-1",
    mode="ST",
    line_rate_hz=42_000,
    azimuth_band_hz=38_000,
    doppler_hz=-900,
    doppler_rate_hz_s=5500,
    looks_right=False,
)
SENTINEL_STRIPMAP = Scene(
    *("S1A", "S3", 7.071e6, 5.405e9, 5.2726e-3, 66.728e6, 59.4e6, 1924.96, 1399, 0.75),
    doppler_hz=310,
    first_line_s=0.234567,
)
CAL_FACTOR, BETA_NAUGHT, RANK, CHIRP_HZ_S, FM_RATE_HZ_S = 1.1e-5, 85.0, 10, 1.345e12, -2370.0


def write_reflectors(path, places):
    with path.open("w", newline="") as file:
        rows = [
            (f"CR{i}", f"{lon:.12f}", f"{lat:.12f}", h) for i, (lon, lat, h) in enumerate(places)
        ]
        csv.writer(file).writerows([("reflector", "lon", "lat", "height_m"), *rows])
    return path


def _xml(content):
    """Of a dict whose values are text, dicts, or lists of those. A key may carry attributes."""
    if not isinstance(content, dict):
        return str(content)
    return "".join(
        f"<{key}>{_xml(each)}</{key.split()[0]}>"
        for key, value in content.items()
        for each in (value if isinstance(value, list) else [value])
    )


def _lines(shape, patches, noise_dn):
    """Each line with its number; of a long image without noise, only those with a target."""
    rng = np.random.default_rng(2)
    touched = {top + row for top, _, pixels in patches for row in range(len(pixels))}
    for line in range(shape[0]) if noise_dn or shape[0] < 2000 else sorted(touched):
        values = np.zeros(shape[1], complex)
        if noise_dn:
            values += rng.normal(0, noise_dn, 2 * shape[1]).view(complex)
        for top, left, pixels in patches:
            if 0 <= line - top < len(pixels):
                values[left : left + pixels.shape[1]] += pixels[line - top]
        yield line, values.round()


def write_cosar(path, shape, patches, noise_dn=0.0):
    """Four lines of header, then lines of big-endian pixels, each after its valid span."""
    width = (shape[1] + 2) * 4
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        size, lines = width * (shape[0] + 4), shape[0] + 4
        file.write(struct.pack(">7I4sI", size, 1, shape[1], shape[0], 1, width, lines, b"CSAR", 1))
        file.truncate(size)
        for line, values in _lines(shape, patches, noise_dn):
            file.seek(width * (line + 4))
            file.write(struct.pack(">2I", 1, shape[1]) + values.view(float).astype(">i2").tobytes())


def write_tiff(path, shape, patches, noise_dn=0.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    options = ["SPARSE_OK=YES", "BLOCKYSIZE=1"]
    driver = gdal.GetDriverByName("GTiff")
    with driver.Create(str(path), shape[1], shape[0], 1, gdal.GDT_CInt16, options) as tiff:
        for line, values in _lines(shape, patches, noise_dn):
            tiff.WriteArray(values[None], 0, line)


def write_terrasar(folder, scene, late_s=0.0):
    """An SSC product. Its processor has left only the troposphere and the instrument's delay."""
    name = f"{scene.mission.replace('-', '')}_SAR__SSC______{scene.mode}_S_SRA_{scene.day:%Y%m%d}"
    left_in_s = Scene.instrument_delay_s - scene.instrument_delay_s
    patches = [
        scene.patch(
            (time_s + late_s) * scene.line_rate_hz,
            (range_s + left_in_s - scene.near_s) * scene.sampling_hz,
            doppler_hz,
        )
        for time_s, range_s, doppler_hz, _ in scene.echoes()
    ]
    write_cosar(folder / name / "IMAGEDATA/IMAGE_VV.cos", scene.shape, patches, scene.noise_dn)
    vectors = [
        {"timeUTC": scene.utc(time_s)}
        | dict(zip(("posX", "posY", "posZ"), scene.sensor_m(time_s), strict=True))
        | dict(zip(("velX", "velY", "velZ"), scene.velocity_m_s(time_s).round(3), strict=True))
        for time_s in range(-50, 61, 10)
    ]
    layers = [
        {"polLayer": p, "file": {"location": {"path": "IMAGEDATA", "filename": f"IMAGE_{p}.cos"}}}
        for p in ("HV", "VV")
    ]
    raster = {
        "numberOfRows": scene.shape[0],
        "numberOfColumns": scene.shape[1],
        "rowSpacing": 1 / scene.sampling_hz,
        "columnSpacing": 1 / scene.line_rate_hz,
    }
    start = {"timeUTC": f"{scene.utc(scene.first_line_s)}Z", "timeGPSFraction": scene.first_line_s}
    delay = {"polLayer": "VV", "totalTimeDelay": scene.instrument_delay_s}
    content = {
        f'generalHeader fileName="{name}.xml"': {'generationSystem version="4.11"': "TMSP"},
        "productComponents": {"imageData": layers},
        "productInfo": {
            "missionInfo": {"mission": scene.mission, "relOrbit": 41},
            "acquisitionInfo": {
                "imagingMode": scene.mode,
                "lookDirection": "RIGHT" if scene.looks_right else "LEFT",
                "antennaReceiveConfiguration": "SRA",
                "elevationBeamConfiguration": "beam_009",
            },
            "productVariantInfo": {"productVariant": "SSC", "radiometricCorrection": "CALIBRATED"},
            "imageDataInfo": {"imageRaster": raster},
            "sceneInfo": {"start": start, "rangeTime": {"firstPixel": scene.near_s}},
        },
        "productSpecific": {
            "complexImageInfo": {
                "imageCoordinateType": "ZERODOPPLER",
                "imageDataStartWith": "EARLYAZNEARRG",
            }
        },
        "processing": {
            "processingParameter": {
                "totalProcessedRangeBandwidth": scene.range_band_hz,
                "correctedInstrumentDelay": delay,
            }
        },
        "instrument": {"radarParameters": {"centerFrequency": scene.frequency_hz}},
        "calibration": {
            "calibrationConstant": [
                {"polLayer": "HV", "calFactor": 1},
                {"polLayer": "VV", "calFactor": CAL_FACTOR},
            ]
        },
        "platform": {
            "orbit": {
                "orbitHeader": {"accuracy": "SCIE", "stateVectorRefFrame": "ITRF2014"},
                "stateVec": vectors,
            }
        },
    }
    (folder / name / f"{name}.xml").write_text(_xml({"level1Product": content}))
    return folder / name


def _stripmap_patches(scene, bulk_bistatic):
    mid_s = scene.near_s + (scene.shape[1] - 1) / 2 / scene.sampling_hz
    for time_s, range_s, doppler_hz, fm_rate_hz_s in scene.echoes():
        sent_s = time_s - range_s / 2
        # A line has the time of the pulse that leaves just before its echo comes in.
        tagged_s = sent_s + RANK / scene.line_rate_hz - bulk_bistatic * mid_s / 2
        focused_s = tagged_s + doppler_hz / fm_rate_hz_s - doppler_hz / FM_RATE_HZ_S
        sample = (range_s - doppler_hz / CHIRP_HZ_S - scene.near_s) * scene.sampling_hz
        yield scene.patch(focused_s * scene.line_rate_hz, sample, doppler_hz)


def _stripmap_annotation(scene, bulk_bistatic):
    first = scene.utc(scene.first_line_s)
    vectors = [
        {
            "time": scene.utc(time_s),
            "position": dict(zip("xyz", scene.sensor_m(time_s), strict=True)),
            "velocity": dict(zip("xyz", scene.velocity_m_s(time_s), strict=True)),
        }
        for time_s in range(-60, 81, 10)
    ]
    record = {"azimuthTime": first, "t0": scene.near_s}
    fm_rate = record | {"azimuthFmRatePolynomial": f"{FM_RATE_HZ_S} 0 0"}
    centroid = record | {"dataDcPolynomial": f"{scene.doppler_hz} 0 0"}
    distant = centroid | {"azimuthTime": scene.utc(-50), "dataDcPolynomial": "0 0 0"}
    downlink = {"pri": 1 / scene.line_rate_hz, "rank": RANK, "txPulseRampRate": CHIRP_HZ_S}
    return {
        "adsHeader": {"swath": scene.mode, "polarisation": "VV"},
        "generalAnnotation": {
            "productInformation": {
                "rangeSamplingRate": scene.sampling_hz,
                "radarFrequency": scene.frequency_hz,
            },
            "downlinkInformationList": {"downlinkInformation": {"downlinkValues": downlink}},
            "orbitList": {"orbit": vectors},
            "azimuthFmRateList": {"azimuthFmRate": fm_rate},
        },
        "imageAnnotation": {
            "imageInformation": {
                "productFirstLineUtcTime": first,
                "slantRangeTime": scene.near_s,
                "azimuthTimeInterval": 1 / scene.line_rate_hz,
                "numberOfLines": scene.shape[0],
                "numberOfSamples": scene.shape[1],
            },
            "processingInformation": {"bistaticDelayCorrectionApplied": str(bulk_bistatic).lower()},
        },
        "dopplerCentroid": {"dcEstimateList": {"dcEstimate": [distant, centroid]}},
    }


def write_stripmap(folder, scene, bulk_bistatic=True):
    """A Sentinel-1 stripmap SAFE, with the shifts that ESA's processor leaves."""
    safe = folder / f"S1A_S3_SLC__1SSV_{scene.day:%Y%m%d}.SAFE"
    stem = f"s1a-s3-slc-vv-{scene.day:%Y%m%d}-001"
    patches = list(_stripmap_patches(scene, bulk_bistatic))
    write_tiff(safe / f"measurement/{stem}.tiff", scene.shape, patches, scene.noise_dn)
    vector = {"calibrationVector": {"betaNought": f"{BETA_NAUGHT} {BETA_NAUGHT}"}}
    files = {
        f"annotation/{stem}.xml": _stripmap_annotation(scene, bulk_bistatic),
        f"annotation/calibration/calibration-{stem}.xml": {"calibrationVectorList": vector},
        "manifest.safe": {
            'software version="003.31"': "",
            "platform": {"number": "A"},
            "instrumentMode": {"mode": "SM"},
            "productType": "SLC",
            'orbitNumber type="start"': 36_850,
            'relativeOrbitNumber type="start"': 86,
            "ascendingNodeTime": scene.utc(-660),
        },
    }
    (safe / "annotation/calibration").mkdir(parents=True)
    for name, content in files.items():
        (safe / name).write_text(_xml({"product": content}))
    return safe


def write_orbit_file(path, scene, raised_m=0.0):
    """Of the scene's orbit, moved outward."""
    vectors = []
    for time_s in range(-100, 101, 10):
        position_m = scene.sensor_m(time_s) * (1 + raised_m / scene.radius_m)
        state = zip(
            ("X", "Y", "Z", "VX", "VY", "VZ"),
            [*position_m, *scene.velocity_m_s(time_s)],
            strict=True,
        )
        vectors.append({"UTC": f"UTC={scene.utc(time_s)}", **dict(state)})
    header = {"Fixed_Header": {"File_Type": "AUX_POEORB", "Mission": "Sentinel-1A"}}
    content = {"Header": header, "Data_Block": {"List_of_OSVs": {"OSV": vectors}}}
    path.write_text(_xml({"Earth_Explorer_File": content}))
    return path
