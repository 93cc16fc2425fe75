"""What every command does when its output cannot be shown as it is."""

import errno
import os
import resource
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from cslc_s1.cli.console import run_command
from cslc_s1.cli.main import main
from cslc_s1.errors import InputError

COMMAND = [sys.executable, "-m", "cslc_s1"]
BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


def run(*words, env=BUFFERED, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*COMMAND, *words], env=env, **streams)


@pytest.fixture
def unread():
    """A pipe whose reader has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_letters_that_the_locale_lacks_are_escaped(scene, tmp_path):
    (link := tmp_path / "été.SAFE").symlink_to(scene.safe)
    done = run("info", link, env=BUFFERED | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\xe9t\xe9.SAFE" in done.stdout


def test_short_output_that_nobody_reads_ends_quietly(scene, unread):
    done = run("info", scene.safe, stdout=unread)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_log_that_nobody_reads_does_not_change_the_outcome(unread):
    assert run("absent.yaml", stderr=unread).returncode == 2
    assert run("absent.yaml", preexec_fn=lambda: os.close(2)).returncode == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_to_a_full_disk_gets_a_message():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = run("init", stdout=full)
    assert done.returncode == 3
    assert done.stderr.count(b"\n") == 1 and b"No space left" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_folder_whose_name_is_not_utf8_is_refused(scene, tmp_path):
    (folder := tmp_path / os.fsdecode(b"\xe9t\xe9")).mkdir()
    for words in ["info", folder], [scene.runconfig, "--set=product_path_group.product_path=out"]:
        done = run(*words, cwd=folder)
        assert done.returncode == 2 and b"is not UTF-8, which GDAL needs. Rename it" in done.stderr
    assert list(folder.iterdir()) == []


def test_a_log_that_is_not_on_a_terminal_carries_utc():
    before = datetime.now(UTC).replace(microsecond=0)
    stamp = run("absent.yaml", env=BUFFERED | {"TZ": "PST8"}).stderr.split()[0].decode()
    assert stamp.endswith("Z") and before <= datetime.fromisoformat(stamp) <= datetime.now(UTC)


@pytest.mark.parametrize(
    "cause",
    [
        MemoryError("Unable to allocate 250. MiB for an array"),
        RuntimeError("can't start new thread"),
        ImportError("Advice\n\nlibgdal.so: failed to map segment from shared object\n"),
        OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)),
    ],
)
@pytest.mark.parametrize("blamed", [None, InputError("dem.tif cannot be read. Give another.")])
def test_a_lack_of_memory_is_one_line_with_the_true_cause(capsys, monkeypatch, cause, blamed):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (750_000 << 10,) * 2)

    def command():
        if blamed:
            raise blamed from cause
        raise cause

    assert run_command(command) == 3
    (line,) = capsys.readouterr().err.splitlines()
    assert "not enough memory" in line and str(cause).splitlines()[-1] in line
    assert "`ulimit -v`, which allows 732 MiB" in line


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_too_little_address_space_for_the_libraries_is_named(scene):
    limit = resource.RLIMIT_AS, (100 << 20, 100 << 20)
    done = run("check", scene.runconfig, preexec_fn=lambda: resource.setrlimit(*limit))
    _version, line = done.stderr.splitlines()  # ours, or OpenBLAS's, which ends the process itself
    assert done.returncode and b"memory" in line.lower()


@pytest.mark.parametrize("disguised", [False, True])
def test_ctrl_c_during_an_import_is_one_line(capsys, monkeypatch, disguised):
    def interrupted(name):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if not disguised:
                raise
        raise ImportError("initialization failed")

    monkeypatch.setattr("cslc_s1.cli.main.import_module", interrupted)
    for hook in "excepthook", "unraisablehook":  # which a stop replaces
        monkeypatch.setattr(sys, hook, getattr(sys, hook))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["info", "a"]) == 130
    finally:
        signal.signal(signal.SIGINT, earlier)
    (line,) = capsys.readouterr().err.splitlines()
    assert "Stopped" in line


def test_a_command_may_follow_a_double_dash(capsys):
    assert main(["--", "init"]) == 0
    assert "runconfig:" in capsys.readouterr().out
