"""The settings of many jobs: a runconfig without the keys that belong to one."""

import functools
import json
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Any, Self

from pydantic import Field, create_model

from cslc_s1.ancillary.datum_statement import ASSUMED
from cslc_s1.config import model
from cslc_s1.config.assignments import assign
from cslc_s1.config.loader import check_groups
from cslc_s1.config.model import JOB, RUN, Group, Groups, InputPath, RunConfig, scope_of

DEM = "dynamic_ancillary_file_group.dem_file"
DATUM = "dynamic_ancillary_file_group.dem_vertical_datum"
VOIDS = "dynamic_ancillary_file_group.fill_dem_voids"
DESCRIPTION = "dynamic_ancillary_file_group.dem_description"
DATABASE = "static_ancillary_file_group.burst_database_file"
CROP = "processing.geocoding.bbox"
CONVENTION = "processing.correction_luts.convention"
IONOSPHERE = "processing.correction_luts.apply.ionosphere"
TEC_DIR, WEATHER_DIR = "tec_dir", "weather_dir"


def _without_job_keys(group: type[Group], **replaced: Any) -> Any:
    """Return the model of a group's keys that are not for one job."""
    fields: dict[str, Any] = {
        name: (field.annotation, copy(field))
        for name, field in group.model_fields.items()
        if JOB not in field.metadata
    }
    return create_model(
        group.__name__ + "OfStack", __base__=Group, __module__=__name__, **fields | replaced
    )


# Pickle finds a class by its name, so each is bound to its own.
InputFilesOfStack = _without_job_keys(model.InputFiles)
ProductPathsOfStack = _without_job_keys(model.ProductPaths)
DynamicAncillaryFilesOfStack = _without_job_keys(
    model.DynamicAncillaryFiles, dem_file=(InputPath | None, None)
)


def _group(group: Any) -> Any:
    return Field(default_factory=group)


class Settings(Groups):
    """The groups of a runconfig, with a folder in place of each file of one date.

    Equal settings have equal hashes, so work on them can be cached.
    """

    pge_name_group: model.PgeName = _group(model.PgeName)
    input_file_group: InputFilesOfStack = _group(InputFilesOfStack)  # type: ignore[valid-type]
    dynamic_ancillary_file_group: DynamicAncillaryFilesOfStack = _group(  # type: ignore[valid-type]
        DynamicAncillaryFilesOfStack
    )
    static_ancillary_file_group: model.StaticAncillaryFiles = _group(model.StaticAncillaryFiles)
    product_path_group: ProductPathsOfStack = _group(ProductPathsOfStack)  # type: ignore[valid-type]
    processing: model.Processing = _group(model.Processing)
    worker: model.Worker = _group(model.Worker)
    quality_assurance: model.QualityAssurance = _group(model.QualityAssurance)
    output: model.Output = _group(model.Output)
    tec_dir: InputPath | None = None
    weather_dir: InputPath | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any], source: Path) -> Self:
        """Return the settings of some dotted keys, less any of one job. Errors name `source`."""
        groups: dict[str, Any] = {}
        assign(groups, {key: value for key, value in keys.items() if JOB not in scope_of(key)})
        return check_groups(cls, groups, source)

    @property
    def dem_file(self) -> Path | None:
        """The DEM."""
        return self.value(DEM)

    @property
    def burst_db_file(self) -> Path | None:
        """The burst database."""
        return self.static_ancillary_file_group.burst_database_file

    @property
    def verify_checksums(self) -> bool:
        """Whether a zipped TIFF's CRC is checked."""
        return self.value("input_file_group.verify_checksums")

    @property
    def has_ionex(self) -> bool:
        """Whether IONEX maps are given."""
        return self.tec_dir is not None

    @property
    def has_weather(self) -> bool:
        """Whether a weather model is given."""
        return self.weather_dir is not None

    def kept(self) -> dict[str, Any]:
        """Return by dotted key the settings that outlast a run, as a stack's file lists them."""
        return {
            key: value
            for key, value in self.flat().items()
            if value != {} and not scope_of(key) & (JOB | RUN)
        }

    def runconfig(self, job_keys: Mapping[str, Any]) -> RunConfig:
        """Return the runconfig of one job, given the dotted keys that are its own."""
        groups = self.model_dump(exclude_unset=True, exclude={TEC_DIR, WEATHER_DIR})
        assign(groups, job_keys)
        return RunConfig.model_validate(groups)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    @functools.cached_property
    def _text(self) -> str:
        return json.dumps(self.flat())


def compass_defaults(config: RunConfig | Settings) -> dict[str, Any]:
    """Return COMPASS's contract: its convention, ellipsoidal heights as they are, optional maps."""
    keys: dict[str, Any] = {CONVENTION: "compass", DATUM: ASSUMED, VOIDS: False}
    return keys if config.has_ionex else keys | {IONOSPHERE: False}
