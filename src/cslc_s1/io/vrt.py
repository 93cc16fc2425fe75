"""The sources of a GDAL virtual raster (VRT), and where each lies in it."""

import os
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

Box = tuple[float, float, float, float]  # left, top, right and bottom, in pixels

_NAMES = "SourceFilename", "SourceDataset"
_ARITHMETIC = "ScaleRatio", "ScaleOffset", "LUT", "Exponent", "PixelFunctionType"


@dataclass(frozen=True, slots=True, kw_only=True)
class VrtSource:
    """A raster that a VRT reads."""

    name: str  # as GDAL opens it
    taken: Box | None = None  # in the source's pixels; None where the VRT does not say
    placed: Box | None = None  # in the VRT's
    keeps_values: bool = True  # False if the VRT computes other values from the source's
    raw_bytes: int = 0  # the size that a source of bare pixels must have


def vrt_sources(dataset: Any) -> list[VrtSource]:
    """Return the sources of an open raster's first band; none unless it is a VRT."""
    if (root := _document(dataset)) is None or (band := root.find("VRTRasterBand")) is None:
        return []
    if (warped := root.find("GDALWarpOptions/SourceDataset")) is not None:
        shifted = root.findtext("GDALWarpOptions/Option[@name='APPLY_VERTICAL_SHIFT']") == "YES"
        return [VrtSource(name=_name(dataset, warped), keeps_values=not shifted)]
    if (raw := band.find("SourceFilename")) is not None:
        first, pixel, line = (
            int(band.findtext(f"{k}Offset", 0)) for k in ("Image", "Pixel", "Line")
        )
        last = first + max(line, 0) * (dataset.height - 1) + max(pixel, 0) * (dataset.width - 1)
        return [VrtSource(name=_name(dataset, raw), raw_bytes=last + 1)]
    derived = _computes(band)
    return [
        VrtSource(
            name=_name(dataset, name),
            taken=_box(source.find("SrcRect")),
            placed=_box(source.find("DstRect")),
            keeps_values=not (derived or _computes(source)),
        )
        for source in band
        if source.tag != "Overview" and (name := source.find("SourceFilename")) is not None
    ]


def vrt_file_names(dataset: Any) -> list[str]:
    """Return the name of every raster that a VRT reads itself, for any band or mask."""
    if (root := _document(dataset)) is None:
        return []
    return [_name(dataset, name) for tag in _NAMES for name in root.iter(tag)]


def _document(dataset: Any) -> ElementTree.Element | None:
    """Return a VRT as GDAL writes it out again, which is in one spelling and has no entities."""
    text = dataset.driver == "VRT" and dataset.tags(ns="xml:VRT").get("xml:VRT")
    return ElementTree.fromstring(text) if text else None


def _name(dataset: Any, element: ElementTree.Element) -> str:
    name = element.text or ""
    if element.get("relativeToVRT") != "1":
        return name
    vrt = os.path.realpath(dataset.name) if os.path.islink(dataset.name) else dataset.name  # noqa: PTH114
    return os.path.join(os.path.dirname(vrt), name)  # noqa: PTH118, PTH120 (Path drops a slash)


def _computes(element: ElementTree.Element) -> bool:
    return any(element.find(tag) is not None for tag in _ARITHMETIC)


def _box(element: ElementTree.Element | None) -> Box | None:
    if element is None:
        return None
    left, top, width, height = (
        float(element.get(k, 0)) for k in ("xOff", "yOff", "xSize", "ySize")
    )
    return (left, top, left + width, top + height) if width > 0 and height > 0 else None
