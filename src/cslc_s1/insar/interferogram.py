"""From a folder of products to a folder of rasters and a picture for each pair of dates."""

import contextlib
import json
import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.insar.mosaic import LARGE_STEP_RAD, Mosaic, PhaseStep
from cslc_s1.insar.pairs import DatePair, check_pair, choose_pairs, find_mixes, passes_of
from cslc_s1.insar.picture import FringePicture
from cslc_s1.io.atomic import publishing
from cslc_s1.io.files import check_writable
from cslc_s1.io.fingerprint import digest, fingerprint
from cslc_s1.io.geotiff import create_cog
from cslc_s1.processing.plan import bare, combined
from cslc_s1.product.find import find_cslcs
from cslc_s1.product.read import ProductInfo
from cslc_s1.records import Input, Record, why_stale
from cslc_s1.reporting.tables import write_json
from cslc_s1.threads import available_cores, thread_pool
from cslc_s1.version import __version__
from cslc_s1.wording import listed

FORMAT_VERSION = 2
PICTURE_NAME, RECORD_NAME = "picture.png", "interferogram.json"

_LAYERS = {  # what each holds, and how its overviews are made: a wrapped phase has no mean
    "phase": ("Phase of the first date times the conjugate of the second, radians", "nearest"),
    "coherence": ("Coherence, 0 to 1", "average"),
    "amplitude": ("Geometric mean of the two dates' rms amplitudes, digital numbers", "average"),
}
_FILES = (*(f"{name}.tif" for name in _LAYERS), PICTURE_NAME)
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
    passes = passes_of(products)
    pairs = choose_pairs(passes, days)
    if not pairs:
        raise InputError(
            f"{listed(paths)}: no track has products of two dates, which an "
            f"interferogram needs. {next(iter(unreadable.values()), 'Add another date.')}"
        )
    for track in sorted({each.track for each in passes} - {pair.track for pair in pairs}):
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
        warnings.append(f"Only one date has {listed(pair.lone)}: left out.")
    return warnings


def _update(
    mosaic: Mosaic, folder: Path, warnings: list[str], progress: Callable[[int, int], None] | None
) -> None:
    """Write a pair's files, unless those that are there are current."""
    pair = mosaic.pair
    products = [
        product for burst in pair.bursts.values() for product in (burst.first, burst.second)
    ]
    wanted = Record(
        settings={"software": f"cslc-s1 {__version__}", "--posting": mosaic.grid.x_spacing_m},
        inputs={"set of products": Input(digest([fingerprint(each.path) for each in products]))},
    )
    earlier, its_warnings = _earlier(folder)
    for name in _FILES:
        if name not in earlier.files and os.path.lexists(folder / name):
            raise OutputError(
                f"{folder / name} would be overwritten, and no {RECORD_NAME} beside it says that "
                "cslc-s1 wrote it. Move or delete it, or choose another --out."
            )
    if earlier.files and not (reasons := why_stale(earlier, wanted, folder)):
        _log.info("%s is up to date.", folder)
        warnings = its_warnings
    else:
        if earlier.files:
            _log.warning("%s is replaced: %s.", folder, "; ".join(map(str, reasons)))
        with contextlib.ExitStack() as drafts:
            files = {name: drafts.enter_context(publishing(folder / name)) for name in _FILES}
            coherence = _write_mosaic(mosaic, files, progress)
            warnings = warnings + _mosaic_warnings(mosaic.steps(), mosaic.looks)
            document = _description(mosaic, products, coherence, warnings)
            # The record comes first, so that no kill leaves a file that it does not name.
            write_json(
                folder / RECORD_NAME, document | {"record": wanted.with_files(files).as_json()}
            )
        _log.info("Wrote %s. Its mean coherence is %.2f.", folder, coherence)
    for warning in warnings:
        _log.warning("%s: %s", pair.name, warning)


def _earlier(folder: Path) -> tuple[Record, list[str]]:
    """Return the record and the warnings of a pair's folder; an empty record if it has none."""
    try:
        document = json.loads((folder / RECORD_NAME).read_bytes())
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder / RECORD_NAME} is in format {document['format_version']}, and this "
                f"version reads up to {FORMAT_VERSION}. Upgrade cslc-s1."
            )
        if document["format_version"] == 1:
            software = {"software": document["inputs"]["software"]}
            return Record(settings=software, files=dict.fromkeys(_FILES, "")), []
        return Record.from_json(document["record"]), list(document["warnings"])
    except (OSError, ValueError, LookupError, TypeError):
        return Record(), []


def _description(
    mosaic: Mosaic, products: list[ProductInfo], coherence: float, warnings: list[str]
) -> dict[str, object]:
    pair = mosaic.pair
    return {
        "format_version": FORMAT_VERSION,
        "track": pair.track,
        "dates": pair.days,
        "polarization": next(iter(pair.bursts.values())).polarization,
        "pixels_a_cell": mosaic.looks,
        "mean_coherence": coherence,
        "steps": [step.as_json() for step in mosaic.steps()],
        "warnings": warnings,
        "inputs": {
            "software": f"cslc-s1 {__version__}",
            "posting_m": mosaic.grid.x_spacing_m,
            "products": [
                {"name": each.path.name, "made": each.made, "bytes": each.path.stat().st_size}
                for each in products
            ],
        },
    }


def _write_mosaic(
    mosaic: Mosaic, files: Mapping[str, Path], progress: Callable[[int, int], None] | None
) -> float:
    """Write the rasters and the picture to their drafts, and return the mean coherence."""
    grid, threads = mosaic.grid, available_cores()
    picture = FringePicture(grid, math.ceil(max(grid.shape) / _PICTURE_SIDE))
    with thread_pool(threads) as background:
        with contextlib.ExitStack() as open_rasters:
            rasters = {}
            for name, (description, resampling) in _LAYERS.items():
                draft = files[f"{name}.tif"]
                cog = create_cog(draft, grid.shape, grid.geotransform, grid.epsg, resampling)
                rasters[name] = open_rasters.enter_context(cog)
                rasters[name].dataset.set_band_description(1, description)
            for done, tile in enumerate(mosaic.tiles(threads), 1):
                if tile:
                    picture.add(tile)
                    place = tuple((axis.start, axis.stop) for axis in tile.window.slices)
                    for name, raster in rasters.items():
                        raster.write(getattr(tile, name), place)
                if progress:
                    progress(done, len(mosaic.windows))
            if (coherence := picture.mean_coherence) is None:
                raise InputError(
                    f"{mosaic.pair.name}: no cell of {grid.x_spacing_m:g} m has data on both "
                    "dates. Check the products with `cslc_s1 info`, or give a finer --posting."
                )
            png = background.submit(picture.png, mosaic.pair)  # while the rasters are compressed
        files[PICTURE_NAME].write_bytes(png.result())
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
