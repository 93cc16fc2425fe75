from datetime import datetime
from types import SimpleNamespace
from typing import get_args

import pytest

from cslc_s1.config.model import Output, ProductType, RunConfig
from cslc_s1.product.names import browse_path, product_path, product_type_of, quality_path
from cslc_s1.sentinel1.burst_id import BurstId


@pytest.mark.parametrize("version", ["1.1", "1.0-beta (2)"])
@pytest.mark.parametrize("naming", get_args(Output.model_fields["naming"].annotation))
@pytest.mark.parametrize("kind", get_args(ProductType))
def test_every_name_that_is_written_is_recognised(kind, naming, version):
    config = RunConfig(
        input_file_group={"safe_file_path": "a.zip", "orbit_file_path": "orbits"},
        dynamic_ancillary_file_group={"dem_file": "dem.tif"},
        product_path_group={"product_path": "out", "product_version": version},
        primary_executable={"product_type": kind},
        output={"naming": naming},
    )
    for platform, polarization in ("S1A", "VV"), ("S1B", "VH"), ("S1C", "HH"), ("S1D", "HV"):
        burst = SimpleNamespace(
            start=datetime(2024, 1, 6, 1, 50, 8),
            polarization=polarization,
            acquisition=SimpleNamespace(platform=platform),
        )
        path = product_path(config, BurstId(1, 7, 3), burst, datetime(2025, 2, 3))
        assert product_type_of(path.name) == kind
        for beside in (browse_path(config, path), quality_path(path)):
            assert product_type_of(beside.name) is None


@pytest.mark.parametrize(
    "name",
    [
        "t064_135523_iw2_20240106 copy.h5",
        "t064_135523_iw2_20240106.h5.bak",
        "t064_135523_iw2_20240106_h5",
        "._t064_135523_iw2_20240106.h5",
        "static_layers.h5",
    ],
)
def test_other_names_are_not_products(name):
    assert product_type_of(name) is None
