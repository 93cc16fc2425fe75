"""The demo: simulate two dates, make their products, validate one, and map their displacement."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from cslc_s1.config.loader import load_runconfig
from cslc_s1.errors import ConfigError, OutputError
from cslc_s1.insar.request import InterferogramRequest
from cslc_s1.insar.run import make_interferograms
from cslc_s1.processing.run import run_config
from cslc_s1.simulation.scene import Scene, SceneSpec, simulate
from cslc_s1.validation.run import Validation, validate

_log = logging.getLogger(__name__)
_SPEC = SceneSpec(samples=3000, target_rows=6, target_columns=4, clutter=1.0)
_LATER = replace(_SPEC, cycle=1, coherence=0.85, subsidence_m=0.12)
_MARK = ".cslc_s1_demo"


@dataclass(frozen=True, kw_only=True)
class Demo:
    """The scene, product and validation of a demo, and the folder of its interferogram."""

    scene: Scene
    product: Path
    validation: Validation
    pair: Path


def run_demo(folder: Path, progress: Callable[[str, int, int], None] | None = None) -> Demo:
    """Simulate, geocode and validate a burst in a folder, and interfere it with a later date.

    The folder must be new, empty or an earlier demo's, so that no file of the user's is lost.
    """
    try:
        if folder.exists() and any(folder.iterdir()) and not (folder / _MARK).exists():
            raise ConfigError(f"{folder} already holds other files. Name a new folder.")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
        _log.info("Simulating two dates of a burst with point targets in %s.", folder)
        later = load_runconfig(simulate(folder, _LATER).runconfig)
        scene = simulate(folder, _SPEC)
    except OSError as error:
        message = f"{folder} cannot be written ({error.strerror}). Name another folder."
        raise OutputError(message) from error
    (product,) = run_config(load_runconfig(scene.runconfig), progress).products
    _log.info("Measuring its %d targets.", len(scene.targets))
    report_folder = scene.folder / "validation"
    validation = validate([product], report_folder, reflectors=scene.reflectors, dem=scene.dem)
    static = later.changed({"primary_executable.product_type": "CSLC_S1_STATIC"})
    products = [product, *(run_config(each, progress).products[0] for each in (later, static))]
    out = scene.folder / "interferograms"
    (pair,) = make_interferograms(products, out, InterferogramRequest(), progress).folders
    return Demo(scene=scene, product=product, validation=validation, pair=pair)
