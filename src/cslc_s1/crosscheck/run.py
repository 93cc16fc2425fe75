"""The cross-check of each burst of a runconfig, and its verdict."""

import contextlib
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np

from cslc_s1.config.model import RunConfig
from cslc_s1.crosscheck.metadata import MetadataMismatch, metadata_mismatches
from cslc_s1.crosscheck.reference_burst import read_reference_burst, read_reference_pixels
from cslc_s1.crosscheck.reference_image import (
    ReferenceGeocoder,
    dem_for_isce3,
    interior,
    isce3_epsg,
)
from cslc_s1.crosscheck.windows import WindowAgreement, measure_agreement, sample_windows
from cslc_s1.errors import ConfigError, CslcError, bare, combined
from cslc_s1.geocoding.geo2rdr import radar_positions
from cslc_s1.geometry.window import Window
from cslc_s1.io.rasters import gdal_environment
from cslc_s1.processing.inputs import CslcInputs, gather_inputs, geocoder_of, geometry_of
from cslc_s1.processing.plan import Job, plan
from cslc_s1.product.names import asks_for_static
from cslc_s1.sentinel1.pixels import PixelReader

Agreement = Literal["agrees", "differs", "not compared"]

# isce3 corrects no phase, and its shifts cannot follow a pixel's height.
_AS_ISCE3 = {"processing.phase_corrections": (), "processing.correction_luts.height": "node"}
_BLOCK_MARGIN = 32  # lines and samples that isce3 gets around those where we find a window
_EDGE_SLACK = 2  # lines and samples within which the two may end a burst differently

_log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class BurstCrosscheck:
    """All that was compared of one burst in one polarization."""

    burst: str  # ID and date
    polarization: str
    metadata_values: int = 0
    metadata: list[MetadataMismatch] = field(default_factory=list)
    radar_pixels: int = 0
    unequal_radar_pixels: int = 0
    windows: list[WindowAgreement] = field(default_factory=list)
    obstacle: str | None = None  # why the images could not be compared

    @property
    def verdict(self) -> Agreement:
        """The outcome. A burst agrees only if images were compared, and nothing differs."""
        if (
            any(not each.excuse for each in self.metadata)
            or self.unequal_radar_pixels
            or not all(window.agrees for window in self.windows)
        ):
            return "differs"
        measured = any(window.measured for window in self.windows)
        return "agrees" if measured and not self.obstacle else "not compared"


@dataclass(frozen=True, slots=True, kw_only=True)
class Crosscheck:
    """The bursts that were compared, and why we could not process the others ourselves."""

    versions: dict[str, str]  # of isce3 and s1reader
    convention: str
    bursts: list[BurstCrosscheck]
    failures: dict[str, CslcError]


class _ReferenceError(Exception):
    """s1reader or isce3 could not do its part."""


def crosscheck(
    config: RunConfig, progress: Callable[[str, int, int], None] | None = None
) -> Crosscheck:
    """Compare each burst of a runconfig with s1reader's and isce3's. No product is written."""
    if asks_for_static(config):
        raise ConfigError(
            "The runconfig asks for static layers, and crosscheck compares images. "
            "Set primary_executable.product_type to CSLC_S1."
        )
    config.require_local("crosscheck")
    versions, planned = _library_versions(), plan(config.changed(_AS_ISCE3))
    bursts: list[BurstCrosscheck] = []
    failures = dict(planned.failures)
    with PixelReader(config.input_file_group.verify_checksums) as reader:
        for done, job in enumerate(planned.jobs):
            if progress:
                progress(job.label, done, len(planned.jobs))
            try:
                bursts += _check_job(job, reader)
            except CslcError as error:
                failures[job.label] = bare(error)
    if not bursts:
        raise combined(failures.values())
    convention = config.processing.correction_luts.convention
    return Crosscheck(versions=versions, convention=convention, bursts=bursts, failures=failures)


def _library_versions() -> dict[str, str]:
    """Return the versions of the two libraries, or say how to get them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return {name: str(import_module(name).__version__) for name in ("isce3", "s1reader")}
    except ImportError as error:
        raise CslcError(
            f"crosscheck needs isce3 and s1reader ({error}). They are not on PyPI: install them "
            "with `conda install -c conda-forge s1reader 'isce3=*=*cpu*'`, on Python 3.12."
        ) from error


def _check_job(job: Job, reader: PixelReader) -> Iterator[BurstCrosscheck]:
    """Yield the comparison of each polarization of a burst."""
    inputs = gather_inputs(job, reader)
    without_phases = geometry_of(job, inputs.geometry.lattice, inputs.terrain, inputs.shifts)
    inputs = replace(inputs, geometry=without_phases)
    for index, burst in enumerate(job.bursts):
        result = BurstCrosscheck(burst=job.label, polarization=burst.polarization)
        try:
            with TemporaryDirectory(prefix="cslc_s1-") as scratch, gdal_environment():
                _compare(job, inputs, index, Path(scratch), result)
        except _ReferenceError as error:
            result.obstacle = str(error)
        yield result


def _compare(
    job: Job, inputs: CslcInputs, index: int, scratch: Path, result: BurstCrosscheck
) -> None:
    """Fill in one polarization's metadata, radar pixels and windows, as far as each can be had."""
    burst, ours = job.bursts[index], inputs.pixels[index]
    with _reference_errors("s1reader cannot read the burst"):
        reference = read_reference_burst(burst, scratch)
        pixels = read_reference_pixels(reference, inputs.window, scratch)
    result.metadata_values, result.metadata = metadata_mismatches(burst, job.burst_id, reference)
    unequal = (pixels.real != ours[..., 0]) | (pixels.imag != ours[..., 1])
    result.radar_pixels, result.unequal_radar_pixels = unequal.size, int(unequal.sum())
    dem, lut = _dem(job, inputs, scratch), (inputs.terrain.nodes, inputs.shifts)
    flatten = job.config.processing.geocoding.flatten
    with _reference_errors("isce3 cannot open the DEM"):
        isce3 = ReferenceGeocoder(reference, pixels, inputs.window, dem, lut, flatten=flatten)
    inner = interior(burst.valid).grown(-_EDGE_SLACK, -_EDGE_SLACK)
    geocoder = geocoder_of(job, inputs)
    for window in sample_windows(inputs):
        if not (tile := geocoder.geocode(window)):
            continue
        grid = inputs.grid.cut(window)
        lines, samples = radar_positions(inputs.geometry, grid)
        block = Window.covering(lines[np.isfinite(lines)], samples[np.isfinite(samples)])
        with _reference_errors("isce3 cannot geocode the burst"):
            theirs = isce3.geocode(grid, block.grown(_BLOCK_MARGIN, _BLOCK_MARGIN))
        expected = (inner.top <= lines) & (lines < inner.bottom)
        expected &= (inner.left <= samples) & (samples < inner.right)
        result.windows.append(measure_agreement(grid, tile.images[index], theirs, expected))
    if not any(window.measured for window in result.windows):
        result.obstacle = (
            "the grid shows too few pixels with a signal. Widen processing.geocoding.bbox, or "
            "choose a burst that has data"
        )


def _dem(job: Job, inputs: CslcInputs, scratch: Path) -> Path:
    """Return the DEM that isce3 gets, and warn if that does not hold the user's own values."""
    path, dem = job.config.dynamic_ancillary_file_group.dem_file, inputs.terrain.dem
    if isce3_epsg(dem) is None:
        raise _ReferenceError(
            f"isce3 does not know the coordinate system of {path}. Give a copy in EPSG:4326 or UTM"
        )
    file, converted = dem_for_isce3(path, dem, scratch)
    if converted:
        _log.warning(
            "isce3 cannot convert the datum, unit or voids of %s, so it was given our heights. "
            "That conversion is not checked.",
            path,
        )
    return file


@contextlib.contextmanager
def _reference_errors(failure: str) -> Iterator[None]:
    """Turn whatever the two libraries raise in a block into a `_ReferenceError`."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = re.sub(r"Error in file .*\): ", "", " ".join(str(error).split()))  # of C++
        raise _ReferenceError(f"{failure} ({type(error).__name__}: {cause})") from error
