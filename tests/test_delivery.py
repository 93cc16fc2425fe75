"""The lists of dependencies agree with each other and with the code, and the wheel is whole."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder

from cslc_s1.insar.unwrapping import REQUIREMENT
from cslc_s1.version import __version__

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src/cslc_s1"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
RECIPE = yaml.safe_load((ROOT / "recipe/recipe.yaml").read_text())

CONDA_NAMES = {"dask": "dask-core", "isal": "python-isal", "matplotlib": "matplotlib-base"}
CONDA_ONLY = {"python", "libgdal-hdf5", "libgdal-netcdf", "sqlite"}
CROSSCHECK_ONLY = {"isce3", "journal", "s1reader"}  # not on PyPI; journal comes with isce3
PYPI_NAMES = {
    "typing_extensions": "typing-extensions",
    "PIL": "pillow",
    "astropy_iers_data": "astropy-iers-data",
    "dateutil": "python-dateutil",
    "whirlwind": "whirlwind-insar",
    "pydantic_core": "pydantic",
    "yaml": "pyyaml",
}


def bounds(requirements):
    """Each package's name, and the versions that it may have."""
    return dict(re.match(r"([\w-]+)(.*)", text.replace(" ", "")).groups() for text in requirements)


def imported_modules():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_what_is_imported_is_what_is_declared():
    modules = set(imported_modules()) - sys.stdlib_module_names - {"cslc_s1"}
    loaded_by_name = {"basemap-data", "cryptography", "pysolid"}
    used = {PYPI_NAMES.get(module, module) for module in modules} | loaded_by_name
    declared = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["survey"]
    assert used == set(bounds(declared)) | CROSSCHECK_ONLY


def test_the_recipe_needs_what_the_wheel_needs():
    recipe, wheel = bounds(RECIPE["requirements"]["run"]), bounds(PROJECT["dependencies"])
    del wheel["whirlwind-insar"]  # conda-forge has none
    assert recipe["python"] == PROJECT["requires-python"]
    assert {name: recipe[name] for name in recipe.keys() - CONDA_ONLY} == {
        CONDA_NAMES.get(name, name): versions for name, versions in wheel.items()
    }


def test_the_environment_holds_what_the_recipe_needs():
    environment = bounds(yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"])
    recipe = bounds(RECIPE["requirements"]["run"])
    del recipe["python"]
    recipe["numpy"] = ">=2"  # NumPy 1 is for the PGE's image, which check_delivery.sh tries
    assert {name: environment.get(name) for name in recipe} == recipe


def test_the_recipe_has_the_version_and_commands_of_the_wheel():
    commands = dict(line.split(" = ") for line in RECIPE["build"]["python"]["entry_points"])
    assert commands == PROJECT["scripts"]
    assert RECIPE["package"] == {"name": PROJECT["name"], "version": __version__}


def test_each_route_that_adds_whirlwind_by_hand_takes_the_wheels_versions():
    assert REQUIREMENT in PROJECT["dependencies"]
    for name in ("recipe/recipe.yaml", "docker/install.sh", "scripts/check_delivery.sh"):
        assert REQUIREMENT in (ROOT / name).read_text(), name


def test_what_is_used_privately_has_both_bounds():
    declared = bounds(PROJECT["dependencies"])
    for name in ("numba", "llvmlite", "pysolid"):
        assert re.fullmatch(r">=[\d.]+,<[\d.]+", declared[name]), name


def test_ci_fails_every_skip_but_that_for_absent_reference_files(tmp_path):
    folder = tmp_path / "checkout/tests"
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "tests/conftest.py", folder)
    (folder / "test_module.py").write_text("import pytest\npytest.importorskip('absent_module')")
    (folder / "test_each.py").write_text(
        "import pytest\ndef test_real(shared): pass\ndef test_other(): pytest.skip('no reason')"
    )
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--no-skips",
        "--continue-on-collection-errors",
    ]
    ended = subprocess.run([*command, folder], cwd=folder, capture_output=True, text=True)
    assert ended.returncode == pytest.ExitCode.TESTS_FAILED
    assert re.search(r"1 failed, 1 skipped, .*1 error", ended.stdout)


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    (built,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(built) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (path for path in PACKAGE.rglob("*") if path.is_file() and path.suffix != ".pyc")
    assert packed == {path.relative_to(PACKAGE.parent).as_posix() for path in files}
    assert {"cslc_s1/py.typed", "cslc_s1/validation/report.html"} <= packed
