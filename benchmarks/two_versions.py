"""Whole commands against those of an earlier version, in turns. Run it on an idle machine.

    python benchmarks/two_versions.py EARLIER/src burst [--runconfig FILE]
    python benchmarks/two_versions.py EARLIER/src swath [--runconfig FILE]
    python benchmarks/two_versions.py EARLIER/src series|dates --stack "cslc_s1 stack ..."

`burst` is one burst in a folder, and `swath` nine in one deflated zip, alone in its folder. Either
is simulated if no runconfig is given. `series` is the stack of a small area, and its wrapped
interferograms. `dates` repeats that stack's dates until there are 100, and gives the cost of each.
"""

import argparse
import compileall
import re
import shlex
import shutil
import statistics
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

from measuring import Cost, full_scene, measure
from side_by_side import Bench

import cslc_s1
from cslc_s1.simulation.ancillary import write_ionex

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


def variant(source: Path, path: Path, out: Path) -> Path:
    """Write a copy of a runconfig, whose products go to `out`."""
    places = dict.fromkeys(("product_path", "sas_output_file", "scratch_path"), str(out))
    return Bench(source, path).runconfig({"product_path_group": places})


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


def compare(
    name: str, words: Sequence[str | Path], arguments: argparse.Namespace, *only_now: str
) -> tuple[float, float]:
    """Print what a command costs in both versions, and return its wall seconds now and before."""
    cases = {
        name: Case([*words, *only_now]),
        f"{name}, before": Case(words, {"PYTHONPATH": str(arguments.before.absolute())}),
    }
    for case in cases.values() if name != "100 dates" else ():  # which fills the kernel caches
        Case(case.words, case.environment).run(arguments.out)
    in_turns(cases, arguments.runs, arguments.out)
    now_s, before_s = (case.wall_s for case in cases.values())
    print(f"{name}: {before_s / now_s:.2f} times faster")
    return now_s, before_s


def repeated(slcs: Path, orbits: Path, folder: Path, dates: int) -> list[str]:
    """Copy some dates' annotation and orbits to later dates, and return the options for them."""
    safes = sorted(slcs.glob("*.SAFE"))
    for index in range(dates):
        safe, later = safes[index % len(safes)], timedelta(12 * len(safes) * (index // len(safes)))
        day = date.fromisoformat(safe.name.split("_")[5][:8])

        def moved(text: str, day: date = day, later: timedelta = later) -> str:
            forms = {f"{day:{form}}": f"{day + later:{form}}" for form in ("%F", "%Y%m%d")}
            return re.sub("|".join(forms), lambda found: forms[found[0]], text)

        (orbit,) = orbits.glob(f"*_V{day:%Y%m%d}T*")
        for path in filter(Path.is_file, [orbit, *safe.rglob("*")]):
            copy = folder / moved(str(path.relative_to(orbits if path == orbit else slcs)))
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix == ".tiff":
                copy.symlink_to(path.absolute())
            else:
                copy.write_text(moved(path.read_text()))
        write_ionex(folder, day + later, 25.0)
    return [f"--{kind}-dir={folder}" for kind in ("slc", "orbit", "tec")]


def run(arguments: argparse.Namespace, folder: Path) -> None:
    out = arguments.out = folder / "out"
    print(f"{'':28}{'wall s':>8}{'fastest':>9}{'CPU s':>8}{'MiB':>7}{'MB':>9}")
    if arguments.case == "burst":
        runconfig = arguments.runconfig or full_scene(folder / "burst")
        compare("burst", [variant(runconfig, folder / "one", out)], arguments)
        return
    if arguments.case == "swath":
        runconfig = arguments.runconfig or full_scene(folder / "swath", bursts=9, zipped=True)
        compare("swath", stack_words(runconfig, out), arguments)
        return
    words = [*shlex.split(arguments.stack)[1:], f"--working-dir={out}"]
    few_s = compare("series", words, arguments)
    if arguments.case == "series":
        stack = out.rename(folder / "stack")
        compare("pairs", ["interferogram", stack, f"--out={out}"], arguments, "--no-unwrap")
        return
    slcs, orbits = (Path(words[words.index(f"--{kind}-dir") + 1]) for kind in ("slc", "orbit"))
    arguments.runs, added = 1, 100 - len(list(slcs.glob("*.SAFE")))
    many_s = compare("100 dates", [*words, *repeated(slcs, orbits, folder / "in", 100)], arguments)
    now_s, before_s = ((many - few) / added for many, few in zip(many_s, few_s, strict=True))
    print(f"each further date: {now_s:.3f} s against {before_s:.3f}, {before_s / now_s:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("before", type=Path, help="the earlier version's src folder")
    parser.add_argument("case", choices=("burst", "swath", "series", "dates"))
    parser.add_argument("--runconfig", type=Path)
    parser.add_argument("--stack", metavar="COMMAND")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    for source in arguments.before, Path(cslc_s1.__file__).parent:  # as installing does
        compileall.compile_dir(source, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        run(arguments, Path(name))


if __name__ == "__main__":
    main()
