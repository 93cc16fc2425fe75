"""The steps of `insar_dev.py` that run in InSAR.dev's own environment.

    python insar_dev_job.py {lay-out,transform,describe} PAIR BURST_ID FOLDER

Only `transform` is timed. Each step imports what it needs, so that `transform` pays for no other
step's imports and `insar_dev.py` can call `describe_images` without InSAR.dev.
"""

import argparse
import json
import shutil
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

POSTING_M = (10, 5)  # north, east
LOOKS = (8, 16)  # rows, columns: 80 by 80 m


def lay_out(pair: Path, burst_id: str, folder: Path) -> None:
    """Write the burst of each date, the orbits and the DEM as InSAR.dev expects to find them."""
    inputs = folder / "inputs"
    inputs.mkdir(parents=True)
    for safe in sorted(pair.glob("slc/*.SAFE")):
        write_burst(safe, burst_id, inputs)
    for orbit in pair.glob("orbits/*.EOF"):
        shutil.copy(orbit, inputs)
    write_dem(pair / "dem.tif", inputs)


def write_burst(safe: Path, burst_id: str, inputs: Path) -> None:
    """Cut one burst out of a SAFE, as an uncompressed TIFF with an annotation of its own."""
    import rasterio

    track, number, swath = burst_id.upper().removeprefix("T").split("_")
    (annotation,) = safe.glob(f"annotation/*-{swath.lower()}-slc-vv-*.xml")
    tree = ElementTree.parse(annotation)
    lines, start = keep_one_burst(tree.getroot(), int(number))
    name = f"S1_{number}_{swath}_{start:%Y%m%dT%H%M%S}_VV_{safe.stem[-4:]}-BURST"
    xml = inputs / f"{track}_{number}_{swath}" / "annotation" / f"{name}.xml"
    tiff = xml.parents[1] / "measurement" / f"{name}.tiff"
    for path in xml, tiff:
        path.parent.mkdir(parents=True, exist_ok=True)
    tree.write(xml)
    with rasterio.open(safe / "measurement" / f"{annotation.stem}.tiff") as source:
        pixels = source.read(1, window=((lines.start, lines.stop), (0, source.width)))
    height, width = pixels.shape
    with rasterio.open(tiff, "w", "GTiff", width, height, 1, dtype="complex_int16") as target:
        target.write(pixels, 1)


def keep_one_burst(root: Any, number: int) -> tuple[range, datetime]:
    """Reduce a swath's annotation to one burst. Return its lines in the swath and its start."""
    bursts = root.find("swathTiming/burstList")
    index = [int(burst.findtext("burstId")) for burst in bursts].index(number)
    count = int(root.findtext("swathTiming/linesPerBurst"))
    lines = range(index * count, (index + 1) * count)
    bursts[:] = [bursts[index]]
    bursts.set("count", "1")

    image = "imageAnnotation/imageInformation"
    start = datetime.fromisoformat(bursts[0].findtext("azimuthTime"))
    interval_s = float(root.findtext(f"{image}/azimuthTimeInterval"))
    stop = start + timedelta(seconds=(count - 1) * interval_s)
    for path, time in (
        ("adsHeader/startTime", start),
        ("adsHeader/stopTime", stop),
        (f"{image}/productFirstLineUtcTime", start),
        (f"{image}/productLastLineUtcTime", stop),
    ):
        root.find(path).text = time.isoformat(timespec="microseconds")
    root.find(f"{image}/numberOfLines").text = str(count)

    points = root.find("geolocationGrid/geolocationGridPointList")
    points[:] = [p for p in points if lines.start <= int(p.findtext("line")) <= lines.stop]
    points.set("count", str(len(points)))
    for line in points.iter("line"):
        line.text = str(int(line.text) - lines.start)
    return lines, start


def write_dem(source: Path, inputs: Path) -> None:
    """Write the DEM as NetCDF. InSAR.dev adds its geoid to the heights, so that is taken off."""
    import rioxarray
    from insardev_pygmtsar import S1

    raster = rioxarray.open_rasterio(source).squeeze(drop=True).drop_vars("spatial_ref")
    heights_m = raster.rename(y="lat", x="lon").sortby("lat")
    above_geoid_m = heights_m - S1(str(inputs)).get_geoid(heights_m).to_numpy()
    above_geoid_m.astype("float32").drop_attrs().rename("z").to_netcdf(inputs / "dem.nc")


def transform(pair: Path, burst_id: str, folder: Path) -> None:
    """Coregister and geocode both dates, with every setting but the posting at its default."""
    from insardev_pygmtsar import S1

    first = min(json.loads((pair / "truth.json").read_text())["dates"])
    bursts = S1(str(folder / "inputs"), DEM=str(folder / "inputs/dem.nc"))
    reference = datetime.fromisoformat(first).date().isoformat()
    bursts.transform(str(folder / "output"), ref=reference, resolution=POSTING_M)


def describe(pair: Path, burst_id: str, folder: Path) -> None:
    """Print InSAR.dev's version and the description of its two images, as JSON."""
    import xarray

    dates = [
        xarray.open_zarr(path, consolidated=False, chunks=None)
        for path in sorted(folder.glob("output/*/S1_*"))
    ]
    first, second = (
        date["re"].to_numpy().astype("float32") + 1j * date["im"].to_numpy().astype("float32")
        for date in dates
    )
    images = describe_images(first, second)
    print(json.dumps({"version": version("insardev-pygmtsar"), "images": images}))


def describe_images(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Return the grid of two images, the area that both fill, and their coherence."""
    filled = np.isfinite(first) & np.isfinite(second) & ((first != 0) | (second != 0))
    power = _multilook(abs(first) ** 2) * _multilook(abs(second) ** 2)
    cross = abs(_multilook(first * second.conj()))
    return {
        "rows": first.shape[0],
        "columns": first.shape[1],
        "area_km2": int(filled.sum()) * POSTING_M[0] * POSTING_M[1] / 1e6,
        "coherence": float(np.median(cross[power > 0] / np.sqrt(power[power > 0]))),
    }


def _multilook(image: np.ndarray) -> np.ndarray:
    rows, columns = (size // looks for size, looks in zip(image.shape, LOOKS, strict=True))
    whole = image[: rows * LOOKS[0], : columns * LOOKS[1]]
    return whole.reshape(rows, LOOKS[0], columns, LOOKS[1]).mean(axis=(1, 3))


def main() -> None:
    steps = {"lay-out": lay_out, "transform": transform, "describe": describe}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("pair", type=Path)
    parser.add_argument("burst_id")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    steps[arguments.step](arguments.pair, arguments.burst_id, arguments.folder)


if __name__ == "__main__":
    main()
