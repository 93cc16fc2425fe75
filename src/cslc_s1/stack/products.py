"""The products in a stack's folder: which are there, which are ours, and which are damaged."""

import contextlib
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import h5py

from cslc_s1.errors import InputError
from cslc_s1.io.fingerprint import stamp
from cslc_s1.processing.inventory import parse_footprint
from cslc_s1.product.identification import FORMAT_VERSION
from cslc_s1.product.names import (
    browse_paths,
    georeferencing_paths,
    naming_of,
    product_type_of,
    quality_path,
)
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, text
from cslc_s1.product.traits import product_traits, recorded_runconfig
from cslc_s1.stack.records import STATIC, JobRecord, Key, Product, is_key

_ANY_DAY = "[0-9]" * 8

_log = logging.getLogger(__name__)


def product_files(folder: Path, key: Key | None = None) -> Iterator[tuple[Key, Path]]:
    """Yield the key and path of the files that are named and placed as products, newest first."""
    burst_id, day = key or ("t*_iw[123]", STATIC)
    paths = folder.glob(f"{burst_id}/{_ANY_DAY if day == STATIC else day}/[!.]*.h5")
    for path in sorted(paths, key=_modified_ns, reverse=True):
        kind, place = product_type_of(path.name), (path.parts[-3], path.parts[-2])
        found = place[0], STATIC if kind == "CSLC_S1_STATIC" else place[1]
        if kind and is_key(place) and key in (None, found):
            yield found, path


def browse_image(path: Path) -> Path | None:
    """Return the path of the PNG beside a product, or None if it has none."""
    return next(filter(Path.exists, browse_paths(path)), None)


def read_product(folder: Path, path: Path) -> Product:
    """Return the catalog's description of a product file in a stack's folder."""
    mark = stamp(path)
    with open_hdf5(path) as file:
        info, config = describe(file), recorded_runconfig(file)
        if path.parts[-3:-1] != (str(info.burst_id), f"{info.start:%Y%m%d}") and not info.is_static:
            raise InputError(
                f"{path} shows {info.burst_id} on {info.start:%F}, so it is passed over. "
                "Move it to that folder."
            )
        parse_footprint(info.footprint, path)
        grid, tec_file = info.grid, config and config.dynamic_ancillary_file_group.tec_file
        has_own_name = config and naming_of(path.name, info.product_version) == config.output.naming
        return Product(
            path=path.relative_to(folder).as_posix(),
            stamp=mark,
            size_bytes=file.id.get_filesize(),
            software=info.software,
            platform=info.platform,
            absolute_orbit=info.absolute_orbit,
            ascending=info.ascending,
            start=info.start.isoformat(),
            stop=info.stop.isoformat(),
            made=info.made.isoformat(),
            polarizations=list(info.polarizations),
            orbit_kind=text(file.get("metadata/orbit/orbit_type", "")),
            convention=info.convention,
            footprint=info.footprint,
            epsg=grid.epsg,
            shape=list(grid.shape),
            transform=[grid.x_spacing_m, 0, grid.west_m, 0, -grid.y_spacing_m, grid.north_m],
            version=info.product_version,
            ours=bool(has_own_name) and "cslc_s1_format_version" in file.attrs,
            ionex=tec_file.name if tec_file else None,
            warnings=text(file.get(f"{PROCESSING}/warnings", "")).splitlines(),
            traits=product_traits(file),
        )


def reconcile(folder: Path, records: Mapping[Key, JobRecord]) -> dict[Key, JobRecord]:
    """Return the records, set right by what is on disk. Given none, rebuild a lost catalog."""
    files = defaultdict(list)
    for key, path in product_files(folder):
        files[key].append(path)
    found = {key: record for key, record in records.items() if not record.product}
    for key, paths in files.items():
        known = records[key].product if key in records else None
        if product := _product_among(folder, paths, known):
            if known and (known.path, known.stamp) == (product.path, product.stamp):
                found[key] = replace(records[key], product=product)
            else:
                found[key] = JobRecord(burst_id=key[0], day=key[1], state="done", product=product)
    return found


def later_format(folder: Path, key: Key) -> Path | None:
    """Return a job's file if a later version made it, which is then never replaced."""
    for _, path in product_files(folder, key):
        with contextlib.suppress(OSError, TypeError), h5py.File(path, "r") as file:
            if file.attrs.get("cslc_s1_format_version", 0) > FORMAT_VERSION:
                return path
    return None


def remove_superseded(folder: Path, key: Key, kept: Path, recorded: Path | None) -> list[Path]:
    """Delete a job's other products that are ours, and return their paths.

    A file is ours if it bears the name that it records, or if it is damaged and the catalog
    `recorded` it. A user's copy under another name is neither.
    """
    removed = []
    for _, path in product_files(folder, key):
        if path == kept or path.is_symlink():
            continue
        try:
            ours = read_product(folder, path).ours
        except InputError:
            ours = path == recorded
        if ours:
            with contextlib.suppress(OSError):
                for file in (
                    *browse_paths(path),
                    *georeferencing_paths(path),
                    quality_path(path),
                    path,
                ):
                    file.unlink(missing_ok=True)
                removed.append(path)
                path.parent.rmdir()
    return removed


def _product_among(folder: Path, paths: list[Path], known: Product | None) -> Product | None:
    """Return the newest that is ours, or else that is named for its version, or else foreign."""
    products = []
    for path in paths:
        if known and known.traits and (folder / known.path, known.stamp) == (path, stamp(path)):
            products.append(known)
            continue
        try:
            products.append(read_product(folder, path))
        except InputError as error:
            _log.warning("%s", error)
    named = [p for p in products if naming_of(Path(p.path).name, p.version)]
    foreign = [p for p in products if not p.software.startswith("cslc-s1")]
    foreign.sort(key=lambda product: len(product.path))
    return next(iter([p for p in products if p.ours] or named or foreign), None)


def _modified_ns(path: Path) -> int:
    try:
        return os.lstat(path).st_mtime_ns
    except OSError:
        return 0
