"""The annotation of a stripmap SLC, which surveys measure. It cannot be geocoded."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import PurePosixPath

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.sentinel1.annotation import DOWNLINK, IMAGE, PRODUCT, read_records, setting
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Acquisition, RangePolynomial
from cslc_s1.sentinel1.safe import read_acquisition

_ANNOTATION_NAME = re.compile(r"annotation/[^/]*-s[1-6]-slc-([hv])([hv])-[^/]*\.xml")
_BULK_BISTATIC = "imageAnnotation/processingInformation/bistaticDelayCorrectionApplied"
_ORBIT_MARGIN_S = 60.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Stripmap:
    """Timing, radar settings and orbit of one polarization. Seconds count from the first line."""

    acquisition: Acquisition
    annotation_member: str
    swath_name: str  # "S1" to "S6"
    polarization: str

    start: datetime
    shape: tuple[int, int]  # lines, samples
    line_interval_s: float
    near_range_m: float
    range_spacing_m: float
    bulk_bistatic_applied: bool  # whether the times allow for the travel time at mid range

    radar_frequency_hz: float
    chirp_rate_hz_s: float
    pri_s: float
    rank: int
    fm_rates: tuple[RangePolynomial, ...]
    doppler_centroids: tuple[RangePolynomial, ...]
    orbit: Orbit

    @property
    def valid(self) -> Window:
        """All of the image, since the annotation does not say where its borders of zeros end."""
        return Window.whole(self.shape)

    @property
    def stop(self) -> datetime:
        """The time of the last line, in UTC."""
        return self.start + timedelta(seconds=(self.shape[0] - 1) * self.line_interval_s)

    @property
    def mid_range_m(self) -> float:
        """The slant range of the middle sample."""
        return self.near_range_m + (self.shape[1] - 1) / 2 * self.range_spacing_m

    def own_part_of(self, orbit: Orbit) -> Orbit:
        """Return an orbit cut to the image's time, and counted from its first line."""
        duration_s = (self.stop - self.start).total_seconds()
        return orbit.around(self.start, -_ORBIT_MARGIN_S, duration_s + _ORBIT_MARGIN_S)

    def fm_rate(self, time_s: float) -> RangePolynomial:
        """Return the record of the azimuth FM rate, Hz/s, nearest a time."""
        return min(self.fm_rates, key=lambda record: abs(record.time_s - time_s))

    def doppler_centroid(self, time_s: float) -> RangePolynomial:
        """Return the record of the Doppler centroid, Hz, nearest a time."""
        return min(self.doppler_centroids, key=lambda record: abs(record.time_s - time_s))


def read_stripmap(archive: SafeArchive) -> Stripmap:
    """Read a stripmap SAFE's annotation, in co-polarization if it has one."""
    matches = list(filter(None, map(_ANNOTATION_NAME.fullmatch, archive.members)))
    if not matches:
        raise InputError(f"{archive.path} has no annotation of a swath. Download the SAFE again.")
    member = min(matches, key=lambda match: match[1] != match[2])[0]
    root = archive.xml(member)
    image, product, downlink = root.one(IMAGE), root.one(PRODUCT), root.one(DOWNLINK)
    start = image.time("productFirstLineUtcTime")
    orbit, _, fm_rates, centroids = read_records(root, start)
    return Stripmap(
        acquisition=read_acquisition(archive),
        annotation_member=member,
        swath_name=root.text("adsHeader/swath"),
        polarization=root.text("adsHeader/polarisation"),
        start=start,
        shape=(round(setting(image, "numberOfLines")), round(setting(image, "numberOfSamples"))),
        line_interval_s=setting(image, "azimuthTimeInterval"),
        near_range_m=setting(image, "slantRangeTime") * SPEED_OF_LIGHT_M_S / 2,
        range_spacing_m=SPEED_OF_LIGHT_M_S / 2 / setting(product, "rangeSamplingRate"),
        bulk_bistatic_applied=root.text(_BULK_BISTATIC).lower() in ("true", "1"),
        radar_frequency_hz=setting(product, "radarFrequency"),
        chirp_rate_hz_s=setting(downlink, "txPulseRampRate"),
        pri_s=setting(downlink, "pri"),
        rank=round(setting(downlink, "rank")),
        fm_rates=tuple(fm_rates),
        doppler_centroids=tuple(centroids),
        orbit=orbit,
    )


def read_beta_naught(archive: SafeArchive, stripmap: Stripmap) -> float | None:
    """Return ESA's calibration constant for beta nought, or None if the SAFE lacks its file."""
    member = f"annotation/calibration/calibration-{PurePosixPath(stripmap.annotation_member).name}"
    if member not in archive.members:
        return None
    vector = archive.xml(member).one("calibrationVectorList/calibrationVector")
    if not ((values := vector.numbers("betaNought")).size and (values > 0).all()):
        raise vector.invalid("its betaNought is not positive")
    return float(values.mean())
