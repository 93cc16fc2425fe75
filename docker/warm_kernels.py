"""Compiles every kernel into this environment's cache, for each kind of CPU that can be run here.

A kernel is compiled when it is first called, so this runs small jobs that call them all.
"""

import argparse
import logging
import os
import re
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import cslc_s1
from cslc_s1.config.loader import load_runconfig
from cslc_s1.demo.run import run_demo
from cslc_s1.jit.cache import _suitable_cpus
from cslc_s1.processing.run import run_config
from cslc_s1.simulation.scene import Scene, SceneSpec, simulate

_CACHE = Path(sys.prefix, "var/cache/cslc_s1/kernels")
_STATIC = {"primary_executable.product_type": "CSLC_S1_STATIC"}
_COMPASS = {"processing.correction_luts.convention": "compass"}
_PLACES = {f"processing.rdr2geo.compute_{name}": True for name in ("latitude", "height")}


def warm() -> None:
    own, *portable = (name for name, _ in _suitable_cpus())
    for cpu in portable or [own]:
        settings = {"CSLC_S1_KERNEL_CACHE": str(_CACHE)}
        settings |= {"NUMBA_CPU_NAME": cpu} if portable else {}
        print(f"Building the kernels for {cpu}.", flush=True)
        subprocess.run([sys.executable, __file__, "--jobs"], env=os.environ | settings, check=True)
    if missed := [name for name in _kernel_names() if not any(_CACHE.glob(f"{name}-*.kernel"))]:
        sys.exit(f"No job in {__file__} calls these kernels: {', '.join(missed)}. Add one.")


def _kernel_names() -> list[str]:
    sources = (path.read_text("utf-8") for path in Path(cslc_s1.__file__).parent.rglob("*.py"))
    marked = re.compile(r"^@kernel\ndef (\w+)", re.MULTILINE)
    return [name.strip("_") for source in sources for name in marked.findall(source)]


def run_jobs(folder: Path) -> None:
    scene = simulate(folder, SceneSpec(polarizations=("VV", "VH"), samples=768, target_rows=0))
    weather = _write_weather(folder / "weather.nc", scene)
    jobs: list[dict[str, Any]] = [
        {},
        _COMPASS | {"processing.polarization": "dual-pol", "output.cslc_data_type": "complex64"},
        {"dynamic_ancillary_file_group.weather_model_file": weather},
        {"processing.correction_luts.enabled": False, "output.cslc_data_type": "complex32"},
        {"processing.phase_corrections": ["solid_earth_tide"]},
        _STATIC,
        _STATIC | _COMPASS | _PLACES,
    ]
    config = load_runconfig(scene.runconfig)
    for number, changes in enumerate(jobs):
        output = {"product_path_group.product_path": folder / f"product_{number}"}
        run_config(config.changed(changes | output))
    run_demo(folder / "demo")  # for validation and interferograms


def _write_weather(path: Path, scene: Scene) -> Path:
    """A RAiDER cube of still air over the scene."""
    start = datetime.strptime(scene.safe.name[17:32], "%Y%m%dT%H%M%S")
    around_deg, heights_m = np.linspace(-2, 2, 5), np.linspace(-200, 40e3, 41)
    density = np.exp(-heights_m / 8e3)[:, None, None] * np.ones((5, 5))
    with h5py.File(path, "w") as file:
        file.attrs["datetime"] = f"{start:%Y_%m_%dT%H_%M_%S}"
        file["x"], file["y"] = scene.spec.lon_deg + around_deg, scene.spec.lat_deg + around_deg
        file["z"], file["t"] = heights_m, np.full_like(density, 270)
        file["p"], file["e"] = 1e5 * density, 1e3 * density**4
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", action="store_true", help="only run the jobs, as any user would")
    if parser.parse_args().jobs:
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        with tempfile.TemporaryDirectory() as scratch:
            run_jobs(Path(scratch))
    else:
        warm()
