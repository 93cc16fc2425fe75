import numpy as np
import pytest

from cslc_s1.ancillary.land import is_land


@pytest.mark.parametrize(
    ("lon_deg", "lat_deg", "expected"),
    [
        pytest.param([-155.5, -157.0], [19.5, 19.0], [True, False], id="Hawaii"),
        pytest.param([179.9, -179.9, 179.9], [67, 67, 70], [True, True, False], id="Chukotka"),
        pytest.param([179.5, -179.5, 179.5], [-85, -85, -72], [True, True, False], id="Antarctica"),
        pytest.param([-0.5, 0.5, -0.5], [51.5, 51.9, 50.1], [True, True, False], id="Greenwich"),
        pytest.param([-87.5], [47.6], [True], id="Lake Superior"),
        pytest.param([], [], [], id="nowhere"),
    ],
)
def test_known_places(lon_deg, lat_deg, expected):
    assert is_land(np.array(lon_deg, float), np.array(lat_deg, float)).tolist() == expected
