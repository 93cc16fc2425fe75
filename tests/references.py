"""Our values in the forms that isce3 takes, and its geocoder as the reference for whole images."""

from datetime import timedelta

import isce3
import numpy as np

from cslc_s1.tops import carrier_phase_rad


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


def isce3_image(burst, pixels, window, grid, dem_path):
    """`geocode_slc` of the complex pixels in a window of a burst, flattened, with no corrections."""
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
    times_s, ranges_m = np.meshgrid(
        burst.time_s(np.linspace(window.top, window.bottom, 30)),
        burst.range_m(np.linspace(window.left, window.right, 30)),
    )
    carrier_rad = carrier_phase_rad(burst, times_s, ranges_m)
    carrier = isce3.core.poly2d.fit_bivariate_polynomial(
        ranges_m.ravel(), times_s.ravel(), carrier_rad.ravel(), degree=(3, 2)
    )
    image = np.full(grid.shape, np.nan, np.complex64)
    isce3.geocode.geocode_slc(
        geo_data_blocks=image,
        rdr_data_blocks=pixels.astype(np.complex64),
        dem_raster=isce3.io.Raster(str(dem_path)),
        radargrid=radar_grid,
        geogrid=map_grid,
        orbit=isce3_orbit(burst.orbit),
        native_doppler=isce3.core.LUT2d(),
        image_grid_doppler=isce3.core.LUT2d(),
        ellipsoid=isce3.core.Ellipsoid(),
        threshold_geo2rdr=1e-8,
        num_iter_geo2rdr=25,
        sliced_radargrid=radar_grid,
        az_carrier=carrier,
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
