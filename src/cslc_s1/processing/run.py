"""A whole runconfig: each of its bursts in turn."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import EsdOffset, RunConfig
from cslc_s1.errors import CslcError, InputError, OutputError
from cslc_s1.processing.cslc import make_cslc
from cslc_s1.processing.plan import Job, bare, combined, plan
from cslc_s1.product.names import asks_for_static
from cslc_s1.product.rasters import Progress
from cslc_s1.sentinel1.pixels import PixelReader

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RunResult:
    """The products that were written, and why the others were not.

    `failures` goes by burst ID and date, or by the path of a SAFE that could not be read at all.
    """

    products: tuple[Path, ...]
    failures: dict[str, CslcError]


def run(runconfig: str | Path) -> RunResult:
    """Make the products that a runconfig file asks for.

    One bad burst or SAFE does not stop the others. Raises a `CslcError` if no product can be made.
    """
    return run_config(load_runconfig(runconfig))


def run_config(
    config: RunConfig, progress: Callable[[str, int, int], None] | None = None
) -> RunResult:
    """Make the products of a loaded runconfig, as `run` does.

    `progress` is called with each job's label, its tiles done and its tiles in all.
    """
    planned = plan(config)
    jobs, failures = planned.jobs, dict(planned.failures)
    if not jobs:
        raise combined(failures.values())
    _log.info(
        "Bursts to process: %d. Convention of the corrections: %s.",
        len(jobs),
        config.processing.correction_luts.convention,
    )
    luts = config.processing.correction_luts
    if luts.esd and luts.esd_offset == EsdOffset():
        _log.warning("esd is set, but only `cslc_s1 stack` measures offsets, so none is applied.")
    products = []
    with PixelReader(config.input_file_group.verify_checksums) as reader:
        for job in jobs:
            began_s = time.monotonic()
            try:
                path, _ = make_product(job, reader, progress and partial(progress, job.label))
            except CslcError as error:
                failures[job.label] = bare(error)
            else:
                products.append(path)
                _log.info("Wrote %s in %.1f s.", path, time.monotonic() - began_s)
    if not products:
        raise combined(failures.values())
    return RunResult(tuple(products), failures)


def make_product(
    job: Job, reader: PixelReader, progress: Progress | None = None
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
    """Make the folder that scripts for COMPASS expect. Nothing is written to it."""
    path = config.product_path_group.scratch_path
    try:
        if path:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"scratch_path {path} cannot be made ({error.strerror}). Choose another, or none."
        ) from error


def _make(job: Job, reader: PixelReader, progress: Progress | None) -> Path:
    """Make a CSLC or static layers, as the runconfig asks."""
    _make_scratch(job.config)
    if asks_for_static(job.config):
        from cslc_s1.processing.static_layers import make_static_layers

        return make_static_layers(job, progress)
    return make_cslc(job, reader, progress)
