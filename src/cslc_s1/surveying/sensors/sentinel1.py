"""Sentinel-1 SLCs as a survey's images: each burst of IW, or the whole swath of a stripmap."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from cslc_s1.arrays import FloatArray
from cslc_s1.burst_db.ids import identify
from cslc_s1.corrections.ionosphere import SENTINEL_1_SHARE
from cslc_s1.corrections.satellite_timing import early_range_bias_s
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.measurement import Image
from cslc_s1.sentinel1.orbit_files import select_orbit
from cslc_s1.sentinel1.pixels import PixelReader, read_chips
from cslc_s1.sentinel1.radiometry import read_calibration
from cslc_s1.sentinel1.safe import Safe, product_kind
from cslc_s1.sentinel1.stripmap import Stripmap, read_beta_naught, read_stripmap
from cslc_s1.sentinel1.tops import carrier_phase_rad, doppler_centroid_hz
from cslc_s1.sentinel1.warnings import burst_warnings, orbit_warnings
from cslc_s1.surveying.look import Origin, Radar
from cslc_s1.surveying.sensors.image import RadarGrid, RadarImage
from cslc_s1.validation.point_target import RadarChip

_Annotated = TypeVar("_Annotated", Burst, Stripmap)

_log = logging.getLogger(__name__)


def safe_images(
    archive: SafeArchive, reader: PixelReader, warn: Callable[[str], None]
) -> list[RadarImage]:
    """Return the images of a SAFE in co-polarization, in the order of their pixels."""
    kind = product_kind(archive)
    if kind == "SM SLC":
        return [StripmapImage(read_stripmap(archive), archive, reader)]
    if kind != "IW SLC":
        raise InputError(
            f"{archive.path} is a {kind} product. "
            "Of Sentinel-1, a survey takes IW and stripmap SLC products."
        )
    safe = Safe(archive.path)
    for swath, other in safe.swaths_without(safe.polarizations[0]).items():
        warn(f"{archive.path} has only {other} for IW{swath}, so that swath is left out.")
    return [BurstImage(burst, archive, reader) for burst in safe.bursts(safe.polarizations[0])]


@dataclass(frozen=True, eq=False)
class _SafeImage(Generic[_Annotated]):
    """What both modes share of a `RadarImage`."""

    image: _Annotated
    archive: SafeArchive
    reader: PixelReader

    @property
    def product(self) -> Path:
        """The SAFE."""
        return self.archive.path

    @property
    def grid(self) -> RadarGrid:
        """The times and ranges of the pixels."""
        return RadarGrid(
            epoch=self.image.start,
            line_interval_s=self.image.line_interval_s,
            near_range_m=self.image.near_range_m,
            range_spacing_m=self.image.range_spacing_m,
            valid=self.image.valid,
        )

    @property
    def orbit(self) -> Orbit:
        """The annotation's state vectors."""
        return self.image.orbit


class BurstImage(_SafeImage[Burst]):
    """An IW burst, as a `RadarImage`."""

    def located(self, orbit_files: Sequence[Path]) -> tuple[Orbit, Origin]:
        """Return the orbit to predict with, and the burst's labels."""
        orbit = _chosen_orbit(self.image, orbit_files)
        burst_id, burst = identify(self.image, orbit), self.image.with_orbit(orbit)
        for warning in burst_warnings(burst):
            _log.warning("%s %s: %s", burst_id, burst.start.date(), warning)
        if burst.iw2_mid_range_derived:
            _log.info("%s has no IW2 annotation, so IW2's range is derived.", self.archive.path)
        origin = _origin(burst, orbit, stack=f"t{burst_id.track:03d}")
        return burst.orbit, replace(origin, burst_id=str(burst_id))

    def radar_at(self, los: LineOfSight) -> Radar:
        """Return the instrument's parameters at a target. The mid range is IW2's."""
        return replace(
            _radar(self.image),
            doppler_hz=float(doppler_centroid_hz(self.image, los.time_s, los.range_m)),
            fm_rate_hz_s=float(self.image.fm_rate(los.range_m)),
            mid_range_m=self.image.iw2_mid_range_m,
            early_range_bias_s=early_range_bias_s(self.image),
        )

    def burst_fraction(self, time_s: float) -> float:
        """Return a time as a share of the burst's duration."""
        return time_s / self.image.duration_s

    def beta_naught(self) -> float | None:
        """Return the digital number of a radar brightness of 1, or None if it is not annotated."""
        calibration = read_calibration(self.archive, self.image)
        return calibration.beta_naught if calibration else None

    def chips(self, windows: Sequence[Window]) -> list[RadarChip]:
        """Return the pixels of each window, deramped."""
        grid, chips = self.grid, []
        for window, pixels in zip(
            windows, read_chips(self.reader, self.image, windows), strict=True
        ):
            lines, samples = np.ogrid[window.slices]
            phase_rad = carrier_phase_rad(self.image, grid.time_s(lines), grid.range_m(samples))
            chips.append(_at_baseband(pixels, phase_rad))
        return chips


class StripmapImage(_SafeImage[Stripmap]):
    """A stripmap swath, as a `RadarImage`."""

    def located(self, orbit_files: Sequence[Path]) -> tuple[Orbit, Origin]:
        """Return the orbit to predict with, and the swath's labels."""
        stripmap = self.image
        orbit = _chosen_orbit(stripmap, orbit_files)
        for warning in orbit_warnings(orbit):
            _log.warning("%s: %s", stripmap.acquisition.name, warning)
        stack = f"t{stripmap.acquisition.track:03d} {stripmap.swath_name}"
        return stripmap.own_part_of(orbit), _origin(stripmap, orbit, stack=stack)

    def radar_at(self, los: LineOfSight) -> Radar:
        """Return the instrument's parameters at a target. The mid range is the swath's own."""
        stripmap, time_s = self.image, float(los.time_s)
        return replace(
            _radar(stripmap),
            doppler_hz=float(stripmap.doppler_centroid(time_s)(los.range_m)),
            fm_rate_hz_s=float(stripmap.fm_rate(time_s)(los.range_m)),
            mid_range_m=stripmap.mid_range_m if stripmap.bulk_bistatic_applied else 0.0,
        )

    def burst_fraction(self, time_s: float) -> None:
        """Return None, since a stripmap has no bursts."""

    def beta_naught(self) -> float | None:
        """Return the digital number of a radar brightness of 1, or None if it is not annotated."""
        return read_beta_naught(self.archive, self.image)

    def chips(self, windows: Sequence[Window]) -> list[RadarChip]:
        """Return the pixels of each window, less the Doppler centroid."""
        grid, stripmap, chips = self.grid, self.image, []
        for window, pixels in zip(windows, read_chips(self.reader, stripmap, windows), strict=True):
            lines, samples = np.ogrid[window.slices]
            times_s, range_m = grid.time_s(lines), grid.range_m(samples.mean())
            centroid_hz = stripmap.doppler_centroid(float(times_s.mean()))(range_m)
            chips.append(_at_baseband(pixels, 2 * np.pi * centroid_hz * times_s))
        return chips


def _chosen_orbit(image: Image, files: Sequence[Path]) -> Orbit:
    """Return the files' orbit. The annotation's serves only if none are given."""
    if not files:
        return image.orbit
    return select_orbit(files, image.acquisition.platform, image.start, image.stop)


def _origin(image: Image, orbit: Orbit, *, stack: str) -> Origin:
    return Origin(
        sensor=image.acquisition.platform,
        source=image.acquisition.name,
        stack=stack,
        swath=image.swath_name,
        polarization=image.polarization,
        processor=image.acquisition.ipf_version,
        orbit_kind=orbit.kind,
        orbit_files=tuple(file.name for file in orbit.files),
        own_orbit=orbit.kind == "ANNOTATION",
    )


def _radar(image: Image) -> Radar:
    return Radar(
        frequency_hz=image.radar_frequency_hz,
        electron_share=SENTINEL_1_SHARE,
        chirp_rate_hz_s=image.chirp_rate_hz_s,
        rank=image.rank,
        pri_s=image.pri_s,
    )


def _at_baseband(pixels: NDArray[np.int16], phase_rad: FloatArray) -> RadarChip:
    return pixels.astype(float).view(complex)[..., 0] * np.exp(-1j * phase_rad)
