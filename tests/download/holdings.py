"""What the stand-in's services hold: bursts cut from SAFEs, CMR's records, tiles and a geoid."""

import copy
import gzip
import hashlib
import re
from datetime import timedelta
from pathlib import Path
from uuid import uuid4

import numpy as np
import shapely
from lxml import etree
from osgeo import gdal, osr

from cslc_s1.processing.inventory import list_bursts

EXTRACTOR = "sentinel1-burst.asf.alaska.edu"
ORBITS = "s1-orbits.s3.amazonaws.com"
IONEX = "sideshow.jpl.nasa.gov"
CODE, CDDIS = "download.aiub.unibe.ch", "cddis.nasa.gov"
WATER = "asf-dem-west.s3.amazonaws.com"
GLO30, GLO90 = (f"copernicus-dem-{m}m.s3.amazonaws.com" for m in (30, 90))
NISAR = "nisar.asf.earthdatacloud.nasa.gov"
DATABASE = "github.com/opera-adt/burst_db/releases/download/v0.10.0/opera-burst-bbox-only.sqlite3"
GEOID = "cdn.proj.org/us_nga_egm08_25.tif"


def extractor_xml(safe, polarization):
    """A SAFE folder's metadata, wrapped as ASF's extractor wraps it."""
    root = etree.Element("burst")
    etree.SubElement(root, "manifest").append(etree.parse(safe / "manifest.safe").getroot())
    metadata = etree.SubElement(root, "metadata")
    for path in sorted(safe.glob(f"annotation/**/*-slc-{polarization.lower()}-*.xml")):
        source = etree.parse(path).getroot()
        entry = etree.SubElement(metadata, source.tag, source_filename=path.name)
        etree.SubElement(entry, "swath").text = re.search("iw[123]", path.name)[0].upper()
        etree.SubElement(entry, "polarisation").text = polarization
        etree.SubElement(entry, "content").extend(source)
    return etree.tostring(root)


def cut_burst(safe, burst, polarization, path, *options):
    """Writes one burst of a SAFE folder as a TIFF of its own."""
    (source,) = safe.glob(f"measurement/*-iw{burst.swath}-slc-{polarization.lower()}-*")
    lines, samples = burst.shape
    window = [0, burst.index * lines, samples, lines]
    gdal.Translate(str(path), str(source), srcWin=window, creationOptions=list(options))
    return path


def burst_name(listed, polarization, parent):
    number, swath = listed.burst_id.number, listed.burst_id.swath
    time = f"{listed.burst.start:%Y%m%dT%H%M%S}"
    return f"S1_{number:06d}_IW{swath}_{time}_{polarization}_{parent[-4:]}-BURST"


def extract(safe, folder):
    """Writes a SAFE's bursts into a folder as a user would download them. Returns the TIFFs."""
    folder.mkdir(exist_ok=True)
    tiffs = []
    for listed in list_bursts(safe):
        for name in listed.polarizations:
            (folder / f"{safe.stem}_{name}.xml").write_bytes(extractor_xml(safe, name))
            path = folder / f"{burst_name(listed, name, safe.stem)}.tiff"
            tiffs.append(cut_burst(safe, listed.burst, name, path))
    return tiffs


def record_of(listed, polarization, parent):
    """CMR's record of a burst."""
    burst, name = listed.burst, burst_name(listed, polarization, parent)
    attributes = {
        "ASCENDING_DESCENDING": "ASCENDING" if burst.ascending else "DESCENDING",
        "AZIMUTH_ANX_TIME": 0.0,
        "AZIMUTH_TIME": f"{burst.start:%FT%T.%f}",
        "BEAM_MODE": "IW",
        "BURST_ID_ABSOLUTE": 1,
        "BURST_ID_FULL": str(listed.burst_id)[1:].upper(),
        "BURST_ID_RELATIVE": listed.burst_id.number,
        "BURST_INDEX": burst.index,
        "BYTE_LENGTH": 4 * burst.shape[0] * burst.shape[1],
        "LINES_PER_BURST": burst.shape[0],
        "PATH_NUMBER": listed.burst_id.track,
        "POLARIZATION": polarization,
        "PROCESSING_TYPE": "BURST",
        "SAMPLES_PER_BURST": burst.shape[1],
        "SUBSWATH_NAME": f"IW{burst.swath}",
    }
    ring = shapely.get_coordinates(listed.footprint.simplify(1e-4)).tolist()
    points = [{"Longitude": lon, "Latitude": lat} for lon, lat in ring]
    times = (f"{burst.start + timedelta(seconds=s):%FT%T.%fZ}" for s in (1.1, 4.2))
    url = f"https://{EXTRACTOR}/{parent}/IW{burst.swath}/{polarization}/{burst.index}"
    umm = {
        "GranuleUR": name,
        "InputGranules": [f"{parent}-SLC"],
        "CollectionReference": {"ShortName": "SENTINEL-1_BURSTS", "Version": "1"},
        "Platforms": [{"ShortName": f"SENTINEL-1{parent[2]}"}],
        "TemporalExtent": {
            "RangeDateTime": dict(zip(("BeginningDateTime", "EndingDateTime"), times, strict=True))
        },
        "SpatialExtent": {
            "HorizontalSpatialDomain": {
                "Geometry": {"GPolygons": [{"Boundary": {"Points": points}}]}
            }
        },
        "AdditionalAttributes": [{"Name": k, "Values": [str(v)]} for k, v in attributes.items()],
        "RelatedUrls": [{"URL": f"{url}.{e}", "Type": "USE SERVICE API"} for e in ("tiff", "xml")],
    }
    meta = {"concept-id": f"G-{name}", "native-id": name, "revision-date": "2024-06-01T00:00:00Z"}
    return {"meta": meta, "umm": umm}


def write_raster(path, values, west, north, across, down, kind=gdal.GDT_Float32):
    """Writes a GeoTIFF, given the centre of its first pixel and its spacing in degrees."""
    rows, columns = values.shape
    options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
    tiff = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, 1, kind, options)
    tiff.SetGeoTransform((west - across / 2, across, 0, north + down / 2, 0, -down))
    tiff.SetProjection(osr.SRS_WKT_WGS84_LAT_LONG)
    tiff.WriteArray(values)
    tiff.Close()
    return path


def write_tile(path, cell, heights, shape):
    """Writes a tile as Copernicus lays it out: with pixels on its north and west edges."""
    (rows, columns), (west, south) = shape, cell
    lon, lat = west + np.arange(columns) / columns, south + 1 - np.arange(rows)[:, None] / rows
    values = np.full(shape, heights(lon, lat))
    return write_raster(path, values, west, south + 1, 1 / columns, 1 / rows)


def geoid_m(lon_deg, lat_deg):
    return 30 * np.sin(np.radians(lon_deg) + 1) + 0.2 * lat_deg


def write_geoid(path):
    """Writes a smooth grid round the globe, with no column at 180 degrees east."""
    lon, lat = np.arange(-180, 180, 0.5), np.arange(90, -90.1, -0.5)[:, None]
    return write_raster(path, geoid_m(lon, lat), -180, 90, 0.5, 0.5)


def tile_name(cell, tenths_arcsec):
    lon, lat = cell
    place = f"{'NS'[lat < 0]}{abs(lat):02d}_00_{'EW'[lon < 0]}{abs(lon):03d}_00"
    return f"Copernicus_DSM_COG_{tenths_arcsec}_{place}_DEM"


class Holdings:
    """Files by host and path, and the records of the search."""

    def __init__(self, folder):
        self.folder, self.files, self.records, self.names = folder, {}, [], {}
        self.files[GEOID] = write_geoid(folder / "geoid.tif")
        self.add_water((-120, 30), lambda lon, lat: lon + 0 * lat < -119.5)
        self.add_water((-120, 35), lambda lon, lat: 0 * lon * lat)
        south = [(lon, lat) for lon in range(-180, 180) for lat in range(-90, -15)]
        for host, tenths in (GLO30, 10), (GLO90, 30):  # land that no test looks at
            names = "".join(f"{tile_name(cell, tenths)}\r\n" for cell in south)
            self.files[f"{host}/tileList.txt"] = names.encode()

    def copy(self):
        other = copy.copy(self)
        other.files, other.names = dict(self.files), dict(self.names)
        other.records = copy.deepcopy(self.records)
        return other

    def add_safe(self, safe, burst_ids=None):
        for listed in list_bursts(safe):
            if burst_ids is None or str(listed.burst_id) in burst_ids:
                for name in listed.polarizations[: None if burst_ids is None else 1]:
                    path = self.folder / f"{burst_name(listed, name, safe.stem)}.tiff"
                    tiff = cut_burst(safe, listed.burst, name, path)
                    record = record_of(listed, name, safe.stem)
                    self.add_burst(record, tiff, extractor_xml(safe, name))

    def add_burst(self, record, tiff, xml):
        self.records.append(record)
        for related, content in zip(record["umm"]["RelatedUrls"], (tiff, xml), strict=False):
            address = related["URL"].removeprefix("https://")
            self.files[address] = content
            self.names[address] = record["umm"]["GranuleUR"] + Path(address).suffix

    def add_orbit(self, name, content):
        self.files[f"{ORBITS}/AUX_{name.split('_')[3]}/{name}"] = content

    def add_ionex(self, name, content, final=True):
        ending = name[4:].upper()  # of a name such as jplg0010.24i
        place = f"final/y20{name[9:11]}/JPLG" if final else "rapid/JPLR"
        self.files[f"{IONEX}/pub/iono_daily/IONEX_{place}{ending}.gz"] = gzip.compress(content)

    def add_tile(self, cell, heights, shape=(360, 360), host=GLO30):
        name = tile_name(cell, 10 if host == GLO30 else 30)
        self.files[f"{host}/tileList.txt"] += f"{name}\r\n".encode()
        tile = write_tile(self.folder / f"{name}.tif", cell, heights, shape)
        self.files[f"{host}/{name}/{name}.tif"] = tile

    def add_water(self, cell, is_water, side=500):
        (west, south), step = cell, 5 / side
        name = f"{'ns'[south < 0]}{abs(south):02d}{'ew'[west < 0]}{abs(west):03d}.tif"
        along = step * (np.arange(side) + 0.5)
        lon, lat = west + along, south + 5 - along[:, None]
        values, path = is_water(lon, lat).astype(np.uint8), self.folder / f"{uuid4()}.tif"
        write_raster(path, values, lon[0], lat[0, 0], step, step, gdal.GDT_Byte)
        self.files[f"{WATER}/WATER_MASK/TILES/{name}"] = path

    def etag(self, address):
        content = self.files[address]
        if isinstance(content, Path):
            content = f"{content}{content.stat().st_mtime_ns}".encode()
        return hashlib.md5(content).hexdigest()
