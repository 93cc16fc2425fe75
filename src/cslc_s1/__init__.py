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
    from cslc_s1.api.bursts import BurstList, RadarBurst, geocode_burst, read_bursts
    from cslc_s1.api.interferograms import (
        InterferogramResult,
        export_dolphin,
        export_mintpy,
        interferogram,
    )
    from cslc_s1.api.reports import SurveyResult, ValidationResult, survey, validate
    from cslc_s1.api.runconfigs import load_runconfig, run
    from cslc_s1.api.stack_dataset import open_stack
    from cslc_s1.api.stacks import MakeStackResult, SearchResult, make_stack, search
    from cslc_s1.config.model import RunConfig
    from cslc_s1.processing.run import RunResult
    from cslc_s1.product.xarray_dataset import open_product

__all__ = [
    "BurstList",
    "ConfigError",
    "CslcError",
    "InputError",
    "InterferogramResult",
    "MakeStackResult",
    "OutputError",
    "RadarBurst",
    "RunConfig",
    "RunResult",
    "SearchResult",
    "SurveyResult",
    "ValidationResult",
    "__version__",
    "export_dolphin",
    "export_mintpy",
    "geocode_burst",
    "interferogram",
    "load_runconfig",
    "make_stack",
    "open_product",
    "open_stack",
    "read_bursts",
    "run",
    "search",
    "survey",
    "validate",
]

# Imported on first use, so that `cslc_s1 --help` does not wait for NumPy and GDAL.
_HOMES = {
    name: f"cslc_s1.{module}"
    for module, names in {
        "api.bursts": "BurstList RadarBurst geocode_burst read_bursts",
        "api.interferograms": "InterferogramResult export_dolphin export_mintpy interferogram",
        "api.reports": "SurveyResult ValidationResult survey validate",
        "api.runconfigs": "load_runconfig run",
        "api.stack_dataset": "open_stack",
        "api.stacks": "MakeStackResult SearchResult make_stack search",
        "config.model": "RunConfig",
        "processing.run": "RunResult",
        "product.xarray_dataset": "open_product",
    }.items()
    for name in names.split()
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cslc_s1' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
