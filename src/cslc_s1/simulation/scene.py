"""Writes a whole scene: a SAFE, its ancillary files, a reflector survey and a runconfig."""

import shutil
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.io.geotiff import create_geotiff
from cslc_s1.sentinel1.burst import Burst
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.simulation import ancillary, annotation
from cslc_s1.simulation.annotation import write_xml
from cslc_s1.simulation.flight import Flight
from cslc_s1.simulation.ground import Site, make_landscape
from cslc_s1.simulation.imaging import Echo, echo_of, make_image
from cslc_s1.simulation.spec import SceneSpec
from cslc_s1.simulation.timeline import plan_bursts

__all__ = ["Scene", "SceneSpec", "Target", "simulate"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Target:
    """A site as one burst shows it. A site where bursts overlap is a target in each."""

    burst_id: str
    site: Site
    echo: Echo


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """The files of a scene, and its truth. The runconfig sends products to `folder / "product"`."""

    spec: SceneSpec
    folder: Path
    safe: Path
    orbit: Path
    dem: Path
    ionex: Path
    database: Path
    reflectors: Path
    runconfig: Path
    burst_ids: tuple[str, ...]
    targets: tuple[Target, ...]


def simulate(folder: Path, spec: SceneSpec | None = None) -> Scene:
    """Write a scene's files into a folder, and return their paths with the scene's truth.

    Several dates may share a folder; the runconfig is then the last one's.
    """
    spec, folder = spec or SceneSpec(), folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    flight = Flight.over(spec)
    bursts = plan_bursts(spec, flight, folder)
    chosen = {burst_id: burst for burst_id, burst in bursts.items() if burst.swath in spec.swaths}
    landscape = make_landscape(spec, list(chosen.values()))
    targets = tuple(
        Target(burst_id=str(burst_id), site=site, echo=echo_of(site, burst, spec))
        for burst_id, burst in chosen.items()
        for site in landscape.sites
        if _shows(burst, site)
    )
    facing = {target.site: target.echo.to_sensor_enu for target in targets}
    first = next(iter(chosen.values()))
    scene = Scene(
        spec=spec,
        folder=folder,
        safe=_write_safe(bursts, targets, spec),
        orbit=ancillary.write_orbit(folder, flight.orbit(), spec.platform),
        dem=ancillary.write_dem(folder / "dem.tif", landscape),
        ionex=ancillary.write_ionex(folder, first.start.date(), spec.vertical_tecu),
        database=ancillary.write_database(folder / "bursts.sqlite3", bursts, spec),
        reflectors=ancillary.write_reflectors(folder / "reflectors.csv", facing),
        runconfig=folder / "runconfig.yaml",
        burst_ids=tuple(map(str, chosen)),
        targets=targets,
    )
    _write_runconfig(scene)
    return scene


def _shows(burst: Burst, site: Site) -> bool:
    seen = LineOfSight.of(burst.orbit, site.lon_deg, site.lat_deg, site.height_m, burst.mid_time_s)
    line, sample, valid = burst.line(seen.time_s), burst.sample(seen.range_m), burst.valid
    return bool(valid.top <= line < valid.bottom and valid.left <= sample < valid.right)


def _write_safe(
    bursts: Mapping[BurstId, Burst], targets: Sequence[Target], spec: SceneSpec
) -> Path:
    root = next(iter(bursts.values())).acquisition.path
    manifest = annotation.manifest(list(bursts.values()), last_track=list(bursts)[-1].track)
    write_xml(root / "manifest.safe", "XFDU", manifest, annotation.MANIFEST_NAMESPACES)
    for polarization in spec.polarizations:
        for number in sorted({burst.swath for burst in bursts.values()}):
            swath = {
                str(burst_id): replace(burst, polarization=polarization)
                for burst_id, burst in bursts.items()
                if burst.swath == number
            }
            _write_swath(root, swath, targets, spec)
    return _zipped(root) if spec.zipped else root


def _write_swath(
    root: Path, swath: Mapping[str, Burst], targets: Sequence[Target], spec: SceneSpec
) -> None:
    bursts = list(swath.values())
    first, (lines, samples) = bursts[0], bursts[0].shape
    times = f"{first.start:%Y%m%dt%H%M%S}-{bursts[-1].stop:%Y%m%dt%H%M%S}"
    kind = f"{spec.platform}-iw{first.swath}-slc-{first.polarization}".lower()
    stem = f"{kind}-{times}-{first.acquisition.absolute_orbit:06d}-000001-{first.swath:03d}"
    write_xml(root / f"annotation/{stem}.xml", "product", annotation.product(bursts))
    for tag, content in (("calibration", annotation.calibration), ("noise", annotation.noise)):
        write_xml(root / f"annotation/calibration/{tag}-{stem}.xml", tag, content(bursts))
    if first.swath not in (2, *spec.swaths):
        return

    path = root / f"measurement/{stem}.tiff"
    path.parent.mkdir(exist_ok=True)
    with create_geotiff(
        path, (len(bursts) * lines, samples), "complex_int16", blockysize=1
    ) as tiff:
        for burst_id, burst in swath.items():
            echoes = [target.echo for target in targets if target.burst_id == burst_id]
            place = (burst.index * lines, (burst.index + 1) * lines), (0, samples)
            tiff.write(make_image(burst, echoes, spec), place)


def _zipped(root: Path) -> Path:
    path = root.with_suffix(".zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member in sorted(root.rglob("*.*")):
            archive.write(member, member.relative_to(root.parent))
    shutil.rmtree(root)
    return path


def _write_runconfig(scene: Scene) -> None:
    groups = {
        "pge_name_group": {"pge_name": "CSLC_S1_PGE"},
        "input_file_group": {
            "safe_file_path": [str(scene.safe)],
            "orbit_file_path": [str(scene.orbit)],
            "burst_id": list(scene.burst_ids),
        },
        "dynamic_ancillary_file_group": {
            "dem_file": str(scene.dem),
            "dem_description": "Simulated terrain",
            "tec_file": str(scene.ionex),
        },
        "static_ancillary_file_group": {"burst_database_file": str(scene.database)},
        "product_path_group": {
            "product_path": str(scene.folder / "product"),
            "scratch_path": str(scene.folder / "scratch"),
            "sas_output_file": str(scene.folder / "product"),
        },
        "primary_executable": {"product_type": "CSLC_S1"},
        "processing": {"polarization": "co-pol", "geocoding": {"x_posting": 5, "y_posting": 10}},
    }
    document = {"runconfig": {"name": "simulated_scene", "groups": groups}}
    scene.runconfig.write_text(
        yaml.safe_dump(document, sort_keys=False, allow_unicode=True), "utf-8"
    )
