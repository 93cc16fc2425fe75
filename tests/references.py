"""Our values in the forms that isce3 takes, and its geocoder as the reference for whole images."""

from datetime import timedelta

import isce3
import numpy as np
from numpy.polynomial.polynomial import polyfit

from cslc_s1.sentinel1.tops import carrier_phase_rad


def isce3_orbit(orbit):
    vectors = [
        isce3.core.StateVector(
            isce3.core.DateTime(orbit.epoch + timedelta(seconds=time_s)), position, velocity
        )
        for time_s, position, velocity in zip(
            orbit.times_s, orbit.positions_m, orbit.velocities_m_s, strict=True
        )
    ]
    return isce3.core.Orbit(vectors, isce3.core.DateTime(orbit.epoch))


def _isce3_carrier(burst):
    scaled, half_swath_m = np.linspace(-1, 1, 30), burst.mid_range_m - burst.near_range_m
    times_s, ranges_m = (
        burst.mid_time_s + scaled[:, None],
        burst.mid_range_m + half_swath_m * scaled,
    )
    in_time = polyfit(scaled, carrier_phase_rad(burst, times_s, ranges_m), 2)
    coefficients = np.ascontiguousarray(polyfit(scaled, in_time.T, 5).T)
    return isce3.core.Poly2d(coefficients, burst.mid_range_m, burst.mid_time_s, half_swath_m, 1.0)


def isce3_image(burst, pixels, window, grid, dem_path):
    """`geocode_slc` of the pixels in a window of a burst, flattened, with no corrections."""
    radar_grid = isce3.product.RadarGridParameters(
        float(burst.time_s(window.top)),
        burst.wavelength_m,
        1 / burst.line_interval_s,
        float(burst.range_m(window.left)),
        burst.range_spacing_m,
        isce3.core.LookSide.Right,
        *window.shape,
        isce3.core.DateTime(burst.start),
    )
    map_grid = isce3.product.GeoGridParameters(
        grid.west_m, grid.north_m, grid.x_spacing_m, -grid.y_spacing_m, *grid.shape[::-1], grid.epsg
    )
    image = np.full(grid.shape, np.nan, np.complex64)
    isce3.geocode.geocode_slc(
        geo_data_blocks=image,
        rdr_data_blocks=pixels.astype(np.complex64),
        dem_raster=isce3_dem(dem_path),
        radargrid=radar_grid,
        geogrid=map_grid,
        orbit=isce3_orbit(burst.orbit),
        native_doppler=isce3.core.LUT2d(),
        image_grid_doppler=isce3.core.LUT2d(),
        ellipsoid=isce3.core.Ellipsoid(),
        threshold_geo2rdr=1e-8,
        num_iter_geo2rdr=25,
        sliced_radargrid=radar_grid,
        az_carrier=_isce3_carrier(burst),
        rg_carrier=isce3.core.Poly2d(np.zeros((1, 1))),
        flatten=True,
        invalid_value=complex(np.nan, np.nan),
    )
    return image


def agreement(image, reference):
    """Coherence, mean phase difference and count of the pixels that both images have."""
    both = np.isfinite(image) & np.isfinite(reference) & (reference != 0)
    ours, theirs = image[both].astype(complex), reference[both].astype(complex)
    product = np.vdot(theirs, ours) / np.linalg.norm(ours) / np.linalg.norm(theirs)
    return abs(product), np.angle(product), int(both.sum())


def isce3_dem(path):
    """A DEM in degrees, without the third dimension of its system, which isce3 does not know."""
    return isce3.io.Raster(f"vrt://{path}?a_srs=EPSG:4326")
