"""cslc-s1 beside COMPASS on one full-size input: time, memory and product size of whole commands.

    python benchmarks/side_by_side.py [--compass PREFIX] [--runconfig FILE] [--no-static]

Without a runconfig it simulates a scene, and adds the cases that need several bursts or two
polarizations. Run it on an idle machine; COMPASS takes about 20 minutes.
"""

import argparse
import copy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import rasterio.shutil
import yaml
from measuring import FULL_SIZE, OURS, Cost, activated, full_scene, measure

from cslc_s1.config.loader import read_groups

RUNS = 5
BURSTS = 4
STATIC = {"primary_executable": {"product_type": "CSLC_S1_STATIC"}}


class Bench:
    """Runs variants of one runconfig into a folder of its own, and prints a line for each."""

    def __init__(self, runconfig: Path, folder: Path) -> None:
        self.groups, self._folder = _typed(read_groups(runconfig)), folder

    def runconfig(self, changes: dict[str, Any] | None = None) -> Path:
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        paths = dict.fromkeys(("product_path", "sas_output_file"), str(self._folder / "product"))
        paths["scratch_path"] = str(self._folder / "scratch")
        groups = _merged(self.groups, {"product_path_group": paths} | (changes or {}))
        path = self._folder / "runconfig.yaml"
        path.write_text(yaml.safe_dump({"runconfig": {"name": "benchmark", "groups": groups}}))
        return path

    def ours(self, case: str, changes: dict[str, Any] | None = None, **environment: str) -> Cost:
        """The median of runs into an empty folder, after one that warms the caches."""
        costs = [
            measure([OURS, self.runconfig(changes)], environment=environment)
            for _ in range(RUNS + 1)
        ]
        return self.show(case, sorted(costs[1:], key=lambda cost: cost.wall_s)[RUNS // 2])

    def compass(self, prefix: Path, program: str, changes: dict[str, Any] | None = None) -> Cost:
        return self.show(f"COMPASS {program}", self.run_compass(prefix, program, changes))

    def run_compass(
        self, prefix: Path, program: str, changes: dict[str, Any] | None = None
    ) -> Cost:
        dem = self._folder.with_suffix(".vrt")  # without the vertical datum, which isce3 refuses
        files = self.groups["dynamic_ancillary_file_group"]
        rasterio.shutil.copy(files["dem_file"], dem, driver="VRT")
        with rasterio.open(dem, "r+") as vrt:
            vrt.crs = "EPSG:4326"
        changes = {"dynamic_ancillary_file_group": {"dem_file": str(dem)}} | (changes or {})
        command = [prefix / "bin" / program, self.runconfig(changes)]
        return measure(command, environment=activated(prefix))

    def show(self, case: str, cost: Cost) -> Cost:
        size_mb = sum(path.stat().st_size for path in self._folder.glob("product/*/*/*.h5")) / 1e6
        print(
            f"{case:44}{cost.wall_s:9.2f}{cost.cpu_s:9.2f}{cost.peak_mib:10.0f}{size_mb:9.0f}",
            flush=True,
        )
        return cost


def _typed(value: Any) -> Any:
    """COMPASS wants numbers and booleans where our reader leaves text."""
    if isinstance(value, dict):
        return {k: v if k.endswith("version") else _typed(v) for k, v in value.items()}
    if isinstance(value, list):
        return list(map(_typed, value))
    for convert in (int, float, lambda text: {"true": True, "false": False}[text.lower()]):
        try:
            return convert(value)
        except (ValueError, TypeError, KeyError, AttributeError):
            continue
    return value


def _merged(groups: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = copy.deepcopy(groups)
    for key, value in changes.items():
        merged[key] = _merged(merged.get(key) or {}, value) if isinstance(value, dict) else value
    return merged


def one_burst(bench: Bench, folder: Path, compass: Path | None, static: bool) -> Cost | None:
    """Gives COMPASS's cost of the CSLC."""
    ours = bench.ours("CSLC, warm kernel cache")
    theirs = compass and bench.compass(compass, "s1_cslc.py")
    if theirs:
        print(f"  {theirs.wall_s / ours.wall_s:.0f} times faster")
    bench.ours("CSLC, AVX2 alone", NUMBA_CPU_NAME="haswell")
    bench.ours("CSLC, one thread", {"worker": {"threads": 1}})
    cold = {"CSLC_S1_KERNEL_CACHE": str(folder / "cold")}
    bench.show("CSLC, cold kernel cache", measure([OURS, bench.runconfig()], environment=cold))
    if static:
        ours = bench.ours("Static layers", STATIC)
        if compass:
            cost = bench.compass(compass, "s1_static_layers.py", STATIC)
            print(f"  {cost.wall_s / ours.wall_s:.0f} times faster")
    return theirs


def start_up(bench: Bench) -> None:
    wrong = bench.runconfig({"processing": {"misspelt": 1}})
    bench.show("--help", measure([OURS, "--help"], runs=RUNS))
    bench.show("A runconfig error", measure([OURS, wrong], runs=RUNS, exit_code=2))
    imports = [sys.executable, "-c", "import cslc_s1.processing.run"]
    bench.show(
        "Start-up (imports)", measure(imports, runs=RUNS, environment={"OPENBLAS_NUM_THREADS": "1"})
    )


def simulated_cases(bench: Bench, folder: Path, compass: Cost | None) -> None:
    lon_deg, lat_deg = FULL_SIZE.lon_deg, FULL_SIZE.lat_deg
    area = [lon_deg - 0.0273, lat_deg - 0.0225, lon_deg + 0.0273, lat_deg + 0.0225]
    bench.ours("5 x 5 km crop", {"processing": {"geocoding": {"bbox": area}}})
    dual = Bench(full_scene(folder / "dual", polarizations=("VV", "VH")), folder / "run")
    dual.ours("Dual-pol", {"processing": {"polarization": "dual-pol"}})
    for name, zipped in (("folder", False), ("zip", True)):
        several = Bench(full_scene(folder / name, bursts=BURSTS, zipped=zipped), folder / "run")
        first = {
            "input_file_group": {"burst_id": several.groups["input_file_group"]["burst_id"][:1]}
        }
        one, every = (
            several.ours(f"First burst of a {name}", first),
            several.ours(f"{BURSTS} bursts of it"),
        )
        further_s = (every.wall_s - one.wall_s) / (BURSTS - 1)
        ratio = f", {compass.wall_s / further_s:.0f} times faster" if compass else ""
        print(f"  each further burst {further_s:.2f} s{ratio}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--compass", type=Path, metavar="PREFIX", help="COMPASS's conda environment"
    )
    parser.add_argument(
        "--runconfig", type=Path, help="of one burst; its product_path is not touched"
    )
    parser.add_argument("--no-static", action="store_true", help="leave out the static layers")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bench = Bench(arguments.runconfig or full_scene(folder / "scene"), folder / "run")
        print(f"{'':44}{'wall s':>9}{'CPU s':>9}{'peak MiB':>10}{'size MB':>9}")
        compass = one_burst(bench, folder, arguments.compass, not arguments.no_static)
        start_up(bench)
        if not arguments.runconfig:
            simulated_cases(bench, folder, compass)
        subprocess.run(
            [sys.executable, Path(__file__).with_name("stages.py"), bench.runconfig()], check=True
        )


if __name__ == "__main__":
    main()
