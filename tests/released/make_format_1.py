"""Packs a small stack and a burst database in format 1, with the inputs that they were made from.

This ran once, with commit fbe10e8 installed, and its archive must never be made again with a later
one. The folder's path ends up in the products, so give a neutral one:

    python tests/released/make_format_1.py /data/site
"""

import shutil
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

from osgeo import gdal

from cslc_s1.cli.main import main
from cslc_s1.simulation.scene import SceneSpec, simulate

ARCHIVE = Path(__file__).with_name("format_1.tar.xz")
SPEC = SceneSpec(
    samples=256, target_rows=0, dem_step_deg=1 / 900, dem_margin_deg=0.04, complete=False
)
BBOX = "-118.053", "34.797", "-118.047", "34.803"
SETTINGS = (
    "runconfig: {groups: {processing: {geocoding: {x_posting: 10, y_posting: 20}},"
    " quality_assurance: {browse_image: {enabled: false}}}}"
)
FILES = {
    "--slc-dir": "slc",
    "--orbit-dir": "orbits",
    "--tec-dir": "tec",
    "--dem-file": "dem.tif",
    "--runconfig": "settings.yaml",
    "--working-dir": "stack",
}


def add_date(root, cycle):
    """Put one date's SAFE, orbit and IONEX file in their folders; returns the simulated scene."""
    scene = simulate(root / "simulated", replace(SPEC, cycle=cycle))
    for folder, path in (("slc", scene.safe), ("orbits", scene.orbit), ("tec", scene.ionex)):
        (root / folder).mkdir(exist_ok=True)
        shutil.move(path, root / folder)
    return scene


def stack_command(root):
    files = [f"{flag}={root / name}" for flag, name in FILES.items()]
    return ["stack", *files, "--bbox", *BBOX, "--crop"]


def pack(root):
    scenes = [add_date(root, cycle) for cycle in (0, 1)]
    shutil.move(scenes[0].dem, root)
    shutil.rmtree(root / "simulated")
    for path in root.glob("slc/*/measurement/*"):  # speckle far from the crop would only add size
        with gdal.Open(path, gdal.GA_Update) as tiff:
            pixels = tiff.ReadAsArray()
            pixels[:640] = pixels[860:] = 1
            tiff.WriteArray(pixels)
    (root / "settings.yaml").write_text(SETTINGS)
    assert main(stack_command(root)) == 0
    safe = min(root.glob("slc/*"))
    assert main(["burst-db", "build", str(root / "bursts.sqlite3"), str(safe)]) == 0
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        archive.add(root, "site")


if __name__ == "__main__":
    pack(Path(sys.argv[1]))
