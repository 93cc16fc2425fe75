"""`stack --download` at full size, against the tests' stand-in for the services.

    python benchmarks/downloads.py PAIR [accuracy] [overlap] [crop] [--judge score_pair.py]

PAIR is a simulated pair: `slc/`, `orbits/`, `tec/`, `dem.tif`, `bursts.sqlite3` and `truth.json`.
Run it on an idle machine. It exits 1 if a figure misses its limit.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import shapely
from measuring import measure
from osgeo import gdal
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[1]))

from cslc_s1.download.dem import MARGIN_KM, MosaicExtent
from cslc_s1.download.search import parse_granule
from cslc_s1.geometry.area import buffered
from cslc_s1.simulation.ancillary import write_ionex
from tests.download.holdings import DATABASE, EXTRACTOR, Holdings, geoid_m
from tests.download.stand_in import SIGNED, StandIn

gdal.UseExceptions()
BYTES_A_SECOND, ROUND_TRIP_S, LIMIT = 20e6, 0.1, 1.2
CROP_M, CROP_SHARE = 4000, 1 / 3


def area_of(holdings: Holdings) -> shapely.Geometry:
    return shapely.union_all(
        [shapely.from_wkt(parse_granule(r).footprint) for r in holdings.records]
    )


def holdings_of(pair: Path, folder: Path) -> Holdings:
    """The pair as the services would hold it, with its DEM on the geoid and on GLO-30's pixels."""
    holdings = Holdings(folder)
    for safe in sorted(pair.glob("slc/*.SAFE")):
        holdings.add_safe(safe, json.loads((pair / "truth.json").read_text())["bursts"])
    for path in pair.glob("orbits/*"):
        holdings.add_orbit(path.name, path.read_bytes())
    for path in pair.glob("tec/*"):
        holdings.add_ionex(path.name, path.read_bytes())
    holdings.files[DATABASE] = pair / "bursts.sqlite3"
    dem = gdal.Open(str(pair / "dem.tif"))
    west, _, _, north, _, _ = dem.GetGeoTransform()
    heights_m = dem.ReadAsArray()
    for axis in (0, 1):  # from the centres of its pixels to their north-west corners
        spline = ndimage.spline_filter1d(heights_m, 3, axis)
        heights_m = ndimage.correlate1d(spline, np.array([1, 23, 23, 1]) / 48, axis)

    def above_geoid_m(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        rows = np.rint((north - lat) * 3600).astype(int).clip(0, heights_m.shape[0] - 1)
        columns = np.rint((lon - west) * 3600).astype(int).clip(0, heights_m.shape[1] - 1)
        return heights_m[rows, columns] - geoid_m(lon, lat)

    for cell in MosaicExtent.around(area_of(holdings), MARGIN_KM).cells():
        holdings.add_tile(cell, above_geoid_m, (3600, 3600))
    return holdings


def add_cycles(holdings: Holdings, pair: Path, count: int) -> None:
    """Repeats the last date on later cycles, by changing the dates in its files."""
    last = max(parse_granule(record).start.date() for record in holdings.records)
    records = [r for r in holdings.records if parse_granule(r).start.date() == last]
    orbit = max(pair.glob("orbits/*"))

    def moved(text: str, day: date) -> str:
        for form in "%F", "%Y%m%d":
            text = text.replace(f"{last:{form}}", f"{day:{form}}")
        return text

    for day in (last + timedelta(12 * cycle) for cycle in range(1, count + 1)):
        for record in records:
            urls = (url["URL"].removeprefix("https://") for url in record["umm"]["RelatedUrls"])
            tiff, xml = (holdings.files[url] for url in urls)
            later = json.loads(moved(json.dumps(record), day))
            holdings.add_burst(later, tiff, moved(xml.decode(), day).encode())
        holdings.add_orbit(moved(orbit.name, day), moved(orbit.read_text(), day).encode())
        ionex = write_ionex(holdings.folder, day, 25)
        holdings.add_ionex(ionex.name, ionex.read_bytes())


def selection(holdings: Holdings) -> list[str]:
    days = sorted(parse_granule(record).start.date() for record in holdings.records)
    box = map(str, area_of(holdings).bounds)
    return ["--bbox", *box, f"--start-date={days[0]}", f"--end-date={days[-1]}"]


def command(name: str, folder: Path, *more: str) -> list[str]:
    return [sys.executable, "-m", "cslc_s1", name, f"--working-dir={folder}/stack", *more]


def accuracy(services: StandIn, folder: Path, arguments: argparse.Namespace) -> bool:
    """The one command, the judge's score of its products, and asf_search's bursts."""
    import asf_search

    words = selection(services.holdings)
    cost = measure(command("stack", folder, "--download", *words))
    asked = {f"https://{request.address}" for request in services.asked(f"^{EXTRACTOR}.*tiff")}
    asf_search.REPORT_ERRORS = False
    box = shapely.box(*map(float, words[1:5])).wkt
    found = asf_search.search(dataset="SLC-BURST", intersectsWith=box, polarization="VV")
    same = asked == {product.properties["url"] for product in found}
    print(f"{len(asked)} bursts in {cost.cpu_s:.0f} CPU s; asf_search finds the same: {same}")
    judge = [sys.executable, arguments.judge, arguments.pair, f"--products={folder}/stack"]
    return same and not (arguments.judge and subprocess.run(judge).returncode)


def overlap(services: StandIn, folder: Path, arguments: argparse.Namespace) -> bool:
    """A stack's download and its processing, apart and together, from an empty cache."""
    add_cycles(services.holdings, arguments.pair, arguments.dates - 2)
    services.bytes_a_second, words = BYTES_A_SECOND, selection(services.holdings)
    costs = {"download": measure(command("download", folder, *words))}
    costs["processing"] = measure(command("stack", folder))
    for name in "stack", "cache":
        shutil.rmtree(folder / name)
    costs["both"] = measure(command("stack", folder, "--download", "--discard-slcs", *words))
    for name, cost in costs.items():
        print(f"{name}: {cost.wall_s:.0f} s, {cost.cpu_s:.0f} CPU s")
    ratio = costs["both"].wall_s / max(costs["download"].wall_s, costs["processing"].wall_s)
    print(f"{len(services.holdings.records)} bursts: {ratio:.2f} times the longer (limit {LIMIT})")
    return ratio <= LIMIT


def crop(services: StandIn, folder: Path, arguments: argparse.Namespace) -> bool:
    """The bytes and time of bursts and XML for a square in mid-burst, and for whole bursts."""
    granules = [parse_granule(record) for record in services.holdings.records]
    centre, met = shapely.from_wkt(granules[0].footprint).centroid, True
    box = map(str, buffered(centre, CROP_M / 2).bounds)
    words = ["--bbox", *box, *selection(services.holdings)[-2:]]
    measure(command("download", folder / "first", *words, "--crop"))  # which fills the cache
    services.bytes_a_second, services.round_trip_s = BYTES_A_SECOND, ROUND_TRIP_S
    for name, esd in ("plain", []), ("esd", ["--esd"]):
        sent, wall_s = {}, {}
        for kind, cropped in ("whole", []), ("crop", ["--crop"]):
            services.log.clear()
            download = command("download", folder / f"{name}_{kind}", *words, *esd, *cropped)
            wall_s[kind] = measure(download).wall_s
            sent[kind] = services.sent_bytes(f"^{SIGNED}/{EXTRACTOR}")
        requests = len(services.asked(f"^{SIGNED}/{EXTRACTOR}"))
        share = sent["crop"] / sent["whole"]
        print(
            f"{name}: {sent['crop'] / 1e6:.1f} MB in {requests} requests, of "
            f"{sent['whole'] / 1e6:.1f} MB: {share:.3f} (limit {CROP_SHARE:.3f}); "
            f"{wall_s['crop']:.1f} s against {wall_s['whole']:.1f}"
        )
        met &= share <= CROP_SHARE
    return met


def main() -> int:
    parts = {part.__name__: part for part in (accuracy, overlap, crop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pair", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--judge", type=Path, help="a script that scores PAIR --products DIR")
    parser.add_argument("--dates", type=int, default=12, help="for overlap, of 4 bursts each")
    arguments, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as top, contextlib.closing(StandIn(Path(top))) as services:
        holdings = holdings_of(arguments.pair, Path(top))
        for name in arguments.parts or parts:
            with tempfile.TemporaryDirectory() as folder:
                services.reset(holdings.copy())
                for variable, value in services.environment(Path(folder)).items():
                    os.environ.pop(variable, None)
                    os.environ.update({variable: value} if value else {})
                met.append(parts[name](services, Path(folder), arguments))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
