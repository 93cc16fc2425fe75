"""What a product would be made from now, to compare with one that is already there."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py

from cslc_s1.errors import CslcError, InputError, LaterFormatError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.io.fingerprint import may_have_changed
from cslc_s1.io.locations import file_on_disk
from cslc_s1.processing.grids import grid_of
from cslc_s1.processing.inputs import burst_checksum
from cslc_s1.processing.plan import Job
from cslc_s1.processing.terrain import load_terrain
from cslc_s1.product.metadata import fingerprints_of
from cslc_s1.product.names import asks_for_static, fits_pattern, product_pattern
from cslc_s1.product.read import (
    PROCESSING,
    check_pixels,
    describe,
    open_hdf5,
    text,
)
from cslc_s1.product.record import (
    CUBE,
    IONEX,
    OFFSET,
    ORBIT,
    SAFE,
    grid_setting,
    ionex_rank,
    offset_input,
    orbit_rank,
    product_record,
    product_settings,
)
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, GRID, Input, Record, why_stale
from cslc_s1.sentinel1.pixels import PixelReader

StampThen = Callable[[Path], str | None]  # an input's stamp when a product was made, if known

_UNIQUE_ENDING = len("_C7D4")  # in which the names of two processings of one slice differ

_log = logging.getLogger(__name__)


def existing_product(job: Job, reader: PixelReader) -> Path | None:
    """Return a job's product if it is there and current. Otherwise warn of why any is not."""
    pattern, faults = product_pattern(job.config, job.burst_id, job.burst), {}
    paths = [path for path in pattern.parent.glob("*.h5") if fits_pattern(path.name, pattern)]
    wanted = wanted_settings(job) if paths else {}
    for path in sorted(paths, reverse=True):
        try:
            with open_hdf5(path) as file:
                reasons = _why_not_kept(file, job, wanted, reader)
            if not reasons:
                check_pixels(path)
                return path
            faults[path] = f"{path} does not fit: {'; '.join(reasons)}."
        except LaterFormatError:
            raise
        except InputError as error:
            faults[path] = str(error)
    for path, fault in faults.items():
        fate = "It is made again" if path.name == pattern.name else "A new one is made beside it"
        _log.warning("%s %s.", fault, fate)
    return None


def ancillary_inputs(
    product: Path,
    orbit: Orbit | None,
    tec_file: Path | None,
    cube: Path | None,
    stamp_then: StampThen = lambda _: None,
) -> dict[str, Input]:
    """Return the inputs, but for the SAFE, with which a product would be made now."""
    inputs = {}
    if orbit:
        inputs[ORBIT] = Input(_digest(orbit.files, product, stamp_then), orbit_rank(orbit.kind))
    if tec_file:
        inputs[IONEX] = Input(_digest([tec_file], product, stamp_then), ionex_rank(tec_file))
    if cube:
        inputs[CUBE] = Input(_digest([cube], product, stamp_then))
    return inputs


def safe_input(
    file: h5py.File, job: Job, reader: PixelReader, stamp_then: StampThen = lambda _: None
) -> Input:
    """Return the digest of the burst from which an open product would be made now.

    A neighbouring slice serves no better than the one that was used, so that one comes first.
    Raises `InputError` if no slice can be read.
    """
    inputs = file[f"{PROCESSING}/inputs"]
    used = text(inputs["l1_slc_files"])[:-_UNIQUE_ENDING]
    slices = [job, *job.spares]
    slices.sort(key=lambda each: each.burst.acquisition.name[:-_UNIQUE_ENDING] != used)
    for each in slices:
        if "burst" not in inputs["fingerprints"]:
            return Input(_digest([each.burst.acquisition.path], Path(file.filename), stamp_then))
        with contextlib.suppress(InputError):
            return Input(burst_checksum(each, describe(file).grid, reader))
    raise InputError(f"No SAFE of {job.label} can be read.")


def wanted_settings(job: Job) -> dict[str, object]:
    """Return the settings that a job's product would record."""
    grid, config = grid_of(job), job.config
    settings = product_settings(
        config, job.burst.acquisition.platform, static=asks_for_static(config)
    )
    return settings | {
        GRID: grid_setting(grid),
        DEM_HEIGHTS: load_terrain(job, grid).dem.identity,
        DEM_FILE: fingerprints_of([file_on_disk(config.dynamic_ancillary_file_group.dem_file)]),
    }


def _why_not_kept(
    file: h5py.File, job: Job, settings: dict[str, object], reader: PixelReader
) -> list[str]:
    info, recorded, config = describe(file), product_record(file), job.config
    if (shown := f"{info.burst_id} {info.start:%F}") != job.label:
        return [f"it shows {shown}"]
    if not recorded.files:
        return [f"{info.software} made it, and it does not record its inputs and this name"]
    inputs = {}
    if not info.is_static:
        files, processing = config.dynamic_ancillary_file_group, config.processing
        inputs = ancillary_inputs(
            info.path,
            job.burst.orbit,
            files.tec_file if processing.corrects("ionosphere") else None,
            files.weather_model_file if processing.corrects("troposphere") else None,
        )
        inputs[OFFSET] = offset_input(processing.correction_luts.esd_offset)
        with contextlib.suppress(CslcError):  # the product is then better than a new one
            inputs[SAFE] = safe_input(file, job, reader)
    wanted = Record(settings=settings, inputs=inputs)
    return list(map(str, why_stale(recorded, wanted, info.path.parent)))


def _digest(paths: Sequence[Path], product: Path, stamp_then: StampThen) -> str:
    """Return files' fingerprints, marked as new if they only sample a file that was rewritten."""
    digests = fingerprints_of(paths)
    if any(may_have_changed([path], digests, product, stamp_then(path)) for path in paths):
        return f"{digests}, written since"
    return digests
