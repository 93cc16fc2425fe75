"""A stack as COMPASS's stack tool leaves it: a runconfig and a shell script for each job."""

import logging
import shlex
import sys
from pathlib import Path
from typing import Any

import yaml

from cslc_s1.config.model import RunConfig
from cslc_s1.config.settings import Settings, compass_defaults
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.atomic import publish_text, publishing
from cslc_s1.product.names import DEFINITION_NAME
from cslc_s1.stack.jobs import StackJob
from cslc_s1.stack.products import product_files
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.update import preview

_log = logging.getLogger(__name__)


def write_run_files(request: StackRequest) -> tuple[list[Path], bool]:
    """Write a runconfig and a script for each job, and process nothing.

    Return the scripts, and whether every SAFE and date could be given one. A new stack follows
    COMPASS's contract in all that the request leaves unsaid.
    """
    folder = request.working_dir
    if not ((folder / DEFINITION_NAME).exists() or any(product_files(folder))):
        defaults = compass_defaults(request.applied_to(Settings()))
        unsaid = {key: value for key, value in defaults.items() if not request.states(key)}
        request = StackRequest.of(request.given | {"settings": unsaid | dict(request.settings)})
    planned = preview(request, lenient=False)
    assert planned.review
    planned.review.plan.require_dem()
    jobs = planned.review.plan.jobs.values()
    if any(job.uses_esd for job in jobs):
        raise ConfigError(
            "Run files cannot apply spectral diversity, which needs several dates at once. "
            f"Use `cslc_s1 stack --esd` for {folder}."
        )
    problems = [*planned.unreadable]
    problems += [f"A date is left out, since it lacks {job.lacks}." for job in jobs if job.lacks]
    for problem in dict.fromkeys(problems):
        _log.error("%s", problem)
    for warning in (*planned.selected.warnings(), *planned.review.explanations()):
        _log.warning("%s", warning)
    scripts = [_write(job) for job in jobs if not job.lacks]
    if not scripts:
        raise InputError(
            f"No burst in {request.slc_dir} is selected and has an orbit file. "
            "`cslc_s1 info` lists a SAFE's bursts."
        )
    return scripts, not problems


def _write(job: StackJob) -> Path:
    name = f"{job.key.day_name}_{job.key.burst_id}"
    runconfig = job.folder / "runconfigs" / f"geo_runconfig_{name}.yaml"
    groups = _groups(job.runconfig())
    document = {"runconfig": {"name": "cslc_s1_workflow_default", "groups": groups}}
    publish_text(runconfig, yaml.safe_dump(document, sort_keys=False, allow_unicode=True))
    script = job.folder / "run_files" / f"run_{name}.sh"
    command = shlex.join([sys.executable, "-m", "cslc_s1", str(runconfig)])
    with publishing(script, durable=False) as draft:
        draft.write_bytes(f"#!/bin/sh\nexec {command}\n".encode(errors="surrogateescape"))
        draft.chmod(draft.stat().st_mode | 0o100)
    return script


def _groups(config: RunConfig) -> dict[str, Any]:
    folder = config.product_path_group.product_path
    as_compass = {
        "pge_name_group.pge_name": "CSLC_S1_PGE",
        "product_path_group.scratch_path": folder / "scratch",
        "product_path_group.sas_output_file": str(folder),
    }
    return config.changed(as_compass).model_dump(mode="json", exclude_unset=True)
