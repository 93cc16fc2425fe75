"""OPERA's runconfig, with our optional keys, as one model."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from enum import Flag, auto
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeGuard, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    WrapValidator,
    create_model,
    model_validator,
)

from cslc_s1.ancillary.datum_statement import Datum, DatumStatement
from cslc_s1.config.assignments import assign, leaves
from cslc_s1.corrections import CORRECTIONS, PHASE_CORRECTIONS
from cslc_s1.errors import ConfigError
from cslc_s1.geometry.box import check_box
from cslc_s1.io.locations import local_path
from cslc_s1.io.urls import Url
from cslc_s1.sentinel1.burst_id import BurstId

ConventionName = Literal["papers", "compass"]
IonosphereModel = Literal["atbd", "protocol"]
ProductType = Literal["CSLC_S1", "CSLC_S1_STATIC"]

_LARGEST_OFFSET_S = {"range_s": 1e-6, "azimuth_s": 1e-2}  # 150 m and 70 m


class Scope(Flag):
    """What a key affects. Each key has one of the first four, and perhaps one of the rest."""

    JOB = auto()  # it names the burst, the files or the product of one job
    RUN = auto()  # it changes no file
    FILE = auto()  # it changes a product's files, and the dates of a burst may differ in it
    SHARED = auto()  # the dates of a burst must share it
    IMAGE = auto()  # it affects CSLCs alone
    STATIC = auto()  # it affects static layers alone
    INPUT = auto()  # it names or describes a file, and what counts is the file's content


JOB, RUN, FILE, SHARED, IMAGE, STATIC, INPUT = Scope


def _local(value: Any) -> Any:
    """Refuse a URL while it is still text, since `Path` would make a relative path of it."""
    return local_path(value) if isinstance(value, str | Path) else value


def _or_url(*schemes: str) -> WrapValidator:
    """Return a validator that takes a URL in place of a path."""

    def validate(value: Any, as_path: Callable[[Any], Path]) -> Path | Url:
        if not Url.is_one(value):
            return as_path(value)
        url = value if isinstance(value, Url) else Url(value)
        if url.scheme not in schemes:
            raise ValueError("nothing can be written to a web server; give a folder or s3://")
        return url

    return WrapValidator(validate)


def _dumped(value: Path | Url, info: SerializationInfo) -> Any:
    return str(value) if info.mode_is_json() else value


def _expanded(path: Path) -> Path:
    try:
        if "\0" not in str(path):
            return path.expanduser()
    except RuntimeError:  # ~name of no user
        pass
    raise ValueError("no file can have this path")


def _input_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve an input from the working folder, as COMPASS does, or else from the runconfig's."""
    path, beside = _expanded(path), (info.context or {}).get("runconfig_folder")
    if beside and not os.path.lexists(path) and os.path.lexists(beside / path):
        path = beside / path
    return path.absolute()


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path | Url) else value


def _check_offset(seconds: float, info: ValidationInfo) -> float:
    largest_s = _LARGEST_OFFSET_S[str(info.field_name)]
    if abs(seconds) > largest_s:
        raise ValueError(f"it is too large to be seconds; give at most {largest_s:g} either way")
    return seconds


def _phases_named(names: tuple[str, ...]) -> tuple[str, ...]:
    """Spell out `all`, and give each name once and in one order, so that equal lists are equal."""
    return tuple(name for name in PHASE_CORRECTIONS if name in names or "all" in names)


def _check_area(area: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    check_box(*area)
    return area


# An input or a product folder may hold a `Url`, until `processing.staging` replaces it by a path.
InputPath = Annotated[
    Path,
    BeforeValidator(_local),
    AfterValidator(_input_path),
    _or_url("s3", "https", "http"),
    PlainSerializer(_dumped),
]
InputPaths = Annotated[tuple[InputPath, ...], BeforeValidator(_listed), Field(min_length=1)]
OutputPath = Annotated[
    Path, BeforeValidator(_local), AfterValidator(lambda path: _expanded(path).absolute())
]
ProductFolder = Annotated[OutputPath, _or_url("s3"), PlainSerializer(_dumped)]
BurstName = Annotated[str, AfterValidator(lambda text: str(BurstId.parse(text)))]
Area = Annotated[tuple[float, float, float, float], AfterValidator(_check_area)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Percent = Annotated[float, Field(ge=0, le=100)]
OffsetSeconds = Annotated[float, AfterValidator(_check_offset)]
PhaseName = cast(Any, Literal)[(*PHASE_CORRECTIONS, "all")]
PhaseNames = Annotated[
    tuple[PhaseName, ...],  # type: ignore[valid-type]
    BeforeValidator(_listed),
    AfterValidator(_phases_named),
]
ChunkSide = Annotated[int, Field(ge=4)]


class Group(BaseModel):
    """A group of runconfig keys, which refuses unknown keys and takes empty ones as absent."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return {k: v for k, v in keys.items() if v not in (None, "") or k not in cls.model_fields}


def is_group(annotation: Any) -> TypeGuard[type[Group]]:
    """Return whether a field holds keys of its own."""
    return isinstance(annotation, type) and issubclass(annotation, Group)


def _key(default: Any, scope: Scope, description: str) -> Any:
    field = Field(default, description=description)
    field.metadata.append(scope)
    return field


def _group(model: type[Group], description: str) -> Any:
    return Field(default_factory=model, description=description)


class PgeName(Group):
    """The name of OPERA's product generation executable (PGE)."""

    pge_name: Literal["CSLC_S1_PGE"] = _key("CSLC_S1_PGE", RUN, "Has no effect.")


class InputFiles(Group):
    """The SAFEs, orbit files and bursts to process."""

    safe_file_path: InputPaths = _key(
        ..., JOB, "IW SLC products: SAFE folders, zips, or bursts' TIFFs from ASF."
    )
    orbit_file_path: InputPaths = _key(..., JOB, "Orbit files (.EOF), or folders of them.")
    burst_id: Annotated[tuple[BurstName, ...], BeforeValidator(_listed)] = _key(
        (), JOB, "Bursts to process, like t064_135523_iw2. Empty for all."
    )
    verify_checksums: bool = _key(
        True, RUN, "Check a zipped TIFF's CRC before its pixels are used."
    )
    max_orbit_distance: Positive = _key(
        50.0, RUN, "Metres from the annotation's orbit at which an orbit file is refused."
    )


class DynamicAncillaryFiles(Group):
    """The DEM, and the models of the ionosphere and troposphere."""

    dem_file: InputPath = _key(..., SHARED | INPUT, "Any GDAL raster of heights.")
    dem_vertical_datum: Literal[Datum, "assumed"] | None = _key(
        None,
        SHARED | INPUT,
        "Required unless the DEM declares it: what its heights are above. egm2008 (Copernicus), "
        "egm96 (SRTM, NASADEM, ASTER, ALOS) or ellipsoid.",
    )
    fill_dem_voids: bool = _key(
        True,
        SHARED | INPUT,
        "Interpolate small voids, and leave the image empty over large ones on land. "
        "False puts every void at 0 m.",
    )
    dem_description: str = _key(
        "DEM description was not provided.", FILE, "Recorded in the product."
    )
    tec_file: InputPath | None = _key(
        None,
        JOB,
        "IONEX maps of the day. Required unless correction_luts.apply.ionosphere is false.",
    )
    weather_model_file: InputPath | None = _key(
        None, JOB, "RAiDER NetCDF cube that replaces the static troposphere."
    )


class StaticAncillaryFiles(Group):
    """The burst database that fixes each burst's grid."""

    burst_database_file: InputPath | None = _key(
        None,
        SHARED | INPUT,
        "SQLite file with each burst's grid. Empty to derive it from the burst ID.",
    )


class ProductPaths(Group):
    """The output folders, and the versions that a product records."""

    product_path: ProductFolder = _key(
        ..., JOB, "Folder for the products, made if absent; or s3://."
    )
    scratch_path: OutputPath | None = _key(None, JOB, "Folder for working files; made if absent.")
    sas_output_file: str | None = _key(
        None, JOB, "Names nothing. The PGE always sets it, so browse images then get no side file."
    )
    product_version: Annotated[str, Field(pattern=r"^[^/\x00]{1,64}$")] = _key(
        "0.2", FILE, "Recorded in the product, and in archive names."
    )
    product_specification_version: str = _key("0.1", FILE, "Recorded in the product.")


class PrimaryExecutable(Group):
    """The type of product to make."""

    product_type: ProductType = _key("CSLC_S1", JOB, "The image, or its static layers.")


class Geocoding(Group):
    """The posting, snapping and crop of the map grid, and the flattening of the phase."""

    flatten: bool = _key(True, SHARED | IMAGE, "Remove the phase of the geometric range.")
    x_posting: Positive = _key(5.0, SHARED, "Pixel width in metres.")
    y_posting: Positive = _key(10.0, SHARED, "Pixel height in metres.")
    x_snap: Positive | None = _key(None, SHARED, "Widen the grid to multiples of this, in metres.")
    y_snap: Positive | None = _key(
        None, SHARED, "Lengthen the grid to multiples of this, in metres."
    )
    bbox: Area | None = _key(None, SHARED, "Crop to [west, south, east, north], in degrees.")

    @model_validator(mode="after")
    def _check_snaps(self) -> Self:
        axes = ("x", self.x_snap, self.x_posting), ("y", self.y_snap, self.y_posting)
        for axis, snap, posting in axes:
            if snap and abs(snap / posting - max(round(snap / posting), 1)) > 1e-9:
                raise ValueError(
                    f"make {axis}_snap ({snap:g}) a multiple of the posting ({posting:g})"
                )
        return self


class Geo2Rdr(Group):
    """COMPASS's settings for geo2rdr, which are accepted and have no effect."""

    threshold: Positive = _key(
        1e-8, RUN, "Has no effect: the geometry is solved to rounding error."
    )
    numiter: Count = _key(25, RUN, "Has no effect.")
    lines_per_block: Count = _key(1000, RUN, "Has no effect.")


class Rdr2Geo(Geo2Rdr):
    """The static layers to write, with COMPASS's settings for rdr2geo."""

    extraiter: int = _key(10, RUN, "Has no effect.")
    compute_latitude: bool = _key(False, FILE | STATIC, "Write the static layer y.")
    compute_longitude: bool = _key(False, FILE | STATIC, "Write the static layer x.")
    compute_height: bool = _key(False, FILE | STATIC, "Write the static layer z.")
    compute_layover_shadow_mask: bool = _key(
        True, FILE | STATIC, "Write the static layer layover_shadow_mask."
    )
    compute_local_incidence_angle: bool = _key(
        True, FILE | STATIC, "Write the static layer local_incidence_angle."
    )
    compute_ground_to_sat_east: bool = _key(True, FILE | STATIC, "Write the static layer los_east.")
    compute_ground_to_sat_north: bool = _key(
        True, FILE | STATIC, "Write the static layer los_north."
    )


class Troposphere(Group):
    """The use of a weather model's delay."""

    delay_type: Literal["dry", "wet", "wet_dry"] = _key(
        "wet_dry", SHARED | IMAGE, "The parts of a weather model's delay to apply."
    )


Switches = create_model(
    "Switches",
    __base__=Group,
    **cast(
        Any, {name: (bool, _key(True, SHARED | IMAGE, text)) for name, text in CORRECTIONS.items()}
    ),
)


class TimingOffset(Group):
    """A satellite's timing calibration: at most 1 microsecond in range and 10 ms in azimuth."""

    range_s: OffsetSeconds | None = _key(
        None, SHARED | IMAGE, "Two-way range time, measured minus predicted. Empty for ESA's."
    )
    azimuth_s: OffsetSeconds | None = _key(
        None, SHARED | IMAGE, "Azimuth time, measured minus predicted. Empty for ESA's."
    )


class EsdOffset(Group):
    """One date's azimuth timing error, as spectral diversity measures it: at most 10 ms."""

    azimuth_s: OffsetSeconds = _key(0.0, JOB, "Positive where the image shows the ground late.")
    deviation_s: Annotated[float, Field(ge=0)] | None = _key(
        None, JOB, "Its standard deviation; recorded in the product."
    )
    reference_date: date | None = _key(
        None, JOB, "The date to which it is relative; recorded in the product."
    )
    unmeasured: str | None = _key(None, JOB, "Why the date has none; recorded in the product.")

    @property
    def is_measured(self) -> bool:
        """Whether there is an offset, which for a reference date is zero."""
        return self.deviation_s is not None or self.azimuth_s != 0


class CorrectionLuts(Group):
    """The timing corrections to apply, their convention, and the spacing of their LUTs."""

    enabled: bool = _key(True, SHARED | IMAGE, "False turns every correction off.")
    range_spacing: Annotated[float, Field(ge=10, le=20_000)] = _key(
        120.0, SHARED | IMAGE, "Metres of slant range between the LUTs' nodes."
    )
    azimuth_spacing: Annotated[float, Field(ge=0.002, le=1.5)] = _key(
        0.028, SHARED | IMAGE, "Seconds between the LUTs' nodes."
    )
    troposphere: Troposphere = _group(Troposphere, "For weather_model_file.")
    convention: ConventionName = _key(
        "papers",
        SHARED | IMAGE,
        "Signs and models of the papers, or COMPASS's to extend a stack that it made. "
        "Empty means papers for cslc_s1, and compass for the commands under COMPASS's names.",
    )
    apply: Switches = _group(Switches, "A switch for each correction.")  # type: ignore[valid-type]
    ionosphere_model: IonosphereModel = _key(
        "atbd",
        SHARED | IMAGE,
        "Mapping from vertical to slant delay. The compass convention has its own.",
    )
    height: Literal["pixel", "node"] = _key(
        "pixel",
        SHARED | IMAGE,
        "Where the troposphere and the FM-rate term are evaluated: at each pixel's height, or at "
        "the LUT's nodes. The compass convention always takes the nodes.",
    )
    satellite_timing: bool = _key(
        True,
        SHARED | IMAGE,
        "Apply ESA's timing constants, the range bias of early processing, and the carrier's bias "
        "of S1C and S1D. The compass convention never does.",
    )
    fm_rate_phase: bool = _key(
        True,
        SHARED | IMAGE,
        "Take out the phase of the FM-rate mismatch with its shift. The compass convention never "
        "does.",
    )
    timing_offsets: dict[Annotated[str, Field(pattern="^S1[A-Z]$")], TimingOffset] = _key(
        {},
        SHARED | IMAGE,
        "Constants from `cslc_s1 survey` in place of ESA's, as S1C: {range_s, azimuth_s}.",
    )
    esd: bool = _key(
        False,
        SHARED | IMAGE,
        "Has `cslc_s1 stack` measure each date's esd_offset. A stack must not mix it.",
    )
    esd_offset: EsdOffset = _group(EsdOffset, "This date's measured azimuth timing error.")

    @model_validator(mode="after")
    def _check_esd_offset(self) -> Self:
        if self.esd and not self.enabled:
            raise ValueError("esd (--esd) needs enabled: true")
        if self.esd_offset.azimuth_s and not self.enabled:
            raise ValueError(
                "esd_offset needs enabled: true; to apply it alone, switch the others off in apply"
            )
        return self

    def applies(self, correction: str) -> bool:
        """Return whether one of `CORRECTIONS` is switched on."""
        return self.enabled and getattr(self.apply, correction)


class Processing(Group):
    """The polarizations, grid, corrections and static layers of the products."""

    polarization: Literal["co-pol", "cross-pol", "dual-pol"] = _key(
        "co-pol", SHARED | IMAGE, "dual-pol puts two images in one product."
    )
    geocoding: Geocoding = _group(Geocoding, "The grid.")
    geo2rdr: Geo2Rdr = _group(Geo2Rdr, "Accepted for COMPASS's runconfigs.")
    correction_luts: CorrectionLuts = _group(CorrectionLuts, "Timing corrections.")
    phase_corrections: PhaseNames = _key(
        (),
        SHARED | IMAGE,
        f"Phases to take out of the image: all, or any of {', '.join(PHASE_CORRECTIONS)}. "
        "A stack must not mix them.",
    )
    rdr2geo: Rdr2Geo = _group(Rdr2Geo, "Which static layers to write.")

    def corrects(self, correction: str) -> bool:
        """Return whether the shift or the phase of one of `CORRECTIONS` is asked for."""
        return self.correction_luts.applies(correction) or correction in self.phase_corrections


class Worker(Group):
    """The use of the machine."""

    internet_access: bool = _key(False, RUN, "Has no effect: nothing is downloaded.")
    gpu_enabled: bool = _key(False, RUN, "Has no effect.")
    gpu_id: int = _key(0, RUN, "Has no effect.")
    threads: Count | None = _key(
        None, RUN, "Threads for one burst. Empty for all the cores allowed."
    )


class BrowseImage(Group):
    """The grey scale of the PNG beside a product."""

    enabled: bool = _key(True, FILE | IMAGE, "Write a PNG beside the product.")
    complex_to_real: Literal["amplitude", "intensity", "logamplitude"] = _key(
        "amplitude", FILE | IMAGE, "What the grey levels show."
    )
    percent_low: Percent = _key(0.0, FILE | IMAGE, "Percentile shown as black.")
    percent_high: Percent = _key(95.0, FILE | IMAGE, "Percentile shown as white.")
    gamma: Positive = _key(0.5, FILE | IMAGE, "Exponent of the grey scale.")
    equalize: bool = _key(False, FILE | IMAGE, "Spread the grey levels evenly.")
    georeferencing: Literal["auto", "aux_xml", "geotiff", "none"] = _key(
        "auto",
        FILE | IMAGE,
        "GDAL's side file for the PNG, or a GeoTIFF copy, which the PGE allows. "
        "auto means aux_xml, but none for a runconfig that may be the PGE's.",
    )

    @model_validator(mode="after")
    def _check_percentiles(self) -> Self:
        if self.percent_low >= self.percent_high:
            raise ValueError("make percent_low smaller than percent_high")
        return self


class QualityAssurance(Group):
    """The statistics and the browse image of a product."""

    perform_qa: bool = _key(True, FILE, "Store statistics in the product.")
    output_to_json: bool = _key(
        False, FILE, "Also write them beside it. The PGE refuses that file."
    )
    browse_image: BrowseImage = _group(BrowseImage, "A picture of the amplitude.")


class Output(Group):
    """The data type, compression, naming and attribution of the product file."""

    cslc_data_type: Literal["complex64", "complex64_zero_mantissa", "complex32"] = _key(
        "complex64_zero_mantissa",
        SHARED | IMAGE,
        "zero_mantissa keeps 10 bits of each value, for a smaller file.",
    )
    compression_enabled: bool = _key(True, FILE, "Compress the layers with gzip.")
    compression_level: Annotated[int, Field(ge=1, le=9)] = _key(
        4, FILE, "1 to 4 use the fast compressor; 5 to 9 use zlib, which is several times slower."
    )
    chunk_size: tuple[ChunkSide, ChunkSide] = _key(
        (128, 128), FILE, "Rows and columns of an HDF5 chunk."
    )
    shuffle: bool = _key(True, FILE, "Group bytes by significance before compressing.")
    phase_layers: bool = _key(True, FILE | IMAGE, "Write the carrier and flattening phases.")
    naming: Literal["sas", "archive"] = _key(
        "sas", FILE, "File names as COMPASS's, or as the archive's."
    )
    institution: str = _key("Not specified", FILE, "Who made the product; recorded in it.")
    contact: str = _key("Not specified", FILE, "How to reach them; recorded in the product.")


class Groups(Group):
    """The top of a tree of groups, whose keys can be reached by their dotted names."""

    def value(self, dotted: str) -> Any:
        """Return the value of a dotted key as the model holds it."""
        return functools.reduce(getattr, dotted.split("."), self)

    def states(self, dotted: str) -> bool:
        """Return whether a dotted key was given, and is not just at its default."""
        group: Any = self
        for name in dotted.split("."):
            if name not in group.model_fields_set:
                return False
            group = getattr(group, name)
        return True

    def flat(self, **leaving_out: Any) -> dict[str, Any]:
        """Return the settings by dotted key, in JSON's types. Arguments go to `model_dump`."""
        return dict(leaves(self.model_dump(mode="json", **leaving_out)))

    @property
    def datum_statement(self) -> DatumStatement:
        """What is said of the DEM's vertical datum and voids."""
        files = self.value("dynamic_ancillary_file_group")
        return DatumStatement(files.dem_vertical_datum, files.dem_description, files.fill_dem_voids)

    def urls(self) -> dict[str, list[Url]]:
        """Return the URLs that stand in place of paths, by dotted key."""
        found = {}
        for name, group in self:
            if not isinstance(group, Group):
                continue
            for key, value in group:
                values = value if isinstance(value, tuple) else [value]
                if urls := [each for each in values if isinstance(each, Url)]:
                    found[f"{name}.{key}"] = urls
        return found

    def require_local(self, user: str) -> None:
        """Refuse any URL, on behalf of a command or function that reads only file systems."""
        for key, (url, *_) in self.urls().items():
            raise ConfigError(
                f"{key} is the URL {url}, and {user} needs a file system. Give the path of a "
                "local copy or of a mounted folder."
            )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a checked copy with new values for dotted keys, such as `worker.threads`."""
        groups = self.model_dump(exclude_unset=True)
        assign(groups, changes)
        return self.model_validate(groups)


class RunConfig(Groups):
    """The keys under `runconfig.groups`."""

    pge_name_group: PgeName = _group(PgeName, "Accepted for COMPASS's runconfigs.")
    input_file_group: InputFiles = Field(description="What to process.")
    dynamic_ancillary_file_group: DynamicAncillaryFiles = Field(
        description="Terrain and atmosphere."
    )
    static_ancillary_file_group: StaticAncillaryFiles = _group(StaticAncillaryFiles, "The grids.")
    product_path_group: ProductPaths = Field(description="Where to write.")
    primary_executable: PrimaryExecutable = _group(PrimaryExecutable, "What to make.")
    processing: Processing = _group(Processing, "How to make it.")
    worker: Worker = _group(Worker, "The machine.")
    quality_assurance: QualityAssurance = _group(QualityAssurance, "Statistics and browse image.")
    output: Output = _group(Output, "How the product is stored.")

    @property
    def has_ionex(self) -> bool:
        """Whether IONEX maps are given."""
        return self.dynamic_ancillary_file_group.tec_file is not None

    @property
    def has_weather(self) -> bool:
        """Whether a weather model is given."""
        return self.dynamic_ancillary_file_group.weather_model_file is not None


def groups_below(model: type[Group], prefix: str = "") -> Iterator[tuple[str, type[Group]]]:
    """Yield the dotted name and the model of each group within a group, at any depth."""
    for name, field in model.model_fields.items():
        if is_group(field.annotation):
            yield prefix + name, field.annotation
            yield from groups_below(field.annotation, f"{prefix}{name}.")


def is_group_name(dotted: str) -> bool:
    """Return whether a dotted name is that of a group of keys."""
    return dotted in dict(groups_below(RunConfig))


@functools.cache
def scope_of(dotted: str) -> Scope:
    """Return the scope of a dotted key. A group, or a name that is no key, has an empty one."""
    model: Any = RunConfig
    for name in dotted.split("."):
        if not (field := model.model_fields.get(name)):
            break
        if not is_group(model := field.annotation):
            return next(item for item in field.metadata if isinstance(item, Scope))
    return Scope(0)
