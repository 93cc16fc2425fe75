"""The environment in which the tests run MintPy and dolphin."""

import os
import sys
from pathlib import Path

import pytest


def environment():
    """Return what activating the test environment would set, with MintPy's commands added."""
    pytest.importorskip("dolphin")
    if not Path(sys.prefix, "mintpy/bin/smallbaselineApp.py").exists():
        pytest.skip("MintPy is not installed; `make test` installs it")
    folders = f"{sys.prefix}/bin", f"{sys.prefix}/mintpy/bin", os.environ["PATH"]
    return os.environ | {
        "PATH": os.pathsep.join(folders),
        "GDAL_DRIVER_PATH": f"{sys.prefix}/lib/gdalplugins",
        "PROJ_DATA": f"{sys.prefix}/share/proj",
    }
