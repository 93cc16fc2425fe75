"""From a folder of products to a folder of rasters and a picture for each pair of dates."""

import contextlib
import json
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from cslc_s1.errors import CslcError, InputError
from cslc_s1.insar.mosaic import LARGE_STEP_RAD, Mosaic, PhaseStep
from cslc_s1.insar.pairs import DatePair, check_pair, choose_pairs, find_mixes
from cslc_s1.insar.picture import FringePicture
from cslc_s1.io.atomic import publishing
from cslc_s1.io.files import check_writable
from cslc_s1.io.rasters import create_cog
from cslc_s1.jit.threads import available_cores, thread_pool
from cslc_s1.processing.plan import bare, combined
from cslc_s1.product.traits import listed
from cslc_s1.reporting.tables import plain, write_json
from cslc_s1.validation.products import find_cslcs
from cslc_s1.version import __version__

FORMAT_VERSION = 1
PICTURE_NAME, RECORD_NAME = "picture.png", "interferogram.json"

_LAYERS = {  # what each holds, and how its overviews are made: a wrapped phase has no mean
    "phase": ("Phase of the first date times the conjugate of the second, radians", "nearest"),
    "coherence": ("Coherence, 0 to 1", "average"),
    "amplitude": ("Geometric mean of the two dates' rms amplitudes, digital numbers", "average"),
}
_PICTURE_SIDE = 1200  # pixels, at most
_FEW_LOOKS = 8

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Interferograms:
    """The folder of each pair that is there now, and why other pairs or files are left out."""

    folders: list[Path]
    failures: dict[str, CslcError]


def make_interferograms(
    paths: Sequence[Path],
    out: Path,
    *,
    days: Sequence[date] | None = None,
    posting_m: float = 40.0,
    allow_mixed: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Interferograms:
    """Write the mosaic of each pair of neighbouring dates, or of two given days, below `out`.

    One bad pair does not stop the others. Raises a `CslcError` if none can be made.
    """
    check_writable(out)
    products, unreadable = find_cslcs(paths)
    pairs = choose_pairs(products, days)
    if not pairs:
        raise InputError(
            f"{listed(list(map(str, paths)))}: no track has products of two dates, which an "
            f"interferogram needs. {next(iter(unreadable.values()), 'Add another date.')}"
        )
    for track in sorted({p.burst_id.track for p in products} - {pair.track for pair in pairs}):
        _log.warning("Track %d is left out, since it lacks one of two dates.", track)
    result = Interferograms([], {})
    for pair in pairs:
        try:
            warnings = _check(pair, allow_mixed=allow_mixed)
            mosaic, folder = Mosaic(pair, posting_m), out / pair.name
            _update(mosaic, folder, warnings, progress and partial(progress, pair.name))
            result.folders.append(folder)
        except CslcError as error:
            result.failures[pair.name] = bare(error)
    if not result.folders:
        raise combined(result.failures.values())
    result.failures.update({path: InputError(cause) for path, cause in unreadable.items()})
    return result


def _check(pair: DatePair, *, allow_mixed: bool) -> list[str]:
    """Refuse a pair that cannot or should not be formed, or else return its warnings."""
    check_pair(pair)
    mixed = list(find_mixes(pair))
    if mixed and not allow_mixed:
        raise InputError(
            f"{pair.name} would show how its products differ, and not only the ground. "
            f"{' '.join(mixed)} Make them alike, or pass --allow-mixed."
        )
    warnings = [f"The products were not made alike. {sentence}" for sentence in mixed]
    if pair.lone:
        warnings.append(f"Only one date has {listed(list(map(str, pair.lone)))}: left out.")
    return warnings


def _update(
    mosaic: Mosaic, folder: Path, warnings: list[str], progress: Callable[[int, int], None] | None
) -> None:
    """Write a pair's files, unless the same products and posting gave those that are there."""
    pair, record = mosaic.pair, folder / RECORD_NAME
    inputs = {
        "software": f"cslc-s1 {__version__}",
        "posting_m": mosaic.grid.x_spacing_m,
        "products": [
            {"name": product.path.name, "made": product.made, "bytes": product.path.stat().st_size}
            for burst in pair.bursts.values()
            for product in (burst.first, burst.second)
        ],
    }
    files = [folder / PICTURE_NAME, *(folder / f"{name}.tif" for name in _LAYERS)]
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        earlier = json.loads(record.read_bytes())
        if earlier["inputs"] == plain(inputs) and all(file.exists() for file in files):
            _log.info("%s is up to date.", folder)
            for warning in earlier["warnings"]:
                _log.warning("%s: %s", pair.name, warning)
            return
    if any(file.exists() for file in files):
        _log.warning("%s is replaced: its products, its posting or its files have changed.", folder)
    coherence = _write_mosaic(mosaic, folder, progress)
    warnings = warnings + _mosaic_warnings(mosaic.steps(), mosaic.looks)
    for warning in warnings:
        _log.warning("%s: %s", pair.name, warning)
    document = {
        "format_version": FORMAT_VERSION,
        "track": pair.track,
        "dates": pair.days,
        "polarization": next(iter(pair.bursts.values())).polarization,
        "pixels_a_cell": mosaic.looks,
        "mean_coherence": coherence,
        "steps": mosaic.steps(),
        "warnings": warnings,
        "inputs": inputs,
    }
    write_json(record, document)
    _log.info("Wrote %s. Its mean coherence is %.2f.", folder, coherence)


def _write_mosaic(
    mosaic: Mosaic, folder: Path, progress: Callable[[int, int], None] | None
) -> float:
    """Publish the rasters and the picture together, and return the mean coherence."""
    grid, threads = mosaic.grid, available_cores()
    picture = FringePicture(grid, math.ceil(max(grid.shape) / _PICTURE_SIDE))
    with contextlib.ExitStack() as drafts, thread_pool(threads) as background:
        with contextlib.ExitStack() as open_rasters:
            rasters = {}
            for name, (description, resampling) in _LAYERS.items():
                draft = drafts.enter_context(publishing(folder / f"{name}.tif"))
                cog = create_cog(draft, grid.shape, grid.geotransform, grid.epsg, resampling)
                rasters[name] = open_rasters.enter_context(cog)
                rasters[name].set_band_description(1, description)
            for done, tile in enumerate(mosaic.tiles(threads), 1):
                if tile:
                    picture.add(tile)
                    place = tuple((axis.start, axis.stop) for axis in tile.window.slices)
                    for name, raster in rasters.items():
                        raster.write(getattr(tile, name), 1, window=place)
                if progress:
                    progress(done, len(mosaic.windows))
            if (coherence := picture.mean_coherence) is None:
                raise InputError(
                    f"{mosaic.pair.name}: no cell of {grid.x_spacing_m:g} m has data on both "
                    "dates. Check the products with `cslc_s1 info`, or give a finer --posting."
                )
            png = background.submit(picture.png, mosaic.pair)  # while the rasters are compressed
        drafts.enter_context(publishing(folder / PICTURE_NAME)).write_bytes(png.result())
        (folder / RECORD_NAME).unlink(missing_ok=True)  # it no longer describes the files
    return coherence


def _mosaic_warnings(steps: list[PhaseStep], looks: float) -> list[str]:
    warnings = []
    along = [step for step in steps if not step.between_swaths]
    worst = max(along, key=lambda step: abs(step.step_rad), default=None)
    if worst and abs(worst.step_rad) > LARGE_STEP_RAD:
        warnings.append(
            f"The phase steps by {worst.step_rad:+.2f} rad from {worst.from_burst} to "
            f"{worst.to_burst}. Unless the ground moved along the track, a date has an azimuth "
            "timing error, which `cslc_s1 stack --esd` removes."
        )
    if looks < _FEW_LOOKS:
        warnings.append(
            f"A cell holds only {looks:.3g} pixels, so noise alone gives a coherence of about "
            f"{min(np.sqrt(np.pi / 4 / looks), 1):.1f}. A coarser --posting lowers that."
        )
    return warnings
