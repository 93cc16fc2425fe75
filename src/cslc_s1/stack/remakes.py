"""Why a product that is there must be made again, as far as its inputs and its own bytes tell.

The traits that a stack's dates share are compared elsewhere, without opening a file.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.fingerprint import fingerprint, may_have_changed
from cslc_s1.processing.inputs import burst_checksum
from cslc_s1.processing.plan import Job
from cslc_s1.product.read import PROCESSING, check_pixels, open_hdf5, read_grid, text
from cslc_s1.product.traits import Difference, recorded_runconfig
from cslc_s1.sentinel1.pixels import PixelReader
from cslc_s1.stack.plan import Task
from cslc_s1.stack.records import JobRecord
from cslc_s1.stack.settings import kept_settings
from cslc_s1.stack.worker import job_of

# Settings that shape a product and are no traits, since they change no pixel of an image.
_SHAPING = (
    "output.",
    "quality_assurance.",
    "product_path_group.",
    "dynamic_ancillary_file_group.dem_description",
)
_LAYERS = "processing.rdr2geo."
_UNIQUE_ENDING = len("_C7D4")  # in which the names of two processings of one slice differ


def reasons_to_remake(task: Task, record: JobRecord) -> list[str] | None:
    """Return the reasons to make a task's product again; none if it is what would be made.

    An input that is gone or damaged is no reason, since the product is then better than a new one.
    The result is None if that kept the others from being compared.
    """
    assert record.product
    path = task.folder / record.product.path
    try:
        with open_hdf5(path) as file:
            reasons = list(_changed_settings(file, task))
            is_compared = bool(reasons) or task.static  # static layers serve every date
            if not is_compared and task.orbits:
                with contextlib.suppress(CslcError):
                    reasons, is_compared = list(_changed_inputs(file, task, record)), True
        # It was written behind the catalog's back, or an earlier run set out to replace it.
        if not reasons and (record.signature is None or record.state != "done"):
            check_pixels(path)
    except InputError:
        return [f"{record.product.path} is damaged"]
    return reasons if is_compared else None


def _changed_settings(file: h5py.File, task: Task) -> Iterator[str]:
    recorded, wanted = recorded_runconfig(file), kept_settings(task.template)
    for key, value in kept_settings(recorded).items() if recorded else ():
        shapes = key.startswith(_SHAPING) or (task.static and key.startswith(_LAYERS))
        if shapes and value != wanted[key]:
            yield str(Difference(key, value, wanted[key]))


def _changed_inputs(file: h5py.File, task: Task, record: JobRecord) -> Iterator[str]:
    prints = file[f"{PROCESSING}/inputs/fingerprints"]
    if not any(map(Path.exists, task.safes)):
        yield from _changed_without_safe(prints, task)
        return
    job = job_of(task)
    files = job.config.dynamic_ancillary_file_group
    for name, kind, paths in (
        ("orbit_file", "orbit file", job.burst.orbit.files),
        ("tec_file", "IONEX file", [files.tec_file] if files.tec_file else ()),
        (
            "weather_model_file",
            "weather cube",
            [files.weather_model_file] if files.weather_model_file else (),
        ),
    ):
        if paths and _differs(list(paths), text(prints.get(name, "")), file, record):
            yield f"its {kind} is new or has changed"
    if _safe_differs(job, file, task, record):
        yield "its SAFE is new or has changed"


def _changed_without_safe(prints: h5py.Group, task: Task) -> Iterator[str]:
    """Yield the inputs that are new since a product's burst was discarded, without fetching it."""
    best_orbits = task.orbits[: task.orbit_kinds.count(next(iter(task.orbit_kinds), ""))]
    for name, kind, paths in (
        ("orbit_file", "orbit file", best_orbits),
        ("tec_file", "IONEX file", task.tec_files[:1]),
        ("weather_model_file", "weather cube", task.cubes),
    ):
        if paths and set(text(prints.get(name, "")).split()).isdisjoint(map(fingerprint, paths)):
            yield f"its {kind} is new or has changed"


def _safe_differs(best: Job, file: h5py.File, task: Task, record: JobRecord) -> bool:
    """Return whether the SAFE to use is another. A neighbouring slice serves no better."""
    inputs = file[f"{PROCESSING}/inputs"]
    used = text(inputs["l1_slc_files"])[:-_UNIQUE_ENDING]
    slices = [best, *best.spares]
    slices.sort(key=lambda job: job.burst.acquisition.name[:-_UNIQUE_ENDING] != used)
    for job in slices:
        path = job.burst.acquisition.path
        earlier = Path(record.inputs.get("safe", ""))
        if (path.name, task.stamps[str(path)]) == (earlier.name, record.stamps.get(str(earlier))):
            return False
        if "burst" not in inputs["fingerprints"]:
            return _differs([path], text(inputs["fingerprints/safe_file"]), file, record)
        with contextlib.suppress(InputError), PixelReader(verify=False) as reader:
            checksum = burst_checksum(job, read_grid(file["data"]), reader)
            return checksum != text(inputs["fingerprints/burst"])
    raise InputError(f"No SAFE of {best.label} can be read.")


def _differs(paths: list[Path], recorded: str, file: h5py.File, record: JobRecord) -> bool:
    if " ".join(map(fingerprint, paths)) != recorded:
        return True
    product = Path(file.filename)
    return any(may_have_changed([p], recorded, product, record.stamps.get(str(p))) for p in paths)
