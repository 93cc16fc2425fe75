"""A whole runconfig: each of its bursts in turn."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cslc_s1.config.model import RunConfig
from cslc_s1.display import Display, Displayed, by_subject
from cslc_s1.errors import CslcError, InputError, OutputError, bare, combined
from cslc_s1.processing.plan import Job
from cslc_s1.processing.staging import Staging, staged
from cslc_s1.product.names import asks_for_static
from cslc_s1.product.rasters import TileProgress
from cslc_s1.sentinel1.pixels import PixelReader

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, repr=False)
class RunResult(Displayed):
    """The products that were written, and why the others were not.

    `failures` goes by burst ID and date, or by the path of a SAFE that could not be read at all.
    A product in a bucket is given as the text of its URL.
    """

    products: tuple[Path | Any, ...]
    failures: dict[str, CslcError]

    def _display(self) -> Display:
        return Display(
            headline=f"Products: {len(self.products)}. Failures: {len(self.failures)}.",
            lists={"Products": self.products, "Failures": by_subject(self.failures)},
        )


@dataclass(frozen=True, slots=True)
class Finished:
    """A product's path or URL, and the seconds that making it took; None if it was kept."""

    path: Path | str
    wall_s: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Existing:
    """What a run may do about the products that are in its output folder."""

    skip: bool = False  # keep one that is current
    overwrite: bool = False  # replace one by a different or a lesser one
    allow_mixed: bool = False  # add a date that is unlike the others


_BY_DEFAULT = Existing()


def run_config(
    config: RunConfig,
    progress: Callable[[str, int, int], None] | None = None,
    *,
    existing: Existing = _BY_DEFAULT,
    watcher: Callable[[str, Finished | CslcError], None] = lambda *_: None,
) -> RunResult:
    """Make the products of a loaded runconfig. Raises a `CslcError` if none can be made.

    `progress` is called with each job's label, its tiles done and its tiles in all, and `watcher`
    with each job's or SAFE's outcome as soon as that is known.
    """
    if config.urls():
        _make_scratch(config)
    products, failures = [], {}
    with staged(config) as staging:
        for label, outcome in _outcomes(staging, progress, existing):
            watcher(label, outcome)
            if isinstance(outcome, Finished):
                products.append(outcome.path)
            else:
                failures[label] = outcome
    if not products:
        raise combined(failures.values())
    return RunResult(tuple(products), failures)


def _outcomes(
    staging: Staging, progress: Callable[[str, int, int], None] | None, existing: Existing
) -> Iterator[tuple[str, Finished | CslcError]]:
    """Yield what could not be planned, and then do each job and yield how it ended."""
    staging.check_bucket()
    planned, luts = staging.plan(), staging.config.processing.correction_luts
    yield from planned.failures.items()
    if not planned.jobs:
        return
    _log.info(
        "Bursts to process: %d. Convention of the corrections: %s.",
        len(planned.jobs),
        luts.convention,
    )
    last = {_swath_of(job): job.burst.index for job in planned.jobs}
    with staging.reader(staging.config.input_file_group.verify_checksums) as reader:
        for job in planned.jobs:
            reader.expect(last[_swath_of(job)] - job.burst.index, room_of(job.config))
            shown = progress and partial(progress, job.label)
            try:
                outcome: Finished | CslcError = _finish(job, staging, reader, shown, existing)
            except CslcError as error:
                outcome = staging.explained(error)
            yield job.label, outcome


def _swath_of(job: Job) -> tuple[Path, int]:
    return job.burst.acquisition.path, job.burst.swath


def room_of(config: RunConfig) -> Path:
    """Return the folder for large working files. A temporary one may be small, or in memory."""
    return config.product_path_group.scratch_path or config.product_path_group.product_path


def _finish(
    job: Job,
    staging: Staging,
    reader: PixelReader,
    progress: TileProgress | None,
    existing: Existing,
) -> Finished:
    """Keep or make a job's product, and see that it is where the runconfig wants it."""
    began_s, orbits = time.monotonic(), ", ".join(map(str, job.burst.orbit.files))
    _log.debug("%s is in %s, on the orbit of %s.", job.label, job.burst.acquisition.path, orbits)
    with staging.product_folder(job, to_keep=existing.skip):
        if _has_neighbours(job):
            from cslc_s1.processing.neighbours import match_neighbours

            job = match_neighbours(
                job, allow_mixed=existing.allow_mixed, overwrite=existing.overwrite
            )
        staging.fetch_companions(job)
        if existing.skip:
            from cslc_s1.processing.existing import existing_product

            if kept := existing_product(job, reader):
                _log.info("Kept %s.", staging.location(kept))
                return Finished(staging.location(kept), None)
        path, _ = make_product(job, reader, progress)
        staging.publish(path)
    wall_s = round(time.monotonic() - began_s, 3)
    _log.info("Wrote %s in %.1f s.", staging.location(path), wall_s)
    return Finished(staging.location(path), wall_s)


def _has_neighbours(job: Job) -> bool:
    """Return whether the output folder may hold products of a job's burst."""
    folder = job.config.product_path_group.product_path
    return os.path.exists(folder / str(job.burst_id)) or any(folder.glob("*.h5"))  # noqa: PTH110


def make_product(
    job: Job, reader: PixelReader, progress: TileProgress | None = None
) -> tuple[Path, Job]:
    """Make a job's product, and return its path and the job, or the spare, that gave it."""
    errors: list[CslcError] = []
    for each in job, *job.spares:
        try:
            path = _make(each, reader, progress)
        except InputError as error:
            errors.append(bare(error))
            continue
        for passed_over in errors:
            safe = each.burst.acquisition.path
            _log.warning(
                "%s was made from %s, since another failed: %s", job.label, safe, passed_over
            )
        return path, each
    raise combined(errors)


def _make_scratch(config: RunConfig) -> None:
    """Make the folder that scripts for COMPASS expect, and that working files go into."""
    path = config.product_path_group.scratch_path
    try:
        if path:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"scratch_path {path} cannot be made ({error.strerror}). Choose another, or none."
        ) from error


def _make(job: Job, reader: PixelReader, progress: TileProgress | None) -> Path:
    """Make a CSLC or static layers, as the runconfig asks, and import only what that needs."""
    _make_scratch(job.config)
    if asks_for_static(job.config):
        from cslc_s1.processing.static_layers import make_static_layers

        return make_static_layers(job, progress)
    from cslc_s1.processing.cslc import make_cslc

    return make_cslc(job, reader, progress)
