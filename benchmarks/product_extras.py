"""CPU seconds that metadata, quality assurance and the browse image add to a full-size burst.

python benchmarks/product_extras.py
"""

import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

from cslc_s1 import run
from cslc_s1.product import overview
from cslc_s1.simulation.scene import SceneSpec, simulate
from cslc_s1.workflows import cslc, cslc_inputs

STEPS = (
    (cslc_inputs, "read_calibration"),
    (cslc_inputs, "read_noise"),
    (cslc_inputs, "read_rfi"),
    (overview, "tally"),
    (overview.OverviewBuilder, "finish"),
    (cslc, "write_metadata"),
    (cslc, "write_parameters"),
    (cslc, "write_timing_tables"),
    (cslc, "write_radiometry"),
    (cslc, "write_image_quality"),
    (cslc, "browse_png"),
)


def timed(step: Callable[..., Any], spent_s: Counter[str]) -> Callable[..., Any]:
    # The radiometry has threads of its own. Its figure also takes in the browse made beside it.
    clock = time.process_time if step.__name__ == "write_radiometry" else time.thread_time

    def call(*arguments: Any, **keywords: Any) -> Any:
        began_s = clock()
        result = step(*arguments, **keywords)
        elapsed_s = clock() - began_s
        spent_s[step.__name__] += elapsed_s
        return result

    return call


def main() -> None:
    spent_s: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        scene = simulate(Path(folder), SceneSpec(samples=24_576, clutter=1, grid_margin_m=5000))
        run(scene.runconfig)  # loads the kernels
        for owner, name in STEPS:
            setattr(owner, name, timed(getattr(owner, name), spent_s))
        began_s = time.process_time()
        run(scene.runconfig)
        whole_s = time.process_time() - began_s
    for name, cpu_s in spent_s.items():
        print(f"{name:22}{cpu_s:6.3f}")
    print(f"{'together':22}{spent_s.total():6.3f} of {whole_s:.2f} CPU seconds")


if __name__ == "__main__":
    main()
