"""A stack's definition: what its products are made from, and how. It is stored beside them."""

import functools
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import shapely
import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from cslc_s1.config.settings import (
    DATABASE,
    DATUM,
    DEM,
    DESCRIPTION,
    TEC_DIR,
    WEATHER_DIR,
    Settings,
)
from cslc_s1.download.places import bursts_folder, database_path, dem_path
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.atomic import publish_text
from cslc_s1.io.files import cache_folder
from cslc_s1.product.find import DEFINITION_REMEDY
from cslc_s1.product.foreign_dem import UNPROVEN
from cslc_s1.product.names import DEFINITION_NAME
from cslc_s1.product.record import OFFSET, product_settings
from cslc_s1.product.traits import traits_of
from cslc_s1.records import (
    DEM_FILE,
    DEM_HEIGHTS,
    GRID,
    Difference,
    Input,
    Reason,
    Record,
    differences,
    why_stale,
)
from cslc_s1.stack.products import STATIC, JobKey, StoredProduct, product_files
from cslc_s1.stack.request import Burst, Day, DemSource, StackRequest

FORMAT_VERSION = 2

InputName = Literal["slc_dir", "orbit_dir", "dem_file", "tec_dir", "burst_db_file"]
_KEYS: dict[InputName, str] = {"dem_file": DEM, "tec_dir": TEC_DIR, "burst_db_file": DATABASE}
_HEADER = """\
# What this stack is made from, and how. `cslc_s1 stack` writes this file, and takes from it all
# that a command leaves out. To change a setting, give it to that command. A burst lists only the
# settings in which it differs from the rest.
"""
_LAST_LINE = "complete: true  # a file without this line has been cut short\n"

_product_settings = functools.lru_cache(maxsize=64)(product_settings)


def _checked_area(wkt: str) -> str:
    if shapely.from_wkt(wkt, on_invalid="ignore") is None:
        raise ValueError("it is not WKT")
    return wkt


_DayOrStatic = Annotated[Day | None, BeforeValidator(lambda day: None if day == STATIC else day)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    def changed(self, **fields: Any) -> Self:
        """Return a copy with new values for some fields."""
        return self.model_copy(update=fields)


class AdoptedDem(_Section):
    """The heights of the DEM of products that record only its file, or nothing of it."""

    fingerprint: str | None
    heights: str


class BurstDefinition(_Section):
    """What the dates of one burst share."""

    grid: str | None = None
    settings: Settings
    # These were unlike the rest when the stack was adopted, and are left alone.
    unlike_dates: frozenset[_DayOrStatic] = frozenset()
    dem_heights: str | None = None
    adopted_dem: AdoptedDem | None = None


class DownloadDefinition(_Section):
    """What `--download` keeps beside the area and the bursts, whose IDs hold the tracks."""

    inputs: frozenset[InputName] = frozenset()  # those that are downloaded, and not the user's own
    first_day: Day = date.min
    last_day: Day = date.max
    dem_source: DemSource = "glo30"
    discard_slcs: bool = False


class Definition(_Section):
    """A stack's input folders, area, dates, settings and bursts."""

    folder: Path  # where the stack was when this was written
    slc_dir: Path | None = None
    orbit_dir: Path | None = None
    first_date: Day | None = None
    excluded_dates: frozenset[Day] = frozenset()
    area: Annotated[str, AfterValidator(_checked_area)] | None = None
    static_layers: bool = True
    download: DownloadDefinition | None = None
    settings: Settings = Settings()  # of most bursts, and of new ones
    bursts: dict[Burst, BurstDefinition] = {}

    def settings_of(self, burst_id: Burst) -> Settings:
        """Return a burst's settings; for one that the stack does not hold, the usual ones."""
        return self.bursts[burst_id].settings if burst_id in self.bursts else self.settings

    def every_settings(self) -> set[Settings]:
        """Return the settings of new bursts and those of each that is there."""
        return {self.settings, *(burst.settings for burst in self.bursts.values())}

    def downloads(self, name: InputName) -> bool:
        """Return whether `--download` fetches an input."""
        return bool(self.download and name in self.download.inputs)

    def moved_to(self, folder: Path) -> Self:
        """Return this definition for a stack that is now in another folder."""
        if folder == self.folder:
            return self

        def moved(path: Path | None) -> Path | None:
            return path and moved_path(path, self.folder, folder)

        def with_moved(settings: Settings) -> Settings:
            keys = DEM, DATABASE, TEC_DIR, WEATHER_DIR
            return settings.changed({key: moved(settings.value(key)) for key in keys})

        changes = {each: with_moved(each) for each in self.every_settings()}
        folders = {"slc_dir": moved(self.slc_dir), "orbit_dir": moved(self.orbit_dir)}
        return self.with_settings(changes).changed(folder=folder, **folders)

    def updated(self, request: StackRequest) -> Self:
        """Return this definition with all that a request states, as if it selected every burst."""
        download = self._next_download(request)
        places = _places(self.folder, download) if download and request.download else {}
        keys = {_KEYS[name]: path for name, path in places.items() if name in _KEYS}
        changes = {
            each: _without_old_datum(request.applied_to(each).changed(keys), each, request)
            for each in self.every_settings()
        }
        static_layers = request.static_layers
        updated = self.with_settings(changes).changed(
            slc_dir=places.get("slc_dir") or request.slc_dir or self.slc_dir,
            orbit_dir=places.get("orbit_dir") or request.orbit_dir or self.orbit_dir,
            excluded_dates=self.excluded_dates - request.include_dates | request.exclude_dates,
            area=self.area if request.selected_area is None else _outline(request.selected_area),
            static_layers=self.static_layers if static_layers is None else static_layers,
            download=download,
        )
        updated._check()
        return updated

    def with_bursts(self, bursts: Mapping[Burst, BurstDefinition]) -> Self:
        """Return this definition with other bursts. New ones will get the settings of most."""
        counts = Counter(burst.settings for burst in bursts.values())
        usual = max(counts, key=lambda s: (counts[s], s == self.settings), default=self.settings)
        return self.changed(settings=usual, bursts=dict(sorted(bursts.items())))

    def why_stale(
        self, key: JobKey, product: StoredProduct, offset: Input | None = None
    ) -> list[Reason]:
        """Return why a product is not what this definition asks for, without opening any input."""
        inputs = {OFFSET: offset} if offset and product.has_esd else {}
        wanted = Record(settings=self._wanted(key, product), inputs=inputs)
        return why_stale(self.record_of(key, product), wanted, (self.folder / product.path).parent)

    def departures(self, key: JobKey, product: StoredProduct) -> list[Difference]:
        """Return the traits in which a product differs from what this definition asks for."""
        traits = traits_of(self.record_of(key, product).settings)
        return differences(traits, self._wanted(key, product))

    def leaves_unlike(self, key: JobKey) -> bool:
        """Return whether a product was unlike its burst's others at adoption, and may stay so."""
        return key.burst_id in self.bursts and key.day in self.bursts[key.burst_id].unlike_dates

    def record_of(self, key: JobKey, product: StoredProduct) -> Record:
        """Return a product's record, with its DEM's heights if only the definition knows them."""
        record, burst = product.record, self.bursts.get(key.burst_id)
        if DEM_HEIGHTS in record.settings or not (burst and burst.dem_heights):
            return record
        dem, file = burst.adopted_dem, record.settings.get(DEM_FILE)
        heights = f"those of {file:.20}" if file else UNPROVEN
        if dem and dem.fingerprint == file:
            heights = dem.heights
        return replace(record, settings=record.settings | {DEM_HEIGHTS: heights})

    def _wanted(self, key: JobKey, product: StoredProduct) -> dict[str, Any]:
        if not (burst := self.bursts.get(key.burst_id)):
            return {}
        ground = {GRID: burst.grid, DEM_HEIGHTS: burst.dem_heights}
        settings = _product_settings(burst.settings, product.platform, static=key.static)
        return settings | {name: value for name, value in ground.items() if value}

    def with_settings(self, changes: Mapping[Settings, Settings]) -> Self:
        """Return this definition with other settings in place of each that it has."""
        bursts = {name: b.changed(settings=changes[b.settings]) for name, b in self.bursts.items()}
        return self.changed(settings=changes[self.settings], bursts=bursts)

    def path_of(self, name: InputName) -> Path | None:
        """Return the file or folder of an input, as most bursts have it."""
        return getattr(self.settings if name in _KEYS else self, name)

    def _next_download(self, request: StackRequest) -> DownloadDefinition | None:
        """Return which inputs are downloaded: those that the user has never given."""
        folders = {"slc_dir": request.slc_dir, "orbit_dir": request.orbit_dir}
        names: tuple[InputName, ...] = get_args(InputName)
        given = {n for n in names if (request.states(_KEYS[n]) if n in _KEYS else folders[n])}
        if not request.download:
            asked = self.changed(settings=request.applied_to(self.settings), **folders)
            others = {name for name in given if asked.path_of(name) != self.path_of(name)}
            return self.download and self.download.changed(inputs=self.download.inputs - others)
        earlier = self.download or DownloadDefinition()
        lacking = {name for name in names if not self.path_of(name)}
        if self.download or any(product_files(self.folder)):  # made without these on purpose
            lacking -= {"tec_dir", "burst_db_file"}
        if request.dem_source:
            lacking.add("dem_file")
        inputs = (earlier.inputs | lacking) - given
        if request.dem_source and "dem_file" not in inputs:
            raise ConfigError("Give --dem-source or a DEM of your own, not both.")
        if request.discard_slcs and "slc_dir" not in inputs:
            raise ConfigError("--discard-slcs deletes no SAFEs of your own. Leave it out.")
        first_day, last_day = self.days_to_search(request)
        if self.download:
            first_day, last_day = min(first_day, earlier.first_day), max(last_day, earlier.last_day)
        discard = request.discard_slcs
        return DownloadDefinition(
            inputs=inputs,
            first_day=first_day,
            last_day=last_day,
            dem_source=request.dem_source or earlier.dem_source,
            discard_slcs=earlier.discard_slcs if discard is None else discard,
        )

    def days_to_search(self, request: StackRequest) -> tuple[date, date]:
        """Return the first and last day of a download: the request's, or else the stack's own."""
        own = self.download or DownloadDefinition(first_day=self.first_date or date.min)
        last_day = own.last_day if request.end_date == date.max else request.end_date
        if request.start_date == date.min:
            return min(own.first_day, last_day), last_day
        return request.start_date, last_day

    def _check(self) -> None:
        if not self.slc_dir:
            held = "does not tell where its SAFEs are" if self.bursts else "holds no stack yet"
            raise ConfigError(
                f"{self.folder} {held}. Give --slc-dir, --orbit-dir and --dem-file, or "
                "--download with an area, or check --working-dir."
            )
        for settings in self.every_settings():
            if "ionosphere" in settings.processing.phase_corrections and not settings.tec_dir:
                raise ConfigError(
                    "The phase of the ionosphere cannot be corrected without IONEX files. Give "
                    "--tec-dir, or name only the other phases in --phase-corrections."
                )
            if settings.processing.corrects("ionosphere") and not settings.tec_dir:
                raise ConfigError(
                    "There are no IONEX maps, and the ionosphere can put dates a metre apart. Give "
                    "--tec-dir, or --download, which fetches maps with no login. To do without, "
                    "give --without tec-dir."
                )


def moved_path(path: Path, stack_was: Path, stack_is: Path) -> Path:
    """Return where an input is, now that its stack has moved.

    One inside the stack has moved with it. Any other is at its recorded path while that exists,
    and else may have moved along with the stack.
    """
    beside = Path(os.path.normpath(stack_is / os.path.relpath(path, stack_was)))
    if Path(os.path.normpath(path)).is_relative_to(os.path.normpath(stack_was)):
        return beside
    return beside if os.path.exists(beside) and not os.path.exists(path) else path  # noqa: PTH110


def parse_definition(document: Mapping[str, Any], path: Path) -> Definition:
    """Return the definition in a file's unchecked content, which is in this format."""
    settings_of: dict[str, Settings] = {}

    def settings(own: Mapping[str, Any]) -> Settings:
        if repr(own) not in settings_of:
            settings_of[repr(own)] = Settings.of({**document["settings"], **own}, path)
        return settings_of[repr(own)]

    if "complete" not in document:
        raise InputError(f"{path} has been cut short. {DEFINITION_REMEDY}")
    try:
        fields = {k: v for k, v in document.items() if k not in ("format_version", "complete")}
        fields["settings"] = settings({})
        fields["bursts"] = {
            name: burst | {"settings": settings(burst.get("settings", {}))}
            for name, burst in document["bursts"].items()
        }
        return Definition.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}"
    except (AttributeError, LookupError, TypeError):
        cause = "its settings or its bursts are not lists of keys"
    raise InputError(f"{path} is damaged ({cause}). {DEFINITION_REMEDY}")


def write_definition(definition: Definition) -> None:
    """Store a definition in its stack's folder."""
    usual = definition.settings.kept()

    @functools.cache
    def own_settings(settings: Settings) -> dict[str, Any]:
        kept = settings.kept()
        return {key: kept.get(key) for key in usual | kept if kept.get(key) != usual.get(key)}

    def entry(burst: BurstDefinition) -> dict[str, Any]:
        unlike = sorted(f"{day:%Y%m%d}" if day else STATIC for day in burst.unlike_dates)
        values = dict(burst) | {"settings": own_settings(burst.settings), "unlike_dates": unlike}
        return {name: value for name, value in values.items() if value}

    bursts = {str(name): entry(burst) for name, burst in definition.bursts.items()}
    document = {"format_version": FORMAT_VERSION, **dict(definition)}
    document = _plain(document | {"settings": usual, "bursts": bursts})
    text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=100_000)
    publish_text(definition.folder / DEFINITION_NAME, _HEADER + text + _LAST_LINE, durable=True)


def _plain(value: Any) -> Any:
    """Return a value in YAML's types, with no object twice, since that would be an alias."""
    if isinstance(value, dict | BaseModel):
        return {key: _plain(item) for key, item in dict(value).items()}
    if isinstance(value, list | frozenset):
        return list(map(_plain, value if isinstance(value, list) else sorted(value)))
    if isinstance(value, date):
        return date.fromordinal(value.toordinal())
    return str(value) if isinstance(value, Path) else value


def _without_old_datum(settings: Settings, before: Settings, request: StackRequest) -> Settings:
    """Return settings in which nothing that was said of one DEM's datum is taken for another's."""
    if not before.dem_file or settings.dem_file == before.dem_file:
        return settings
    description_names_datum = replace(before.datum_statement, datum=None).datum_for(())
    keys = [DATUM, DESCRIPTION] if description_names_datum else [DATUM]
    return settings.changed({key: None for key in keys if not request.states(key)})


def _places(folder: Path, download: DownloadDefinition) -> dict[InputName, Path]:
    """Return where each downloaded input is kept."""
    places: dict[InputName, Path] = {
        "slc_dir": bursts_folder(folder),
        "orbit_dir": cache_folder("orbits"),
        "dem_file": dem_path(folder, download.dem_source),
        "tec_dir": cache_folder("ionex"),
        "burst_db_file": database_path(),
    }
    return {name: path for name, path in places.items() if name in download.inputs}


def _outline(area: shapely.Geometry) -> str:
    """Return an area as WKT that is short enough to read: true to 50 m, or of 500 points."""
    simple = area.simplify(0.0005)
    if shapely.get_num_coordinates(simple) > 500:
        simple = area.simplify(area.length / 500)
    return shapely.to_wkt(simple, 6)
