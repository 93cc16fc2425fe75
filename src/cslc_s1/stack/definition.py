"""A stack's definition: the file that says what its products are made from, and how."""

import functools
import os
from collections import Counter
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import shapely
import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from cslc_s1.config.model import BurstName, RunConfig
from cslc_s1.errors import InputError
from cslc_s1.io.atomic import publish_text
from cslc_s1.product.traits import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    Difference,
    Traits,
    config_traits,
    differences,
)
from cslc_s1.stack.records import STATIC, JobRecord, Product
from cslc_s1.stack.settings import PATHS, Settings, completed, template_of

DEFINITION_NAME = "stack_definition.yaml"
FORMAT_VERSION = 1

_HEADER = """\
# What this stack is made from, and how. `cslc_s1 stack` writes this file, and takes from it all
# that a command leaves out. To change a setting, give it to that command. A burst lists only the
# settings in which it differs from the rest.
"""
_REMEDY = "Mend it, or delete it: the next run then derives it from the products."


def _checked_area(wkt: str) -> str:
    if shapely.from_wkt(wkt, on_invalid="ignore") is None:
        raise ValueError("it is not WKT")
    return wkt


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class AdoptedDem(_Section):
    """The heights of the DEM of products that record only its file, or nothing of it."""

    fingerprint: str | None
    heights: str


class BurstDefinition(_Section):
    """What the dates of one burst share."""

    grid: str | None = None
    settings: Settings = {}  # where they are not the stack's
    unlike_dates: tuple[str, ...] = ()  # were so when the stack was adopted, and are left alone
    dem_heights: str | None = None
    adopted_dem: AdoptedDem | None = None


class DownloadDefinition(_Section):
    """What `--download` keeps beside the area and the bursts, whose IDs hold the tracks."""

    first_day: date = date.min
    last_day: date = date.max
    dem_source: Literal["glo30", "nisar"] = "glo30"
    discard_slcs: bool = False
    cache: Path | None = None  # inputs below it are downloads


class Definition(_Section):
    """A stack's input folders, area, dates, settings and bursts."""

    format_version: int = FORMAT_VERSION
    folder: Path  # where the stack was when this was written
    slc_dir: Path | None = None
    orbit_dir: Path | None = None
    first_date: date | None = None
    excluded_dates: tuple[date, ...] = ()
    area: Annotated[str, AfterValidator(_checked_area)] | None = None
    static_layers: bool = True
    download: DownloadDefinition | None = None
    settings: Settings = {}
    bursts: dict[BurstName, BurstDefinition] = {}

    def settings_of(self, burst_id: str | None) -> Settings:
        """Return a burst's settings; for one that the stack does not hold, the usual ones."""
        burst = self.bursts.get(burst_id or "")
        return self.settings | (burst.settings if burst else {})

    def template(self, burst_id: str) -> RunConfig:
        """Return a burst's runconfig, with stand-ins for the files of one date."""
        return template_of(self.settings_of(burst_id), self.folder / DEFINITION_NAME)

    def traits(self, burst_id: str, platform: str, *, static: bool) -> Traits:
        """Return the traits that a satellite's product of one of the bursts should have."""
        key, burst = (burst_id, platform, static), self.bursts[burst_id]
        if key not in self._traits:
            known = {GRID: burst.grid, DEM_HEIGHTS: burst.dem_heights}
            self._traits[key] = config_traits(self.template(burst_id), platform, static=static)
            self._traits[key] |= {name: value for name, value in known.items() if value}
        return self._traits[key]

    def traits_found(self, burst_id: str, product: Product) -> Traits:
        """Return a product's traits, with its DEM's heights if only the definition knows them."""
        traits, burst = product.traits or {}, self.bursts.get(burst_id)
        dem = burst and burst.adopted_dem
        if dem and DEM_HEIGHTS not in traits and traits.get(DEM_FILE) == dem.fingerprint:
            return traits | {DEM_HEIGHTS: dem.heights}
        return traits

    def departures(self, job: JobRecord) -> list[Difference]:
        """Return how a job's product differs from what this definition asks for."""
        if not job.product or job.burst_id not in self.bursts:
            return []
        found = self.traits_found(job.burst_id, job.product)
        wanted = self.traits(job.burst_id, job.product.platform, static=job.day == STATIC)
        departures = differences(found, wanted)
        dem = self.bursts[job.burst_id].adopted_dem
        if DEM_HEIGHTS in wanted and DEM_FILE in found and DEM_HEIGHTS not in found:
            another = (dem and dem.fingerprint) or "another file"
            departures.append(Difference(DEM_FILE, found[DEM_FILE], another))
        return departures

    def with_bursts(self, bursts: dict[str, BurstDefinition]) -> Self:
        """Return this definition with other bursts, whose `settings` are whole."""
        common = Counter(repr(burst.settings) for burst in bursts.values())
        usual = max(
            (burst.settings for burst in bursts.values()),
            key=lambda settings: (common[repr(settings)], settings == self.settings),
            default=self.settings,
        )

        def own(settings: Settings) -> Settings:
            keys = usual | settings
            return {key: settings.get(key) for key in keys if settings.get(key) != usual.get(key)}

        brief = {
            name: burst.model_copy(update={"settings": own(burst.settings)})
            for name, burst in sorted(bursts.items())
        }
        return self.changed(settings=usual, bursts=brief)

    def changed(self, **fields: Any) -> Self:
        """Return a copy with new values for some fields."""
        return self.model_construct(
            **{n: getattr(self, n) for n in type(self).model_fields} | fields
        )

    def moved_to(self, folder: Path) -> Self:
        """Return this definition for a stack that has moved, with any inputs that moved with it."""

        def moved(path: Any) -> Any:
            return path and type(path)(moved_path(Path(path), self.folder, folder))

        def with_moved(settings: Settings) -> Settings:
            return settings | {key: moved(settings[key]) for key in PATHS if key in settings}

        return self.changed(
            folder=folder,
            slc_dir=moved(self.slc_dir),
            orbit_dir=moved(self.orbit_dir),
            settings=with_moved(self.settings),
            bursts={
                name: burst.model_copy(update={"settings": with_moved(burst.settings)})
                for name, burst in self.bursts.items()
            },
        )

    @functools.cached_property
    def _traits(self) -> dict[tuple[str, str, bool], Traits]:
        return {}


def moved_path(path: Path, stack_was: Path, stack_is: Path) -> Path:
    """Return where an input is now, if it moved along with its stack; else where it was."""
    beside = os.path.normpath(stack_is / os.path.relpath(path, stack_was))
    return Path(beside) if stack_is != stack_was and os.path.exists(beside) else path  # noqa: PTH110


def read_definition(folder: Path) -> Definition | None:
    """Return the definition that is stored in a stack's folder, or None if there is none."""
    path = folder / DEFINITION_NAME
    try:
        document = _load(path.read_bytes())
        if int(document["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {document['format_version']}, and this version reads up to "
                f"{FORMAT_VERSION}. Upgrade cslc-s1."
            )
        stored = Definition.model_validate(document)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its access.") from error
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path} is damaged ({place}: {problem['msg']}). {_REMEDY}") from error
    except (yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError) as error:
        cause = " ".join(str(error).split()) if isinstance(error, yaml.YAMLError) else "no version"
        raise InputError(f"{path} is damaged ({cause:.200}). {_REMEDY}") from error
    whole = {
        name: burst.model_copy(update={"settings": completed(stored.settings_of(name), path)})
        for name, burst in stored.bursts.items()
    }
    checked = stored.changed(settings=completed(stored.settings, path)).with_bursts(whole)
    return checked.moved_to(folder)


def write_definition(definition: Definition) -> None:
    """Store a definition in its stack's folder."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return str(value) if isinstance(value, Path) else value

    bursts = {name: b.model_dump(exclude_defaults=True) for name, b in definition.bursts.items()}
    document = plain(definition.model_dump() | {"bursts": bursts})
    text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=100_000)
    publish_text(definition.folder / DEFINITION_NAME, _HEADER + text, durable=True)


def _load(content: bytes) -> Any:
    try:
        return yaml.load(content, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError:  # as for a path that is not UTF-8, which only the slow loader reads
        return yaml.safe_load(content)
