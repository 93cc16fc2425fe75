"""`search` and `make_stack`: from an area and dates to a folder of products."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, TypedDict, Unpack

import shapely

from cslc_s1.api.arguments import Day, PathLike, burst_id_of, checked, day_of, listed, path_of
from cslc_s1.api.runconfigs import dotted
from cslc_s1.download.session import Session
from cslc_s1.errors import ConfigError, CslcError, InputError
from cslc_s1.geometry.area import area_of_shapes
from cslc_s1.io.display import Display, Displayed, by_subject
from cslc_s1.io.sizes import size_in_words
from cslc_s1.processing.plan import combined
from cslc_s1.stack import CATALOG_VARIABLE, track_table
from cslc_s1.stack.cluster import ClusterOptions
from cslc_s1.stack.downloads import Dialogue, Download
from cslc_s1.stack.offers import NOTHING_ON_OFFER, TrackSummary, search_tracks
from cslc_s1.stack.options import StackOptions
from cslc_s1.stack.outcome import check_some_selected, stack_failures
from cslc_s1.stack.page import PAGE_NAME
from cslc_s1.stack.records import STATIC
from cslc_s1.stack.request import StackRequest
from cslc_s1.stack.run import StackResult, run_stack
from cslc_s1.stack.sources import DownloadOptions

Swath = Literal[1, 2, 3]
Removable = Literal["tec_dir", "weather_dir", "burst_db_file"]


class SearchOptions(TypedDict, total=False):
    """The options that select bursts and dates. docs/stacks.md explains each."""

    bbox: Sequence[float] | None
    area: PathLike | shapely.Geometry | None
    start_date: Day | None
    end_date: Day | None
    exclude_dates: Day | Sequence[Day] | None
    burst_id: str | Sequence[str] | None
    track: int | Sequence[int] | None
    swath: Swath | Sequence[Swath] | None
    direction: Literal["ascending", "descending"] | None
    common_bursts_only: bool
    crop: bool | None
    static_layers: bool | None
    runconfig: PathLike | None
    settings: Mapping[str, Any] | None


class MakeStackOptions(SearchOptions, total=False):
    """The options of `cslc_s1 stack`. docs/stacks.md explains each."""

    slc_dir: PathLike | None
    orbit_dir: PathLike | None
    dem_file: PathLike | None
    tec_dir: PathLike | None
    weather_dir: PathLike | None
    burst_db_file: PathLike | None
    esd: bool | None
    phase_corrections: str | Sequence[str] | None
    without: Removable | Sequence[Removable] | None
    catalog: str | None
    force: bool
    download: bool
    dem_source: Literal["glo30", "nisar"] | None
    discard_slcs: bool | None
    yes: bool
    workers: int | None
    scheduler: str | None


@dataclass(frozen=True, kw_only=True, repr=False)
class SearchResult(Displayed):
    """The tracks that see a selection, each as `cslc_s1 search --json` gives it."""

    tracks: tuple[dict[str, Any], ...]
    _shown: Display = field(compare=False)

    def _display(self) -> Display:
        return self._shown


@dataclass(frozen=True, kw_only=True, repr=False)
class MakeStackResult(Displayed):
    """The products of a stack's selection, made now or earlier, and why others are missing."""

    folder: Path
    made: int  # by this call
    products: tuple[Path, ...]  # the CSLCs, by burst and date
    static_layers: tuple[Path, ...]
    failures: dict[str, CslcError]  # by burst ID and date, or else by their own message
    warnings: tuple[str, ...]  # about the whole stack
    page: Path

    def _display(self) -> Display:
        days: dict[str, list[str]] = {}
        for path in self.products:
            days.setdefault(path.parts[-3], []).append(path.parts[-2])
        return Display(
            headline=f"CSLCs: {len(self.products)}. Static layers: {len(self.static_layers)}. "
            f"Made now: {self.made}. Failures: {len(self.failures)}.",
            header=("burst_id", "dates", "first", "last"),
            rows=[(name, len(own), own[0], own[-1]) for name, own in days.items()],
            lists={
                "Failures": by_subject(self.failures),
                "Warnings": self.warnings,
                "Page": [self.page],
            },
        )


@checked
def search(**options: Unpack[SearchOptions]) -> SearchResult:
    """Ask ASF's archive which tracks see an area, with their dates and sizes. No login is needed.

    Give `bbox` (west, south, east, north), `area` (a GeoJSON file or a shapely geometry) or
    `burst_id`, and usually `start_date` and `end_date`. Raises `InputError` if nothing is found.
    """
    stated = _stack_options(Path("/"), options)
    if not (stated.bbox or stated.geojson or stated.burst_id):
        raise ConfigError("Say where to search: give bbox, area or burst_id.")
    request = stated.request()
    with contextlib.closing(Session()) as session:
        tracks = search_tracks(session, request)
    if not tracks:
        raise InputError(NOTHING_ON_OFFER)
    return SearchResult(tracks=tuple(map(track_table.track_item, tracks)), _shown=_table(tracks))


@checked
def make_stack(working_dir: PathLike, **options: Unpack[MakeStackOptions]) -> MakeStackResult:
    """Make a stack in a folder, or bring the one that is there up to date.

    `options` are those of `cslc_s1 stack`: `slc_dir`, `orbit_dir` and `dem_file` for files of your
    own, or `download=True` with the selection that `search` takes. What is left out is the stack's
    own. One bad burst does not stop the others. Raises a `CslcError` if there is no product.
    """
    download, cluster = options.get("download", False), _cluster(options)
    for name in () if download else ("dem_source", "discard_slcs", "yes"):
        if options.get(name):
            raise ConfigError(f"{name} is for downloads. Give download=True too.")
    catalog = options.get("catalog") or os.environ.get(CATALOG_VARIABLE) or None
    more = {"download": download, "catalog": catalog}
    request = _stack_options(path_of("working_dir", working_dir), options | more).request()
    with _main_module_hidden():
        result, unfetched = (
            _downloaded(request, options, cluster) if download else (run_stack(request, cluster), 0)
        )
    check_some_selected(result, request, download=download)
    return _result(result, unfetched)


def _stack_options(folder: Path, options: Mapping[str, Any]) -> StackOptions:
    """Return a caller's options as the command's parser would."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if MakeStackOptions.__annotations__.get(name) == PathLike | None:
            given[name] = path_of(name, value)
        elif name in ("start_date", "end_date"):
            given[name] = day_of(name, value)
        elif name == "exclude_dates":
            given[name] = [day_of(name, each) for each in listed(value)]
        elif name == "phase_corrections":
            given[name] = listed(value)
        elif name in ("burst_id", "track", "swath"):
            if not (values := listed(value)):  # which would select them all
                raise ConfigError(f"{name} is an empty list. Give some, or None for all.")
            given[name] = list(map(burst_id_of, values)) if name == "burst_id" else values
        elif name == "bbox" and len(value) != 4:
            raise ConfigError(f"bbox is {value}. Give west, south, east and north in degrees.")
    off = [name for name in ("crop", "esd", "phase_corrections") if not given.get(name, True)]
    given["without"] = [name.replace("_", "-") for name in (*listed(given.get("without")), *off)]
    if isinstance(area := given.get("area"), shapely.Geometry):
        given["geojson"] = area_of_shapes([area], "area")
    elif area is not None:
        given["geojson"] = path_of("area", area)
    return StackOptions.among(
        given | {"working_dir": folder, "assigned": dotted(given.get("settings"))}
    )


def _cluster(options: MakeStackOptions) -> ClusterOptions:
    scheduler, workers = options.get("scheduler"), options.get("workers")
    if workers is not None and (scheduler or workers < 1):
        raise ConfigError("workers is for a local cluster. Give 1 or more, and no scheduler.")
    return ClusterOptions(scheduler=scheduler, workers=workers)


def _downloaded(
    request: StackRequest, options: MakeStackOptions, cluster: ClusterOptions
) -> tuple[StackResult, int]:
    """Download and make what is new. Return the result, and the number of other failed files."""

    def ask_for_a_track(tracks: Sequence[TrackSummary]) -> None:
        raise ConfigError(
            "Only dates of one track interfere, so choose one of these, as "
            f"track={tracks[0].track}.\n{_table(tracks).text()}"
        )

    def refuse(size_bytes: int) -> None:
        size = size_in_words(size_bytes)
        raise ConfigError(f"The bursts take {size}. Give yes=True to fetch them, or select fewer.")

    sources = DownloadOptions(
        dem_source=options.get("dem_source"), discard_slcs=options.get("discard_slcs")
    )
    dialogue = Dialogue(
        show_tracks=ask_for_a_track,
        confirm=None if options.get("yes") else refuse,
        progress_bar=contextlib.nullcontext,
    )
    with contextlib.closing(Session()) as session:
        download = Download(session, request, sources, dialogue)
        return download.update(cluster), download.failures


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script again. They need nothing of it.

    One without `if __name__ == "__main__"` would wait there for the lock that its parent holds.
    """
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _result(result: StackResult, unfetched: int) -> MakeStackResult:
    """Return a run's outcome, or raise its failures if none of the selection is done."""
    state = result.state
    failures = {label or str(error): error for label, error in stack_failures(result, unfetched)}
    done = {
        key: state.folder / job.product.path
        for key, job in sorted(state.jobs.items())
        if key in result.selected and job.state == "done" and job.product
    }
    if failures and not done:
        raise combined([InputError(sentence) for sentence in by_subject(failures)])
    return MakeStackResult(
        folder=state.folder,
        made=result.made,
        products=tuple(path for key, path in done.items() if key[1] != STATIC),
        static_layers=tuple(path for key, path in done.items() if key[1] == STATIC),
        failures=failures,
        warnings=tuple(warning.text for warning in state.warnings),
        page=state.folder / PAGE_NAME,
    )


def _table(tracks: Sequence[TrackSummary]) -> Display:
    return Display(
        headline=f"Tracks: {len(tracks)}",
        header=track_table.HEADER,
        rows=track_table.track_rows(tracks),
        lists={"Gaps": list(track_table.track_gaps(tracks))},
    )
