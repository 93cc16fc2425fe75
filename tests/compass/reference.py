"""A simulated scene, and windows of the image that the real COMPASS made from it.

To make the windows again, after a change to the simulator:

    python -m tests.compass.reference PATH/TO/COMPASS/bin/s1_cslc.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from osgeo import gdal

from cslc_s1.simulation.scene import SceneSpec, simulate

# COMPASS fails on a grid under 13 km wide, hence the margins.
SPEC = SceneSpec(
    samples=640,
    target_rows=0,
    annotates_every_swath=True,
    grid_margin_m=3800,
    dem_margin_deg=0.1,
    complete=False,
)
WINDOWS = Path(__file__).with_name("compass_windows.npz")
SHAPE = 24, 48
# Along the burst: the signs differ most at its ends, and not at all in its middle.
SHARES = 0.03, 0.25, 0.5, 0.75, 0.97


def main(command):
    with tempfile.TemporaryDirectory() as folder:
        scene = simulate(Path(folder), SPEC)
        with gdal.Open(scene.dem, gdal.GA_Update) as dem:  # COMPASS takes no other system
            dem.SetProjection("EPSG:4326")
        subprocess.run([command, "--grid", "geo", scene.runconfig], check=True)
        (product,) = (scene.folder / "product").rglob("*.h5")
        with h5py.File(product) as file:
            image = file["data/VV"][()]
            versions = file["metadata/processing_information/algorithms"]
            software = [versions[f"{name}_version"][()].decode() for name in ("COMPASS", "ISCE3")]
    rows, columns = np.nonzero(np.isfinite(image))
    corners = []
    for row in np.quantile(rows, SHARES).astype(int):
        corners.append((row - SHAPE[0] // 2, int(columns[rows == row].mean()) - SHAPE[1] // 2))
    pixels = [image[top : top + SHAPE[0], left : left + SHAPE[1]] for top, left in corners]
    np.savez_compressed(WINDOWS, corners=corners, pixels=pixels, software=software)


if __name__ == "__main__":
    main(sys.argv[1])
