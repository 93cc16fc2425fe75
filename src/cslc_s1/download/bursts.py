"""Fetches bursts from ASF's extractor: a TIFF each, and one XML for a parent and polarization."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cslc_s1.download.burst_ids import record_burst_ids, true_granule
from cslc_s1.download.records import is_fetched, remove_download
from cslc_s1.download.search import Granule, Offer
from cslc_s1.download.services import DownloadError, Service
from cslc_s1.download.session import Session
from cslc_s1.download.transfer import Transfer, fetch
from cslc_s1.download.windows import fetch_windows, lacking_bytes, likely_bytes
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import open_raster
from cslc_s1.io.xml import LARGEST_XML_BYTES, XmlNode

WindowsOf = Callable[[Granule], list[Window] | None]  # those to fetch; None for all of a burst

XML_BYTES = 6_000_000  # about
_BEFORE_SWATH = len("S1_135523_")  # in a name; ASF's number may be wrong, but the time is not
_HEADER_BYTES = 1 << 24  # far more than a TIFF's headers take


class MislabelledError(DownloadError):
    """The search gives a burst an ID that no burst of its parent has."""


def tiff_path(folder: Path, granule: Granule) -> Path:
    """Return where a burst's TIFF is kept: under ASF's name, in a folder for its parent."""
    return folder / granule.parent / f"{granule.name}.tiff"


def xml_path(folder: Path, granule: Granule) -> Path:
    """Return where the XML of a burst's parent and polarization is kept."""
    return folder / granule.parent / f"{granule.parent}_{granule.polarization}.xml"


def extractor_path(granule: Granule, suffix: str) -> str:
    """Return the extractor's path of a burst's `tiff` or `xml`."""
    swath = f"IW{granule.burst_id.swath}"
    return f"{granule.parent}/{swath}/{granule.polarization}/{granule.index}.{suffix}"


def missing_files(
    folder: Path, offer: Offer, exact: WindowsOf, likely: WindowsOf
) -> dict[Path, int]:
    """Return the files of a burst that are still to be fetched, with the bytes that each needs.

    The `exact` windows are asked for only where the XML and a part of the TIFF are there.
    """
    sizes = {}
    for granule in offer:
        xml, tiff = _transfers(folder, granule)
        if not (has_xml := is_fetched(xml.path, xml.check)):
            sizes[xml.path] = XML_BYTES
        if not is_fetched(tiff.path, tiff.check):
            sizes[tiff.path] = likely_bytes(likely(granule), granule.shape)
        elif lacking_bytes(tiff.path, None):
            sizes[tiff.path] = lacking_bytes(tiff.path, (exact if has_xml else likely)(granule))
    return {path: size for path, size in sizes.items() if size}


def true_offer(folder: Path, offer: Offer) -> Offer | None:
    """Return the burst that has an offer's ID by the XML at hand; None if its parent has none."""
    granules = [true_granule(xml_path(folder, offer[0]), granule) for granule in offer]
    return tuple(filter(None, granules)) or None


def fetch_burst(
    session: Session,
    folder: Path,
    offer: Offer,
    windows_of: WindowsOf,
    received: Callable[[Path, int], None],
) -> Offer:
    """Fetch what is missing of the burst that has an offer's ID, and return that burst.

    The first polarization's TIFF comes last, so whoever sees it finds the rest. `received` is told
    how much of each file has arrived.
    """
    for granule in offer:
        xml = _transfers(folder, granule)[0]
        fetch(session, xml, partial(received, xml.path))
    record_burst_ids(xml_path(folder, offer[0]), offer[0])
    if not (burst := true_offer(folder, offer)):
        raise MislabelledError(
            f"{Service.SEARCH.title} lists {offer[0].burst_id} in {offer[0].parent}, whose orbit "
            "gives no burst that ID. Leave the date out with --exclude-dates."
        )
    for granule in reversed(burst):
        tiff = _transfers(folder, granule)[1]
        fetch_windows(session, tiff, windows_of(granule), partial(received, tiff.path))
    return burst


def discard_burst(folder: Path, offer: Offer, *, with_xml: bool) -> None:
    """Delete a burst's TIFFs and, if asked and no other burst is left, its XMLs and folder."""
    for granule in offer:
        _discard(_transfers(folder, granule)[1])
    parent = folder / offer[0].parent
    if with_xml and not any(parent.glob("*.tiff")):
        for granule in offer:
            _discard(_transfers(folder, granule)[0])
        with contextlib.suppress(OSError):
            parent.rmdir()


def _discard(transfer: Transfer) -> None:
    if is_fetched(transfer.path, transfer.check):
        remove_download(transfer.path)


def _transfers(folder: Path, granule: Granule) -> tuple[Transfer, Transfer]:
    """Return the transfers of a burst's XML and of its TIFF."""
    xml = Transfer(
        service=Service.BURSTS,
        source=extractor_path(granule, "xml"),
        path=xml_path(folder, granule),
        check=partial(_check_xml, granule),
        most_bytes=LARGEST_XML_BYTES,
    )
    tiff = Transfer(
        service=Service.BURSTS,
        source=extractor_path(granule, "tiff"),
        path=tiff_path(folder, granule),
        check=partial(_check_tiff, granule),
        most_bytes=2 * granule.size_bytes + _HEADER_BYTES,
        served_name=f"{granule.name[_BEFORE_SWATH:]}.tiff",
    )
    return xml, tiff


def _check_xml(granule: Granule, path: Path) -> None:
    """Refuse any XML but one that lists the burst at its place."""
    root, swath = XmlNode.parse(path.read_bytes(), str(path)), granule.burst_id.swath
    product = f"metadata/product[swath='IW{swath}'][polarisation='{granule.polarization}']"
    bursts = root.all(f"{product}/content/swathTiming/burstList/burst")[granule.index :]
    if not (bursts and abs(bursts[0].time("azimuthTime") - granule.start).total_seconds() < 0.5):
        raise InputError("the XML that it sent does not list the burst")


def _check_tiff(granule: Granule, path: Path) -> None:
    """Refuse a TIFF of another shape or type, and one whose last line cannot be read."""
    lines, samples = granule.shape
    with open_raster(str(path), "its TIFF", "") as tiff:
        if tiff.driver != "GTiff" or tiff.shape != granule.shape or "complex" not in tiff.dtypes[0]:
            raise InputError(
                f"the file that it sent is no TIFF of {lines} x {samples} complex pixels"
            )
        tiff.read([1], window=((lines - 1, lines), (0, samples)))
