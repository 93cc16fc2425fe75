"""A stop that comes at the worst moment, in a process of its own."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, time
from cslc_s1.cli.console import run_command

class Interrupted:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

class HalfMade:
    def __init__(self):
        signal.raise_signal(signal.SIGTERM)

    def __del__(self):
        raise KeyError(0)

def command():
    {}()
    time.sleep(30)
    return 0

sys.exit(run_command(command))
"""


@pytest.mark.parametrize("moment", ["Interrupted", "HalfMade"])
def test_a_stop_in_a_finalizer_or_a_constructor_ends_the_command_with_one_line(moment):
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(moment)], capture_output=True, text=True
    )
    assert run.returncode == 128 + signal.SIGTERM
    (line,) = run.stderr.splitlines()
    assert "error: Stopped." in line
