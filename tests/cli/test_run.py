"""`cslc_s1 RUNCONFIG` as a process: exit codes, what it prints, and what a failure leaves."""

import os
import pty
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from cslc_s1.cli.main import COMMANDS, main
from cslc_s1.config.loader import load_runconfig
from cslc_s1.simulation.scene import SceneSpec, simulate

COMMAND = Path(sys.executable).with_name("cslc_s1")
STATIC = {"primary_executable.product_type": "CSLC_S1_STATIC"}


@pytest.fixture
def runconfig(scene, tmp_path):
    """Writes a changed runconfig whose products go to `tmp_path / "out"`."""

    def write(changes=None, source=scene):
        changes = {"product_path_group.product_path": tmp_path / "out"} | (changes or {})
        groups = load_runconfig(source.runconfig).changed(changes).model_dump(mode="json")
        path = tmp_path / "runconfig.yaml"
        path.write_text(yaml.safe_dump({"runconfig": {"name": "test", "groups": groups}}))
        return str(path)

    return write


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_runs_without_an_activated_environment_and_logs_plain_lines(runconfig, scene, tmp_path):
    kept = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS")}
    done = subprocess.run([COMMAND, runconfig()], env=kept, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Wrote" in done.stderr
    assert "\x1b" not in done.stderr
    stem = f"{scene.burst_ids[0]}_20240106"
    assert sorted(files_in(tmp_path / "out" / scene.burst_ids[0] / "20240106")) == [
        f"{stem}.h5",
        f"{stem}.png",
    ]


def test_a_terminal_gets_a_progress_bar(runconfig):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [COMMAND, runconfig()], stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    )
    os.close(theirs)
    shown = b""
    with (
        os.fdopen(ours, "rb", buffering=0) as terminal,
        pytest.raises(OSError, match="Input/output"),
    ):
        while piece := terminal.read(4096):
            shown += piece
    assert process.wait() == 0
    assert b"100%" in shown


@pytest.mark.parametrize(
    "words", [["--help"], ["nothing.yaml"], *([name, "--help"] for name in COMMANDS)], ids=" ".join
)
def test_help_and_mistakes_do_not_wait_for_the_numerical_libraries(words):
    program = (
        "import sys, atexit; from cslc_s1.cli.main import main; "
        "atexit.register(lambda: print('numpy' in sys.modules)); main()"
    )
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "False"


def test_a_bad_command_or_runconfig_gives_2(runconfig, capsys):
    path = Path(runconfig())
    path.write_text(path.read_text().replace("x_posting", "x_postng"))
    assert main([str(path)]) == 2
    assert "x_postng" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        main(["valdate"])


def test_a_bad_input_gives_3_and_nothing_is_written(runconfig, tmp_path, capsys):
    assert (
        main([runconfig({"dynamic_ancillary_file_group.dem_file": tmp_path / "absent.tif"})]) == 3
    )
    message = capsys.readouterr().err
    assert "absent.tif" in message
    assert "Traceback" not in message
    assert not (tmp_path / "out").exists()


def test_one_bad_burst_gives_4_and_the_other_is_written(runconfig, tmp_path, capsys):
    scene = simulate(tmp_path / "scene", SceneSpec(bursts=2, samples=600, target_rows=0))
    with sqlite3.connect(scene.database) as database:
        database.execute("DELETE FROM burst_id_map WHERE burst_id_jpl = ?", scene.burst_ids[:1])
    database.close()
    assert main([runconfig(source=scene)]) == 4
    assert f"{scene.burst_ids[0]} 2024-01-06 was not made" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "out").iterdir()] == [scene.burst_ids[1]]


def test_a_bug_of_ours_keeps_its_traceback(runconfig, monkeypatch):
    monkeypatch.setattr("cslc_s1.processing.run.make_product", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main([runconfig()])


def test_an_unwritable_folder_is_named(runconfig, tmp_path, capsys):
    (tmp_path / "out").write_text("a file of the user's")
    assert main([runconfig()]) == 3
    assert str(tmp_path / "out") in capsys.readouterr().err
    assert (tmp_path / "out").read_text() == "a file of the user's"


@pytest.mark.parametrize("changes", [{}, STATIC], ids=["cslc", "static"])
def test_a_disk_that_fills_at_any_point_harms_no_earlier_product(runconfig, tmp_path, changes):
    path = runconfig(changes)
    assert main([path]) == 0
    earlier = files_in(tmp_path / "out")
    size = max(map(len, earlier.values()))
    for room in (100, 20_000, size // 2, size - 20_000):
        done = subprocess.run(
            [COMMAND, path],
            preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            capture_output=True,
            text=True,
        )
        assert done.returncode == 3, done.stderr
        assert "cannot be written" in done.stderr.splitlines()[-1]
        assert "Traceback" not in done.stderr
        assert files_in(tmp_path / "out") == earlier


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda n: n.name
)
def test_a_signal_harms_no_earlier_product(runconfig, tmp_path, number):
    out = tmp_path / "out"
    assert main([runconfig()]) == 0
    earlier = files_in(out)
    slow = runconfig({"processing.geocoding.x_posting": 1, "processing.geocoding.y_posting": 1})
    with subprocess.Popen(
        [COMMAND, slow, "--overwrite"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may have it ignored
    ) as process:
        while process.poll() is None and not any(
            d.stat().st_size > 1e6 for d in out.rglob("*.part")
        ):
            time.sleep(0.01)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    if number == signal.SIGKILL:
        assert {
            name: content for name, content in files_in(out).items() if name[0] != "."
        } == earlier
        assert main([runconfig()]) == 0
        assert files_in(out).keys() == earlier.keys()
    else:
        assert process.returncode == 128 + number
        assert files_in(out) == earlier


def test_a_user_with_no_home_and_no_database_gets_a_grid(runconfig, monkeypatch):
    for name in ("HOME", "XDG_DATA_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    no_database = {"static_ancillary_file_group.burst_database_file": None}
    assert main([runconfig(no_database)]) == 0
