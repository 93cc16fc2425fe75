"""Values that several commands take, read the same way by each."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from cslc_s1.errors import ConfigError
from cslc_s1.sentinel1.burst_id import BurstId

if TYPE_CHECKING:
    import shapely


def typed_words(argv: Sequence[str] | None) -> list[str]:
    """Without a comma after a number, so that a box can be pasted from `cslc_s1 info`."""
    words = sys.argv[1:] if argv is None else argv
    return [re.sub(r"^(-?\d+(\.\d*)?),$", r"\1", word) for word in words]


def full_path(text: str) -> Path:
    # Path.expanduser raises for a ~name of no user, which the shell takes as a plain name.
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111


def day(text: str) -> date:
    try:
        if re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date; write it like 20240131")


def burst_id(text: str) -> BurstId:
    try:
        return BurstId.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def degrees(text: str) -> float:
    try:
        if abs(value := float(text)) <= 360:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an angle in decimal degrees")


def area_of_box(west: float, south: float, east: float, north: float) -> "shapely.Geometry":
    from cslc_s1.geometry.area import box_area

    if not (-90 <= south < north <= 90 and west != east and abs(west) <= 360 >= abs(east)):
        raise ConfigError("Give --bbox as west, south, east, north in degrees, south below north.")
    return box_area(west, south, east, north)
