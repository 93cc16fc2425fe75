"""Prints a list of bursts as a table, as JSON or as GeoJSON."""

import argparse
import json
from collections.abc import Iterable, Sequence
from typing import Any

from cslc_s1.wording import table_lines

FORMAT_VERSION = 1
Item = dict[str, Any]  # plain values, with WKT under "footprint"


def add_format_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options `--json` and `--geojson`, which exclude each other."""
    formats = parser.add_mutually_exclusive_group()
    for name, summary in (("json", "a list of objects"), ("geojson", "a collection of features")):
        formats.add_argument(
            f"--{name}", dest="format", action="store_const", const=name, help=f"print {summary}"
        )


def print_items(items: Iterable[Item], format_name: str) -> None:
    """Print items as JSON or GeoJSON, one a line, so that a million need not be held as text."""
    geojson = format_name == "geojson"
    print('{"type": "FeatureCollection", "features": [' if geojson else "[", end="")
    for index, item in enumerate(items):
        item = {**item, "format_version": FORMAT_VERSION}
        print(",\n" if index else "\n", json.dumps(_feature(item) if geojson else item), end="")
    print("\n]}" if geojson else "\n]")


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print rows under a header, in left-aligned columns."""
    print("\n".join(table_lines([header, *rows])))


def _feature(item: Item) -> Item:
    import shapely

    outline = shapely.orient_polygons(shapely.from_wkt(item.pop("footprint")))
    return {"type": "Feature", "properties": item, "geometry": outline.__geo_interface__}
