"""The small datasets and attributes in which two products differ."""

import math
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from cslc_s1.config.loader import parse_groups
from cslc_s1.errors import ConfigError
from cslc_s1.product.read import PROCESSING, text

_LARGEST_ARRAY = 1 << 21  # values; the calibration and noise rasters have about a million
_RELATIVE_TOLERANCE = 1e-9
_RUNCONFIG = f"{PROCESSING}/runconfig"


@dataclass(frozen=True, slots=True, kw_only=True)
class MetadataDifference:
    """An entry whose values differ, with None where a product lacks it. Arrays are summarized."""

    name: str
    first: Any
    second: Any
    largest_difference: float | None = None  # between arrays of one shape


def compare_metadata(first: h5py.File, second: h5py.File) -> list[MetadataDifference]:
    """Compare root attributes, all datasets but `/data`'s rasters, and each runconfig key."""
    entries = _entries(first), _entries(second)
    differences = []
    for name in sorted(entries[0].keys() | entries[1].keys()):
        a, b = (_value(each.get(name)) for each in entries)
        largest = _largest_difference(a, b)
        if not _same(a, b):
            differences.append(
                MetadataDifference(
                    name=name, first=_summary(a), second=_summary(b), largest_difference=largest
                )
            )
    return differences


def _entries(file: h5py.File) -> dict[str, Any]:
    entries = {f"@{name}": value for name, value in file.attrs.items()}

    def collect(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and not (name.startswith("data/") and item.ndim == 2):
            entries[name] = item

    file.visititems(collect)
    if _RUNCONFIG in entries and (keys := _runconfig_keys(text(entries[_RUNCONFIG]))):
        del entries[_RUNCONFIG]
        entries |= keys
    return entries


def _runconfig_keys(stored: str) -> dict[str, str]:
    """Return a stored runconfig's values by dotted key, or nothing if it is no runconfig."""
    try:
        return _flattened("runconfig:", parse_groups(stored.encode(), "runconfig"))
    except ConfigError:
        return {}


def _flattened(prefix: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix.rstrip("."): _spelt_alike(value)}
    groups = (_flattened(f"{prefix}{key}.", item) for key, item in value.items())
    return {name: item for group in groups for name, item in group.items()}


def _spelt_alike(value: Any) -> Any:
    """Normalize a runconfig's value, so that 5 equals 5.0 and an empty list an empty key."""
    if isinstance(value, list):
        return ", ".join(map(str, value)) or None
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _value(entry: Any) -> Any:
    """Return an entry as None, text or an array of numbers."""
    if entry is None:
        return None
    if isinstance(entry, h5py.Dataset):
        if (entry.size or 0) > _LARGEST_ARRAY:
            return f"{_shape(entry.shape)} values"
        entry = entry[()]
    values = np.asarray(entry)
    return values if values.dtype.kind in "biuf" else ", ".join(map(text, values.ravel()))


def _same(a: Any, b: Any) -> bool:
    if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray)):
        return type(a) is type(b) and a == b
    return a.shape == b.shape and np.allclose(a, b, _RELATIVE_TOLERANCE, 0, equal_nan=True)


def _largest_difference(a: Any, b: Any) -> float | None:
    if not (np.ndim(a) and np.shape(a) == np.shape(b)):
        return None
    return float(np.fmax.reduce(np.abs(a.astype(float) - b), axis=None, initial=math.nan))


def _summary(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if value.size <= 3:
        return value.tolist()
    finite = value[np.isfinite(value)]
    span = f" from {finite.min():.7g} to {finite.max():.7g}" if finite.size else ""
    return f"{_shape(value.shape)} values{span}"


def _shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
