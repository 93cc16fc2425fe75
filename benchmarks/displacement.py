"""Networks, unwrapping and the hand-offs at full size: their accuracy, time and memory.

    python benchmarks/displacement.py cost
    python benchmarks/displacement.py series slip --judge DIR

`cost` times four whole bursts; run it on an idle machine. `series` and `slip` need a folder with an
independent simulator and scorer, `make_series.py` and `score_series.py`. `series` also needs
`smallbaselineApp.py` and `dolphin` on the PATH. It exits 1 if a figure misses its limit.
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
BURSTS, DATES, PAIRS = 4, 4, 6


def told(cost: Cost) -> str:
    return f"{cost.wall_s:.1f} s, {cost.cpu_s:.1f} s of CPU, {cost.peak_mib:.0f} MiB"


def cost(folder: Path, arguments: argparse.Namespace) -> bool:
    """Whole bursts in one swath, with a coherence of 0.5 and a bowl that sinks 10 cm a date."""
    inputs, stack, out = folder / "inputs", folder / "stack", folder / "out"
    if not stack.exists():  # or else kept from an earlier run
        for cycle in range(DATES):
            full_scene(inputs, cycle=cycle, bursts=BURSTS, coherence=0.7, subsidence_m=cycle * 0.1)
        files = [f"--{kind}-dir={inputs}" for kind in ("slc", "orbit", "tec")]
        files += [f"--dem-file={inputs}/dem.tif", f"--burst-db-file={inputs}/bursts.sqlite3"]
        measure([*COMMAND, "stack", f"--working-dir={stack}", "--swath=2", *files])
        shutil.rmtree(inputs)
    days = sorted(path.name for path in min(stack.glob("t*_iw2")).glob("2*"))
    form, lone_pair = [*COMMAND, "interferogram", stack, "--out", out], ["--dates", *days[:2]]

    def again(*words: str) -> Cost:
        """Form pairs anew, with the track's geometry in place."""
        for pair in out.glob("t*_*"):
            shutil.rmtree(pair)
        return measure([*form, *words])

    again(*lone_pair, "--no-unwrap", "--bbox", "-118.06", "34.79", "-118.04", "34.81")  # compiles
    shutil.rmtree(out)
    unwrapped = measure([*form, *lone_pair])
    lone, network = again(*lone_pair, "--no-unwrap"), again("--connections=3", "--no-unwrap")
    print(f"A pair with its geometry and unwrapping: {told(unwrapped)}")
    print(f"A lone wrapped pair: {told(lone)}\n{PAIRS} wrapped pairs: {told(network)}")
    burst_s, share = unwrapped.wall_s / BURSTS, network.wall_s / PAIRS / lone.wall_s
    print(f"A burst takes {burst_s:.1f} s with unwrapping (limit 10, in 2048 MiB).")
    print(f"A pair of the network costs {share:.2f} of a lone one (limit 0.7), ", end="")
    print(f"and {network.cpu_s / PAIRS / lone.cpu_s:.2f} of its CPU time.")
    return burst_s <= 10 and unwrapped.peak_mib <= 2048 and share <= 0.7


def judged_pairs(scene: Path, judge: Path, *options: str) -> Path:
    """Simulate a series, unless it is kept from an earlier run, and return its interferograms."""
    if not (printed := scene.with_suffix(".txt")).exists():
        make = [sys.executable, judge / "make_series.py", scene, *options]
        printed.write_bytes(subprocess.check_output(make))
    measure([*COMMAND, *shlex.split(printed.read_text())[1:]])
    measure([*COMMAND, "interferogram", scene / "stack", "--out", scene / "out", "--connections=3"])
    return scene / "out"


def score(scene: Path, judge: Path, kind: str, raster: Path) -> tuple[bool, str]:
    dates = ["--dates", *raster.parent.name.split("_")[1:]] if kind == "displacement" else []
    words = [sys.executable, judge / "score_series.py", scene, kind, raster, *dates]
    done = subprocess.run(words, capture_output=True, text=True)
    print(f"{raster.relative_to(scene.parent)}: {done.stdout}{done.stderr}", end="", flush=True)
    return done.returncode == 0, done.stdout


def series(folder: Path, arguments: argparse.Namespace) -> bool:
    """Eight dates with a sinking bowl, a lake and an incoherent date, and no water mask."""
    passed = True
    for seed in arguments.seeds:
        scene = folder / f"seed_{seed}"
        out = judged_pairs(scene, arguments.judge, f"--seed={seed}")
        measure([*COMMAND, "export", "mintpy", out, "--out", scene / "mintpy"])
        measure([*COMMAND, "export", "dolphin", scene / "stack", "--out", scene / "dolphin"])
        for name, words in (
            ("mintpy", ["smallbaselineApp.py", "mintpy.cfg"]),
            ("dolphin", ["dolphin", "run", "dolphin_config.yaml"]),
        ):
            subprocess.run(words, cwd=scene / name, check=True, capture_output=True)
        pairs = json.loads(next(out.glob("*/network.json")).read_text())["pairs"]
        maps = [("displacement", out / pair / "displacement.tif") for pair in pairs]
        maps += [("line_of_sight", next(out.glob("*/line_of_sight.tif")))]
        maps += [("velocity", scene / "mintpy/velocity.h5")]
        maps += [("velocity", scene / "dolphin/current/timeseries/velocity.tif")]
        verdicts = [score(scene, arguments.judge, *each)[0] for each in maps]
        passed &= all(verdicts) and len(pairs) == 15  # of the seven coherent dates
    return passed


def slip(folder: Path, arguments: argparse.Namespace) -> bool:
    """An earthquake in which the sides of a fault move 0.48 and -0.27 m along the track."""
    scene, options = folder / "scene", ["--dates=2", "--incoherent=-1", "--slip", "0.48", "-0.27"]
    (pair,) = judged_pairs(scene, arguments.judge, *options).glob("t*_*")
    passed, _ = score(scene, arguments.judge, "along_track", pair / "along_track.tif")
    # The slip itself turns the phase by up to a radian, so only the fringes are counted.
    _, figures = score(scene, arguments.judge, "displacement", pair / "displacement.tif")
    return passed and "land_a_fringe_off 0," in figures


def main() -> int:
    benchmarks = {each.__name__: each for each in (cost, series, slip)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=benchmarks)
    parser.add_argument("--judge", type=Path, metavar="DIR")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2], help="for `series`")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the results in this folder")
    arguments = parser.parse_args()
    if arguments.names != ["cost"] and not arguments.judge:
        parser.error("`series` and `slip` need --judge")
    return run_each([benchmarks[name] for name in arguments.names], arguments)


if __name__ == "__main__":
    sys.exit(main())
