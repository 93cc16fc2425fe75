"""Where products go and what they are called. Downstream tools parse these names."""

from datetime import datetime
from pathlib import Path

from cslc_s1.burst import Burst
from cslc_s1.burst_id import BurstId
from cslc_s1.config import RunConfig

STATIC_VALIDITY_START = "20140403"


def asks_for_static(config: RunConfig) -> bool:
    return config.primary_executable.product_type == "CSLC_S1_STATIC"


def product_path(config: RunConfig, burst_id: BurstId, burst: Burst, made: datetime) -> Path:
    """The HDF5 file of a burst; `burst` is its first polarization."""
    paths = config.product_path_group
    folder = paths.product_path / str(burst_id) / f"{burst.start:%Y%m%d}"
    static = asks_for_static(config)
    if config.output.naming == "sas":
        stem = f"static_layers_{burst_id}" if static else f"{burst_id}_{burst.start:%Y%m%d}"
        return folder / f"{stem}.h5"
    platform, name = burst.acquisition.platform, burst_id.archive_name
    if static:
        stem = f"OPERA_L2_CSLC-S1-STATIC_{name}_{STATIC_VALIDITY_START}_{platform}"
    else:
        times = f"{burst.start:%Y%m%dT%H%M%SZ}_{made:%Y%m%dT%H%M%SZ}"
        stem = f"OPERA_L2_CSLC-S1_{name}_{times}_{platform}_{burst.polarization}"
    return folder / f"{stem}_v{paths.product_version}.h5"


def browse_path(config: RunConfig, product: Path) -> Path:
    """The PNG beside a product."""
    ending = ".png" if config.output.naming == "sas" else "_BROWSE.png"
    return product.with_name(product.stem + ending)
