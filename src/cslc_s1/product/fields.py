"""Small datasets and attributes, in the types that OPERA's readers expect."""

from datetime import datetime
from typing import Any

import h5py
import numpy as np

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
