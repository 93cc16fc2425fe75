"""What every product says of itself: the root's attributes and `/identification`."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.config.model import RunConfig
from cslc_s1.geometry.footprint import footprint
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.product.datasets import put, set_attributes
from cslc_s1.product.names import asks_for_static, file_names, product_path
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductContext:
    """What a product shows, and how and when it was made."""

    config: RunConfig
    burst_id: BurstId
    bursts: tuple[Burst, ...]  # one for each polarization
    grid: MapGrid
    made: datetime

    @property
    def burst(self) -> Burst:
        """The burst in its first polarization, for all that the polarizations share."""
        return self.bursts[0]

    @property
    def is_static(self) -> bool:
        """Whether the product holds static layers, and not an image."""
        return asks_for_static(self.config)

    @property
    def path(self) -> Path:
        """The path of the HDF5 file."""
        return product_path(self.config, self.burst_id, self.burst, self.made)

    @property
    def file_names(self) -> list[str]:
        """The names of the HDF5 file and of those beside it."""
        return file_names(self.config, self.path)


def write_identification(file: h5py.File, context: ProductContext) -> None:
    """Write the root's attributes and `/identification`."""
    config, burst = context.config, context.burst
    paths, acquisition = config.product_path_group, burst.acquisition
    set_attributes(
        file,
        Conventions="CF-1.8",
        title=f"OPERA_L2_CSLC-S1{'-STATIC' if context.is_static else ''} Product",
        institution=config.output.institution,
        contact=config.output.contact,
        project_name="OPERA",
        # The specification that the layout follows.
        reference_document="JPL-108762" if context.is_static else "JPL-108278",
        source=f"cslc-s1 {__version__}",
        history="Geocoded from a burst of a Sentinel-1 IW SLC product",
        cslc_s1_format_version=FORMAT_VERSION,
    )
    file.attrs["conventions"] = "CF-1.8"  # OPERA's spelling and type; CF's own has the capital
    file["complex64"] = np.dtype(np.complex64)
    group = file.create_group("identification")
    polygon = footprint(*burst.outline()).wkt
    put(group, "bounding_polygon", polygon, "Outline of the burst, as WKT", units="degrees")
    put(group, "track_number", context.burst_id.track, "Relative orbit number", units="unitless")
    direction = "Ascending" if burst.ascending else "Descending"
    product_type = "Static layers CSLC-S1" if context.is_static else "CSLC-S1"
    for name, value, description in (
        ("absolute_orbit_number", acquisition.absolute_orbit, "Number of orbits since launch"),
        ("burst_id", str(context.burst_id), "Burst ID: track, ESA's burst number and swath"),
        ("instrument_name", "C-SAR", "Name of the radar instrument"),
        ("is_geocoded", "True", "Whether the layers are on a map grid"),
        ("look_direction", "Right", "Side to which the radar looks"),
        ("mission_id", acquisition.platform, "Name of the satellite"),
        ("orbit_pass_direction", direction, "Direction of the pass: Ascending is northward"),
        ("processing_center", config.output.institution, "Institution that made the product"),
        ("processing_date_time", context.made, "Time at which the product was made, UTC"),
        ("product_level", "L2", "Processing level: L2 is focused and geocoded"),
        (
            "product_specification_version",
            paths.product_specification_version,
            "Version of the layout",
        ),
        ("product_type", product_type, "Type of the product: a CSLC or its static layers"),
        ("product_version", paths.product_version, "Version that the producer gave the product"),
        ("radar_band", "C", "Frequency band of the radar"),
        ("zero_doppler_start_time", burst.start, "Time of the burst's first line, UTC"),
        ("zero_doppler_end_time", burst.stop, "Time of the burst's last line, UTC"),
    ):
        put(group, name, value, description)
