"""The CSLCs that a user names, ours or OPERA's, opened as validation needs them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.errors import InputError
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.product.image_layers import CARRIER, FLATTENING
from cslc_s1.product.read import (
    PROCESSING,
    ProductInfo,
    correction_layers,
    open_hdf5,
    read_layer,
    read_product_orbit,
    text,
)
from cslc_s1.sentinel1.burst import Band
from cslc_s1.validation.impulse_response import ImpulseResponse

# OPERA's products record no azimuth band. ESA's annotations give these for IW1, IW2 and IW3.
USUAL_AZIMUTH_BANDS = {
    1: Band(bandwidth_hz=327.0, window="Hamming", window_coefficient=0.70),
    2: Band(bandwidth_hz=313.0, window="Hamming", window_coefficient=0.75),
    3: Band(bandwidth_hz=314.0, window="Hamming", window_coefficient=0.75),
}


def may_be_product(path: Path) -> bool:
    """Return whether an unreadable file may be a damaged product, and is not some other HDF5."""
    try:
        with h5py.File(path) as file:
            return "identification" in file or PROCESSING in file
    except (OSError, RuntimeError, KeyError):
        return True


@dataclass(frozen=True, kw_only=True, eq=False)
class Cslc:
    """An open CSLC. Its image is the co-polarized one, if it has one."""

    info: ProductInfo
    orbit: Orbit
    range_band: Band
    azimuth_band: Band
    range_tide_removed: bool
    azimuth_tide_removed: bool
    warnings: list[str]  # those that the product records
    image: h5py.Dataset
    phases: tuple[h5py.Dataset, ...]  # the layers whose sum the image holds, if it has them

    @property
    def mid_time_s(self) -> float:
        """The time of the burst's middle, from its start."""
        return (self.info.stop - self.info.start).total_seconds() / 2

    def line_of_sight(
        self, lon_deg: FloatArray, lat_deg: FloatArray, height_m: FloatArray
    ) -> LineOfSight:
        """Return the zero-Doppler line of sight to points on the ground, by geo2rdr."""
        return LineOfSight.of(self.orbit, lon_deg, lat_deg, height_m, self.mid_time_s)

    def responses(self, los: LineOfSight) -> list[ImpulseResponse]:
        """Return the impulse response at each point that a line of sight leads to."""
        return ImpulseResponse.each(los, self.info.grid.epsg, self.range_band, self.azimuth_band)

    def read(self, window: Window, *, without_phases: bool = False) -> Array:
        """Return the complex pixels of a window, NaN beyond the grid."""
        pixels = np.full(window.shape, np.nan, np.complex64)
        held = window & Window.whole(self.info.grid.shape)
        if not held.empty:
            values = read_layer(self.image, held.slices)
            if without_phases:
                for phase in self.phases:
                    values = values * np.exp(-1j * read_layer(phase, held.slices))
            pixels[held.within(window).slices] = values
        return pixels


@contextlib.contextmanager
def open_cslc(info: ProductInfo) -> Iterator[Cslc]:
    """Open a product, and read its orbit, its bands and which tides it has removed."""
    with open_hdf5(info.path) as file:
        data, applied = file["data"], file[f"{PROCESSING}/parameters"]
        burst = file[f"{PROCESSING}/input_burst_metadata"]
        held = [CARRIER, FLATTENING] if applied["ellipsoidal_flattening_applied"][()] else [CARRIER]
        if any(data[name].shape != info.grid.shape for name in info.layers):
            raise InputError(
                f"{info.path} has a layer whose size is not its grid's. Make or download it again."
            )
        yield Cslc(
            info=info,
            orbit=read_product_orbit(file),
            range_band=_band(burst, "range", info.path),
            azimuth_band=_band(burst, "azimuth", info.path)
            if "azimuth_bandwidth" in burst
            else USUAL_AZIMUTH_BANDS[info.burst_id.swath],
            range_tide_removed=bool(applied["los_solid_earth_tides_applied"][()]),
            azimuth_tide_removed=bool(applied["azimuth_solid_earth_tides_applied"][()]),
            warnings=text(file.get(f"{PROCESSING}/warnings", "")).splitlines(),
            image=data[info.polarizations[0]],
            phases=(*(data[name] for name in held), *correction_layers(file).values())
            if CARRIER in info.layers
            else (),
        )


def _band(burst: h5py.Group, axis: str, path: Path) -> Band:
    window, bandwidth_hz = text(burst[f"{axis}_window_type"]), float(burst[f"{axis}_bandwidth"][()])
    coefficient = (
        1.0 if window.lower() == "none" else float(burst[f"{axis}_window_coefficient"][()])
    )
    if window.lower() not in ("hamming", "none") or not (bandwidth_hz > 0 and coefficient >= 0.5):
        raise InputError(
            f"{path} has a {axis} band of {bandwidth_hz:g} Hz with a {window} window of "
            f"{coefficient:g}, whose response is not known. Give a product of an ESA IW SLC."
        )
    return Band(bandwidth_hz=bandwidth_hz, window=window, window_coefficient=coefficient)
