"""Fixtures for all tests: simulated scenes, the real files where at hand, and a browser."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from osgeo import gdal

from cslc_s1.config.loader import load_runconfig
from cslc_s1.processing.run import run_config
from cslc_s1.simulation.scene import simulate

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# Tests make and read rasters with GDAL's own bindings, as a check on the package's use of rasterio.
gdal.UseExceptions()
if "GDAL_DRIVER_PATH" not in os.environ:  # the environment is not activated
    gdal.SetConfigOption("GDAL_DRIVER_PATH", f"{sys.prefix}/lib/gdalplugins")
    gdal.AllRegister()

SHARED = Path(__file__).parents[2] / "shared"
NO_SHARED = "the reference files are not beside the checkout"
# Files of few, slow tests. Left to the end, one would keep the other cores waiting.
SLOWEST_FILES = "processing/test_accuracy.py", "stack/test_consistency.py", "test_tutorial.py"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.partition("::")[0].endswith(SLOWEST_FILES))


def pytest_addoption(parser):
    parser.addoption(
        "--no-skips", action="store_true", help="fail a skip, unless the reference files are absent"
    )


def _fail_skip(report, config):
    if config.getoption("no_skips") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if not reason.endswith(NO_SHARED):
            report.outcome, report.longrepr = "failed", f"--no-skips forbids this. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _fail_skip((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _fail_skip((yield), collector.config)


@pytest.fixture(scope="session", autouse=True)
def _private_data_folder(tmp_path_factory):
    """Keeps derived burst databases and downloads out of the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CSLC_S1_DOWNLOAD_CACHE", str(tmp_path_factory.mktemp("downloads")))
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("user_data")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_cloud():
    """Gives botocore a made-up login and a closed port of ours, so that it looks for no other."""
    with pytest.MonkeyPatch.context() as patch, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG":
            patch.setenv(name, os.devnull)
        patch.setenv("AWS_ACCESS_KEY_ID", "tests")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real files, and of the independent judge."""
    if not (SHARED / "data").is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """The default simulated scene. Tests must not change its files."""
    return simulate(tmp_path_factory.mktemp("scene"))


@pytest.fixture(scope="session")
def make_product(tmp_path_factory):
    """Runs a scene's runconfig, with new values for dotted keys, and gives the first product."""

    def make(scene, changes=None):
        folder = {"product_path_group.product_path": tmp_path_factory.mktemp("product")}
        config = load_runconfig(scene.runconfig).changed(folder | (changes or {}))
        return run_config(config).products[0]

    return make


@pytest.fixture(scope="session")
def product(scene, make_product):
    """The default scene's CSLC. Tests must not change it."""
    return make_product(scene)


@pytest.fixture(scope="session")
def judge_scene(shared, tmp_path_factory):
    """The folder of the judge's default scene, which is full size."""
    folder = tmp_path_factory.mktemp("judge") / "scene"
    subprocess.run([sys.executable, shared / "scene/make_scene.py", folder], check=True)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and its driver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("--headless=new", "--disable-background-networking", "--window-size=1200,900"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root without it
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(autouse=True, scope="session")
def _own_kernel_loader():
    """Plain numba gives the same bits, so it would hide a kernel that our loader cannot build."""

    def refuse(kind, cause):
        pytest.fail(f"the kernel loader failed ({kind}: {cause})")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cslc_s1.jit.kernels._announce_fallback", refuse)
        yield
