import numpy as np
import pytest

from cslc_s1.surveying.models.globe_grid import GlobeGrid


def field(lon_deg, lat_deg):
    return np.cos(np.radians(lat_deg)) * np.sin(np.radians(lon_deg + 40)) + lat_deg / 90


def grid_of(lons_deg, lats_deg):
    lon, lat = (axis.ravel() for axis in np.meshgrid(lons_deg, lats_deg))
    return GlobeGrid.of_nodes(lon, lat, field(lon, lat)[:, None])


@pytest.mark.parametrize("lons_deg", [np.arange(0, 361, 5.0), np.arange(-177.5, 180, 5)])
@pytest.mark.parametrize("lats_deg", [np.arange(90, -91, -5.0), np.arange(-87.5, 90, 5)])
@pytest.mark.parametrize("place", [(-0.3, 51), (179.9, -17), (-118, 87), (359, -87.4), (1, 0)])
def test_a_smooth_field_is_recovered_across_every_seam(lons_deg, lats_deg, place):
    # The bounds of the two methods over a step h of 5 degrees: about h^2/4 and h^4/12.
    grid = grid_of(lons_deg, lats_deg)
    assert grid.at(*place) == pytest.approx([field(*place)], abs=2e-3)
    assert grid.at(*place, cubic=True) == pytest.approx([field(*place)], abs=5e-6)


def test_beyond_the_last_parallel_its_values_hold():
    grid = grid_of(np.arange(2.5, 360, 5), np.arange(-87.5, 90, 5))
    assert grid.at(2.5, 90) == pytest.approx([field(2.5, 87.5)])


@pytest.mark.parametrize(
    ("lons_deg", "lats_deg"),
    [
        (np.arange(0, 355, 5.0), np.arange(-90, 91, 5.0)),
        (np.arange(0, 360, 5.0), np.arange(-85, 91, 5.0)),
    ],
)
def test_a_grid_that_is_cut_short_is_refused(lons_deg, lats_deg):
    with pytest.raises(ValueError, match="do not fill"):
        grid_of(lons_deg, lats_deg)
