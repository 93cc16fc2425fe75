"""A burst as s1reader reads it: annotation, orbit and pixels.

We unzip the files for it and restore ESA's layout, but change no value. Its `load_bursts` would
refuse a SAFE that lacks IW2, a zipped orbit file, and any path with "annotation" in it, so the
parser under that function is called instead.
"""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree
from numpy.typing import NDArray

from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import open_raster
from cslc_s1.io.xml import XmlNode
from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.orbit_files import orbit_content

ReferenceBurst = Any  # s1reader's Sentinel1BurstSlc

_VECTOR_TAGS = ("TAI", "UTC", "UT1", "Absolute_Orbit", "X", "Y", "Z", "VX", "VY", "VZ")


def read_reference_burst(burst: Burst, scratch: Path) -> ReferenceBurst:
    """Return s1reader's burst at the same place of the same SAFE, on the same orbit files.

    `scratch` is an empty folder, which must last until the pixels are read.
    """
    from s1reader.s1_reader import burst_from_xml

    archive, root = SafeArchive.open(burst.acquisition.path), f"{burst.acquisition.name}.SAFE/"

    def opened(name: str, _mode: str) -> io.BytesIO:
        if (member := name.removeprefix(root)) not in archive.members:
            raise FileNotFoundError(name)
        return io.BytesIO(_with_counts(archive, member))

    swath = f"iw{burst.swath}-slc-{burst.polarization.lower()}"
    annotation = _members(archive, "annotation", swath, ".xml")[0]
    of_iw2 = _members(archive, "annotation", "iw2-slc-", ".xml")
    iw2 = of_iw2[0] if of_iw2 else annotation  # s1reader needs one, for the mid range
    tiff = _members(archive, "measurement", swath, (".tiff", ".tif"))[0]
    # s1reader writes the TIFF's path into XML as it is, so it gets a link with a plain name.
    link = scratch / ("safe.zip" if archive.zipped else "pixels.tiff")
    link.symlink_to((archive.path if archive.zipped else archive.file(tiff)).absolute())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of RFI annotation and nodes, which no pixel depends on
        bursts = burst_from_xml(
            root + annotation,
            [io.BytesIO(_in_esas_order(path)) for path in burst.orbit.files],
            replace(archive, path=link).gdal_path(tiff) if archive.zipped else str(link),
            root + iw2,
            opened,
        )
    # A TIFF from ASF's extractor holds one burst, where s1reader expects the swath.
    return replace(bursts[burst.index], i_burst=0) if archive.extract else bursts[burst.index]


def valid_window(reference: ReferenceBurst) -> Window:
    """Return the lines and samples that s1reader holds to be valid."""
    return Window(
        reference.first_valid_line,
        reference.last_valid_line + 1,
        reference.first_valid_sample,
        reference.last_valid_sample + 1,
    )


def read_reference_pixels(
    reference: ReferenceBurst, window: Window, scratch: Path
) -> NDArray[np.complex64]:
    """Return a window of a burst's pixels, as GDAL reads them through s1reader's own VRT."""
    vrt = str(scratch / "burst.vrt")
    reference.slc_to_vrt_file(vrt)
    place = (window.top, window.bottom), (window.left, window.right)
    with open_raster(vrt, "s1reader's burst", "Check the SAFE.", GDAL_CACHEMAX=64 << 20) as dataset:
        return np.asarray(dataset.read([1], window=place)[0], np.complex64)


def _with_counts(archive: SafeArchive, member: str) -> bytes:
    """Return a member's XML with the lengths of its lists, which SNAP drops and s1reader needs."""
    root = archive.xml(member).element
    for parent in root.iter("burstList", "geolocationGridPointList"):
        parent.set("count", parent.get("count", str(len(parent))))
    return bytes(etree.tostring(root))


def _in_esas_order(orbit_file: Path) -> bytes:
    """Return an orbit file's XML with each vector's elements where s1reader counts on them."""
    root = XmlNode.parse(orbit_content(orbit_file), str(orbit_file)).element
    for vector in list(root.iter("OSV")):
        by_tag = {part.tag: part for part in vector}
        vector[:] = [by_tag.get(tag, etree.Element(tag)) for tag in _VECTOR_TAGS]
    return bytes(etree.tostring(root))


def _members(
    archive: SafeArchive, folder: str, part: str, endings: str | tuple[str, ...]
) -> list[str]:
    """Return the files directly in a folder of the SAFE that have a part in their name."""
    return [
        member
        for member in archive.members
        if member.rpartition("/")[0] == folder and part in member and member.endswith(endings)
    ]
