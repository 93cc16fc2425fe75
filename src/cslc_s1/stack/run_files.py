"""A stack as COMPASS's stack tool leaves it: a runconfig and a shell script for each job."""

import logging
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.atomic import publish_text, publishing
from cslc_s1.product.traits import CONVENTION
from cslc_s1.stack.inputs import Listing
from cslc_s1.stack.plan import Task
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.review import preview_stack
from cslc_s1.stack.spec import StackSpec

_log = logging.getLogger(__name__)


def write_run_files(request: StackRequest) -> tuple[list[Path], bool]:
    """Write a runconfig and a script for each job, and process nothing.

    Return the scripts, and whether every SAFE and date could be given one. A new stack follows
    COMPASS's convention unless the request names another.
    """
    spec = StackSpec.of(request)
    if not spec.stored.bursts:
        spec = replace(
            spec, request=replace(request, settings={CONVENTION: "compass"} | request.settings)
        )
    review = preview_stack(spec, Listing.of(spec))
    review.require_dem()
    plan = review.plan
    if any(task.template.processing.correction_luts.esd for task in plan.tasks):
        raise ConfigError(
            "Run files cannot apply spectral diversity, which needs several dates at once. "
            f"Use `cslc_s1 stack --esd` for {spec.folder}."
        )
    problems = [safe.error for safe in plan.unreadable]
    problems += [
        f"A date is left out, since it lacks {task.lacks}." for task in plan.tasks if task.lacks
    ]
    for problem in dict.fromkeys(problems):
        _log.error("%s", problem)
    for warning in (*plan.warnings(), *review.remakes()):
        _log.warning("%s", warning)
    scripts = [_write(task) for task in plan.tasks if not task.lacks]
    if not scripts:
        raise InputError(
            f"No burst in {request.slc_dir} is selected and has an orbit file. "
            "`cslc_s1 info` lists a SAFE's bursts."
        )
    return scripts, not problems


def _write(task: Task) -> Path:
    folder, name = task.folder, f"{task.key[1]}_{task.burst_id}"
    runconfig = folder / "runconfigs" / f"geo_runconfig_{name}.yaml"
    groups = _groups(task.runconfig())
    document = {"runconfig": {"name": "cslc_s1_workflow_default", "groups": groups}}
    publish_text(runconfig, yaml.safe_dump(document, sort_keys=False, allow_unicode=True))
    script = folder / "run_files" / f"run_{name}.sh"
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
