"""Whole commands against those of an earlier version, in turns, and whether each target is met.

    git worktree add ../released fbe10e8
    python benchmarks/targets.py ../released/src [--burst RUNCONFIG] [--zipped RUNCONFIG] [--runs N]

`--burst` is of one burst in a folder, and `--zipped` of a swath's bursts in one deflated zip, which
must be alone in its folder. Either is simulated if it is left out. Run it on an idle machine. It
exits 1 if a target is missed.
"""

import argparse
import compileall
import shutil
import statistics
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from measuring import Cost, full_scene, measure
from side_by_side import STATIC, Bench

import cslc_s1

COMMAND = sys.executable, "-m", "cslc_s1"


@dataclass
class Case:
    """One command, and what its runs have cost."""

    words: Sequence[str | Path]
    environment: Mapping[str, str] = field(default_factory=dict)
    costs: list[Cost] = field(default_factory=list)
    size_mb: float = 0.0

    def run(self, out: Path) -> None:
        shutil.rmtree(out, ignore_errors=True)
        self.costs.append(measure([*COMMAND, *self.words], environment=self.environment))
        self.size_mb = sum(path.stat().st_size for path in out.glob("*/*/*.h5")) / 1e6

    @property
    def wall_s(self) -> float:
        return statistics.median(cost.wall_s for cost in self.costs)

    @property
    def peak_mib(self) -> float:
        return max(cost.peak_mib for cost in self.costs)


def in_turns(cases: Mapping[str, Case], runs: int, out: Path) -> None:
    """Run each case once in every round, so that a slow minute falls on all of them."""
    for _ in range(runs):
        for case in cases.values():
            case.run(out)
    for name, case in cases.items():
        cpu_s = statistics.median(cost.cpu_s for cost in case.costs)
        fastest_s = min(cost.wall_s for cost in case.costs)
        figures = f"{case.wall_s:8.2f}{fastest_s:9.2f}{cpu_s:8.2f}{case.peak_mib:7.0f}"
        print(f"{name:28}{figures}{case.size_mb:9.1f}", flush=True)


def variant(source: Path, path: Path, out: Path, changes: dict[str, object] | None = None) -> Path:
    """Write a changed copy of a runconfig, whose products go to `out`."""
    places = dict.fromkeys(("product_path", "sas_output_file", "scratch_path"), str(out))
    return Bench(source, path).runconfig({"product_path_group": places} | (changes or {}))


def stack_words(runconfig: Path, out: Path) -> list[str]:
    """Return the `stack` command that makes the CSLCs of a runconfig."""
    config = cslc_s1.load_runconfig(runconfig)
    files, ancillary = config.input_file_group, config.dynamic_ancillary_file_group
    return [
        *("stack", f"--working-dir={out}", "--no-static-layers"),
        f"--slc-dir={files.safe_file_path[0].parent}",
        f"--orbit-dir={files.orbit_file_path[0].parent}",
        f"--tec-dir={ancillary.tec_file.parent}",
        f"--dem-file={ancillary.dem_file}",
        f"--burst-db-file={config.static_ancillary_file_group.burst_database_file}",
        *("--burst-id", *files.burst_id),
    ]


def compare(before: Path, burst: Path, zipped: Path, runs: int, folder: Path) -> bool:
    out, old = folder / "out", {"PYTHONPATH": str(before)}
    one, static = (
        variant(burst, folder / "one", out),
        variant(burst, folder / "static", out, STATIC),
    )
    bare = variant(burst, folder / "bare", out, {"output": {"phase_layers": False}})
    bursts = {
        f"{name}{version}": Case([path], environment)
        for name, path in (("burst", one), ("static", static), ("no phases", bare))
        for version, environment in (("", {}), (", before", old))
    }
    for case in bursts.values():  # which fills the kernel caches
        measure([*COMMAND, *case.words], environment=case.environment)
    print(f"{'':28}{'wall s':>8}{'fastest':>9}{'CPU s':>8}{'MiB':>7}{'MB':>9}")
    in_turns(bursts, 3 * runs, out)
    cold_s = []
    for run in range(runs):
        cold = Case([one], {"CSLC_S1_KERNEL_CACHE": str(folder / f"cache{run}")})
        for _ in range(2):
            cold.run(out)
        cold_s.append(cold.costs[0].wall_s - cold.costs[1].wall_s)
    swaths = {
        "stack": Case(stack_words(zipped, out)),
        "stack, before": Case(stack_words(zipped, out), old),
        "plain runconfig": Case([variant(zipped, folder / "zipped", out)]),
    }
    in_turns(swaths, runs, out)

    cases = bursts | swaths
    faster = {
        n: cases[f"{n}, before"].wall_s / cases[n].wall_s for n in ("burst", "static", "stack")
    }
    larger = max(cases[name].size_mb / cases[f"{name}, before"].size_mb for name in faster)
    at_least = {
        "One burst, times faster": (faster["burst"], 1.4),
        "Stack, times faster": (faster["stack"], 2.2),
        "Static layers, times faster": (faster["static"], 1.5),
        "Without phase layers, times faster": (
            cases["burst"].wall_s / cases["no phases"].wall_s,
            1.5,
        ),
    }
    at_most = {
        "One burst, MiB": (cases["burst"].peak_mib, 512),
        "Stack over plain runconfig": (
            cases["stack"].wall_s / cases["plain runconfig"].wall_s,
            1.1,
        ),
        "Cold kernel cache, s more": (statistics.median(cold_s), 6),
        "Product size over that before": (larger, 1),
    }
    met = {name: value >= limit for name, (value, limit) in at_least.items()}
    met |= {name: value <= limit for name, (value, limit) in at_most.items()}
    for name, (value, limit) in (at_least | at_most).items():
        print(f"{name:36}{value:9.3f}  target {limit}: {'met' if met[name] else 'MISSED'}")
    return all(met.values())


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("before", type=Path, help="the earlier version's src folder")
    parser.add_argument("--burst", type=Path, metavar="RUNCONFIG")
    parser.add_argument("--zipped", type=Path, metavar="RUNCONFIG")
    parser.add_argument("--runs", type=int, default=3, help="and three times as many of one burst")
    arguments = parser.parse_args()
    for source in arguments.before, Path(cslc_s1.__file__).parent:  # as installing does
        compileall.compile_dir(source, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        burst = arguments.burst or full_scene(folder / "burst")
        zipped = arguments.zipped or full_scene(folder / "swath", bursts=9, zipped=True)
        return (
            0 if compare(arguments.before.absolute(), burst, zipped, arguments.runs, folder) else 1
        )


if __name__ == "__main__":
    sys.exit(main())
