"""cslc-s1 beside InSAR.dev, on one burst of a simulated pair on both its dates, at 5 x 10 m.

    python benchmarks/insar_dev.py PAIR BURST_ID --python PYTHON

PAIR has `slc/`, `orbits/`, `tec/`, `dem.tif`, `bursts.sqlite3` and `truth.json`. PYTHON is that of
an environment with `pip install insardev-pygmtsar`. Laying out InSAR.dev's inputs is not timed.
The area and coherence of each program's images show that both did the same work.

Only the geocoding is timed, which is under the BSD licence. InSAR.dev's later steps are in the
package `insardev`, whose licence asks organizations for a paid subscription.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import h5py
from insar_dev_job import describe_images
from measuring import OURS, Cost, measure

JOB = Path(__file__).with_name("insar_dev_job.py")


def ours(pair: Path, burst_id: str, folder: Path) -> tuple[Cost, dict[str, float]]:
    command = [
        *(OURS, "stack", f"--working-dir={folder}", "--no-static-layers", f"--burst-id={burst_id}"),
        *(f"--slc-dir={pair}/slc", f"--orbit-dir={pair}/orbits", f"--tec-dir={pair}/tec"),
        *(f"--dem-file={pair}/dem.tif", f"--burst-db-file={pair}/bursts.sqlite3"),
    ]
    for _ in range(2):  # the first may compile kernels
        shutil.rmtree(folder, ignore_errors=True)
        cost = measure(command)
    paths = sorted(folder.glob("*/*/*.h5"))
    with h5py.File(paths[0]) as first, h5py.File(paths[1]) as second:
        return cost, describe_images(first["data/VV"][()], second["data/VV"][()])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pair", type=Path)
    parser.add_argument("burst_id")
    parser.add_argument("--python", type=Path, required=True)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        peers, place = Path(name, "peer"), (arguments.pair.absolute(), arguments.burst_id)
        subprocess.run([arguments.python, JOB, "lay-out", *place, peers], check=True)
        theirs = measure([arguments.python, JOB, "transform", *place, peers])
        printed = subprocess.check_output([arguments.python, JOB, "describe", *place, peers])
        peer = json.loads(printed.splitlines()[-1])
        cost, images = ours(*place, Path(name, "stack"))
    print(f"InSAR.dev {peer['version']}: {theirs}\n  {peer['images']}")
    print(f"cslc-s1: {cost}\n  {images}")
    print(f"{theirs.wall_s / cost.wall_s:.1f} times faster")


if __name__ == "__main__":
    main()
