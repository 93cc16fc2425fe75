"""The files that a DEM is made of: what they declare and cover, and whether each is whole."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cslc_s1.ancillary.datum_statement import DatumStatement
from cslc_s1.ancillary.vertical_datum import DECLARING, Declaration
from cslc_s1.errors import InputError
from cslc_s1.geometry.window import Window
from cslc_s1.io.files import first_bytes
from cslc_s1.io.locations import file_on_disk
from cslc_s1.io.rasters import open_raster
from cslc_s1.io.vrt import Box, VrtSource, vrt_file_names, vrt_sources

# GDAL reads zeros past the end of these, as it does of classic netCDF.
_RAW_DRIVERS = "ENVI", "EHdr", "ISCE", "ROI_PAC", "GenBin", "PAux", "SAGA", "RST", "GTX", "BT"
_SIDE_SUFFIXES = ".aux.xml", ".aux", ".xml", ".hdr", ".msk", ".prj", ".rsc", ".tfw", ".wld", ".ovr"
_DEEPEST = 16  # VRTs within VRTs; GDAL itself refuses one that holds itself
_FIRST_LOOK_SOURCES = 16


@dataclass(frozen=True, slots=True, kw_only=True)
class DemSources:
    """What the files under a part of a DEM say together."""

    declaration: Declaration
    names: tuple[str, ...]  # of the DEM and of those files, without folders
    covered: tuple[Box, ...]  # in the DEM's pixels

    def holes(self, window: Window) -> NDArray[np.bool_]:
        """Return a mask of a window's pixels that no file touches."""
        holes = np.ones(window.shape, bool)
        for left, top, right, bottom in self.covered:
            box = Window(math.floor(top), math.ceil(bottom), math.floor(left), math.ceil(right))
            if not (part := box & window).empty:
                holes[part.within(window).slices] = False
        return holes


def read_sources(
    path: Path, dataset: Any, statement: DatumStatement, windows: list[Window] | None = None
) -> DemSources:
    """Return what an open DEM's files and its user say. Refuse files that disagree or are cut.

    Only files under the windows are opened, since a mosaic may span the globe; without windows,
    only the first few. What a VRT declares itself overrules its sources.
    """
    boxes = None if windows is None else [(w.left, w.top, w.right, w.bottom) for w in windows]
    sources = _sources(path, dataset, boxes, _DEEPEST)  # type: ignore[arg-type]
    if not sources.covered:  # no tile lies there, so the first few speak for it
        sources = replace(_sources(path, dataset, None, _DEEPEST), covered=())
    return replace(sources, declaration=sources.declaration.settled(path, sources.names, statement))


def source_files(dataset: Any) -> list[Path]:
    """Return the local files that an open raster reads, through VRTs of any depth."""
    files = dict.fromkeys(_local([dataset.name, *dataset.files]))
    names, seen = vrt_file_names(dataset), set()
    listing = functools.cache(_names_in)
    while names:
        name = names.pop()
        if (real := os.path.realpath(name)) in seen:
            continue
        seen.add(real)
        for file in _local([name]):
            files[file] = None
            for stem in file.name.lower(), file.stem.lower():
                sides = (listing(file.parent).get(stem + suffix) for suffix in _SIDE_SUFFIXES)
                files |= dict.fromkeys(file.with_name(side) for side in sides if side)
            if file.suffix.lower() not in (".tif", ".tiff", ".hgt"):  # thousands, in some mosaics
                with _opened_if_possible(name) as source:
                    files |= dict.fromkeys(_local(source.files if source else []))
                    names += vrt_file_names(source) if source else []
    return list(files)


def _local(names: list[str]) -> list[Path]:
    """Return the files on disk behind GDAL's names, of which `NETCDF:"a.nc":z` is one form."""
    parts = (part for name in names for part in dict.fromkeys([name, *name.split('"')[1:2]]))
    paths = (Path(os.path.abspath(file_on_disk(Path(part)))) for part in parts)  # noqa: PTH100
    return list(filter(os.path.isfile, paths))


def _names_in(folder: Path) -> dict[str, str]:
    """Return the names in a folder by their lower case, in which GDAL looks for side files."""
    try:
        return {entry.name.lower(): entry.name for entry in folder.iterdir()}
    except OSError:
        return {}


@contextlib.contextmanager
def _opened_if_possible(name: str) -> Iterator[Any]:
    """Yield a source, or None. GDAL names one that it cannot open when its pixels are needed."""
    with contextlib.ExitStack() as stack:
        try:
            source = stack.enter_context(open_raster(name, f"DEM source {name}", "Replace it."))
        except InputError:
            source = None
        yield source


def _sources(path: Path, dataset: Any, boxes: list[Box] | None, depth: int) -> DemSources:
    _check_whole(path, dataset.name, _bytes_needed(dataset))
    own, whole = Declaration.of(dataset), (0.0, 0.0, float(dataset.width), float(dataset.height))
    sources, names = vrt_sources(dataset) if depth else [], [Path(dataset.name).name]
    if not sources:
        return DemSources(declaration=own, names=tuple(names), covered=(whole,))
    if boxes is None:
        sources = sources[:_FIRST_LOOK_SOURCES]
    else:
        sources = [s for s in sources if any(_overlap(s.placed or whole, box) for box in boxes)]
    declared: dict[str, Declaration] = {}
    covered: list[Box] = []
    for source in sources:
        _check_whole(path, source.name, source.raw_bytes)
        inner = _inner_sources(path, source, boxes, depth - 1)
        if inner and source.taken and source.placed:
            parts = filter(None, (_overlap(box, source.taken) for box in inner.covered))
            covered += [_moved(part, source.taken, source.placed) for part in parts]
        else:
            covered.append(source.placed or whole)
        if inner and inner.covered and source.keeps_values:
            declared[source.name] = own.completed_by(inner.declaration)
        names += inner.names if inner else ()
    agreed = _agreed(path, declared) if declared else own
    return DemSources(declaration=agreed, names=tuple(names), covered=tuple(covered))


def _inner_sources(
    path: Path, source: VrtSource, boxes: list[Box] | None, depth: int
) -> DemSources | None:
    """Return what one source of a VRT says, or None if it cannot be opened by itself."""
    # GDAL reads zeros for a remote tile that it has failed to find before.
    needed = boxes is not None and source.name.startswith("/vsi") and not source.raw_bytes
    if boxes and source.taken and source.placed:
        boxes = [_moved(box, source.placed, source.taken) for box in boxes]
    else:
        boxes = None
    remedy = f"Check its source {source.name}."
    opened = (
        open_raster(source.name, f"DEM {path}", remedy)
        if needed
        else _opened_if_possible(source.name)
    )
    with opened as dataset:
        if not (dataset and dataset.count):
            return None
        inner = _sources(path, dataset, boxes, depth)
    if source.raw_bytes:  # the VRT reads the bytes, whatever a header beside them says of a scale
        return replace(inner, declaration=replace(inner.declaration, scale=1.0, offset=0.0))
    return inner


def _agreed(path: Path, declared: dict[str, Declaration]) -> Declaration:
    """Return the declaration that all sources share."""
    (first_name, first), *others = declared.items()
    for name, other in others:
        if other.meaning != first.meaning:
            raise InputError(
                f"DEM {path} joins files that disagree: {first_name} has {first}, and {name} has "
                f"{other}. Convert them to one unit and datum with gdalwarp, or, if they are "
                f"alike, say what they hold. {DECLARING}"
            )
    return first


def _bytes_needed(dataset: Any) -> int:
    """Return the least size of a file of uncompressed pixels; 0 for any other."""
    header = dataset.tags(ns="ENVI") if dataset.driver == "ENVI" else {}
    is_classic = dataset.driver == "netCDF" and any(
        first_bytes(file).startswith(b"CDF") for file in _local([dataset.name])
    )
    is_raw = dataset.driver in _RAW_DRIVERS and header.get("file_compression", "0") == "0"
    if not (is_classic or is_raw) or dataset.dtypes[0].startswith("complex"):
        return 0
    pixels = dataset.count * dataset.height * dataset.width
    offset = header.get("header_offset", "")
    return pixels * np.dtype(dataset.dtypes[0]).itemsize + (int(offset) if offset.isdigit() else 0)


def _check_whole(path: Path, name: str, needed_bytes: int) -> None:
    if needed_bytes and Path(name).is_file() and (size := Path(name).stat().st_size) < needed_bytes:
        raise InputError(
            f"DEM {path} is truncated: {Path(name).name} has {size:,} bytes, and its header "
            f"needs {needed_bytes:,}. Make or download it again."
        )


def _overlap(one: Box, other: Box) -> Box | None:
    left, top = max(one[0], other[0]), max(one[1], other[1])
    right, bottom = min(one[2], other[2]), min(one[3], other[3])
    return (left, top, right, bottom) if left < right and top < bottom else None


def _moved(box: Box, old: Box, new: Box) -> Box:
    """Return a box after the shift and stretch that take one frame onto another."""
    left, top, right, bottom = (
        new[i] + (edge - old[i]) * (new[i + 2] - new[i]) / (old[i + 2] - old[i])
        for edge, i in zip(box, (0, 1, 0, 1), strict=True)
    )
    return left, top, right, bottom
