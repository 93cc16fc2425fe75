"""Geocoded, coregistered SLCs from Sentinel-1 IW bursts.

The names in `__all__` are the whole public API; every submodule is private and may change.

    import cslc_s1

    result = cslc_s1.run("runconfig.yaml")
    image = cslc_s1.open_product(result.products[0])["VV"]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cslc_s1.errors import ConfigError, CslcError, InputError, OutputError
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from cslc_s1.processing.run import RunResult, run
    from cslc_s1.product.xarray_dataset import open_product

__all__ = [
    "ConfigError",
    "CslcError",
    "InputError",
    "OutputError",
    "RunResult",
    "__version__",
    "open_product",
    "run",
]

# Imported on first use, so that `cslc_s1 --help` does not wait for NumPy and GDAL.
_HOMES = {
    "RunResult": "cslc_s1.processing.run",
    "open_product": "cslc_s1.product.xarray_dataset",
    "run": "cslc_s1.processing.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cslc_s1' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
