"""SSC products of TerraSAR-X, TanDEM-X and PAZ, in stripmap and spotlight modes.

DLR's processor has removed the bistatic and Doppler shifts (protocol table 1). The delays and the
azimuth shift of `GEOREF.xml` are in that file's grid alone, and not in the image's times. They are
never read, so the standard atmosphere is not counted twice (protocol 2.2 e).
"""

import math
import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.polynomial import Chebyshev

from cslc_s1.arrays import FloatArray
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.locations import is_utf8
from cslc_s1.io.rasters import SMALL_CACHE, open_dataset, raster_errors
from cslc_s1.io.xml import XmlNode
from cslc_s1.surveying.look import InstrumentDelay, Origin, Radar
from cslc_s1.surveying.models.ionosphere import electron_share
from cslc_s1.surveying.orbit import VECTORS
from cslc_s1.surveying.sensors.delivery import REMEDY, Delivery
from cslc_s1.surveying.sensors.image import RadarGrid
from cslc_s1.validation.point_target import RadarChip, centred_spectrum

_MODES = ("SM", "SL", "HS", "ST")  # stripmap, and plain, high-resolution and staring spotlight
_REMOVED = frozenset({"bistatic", "doppler", "fm_rate_mismatch"})
_RASTER = "productInfo/imageDataInfo/imageRaster"
_SCENE = "productInfo/sceneInfo"
_PARAMETERS = "processing/processingParameter"
_PASSIVE_OR_RESAMPLED = re.compile(r"_SSC_(.RX.|[A-Z]{3}2)_")
_HEADER_LINES, _HEADER_SAMPLES, _BYTES_A_PIXEL = 4, 2, 4  # of a COSAR file
_VECTORS_FITTED, _FIT_DEGREE = 12, 7
_LARGEST_VELOCITY_MISFIT_M_S = 0.1  # real products have 1 mm/s


@dataclass(frozen=True, kw_only=True, eq=False)
class TerraSarImage:
    """One polarization of an SSC product, as a `RadarImage`."""

    product: Path
    delivery: Delivery
    member: str  # the COSAR file
    grid: RadarGrid
    orbit: Orbit
    origin: Origin
    radar: Radar
    calibration_factor: float | None  # radar brightness for a squared digital number

    def located(self, orbit_files: Sequence[Path]) -> tuple[Orbit, Origin]:
        """Return the product's own orbit, whatever the files, and its labels."""
        return self.orbit, self.origin

    def radar_at(self, los: LineOfSight) -> Radar:
        """Return the instrument's parameters, which are the same at every target."""
        return self.radar

    def burst_fraction(self, time_s: float) -> None:
        """Return None, since these modes have no bursts."""

    def beta_naught(self) -> float | None:
        """Return the digital number of a radar brightness of 1, or None if not calibrated."""
        return self.calibration_factor**-0.5 if self.calibration_factor else None

    def chips(self, windows: Sequence[Window]) -> list[RadarChip]:
        """Return the pixels of each window, each centred on its own spectrum.

        A spotlight's Doppler centroid drifts by kilohertz over a scene, but by about a hundredth of
        the line rate over a chip.
        """
        self._check_size()
        path, label = self.delivery.checked_gdal_path(self.member), self.delivery.label(self.member)
        if not is_utf8(path):  # a member of a tar file
            raise InputError(f"{label} has a name that is not UTF-8, which GDAL needs. Rename it.")
        # Without the last option, GDAL leaves a file of its own beside a gzipped archive.
        options = {
            "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
            "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
        }
        with (
            raster_errors(label, REMEDY, **SMALL_CACHE, **options),
            open_dataset(path, driver="COSAR") as cosar,
        ):
            if cosar.shape != (shape := self.grid.valid.shape):
                cause = f"it is {cosar.height} x {cosar.width} pixels, not {shape[0]} x {shape[1]}"
                raise self.delivery.damaged(self.member, cause)
            pixels = {
                w: cosar.read([1], window=((w.top, w.bottom), (w.left, w.right)), out_dtype="c8")[0]
                for w in sorted(windows, key=lambda w: w.top)  # an archive only inflates forward
            }
        return [centred_spectrum(pixels[window].astype(complex)) for window in windows]

    def _check_size(self) -> None:
        """Refuse a file that is cut short, in which GDAL would read zeros."""
        if self.member not in self.delivery.sizes:
            raise InputError(
                f"{self.delivery.label(self.member)} is missing, so the product has no pixels. "
                "Download the whole product."
            )
        lines, samples = self.grid.valid.shape
        needed = (lines + _HEADER_LINES) * (samples + _HEADER_SAMPLES) * _BYTES_A_PIXEL
        if (size := self.delivery.sizes[self.member]) < needed:
            raise self.delivery.damaged(self.member, f"it has {size:,} of its {needed:,} bytes")


def terrasar_images(delivery: Delivery) -> list[TerraSarImage]:
    """Return an image for each product of a delivery, in co-polarization if it has one."""
    return [_image(delivery, member) for member in delivery.annotations]


def _image(delivery: Delivery, member: str) -> TerraSarImage:
    root = delivery.xml(member)
    _check_kind(root)
    root.one("productComponents/imageData")  # raises if there is none
    layer = min(root.all("productComponents/imageData"), key=_co_polarization_first)
    polarization, place = layer.text("polLayer"), layer.one("file/location")
    cosar = posixpath.join(posixpath.dirname(member), place.text("path"), place.text("filename"))
    grid, origin = _grid(root), _origin(root, PurePosixPath(member).stem, polarization)
    constant = _of_layer(root, "calibration/calibrationConstant", polarization)
    calibrated = root.text("productInfo/productVariantInfo/radiometricCorrection") == "CALIBRATED"
    return TerraSarImage(
        product=delivery.path / member if len(delivery.annotations) > 1 else delivery.path,
        delivery=delivery,
        member=posixpath.normpath(cosar),
        grid=grid,
        orbit=_orbit(root, grid.epoch),
        origin=origin,
        radar=Radar(
            frequency_hz=_within(root, "instrument/radarParameters/centerFrequency", 8e9, 12e9),
            electron_share=electron_share(origin.sensor),
            removed=_REMOVED,
            instrument_delay=_instrument_delay(root, polarization),
        ),
        calibration_factor=_within(constant, "calFactor", 1e-12, 1e3)
        if constant and calibrated
        else None,
    )


def _check_kind(root: XmlNode) -> None:
    variant = root.text("productInfo/productVariantInfo/productVariant")
    mode = root.text("productInfo/acquisitionInfo/imagingMode")
    if variant != "SSC" or mode not in _MODES:
        raise InputError(
            f"{root.source} is of variant {variant!r:.20} in mode {mode!r:.20}. "
            f"Order an SSC product in one of the modes {', '.join(_MODES)}."
        )
    if _PASSIVE_OR_RESAMPLED.search(root.one("generalHeader").attribute("fileName")):
        raise InputError(
            f"{root.source} is the receiving or resampled half of a TanDEM-X pair, so its times "
            "are not those of its own orbit. Give the half named BTX1, or a plain SSC product."
        )
    layout = root.one("productSpecific/complexImageInfo")
    order = layout.text("imageCoordinateType"), layout.text("imageDataStartWith")
    if order != ("ZERODOPPLER", "EARLYAZNEARRG"):
        raise InputError(
            f"{root.source} has its pixels as {' '.join(order):.60}. Order a standard SSC "
            "product, which is in zero-Doppler geometry and starts at early azimuth and near range."
        )


def _co_polarization_first(layer: XmlNode) -> tuple[bool, str]:
    name = layer.text("polLayer")
    return len(set(name)) > 1, name


def _of_layer(root: XmlNode, path: str, polarization: str) -> XmlNode | None:
    return next((node for node in root.all(path) if node.text("polLayer") == polarization), None)


def _within(node: XmlNode, path: str, least: float, most: float) -> float:
    if not least <= (value := node.number(path)) <= most:
        raise node.invalid(f"its {path} is {value:g}")
    return value


def _grid(root: XmlNode) -> RadarGrid:
    start = root.one(f"{_SCENE}/start")
    epoch = start.time("timeUTC")
    # UTC is rounded to a microsecond, which is 7 mm. GPS time has the same fraction, in full.
    fraction_s = start.number("timeGPSFraction") if start.has("timeGPSFraction") else math.nan
    rounding_s = (fraction_s - epoch.microsecond * 1e-6 + 0.5) % 1 - 0.5
    lines, samples = (_within(root, f"{_RASTER}/numberOf{n}", 1, 1e7) for n in ("Rows", "Columns"))
    metres_a_second = SPEED_OF_LIGHT_M_S / 2
    return RadarGrid(
        epoch=epoch,
        first_line_s=rounding_s if abs(rounding_s) <= 1e-6 else 0.0,
        # DLR's row spacing is that along a row, in range.
        line_interval_s=_within(root, f"{_RASTER}/columnSpacing", 1e-5, 1e-2),
        near_range_m=_within(root, f"{_SCENE}/rangeTime/firstPixel", 3e-3, 1e-2) * metres_a_second,
        range_spacing_m=_within(root, f"{_RASTER}/rowSpacing", 1e-9, 1e-7) * metres_a_second,
        valid=Window.whole((round(lines), round(samples))),
        looks_right=root.text("productInfo/acquisitionInfo/lookDirection") == "RIGHT",
    )


def _origin(root: XmlNode, name: str, polarization: str) -> Origin:
    mission = root.one("productInfo/missionInfo")
    acquisition = root.one("productInfo/acquisitionInfo")
    header = root.one("platform/orbit/orbitHeader")
    beam = f"{acquisition.text('imagingMode')} {acquisition.text('elevationBeamConfiguration')}"
    processor = root.one("generalHeader/generationSystem")
    return Origin(
        sensor=re.sub(r"-?1$", "", mission.text("mission")),
        source=name,
        stack=f"t{mission.integer('relOrbit'):03d} {beam}",
        swath=beam,
        polarization=polarization,
        processor=f"{processor.text()} {processor.attribute('version')}".strip(),
        orbit_kind=header.text("accuracy"),
        orbit_frame=header.text("stateVectorRefFrame"),
        own_orbit=True,
    )


def _instrument_delay(root: XmlNode, polarization: str) -> InstrumentDelay | None:
    if not (delay := _of_layer(root, f"{_PARAMETERS}/correctedInstrumentDelay", polarization)):
        return None
    bandwidth_mhz = root.number(f"{_PARAMETERS}/totalProcessedRangeBandwidth") / 1e6
    receiver = root.text("productInfo/acquisitionInfo/antennaReceiveConfiguration")
    return InstrumentDelay(
        setting=f"{polarization}, {receiver}, {bandwidth_mhz:.0f} MHz",
        delay_s=_within(delay, "totalTimeDelay", -1e-5, 1e-5),
    )


def _orbit(root: XmlNode, epoch: datetime) -> Orbit:
    by_time = {node.time("timeUTC"): node for node in root.all("platform/orbit/stateVec")}
    times = sorted(by_time)
    if len(times) < VECTORS:
        raise root.invalid(f"it has {len(times)} of the {VECTORS} state vectors that are needed")
    times_s = np.array([(time - epoch).total_seconds() for time in times])
    positions_m, annotated_m_s = (
        np.array([[by_time[time].number(kind + axis) for axis in "XYZ"] for time in times])
        for kind in ("pos", "vel")
    )
    velocities_m_s = _derivative(times_s, positions_m)
    if not np.abs(velocities_m_s - annotated_m_s).max() < _LARGEST_VELOCITY_MISFIT_M_S:
        raise root.invalid("its state vectors are not those of a smooth orbit")
    if not times_s[0] <= 0 <= times_s[-1]:
        raise root.invalid("its state vectors do not span its first line")
    return Orbit(
        epoch=epoch,
        times_s=times_s,
        positions_m=positions_m,
        velocities_m_s=velocities_m_s,
        kind="ANNOTATION",
    )


def _derivative(times_s: FloatArray, positions_m: FloatArray) -> FloatArray:
    """Return velocities from the positions around each time.

    The annotated ones are rounded to 1 mm/s, which turns the zero-Doppler plane by up to 5 cm on
    the ground. The product's own geolocation grid agrees with these, and not with those.
    """
    velocities_m_s = np.empty_like(positions_m)
    for index, time_s in enumerate(times_s):
        near = np.argsort(np.abs(times_s - time_s), kind="stable")[:_VECTORS_FITTED]
        for axis in range(3):
            path = Chebyshev.fit(times_s[near], positions_m[near, axis], _FIT_DEGREE)
            velocities_m_s[index, axis] = path.deriv()(time_s)
    return velocities_m_s
