"""What all four phase corrections add to a full burst's time and size.

python benchmarks/phase_corrections.py [--runconfig FILE] [--runs N]
"""

import argparse
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import yaml
from measuring import Cost, full_scene, measure

from cslc_s1.config.loader import load_runconfig


def run_once(runconfig: Path, folder: Path, phases: list[str]) -> tuple[Cost, float]:
    """Return the cost of the whole command into an empty folder, and the product's megabytes."""
    out, path = folder / "out", folder / "changed.yaml"
    changes = {"processing.phase_corrections": phases, "product_path_group.product_path": out}
    groups = load_runconfig(runconfig).changed(changes).model_dump(mode="json")
    path.write_text(yaml.safe_dump({"runconfig": {"groups": groups}}))
    cost = measure([sys.executable, "-m", "cslc_s1", path])
    size_mb = sum(product.stat().st_size for product in out.rglob("*.h5")) / 1e6
    shutil.rmtree(out)
    return cost, size_mb


def main() -> None:
    """Run with and without in turn, so that the machine's drift falls on both alike."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runconfig", type=Path, help="with a tec_file; by default a simulation")
    parser.add_argument("--runs", type=int, default=7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runconfig = arguments.runconfig or full_scene(folder / "scene")
        run_once(runconfig, folder, ["all"])  # fills the caches of kernels and files
        pairs = [
            [run_once(runconfig, folder, phases) for phases in ([], ["all"])]
            for _ in range(arguments.runs)
        ]
    for kind in ("wall_s", "cpu_s"):
        times_s = [[getattr(cost, kind) for cost, _ in pair] for pair in pairs]
        plain_s, corrected_s = map(statistics.median, zip(*times_s, strict=True))
        added = statistics.median(second / first - 1 for first, second in times_s)
        print(f"{kind}: {plain_s:.2f} without, {corrected_s:.2f} with; median pair {added:+.1%}")
    print("MB: {:.0f} without, {:.0f} with".format(*(size_mb for _, size_mb in pairs[0])))


if __name__ == "__main__":
    main()
