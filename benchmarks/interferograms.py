"""Spectral diversity and mosaics at full size: their accuracy, time and memory.

    python benchmarks/interferograms.py dates cost
    python benchmarks/interferograms.py pairs --judge DIR

`dates` recovers the timing errors of ten simulated dates, of which one is incoherent. `cost` times
a stack with and without `--esd`, and its interferogram; run it on an idle machine. `pairs` needs a
folder with an independent simulator and scorer, `make_pair.py` and `score_pair.py`.
It exits 1 if a figure misses its limit.
"""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from measuring import Cost, full_scene, measure, run_each

COMMAND = sys.executable, "-m", "cslc_s1"
CORRECTED = "--esd", "--phase-corrections", "all"
LATE_US = 0, 50, -50, 12, -80, 30, 3, 75, -20, -48
INCOHERENT = 5


def stack_command(folder: Path, name: str, *more: str) -> list[str]:
    return [
        *(*COMMAND, "stack", f"--working-dir={folder}/{name}", "--no-static-layers"),
        "--swath=2",
        *(f"--{kind}-dir={folder}/inputs" for kind in ("slc", "orbit", "tec")),
        f"--dem-file={folder}/inputs/dem.tif",
        f"--burst-db-file={folder}/inputs/bursts.sqlite3",
        *more,
    ]


def offsets_us(stack: Path) -> list[tuple[float, float] | None]:
    """Each date's offset and its deviation."""
    offsets = [p["offset"] for p in json.loads((stack / "esd/offsets.json").read_text())["passes"]]
    return [o and (1e6 * o["azimuth_s"], 1e6 * o["deviation_s"]) for o in offsets]


def told(cost: Cost) -> str:
    return f"{cost.wall_s:.1f} s, {cost.cpu_s:.1f} s of CPU, {cost.peak_mib:.0f} MiB"


def dates(folder: Path, arguments: argparse.Namespace) -> bool:
    """Two bursts of 8 km, with a coherence of 0.49 between any two good dates."""
    for cycle, late_us in enumerate(LATE_US):
        changes = {"timing_error_s": late_us / 1e6, "coherence": 0.7 * (cycle != INCOHERENT)}
        small = {"samples": 2400, "target_rows": 0, "annotates_every_swath": False}
        full_scene(folder / "inputs", cycle=cycle, bursts=2, **small, **changes)
    crop = "--bbox", "-118.06", "34.79", "-118.04", "34.81", "--crop"
    measure(stack_command(folder, "stack", "--esd", *crop))
    found = offsets_us(folder / "stack")
    for late_us, offset in zip(LATE_US, found, strict=True):
        print(f"{late_us:+4d} us:", "{:+.2f} +- {:.2f}".format(*offset) if offset else "none")
    misses_us = [abs(offset[0] - us) for us, offset in zip(LATE_US, found, strict=True) if offset]
    print(f"The worst is {max(misses_us):.2f} us out (limit 2).")
    return found[INCOHERENT] is None and len(misses_us) == 9 and max(misses_us) <= 2


def cost(folder: Path, arguments: argparse.Namespace) -> bool:
    """Two dates of whole bursts in one swath, all coherent."""
    bursts = arguments.bursts
    for name in ("warm_up", "plain", "stack", "out"):
        shutil.rmtree(folder / name, ignore_errors=True)
    for cycle in () if (folder / "inputs").exists() else range(2):  # or kept from an earlier run
        changes = {"timing_error_s": cycle * 50e-6, "coherence": 0.8, "subsidence_m": cycle * 0.1}
        changes |= {"bursts": bursts, "zipped": arguments.zipped}
        full_scene(folder / "inputs", cycle=cycle, **changes)
    crop = "--bbox", "-118.06", "34.79", "-118.04", "34.81", "--crop"
    measure(stack_command(folder, "warm_up", "--esd", *crop))  # compiles the kernels
    plain = measure(stack_command(folder, "plain"))
    shutil.rmtree(folder / "plain")
    with_esd = measure(stack_command(folder, "stack", "--esd"))
    mosaic = measure([*COMMAND, "interferogram", folder / "stack", "--out", folder / "out"])
    print(f"Stack: {told(plain)}\nWith --esd: {told(with_esd)}\nInterferogram: {told(mosaic)}")
    more = with_esd.wall_s / plain.wall_s - 1
    print(f"--esd adds {more:.0%} (limit 20%), and {with_esd.cpu_s / plain.cpu_s - 1:.0%} of CPU.")
    print(f"A burst's interferogram takes {mosaic.wall_s / bursts:.2f} s (limit 2).")
    return more <= 0.2 and mosaic.wall_s / bursts < 2 and mosaic.peak_mib < 1024


def pairs(folder: Path, arguments: argparse.Namespace) -> bool:
    """Four whole bursts in two swaths, with a real pair's timing and baseline."""
    passed = True
    for seed, late_us in zip(arguments.cases[::2], arguments.cases[1::2], strict=True):
        pair = folder / f"seed_{seed}_late_{late_us}"
        make = [sys.executable, arguments.judge / "make_pair.py", pair, f"--seed={seed}"]
        if not (printed := pair.with_suffix(".txt")).exists():  # or else kept from an earlier run
            printed.write_bytes(subprocess.check_output([*make, f"--timing-error={late_us}"]))
        shutil.rmtree(pair / "stack", ignore_errors=True)
        stack = measure([*COMMAND, *shlex.split(printed.read_text())[1:], *CORRECTED])
        mosaic = measure([*COMMAND, "interferogram", pair / "stack", "--out", pair / "out"])
        found_us, deviation_us = offsets_us(pair / "stack")[1] or (float("nan"),) * 2
        print(f"Seed {seed}, {late_us:+d} us: found {found_us:+.2f} +- {deviation_us:.2f}")
        print(f"Stack: {told(stack)}\nInterferogram: {told(mosaic)}", flush=True)
        score = [sys.executable, arguments.judge / "score_pair.py", pair, "--removed", "all"]
        codes = [
            subprocess.call([*score, *more])
            for more in ([], ["--mosaic", *pair.glob("out/*/phase.tif")])
        ]
        passed &= codes == [0, 0] and abs(found_us - late_us) <= 1
    return passed


def main() -> int:
    benchmarks = {each.__name__: each for each in (dates, cost, pairs)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=benchmarks)
    parser.add_argument("--judge", type=Path, metavar="DIR")
    parser.add_argument("--bursts", type=int, default=4, help="for `cost`")
    parser.add_argument("--zipped", action="store_true", help="for `cost`: each date is a zip")
    parser.add_argument(
        "--cases",
        type=int,
        nargs="+",
        default=[1, 50, 1, -50, 2, 50, 2, -50],
        help="for `pairs`: a seed and a timing error in microseconds, in turn",
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the results in this folder")
    arguments = parser.parse_args()
    if "pairs" in arguments.names and not arguments.judge:
        parser.error("`pairs` needs --judge")
    return run_each([benchmarks[name] for name in arguments.names], arguments)


if __name__ == "__main__":
    sys.exit(main())
