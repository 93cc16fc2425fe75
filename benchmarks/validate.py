"""Time and memory of `cslc_s1 validate` on 100 dates of 40 reflectors, from a full-size burst.

    python benchmarks/validate.py

One burst is simulated and geocoded. Each date is a small file with its own times that links to
that product's image, so every date reads and inflates its own chunks, but from the page cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from pathlib import Path

DATES, REFLECTORS, LIMIT_S = 100, 40, 60
TIMES = (
    "identification/zero_doppler_start_time",
    "identification/zero_doppler_end_time",
    "metadata/orbit/reference_epoch",
)


def make_stack(folder: Path) -> tuple[Path, Path]:
    """Make the products; return the reflector table and the DEM."""
    import h5py

    from cslc_s1 import run
    from cslc_s1.product.datasets import stored
    from cslc_s1.product.read import PROCESSING, utc
    from cslc_s1.simulation.scene import SceneSpec, simulate

    spec = SceneSpec(samples=25_000, target_rows=5, target_columns=REFLECTORS // 5, clutter=1)
    scene = simulate(folder / "scene", spec)
    product = run(scene.runconfig).products[0]
    (folder / "stack").mkdir()
    for cycle in range(DATES):
        with h5py.File(product) as source, h5py.File(folder / f"stack/{cycle}.h5", "w") as copy:
            copy.attrs.update(source.attrs)
            for group in ("identification", "metadata/orbit"):
                source.copy(group, copy, group)
            for group in ("data", PROCESSING):
                copy[group] = h5py.ExternalLink(str(product), group)
            for name in TIMES:
                copy[name][()] = stored(utc(source[name]) + timedelta(12 * cycle))
    return scene.reflectors, scene.dem


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(1) as apart:  # or its memory would count as the command's
            reflectors, dem = apart.submit(make_stack, folder).result()
        options = ["--reflectors", reflectors, "--dem", dem, "--out", folder / "out"]
        start = time.perf_counter()
        command = subprocess.Popen(
            [sys.executable, "-m", "cslc_s1", "validate", folder / "stack", *options]
        )
        _, status, usage = os.wait4(command.pid, 0)
        wall_s = time.perf_counter() - start
    print(
        f"{DATES} dates of {REFLECTORS} reflectors: {wall_s:.1f} s (limit {LIMIT_S}), "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MiB"
    )
    sys.exit(bool(status) or wall_s > LIMIT_S)


if __name__ == "__main__":
    main()
