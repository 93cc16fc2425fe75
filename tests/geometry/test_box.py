"""A box with its west and east swapped, at every door that takes one."""

import json

import pytest

import cslc_s1
from cslc_s1.cli import compass_stack
from cslc_s1.cli.main import main

SWAPPED = [-118.0, 34.7, -118.2, 34.9]
OPTION, KEY = ["--bbox", *map(str, SWAPPED)], "processing.geocoding.bbox"
SAID = "west and east are swapped"


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_runconfig(scene, capsys, command):
    assert main([command, str(scene.runconfig), f"--set={KEY}={json.dumps(SWAPPED)}"]) == 2
    assert SAID in capsys.readouterr().err


@pytest.mark.parametrize("box", [OPTION, [f"--set={KEY}={json.dumps(SWAPPED)}"]])
def test_a_stack(scene, tmp_path, capsys, box):
    folders = [f"--{kind}-dir={scene.folder}" for kind in ("slc", "orbit", "tec")]
    assert main(["stack", f"--working-dir={tmp_path}", *folders, *box, "--dry-run"]) == 2
    assert SAID in capsys.readouterr().err


def test_compasss_stack(scene, tmp_path, capsys):
    words = ["-s", scene.folder, "-o", scene.folder, "-d", scene.dem, "-w", tmp_path, *OPTION]
    assert compass_stack.main(list(map(str, words))) == 2
    assert SAID in capsys.readouterr().err


def test_the_functions(scene):
    burst = cslc_s1.read_bursts(scene.safe, orbit=scene.orbit)[0]
    with pytest.raises(cslc_s1.ConfigError, match=SAID):
        cslc_s1.geocode_burst(burst, dem=scene.dem, bbox=SWAPPED)
    with pytest.raises(cslc_s1.ConfigError, match=SAID):
        cslc_s1.run(scene.runconfig, settings={KEY: SWAPPED})
