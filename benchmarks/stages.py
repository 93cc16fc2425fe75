"""Where a burst's CPU time goes, the share of it that one thread must do, and the floor.

    python benchmarks/stages.py [RUNCONFIG]

The floor is reading, the bare tap sum and compression, each alone.
"""

import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import h5py
import numpy as np
from measuring import full_scene

from cslc_s1.arrays import Array
from cslc_s1.config.loader import load_runconfig
from cslc_s1.config.model import RunConfig
from cslc_s1.geocoding.geocoder import Geocoder
from cslc_s1.geocoding.sinc import FRACTIONS, Sinc, tap_sum
from cslc_s1.jit import kernel
from cslc_s1.jit.vectors import store
from cslc_s1.processing import cslc, inputs, run
from cslc_s1.processing.plan import plan
from cslc_s1.processing.staging import Staging
from cslc_s1.product import rasters
from cslc_s1.product.compression.chunks import ChunkEncoder, Storage
from cslc_s1.product.overview import OverviewBuilder
from cslc_s1.sentinel1.pixels import PixelReader

STAGES = {
    "annotation and orbit": [(Staging, "plan")],
    "reading pixels": [(PixelReader, "read")],
    "DEM and rdr2geo": [(inputs, "load_terrain")],
    "corrections and lattice": [
        (inputs, name) for name in ("tec_of", "shifts_of", "radar_lattice", "geometry_of")
    ],
    "geocoding kernel": [(Geocoder, "geocode")],
    "trimming the image": [(cslc, "stored_values")],
    "compression": [(ChunkEncoder, "encode")],
    "storing chunks": [(rasters, "store_chunk")],
    "QA sums": [(OverviewBuilder, "add")],
    "browse image": [(OverviewBuilder, "finish"), (cslc, "browse_png")],
    "metadata": [(cslc, "_write_cslc_metadata"), (cslc, "write_image_quality")],
}

# Any number of threads can share these. Each of the others is one thread's work at a time.
SHARED = "geocoding kernel", "trimming the image", "QA sums", "compression"
# These go on beside the shared stages, so on a few cores no core waits for them.
BESIDE = "storing chunks", "metadata"


def by_stage(config: RunConfig) -> Path:
    """Prints the CPU seconds of each stage, summed over threads; gives the product."""
    spent: list[tuple[str, float]] = []
    start_up_s, within = time.process_time(), threading.local()

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if getattr(within, "stage", None):  # as the metadata's rasters are compressed
                return function(*arguments, **options)
            began_s, within.stage = time.thread_time(), stage
            result, within.stage = function(*arguments, **options), None
            spent.append((stage, time.thread_time() - began_s))
            return result

        return call

    for stage, places in STAGES.items():
        for owner, name in places:
            setattr(owner, name, timed(stage, getattr(owner, name)))
    began_s = time.process_time()
    product = run.run_config(config).products[0]
    whole_s = time.process_time() - began_s
    totals: dict[str, float] = Counter()
    for stage, seconds in spent:
        totals[stage] += seconds
    totals["the rest"] = whole_s - sum(totals.values())
    print(f"\nCPU seconds by stage\n  {'start-up':28}{start_up_s:6.2f}")
    for stage in (*STAGES, "the rest"):
        print(f"  {stage:28}{totals[stage]:6.2f}")
    alone_s = whole_s - sum(totals[stage] for stage in SHARED)
    for name, seconds in (
        ("One thread's share", alone_s),
        ("The same, less what goes on beside the tiles", alone_s - sum(map(totals.get, BESIDE))),
    ):
        share = (start_up_s + seconds) / (start_up_s + whole_s)
        print(f"{name}: {share:.0%}, and {seconds / whole_s:.0%} without start-up")
    return product


@kernel
def _sum_taps(sinc: Sinc, planes: Array, stride: int, count: int, out: Array) -> None:
    """As many sums as a burst needs, stepping through a patch that stays in the cache."""
    for i in range(count):
        row, column = i >> 7 & 63, i & 127
        corner, steps = (
            stride * row + 2 * (column * 11 >> 3),
            (i * 83 % FRACTIONS, i * 389 % FRACTIONS),
        )
        store(out, 2 * column, tap_sum(sinc, planes, corner, stride, steps[0], steps[1]))


def _cpu_s(work: Callable[[], Any]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def floor(config: RunConfig, product: Path) -> None:
    burst = plan(config).jobs[0].burst
    with PixelReader() as reader:
        reading_s = _cpu_s(lambda: reader.read(burst, burst.valid))
    encoder = ChunkEncoder(Storage(chunk_shape=(128, 128), gzip_level=4, shuffle=True))
    compression_s, valid = 0.0, 0
    with h5py.File(product) as file:
        for layer in (layer for layer in file["data"].values() if layer.ndim == 2):
            corners: list[tuple[int, int]] = []
            layer.id.chunk_iter(lambda chunk, corners=corners: corners.append(chunk.chunk_offset))
            for top, left in {(top, left // 1024 * 1024) for top, left in corners}:
                if (tile := layer[top : top + 128, left : left + 1024]).shape == (128, 1024):
                    compression_s += _cpu_s(lambda tile=tile: encoder.encode(tile))
                valid += int(np.isfinite(tile).sum()) * (layer.dtype.kind == "c")
    sinc, planes, out = (
        Sinc.of(burst),
        np.ones(2 * 72 * 208, np.float32),
        np.empty((2, 128), np.float32),
    )
    _sum_taps(sinc, planes, 2 * 208, 1, out)
    taps_s = _cpu_s(lambda: _sum_taps(sinc, planes, 2 * 208, valid, out))
    print(f"\nThe floor for {valid / 1e6:.1f} million valid pixels: CPU seconds, and ns a pixel")
    for name, seconds in (
        ("reading", reading_s),
        ("tap sum", taps_s),
        ("compression", compression_s),
    ):
        print(f"  {name:28}{seconds:6.2f}{1e9 * seconds / valid:7.1f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        runconfig = sys.argv[1] if sys.argv[1:] else full_scene(Path(name))
        config = load_runconfig(runconfig).changed(
            {"product_path_group.product_path": f"{name}/out"}
        )
        floor(config, by_stage(config))


if __name__ == "__main__":
    main()
