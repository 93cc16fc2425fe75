"""`open_stack`: the dates of one burst as a lazy dataset."""

import datetime
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from cslc_s1.api.arguments import Paths, burst_id_of, checked, paths_of
from cslc_s1.burst_db.passes import Tracks
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.footprint import on_map
from cslc_s1.geometry.projection import to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.pair_figures import perpendicular_baseline_m
from cslc_s1.processing.inventory import parse_footprint
from cslc_s1.product.find import find_products
from cslc_s1.product.lazy_arrays import lazy_stack
from cslc_s1.product.read import ProductInfo, open_hdf5, read_product_orbit
from cslc_s1.product.traits import mixes, read_traits, read_traits_together
from cslc_s1.product.xarray_dataset import open_product
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import listed

_CHUNKS = {"time": 1, "y": 1024, "x": 2048}  # 16 MiB of an image, in whole HDF5 chunks
_BASELINE = {
    "long_name": "perpendicular baseline to the first date, at the burst's middle",
    "description": "Positive where this date sees the ground at the smaller look angle",
    "units": "m",
}

_log = logging.getLogger(__name__)


@checked
def open_stack(
    folder: Paths,
    burst_id: str | None = None,
    *,
    chunks: Mapping[str, int] | None = _CHUNKS,
    sigma0: bool = False,
    allow_mixed: bool = False,
) -> xarray.Dataset:
    """Open the dates of one burst as lazy layers on `(time, y, x)`, with its static layers.

    `folder` is a stack's folder, or any products or folders of them, ours or OPERA's. `burst_id`
    may be left out where there is one burst. `chunks` sets the Dask chunks by dimension; None
    reads on use without Dask. `sigma0` adds calibrated layers, as in `open_product`. Dates that
    were not made alike raise `InputError`, or with `allow_mixed` give a warning. `time` is the
    day of each pass, which all its bursts share, and `start_time` is this burst's own.
    """
    if chunks and not all(d in _CHUNKS and (n > 0 or n == -1) for d, n in chunks.items()):
        raise ConfigError(f"chunks is {chunks}. Give a size, or -1 for all, for time, y or x.")
    wanted = None if burst_id is None else burst_id_of(burst_id)
    warnings: list[str] = []
    products, tracks = _products(paths_of("folder", folder), wanted, warnings)
    dates, static = _chosen(products, warnings)
    _check_alike(dates, static, warnings, allow_mixed=allow_mixed)
    days = [tracks.pass_of(info.burst_id, info.start).day for info in dates]
    stack = _stacked([open_product(info.path, sigma0=sigma0) for info in dates], days, warnings)
    stack = stack.assign(_static_layers(static, dates[0], warnings)).assign_coords(
        platform=("time", [info.platform for info in dates]),
        path=("time", [str(info.path) for info in dates]),
        perpendicular_baseline_m=("time", _baselines_m(dates), _BASELINE),
    )
    for warning in warnings:
        _log.warning("%s", warning)
    stack.attrs["warnings"] = "\n".join(filter(None, [*warnings, stack.attrs["warnings"]]))
    if chunks is None:
        return stack
    # The coordinates stay in memory.
    return stack.chunk(_CHUNKS | dict(chunks)).assign_coords(stack.coords)


def _products(
    paths: list[Path], wanted: BurstId | None, warnings: list[str]
) -> tuple[list[ProductInfo], Tracks]:
    """Return one burst's products and the tracks of all, and warn of each unreadable file."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a stack's folder, or products.")
    found = find_products(paths, wanted)
    warnings += [f"Left out: {cause}" for cause in found.unreadable.values()]
    products, place = found.products, listed(paths)
    held = found.other_bursts | {info.burst_id for info in products}
    names = ", ".join(map(str, sorted(held)))
    if not wanted and len(held) > 1:
        raise ConfigError(f"{place} holds {len(held)} bursts. Give burst_id, one of {names}.")
    if wanted and held and wanted not in held:
        raise InputError(f"{place} holds no burst {wanted}. Choose one of {names}.")
    if not any(info.polarizations for info in products):
        cause = (
            warnings[0] if warnings else "Give a folder in which a stack or a run has made some."
        )
        raise InputError(f"{place} holds no CSLC{f' of {wanted}' if wanted else ''}. {cause}")
    return products, Tracks(held)


def _chosen(
    products: list[ProductInfo], warnings: list[str]
) -> tuple[list[ProductInfo], ProductInfo | None]:
    """Return the CSLC of each pass in order of time, and the static layers: those made last."""
    latest: dict[object, ProductInfo] = {}
    for info in sorted(products, key=lambda each: each.made, reverse=True):
        used = latest.setdefault(
            None if info.is_static else (info.platform, info.start.date()), info
        )
        if used is not info:
            warnings.append(f"{info.path} is left out, since {used.path} was made no earlier.")
    static = latest.pop(None, None)
    return sorted(latest.values(), key=lambda info: info.start), static


def _check_alike(
    dates: list[ProductInfo], static: ProductInfo | None, warnings: list[str], *, allow_mixed: bool
) -> None:
    """Refuse dates that share no grid or image, and refuse or warn of any other mix."""
    first, together = dates[0], read_traits_together([info.path for info in dates])
    traits = dict(zip(map(_label, dates), together, strict=True))
    mixed = " ".join(sentence for _, sentence in mixes(traits))
    for info in dates:
        if info.grid != first.grid:
            raise InputError(
                f"{first.path} and {info.path} lie on different grids. {mixed} Make them alike, "
                "or give only the products of one grid."
            )
    if not set.intersection(*(set(info.polarizations) for info in dates)):
        raise InputError(
            f"The dates of {first.burst_id} share no polarization. Give only the products of one."
        )
    if mixed and not allow_mixed:
        raise InputError(
            f"The dates of {first.burst_id} were not made alike, so their phases would show that "
            f"and not only the ground. {mixed} Make them alike, or pass allow_mixed=True."
        )
    if mixed:
        warnings.append(f"The dates were not made alike. {mixed}")
    if static and first.grid == static.grid:
        pair = {_label(first): traits[_label(first)], "the static layers": read_traits(static.path)}
        warnings += [sentence for _, sentence in mixes(pair)]


def _label(info: ProductInfo) -> str:
    return f"{info.start:%F} ({info.platform})"


def _stacked(
    dates: Sequence[xarray.Dataset], days: list[datetime.date], warnings: list[str]
) -> xarray.Dataset:
    """Return the layers and attributes that all dates have, and warn of a layer that some lack."""
    first = dates[0]
    names = dict.fromkeys(name for date in dates for name in date.data_vars)
    if lacking := [str(name) for name in names if not all(name in date for date in dates)]:
        warnings.append(f"Left out, since some dates lack them: {', '.join(lacking)}.")
    layers = {n: lazy_stack([d[n].variable for d in dates]) for n in names if n not in lacking}
    attributes = {
        name: value
        for name, value in first.attrs.items()
        if name in ("bounding_polygon", "wavelength_m")
        or (name != "platform" and all(date.attrs.get(name) == value for date in dates))
    }
    attributes["warnings"] = "\n".join(
        f"{date.time.values.astype('M8[D]')}: {warning}"
        for date in dates
        for warning in date.attrs["warnings"].splitlines()
    )
    times = {
        "time": np.array(days, "M8[ns]"),  # the same for all the bursts of a pass
        "start_time": ("time", np.array([date.time.values for date in dates])),
    }
    return xarray.Dataset(layers, {**first.coords.variables, **times}, attributes)


def _static_layers(
    static: ProductInfo | None, first: ProductInfo, warnings: list[str]
) -> dict[Any, xarray.Variable]:
    """Return the static layers on the dates' grid, which may be a crop of their own."""
    if static is None:
        return {}
    window = static.grid.window_of(first.grid)
    if window is None or window & Window.whole(static.grid.shape) != window:
        warnings.append(f"{static.path} is left out, since its grid does not hold the dates'.")
        return {}
    layers = open_product(static.path)
    return {name: layers[name].variable[window.slices] for name in layers.data_vars}


def _baselines_m(dates: Sequence[ProductInfo]) -> list[float]:
    """Return each date's perpendicular baseline to the first, at the middle of the burst."""
    first, orbits = dates[0], []
    middle = on_map(parse_footprint(first.footprint, first.path), first.grid).centroid
    ground_m = to_earth_fixed(*to_lon_lat(first.grid.epsg, middle.x, middle.y), 0.0)
    for info in dates:
        with open_hdf5(info.path) as file:
            orbits.append(read_product_orbit(file))
    return [perpendicular_baseline_m(orbits[0], orbit, ground_m) for orbit in orbits]
