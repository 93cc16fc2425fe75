"""Small datasets and attributes, in the types that OPERA's readers expect."""

import functools
from datetime import datetime
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5p, h5s, h5t

from cslc_s1.arrays import Array

PROCESSING = "metadata/processing_information"
# Neither under /data nor under PROCESSING, since OPERA's PGE loads every dataset there.
CORRECTION_GROUP, CORRECTION = "metadata/phase_corrections", "correction_phase"
OUTPUT_FILES = f"{PROCESSING}/output_files"
TIME_FORMAT = "%Y-%m-%d %H:%M:%S.%f"

_WITHOUT_TIMES = h5p.create(h5p.DATASET_CREATE)
_WITHOUT_TIMES.set_obj_track_times(False)


def stored(value: Any) -> Any:
    """Return a value as it is stored: text and times as fixed-length bytes, the rest unchanged."""
    if isinstance(value, datetime):
        value = value.strftime(TIME_FORMAT)
    return np.bytes_(value.encode(errors="backslashreplace")) if isinstance(value, str) else value


def set_attributes(target: h5py.HLObject, **attributes: Any) -> None:
    """Add attributes to a group or dataset, each in its stored type."""
    for name, value in attributes.items():
        array = np.asarray(stored(value))
        layout = _layout(array.dtype, array.shape)
        h5a.create(target.id, name.encode(), *layout).write(array, layout[0])


def put(
    group: h5py.Group, name: str, value: Any, description: str, **attributes: Any
) -> h5py.Dataset:
    """Write a dataset with its description and attributes, and return it."""
    array = np.asarray(stored(value), order="C")
    if array.dtype.hasobject or "/" in name:
        dataset = group.create_dataset(name, data=array)
    else:  # a product has hundreds, and h5py's own way takes three times as long
        layout = _layout(array.dtype, array.shape)
        identifier = h5d.create(group.id, name.encode(), *layout, dcpl=_WITHOUT_TIMES)
        identifier.write(h5s.ALL, h5s.ALL, array, layout[0])
        dataset = h5py.Dataset(identifier)
    set_attributes(dataset, description=description, **attributes)
    return dataset


def put_time(group: h5py.Group, name: str, value: Any, description: str) -> h5py.Dataset:
    """Write a time, or `texts` of times, with its description and its format."""
    return put(group, name, value, description, format="YYYY-MM-DD HH:MM:SS.6f")


def put_all(group: h5py.Group, *rows: tuple[Any, ...]) -> None:
    """Write a dataset for each row of name, value, description and, if it has them, units."""
    for name, value, description, *units in rows:
        put(group, name, value, description, **({"units": units[0]} if units else {}))


def texts(values: str | list[str]) -> Array:
    """Return text of variable length, which OPERA uses for lists and for the runconfig."""
    return np.array(values, dtype=h5py.string_dtype())


@functools.lru_cache(maxsize=512)
def _layout(dtype: np.dtype, shape: tuple[int, ...]) -> tuple[h5t.TypeID, h5s.SpaceID]:
    return h5t.py_create(dtype, logical=True), h5s.create_simple(shape)
