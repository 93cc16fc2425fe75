import os
import subprocess
import sys
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import yaml

from cslc_s1.jit import bound, inline, kernel
from cslc_s1.jit.vectors import (
    alike_at_start,
    doubled,
    element,
    fma,
    folded,
    high_halves,
    lane,
    load,
    low_halves,
    prefetch,
    repeated,
    store,
    store_word,
    total,
)


class Inputs(NamedTuple):
    values: np.ndarray
    scales: tuple[float, float]
    start: int


@inline
def _mixed(inputs, i):
    vector = load(inputs.values, inputs.start + i, 16)
    mixed = fma(vector, inputs.scales[0], vector * vector) - inputs.scales[1]
    return total(mixed) + lane(vector, 3) + element(inputs.values, i)


@kernel
def _exercise(inputs, out, raw) -> int:
    for i in range(len(out)):
        out[i] = _mixed(inputs, i)
    store_word(raw, 3, 0x0807060504030201)
    return len(out)


def test_machine_code_does_what_the_python_says():
    # Small whole numbers, so that no order of summing rounds.
    inputs = Inputs(np.arange(60, dtype=np.float32).reshape(6, 10), (2.0, -3.0), 5)
    results = []
    for function in (_exercise, _exercise.__wrapped__):
        out, raw = np.zeros(20), np.zeros(12, np.uint8)
        results.append((function(inputs, out, raw), out.tolist(), raw.tolist()))
    assert results[0] == results[1]
    assert results[0][2] == [0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 0]


@kernel
def _rearrange(integers, values, out) -> int:
    vector = load(values, 1, 8)
    store(out, 0, doubled(vector))
    store(out, 16, folded(vector * vector, 2))
    store(out, 18, repeated(values[5], 4))
    prefetch(values, 10**6)
    return 10 * alike_at_start(load(integers, 0, 8)) + alike_at_start(load(integers, 3, 8))


def test_lanes_are_moved_and_compared_as_the_python_says():
    integers, values = np.array([7] * 3 + [-2] * 9, np.int32), np.arange(9, dtype=np.float32)
    for function in (_rearrange, _rearrange.__wrapped__):
        assert function(integers, values, out := np.zeros(22, np.float32)) == 38
        assert out.tolist() == [*np.repeat(range(1, 9), 2), 84, 120, 5, 5, 5, 5]
    assert bound(_rearrange, integers, values)(out) == 38


@kernel
def _halve(words, out, quotients) -> None:
    vector = load(words, 0, 4)
    store(out, 0, low_halves(vector))
    store(out, 4, high_halves(vector))
    store(quotients, 0, load(quotients, 0, 2) / load(quotients, 2, 2))


def test_integers_are_halved_and_floats_divided_as_the_python_says():
    words = np.array([0x12345678, -1, -0x7FFF0002, 0x8000], np.int32)
    for function in (_halve, _halve.__wrapped__):
        function(words, out := np.zeros(8, np.int16), quotients := np.array([1.0, 6, 4, -3]))
        assert out.tolist() == words.view("<i2").reshape(4, 2).T.ravel().tolist()
        assert quotients[:2].tolist() == [0.25, -2]


def test_a_strided_array_is_refused():
    inputs = Inputs(np.zeros((6, 20), np.float32)[:, ::2], (2.0, -3.0), 5)
    with pytest.raises(ValueError, match="C-contiguous"):
        _exercise(inputs, np.zeros(2), np.zeros(12, np.uint8))


OVERRUN = """
import numpy as np
from cslc_s1.jit import kernel
from cslc_s1.jit.vectors import load, total

@kernel
def last_sixteen(values, start) -> int:
    return int(total(load(values, start, 16)))

print(last_sixteen(np.ones((2, 10), np.float32), 4))
try:
    last_sixteen(np.ones((2, 10), np.float32), 5)
except IndexError:
    print("refused")
"""


def test_bounds_checks_cover_vector_loads(tmp_path):
    """In a process of its own, since numba reads the setting once."""
    (program := tmp_path / "overrun.py").write_text(OVERRUN)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "CSLC_S1_KERNEL_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, program], env=environment, text=True)
    assert printed.split() == ["16", "refused"]


CALLER = """
import logging, sys
from callee import grown
from cslc_s1.jit import kernel

@kernel
def entry(value) -> int:
    return grown(value)

logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message)s")
print(entry(1), "numba" in sys.modules)
"""
CALLEE = "from cslc_s1.jit import inline\n@inline\ndef grown(value):\n    return value + {}\n"


@pytest.fixture
def run_program(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))

    def run(cache=tmp_path / "cache"):
        environment = os.environ | {"CSLC_S1_KERNEL_CACHE": str(cache)}
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        return subprocess.check_output(command, env=environment, text=True).splitlines()

    return run


def test_the_cache_spares_numba_until_a_callee_changes_or_the_file_is_damaged(
    run_program, tmp_path
):
    announcement, result = run_program()
    assert "Compiling kernels" in announcement
    assert result == "2 True"
    assert run_program() == ["2 False"]
    (stored,) = (tmp_path / "cache").iterdir()
    stored.write_bytes(stored.read_bytes()[:-20])
    assert run_program()[-1] == "2 True"
    (tmp_path / "callee.py").write_text(CALLEE.format(5))
    assert run_program()[-1] == "6 True"


def test_an_unwritable_cache_only_warns(run_program, tmp_path):
    *log, result = run_program(cache=tmp_path / "caller.py" / "cache")
    assert "CSLC_S1_KERNEL_CACHE" in log[-1]
    assert result == "2 True"


READER = """
import layout
from cslc_s1.jit import kernel

@kernel
def entry(pair) -> int:
    return {}

print(entry(layout.Pair(1, 2)))
"""
LAYOUT = """
import enum, typing
import numpy as np
from cslc_s1.jit import inline

class Pair(typing.NamedTuple):
    first: int
    second: int

class Kind(enum.IntEnum):
    ONE = 10

NUMBER = 20
NARROW = np.int16(30)
NESTED = (0, (40, 0))
TABLE = np.arange(5000) + 50

@inline
def called():
    return 60
"""


@pytest.mark.parametrize(
    ("expression", "edit", "results"),
    [
        ("pair.first", ("first: int\n    second", "second: int\n    first"), (1, 2)),
        ("layout.Kind.ONE.value", ("10", "11"), (10, 11)),
        ("layout.NUMBER", ("20", "21"), (20, 21)),
        ("layout.NARROW", ("30", "31"), (30, 31)),
        ("layout.NESTED[1][0]", ("40", "41"), (40, 41)),
        ("layout.TABLE[2500]", ("+ 50", "+ 50; TABLE[2500] = 7"), (2550, 7)),
        ("layout.called()", ("60", "61"), (60, 61)),
    ],
)
def test_a_change_in_another_module_is_never_hidden_by_the_cache(
    run_program, tmp_path, expression, edit, results
):
    (tmp_path / "caller.py").write_text(READER.format(expression))
    for layout, expected in zip((LAYOUT, LAYOUT.replace(*edit)), results, strict=True):
        (tmp_path / "layout.py").write_text(layout)
        assert run_program() == [str(expected)]


def test_another_version_of_numba_gets_machine_code_of_its_own(run_program, tmp_path):
    run_program()
    # A stand-in that cannot compile, so the program prints only if it runs the old code.
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba/__init__.py").write_text("raise SystemExit(77)")
    (tmp_path / "numba/_version.py").write_text("version = '9.9'")
    with pytest.raises(subprocess.CalledProcessError, match="exit status 77"):
        run_program()


BROKEN_LOADER = """
import sys
from cslc_s1.jit import cache
from cslc_s1.cli.main import main

def refuse(*_):
    raise AttributeError("no such thing in this llvmlite")

cache._target_machine = refuse
sys.exit(main())
"""


def test_where_the_loader_fails_plain_numba_makes_the_same_product(scene, product, tmp_path):
    runconfig = yaml.safe_load(scene.runconfig.read_text())
    runconfig["runconfig"]["groups"]["product_path_group"] = {"product_path": str(tmp_path)}
    (tmp_path / "runconfig.yaml").write_text(yaml.safe_dump(runconfig))
    command = [sys.executable, "-c", BROKEN_LOADER, tmp_path / "runconfig.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("warning: The kernel loader failed (AttributeError: no such") == 1
    (made,) = tmp_path.rglob("*.h5")
    with h5py.File(made) as plain, h5py.File(product) as usual:
        for name in ("VV", "azimuth_carrier_phase", "flattening_phase"):
            assert plain["data"][name][()].tobytes() == usual["data"][name][()].tobytes()
