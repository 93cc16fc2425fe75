"""Windows of a map grid as isce3 geocodes them, from s1reader's burst, the DEM and our shifts."""

from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree
from lxml.builder import E
from numpy.polynomial.polynomial import polyfit
from numpy.typing import NDArray
from pyproj import CRS

from cslc_s1.ancillary.dem import Dem
from cslc_s1.arrays import FloatArray
from cslc_s1.corrections.shifts import Shifts
from cslc_s1.crosscheck.reference_burst import ReferenceBurst, valid_window
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geocoding.sinc import LINE_TAPS, SAMPLE_TAPS
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.io.locations import gdal_name
from cslc_s1.io.rasters import open_raster

Image = NDArray[np.complex64]

_CARRIER_POINTS, _CARRIER_RANGE_ORDER = 30, 5

_ISCE3_EPSG = {4326, 3031, 3413, 6933, *range(32601, 32661), *range(32701, 32761)}


def interior(valid: Window) -> Window:
    """Return the valid pixels at which neither interpolator reaches past the edge."""
    return valid.grown(-LINE_TAPS // 2, -SAMPLE_TAPS // 2)


class ReferenceGeocoder:
    """isce3's `geocode_slc`, set up as COMPASS sets it up.

    `pixels` are s1reader's, for `window` of its burst. The shifts are all that comes from us.
    """

    def __init__(
        self,
        reference: ReferenceBurst,
        pixels: Image,
        window: Window,
        dem: Path,
        lut: tuple[LutGrid, Shifts],
        *,
        flatten: bool,
    ) -> None:
        import isce3
        import journal  # isce3's log, which would tell of every DEM window on the standard output

        journal.chronicler.device = journal.trash()
        self._isce3, self._reference = isce3, reference
        self._pixels, self._window = pixels, window
        self._whole = reference.as_isce3_radargrid()
        nodes, shifts = lut
        self._settings = {
            "dem_raster": isce3.io.Raster(str(dem)),
            "orbit": reference.orbit,
            "native_doppler": reference.doppler.lut2d,
            "image_grid_doppler": isce3.core.LUT2d(),
            "ellipsoid": isce3.core.Ellipsoid(),
            "threshold_geo2rdr": 1e-8,
            "num_iter_geo2rdr": 25,
            "az_carrier": self._carrier(),
            "rg_carrier": isce3.core.Poly2d(np.zeros((1, 1))),
            "az_time_correction": self._lut(nodes, shifts, shifts.total_azimuth_s),
            "srange_correction": self._lut(nodes, shifts, shifts.total_range_m),
            "flatten": flatten,
        }

    def geocode(self, grid: MapGrid, block: Window) -> Image:
        """Return a grid's image from a block of the burst; NaN outside the burst's `interior`."""
        image = np.full(grid.shape, complex(np.nan, np.nan), np.complex64)
        # isce3 refuses a slice that rounding puts past the end of its grid.
        shown = block.grown(-1, -1) & interior(valid_window(self._reference))
        if shown.empty:
            return image
        rows, columns = grid.shape
        self._isce3.geocode.geocode_slc(
            geo_data_blocks=image,
            rdr_data_blocks=self._block(block),
            radargrid=self._radar_grid(block),
            sliced_radargrid=self._radar_grid(shown),
            geogrid=self._isce3.product.GeoGridParameters(
                *(grid.west_m, grid.north_m, grid.x_spacing_m, -grid.y_spacing_m),
                *(columns, rows, grid.epsg),
            ),
            invalid_value=complex(np.nan, np.nan),
            **self._settings,
        )
        return image

    def _block(self, block: Window) -> Image:
        """Return a copy of some pixels, with zeros around those at hand. isce3 deramps in place."""
        pixels, held = np.zeros(block.shape, np.complex64), block & self._window
        pixels[held.within(block).slices] = self._pixels[held.within(self._window).slices]
        if self._reference.burst_eap is not None:  # ESA left the antenna's phase in
            pattern = self._reference.eap_compensation_lut[held.slices[1]]
            pixels[held.within(block).slices] *= np.abs(pattern) / pattern
        return pixels

    def _radar_grid(self, block: Window) -> Any:
        """Return s1reader's radar grid, cut to a block that may reach past the burst."""
        whole = self._whole
        return self._isce3.product.RadarGridParameters(
            whole.sensing_start + block.top / whole.prf,
            whole.wavelength,
            whole.prf,
            whole.starting_range + block.left * whole.range_pixel_spacing,
            whole.range_pixel_spacing,
            whole.lookside,
            *block.shape,
            whole.ref_epoch,
        )

    def _carrier(self) -> Any:
        """Return a polynomial through s1reader's carrier. Its own fit fails on NumPy 2.4."""
        whole, scaled = self._whole, np.linspace(-1, 1, _CARRIER_POINTS)
        half_lines, half_samples = whole.length / 2, whole.width / 2
        places = np.meshgrid(half_lines * (1 + scaled), half_samples * (1 + scaled), indexing="ij")
        in_time = polyfit(scaled, self._reference.az_carrier_components(0.0, places).carrier, 2)
        terms = np.ascontiguousarray(polyfit(scaled, in_time.T, _CARRIER_RANGE_ORDER).T)
        half_s, half_m = half_lines / whole.prf, half_samples * whole.range_pixel_spacing
        middle = whole.starting_range + half_m, whole.sensing_start + half_s
        return self._isce3.core.Poly2d(terms, *middle, half_m, half_s)

    def _lut(self, nodes: LutGrid, shifts: Shifts, values: FloatArray) -> Any:
        """Return shifts as isce3's LUT, which shifts nothing beyond its last node."""
        times_s, ranges_m = nodes.times_s(), nodes.ranges_m()
        if end := shifts.end:
            times_s = times_s[times_s < end.time_s + nodes.time_step_s / 2]
            ranges_m = ranges_m[ranges_m < end.range_m + nodes.range_step_m / 2]
        if min(len(times_s), len(ranges_m)) < 2:
            return self._isce3.core.LUT2d()
        return self._isce3.core.LUT2d(
            ranges_m[0],
            self._whole.sensing_start + times_s[0],
            nodes.range_step_m,
            nodes.time_step_s,
            np.ascontiguousarray(values[: len(times_s), : len(ranges_m)]),
        )


def isce3_epsg(dem: Dem) -> int | None:
    """Return the EPSG code of a DEM's horizontal system, or None if isce3 does not know it."""
    epsg = CRS.from_user_input(dem.grid.crs).to_epsg()
    return epsg if epsg in _ISCE3_EPSG else None


def dem_for_isce3(path: Path, dem: Dem, scratch: Path) -> tuple[Path, bool]:
    """Return a file for isce3, and whether it holds our heights in place of the DEM's own values.

    isce3 knows no geoid, unit or void. It refuses a system with a height axis, such as EPSG:4979,
    so even the DEM's own values reach it through a VRT.
    """
    held, crs = dem.window & Window.whole(dem.grid.shape), f"EPSG:{isce3_epsg(dem)}"
    with open_raster(gdal_name(path), f"DEM {path}", "Give another.") as dataset:
        transform = np.reshape(dataset.transform.to_gdal(), (2, 3))
        place = (held.top, held.bottom), (held.left, held.right)
        is_plain = not held.empty and np.array_equal(
            dataset.read([1], window=place, out_dtype=np.float32)[0],
            dem.heights_m[held.within(dem.window).slices],
        )
    if is_plain:
        source = E.SimpleSource(E.SourceFilename(gdal_name(path)), E.SourceBand("1"))
        vrt = E.VRTDataset(
            E.SRS(crs),
            E.GeoTransform(", ".join(map(repr, transform.ravel().tolist()))),
            E.VRTRasterBand(source, dataType="Float32", band="1"),
            rasterYSize=str(dem.grid.shape[0]),
            rasterXSize=str(dem.grid.shape[1]),
        )
        (scratch / "dem.vrt").write_bytes(etree.tostring(vrt, encoding="utf-8"))
        return scratch / "dem.vrt", False
    transform[:, 0] = transform @ (1, dem.window.left, dem.window.top)
    copy = scratch / "heights.tif"
    with create_geotiff(copy, dem.heights_m.shape, "float32", (*transform.flat,), crs=crs) as tiff:
        tiff.write(dem.heights_m)
    return copy, True
