"""A Sentinel-1 IW SLC product: its manifest, and which swaths and polarizations it holds."""

import contextlib
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from cslc_s1.errors import InputError
from cslc_s1.io.xml import XmlNode, parse_xml_time
from cslc_s1.sentinel1.annotation import mid_range_m, read_swath
from cslc_s1.sentinel1.archive import MANIFEST, SafeArchive
from cslc_s1.sentinel1.burst import Acquisition, Burst

SWATHS = (1, 2, 3)
_ANNOTATION_NAME = re.compile(r"annotation/[^/]*-iw([123])-slc-([hv]{2})-[^/]*\.xml")


class Safe:
    """An IW SLC product whose annotation is read on demand. It needs no pixels or orbit file."""

    def __init__(self, path: Path) -> None:
        self.archive = SafeArchive.open(path)
        if (kind := product_kind(self.archive)) != "IW SLC":
            raise InputError(
                f"{self.archive.path} is a {kind} product. Only IW SLC products have the "
                "bursts that can be geocoded: download the one named S1?_IW_SLC_."
            )
        self.acquisition = read_acquisition(self.archive)
        matches = filter(None, map(_ANNOTATION_NAME.fullmatch, self.archive.members))
        self._annotations = {(int(match[1]), match[2].upper()): match[0] for match in matches}
        if not self._annotations:
            raise InputError(f"{path} has no annotation of an IW swath. Download the SAFE again.")
        self._iw2_mid_range_m: float | None = None

    @property
    def polarizations(self) -> tuple[str, ...]:
        """The polarizations that have annotation, co-polarization first."""
        present = {polarization for _, polarization in self._annotations}
        return tuple(sorted(present, key=lambda name: (name[0] != name[1], name)))

    def swaths_without(self, polarization: str) -> dict[int, str]:
        """Return the swaths that have annotation only in another polarization, and which."""
        return {
            swath: other
            for swath, other in self._annotations
            if (swath, polarization) not in self._annotations
        }

    def bursts(self, polarization: str, swaths: Iterable[int] = SWATHS) -> list[Burst]:
        """Return the bursts of those swaths that are present, on the annotation's orbit."""
        bursts, extract = list[Burst](), self.archive.extract
        for swath in swaths:
            if extract and swath not in extract.swaths:
                continue
            if member := self._annotations.get((swath, polarization)):
                root = self.archive.xml(member)
                if swath == 2:
                    self._iw2_mid_range_m = mid_range_m(root)
                bursts += read_swath(root, member, self.acquisition, self._iw2_range_m())
        return extract.held(bursts) if extract else bursts

    def _iw2_range_m(self) -> float | None:
        """Return IW2's mid range, from any polarization, for every swath's bistatic correction."""
        members = [member for (swath, _), member in self._annotations.items() if swath == 2]
        if self._iw2_mid_range_m is None and members:
            self._iw2_mid_range_m = mid_range_m(self.archive.xml(members[0]))
        return self._iw2_mid_range_m


def product_kind(archive: SafeArchive) -> str:
    """Return a SAFE's mode and product type, such as "IW SLC"."""
    manifest = archive.xml(MANIFEST)
    return f"{manifest.text('.//{*}instrumentMode/{*}mode')} {manifest.text('.//{*}productType')}"


def read_acquisition(archive: SafeArchive) -> Acquisition:
    """Read the manifest of a SAFE of any mode."""
    manifest = archive.xml(MANIFEST)
    major, _, minor = manifest.one(".//{*}software").attribute("version").partition(".")
    return Acquisition(
        path=archive.path,
        name=archive.name,
        platform="S1" + manifest.text(".//{*}platform/{*}number"),
        ipf_version=f"{major.lstrip('0') or 0}.{minor}",
        polarizations=tuple(
            node.text() for node in manifest.all(".//{*}transmitterReceiverPolarisation")
        ),
        absolute_orbit=manifest.integer(".//{*}orbitNumber[@type='start']"),
        track=manifest.integer(".//{*}relativeOrbitNumber[@type='start']"),
        ascending_node=manifest.time(".//{*}ascendingNodeTime"),
        processed=_processing_time(manifest),
        aux_ins_generation=_aux_ins_generation(manifest),
    )


def _aux_ins_generation(manifest: XmlNode) -> datetime | None:
    for resource in manifest.all(".//{*}resource[@role='AUX_INS']"):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(resource.attribute("name").rpartition("_G")[2][:15])
    return None


def _processing_time(manifest: XmlNode) -> datetime | None:
    """Return when the last step of processing, which the manifest lists first, ended or began."""
    if steps := manifest.all(".//{*}processing"):
        for name in ("stop", "start"):
            with contextlib.suppress(ValueError):
                return parse_xml_time(steps[0].attribute(name))
    return None
