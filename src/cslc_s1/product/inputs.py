"""`inputs`: the files that a product was made from, with a fingerprint of each."""

from pathlib import Path, PurePosixPath

import h5py

from cslc_s1.burst import Burst
from cslc_s1.dem import Dem
from cslc_s1.product.fields import put, put_all, texts
from cslc_s1.product.identification import Subject
from cslc_s1.readers.archive import SafeArchive
from cslc_s1.readers.companions import companion_member
from cslc_s1.readers.fingerprint import fingerprint


def write_inputs(group: h5py.Group, subject: Subject, dem: Dem) -> None:
    burst, ancillary = subject.burst, subject.config.dynamic_ancillary_file_group
    archive = SafeArchive.open(burst.acquisition.path)
    put_all(
        group,
        ("l1_slc_files", burst.acquisition.name, "The SAFE"),
        ("orbit_files", texts([path.name for path in burst.orbit.files]), "The orbit files used"),
        ("dem_source", ancillary.dem_description, "The DEM, as the runconfig describes it"),
        ("dem_vertical_datum", dem.datum, "What the heights in the DEM's file are above"),
        ("dem_void_count", dem.void_count, "Posts under the product that had no height"),
    )
    for kind in ("calibration", "noise"):
        members = [companion_member(archive, each, kind) for each in subject.bursts]
        names = ", ".join(PurePosixPath(member).name for member in members if member)
        put(group, f"{kind}_files", names or "Not available", f"The SAFE's {kind} annotation")
    _write_location(group.create_group("burst_location_parameters"), burst, archive)
    fingerprints = group.create_group("fingerprints")
    for name, paths in _input_files(subject).items():
        # GDAL's virtual paths, such as /vsizip/, name nothing that can be opened as a file.
        digests = [fingerprint(path) if path.exists() else "Not available" for path in paths]
        put(fingerprints, name, " ".join(digests), f"Of {', '.join(path.name for path in paths)}")


def _write_location(group: h5py.Group, burst: Burst, archive: SafeArchive) -> None:
    tiff = f"measurement/{PurePosixPath(burst.annotation_member).stem}.tif"
    tiff += "" if tiff in archive.members else "f"
    put_all(
        group,
        ("tiff_path", archive.gdal_path(tiff), "The swath's pixels, as GDAL names them"),
        ("burst_index", burst.index, "Place of the burst in its swath, from 0"),
        ("first_valid_line", burst.valid.top, "Counted from the burst's first line"),
        ("last_valid_line", burst.valid.bottom - 1, "Counted from the burst's first line"),
        ("first_valid_sample", burst.valid.left, "Counted from 0"),
        ("last_valid_sample", burst.valid.right - 1, "Counted from 0"),
    )


def _input_files(subject: Subject) -> dict[str, list[Path]]:
    config = subject.config
    ancillary = config.dynamic_ancillary_file_group
    files = {
        "safe_file": [subject.burst.acquisition.path],
        "orbit_file": list(subject.burst.orbit.files),
        "dem_file": [ancillary.dem_file],
    }
    optional = {"burst_database_file": config.static_ancillary_file_group.burst_database_file}
    if not subject.is_static:
        optional |= {
            "tec_file": ancillary.tec_file,
            "weather_model_file": ancillary.weather_model_file,
        }
    files |= {name: [path] for name, path in optional.items() if path}
    return {name: paths for name, paths in files.items() if paths}
