"""The products in a stack's folder: which are there, and whether one is what a job would make."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import yaml

from cslc_s1.config.model import RunConfig
from cslc_s1.errors import InputError
from cslc_s1.io.fingerprint import fingerprint
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.plan import Job
from cslc_s1.product.identification import FORMAT_VERSION
from cslc_s1.product.names import asks_for_static, browse_paths, product_type_of, quality_path
from cslc_s1.product.read import PROCESSING, describe, open_hdf5, read_grid, text
from cslc_s1.stack.inputs import stamp
from cslc_s1.stack.plan import STATIC, Key
from cslc_s1.stack.records import JobRecord, Product
from cslc_s1.stack.request import settings_digest

_ANY_DAY = "[0-9]" * 8

_log = logging.getLogger(__name__)


def product_files(folder: Path, key: Key | None = None) -> Iterator[tuple[Key, Path]]:
    """Yield the key and path of the product files of one job or of all, the newest first."""
    burst_id, day = key or ("t*_iw[123]", STATIC)
    paths = folder.glob(f"{burst_id}/{_ANY_DAY if day == STATIC else day}/[!.]*.h5")
    for path in sorted(paths, key=_modified_ns, reverse=True):
        kind = product_type_of(path.name)
        found = path.parts[-3], STATIC if kind == "CSLC_S1_STATIC" else path.parts[-2]
        if kind and key in (None, found):
            yield found, path


def browse_image(path: Path) -> Path | None:
    """Return the path of the PNG beside a product, or None if it has none."""
    return next(filter(Path.exists, browse_paths(path)), None)


def read_product(folder: Path, path: Path) -> Product:
    """Return the catalog's description of a product file in a stack's folder."""
    mark = stamp(path)
    with open_hdf5(path) as file:
        info, orbit_kind = describe(file), text(file.get("metadata/orbit/orbit_type", ""))
        size_bytes = file.id.get_filesize()
    grid = info.grid
    return Product(
        path=path.relative_to(folder).as_posix(),
        stamp=mark,
        size_bytes=size_bytes,
        software=info.software,
        platform=info.platform,
        absolute_orbit=info.absolute_orbit,
        ascending=info.ascending,
        start=info.start.isoformat(),
        stop=info.stop.isoformat(),
        made=info.made.isoformat(),
        polarizations=list(info.polarizations),
        orbit_kind=orbit_kind,
        convention=info.convention,
        footprint=info.footprint,
        epsg=grid.epsg,
        shape=list(grid.shape),
        transform=[grid.x_spacing_m, 0, grid.west_m, 0, -grid.y_spacing_m, grid.north_m],
    )


def reconcile(folder: Path, records: Mapping[Key, JobRecord]) -> dict[Key, JobRecord]:
    """Return the records, set right by what is on disk. Given none, rebuild a lost catalog."""
    found: dict[Key, JobRecord] = {}
    for key, path in product_files(folder):
        if key in found:
            continue
        known = records[key].product if key in records else None
        if known and (folder / known.path, known.stamp) == (path, stamp(path)):
            found[key] = records[key]
            continue
        try:
            product = read_product(folder, path)
            found[key] = JobRecord(burst_id=key[0], day=key[1], state="done", product=product)
        except InputError as error:
            _log.warning("%s", error)
    return {key: record for key, record in records.items() if not record.product} | found


def is_ours_to_replace(path: Path) -> bool:
    """Return whether a file is broken, or was made by this or an earlier version.

    What another processor or a later version made is never replaced.
    """
    try:
        with h5py.File(path, "r") as file:
            return 0 < file.attrs.get("cslc_s1_format_version", 0) <= FORMAT_VERSION
    except OSError as error:
        return error.errno is None and path.is_file()


def is_current(path: Path, job: Job) -> bool:
    """Return whether a product has the job's settings, grid and inputs, the last by content.

    Static layers serve every date, so their SAFE and orbit do not count.
    """
    config, grid = job.config, grid_of(job)
    static = asks_for_static(config)
    inputs = {"dem_file": [config.dynamic_ancillary_file_group.dem_file]}
    if not static:
        tec_file = config.dynamic_ancillary_file_group.tec_file
        inputs["safe_file"] = [job.burst.acquisition.path]
        inputs["orbit_file"] = list(job.burst.orbit.files)
        inputs["tec_file"] = [tec_file] if tec_file else []
    try:
        with open_hdf5(path) as file:
            made_with, prints = _recorded_runconfig(file), file[f"{PROCESSING}/inputs/fingerprints"]
            return (
                settings_digest(made_with, static=static) == settings_digest(config, static=static)
                and read_grid(file["data"]) == grid
                and all(
                    text(prints.get(name, "")) == " ".join(map(fingerprint, paths))
                    for name, paths in inputs.items()
                )
            )
    except (InputError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return False


def remove_product(path: Path) -> None:
    """Delete a product with its browse image and statistics, and its folder if then empty."""
    with contextlib.suppress(OSError):
        for file in (*browse_paths(path), quality_path(path), path):
            file.unlink(missing_ok=True)
        path.parent.rmdir()


def _recorded_runconfig(file: h5py.File) -> RunConfig:
    document = yaml.safe_load(text(file[f"{PROCESSING}/runconfig"]))
    return RunConfig.model_validate(document["runconfig"]["groups"])


def _modified_ns(path: Path) -> int:
    try:
        return os.lstat(path).st_mtime_ns
    except OSError:
        return 0
