"""Small datasets and attributes, in the types that OPERA's readers expect."""

from datetime import datetime
from typing import Any

import h5py
import numpy as np

from cslc_s1.arrays import Array

PROCESSING = "metadata/processing_information"
TIME_FORMAT = "%Y-%m-%d %H:%M:%S.%f"


def stored(value: Any) -> Any:
    """Text and times become fixed-length bytes; numbers and arrays stay."""
    if isinstance(value, datetime):
        value = value.strftime(TIME_FORMAT)
    return np.bytes_(value.encode(errors="backslashreplace")) if isinstance(value, str) else value


def set_attributes(target: h5py.HLObject, **attributes: Any) -> None:
    for name, value in attributes.items():
        target.attrs[name] = stored(value)


def put(
    group: h5py.Group, name: str, value: Any, description: str, **attributes: Any
) -> h5py.Dataset:
    """A described dataset."""
    dataset = group.create_dataset(name, data=stored(value))
    set_attributes(dataset, description=description, **attributes)
    return dataset


def put_time(group: h5py.Group, name: str, value: Any, description: str) -> h5py.Dataset:
    """A described time, or `texts` of times, that says how it is spelled."""
    return put(group, name, value, description, format="YYYY-MM-DD HH:MM:SS.6f")


def put_all(group: h5py.Group, *rows: tuple[Any, ...]) -> None:
    """A dataset for each row of name, value, description and, where it has them, units."""
    for name, value, description, *units in rows:
        put(group, name, value, description, **({"units": units[0]} if units else {}))


def texts(values: str | list[str]) -> Array:
    """Text of variable length, which OPERA uses for lists and for the runconfig."""
    return np.array(values, dtype=h5py.string_dtype())
