"""From the options of a stack, as the commands and Python name them, to its request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any, Self

import shapely

from cslc_s1.errors import ConfigError
from cslc_s1.geometry.area import area_of_box, bounds_of, read_area
from cslc_s1.product import traits
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack import settings
from cslc_s1.stack.request import Selection, StackRequest


@dataclass(frozen=True, kw_only=True)
class StackOptions:
    """The inputs, settings and selection that a user states. docs/stacks.md explains each."""

    working_dir: Path
    slc_dir: Path | None = None
    orbit_dir: Path | None = None
    dem_file: Path | None = None
    tec_dir: Path | None = None
    weather_dir: Path | None = None
    burst_db_file: Path | None = None
    runconfig: Path | None = None
    assigned: Mapping[str, Any] = field(default_factory=dict)  # by dotted key
    esd: bool = False
    phase_corrections: Sequence[str] = ()
    without: Sequence[str] = ()
    catalog: str | None = None

    start_date: date = date.min
    end_date: date = date.max
    exclude_dates: Sequence[date] = ()
    burst_id: Sequence[BurstId] = ()
    track: Sequence[int] = ()
    swath: Sequence[int] = ()
    direction: str | None = None
    bbox: Sequence[float] = ()
    geojson: Path | shapely.Geometry | None = None
    crop: bool = False
    common_bursts_only: bool = False
    static_layers: bool | None = None

    force: bool = False
    download: bool = True  # or search: whether the bursts may come from the archive

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Return the options among some named values. One that is None has its default."""
        return cls(
            **{f.name: values[f.name] for f in fields(cls) if values.get(f.name) is not None}
        )

    def selection(self, area: shapely.Geometry | None) -> Selection:
        """Return the selection that the date and burst options make within an area."""
        return Selection(
            first_day=self.start_date,
            last_day=self.end_date,
            excluded_days=frozenset(self.exclude_dates),
            burst_ids=frozenset(map(str, self.burst_id)),
            tracks=frozenset(self.track),
            swaths=frozenset(self.swath),
            ascending=None if self.direction is None else self.direction == "ascending",
            area=area,
            common_only=self.common_bursts_only,
        )

    def request(self) -> StackRequest:
        """Return what the options ask of a stack, or refuse those that do not go together."""
        self._check()
        area = read_area(self.geojson) if isinstance(self.geojson, Path) else self.geojson
        area = area_of_box(*self.bbox) if self.bbox else area
        given = self._settings(area)
        if area is None and (self.slc_dir or self.download) and given.get(settings.CROP):
            area = area_of_box(*given[settings.CROP])
        return StackRequest(
            folder=self.working_dir,
            slc_dir=self.slc_dir,
            orbit_dir=self.orbit_dir,
            settings=given,
            selection=self.selection(area),
            static_layers=self.static_layers,
            force=self.force,
            catalog_url=self.catalog,
        )

    def _check(self) -> None:
        for wrong, message in (
            (self.bbox and self.geojson, "Give --bbox or --geojson, not both."),
            (
                self.crop and not (self.bbox or self.geojson),
                "--crop needs an area. Give --bbox or --geojson.",
            ),
            *(
                (getattr(self, name.replace("-", "_")), f"Give --{name} or --without it, not both.")
                for name in self.without
            ),
            (not all(1 <= track <= 175 for track in self.track), "Give --track 1 to 175."),
        ):
            if wrong:
                raise ConfigError(message)

    def _settings(self, area: shapely.Geometry | None) -> settings.Settings:
        """Return the settings that the options state."""
        crop = bounds_of(area) if self.crop else None
        if crop and (crop[0] == crop[2] or crop[1] == crop[3]):
            raise ConfigError(f"{self.geojson} encloses no area to crop to. Give a polygon.")
        flags = {
            "dem-file": (settings.DEM, self.dem_file),
            "burst-db-file": (settings.DATABASE, self.burst_db_file),
            "tec-dir": (settings.TEC_DIR, self.tec_dir),
            "weather-dir": (settings.WEATHER_DIR, self.weather_dir),
            "crop": (settings.CROP, crop),
            "esd": (traits.ESD, self.esd),
            "phase-corrections": (traits.PHASES, self.phase_corrections),
        }
        for name, (key, value) in flags.items():
            if key in self.assigned and (value or name in self.without):
                raise ConfigError(
                    f"--set {key} and the option for {name} disagree. Give one of them."
                )
        stated = {key: value for key, value in flags.values() if value}
        given = settings.given_settings(self.runconfig, stated, self.assigned)
        return given | {flags[name][0]: None for name in self.without}
